"""What a check is, and what it is given."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xsop.audit.checks.edges import SAME_FAULT, Edge
from xsop.audit.episodes import episodes
from xsop.audit.series.ordinary import Ordinary, is_slight_loss
from xsop.audit.series.record import Record
from xsop.audit.series.scores import raw_scores
from xsop.results.audit import Finding
from xsop.results.timeline import Timeline

# A check that sees only that something changed gives an edge. Its cause, and whether it lasts, are decided later,
# from the edges of all checks.
Sighting = Finding | Edge


@dataclass(frozen=True, eq=False)
class Context:
    """One variable and slice of an audit, and what the earlier checks found in it. A check only reads it."""

    record: Record
    threshold: float
    ordinary: Ordinary  # what is usual in this archive, once the faults found so far are set aside
    faults: tuple[Finding, ...] = ()
    edges: tuple[Edge, ...] = ()

    @classmethod
    def of(cls, record: Record, threshold: float) -> "Context":
        """What the first check is given."""
        return cls(record, threshold, Ordinary(record, raw_scores(record)))

    @property
    def time(self) -> Timeline:
        """The times of the frames."""
        return self.record.time

    @functools.cached_property
    def findings(self) -> tuple[Finding, ...]:
        """All that was found so far, with the edges joined to odd frames, spells and breaks."""
        return (*self.faults, *episodes(self.ordinary, self.edges, self.threshold))

    @property
    def codes(self) -> np.ndarray:
        """The undeclared codes that were found so far. They are float32, as the values of a frame's sample are."""
        return np.array([fault.value for fault in self.faults if fault.kind == "code"], np.float32)

    @property
    def lasting_changes(self) -> list[int]:
        """The first frame after each break that was found so far, and after each end of a long fault."""
        frames = []
        for finding in self.findings:
            if is_slight_loss(finding):
                continue
            if finding.is_step:
                frames.append(finding.first)
            elif finding.kind in ("spell", "coverage") and finding.last - finding.first > SAME_FAULT:
                frames += [finding.first, finding.last + 1]
        return sorted(frames)

    def frames_of(self, symptom: type) -> np.ndarray:
        """Whether each frame belongs to a fault with this symptom."""
        frames = np.zeros(len(self.record), bool)
        for fault in self.faults:
            if isinstance(fault.symptom, symptom):
                frames[fault.touched] = True
        return frames

    def after(self, sightings: Sequence[Sighting]) -> "Context":
        """What the next check is given, after one has found these."""
        if not sightings:
            return self  # and what was computed is kept
        edges = [sighting for sighting in sightings if isinstance(sighting, Edge)]
        faults = [sighting for sighting in sightings if isinstance(sighting, Finding)]
        ordinary = self.ordinary.without(faults)
        return replace(self, ordinary=ordinary, faults=(*self.faults, *faults), edges=(*self.edges, *edges))


def _nothing_to_say(context: Context) -> None:
    return None


@dataclass(frozen=True)
class Check:
    """One way to look for faults."""

    name: str
    run: Callable[[Context], Iterable[Sighting]]
    reach: int | None  # frames that it needs on each side, once it knows what is ordinary; None for all
    why_not: Callable[[Context], str | None] = _nothing_to_say  # a sentence, if it cannot run on this archive
    caveat: Callable[[Context], str | None] = _nothing_to_say  # a sentence, if it runs but sees only a part
    each_slice: bool = True  # False if it looks only at files and times, which all members and levels share
    subject: str = ""  # what it looks for, for the verdict to name if it cannot run
