"""What is known about a case, and whether a finding is about the same thing.

A match asks for the same time and place, and for the same manner: an event, a cycle, or something that stays. It does
not ask for the right words, so the counts are the most that a reader of the findings could get.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from xsop.results.audit import Box

BOX_SLACK = 4  # cells; the boxes of labels are rough
MIN_EXTENT = 0.25  # of a labelled shape's length, so that a spot within a blocked sector does not pass for the sector

Manner = Literal[
    "event",  # a break, or a spell of frames
    "break",  # a lasting change, which no spell of frames explains
    "frames",  # wrong frames, which must be flagged
    "cycle",
    "shape",  # one thing that stays, such as a spoke or a sector
    "scatter",  # many small things that stay, of which any one counts
]


@dataclass(frozen=True, eq=False)
class Label:
    """``first`` and ``last`` are positions along time. A break may lie ``slack`` frames off."""

    what: str
    first: int
    last: int
    manner: Manner = "event"
    box: Box | None = None
    verdict: str = "fault"  # or "sound", or "faint" for a documented change that hardly shows
    slack: int = 1
    kind: str | None = None  # where only one kind of finding is right


def explaining(labels, finding):
    """The labels that a row is about. A break is about only one: the nearest, and of those the one with a place."""
    matched = [label for label in labels if _matches(label, finding)]
    if finding.is_step and matched:
        return [
            min(matched, key=lambda label: (abs(label.first - finding.first), bool(label.box) != bool(finding.box)))
        ]
    return matched


def _matches(label, finding):
    """Of a grouped row, one member is enough."""
    if label.kind:
        return finding.kind == label.kind and _within(label, np.arange(finding.first, finding.last + 1)).any()
    if finding.kind == "cycle":
        return _cycle_matches(label, finding)
    if label.manner == "break":
        return finding.is_step and _event_matches(label, finding)
    if label.manner == "frames" and finding.is_step:
        return False
    if label.manner in ("event", "frames"):
        return any(_event_matches(label, member) for member in finding.members or [finding])
    if label.manner == "cycle":
        return bool(finding.members) and finding.kind != "fixed"
    return any(_feature_matches(label, member) for member in finding.members or [finding])


def _within(label, frames, slack=0):
    return (frames >= label.first - slack) & (frames <= label.last + slack)


def _same_place(label, finding):
    return label.box is None or finding.box is None or _padded(label.box).meets(finding.box)


def _padded(box):
    return Box(box.top - BOX_SLACK, box.bottom + BOX_SLACK, box.left - BOX_SLACK, box.right + BOX_SLACK)


def _cycle_matches(label, finding):
    """An event may be one turn of a cycle."""
    return label.manner in ("cycle", "event", "frames") and _within(label, finding.touched).any()


def _event_matches(label, finding):
    if finding.is_step:
        # A spell may be told as the breaks at its ends.
        in_time = label.first - label.slack <= finding.first <= label.last + max(label.slack, 1)
    else:
        in_time = _within(label, finding.faulty_frames).any()
    return in_time and _same_place(label, finding)


def _feature_matches(label, finding):
    stays = finding.kind == "fixed" or (finding.kind == "code" and not finding.faulty_frames.size)
    if not stays or finding.first > label.last or finding.last < label.first:
        return False
    if label.box is None or finding.cells is None:
        return _same_place(label, finding)

    rows, columns = (np.argwhere(finding.cells) + np.array([finding.box.top, finding.box.left])).T
    box = _padded(label.box)
    inside = (rows >= box.top) & (rows <= box.bottom) & (columns >= box.left) & (columns <= box.right)
    if not inside.any():
        return False
    extent = max(np.ptp(rows[inside]), np.ptp(columns[inside])) + 1
    return label.manner == "scatter" or extent >= MIN_EXTENT * max(label.box.shape)
