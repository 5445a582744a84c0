"""The zones of a grid: the whole of it, tiles, or regions."""

import functools
import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsop.cube import earth
from xsop.cube.frames import Frames
from xsop.cube.metadata import check_free, own_coords
from xsop.cube.regions import Regions, as_regions
from xsop.kernels.patterns.layout import SquareMasks, make_layout
from xsop.message import Message
from xsop.options import check_pair

MAX_TILES = 1_000_000
BlockExtent = tuple[int, int, int]  # a block along one axis: its first cell, the cells it owns, and all it holds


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

    def coords(self, grid: Frames) -> dict[Hashable, xr.Variable]:
        """The coordinates along ``sizes``. A tile lies at its middle, and knows its first and last cell."""
        if self.regions:
            return _region_coords(self.regions, grid)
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
            middle = (low + high) / 2
            if axis is not None and (smooth := _without_jump(grid, dim)) is not None:
                middle = earth.like((smooth[first] + smooth[last]) / 2, axis)
            coords[name] = xr.Variable(name, middle, {**attrs, "long_name": f"{dim} of the tile's middle"})
            for end, values in (("first", low), ("last", high)):
                coords[f"{name}_{end}"] = xr.Variable(name, values, {"long_name": f"{dim} of its {end} cell", **units})
            coords[f"tile_{cells}"] = xr.Variable(name, last - first + 1, {"long_name": f"{cells} in the tile"})
            coords[f"{name}_number"] = xr.Variable(name, np.arange(first.size), {"long_name": "place on the grid"})
            middles[dim] = xr.Variable(name, np.maximum((first + last) // 2 - grid.lost[k], 0))
        planes = {name: plane for name, plane in own_coords(data, middles).items() if plane.ndim == 2}
        planes |= {name: line for name, line in earth.positions(data, middles).items() if name not in middles}
        return coords | {name: plane.isel(middles, missing_dims="ignore") for name, plane in planes.items()}


def _without_jump(grid: Frames, dim: Hashable) -> np.ndarray | None:
    """The coordinate along ``dim`` run on, if it jumps at the date line or from 359 to 0."""
    axis = grid.axes[dim]
    if axis is None or not earth.is_circular(grid.data[dim]):
        return None
    smooth = earth.unwrapped(axis)
    return None if smooth is axis else smooth


def _region_coords(regions: Regions, grid: Frames) -> dict[Hashable, xr.Variable]:
    """The labels, with what a map of them needs, and each region's middle on Earth."""
    attrs: dict[str, object] = {"long_name": "region label"}
    for axis, dim in zip("yx", (grid.y, grid.x), strict=True):
        if (smooth := _without_jump(grid, dim)) is not None:
            attrs[f"{axis}_range"] = [float(smooth[0]), float(smooth[-1])]
        if "units" in grid.data[dim].attrs:
            attrs[f"{axis}_units"] = grid.data[dim].attrs["units"]
    coords: dict[Hashable, xr.Variable] = {"region": xr.Variable("region", regions.values, attrs)}
    if earth.lon_lat(grid.data, grid.y, grid.x, 0, 0) is not None:
        rows, columns = regions.samples
        points = earth.lon_lat(grid.data, grid.y, grid.x, rows - grid.lost[0], columns - grid.lost[1])
        for name, degrees in zip(("longitude", "latitude"), earth.middle(*points or ()), strict=True):
            about = {"long_name": f"{name} of the region's middle", "units": "degrees"}
            coords[f"region_{name[:3]}"] = xr.Variable("region", degrees, about)
    return coords


def tiles_are_circular(chart: xr.Dataset, dim: str) -> bool:
    """Whether ``tile_y`` or ``tile_x`` of a result is a longitude or an azimuth."""
    return earth.is_circular(chart[dim].rename(chart.attrs.get(f"{dim[-1]}_dim", dim)))


def tile_spans(chart: xr.Dataset, dim: str) -> tuple[np.ndarray, np.ndarray]:
    """The first cell, middle and last cell (tile, 3) of each tile; and the same without a jump of 360 degrees."""
    own = np.stack([chart.coords.get(name, chart[dim]).values for name in (f"{dim}_first", dim, f"{dim}_last")], axis=1)
    return own, earth.unwrapped(own.ravel()).reshape(own.shape) if tiles_are_circular(chart, dim) else own


def tiles_as_grid(chart: xr.Dataset) -> xr.Dataset:
    """The coordinates of a result's tiles, under the names of the grid's own dimensions."""
    kept = {name: c.variable for name, c in chart.coords.items() if set(c.dims) <= {"tile_y", "tile_x"}}
    names = {f"tile_{axis}": chart.attrs.get(f"{axis}_dim", axis) for axis in "yx"}
    return xr.Dataset(coords=kept).rename({old: new for old, new in names.items() if old in kept and new not in kept})


def in_grid_order(chart: xr.Dataset) -> xr.Dataset:
    """A chart whose tiles lie side by side as on the grid, however they were sorted or picked. Gaps never alarm."""
    for dim in ("tile_y", "tile_x"):
        number = f"{dim}_number"
        if dim not in chart.dims or number not in chart.coords or (np.diff(chart[number].values) == 1).all():
            continue
        chart = chart.sortby(chart[number].compute())
        held = chart[number].values
        wanted = np.arange(held[0], held[-1] + 1)
        own, smooth = tile_spans(chart, dim)
        spans = np.array([np.interp(wanted, held, values) for values in smooth.T])
        spans = spans if np.array_equal(own, smooth) else earth.like(spans, own)
        places = dict(zip((f"{dim}_first", dim, f"{dim}_last"), spans, strict=True))
        filled = chart.assign_coords({dim: held}).reindex({dim: wanted}, fill_value={"alarm": False})
        chart = filled.assign_coords({name: (dim, values, chart[name].attrs) for name, values in places.items()})
    return chart


def find_zones(grid: Frames, tile: object, regions: object) -> Zones:
    """The zones that the options ``tile`` and ``regions`` ask for."""
    if tile is not None and regions is not None:
        raise ValueError(Message("`tile=` and `regions=` both divide the grid. Give one of them."))
    zones = Zones(
        grid.shape,
        None if tile is None else check_pair("tile", tile, least=2),
        None if regions is None else as_regions(regions, grid.shape, grid.axes, grid.data.coords),
    )
    if zones.count > MAX_TILES:
        raise ValueError(
            Message(
                "`tile={tile}` makes {count:,} tiles, and the limit is {max_tiles:,}. Use larger tiles.",
                tile=tile,
                count=zones.count,
                max_tiles=MAX_TILES,
            )
        )
    check_free(zones.sizes, grid.data.dims)
    return zones


@functools.lru_cache(maxsize=128)
def block_layout(
    zones: Zones, rows: BlockExtent, columns: BlockExtent, delays: tuple[tuple[int, int], ...], shift: int = 0
) -> SquareMasks:
    """The layout of one spatial block. Each process works it out once, for all the frames it counts."""
    labels = zones.labels(*(slice(start, start + size) for start, _, size in (rows, columns)))
    return make_layout((rows[2], columns[2]), delays, labels, own=(rows[1], columns[1]), shift=shift)
