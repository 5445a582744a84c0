"""A cube that has been checked and is ready for the kernels."""

import functools
import operator
import sys
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from dask.array.utils import meta_from_array

from xsop.cube.axes import find_axes, find_variable
from xsop.cube.missing import MissingRule, find_cells
from xsop.cube.stored import quickest_cells
from xsop.cube.times import frame_keys, with_time_labels
from xsop.options import Missing, Valid


@dataclass(frozen=True)
class Frames:
    """``data`` has the dimensions (time, further ones, y, x). Its blocks are read through ``cells``."""

    data: xr.DataArray
    time: Any  # None if no dimension is known as time
    y: Any
    x: Any
    rule: MissingRule | None = None  # if not the one that ``data`` declares
    lost: tuple[int, int] = (0, 0)  # the first rows and columns of cells, which a map of squares lacks

    @functools.cached_property
    def cells(self) -> MissingRule:
        """Which cells are missing, and how the others are ordered."""
        return self.rule or find_cells(self.data)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions that number the frames."""
        return self.data.dims[:-2]

    @property
    def shape(self) -> tuple[int, int]:
        """Cells along y and x."""
        return self.data.shape[-2] + self.lost[0], self.data.shape[-1] + self.lost[1]

    @property
    def axes(self) -> dict[Hashable, np.ndarray | None]:
        """The numeric coordinates of the cells along y and along x, where there are any."""
        return {self.y: self._axis(0), self.x: self._axis(1)}

    def keys(self, seed: int, start: int = 0) -> np.ndarray:
        """The tie-breaking key of each frame, along ``dims``."""
        return frame_keys(self.data, self.dims, self.time, seed, start)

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


def as_frames(
    obj: xr.DataArray | xr.Dataset,
    *,
    var: Hashable | None = None,
    time: Hashable | None = None,
    y: Hashable | None = None,
    x: Hashable | None = None,
    missing: Missing | None = None,
    valid: Valid | None = None,
) -> Frames:
    """Find the variable, its axes and its rule for missing cells. Reads no cell.

    The data of a cube fresh from ``open_cube`` are its stored cells, which only ``cells`` makes sense of.
    """
    da, time, y, x = arrange(find_variable(obj, var), time, y, x)
    da, cells = quickest_cells(da, missing, valid)
    return Frames(da, time, y, x, cells)


def arrange(da: xr.DataArray, time: Any, y: Any, x: Any) -> tuple[xr.DataArray, Any, Any, Any]:
    """``da`` with its time labels and its dimensions in the order of ``Frames``, and the names of its axes."""
    time, y, x = find_axes(da, time, y, x)
    if empty := [dim for dim in (y, x) if da.sizes[dim] == 0]:
        raise ValueError(f"There are no cells along {empty[0]!r}. Does a slice run against its direction?")
    return with_time_labels(_dense(da), time).transpose(*([] if time is None else [time]), ..., y, x), time, y, x


def _dense(da: xr.DataArray) -> xr.DataArray:
    """``da`` with NumPy's arrays for sparse ones, chunk by chunk if it has chunks."""
    if "sparse" not in sys.modules:
        return da
    if da.chunks is None:
        return da.as_numpy() if hasattr(da.variable[(slice(0),) * da.ndim].data, "todense") else da
    if not hasattr(meta_from_array(da.data), "todense"):
        return da
    return da.copy(deep=False, data=da.data.map_blocks(operator.methodcaller("todense"), meta=np.empty(0, da.dtype)))
