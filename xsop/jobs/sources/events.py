"""The frames that are counted from a table of point events."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xsop.cube.times import label_words
from xsop.io import remote
from xsop.io.archive.stamps import changed_at, text_stamp
from xsop.io.paths import Place, full_name
from xsop.jobs.file_cache import ROW
from xsop.jobs.sources.base import AppendScan, FrameSource, Inventory
from xsop.message import Message
from xsop.options import Given
from xsop.progress import busy

POINT_OPTIONS = (
    "period", "cell", "shape", "bounds", "start", "end", "lon", "lat", "skip_incomplete", "encoding", "sep",
    "decimal", "date_format", "timezone",
)  # fmt: skip

# The attributes in which ``bin_points`` counts the events that it leaves out, and the reasons.
_LEFT_OUT = {"events_outside": "lie outside the grid or the times", "events_incomplete": "are incomplete"}


@dataclass(frozen=True, kw_only=True, eq=False)
class EventInventory(Inventory):
    """The counts of events in each period. All frames share the stamp of the table."""

    counts: xr.DataArray
    stamp: int

    def cube(self, frames: np.ndarray) -> xr.DataArray:
        return self.counts.isel(time=frames)

    def cache_rows(self) -> np.ndarray:
        rows = np.zeros(self.usable.size, ROW)
        rows["file"] = text_stamp(self.paths[0])
        rows["stamp"] = self.stamp
        rows["time"] = label_words(self.counts["time"].values)
        return rows

    def changed_at(self, frames: np.ndarray) -> np.ndarray:
        return np.full(frames.size, changed_at(self.paths[0]))


class EventSource(FrameSource):
    """A table of point events, which is always read whole. ``options`` are those of ``bin_points``."""

    def __init__(self, paths: Sequence[Place], options: Given, progress: bool | None) -> None:
        if len(paths) > 1:
            raise ValueError(f"Give one table of events, not {len(paths)} files. Join them first.")
        path = paths[0]
        has_grid = "cell" in options or "shape" in options
        if not (has_grid and "period" in options):
            raise ValueError(
                Message("{path} is read as point events. Give `period=`, and `cell=` or `shape=`.", path=path)
            )

        self.paths = [full_name(path)]
        self.options = options
        self.progress = progress

        # The end moves on with each append, and does not change the earlier frames.
        relevant = {**options, "end": None}
        self.read_settings = repr(sorted(relevant.items()))

    def scan(self, paths: Sequence[str], append: AppendScan | None = None) -> Inventory:
        if append is not None:
            append.check(self._inventory)
        return self._inventory

    @cached_property
    def _inventory(self) -> EventInventory:
        from xsop.io.tables.bin_points import bin_points

        path = self.paths[0]
        # Take the stamp first, so that a table that changes while it is read counts as changed.
        stamp = remote.stamp(path)
        with busy("Reading the events", self.progress):
            counts = bin_points(path, **self.options)

        for attribute, reason in _LEFT_OUT.items():
            number = counts.attrs.get(attribute)
            if number:
                warnings.warn(f"{number:,} events {reason}, and are left out.", stacklevel=1)

        times = counts["time"].values
        return EventInventory(
            counts=counts,
            stamp=stamp,
            time="time",
            times=times,
            usable=np.arange(times.size),
            paths=self.paths,
            opened={path},
        )
