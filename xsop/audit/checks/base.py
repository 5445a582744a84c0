"""What a check is, and what it is given."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from xsop.audit.checks.edges import Edge, join_edges
from xsop.audit.series.ordinary import Ordinary
from xsop.audit.series.record import Record
from xsop.audit.series.scores import raw_scores
from xsop.results.audit import Finding
from xsop.results.timeline import Timeline

# A check that sees only that something changed gives an edge. Whether the change lasts is decided later, from the
# edges of all checks.
Suspect = Finding | Edge


@dataclass(frozen=True, eq=False)
class Context:
    """One variable and slice of an audit, and what the earlier checks found in it. A check only reads it."""

    record: Record
    threshold: float
    ordinary: Ordinary  # what is usual in this archive, once the faults found so far are set aside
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
        """All that was found so far, with the edges joined to odd frames and breaks."""
        joined = join_edges(self.edges, len(self.record))
        return (*self.ordinary.faults, *joined)

    @property
    def breaks(self) -> list[int]:
        """The first frame after each break that was found so far."""
        return [finding.first for finding in self.findings if finding.kind == "break"]

    def after(self, suspects: Sequence[Suspect]) -> "Context":
        """What the next check is given, after one has found these."""
        edges = [suspect for suspect in suspects if isinstance(suspect, Edge)]
        faults = [suspect for suspect in suspects if isinstance(suspect, Finding)]
        return replace(self, ordinary=self.ordinary.without(faults), edges=(*self.edges, *edges))


def _nothing_to_say(context: Context) -> None:
    return None


@dataclass(frozen=True)
class Check:
    """One way to look for faults."""

    name: str
    run: Callable[[Context], Iterable[Suspect]]
    reach: int | None  # frames that it needs on each side, once it knows what is ordinary; None for all
    why_not: Callable[[Context], str | None] = _nothing_to_say  # a sentence, if it cannot run on this archive
    caveat: Callable[[Context], str | None] = _nothing_to_say  # a sentence, if it runs but sees only a part
    each_slice: bool = True  # False if it looks only at files and times, which all members and levels share
