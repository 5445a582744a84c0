"""Region labels: checking a user's array against the grid, and keeping it in a result's attributes."""

import base64
import functools
import json
import os
import zlib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsop.cube.axes import find_axes, find_variable
from xsop.cube.missing import find_cells
from xsop.cube.outlines import Outlines
from xsop.cube.times import in_memory
from xsop.message import Message

MAX_REGIONS = 100_000
Axes = Mapping[Hashable, np.ndarray | None]


@dataclass(frozen=True, eq=False)
class Regions:
    """Labels as text: base64 of zlib of little-endian int64, row by row, with -1 outside all regions.

    Where regions have names, a space and their sorted list in JSON follow, and the numbers are places in it.
    """

    text: str
    shape: tuple[int, int]

    @property
    def values(self) -> np.ndarray:
        """The labels that occur, in order."""
        return _decode(self.text, self.shape)[0]

    @property
    def index(self) -> np.ndarray:
        """Each cell's place in ``values``, or -1."""
        return _decode(self.text, self.shape)[1]

    @property
    def samples(self) -> tuple[np.ndarray, np.ndarray]:
        """Rows and columns (region, sample) of cells spread evenly over each region."""
        return _samples(self.text, self.shape)

    def __eq__(self, other: object) -> bool:
        # zlib may pack the same labels in another way on another machine
        if not isinstance(other, Regions) or self.shape != other.shape:
            return False
        same = np.array_equal
        return self.text == other.text or (same(self.values, other.values) and same(self.index, other.index))

    def __hash__(self) -> int:
        return hash(self.shape)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"<map of {self.values.size} regions>"


def as_regions(regions: object, shape: tuple[int, int], axes: Axes, coords: Mapping[Hashable, xr.DataArray]) -> Regions:
    """Check ``regions`` against a grid, whose ``axes`` map the names of y and x to their coordinates.

    It may name one of the cube's ``coords``, which also place polygons.
    """
    if isinstance(regions, Outlines):
        y, x = axes
        names, index = np.unique(regions.labels), regions.cells(_placing(coords, axes, shape), y, x, shape)
        return _encode(index, names) if names.dtype == object else _encode(np.r_[names, -1][index])
    if isinstance(regions, str) and regions in coords:
        regions = coords[regions]
    if isinstance(regions, Regions):
        return Regions(regions.text, shape)
    if isinstance(regions, xr.Dataset):
        regions = find_variable(regions)
    if isinstance(regions, str | os.PathLike):
        raise ValueError(
            Message(
                "`regions={regions!r}` names no coordinate of the cube, and no shapefile, GeoPackage or GeoJSON. For "
                "a map of labels in a file, pass the 2-D array.",
                regions=regions,
            )
        )
    if isinstance(regions, xr.DataArray) and regions.ndim > 2:
        regions = regions.squeeze()  # the one band of a raster
    if not isinstance(regions, xr.DataArray):
        regions = np.asanyarray(regions)
    if regions.ndim != 2:
        raise ValueError(
            Message(
                "`regions` must be a 2-D array of labels, not one of shape {shape}. With regionmask, use .mask(), not "
                ".mask_3D().",
                shape=regions.shape,
            )
        )
    labels = _aligned(regions, axes) if isinstance(regions, xr.DataArray) else xr.DataArray(regions)
    if labels.shape != shape:
        raise ValueError(f"regions has the shape {labels.shape}, but the grid has {shape}. Make it on the cube's grid.")
    if labels.dtype.kind not in "biuf":
        raise ValueError(
            Message(
                "`regions` must hold whole numbers, not {dtype}. Number them, say with pandas.factorize.",
                dtype=labels.dtype,
            )
        )
    values = in_memory(labels).values
    outside = ~(find_cells(labels).as_float(values) >= 0)
    values = np.where(outside, 0, values)
    if values.dtype.kind == "f" and not (np.isfinite(values) & (values == np.round(values))).all():
        raise ValueError(
            Message("`regions` must hold whole numbers, and NaN or a negative number outside all regions.")
        )
    return _encode(np.where(outside, -1, values.astype(np.int64)))


def same_axis(one: np.ndarray, other: np.ndarray, cells: int) -> bool:
    """Whether coordinates that run from end to end of an axis agree, to a twentieth of its mean cell."""
    step = abs(float(one[-1]) - float(one[0])) / max(cells - 1, 1)
    return bool(np.allclose(one, other, rtol=2e-7, atol=step / 20))


def _aligned(regions: xr.DataArray, axes: Axes) -> xr.DataArray:
    """``regions`` in the grid's order of dimensions and direction of axes."""
    dims = tuple(axes) if set(axes) == set(regions.dims) else find_axes(regions)[1:]
    regions = regions.transpose(*dims)
    for dim, wanted in zip(dims, axes.values(), strict=True):
        if wanted is None or dim not in regions.indexes or regions.sizes[dim] != wanted.size:
            continue
        found = regions[dim].values
        if same_axis(wanted, found[::-1], wanted.size):
            regions = regions.isel({dim: slice(None, None, -1)})
        elif not same_axis(wanted, found, wanted.size):
            raise ValueError(
                f"regions runs from {found[0]} to {found[-1]} along {dim!r}, but the grid from {wanted[0]} to "
                f"{wanted[-1]}, or in other steps. Make it on the cube's grid."
            )
    return regions


def _placing(coords: Mapping[Hashable, xr.DataArray], axes: Axes, shape: tuple[int, int]) -> xr.Dataset:
    """The coordinates that place the whole grid, of which a map of squares has only a part."""
    sizes = dict(zip(axes, shape, strict=True))
    whole = {
        name: in_memory(c) for name, c in coords.items() if c.sizes.items() <= sizes.items() and c.dtype.kind != "M"
    }
    whole |= {dim: xr.Variable([dim], axis, coords[dim].attrs) for dim, axis in axes.items() if axis is not None}
    if not any(variable.ndim for variable in whole.values()) and "type" in coords:
        raise ValueError(
            Message("Shares have been counted already, and no polygons can divide them. Give `regions=` earlier.")
        )
    return xr.Dataset(coords=whole)


def _encode(numbers: np.ndarray, names: np.ndarray | None = None) -> Regions:
    text = base64.b64encode(zlib.compress(numbers.astype("<i8").tobytes())).decode()
    found = Regions(text if names is None else f"{text} {json.dumps(names.tolist())}", numbers.shape)
    if not 0 < found.values.size <= MAX_REGIONS:
        raise ValueError(f"regions has {found.values.size:,} labels, and needs from 1 to {MAX_REGIONS:,}.")
    return found


@functools.lru_cache(maxsize=4)
def _decode(text: str, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    text, _, names = text.partition(" ")
    labels = np.frombuffer(zlib.decompress(base64.b64decode(text)), "<i8")
    if labels.size != shape[0] * shape[1]:
        raise ValueError(
            f"The stored regions belong to another grid than this one of shape {shape}. Start from the cube."
        )
    starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
    values = np.unique(labels[starts][labels[starts] >= 0])
    index = np.where(labels[starts] >= 0, np.searchsorted(values, labels[starts]), -1).astype(np.int32)
    values = np.array(json.loads(names), object)[values] if names else values
    return values, np.repeat(index, np.diff(starts, append=labels.size)).reshape(shape)


@functools.lru_cache(maxsize=4)
def _samples(text: str, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    index = _decode(text, shape)[1].ravel()
    cells = np.flatnonzero(index >= 0)
    cells, sizes = cells[np.argsort(index[cells], kind="stable")], np.bincount(index[cells])
    count = int(np.clip(500_000 // sizes.size, 5, 1009))
    picks = (np.cumsum(sizes) - sizes)[:, None] + (sizes[:, None] * (np.arange(count) + 0.5) / count).astype(int)
    return np.divmod(cells[picks], shape[1])
