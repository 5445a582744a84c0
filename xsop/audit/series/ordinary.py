"""What is ordinary in one archive, once its known faults are set aside."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xsop.audit.series.record import Record
from xsop.audit.series.scores import Scores, calibrated_scores
from xsop.audit.series.seasons import Recurrence
from xsop.audit.series.shares import Shares
from xsop.results.audit import Finding

LONG_LOSS = 12  # frames; within a longer loss of coverage, the rest of the grid is judged as usual


@dataclass(frozen=True, eq=False)
class Ordinary:
    """Scores and shares that know of ``faults``. Each is computed when a check first asks for it."""

    record: Record
    raw: Scores
    faults: tuple[Finding, ...] = ()

    def without(self, faults: Sequence[Finding]) -> "Ordinary":
        """With these faults set aside too."""
        if not faults:
            return self  # and what was computed is kept
        return replace(self, faults=(*self.faults, *faults))

    @functools.cached_property
    def faulty(self) -> np.ndarray:
        """Whether each frame has a known fault."""
        return self._frames_of(self.faults)

    @functools.cached_property
    def explained(self) -> np.ndarray:
        """Whether a known fault accounts for a change at each edge. Edge k lies before frame k; the last ends all."""
        faults = [fault for fault in self.faults if not self._is_zero_code(fault)]
        frames = self._frames_of(faults)
        starts_or_ends = np.diff(frames, prepend=False, append=False)

        brief_faults = [fault for fault in faults if not _is_long_loss(fault)]
        within = np.append(self._frames_of(brief_faults), False)
        return starts_or_ends | within

    @functools.cached_property
    def scores(self) -> Scores:
        """The contrasts between frames, scaled by their tails, less the seasons and the known cycles."""
        symptoms = [fault.symptom for fault in self.faults]
        cycles = [symptom.folding for symptom in symptoms if isinstance(symptom, Recurrence)]
        return calibrated_scores(self.raw, cycles, self.explained[:-1])

    def shares(self, measure: str) -> Shares:
        """A measure over the whole grid, in the frames without a known fault."""
        return Shares.of(self.record, measure, self.faulty)

    def _frames_of(self, faults: Iterable[Finding]) -> np.ndarray:
        frames = np.zeros(len(self.record), bool)
        for fault in faults:
            frames[fault.faulty_frames] = True
        return frames

    def _is_zero_code(self, fault: Finding) -> bool:
        """Zeros are no code of their own: where they begin is a change like any other."""
        return fault.kind == "code" and self.record[fault.measure][fault.example] == 0


def _is_long_loss(fault: Finding) -> bool:
    return fault.kind == "coverage" and fault.last - fault.first >= LONG_LOSS
