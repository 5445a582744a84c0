"""Breaks that show only between long stretches of frames: weak ones, and those that fall in a dry spell or a gap."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.measure.measures import HISTORY, NAMES
from xsop.audit.series.robust_scale import running_median, spread, tail_scale
from xsop.audit.series.shares import Shares
from xsop.audit.series.steps import Split, sharp_splits
from xsop.results.audit import Finding

# The frames are taken in blocks of 2, then of 4, and so on.
SMALLEST_BLOCK = 2
SIDE = 12  # blocks on each side of a break
MIN_BLOCKS = 8 * SIDE  # in the archive, so that most of it shows what is ordinary
MIN_FRAMES = SMALLEST_BLOCK * MIN_BLOCKS
MIN_SPREAD = 1e-3  # in log-odds, so that a share that never varies gives no infinite score
MAX_PICTURE_REACH = 48  # frames on each side


@dataclass(frozen=True)
class SlowBreak:
    """The measure rose (``sign`` 1) or fell (-1), at some time after the frame ``last_before``."""

    sign: int
    last_before: int


class Candidate(NamedTuple):
    """A step in the shares of one measure."""

    measure: str
    shares: Shares
    split: Split


def find_slow_breaks(context: Context) -> Iterator[Finding]:
    """Steps in the shares that are far greater than those between other stretches of the same length."""
    candidates = []
    for measure in NAMES:
        if measure == "rise":  # it tells of changes from frame to frame, and has no level
            continue
        shares = context.ordinary.shares(measure)
        for split in _splits(shares.values, context.threshold):
            candidates.append(Candidate(measure, shares, split))
    return new_breaks(context, candidates)


def _splits(values: np.ndarray, threshold: float) -> Iterator[Split]:
    block = SMALLEST_BLOCK
    while len(values) >= MIN_BLOCKS * block:
        count = len(values) // block
        blocks = values[: count * block].reshape(count, block)
        medians = np.median(blocks, axis=1)
        # Level k is the median of the SIDE blocks from block k on.
        levels = running_median(medians, SIDE)[SIDE // 2 : count - SIDE // 2 + 1]
        sizes = levels[SIDE:] - levels[:-SIDE]
        scores = np.abs(sizes) / max(spread(sizes), MIN_SPREAD)
        scores /= tail_scale(scores, reach=SIDE)
        yield from sharp_splits(values, sizes, scores, threshold, block=block, side=SIDE)
        block *= 2


def new_breaks(context: Context, candidates: Iterable[Candidate]) -> Iterator[Finding]:
    """A finding for each candidate, the strongest first, unless a known break lies in the frames that it compares."""
    breaks = context.breaks
    for measure, shares, split in sorted(candidates, key=lambda candidate: -candidate.split.score):
        judged = shares.frames[split.judged]
        if any(judged[0] <= frame <= judged[-1] for frame in breaks):
            continue
        frame = int(shares.frames[split.position])
        breaks.append(frame)
        last_before = int(shares.frames[split.position - 1])
        yield Finding(
            kind="break",
            first=frame,
            last=frame,
            score=split.score,
            measure=measure,
            symptom=SlowBreak(int(np.sign(split.size)), last_before),
            reach=min(len(judged) // 2, MAX_PICTURE_REACH),
        )


def why_not(context: Context) -> str | None:
    """Of a very short archive, the check of jumps has already said that only gross faults can show."""
    record = context.record
    if len(record) > HISTORY and record.structured.sum() < MIN_FRAMES:
        return f"Weak or slow breaks were not looked for: that needs {MIN_FRAMES} frames with structure."
    return None


CHECK = Check("slow_breaks", find_slow_breaks, reach=None, why_not=why_not)
