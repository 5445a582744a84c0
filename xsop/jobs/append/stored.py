"""The stored result that an append continues."""

from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.times import label_words
from xsop.jobs.task import Task
from xsop.message import Message

# This release took the codes for no data of some file formats as values.
MISREADING_RELEASE = "0.1.0"

# The last frame with data is searched for backwards, in ever longer parts. It is nearly always in the first part,
# and the longest part still fits in memory.
_FIRST_SEARCH_FRAMES = 16
_SEARCH_GROWTH = 4
_MOST_SEARCH_FRAMES = 2**14


class StoredResult:
    """An open output, with the task that continues it. A result that ``task`` cannot continue is refused."""

    def __init__(self, task: Task, result: xr.Dataset, path: str) -> None:
        try:
            self.task = task.appending_to(result)
        except ValueError as error:
            raise ValueError(Message("Cannot append to {path}: {error}", path=path, error=error)) from None
        self.path = path

    @property
    def result(self) -> xr.Dataset:
        return self.task.stored

    @property
    def frame_count(self) -> int:
        return self.result.sizes[self.task.time]

    @cached_property
    def times(self) -> np.ndarray:
        """The stored times, for comparing with other times."""
        times = self.result[self.task.time].values
        if times.dtype.kind != "M":
            return times
        # Nanoseconds would overflow when they are compared with dates of other centuries.
        return pd.DatetimeIndex(times).round("us").as_unit("us").to_numpy()

    @cached_property
    def time_keys(self) -> np.ndarray:
        """One number for each stored time. Equal times have equal keys, whatever their type."""
        return label_words(self.result[self.task.time].values)

    @property
    def may_be_misread(self) -> bool:
        return self.result.attrs.get("xsop_version") == MISREADING_RELEASE

    @cached_property
    def last_with_data(self) -> int:
        """The position of the last frame that is not empty, or 0. Only the end of a long result is read."""
        stop = self.frame_count
        length = _FIRST_SEARCH_FRAMES
        while stop > 0:
            start = max(stop - length, 0)
            part = self.result.isel({self.task.time: slice(start, stop)})
            with_data = np.flatnonzero(~self.is_empty(part))
            if with_data.size:
                return start + int(with_data[-1])
            stop = start
            length = min(length * _SEARCH_GROWTH, _MOST_SEARCH_FRAMES)
        return 0

    def is_empty(self, part: xr.Dataset) -> np.ndarray:
        """A mask of the frames without data, in some stored or newly computed frames."""
        counts = self.values_by_frame(part, self.task.frame_variables[0])
        return np.logical_not(counts.any(axis=1))

    def values_by_frame(self, part: xr.Dataset, name: str) -> np.ndarray:
        """A variable of some stored or newly computed frames, with one row for each frame."""
        values = part[name].transpose(self.task.time, ...).values
        return values.reshape(len(values), -1)
