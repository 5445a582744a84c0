"""Frames whose content lies elsewhere on the grid than that of the frames before: flipped, mirrored or shifted."""

from collections.abc import Iterator

import numpy as np

from xsop.audit.causes.geometry import MIN_DROP, Fit, fit_between
from xsop.audit.causes.masks import BALANCE
from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.coverage import mask_of
from xsop.audit.checks.edges import Edge
from xsop.audit.series.likeness import Across, Likeness, likeness


def find_misplaced(context: Context) -> Iterator[Edge]:
    """By the mask, by the motion of the fine structure, and by the thumbnails."""
    yield from _moved_masks(context)
    yield from _shifts(context)
    yield from _turns_and_rolls(context)


def _moved_masks(context: Context) -> Iterator[Edge]:
    """About as many cells gained data as lost it."""
    record = context.record
    lost = record.patch_sizes("lost")
    gained = record.patch_sizes("gained")
    swapped = np.minimum(lost, gained)
    mask = mask_of(record)
    moved = (swapped >= mask.smallest_swap) & (swapped >= BALANCE * np.maximum(lost, gained))
    for frame in np.flatnonzero(moved & ~context.ordinary.explained[:-1]).tolist():
        # A fixed mask that moves is a fault in any case. Clouds and swaths may do it by themselves.
        score = np.inf if mask.is_fixed else context.threshold * swapped[frame] / mask.smallest_swap
        yield Edge(frame, float(score), "n_cells", needs_cause=not mask.is_fixed)


def _shifts(context: Context) -> Iterator[Edge]:
    scores = context.ordinary.motion.scores.max(axis=1)
    for frame in np.flatnonzero(scores > context.threshold).tolist():
        yield Edge(frame, float(scores[frame]), "persistence", sign=-1, needs_cause=True)


def _turns_and_rolls(context: Context) -> Iterator[Edge]:
    pictures = context.ordinary.likeness
    found: list[int] = []
    for reach in pictures.reaches:
        across = pictures.across(reach)
        drops = -across.plain.excess
        for comparison in np.argsort(-drops)[: np.sum(drops > MIN_DROP)].tolist():
            before = int(across.before[comparison])
            after = int(across.after[comparison])
            if any(before < position < after + reach for position in found):
                continue
            fit = fit_between(pictures, across, before, after)
            if fit and fit.score > context.threshold:
                found.append(after if reach == 1 else _dated(pictures, across, before, after, fit))
                frame = int(pictures.frames[found[-1]])
                known = None if reach == 1 else fit.diagnosis  # two frames may tell a shift more exactly
                yield Edge(frame, fit.score, "persistence", sign=-1, diagnosis=known, needs_cause=True)


def _dated(pictures: Likeness, across: Across, before: int, after: int, fit: Fit) -> int:
    """The position from which the pictures are more like the later mean than like the earlier."""
    stop = after + across.reach
    old = pictures.picture(before, across.reach)
    new = pictures.picture(after, across.reach)
    each = pictures.pictures(before, stop)
    gains = likeness(each, new) - likeness(each, old)
    return before + 1 + int(np.argmin(np.cumsum(gains)[:-1]))


CHECK = Check("misplaced", find_misplaced, reach=None)
