"""What a check gives if it sees only that something changed between two frames."""

from dataclasses import dataclass

from xsop.audit.causes.base import Diagnosis
from xsop.audit.series.steps import Step
from xsop.results.audit import Box

SAME_FAULT = 6  # frames; a change that is undone within so many gives odd frames, and a longer one a spell

# A wrong frame moves these measures the same way at both of its edges. Other measures move back.
SAME_SIGN_AT_RETURN = ("persistence", "n_cells")


@dataclass(frozen=True, eq=False)
class Edge:
    """Something happened just before ``frame``: the ``measure`` rose (``sign`` 1) or fell (-1)."""

    frame: int
    score: float
    measure: str
    sign: int = 0
    box: Box | None = None
    step: Step | None = None  # if the step finder gave it; then the measure is the name of a track
    faint_return: int | None = None  # a frame at which it seems undone, though too faintly for an edge of its own
    diagnosis: Diagnosis | None = None  # if the check knows the cause
    needs_cause: bool = False  # weather can do the same, so it gives no row unless a cause fits
    check: str = ""  # filled in by the review

    @classmethod
    def of(cls, track: str, step: Step, needs_cause: bool = False) -> "Edge":
        """A step of one of the tracks."""
        return cls(step.frame, step.score, track, 1 if step.size > 0 else -1, step=step, needs_cause=needs_cause)

    @property
    def reach(self) -> int:
        """The frames on each side that were compared."""
        return self.step.reach if self.step else 1


def return_sign(measure: str, sign: int, sudden: bool = True) -> int:
    """The sign of the edge that undoes one of this sign."""
    return sign if sudden and measure in SAME_SIGN_AT_RETURN else -sign
