"""How each kind of finding is coloured and explained."""

from typing import NamedTuple

from xsop.results.audit import NOUNS, Finding, Kind
from xsop.results.timeline import counted


class Look(NamedTuple):
    """The colour and the meaning of one kind."""

    colour: str
    meaning: str


LOOKS: dict[Kind, Look] = {
    "break": Look("#c1272d", "A lasting change, such as a new sensor or algorithm."),
    "fixed": Look("#7a3fa0", "Something that stays while the weather moves."),
    "cycle": Look("#00796b", "A change that recurs at a fixed minute, hour or date."),
    "frame": Look("#c75b00", "One frame, or a few, unlike those before and after."),
    "repeat": Look("#b0367a", "A frame, or a part with structure, equals the one before."),
    "code": Look("#7d6608", "A value that looks like an undeclared code for no data."),
    "coverage": Look("#1f6fb2", "The area with data shrank or grew."),
    "empty": Look("#37474f", "Frames without any data."),
    "gap": Look("#6b7580", "Times are missing."),
    "file": Look("#6d4c41", "A file is damaged, repeats a time or has another grid."),
}


def tallied(kind: Kind, count: int) -> str:
    """Such as "1 gap" or "2,000 gaps"."""
    return counted(count, *NOUNS[kind])


def is_step(finding: Finding) -> bool:
    """Whether this is a lasting change, of which no single frame is at fault."""
    lasting = finding.kind == "coverage" and finding.frames is not None and not finding.frames.size
    return lasting or finding.kind == "break"
