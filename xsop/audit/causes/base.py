"""What a test of a cause is given, and what it gives."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from xsop.audit.series.ordinary import Ordinary
from xsop.audit.series.record import Record
from xsop.audit.series.track import Estimate
from xsop.results.audit import Distortion
from xsop.results.kinds import Cause

# In errors of an estimate. The edge is already suspect, so a test needs less than a search does.
CLEAR = 4  # the step that a cause must have made
LIKELY = 2  # a second step that bears it out
WITHIN = 3  # two estimates that agree

SAME_SIZE = 0.35  # of a step, by which its way back may differ beyond its errors


@dataclass(frozen=True, eq=False)
class Suspect:
    """Something changed just before ``frame``. Nothing else did within the frames ``sides``."""

    ordinary: Ordinary
    frame: int
    sides: range

    @property
    def record(self) -> Record:
        """All that was measured."""
        return self.ordinary.record

    def step(self, track: str) -> Estimate:
        """How much one of the ``LEVELS`` changed."""
        return self.ordinary.track(track).estimate(self.frame, self.sides)

    def levels(self, values: np.ndarray, reach: int) -> tuple[float, float]:
        """The medians of a series along all frames, over up to ``reach`` sound ones on each side."""
        usable = self.record.structured & ~self.ordinary.unusable & np.isfinite(values)
        before = slice(self.sides.start, self.frame)
        after = slice(self.frame, self.sides.stop)
        old = values[before][usable[before]][-reach:]
        new = values[after][usable[after]][:reach]
        if not old.size or not new.size:
            return np.nan, np.nan
        return float(np.median(old)), float(np.median(new))


class Diagnosis(ABC):
    """How the frames after an edge differ from those before it. It is also the symptom that gives the sentence."""

    @property
    @abstractmethod
    def cause(self) -> Cause:
        """Its word in the table."""

    @property
    @abstractmethod
    def measure(self) -> str:
        """The series that shows it."""

    @abstractmethod
    def reversed(self) -> Self:
        """How the frames before the edge differ from those after it."""

    @abstractmethod
    def undoes(self, earlier: "Diagnosis") -> bool:
        """Whether it is the way back from an earlier one."""

    @property
    def magnitude(self) -> float:
        """Its size, as the table gives it."""
        return np.nan

    @property
    def distortion(self) -> Distortion | None:
        """What would undo it, if anything does."""
        return None

    @property
    def doubt(self) -> float:
        """The error of its size. Of a spell's two edges, the one with less doubt tells the size."""
        return 0.0


def agree(first: Estimate, second: Estimate, share: float = 0) -> bool:
    """Whether two steps are the same within their errors, and this share of the first. Unknown ones are not."""
    allowed = WITHIN * np.hypot(first.error, second.error) + share * abs(first.size)
    return bool(abs(first.size - second.size) <= allowed)


def cancel(first: Estimate, second: Estimate) -> bool:
    """Whether one step takes back the other."""
    return first.size * second.size < 0 and agree(first, Estimate(-second.size, second.error), SAME_SIZE)
