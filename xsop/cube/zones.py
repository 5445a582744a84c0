"""The grid of cells, and its zones: the whole of it, tiles, or regions."""

import functools
import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsop.charts.regions import Regions, as_regions, same_axis
from xsop.cube.results import check_free, own_coords
from xsop.kernels.layout import Layout, make_layout
from xsop.options import check_pair

MAX_TILES = 1_000_000
Span = tuple[int, int, int]  # a block along one axis: its first cell, the cells it owns, and all it holds


@dataclass(frozen=True)
class Grid:
    """The cells behind a cube or behind a map of squares, which lacks the first ``lost`` rows and columns."""

    data: xr.DataArray  # (time, further dims, y, x)
    time: Any
    y: Any
    x: Any
    lost: tuple[int, int] = (0, 0)

    @property
    def shape(self) -> tuple[int, int]:
        """Cells along y and x."""
        return self.data.shape[-2] + self.lost[0], self.data.shape[-1] + self.lost[1]

    @property
    def axes(self) -> dict[Hashable, np.ndarray | None]:
        """The numeric coordinates of the cells along y and along x, where there are any."""
        return {self.y: self._axis(0), self.x: self._axis(1)}

    def settings(self) -> dict[str, Any]:
        """What a result records about its grid."""
        ranges = [None if axis is None else (float(axis[0]), float(axis[-1])) for axis in self.axes.values()]
        names = {"time_dim": self.time, "y_dim": self.y, "x_dim": self.x}
        return {**names, "shape": self.shape, "y_range": ranges[0], "x_range": ranges[1]}

    def _axis(self, k: int) -> np.ndarray | None:
        data, lost = self.data, self.lost[k]
        dim = data.dims[k - 2]
        if dim not in data.indexes or data[dim].dtype.kind not in "iuf":
            return None
        values = data[dim].values.astype(float)
        if not lost:
            return values
        start = np.atleast_1d(data.attrs.get(f"{'yx'[k]}_start", ()))
        if start.size != lost + 1 or start[-1] != values[0]:  # the map was cropped
            start = values[0] - np.arange(lost, -1, -1) * (values[min(1, values.size - 1)] - values[0])
        return np.r_[start[:-1], values]


@dataclass(frozen=True)
class Zones:
    """How a grid is divided. Zones are numbered in the order of ``sizes``, flattened."""

    shape: tuple[int, int]
    tile: tuple[int, int] | None = None
    regions: Regions | None = None

    @property
    def sizes(self) -> dict[str, int]:
        """The dimensions that the zones add to a result."""
        if self.tile:
            return {"tile_y": -(-self.shape[0] // self.tile[0]), "tile_x": -(-self.shape[1] // self.tile[1])}
        return {"region": self.regions.values.size} if self.regions else {}

    @property
    def count(self) -> int:
        """The number of zones."""
        return math.prod(self.sizes.values())

    def labels(self, rows: slice = slice(None), columns: slice = slice(None)) -> np.ndarray | None:
        """The zone of each cell in this part of the grid, -1 for none; or None if the grid is one zone."""
        if self.tile:
            i, j = (np.arange(n, dtype=np.int32) // size for n, size in zip(self.shape, self.tile, strict=True))
            return i[rows, None] * np.int32(self.sizes["tile_x"]) + j[columns]
        return self.regions.index[rows, columns] if self.regions else None

    def coords(self, grid: Grid) -> dict[Hashable, xr.Variable]:
        """The coordinates along ``sizes``. A tile lies at its middle, and knows its first and last cell."""
        if self.regions:
            return {"region": xr.Variable("region", self.regions.values, {"long_name": "region label"})}
        if not self.tile:
            return {}
        data = grid.data
        coords: dict[Hashable, xr.Variable] = {}
        middles = {}
        for k, (dim, axis) in enumerate(grid.axes.items()):
            name, cells = f"tile_{'yx'[k]}", ("rows", "columns")[k]
            first = np.arange(0, self.shape[k], self.tile[k])
            last = np.minimum(first + self.tile[k], self.shape[k]) - 1
            low, high = (first, last) if axis is None else (axis[first], axis[last])
            attrs = {} if axis is None else dict(own_coords(data, [dim])[dim].attrs)
            units = {"units": attrs["units"]} if "units" in attrs else {}
            coords[name] = xr.Variable(name, (low + high) / 2, {**attrs, "long_name": f"{dim} of the tile's middle"})
            for end, values in (("first", low), ("last", high)):
                coords[f"{name}_{end}"] = xr.Variable(name, values, {"long_name": f"{dim} of its {end} cell", **units})
            coords[f"tile_{cells}"] = xr.Variable(name, last - first + 1, {"long_name": f"{cells} in the tile"})
            coords[f"{name}_number"] = xr.Variable(name, np.arange(first.size), {"long_name": "place on the grid"})
            middles[dim] = xr.Variable(name, np.maximum((first + last) // 2 - grid.lost[k], 0))
        planes = {name: plane for name, plane in own_coords(data, middles).items() if plane.ndim == 2}
        return coords | {name: plane.isel(middles) for name, plane in planes.items()}


def check_extent(new: Mapping[str, Any], old: Mapping[str, Any], subject: str, other: str, cure: str) -> None:
    """Refuse a grid that starts or ends elsewhere than another of its shape. Both are ``Grid.settings``."""
    for axis, cells in zip("yx", old["shape"], strict=True):
        before, now = old[f"{axis}_range"], new[f"{axis}_range"]
        if before and now and not same_axis(np.array(before), np.array(now), cells):
            raise ValueError(
                f"{subject} on another grid: {new[f'{axis}_dim']} runs from {now[0]:g} to {now[1]:g}, and in "
                f"{other} from {before[0]:g} to {before[1]:g}. {cure}"
            )


def in_grid_order(chart: xr.Dataset) -> xr.Dataset:
    """A chart whose tiles lie side by side as on the grid, however they were sorted or picked. Gaps never alarm."""
    for dim in ("tile_y", "tile_x"):
        number = f"{dim}_number"
        if dim not in chart.dims or number not in chart.coords or (np.diff(chart[number].values) == 1).all():
            continue
        chart = chart.sortby(chart[number].compute())
        held = chart[number].values
        wanted = np.arange(held[0], held[-1] + 1)
        places = {name: np.interp(wanted, held, chart[name].values) for name in (dim, f"{dim}_first", f"{dim}_last")}
        filled = chart.assign_coords({dim: held}).reindex({dim: wanted}, fill_value={"alarm": False})
        chart = filled.assign_coords({name: (dim, values, chart[name].attrs) for name, values in places.items()})
    return chart


def find_zones(grid: Grid, options: Mapping[str, Any]) -> Zones:
    """The zones that the options ``tile`` and ``regions`` ask for."""
    tile, regions = options.get("tile"), options.get("regions")
    if tile is not None and regions is not None:
        raise ValueError("tile= and regions= both divide the grid. Give one of them.")
    zones = Zones(
        grid.shape,
        None if tile is None else check_pair("tile", tile, least=2),
        None if regions is None else as_regions(regions, grid.shape, grid.axes, grid.data.coords),
    )
    if zones.count > MAX_TILES:
        raise ValueError(f"tile={tile} makes {zones.count:,} tiles, and the limit is {MAX_TILES:,}. Use larger tiles.")
    check_free(zones.sizes, grid.data.dims)
    return zones


@functools.lru_cache(maxsize=128)
def block_layout(
    zones: Zones, rows: Span, columns: Span, delays: tuple[tuple[int, int], ...], shift: int = 0
) -> Layout:
    """The layout of one spatial block. Each process works it out once, for all the frames it counts."""
    labels = zones.labels(*(slice(start, start + size) for start, _, size in (rows, columns)))
    return make_layout((rows[2], columns[2]), delays, labels, own=(rows[1], columns[1]), shift=shift)
