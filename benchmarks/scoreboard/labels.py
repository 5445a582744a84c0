"""What is known about a case, and whether a finding is about the same thing.

A match asks for the same time and place, and for the same manner: an event, a cycle, or something that stays. Its
cause and its size are marked apart.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from xsop.results.audit import Box

BOX_SLACK = 4  # cells; the boxes of labels are rough
SPELL_OVERLAP = 0.75  # of the frames that are either wrong or flagged must be both
SIZE_TOLERANCE = 0.2
MIN_EXTENT = 0.25  # of a labelled shape's length, so that a spot within a blocked sector does not pass for the sector

Manner = Literal[
    "event",  # a break, or a spell of frames
    "break",  # a lasting change, or an end of a long spell
    "frames",  # wrong frames, which must be flagged
    "spell",  # wrong frames, of which most must be flagged, and not many more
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
    causes: tuple[str, ...] = ()  # those that are right; any is, if the label gives none
    magnitude: float | None = None  # the factor, the offset or the shift along x


def explaining(labels, finding):
    """The labels that a row is about. A break is about only one: the nearest, and of those the one with a place."""
    matched = [label for label in labels if _matches(label, finding)]
    if finding.is_step and matched:
        return [
            min(matched, key=lambda label: (abs(label.first - finding.first), bool(label.box) != bool(finding.box)))
        ]
    return matched


def has_cause(label, finding):
    """Whether a row that is about a label names its cause."""
    return not label.causes or finding.cause in label.causes


def has_size(label, finding):
    """Whether such a row also gives its size, within a fifth."""
    size = finding.shift[1] if finding.cause == "shifted" else finding.magnitude
    allowed = max(SIZE_TOLERANCE * abs(label.magnitude), finding.cause == "shifted")
    return bool(abs(size - label.magnitude) <= allowed)


def _matches(label, finding):
    """Of a grouped row, one member is enough."""
    if label.kind:
        return finding.kind == label.kind and _within(label, np.arange(finding.first, finding.last + 1)).any()
    if finding.kind == "cycle":
        return _cycle_matches(label, finding)
    if label.manner == "break":
        ends = [finding.first, finding.last + 1] if finding.kind == "spell" else [finding.first] * finding.is_step
        return _within(label, np.array(ends), label.slack).any() and _same_place(label, finding)
    if label.manner == "spell":
        shared = _within(label, finding.faulty_frames).sum()
        return shared >= SPELL_OVERLAP * (label.last - label.first + 1 + len(finding.faulty_frames) - shared)
    if label.manner == "frames" and finding.kind == "spell" and label.first == label.last:
        return False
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
    if finding.kind == "cells":  # what comes and goes in one place
        return label.manner == "shape" and label.box is not None and _same_place(label, finding)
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
