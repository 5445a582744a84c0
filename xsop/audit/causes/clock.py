"""Frames with the wrong time. A wrong clock moves the daily cycle, and a stray frame parts two that are alike."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xsop.audit.causes.base import CLEAR, LIKELY, Diagnosis, Suspect, cancel
from xsop.audit.series.daily_clock import HOURS
from xsop.audit.series.likeness import likeness
from xsop.audit.series.ordinary import Ordinary
from xsop.audit.series.robust_scale import spread
from xsop.audit.series.track import Estimate
from xsop.results.kinds import Cause

MIN_DAYS = 2  # on each side, beside the day of the change
MAX_DAYS = 10  # in more, the season moves the cycle
MIN_HOURS = 0.7  # a little under the hour of a time zone

MIN_LIKENESS = 0.5  # between the neighbours of stray frames; with less, any frame could lie between them
SAME_AREA = 0.9
CLOSER = 0.3  # in likeness: the neighbours are so much more like each other than like the stray frames
UNLIKE = 0.6  # and the stray frames have at most this share of that likeness


@dataclass(frozen=True)
class ClockChange(Diagnosis):
    """The stamps are ``hours`` later than they should be: by the daily cycle, or else by their own time of day."""

    hours: Estimate
    by_cycle: bool = True

    @property
    def cause(self) -> Cause:
        return "mistimed"

    @property
    def measure(self) -> str:
        return "mean" if self.by_cycle else ""

    @property
    def magnitude(self) -> float:
        whole = round(self.hours.size)
        return whole if abs(whole - self.hours.size) <= LIKELY * self.hours.error else round(self.hours.size, 2)

    @property
    def doubt(self) -> float:
        return self.hours.error

    def reversed(self) -> Self:
        return type(self)(self.hours._replace(size=-self.hours.size), self.by_cycle)

    def undoes(self, earlier: Diagnosis) -> bool:
        return isinstance(earlier, ClockChange) and cancel(earlier.hours, self.hours)


@dataclass(frozen=True)
class FromElsewhen:
    """The frames do not follow from their neighbours, which follow from each other."""


def as_mistimed(suspect: Suspect) -> ClockChange | None:
    """The daily cycle peaks at another hour after the edge."""
    clock = suspect.ordinary.clock
    if clock is None:
        return None
    start, position, stop = map(clock.position, (suspect.sides.start, suspect.frame + 1, suspect.sides.stop))
    # The day of the change, and the last day before the next change, are of both sides.
    before = clock.values[start : max(position - 1, 0)][-MAX_DAYS:]
    after = clock.values[position : stop - (stop < len(clock))][:MAX_DAYS]
    if min(len(before), len(after)) < MIN_DAYS:
        return None
    scatter = spread(np.diff(clock.values)) / np.sqrt(2)
    error = max(np.sqrt(np.pi / 2) * scatter * np.sqrt(1 / len(before) + 1 / len(after)), clock.least_error)
    hours = (np.median(after) - np.median(before) + HOURS / 2) % HOURS - HOURS / 2
    if abs(hours) < max(MIN_HOURS, CLEAR * error):
        return None
    return ClockChange(Estimate(float(hours), float(error)))


def are_from_elsewhen(ordinary: Ordinary, first: int, last: int) -> bool:
    """Whether a few frames are ordinary in themselves, but the weather runs on only once they are left out."""
    pictures = ordinary.likeness
    start, stop = np.searchsorted(pictures.frames, [first, last + 1]).tolist()
    if start == 0 or stop == len(pictures) or not pictures.is_steady[start : stop + 1].all() or start == stop:
        return False
    cells = ordinary.record["n_cells"][pictures.frames[start - 1 : stop + 1]]
    if cells.min() < SAME_AREA * cells.max():
        return False  # clouds make a frame unlike its neighbours too
    before, own_first, own_last, after = (pictures.picture(at, 1) for at in (start - 1, start, stop - 1, stop))
    bridge = float(likeness(before, after))
    own = max(float(likeness(before, own_first)), float(likeness(own_last, after)))
    return bridge > MIN_LIKENESS and own < min(bridge - CLOSER, UNLIKE * bridge)
