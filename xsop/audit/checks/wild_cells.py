"""Cells that jump far above or below the rows around them, beside what any cell does in the other frames."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.series.robust_scale import SURE
from xsop.kernels.audit.spikes import SPIKE_PARTS
from xsop.results.audit import Box, Finding
from xsop.results.timeline import runs

JUMP, VALUE, SIZE = (SPIKE_PARTS.index(part) for part in ("jump", "value", "size"))
BOX = slice(SIZE + 1, None)

MIN_FRAMES = 5  # to show what the field's own spikes are
MAX_SHARE = 0.3  # of the frames; what more of them have counts as ordinary
GAP = 3  # times the next smaller jump, for the jumps above to score SURE. No storm outdoes all others so far.
GAP_OF_FEW_FRAMES = 8  # but in a short archive one may
MANY_FRAMES = 100
# Without such a gap, the limit is where a log-normal tail through the median and this quantile reaches SURE.
UPPER_QUANTILE = 0.75
UPPER_DEVIATIONS = 0.67
MIN_SHARE_OF_RANGE = 0.1  # of a frame's usual range; nobody would act on a smaller spike
MAX_CELLS = 64  # more make a line or a block, which other checks name
SAME_SPELL = 1


@dataclass(frozen=True)
class Wild:
    """About so many cells stand out, and the one with this value by ``jump``."""

    value: float
    jump: float
    cells: int


def find_wild_cells(context: Context) -> Iterator[Finding]:
    """A finding for each run of frames with such pits, and for each with such peaks."""
    for side, sign in enumerate((-1, 1)):
        spikes = context.record["spikes"][:, side].astype(float)
        if sign > 0 or not context.record.has_dry_cells:  # a dry cell amid rain is nothing odd
            yield from _wild(context, spikes, sign)


def _wild(context: Context, spikes: np.ndarray, sign: int) -> Iterator[Finding]:
    record = context.record
    jumps = spikes[:, JUMP]
    known = (jumps > 0) & np.isfinite(jumps) & ~context.ordinary.faulty
    if known.sum() < MIN_FRAMES:
        return
    # In units of each frame's own spread too, so that a frame in another unit has no wild cells.
    spreads = record.sample_value("q95") - record.sample_value("q05")
    usual_spread = np.nanmedian(spreads[known])
    inflation = np.nan_to_num(np.fmax(spreads / usual_spread, 1), nan=1, posinf=1)
    ratios = np.where(known, jumps / inflation, np.nan)
    ordinary, factor = _ordinary_limit(ratios[known])
    scores = SURE * np.log(ratios / ordinary) / np.log(factor)
    is_wild = (scores > context.threshold) & (jumps > MIN_SHARE_OF_RANGE * record.usual_range)
    is_wild &= spikes[:, SIZE] < MAX_CELLS

    for frames in runs(is_wild, within=SAME_SPELL):
        worst = int(frames[np.argmax(jumps[frames])])
        top, bottom, left, right = spikes[frames, BOX].T
        box = Box(int(top.min()), int(bottom.max()), int(left.min()), int(right.max()))
        value = float(spikes[worst, VALUE])
        yield Finding.of_frames(
            "cells",
            frames,
            score=float(scores[frames].max()),
            measure="peak" if sign > 0 else "pit",
            symptom=Wild(value, sign * float(jumps[worst]), int(spikes[frames, SIZE].max())),
            cause="impossible",
            confirmed=True,
            box=box,
            example=worst,
            value=value,
        )


def _ordinary_limit(jumps: np.ndarray) -> tuple[float, float]:
    """The greatest ordinary jump, and the factor beyond it that scores SURE."""
    factor = float(np.interp(np.log(len(jumps)), np.log([MIN_FRAMES, MANY_FRAMES]), [GAP_OF_FEW_FRAMES, GAP]))
    ranked = np.sort(jumps)[::-1]
    greatest = ranked[: int(MAX_SHARE * len(ranked)) + 2]
    gaps = np.flatnonzero(greatest[:-1] > factor * greatest[1:])
    below_gap = greatest[gaps[-1] + 1] if gaps.size else greatest[0]

    median, upper = np.quantile(jumps, [0.5, UPPER_QUANTILE])
    by_tail = median * (upper / median) ** (SURE / UPPER_DEVIATIONS)
    return float(min(below_gap, max(by_tail, upper))), factor


CHECK = Check("wild_cells", find_wild_cells, reach=SAME_SPELL)
