"""Polygons on a grid: the region that each cell's centre lies in."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from dask.base import tokenize

from xsop.cube.earth import Points, axis_values, lon_lat
from xsop.message import Message

if TYPE_CHECKING:
    from pyproj import CRS

Locate = Callable[[np.ndarray, np.ndarray], Points]  # from rows and columns to the polygons' x and y
_BLOCK = 32  # cells along the side of a block; only blocks near a polygon are projected


@dataclass(frozen=True, eq=False)
class Outlines:
    """Polygons and their labels. Those that share a label are one region."""

    shapes: np.ndarray
    labels: np.ndarray
    crs: "CRS | None"
    _drawn: dict[str, np.ndarray] = field(default_factory=dict, repr=False)  # for the batches of one archive

    def cells(self, grid: xr.Dataset, y: Hashable, x: Hashable, shape: tuple[int, int]) -> np.ndarray:
        """Each cell's place among the sorted labels, or -1. ``grid`` has the cube's coordinates."""
        key = tokenize(grid, shape)
        if key not in self._drawn:
            self._drawn[key] = self._draw(self._locator(grid, y, x), shape)
        return self._drawn[key]

    def _locator(self, grid: xr.Dataset, y: Hashable, x: Hashable) -> Locate:
        import pyproj

        placed, ys, xs = lon_lat(grid, y, x, 0, 0) is not None, axis_values(grid, y), axis_values(grid, x)
        if self.crs is None and not placed and ys is not None and xs is not None:  # both on one plain plane
            return lambda rows, columns: (xs[columns], ys[rows])
        if not placed:
            raise ValueError(
                Message(
                    "The cube has no longitudes and latitudes and no grid mapping, so polygons cannot be laid on it. "
                    "Give it its projection, as in .assign_coords(crs=((), 0, pyproj.CRS(3035).to_cf())), or give "
                    "`regions=` a map of labels."
                )
            )
        if self.crs is None:
            raise ValueError(Message("The regions have no projection. Name it, as in `regions_crs='EPSG:31466'`."))
        project = pyproj.Transformer.from_crs(4326, self.crs, always_xy=True).transform
        return lambda rows, columns: project(*lon_lat(grid, y, x, rows, columns) or ())

    def _draw(self, locate: Locate, shape: tuple[int, int]) -> np.ndarray:
        import shapely

        names, numbers = np.unique(self.labels, return_inverse=True)
        order = np.argsort(-np.nan_to_num(shapely.area(self.shapes)), kind="stable")  # the smallest is drawn last
        shapes, numbers = self.shapes[order], numbers[order]
        degrees = self.crs is not None and self.crs.is_geographic
        if degrees:  # polygons may count longitudes on beyond the date line
            shapes = np.stack([shapely.transform(shapes, lambda p, k=k: p + np.array([k, 0])) for k in (0, -360, 360)])
            shapes, numbers = shapes.T.ravel(), np.repeat(numbers, 3)
        shapely.prepare(shapes)
        nudge = 1e-8 if degrees else 1e-6  # a centre on a border belongs to one side
        index, shared = np.full(shape, -1, np.int32), 0
        for block, near in _blocks_near(shapes, locate, shape):
            xs, ys = locate(*np.mgrid[block])
            for k in near:
                inside = shapely.contains_xy(shapes[k], xs - nudge, ys - nudge / 7)
                shared += int(np.sum(inside & (index[block] >= 0) & (index[block] != numbers[k])))
                index[block][inside] = numbers[k]
        lost = names[np.bincount(index.ravel() + 1, minlength=names.size + 1)[1:] == 0]
        if lost.size == names.size:
            xs, ys = locate(np.array([shape[0] // 2]), np.array([shape[1] // 2]))
            west, south, east, north = shapely.total_bounds(self.shapes)
            raise ValueError(
                Message(
                    "No cell's centre lies in any region. They span x {west:.7g} to {east:.7g} and y {south:.7g} to "
                    "{north:.7g}, and the grid's middle is at {x:.7g}, {y:.7g}. Check `regions_crs=`.",
                    west=west,
                    east=east,
                    south=south,
                    north=north,
                    x=xs[0],
                    y=ys[0],
                )
            )
        if lost.size:
            some = ", ".join(map(str, lost[:5])) + ", ..." * (lost.size > 5)
            warnings.warn(
                f"{lost.size:,} of {names.size:,} regions get no cell, and are left out: {some}.", stacklevel=2
            )
        if shared:
            warnings.warn(f"Regions overlap in {shared:,} cells. Each goes to the smallest polygon.", stacklevel=2)
        return index


def _blocks_near(
    shapes: np.ndarray, locate: Locate, shape: tuple[int, int]
) -> Iterator[tuple[tuple[slice, slice], np.ndarray]]:
    """Each block of cells that may touch a polygon, and which ones it may touch."""
    import shapely

    starts = np.stack(np.meshgrid(*(np.arange(0, size, _BLOCK) for size in shape), indexing="ij")).reshape(2, -1)
    probes = np.mgrid[:5, :5].reshape(2, 1, -1) * (_BLOCK // 4)
    points = np.array(locate(*np.minimum(starts[..., None] + probes, np.array(shape)[:, None, None] - 1)))
    known = np.isfinite(points).all(axis=(0, 2))  # a block at the rim of the Earth's disk may touch any polygon
    low, high = (end(np.where(known[:, None], points, 0), axis=2) for end in (np.min, np.max))
    margin = np.where(known, (high - low).max(axis=0) / 2, 1e30)
    tree = shapely.STRtree(shapes)
    for (top, left), box in zip(starts.T, shapely.box(*(low - margin), *(high + margin)), strict=True):
        if (near := np.sort(tree.query(box))).size:
            yield np.s_[top : min(top + _BLOCK, shape[0]), left : min(left + _BLOCK, shape[1])], near
