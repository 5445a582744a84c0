"""A stored result, and the input as it is held against that."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.times import label_words
from xsop.io.archive.same_grid import stored_difference
from xsop.io.formats.common.base import OtherGrid
from xsop.jobs.append.times import like_stored
from xsop.jobs.batches import Feed
from xsop.jobs.file_cache import Seen
from xsop.jobs.sources.files import Source, Update
from xsop.jobs.task import Task

_MISREADING_RELEASE = "0.1.0"  # it took some formats' codes for no data as values


@dataclass(frozen=True)
class Stored:
    """An open output."""

    task: Task
    result: xr.Dataset
    time: Hashable
    path: str

    @classmethod
    def accepted(cls, task: Task, result: xr.Dataset, path: str) -> Self:
        """Refuse a result that the task cannot carry on."""
        try:
            return cls(task, result, task.accept(result), path)
        except ValueError as error:
            raise ValueError(f"Cannot append to {path}: {error}") from None

    @cached_property
    def times(self) -> np.ndarray:
        """In microseconds, since nanoseconds would overflow when they are compared with dates of other centuries."""
        times = self.result[self.time].values
        return pd.DatetimeIndex(times).round("us").as_unit("us").to_numpy() if times.dtype.kind == "M" else times

    @cached_property
    def words(self) -> np.ndarray:
        return label_words(self.result[self.time].values)

    @property
    def may_be_misread(self) -> bool:
        return self.result.attrs.get("xsop_version") == _MISREADING_RELEASE

    @cached_property
    def last_with_data(self) -> int:
        """The place of the last frame that is not empty, or 0. Only the end of a long result is read."""
        stop, length = self.times.size, 16
        while stop:
            start = max(stop - length, 0)
            if (filled := np.flatnonzero(~self.empty(self.result.isel({self.time: slice(start, stop)})))).size:
                return start + int(filled[-1])
            stop, length = start, min(length * 4, 2**14)
        return 0

    def empty(self, result: xr.Dataset) -> np.ndarray:
        """Which frames of a part of the result, or of its like, hold no data."""
        return np.logical_not(self.by_frame(result, self.task.own(self.result)[0]).any(axis=1))

    def by_frame(self, result: xr.Dataset, name: str) -> np.ndarray:
        """A variable of such a part, with one row for each frame."""
        values = result[name].transpose(self.time, ...).values
        return values.reshape(len(values), -1)


@dataclass(frozen=True)
class Input:
    """A source that is to fit a stored result."""

    stored: Stored
    source: Source
    seen: Seen

    def open(self, again: np.ndarray | None = None) -> Feed:
        """Open the files that hold anything new; or, if they are still closed, those of the stored frames ``again``."""
        words = self.stored.words
        done = words if again is None else np.delete(words, again)
        if again is None or not self.source.opened >= set(self.seen.needed(done)):
            self.source.look(Update(self.seen, done, words[0], self._check))
        return self._feed()

    def cube(self, frames: np.ndarray) -> xr.DataArray:
        """Those of these stored frames that the input has."""
        feed, usable = self.open(frames), self.source.usable
        return feed.cube(usable[np.isin(label_words(np.asarray(feed.times)[usable]), self.stored.words[frames])])

    def _feed(self) -> Feed:
        stored, source, times = self.stored, self.source, self.source.times
        if times is None or times.dtype.kind == "U" or stored.result.attrs.get("positions"):
            lacking = stored.path if stored.result.attrs.get("positions") else "the input"
            raise ValueError(
                f"An append tells new frames by their times, and {lacking} has none. Say where they stand with time= "
                "or time_format=."
            )
        if stored.time not in stored.result.coords:
            raise ValueError(f"An append tells new frames by their times, and {stored.path} has none. Make it anew.")
        if times.size:
            attrs = source.cube(source.usable[:0])[source.time].attrs
            times = like_stored(times, attrs, stored.result[stored.time], stored.path)
        return Feed(source, stored.time, times, tuple(stored.result.coords))

    def _check(self) -> None:
        stored, cube = self.stored, self._feed().cube(self.source.usable[:0])
        if cube.attrs.get("xsop_reader") and stored.may_be_misread:
            raise ValueError(
                f"Cannot append to {stored.path}: xsop {_MISREADING_RELEASE} made it, which misread "
                f"{cube.attrs['xsop_reader']} files. Recompute it: run once on all files without append=True."
            )
        if reason := stored_difference(cube, stored.result):
            raise OtherGrid(
                f"The input is on another grid than {stored.path}: {reason}. Start a new {stored.task.noun} for it.",
                reason,
            )
        stored.task.check(cube, stored.result)
