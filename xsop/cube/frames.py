"""A cube that has been checked and is ready for the kernels."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.axes import find_axes, find_variable
from xsop.cube.labels import frame_keys, with_time_labels
from xsop.cube.missing import Cells, find_cells


@dataclass(frozen=True)
class Frames:
    """``data`` has the dimensions (time, further ones, y, x). Its blocks are read through ``cells``."""

    data: xr.DataArray
    time: Any  # None if no dimension is known as time
    y: Any
    x: Any
    cells: Cells

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """The dimensions that number the frames."""
        return self.data.dims[:-2]

    @property
    def shape(self) -> tuple[int, int]:
        """Cells along y and x."""
        return self.data.shape[-2], self.data.shape[-1]

    def keys(self, seed: int, start: int = 0) -> np.ndarray:
        """The tie-breaking key of each frame, along ``dims``."""
        return frame_keys(self.data, self.dims, self.time, seed, start)


def as_frames(
    obj: xr.DataArray | xr.Dataset,
    *,
    var: Hashable | None = None,
    time: Hashable | None = None,
    y: Hashable | None = None,
    x: Hashable | None = None,
    missing: Any = None,
    valid: Any = None,
) -> Frames:
    """Find the variable, its axes and its rule for missing cells. Reads no cell."""
    da, time, y, x = arrange(find_variable(obj, var), time, y, x)
    return Frames(da, time, y, x, find_cells(da, missing, valid))


def arrange(da: xr.DataArray, time: Any, y: Any, x: Any) -> tuple[xr.DataArray, Any, Any, Any]:
    """``da`` with its time labels and its dimensions in the order of ``Frames``, and the names of its axes."""
    time, y, x = find_axes(da, time, y, x)
    if empty := [dim for dim in (y, x) if da.sizes[dim] == 0]:
        raise ValueError(f"There are no cells along {empty[0]!r}. Does a slice run against its direction?")
    return with_time_labels(da, time).transpose(*([] if time is None else [time]), ..., y, x), time, y, x
