"""Frames without any data."""

from collections.abc import Iterator
from dataclasses import dataclass

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.outside_range import OutsideRange
from xsop.results.audit import Finding
from xsop.results.timeline import runs


@dataclass(frozen=True)
class Empty:
    """No cell of the frames has a value."""


def find_empty_frames(context: Context) -> Iterator[Finding]:
    """A finding for each run of them."""
    is_empty = context.record["n_cells"] == 0
    is_empty &= ~context.frames_of(OutsideRange)
    for frames in runs(is_empty):
        yield Finding.of_frames("empty", frames, measure="n_cells", symptom=Empty(), cause="missing", confirmed=True)


CHECK = Check("empty_frames", find_empty_frames, reach=0)
