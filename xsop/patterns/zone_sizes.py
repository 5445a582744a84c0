"""What each zone would hold without gaps, and the limit that goes with that."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsop.cube.regions import Regions
from xsop.cube.times import in_memory
from xsop.kernels.patterns.layout import squares_inside
from xsop.kernels.patterns.statistics import Measure
from xsop.patterns.counts import INNER
from xsop.patterns.options import CountOptions

# A region borrows the limit of a grid with about as many squares. Few such grids, so few limits to find.
_STAND_INS = sorted(
    [(m, n) for m in range(1, 5) for n in (m, m + 1)] + [(m, m) for m in (5, 6, 8, 10, 14, 20, 28, 40, 64, 128, 512)]
)
_MOST_RECTANGLES = 8


@dataclass(frozen=True)
class ZoneSizes:
    """Per zone, in arrays that broadcast against a table's slices."""

    table: np.ndarray  # (..., delay, field) of the zone without gaps
    shape: np.ndarray  # (..., 2) of the grid whose limit it takes: its own, if it is a rectangle

    def target_sd(self, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
        """The spread (..., delay) to which a frame's parts are brought, and its ratio to that on ``shape``."""
        reference = self.per_shape(lambda shape: measure.sd(measure.complete(shape)), (len(measure.delays),))
        ratio = np.sqrt((measure.sd(self.table) ** 2).sum(axis=-1) / (reference**2).sum(axis=-1))
        return reference * ratio[..., None], ratio

    def per_shape(self, function: Callable[[tuple[int, int]], object], tail: tuple[int, ...] = ()) -> np.ndarray:
        """``function`` of each zone's shape, called once per distinct one."""
        packed, index = np.unique(self.shape[..., 0] * 2**31 + self.shape[..., 1], return_inverse=True)
        values = np.array([function(divmod(shape, 2**31)) for shape in packed.tolist()], float)
        return values[index.ravel()].reshape((*self.shape.shape[:-1], *tail))


def find_geometry(table: xr.DataArray, counting: CountOptions, shape: tuple[int, int], measure: Measure) -> ZoneSizes:
    """The geometry of the zones in a table with time first. They are known by coordinates, so a selection works."""
    slices = table.dims[1 : -len(INNER)]

    def spread(name: str) -> np.ndarray:
        if name not in table.coords:
            raise ValueError(f"The earlier result has lost its coordinate {name!r}. Pass it whole.")
        return in_memory(table[name]).set_dims(slices).values

    if counting.regions is not None:
        tables, shapes = _region_geometry(counting.regions, measure)
        index = np.searchsorted(counting.regions.values, spread("region"))
        return ZoneSizes(tables[index], shapes[index])
    sides = (
        (spread("tile_rows").astype(np.int64), spread("tile_columns").astype(np.int64))
        if counting.tile
        else np.reshape(shape, (2, *[1] * len(slices)))
    )
    bare = ZoneSizes(np.empty(0), np.stack(np.broadcast_arrays(*sides), axis=-1))
    return ZoneSizes(bare.per_shape(measure.complete, measure.complete((1, 1)).shape), bare.shape)


def _region_geometry(regions: Regions, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    index, count = regions.index, regions.values.size

    def per_region(flags: np.ndarray, left: int = 0) -> np.ndarray:
        return np.bincount(index[: flags.shape[0], left : left + flags.shape[1]][flags], minlength=count)

    cells, rows = per_region(index >= 0), []
    for dy, dx in measure.delays:
        if not measure.ordinal:
            dy, dx = (-dy, -dx) if dy < 0 else (dy, dx)
            first, second = _offset(index, dy, dx)
            rows.append(measure.row(per_region((first == second) & (first >= 0), max(-dx, 0)), (), cells))
            continue
        inside = squares_inside(index, (dy, dx))
        offsets = ((0, dx), (dy, 0), (dy, dx), (dy, -dx))
        pairs = [per_region(np.logical_and(*_offset(inside, i, j)), max(-j, 0)) for i, j in offsets]
        rows.append(measure.row(per_region(inside), pairs, cells))
    tables = np.moveaxis(np.array(rows), -1, 0)

    sizes = np.log([m * n for m, n in _STAND_INS])
    nearest = np.abs(np.log(np.maximum(measure.size(tables).min(axis=-1), 1))[:, None] - sizes).argmin(axis=1)
    shapes = np.array(_STAND_INS)[nearest] + np.abs(measure.delays).max(axis=0)
    boxes = _bounding_boxes(index, count)
    rectangle = boxes.prod(axis=1) == cells
    if len(np.unique(boxes[rectangle], axis=0)) <= _MOST_RECTANGLES:
        shapes[rectangle] = boxes[rectangle]
    return tables, shapes


def _offset(array: np.ndarray, down: int, right: int) -> tuple[np.ndarray, np.ndarray]:
    """The entries that have one ``down`` and to the ``right`` of them, and those."""
    rows, columns = max(array.shape[0] - down, 0), max(array.shape[1] - abs(right), 0)
    return array[:rows, max(-right, 0) :][:, :columns], array[down:, max(right, 0) :][:, :columns]


def _bounding_boxes(index: np.ndarray, count: int) -> np.ndarray:
    from scipy.ndimage import find_objects

    return np.array([[part.stop - part.start for part in box] for box in find_objects(index + 1, count)])
