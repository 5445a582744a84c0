"""What each zone would hold without gaps, and the limit that goes with that."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsop.charts.counting import INNER
from xsop.charts.measures import Measure
from xsop.charts.regions import Regions
from xsop.cube.labels import in_memory
from xsop.kernels.layout import squares_inside

# A region borrows the limit of a grid with about as many squares. Few such grids, so few limits to find.
_STAND_INS = sorted(
    [(m, n) for m in range(1, 5) for n in (m, m + 1)] + [(m, m) for m in (5, 6, 8, 10, 14, 20, 28, 40, 64, 128, 512)]
)
_MOST_RECTANGLES = 8


@dataclass(frozen=True)
class Geometry:
    """Per zone, in arrays that broadcast against a table's slices."""

    table: np.ndarray  # (..., delay, field) of the zone without gaps
    shape: np.ndarray  # (..., 2) of the grid whose limit it takes: its own, if it is a rectangle

    def target_sd(self, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
        """The spread (..., delay) to which a frame's parts are brought, and its ratio to that on ``shape``."""
        reference = self.per_shape(lambda shape: measure.sd(measure.complete(shape)), (len(measure.delays),))
        ratio = np.sqrt((measure.sd(self.table) ** 2).sum(axis=-1) / (reference**2).sum(axis=-1))
        return reference * ratio[..., None], ratio

    def per_shape(self, function: Any, tail: tuple[int, ...] = ()) -> np.ndarray:
        """``function`` of each zone's shape, called once per distinct one."""
        packed, index = np.unique(self.shape[..., 0] * 2**31 + self.shape[..., 1], return_inverse=True)
        values = np.array([function(divmod(shape, 2**31)) for shape in packed.tolist()], float)
        return values[index.ravel()].reshape((*self.shape.shape[:-1], *tail))


def find_geometry(table: xr.DataArray, settings: Mapping[str, Any], measure: Measure) -> Geometry:
    """The geometry of the zones in a table with time first. They are known by coordinates, so a selection works."""
    slices = table.dims[1 : -len(INNER)]

    def spread(name: str) -> np.ndarray:
        if name not in table.coords:
            raise ValueError(f"The earlier result has lost its coordinate {name!r}. Pass it whole.")
        return in_memory(table[name]).set_dims(slices).values.astype(np.int64)

    if settings["regions"] is not None:
        tables, shapes = _region_geometry(settings["regions"], measure)
        index = np.searchsorted(settings["regions"].values, spread("region"))
        return Geometry(tables[index], shapes[index])
    sides = (
        (spread("tile_rows"), spread("tile_columns"))
        if settings["tile"]
        else np.reshape(settings["shape"], (2, *[1] * len(slices)))
    )
    bare = Geometry(np.empty(0), np.stack(np.broadcast_arrays(*sides), axis=-1))
    return Geometry(bare.per_shape(measure.complete, measure.complete((1, 1)).shape), bare.shape)


def complete_limits(
    geometry: Geometry, measure: Measure, settings: Mapping[str, Any], charts: int
) -> tuple[np.ndarray, Any]:
    """Each zone's limit without gaps, NaN where no square fits, and the ``control_limit`` of the largest."""
    from xsop.limits.control import local_limit

    design = {
        name: settings[name] for name in ("statistic", "lam", "arl0", "delay", "window", "side", "classes", "marginal")
    }
    found = {}

    def limit(shape: tuple[int, int]) -> float:
        if not measure.size(measure.complete(shape)).all():
            return math.nan
        found[shape[0] * shape[1]] = result = local_limit(shape, **design, charts=charts)
        return float(result)

    ratio = geometry.target_sd(measure)[1]
    limits = geometry.per_shape(limit) * (ratio**2 if measure.summed or measure.divergent else ratio)
    return limits, found[max(found)] if found else None


def _region_geometry(regions: Regions, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    index, count = regions.index, regions.values.size

    def per_region(flags: np.ndarray, left: int = 0) -> np.ndarray:
        return np.bincount(index[: flags.shape[0], left : left + flags.shape[1]][flags], minlength=count)

    cells, rows = per_region(index >= 0), []
    for dy, dx in measure.delays:
        if measure.statistic == "acf":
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
