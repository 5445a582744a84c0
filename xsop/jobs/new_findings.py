"""Which findings of an audit are new since they were last reported to its user."""

import base64
import contextlib
import json
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from xsop.audit.identity import Footprint, Known, footprints
from xsop.cube.times import label_words
from xsop.io.output.atomic import replacing
from xsop.io.paths import inside
from xsop.jobs.file_cache import read_note
from xsop.results.audit import Box, Finding, Review


class ReportedFinding(NamedTuple):
    """A ``Footprint`` in a form that can be saved. Its times are keys, since a late frame moves the positions."""

    subject: str
    first: int
    last: int
    box: tuple[int, ...] | None
    cells: str = ""  # a bit for each cell of the box, as base64; version 0.2 did not save them


def reported(review: Review) -> list[ReportedFinding]:
    """The findings of a review in that form, with the members in place of a grouped row."""
    time_keys = label_words(review.times).tolist()
    return [
        ReportedFinding(
            subject=footprint.subject,
            first=time_keys[footprint.first],
            last=time_keys[footprint.last],
            box=footprint.box,
            cells=_as_text(footprint.cells),
        )
        for finding in review.findings
        for footprint in footprints(review, finding)
    ]


def new_findings(review: Review, earlier: Iterable[ReportedFinding]) -> list[Finding]:
    """Those that have the cause of no earlier one. A grouped row is not new if it has only gained members."""
    time_keys = label_words(review.times).tolist()
    positions = {key: position for position, key in enumerate(time_keys)}
    known = Known(_footprint(old, positions, review) for old in earlier)
    new = []
    for finding in review.findings:
        is_known = any(footprint in known for footprint in footprints(review, finding))
        if not is_known:
            new.append(finding)
    return new


def _footprint(old: ReportedFinding, positions: dict[int, int], review: Review) -> Footprint:
    """Where a reported finding lies now. If its first or last frame is gone, it reaches that end of the archive."""
    box = Box(*old.box) if old.box else Box.whole(review.shape)
    return Footprint(
        subject=old.subject,
        first=positions.get(old.first, 0),
        last=positions.get(old.last, len(review.time)),
        box=box,
        cells=_as_cells(old.cells, box),
    )


def _as_text(cells: np.ndarray | None) -> str:
    if cells is None:
        return ""
    return base64.b64encode(np.packbits(cells).tobytes()).decode("ascii")


def _as_cells(text: str, box: Box) -> np.ndarray | None:
    if not text:
        return None
    packed = np.frombuffer(base64.b64decode(text), np.uint8)
    bits = np.unpackbits(packed, count=box.size)
    return bits.reshape(box.shape).astype(bool)


class Memo:
    """The findings that were known when a run began. They stay noted until it has ended, in case it is killed."""

    def __init__(self, notes: str) -> None:
        self.place = inside(notes, "told.json")

    def begin(self, find: Callable[[], list[ReportedFinding]]) -> list[ReportedFinding]:
        """What a run that never ended has noted, or else what ``find`` gives."""
        with contextlib.suppress(ValueError, TypeError):
            rows = json.loads(read_note(self.place))
            return [ReportedFinding(*row) for row in rows]
        known = find()
        self._write(known)
        return known

    def end(self) -> None:
        """Everything has been reported."""
        self._write(None)

    def _write(self, known: list[ReportedFinding] | None) -> None:
        with contextlib.suppress(OSError), replacing(self.place) as draft:
            draft.write_text(json.dumps(known, default=int))
