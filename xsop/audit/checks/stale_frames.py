"""Frames that equal the one before, as when a feed freezes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.running_totals import RunningTotals
from xsop.results.audit import Finding
from xsop.results.timeline import runs

# What happens in so many spells, and in this share of the frames, belongs to the product.
HABIT_SPELLS = 10
HABIT_SHARE = 0.2


@dataclass(frozen=True)
class Stale:
    """Each of the frames equals the one before it."""


def find_stale_frames(context: Context) -> Iterator[Finding]:
    """A finding for each run of them, or one for all if the product repeats its frames by habit."""
    record = context.record
    has_new_time = context.time.steps != 0  # a repeated time has its own finding
    spells = runs(record.stale & has_new_time & ~context.frames_of(RunningTotals))
    if is_habit(len(spells), record.stale, record.structured):
        spells = [np.flatnonzero(record.stale)]
    for frames in spells:
        yield Finding.of_frames(
            "repeat", frames, measure="persistence", symptom=Stale(), cause="stale", confirmed=True, frames=frames
        )


def is_habit(spell_count: int, repeats: np.ndarray, judged: np.ndarray) -> bool:
    """Whether so many of the ``judged`` frames repeat, and so often, that it must be by design."""
    return spell_count >= HABIT_SPELLS and repeats.sum() > HABIT_SHARE * judged.sum()


CHECK = Check("stale_frames", find_stale_frames, reach=1)
