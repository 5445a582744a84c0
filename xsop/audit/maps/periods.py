"""The stored maps, which count for each cell and period the frames in which it stood out."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.series.record import Record
from xsop.kernels.audit.counts import MARKS

# The positions of the marks. A cell is judged where its neighbours hold data, and an echo is above the lowest value.
JUDGED, PEAK, PIT, ECHO = (MARKS.index(mark) for mark in ("judged", "peak", "pit", "echo"))

MAX_SPOILT = 0.2  # of its frames; a frozen shower then looks like clutter that comes and goes
RIM = 2  # cells along the grid's edge, which lack the neighbours to be judged
WINDOW_GROWTH = 4  # each kind of window is this many times as long as the one before
MIN_WINDOWS = 1.5  # must fit into the archive; a longer window differs too little from the whole
MIN_LAST_WINDOW = 0.75  # of the frames asked for; a shorter rest joins the window before it


def used_periods(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """The stored periods that the record's frames touch, and the first frame in each."""
    period_of_frame = record["frame_number"] // record["period_length"]
    return np.unique(period_of_frame, return_index=True)


@dataclass(frozen=True, eq=False)
class Periods:
    """The maps (period, mark, y, x) that the record's frames touch, and the frames at which they start and end."""

    maps: np.ndarray
    still: np.ndarray  # (period, y, x): the frames in which a cell was an echo, and the same as before
    bounds: np.ndarray

    @classmethod
    def of(cls, record: Record, spoilt: np.ndarray) -> "Periods":
        """Those of a record, which may be a part of the audit. One with many ``spoilt`` frames counts as not judged."""
        used, starts = used_periods(record)
        bounds = np.append(np.sort(starts), len(record))
        maps = record["maps"]
        still = record["still_maps"]
        is_spoilt = np.add.reduceat(spoilt, bounds[:-1], dtype=int) > MAX_SPOILT * np.diff(bounds)
        if len(used) < len(maps) or is_spoilt.any():
            maps = maps[used]
            still = still[used]
            maps[is_spoilt] = 0
            still[is_spoilt] = 0
        return cls(maps, still, bounds)

    def __len__(self) -> int:
        return len(self.maps)

    @property
    def shape(self) -> tuple[int, ...]:
        """Cells along y and x."""
        return self.maps.shape[2:]

    @property
    def lengths(self) -> np.ndarray:
        """The number of frames in each period."""
        return np.diff(self.bounds)

    @functools.cached_property
    def rim(self) -> np.ndarray:
        """The cells that lie too near the grid's edge to be judged."""
        rim = np.ones(self.shape, bool)
        rim[RIM:-RIM, RIM:-RIM] = False
        return rim

    def total(self, window: slice) -> np.ndarray:
        """The counts (mark, y, x) over several periods."""
        return self.maps[window].sum(axis=0, dtype=np.float32)

    def windows(self, min_frames: float) -> Iterator[slice]:
        """Runs of periods of at least this many frames, then ever longer ones, and at last all."""
        size = max(int(np.ceil(min_frames / self.lengths.max())), 1)
        frames_left = self.bounds[-1] - self.bounds
        while MIN_WINDOWS * size <= len(self):
            starts = [
                start for start in range(0, len(self), size) if frames_left[start] >= MIN_LAST_WINDOW * min_frames
            ]
            stops = [*starts[1:], len(self)]
            yield from map(slice, starts, stops)
            size *= WINDOW_GROWTH
        yield slice(0, len(self))
