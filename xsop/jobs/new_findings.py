"""Which findings of an audit are new since its user last heard of them."""

import contextlib
import json
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from xsop.cube.times import label_words
from xsop.io.output.atomic import replacing
from xsop.io.paths import inside
from xsop.jobs.file_cache import read_note
from xsop.results.audit import Box, Finding, Review


class Told(NamedTuple):
    """A finding in terms that outlast a change of the frames' positions: its times are words."""

    what: str
    first: int
    last: int
    box: tuple[int, ...] | None


def told(review: Review) -> list[Told]:
    """The findings of a review in that form."""
    words = label_words(review.times).tolist()
    return [Told(_what(found), words[found.first], words[found.last], found.box) for found in review.findings]


def new_findings(review: Review, earlier: Iterable[Told]) -> list[Finding]:
    """Those that meet no earlier one of their kind in time and place. One that has only grown or shrunk is not new."""
    places = {word: k for k, word in enumerate(label_words(review.times).tolist())}
    known: dict[str, list[tuple[int, ...]]] = {}
    for old in earlier:
        first, last = places.get(old.first, 0), places.get(old.last, review.times.size)
        known.setdefault(old.what, []).append((first, last, *(old.box or Box.whole(review.shape))))
    bounds = {what: np.array(rows).T for what, rows in known.items()}

    def is_known(found: Finding) -> bool:
        if (what := _what(found)) not in bounds or found.kind == "file":
            return what in bounds
        first, last, top, bottom, left, right = bounds[what]
        # Two gaps may share the frame between them, and the date of a break moves as frames are added.
        slack = -1 if found.kind == "gap" else found.reach if found.kind == "break" else 0
        box = found.box or Box.whole(review.shape)
        in_time = (first <= found.last + slack) & (found.first - slack <= last)
        in_place = (top <= box.bottom) & (box.top <= bottom) & (left <= box.right) & (box.left <= right)
        return bool((in_time & in_place).any())

    return [found for found in review.findings if not is_known(found)]


class Memo:
    """The findings that were known when a run began. They stay noted until it has ended, in case it is killed."""

    def __init__(self, notes: str) -> None:
        self.place = inside(notes, "told.json")

    def begin(self, find: Callable[[], list[Told]]) -> list[Told]:
        """What a run that never ended has noted, or else what ``find`` gives."""
        with contextlib.suppress(ValueError, TypeError):
            return [Told(*row) for row in json.loads(read_note(self.place))]
        self._write(known := find())
        return known

    def end(self) -> None:
        """The user has heard of everything."""
        self._write(None)

    def _write(self, known: list[Told] | None) -> None:
        with contextlib.suppress(OSError), replacing(self.place) as draft:
            draft.write_text(json.dumps(known, default=int))


def _what(found: Finding) -> str:
    return f"{found.kind} {sorted(map(str, found.at.items()))} {found.message if found.kind == 'file' else ''}"
