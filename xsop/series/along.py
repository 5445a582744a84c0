"""An array seen as series along time: its checks, its blocks, and the labels of its results."""

import math
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.array.overlap import overlap

from xsop.cube.axes import find_time, find_variable
from xsop.cube.missing import MissingRule, check_missing, find_cells
from xsop.cube.network import periods_as_dates
from xsop.cube.spans import find_gaps
from xsop.cube.times import check_order, with_time_labels
from xsop.options import Missing, Valid

LEAST_STEPS = 64  # per block; with fewer, what is kept of a block would be about as large as the block
_MOST_CELLS = 2**24  # per block


@dataclass(frozen=True)
class Series:
    """``data`` has time first. Its blocks are read through ``cells``."""

    data: xr.DataArray
    cells: MissingRule
    settings: dict[str, Any]

    @property
    def time(self) -> Hashable:
        """The name of the time dimension."""
        return self.data.dims[0]

    @property
    def units(self) -> str:
        """The units of the values."""
        return str(self.data.attrs.get("units", "1"))


def as_series(
    obj: object, var: Hashable | None, time: Hashable | None, missing: Missing | None, valid: Valid | None
) -> Series:
    """Find the variable, its time axis and its rule for missing values. Reads no value."""
    if not isinstance(obj, xr.DataArray | xr.Dataset):
        raise ValueError(
            f"The series must be a DataArray or Dataset, not {type(obj).__name__}. "
            "Wrap it: xr.DataArray(values, dims='time')."
        )
    da = periods_as_dates(find_variable(obj, var, grid=False))
    time = find_time(da, time)
    if time is None:
        if da.ndim != 1:
            raise ValueError(f"Cannot tell which of {da.dims} is time. Name it with time=.")
        time = da.dims[0]
    if da.size == 0:
        raise ValueError(f"There are no values: the sizes are {dict(da.sizes)}. Check the selection.")
    cells = find_cells(da, missing, valid)
    da = with_time_labels(da, time).transpose(time, ...)
    check_order(da, time)
    _warn_of_skipped_steps(da, time)
    return Series(da, cells, dict(zip(("missing", "valid"), check_missing(missing, valid), strict=True)))


def in_blocks(array: dask.array.Array, steps: tuple[int, ...]) -> dask.array.Array:
    """A dask array with these chunks along time. Its other chunks are split to keep blocks small.

    They are never joined, which would make every new block wait for many old ones.
    """
    chunks = [steps]
    for axis in range(1, array.ndim):
        others = math.prod(max(sizes) for sizes in (*chunks, *array.chunks[axis + 1 :]))
        most = max(1, _MOST_CELLS // others)
        chunks.append(tuple(part for size in array.chunks[axis] for part in _split(size, most)))
    return array.rechunk(tuple(chunks))


def with_halo(array: dask.array.Array, steps: int) -> dask.array.Array:
    """Put the last ``steps`` of each block before the next one. No block may be shorter than that."""
    if array.numblocks[0] == 1:
        return array
    return overlap(array, {0: (steps, 0)}, boundary="none", allow_rechunk=False)


def _split(size: int, most: int) -> list[int]:
    parts = -(-size // most)
    return [(size + k) // parts for k in range(parts)]


def _warn_of_skipped_steps(da: xr.DataArray, time: Hashable) -> None:
    """A time that is absent, rather than NaN, would be closed up unnoticed. Months pass as even."""
    if time not in da.indexes or da.sizes[time] < 3:
        return
    labels = da[time].values
    if labels.dtype.kind not in "iufMm" and not hasattr(labels[0], "year"):
        return
    if gaps := find_gaps(labels):
        first = da.indexes[time][np.searchsorted(labels, gaps.before[0])]
        warnings.warn(
            f"The steps of {time!r} are uneven, first after {first}, but each counts as one lag. "
            f"Insert absent times as NaN with .reindex() or .resample().asfreq(), or use .drop_vars({time!r}).",
            stacklevel=4,
        )
