"""Frames of which a part equals the frame before, as when one radar of a composite freezes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.stale_frames import is_habit
from xsop.audit.series.record import Record
from xsop.results.audit import Finding
from xsop.results.timeline import runs

MIN_PAIRS = 150  # of unequal neighbours in the tiles that did not change; a few cells of clutter have fewer
# A part may be static by design. Its size is a low quantile over the frames, and a stale part must clearly exceed it.
STATIC_QUANTILE = 0.25
STATIC_MARGIN = 1.5
SAME_SPELL = 2  # frames apart, since a part that comes at half the pace is stale in every second frame


@dataclass(frozen=True)
class StalePart:
    """In each of the frames, tiles with structure equal those of the frame before."""


def find_stale_parts(context: Context) -> Iterator[Finding]:
    """A finding for each spell of such frames."""
    record = context.record
    frozen_pairs = record.patch_sizes("frozen")
    for frames in runs(_has_stale_part(record), within=SAME_SPELL):
        yield Finding.of_frames(
            "repeat",
            frames,
            measure="persistence",
            symptom=StalePart(),
            cause="stale",
            frames=frames,
            box=record.patch_box("frozen", frames),
            example=int(frames[np.argmax(frozen_pairs[frames])]),
        )


def _judged(record: Record) -> np.ndarray:
    has_enough_pairs = record.cases("persistence") >= MIN_PAIRS
    return has_enough_pairs & ~record.stale


def _has_stale_part(record: Record) -> np.ndarray:
    judged = _judged(record)
    if not judged.any():
        return judged
    frozen_pairs = record.patch_sizes("frozen")
    static_pairs = np.quantile(frozen_pairs[judged], STATIC_QUANTILE, method="lower")
    return judged & (frozen_pairs >= MIN_PAIRS + STATIC_MARGIN * static_pairs)


def why_not(context: Context) -> str | None:
    """Some products renew only a part of each frame."""
    has_stale_part = _has_stale_part(context.record)
    spells = runs(has_stale_part, within=SAME_SPELL)
    if is_habit(len(spells), has_stale_part, _judged(context.record)):
        return "Stale parts of frames are not listed: in this product, parts often stay as they are."
    return None


CHECK = Check("stale_parts", find_stale_parts, reach=SAME_SPELL, why_not=why_not)
