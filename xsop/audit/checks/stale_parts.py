"""Frames of which a part equals the frame before, as when one radar of a composite freezes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.running_totals import RunningTotals
from xsop.audit.checks.stale_frames import is_habit
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import running_median, running_spread, spread, tail_scale
from xsop.results.audit import Finding
from xsop.results.timeline import runs

MIN_PAIRS = 150  # of unequal neighbours in the tiles that did not change; a few cells of clutter have fewer
# A part may be static by design. Its size is a low quantile over the frames, and a stale part must clearly exceed it.
STATIC_QUANTILE = 0.25
STATIC_MARGIN = 1.5
NEARBY_FRAMES = 9  # which show how many pairs stay in this weather
MORE_KEPT = 3  # times as many; weather that slows down does so over several frames
MIN_KEPT_SHARE = 0.05  # of the pairs
SAME_SPELL = 2  # frames apart, since a part that comes at half the pace is stale in every second frame


@dataclass(frozen=True)
class StalePart:
    """In each of the frames, tiles with structure equal those of the frame before."""


def find_stale_parts(context: Context) -> Iterator[Finding]:
    """A finding for each spell of such frames."""
    record = context.record
    frozen_pairs = record.patch_sizes("frozen")
    scores = np.where(_has_stale_part(record), np.inf, _kept_scores(record))
    scores[context.frames_of(RunningTotals)] = 0
    for frames in runs(scores > context.threshold, within=SAME_SPELL):
        yield Finding.of_frames(
            "repeat",
            frames,
            score=float(scores[frames].max()),
            measure="persistence",
            symptom=StalePart(),
            cause="stale",
            confirmed=True,
            frames=frames,
            box=record.patch_box("frozen", frames),
            example=int(frames[np.argmax(frozen_pairs[frames])]),
        )


def _kept_scores(record: Record) -> np.ndarray:
    """A stale part that fills no tile still has far more pairs of cells that stay than the frames around it."""
    pairs = record.cases("persistence") / 2  # along one axis
    known = (pairs >= MIN_PAIRS) & ~record.stale & record.portrayed & (record.time.stretch == 1)
    kept = record["n_kept"]
    usual = running_median(np.where(known, kept / np.maximum(pairs, 1), np.nan), NEARBY_FRAMES) * pairs
    # The root makes the noise of a count about the same at any size.
    excess = np.where(known, np.sqrt(kept) - np.sqrt(usual), np.nan)
    scores = excess / np.maximum(np.maximum(running_spread(excess, 4 * NEARBY_FRAMES), spread(excess)), 1 / 2)
    scores /= tail_scale(np.abs(scores))
    return np.where(known & (kept > MORE_KEPT * usual) & (kept > MIN_KEPT_SHARE * pairs), scores, 0)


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
    has_stale_part = _has_stale_part(context.record) & ~context.frames_of(RunningTotals)
    spells = runs(has_stale_part, within=SAME_SPELL)
    if is_habit(len(spells), has_stale_part, _judged(context.record)):
        return "Stale parts of frames are not listed: in this product, parts often stay as they are."
    return None


CHECK = Check("stale_parts", find_stale_parts, reach=NEARBY_FRAMES, why_not=why_not, subject="stale parts")
