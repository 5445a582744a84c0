"""What is ordinary in one archive, once its known faults are set aside."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from xsop.audit.series.daily_clock import daily_clock
from xsop.audit.series.levels import track_of
from xsop.audit.series.likeness import Likeness
from xsop.audit.series.motion import Motion
from xsop.audit.series.record import Record
from xsop.audit.series.scores import WHOLE, Scores, calibrated_scores
from xsop.audit.series.seasons import Recurrence
from xsop.audit.series.track import Track
from xsop.results.audit import Finding

SLIGHT_LOSS = 0.05  # of the area
BUSY_SQUARES = 2000  # beside so much weather, a spoke hardly moves what is measured
CODE_CHANGE = 0.005  # of the cells
EXTREMES = {"minimum": "lowest", "maximum": "highest"}  # and their patches
LONG_LOSS = 12  # frames; within a longer loss of a part of the grid, the rest is judged as usual


@dataclass(frozen=True, eq=False)
class Ordinary:
    """Scores and tracks that know of ``faults``. Each is computed when a check first asks for it."""

    record: Record
    raw: Scores
    faults: tuple[Finding, ...] = ()
    _tracks: dict[str, Track] = field(default_factory=dict)

    def without(self, faults: Sequence[Finding]) -> "Ordinary":
        """With these faults set aside too."""
        faults = [fault for fault in faults if fault.faulty_frames.size or fault.kind in ("break", "cycle", "code")]
        if not faults:
            return self  # and what was computed is kept
        return Ordinary(self.record, self.raw, (*self.faults, *faults))

    @functools.cached_property
    def faulty(self) -> np.ndarray:
        """Whether each frame has a known fault."""
        return self._frames_of(self.faults)

    @functools.cached_property
    def explained(self) -> np.ndarray:
        """Whether a known fault accounts for a change at each edge. Edge k lies before frame k; the last ends all."""
        starts_or_ends = np.zeros(len(self.record) + 1, bool)
        for fault in self.faults:
            if fault.kind == "break":
                starts_or_ends[fault.first] = True
        starts_or_ends |= np.diff(self._spoilt(long_losses=True), prepend=False, append=False)
        return starts_or_ends | self.code_changes | np.append(self.unusable, False)

    @functools.cached_property
    def code_changes(self) -> np.ndarray:
        """Whether a code that is too common to be flagged takes or leaves many cells at each edge."""
        changes = np.zeros(len(self.record) + 1, bool)
        for code in self.faults:
            if code.kind == "code" and not code.faulty_frames.size and code.measure in EXTREMES:
                cells = self.record.patch_sizes(EXTREMES[code.measure]) * (self.record[code.measure] == code.value)
                changes[1:-1] |= np.abs(np.diff(cells)) > CODE_CHANGE * self.record["n_cells"][1:]
        return changes

    @functools.cached_property
    def unusable(self) -> np.ndarray:
        """Whether each frame is so spoilt that it cannot be compared with others."""
        return self._spoilt(long_losses=False)

    def _spoilt(self, long_losses: bool) -> np.ndarray:
        faults = [
            fault for fault in self.faults if not is_slight_loss(fault) and (long_losses or not _is_long_loss(fault))
        ]
        by_lines = self._frames_of(fault for fault in faults if fault.lines is not None)
        by_others = self._frames_of(fault for fault in faults if fault.lines is None)
        return by_others | (by_lines & (self.record.active_squares < BUSY_SQUARES))

    @functools.cached_property
    def scores(self) -> Scores:
        """The contrasts between frames, scaled by their tails, less the seasons and the known cycles."""
        symptoms = [fault.symptom for fault in self.faults]
        cycles = [symptom.folding for symptom in symptoms if isinstance(symptom, Recurrence)]
        return calibrated_scores(self.raw, cycles, self.explained[:-1])

    def track(self, name: str) -> Track:
        """One of the ``LEVELS``, in the frames without a known fault."""
        if name not in self._tracks:
            self._tracks[name] = track_of(self.record, name, self.unusable)
        return self._tracks[name]

    @functools.cached_property
    def likeness(self) -> Likeness:
        """The thumbnails of those frames."""
        return Likeness.of(self.record, self.unusable)

    @functools.cached_property
    def motion(self) -> Motion:
        """How far the content moves from one such frame to the next."""
        return Motion.of(self.record, self.explained[:-1], self._order_jumps)

    @functools.cached_property
    def _order_jumps(self) -> np.ndarray:
        by_tile = self.scores.jumps("persistence")[WHOLE]
        return np.nan_to_num(by_tile)

    @functools.cached_property
    def clock(self) -> Track | None:
        """For each day, the hour at which the daily cycle peaks; None without a clear cycle."""
        return daily_clock(self.record, self.unusable)

    def _frames_of(self, faults: Iterable[Finding]) -> np.ndarray:
        frames = np.zeros(len(self.record), bool)
        for fault in faults:
            frames[fault.faulty_frames] = True
        return frames


def is_slight_loss(fault: Finding) -> bool:
    """Whether it is a change of coverage that hardly moves what is measured over the whole grid."""
    return fault.kind == "coverage" and fault.size < SLIGHT_LOSS


def _is_long_loss(fault: Finding) -> bool:
    is_of_a_part = fault.kind == "coverage" or (fault.kind == "spell" and fault.cause == "zeroed")
    return is_of_a_part and fault.last - fault.first >= LONG_LOSS
