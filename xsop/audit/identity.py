"""Whether two findings have the same cause, as when an archive is judged again after it has grown.

Grouped rows are never compared as a whole. Their members are, so that a row of scattered clutter does not stand for
everything that happens between its spots.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xsop.audit.maps.features import CLAIM
from xsop.audit.maps.shapes import grown
from xsop.results.audit import Box, Finding, Review

# A feature is an earlier one if this share of its cells lies on it. A spoke that crosses a spot has far less.
SHARED_CELLS = 0.5


class Footprint(NamedTuple):
    """What, when and where one finding or member is."""

    subject: str  # its kind and slice, and for a file its whole sentence; only equal subjects are compared
    first: int
    last: int
    box: Box
    cells: np.ndarray | None = None  # within the box
    slack: int = 0  # frames by which its date may have moved
    anytime: bool = False  # its subject alone says which it is


def footprints(review: Review, finding: Finding) -> list[Footprint]:
    """One for each member of a grouped row, or else the finding's own."""
    is_file = finding.kind == "file"
    slice_names = sorted(map(str, finding.at.items()))
    subject = f"{finding.kind} {slice_names} {review.messages[finding] if is_file else ''}"
    return [
        Footprint(
            subject,
            member.first,
            member.last,
            box=member.box or Box.whole(review.shape),
            cells=member.cells,
            slack=_slack(member),
            anytime=is_file,
        )
        for member in finding.members or [finding]
    ]


def _slack(finding: Finding) -> int:
    if finding.kind == "gap":
        return -1  # two gaps may share the frame between them
    if finding.kind == "break":
        return finding.reach  # its date moves as frames are added
    return 0


def same_cause(new: Footprint, earlier: Footprint) -> bool:
    """Whether they meet in time and place. A fault that has only shrunk, or grown a little, or gone on, is the same."""
    if new.subject != earlier.subject:
        return False
    if not _meets_in_time(new, earlier.first, earlier.last):
        return False
    if new.cells is None or earlier.cells is None:
        return new.box.meets(earlier.box)
    return _share_on(new, earlier) >= SHARED_CELLS


def _meets_in_time(new: Footprint, first: int | np.ndarray, last: int | np.ndarray) -> np.ndarray:
    starts_in_time = np.less_equal(first, new.last + new.slack)
    ends_in_time = np.greater_equal(last, new.first - new.slack)
    return (starts_in_time & ends_in_time) | new.anytime


def _share_on(one: Footprint, other: Footprint) -> float:
    """The share of the cells of ``one`` that lie on those of ``other``, or close beside them."""
    assert one.cells is not None and other.cells is not None
    near_other = grown(np.pad(other.cells, CLAIM), CLAIM)
    offset = np.array([one.box.top - other.box.top, one.box.left - other.box.left]) + CLAIM
    points = offset + np.argwhere(one.cells)
    inside = ((points >= 0) & (points < near_other.shape)).all(axis=1)
    rows, columns = points[inside].T
    return near_other[rows, columns].sum() / len(points)


class Known:
    """Earlier footprints, kept so that those near in time are quick to find among many thousands."""

    def __init__(self, earlier: Iterable[Footprint]) -> None:
        self.by_subject: defaultdict[str, list[Footprint]] = defaultdict(list)
        for footprint in earlier:
            self.by_subject[footprint.subject].append(footprint)
        self.times = {
            subject: np.array([(footprint.first, footprint.last) for footprint in alike]).T
            for subject, alike in self.by_subject.items()
        }

    def __contains__(self, new: Footprint) -> bool:
        if new.subject not in self.times:
            return False
        alike = self.by_subject[new.subject]
        nearby = np.flatnonzero(_meets_in_time(new, *self.times[new.subject]))
        return any(same_cause(new, alike[position]) for position in nearby)
