"""Jumps of the mean. Ranks hardly see the level of fields that change much between frames."""

from collections.abc import Iterator

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import Edge
from xsop.audit.checks.jumps import faint_return
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import running_median, running_spread, spread, tail_scale
from xsop.audit.series.scores import Scores

TREND_FRAMES = 9  # a growing storm raises the mean in several frames in a row
REACH = 12  # frames on each side that show how much the mean jumps in this weather

# The mean has a long tail, so a jump scores at most this many times as much as the share of rising cells does.
# A jump beyond GROSS_SCORE may score more, in proportion.
AGREEMENT = 3
GROSS_SCORE = 50


def find_mean_jumps(context: Context) -> Iterator[Edge]:
    """An edge for each jump with which most cells agree."""
    scores = context.ordinary.scores
    jumps = _as_far_as_cells_agree(_mean_jumps(context.record), scores)
    is_new = ~context.ordinary.explained[:-1]
    for frame in np.flatnonzero(is_new & (np.abs(jumps) > context.threshold)).tolist():
        sign = int(np.sign(jumps[frame]))
        yield Edge(
            frame,
            score=abs(float(jumps[frame])),
            measure="mean",
            sign=sign,
            faint_return=faint_return(scores, jumps, "mean", frame, sign),
        )


def _mean_jumps(record: Record) -> np.ndarray:
    """A signed score for the jump into each frame."""
    level = record["mean"]
    if record.floor is not None:  # rain changes by factors
        with np.errstate(all="ignore"):
            level = np.log(level - record.floor)
    level = np.where(record.structured & np.isfinite(level), level, np.nan)
    with np.errstate(over="ignore"):
        jumps = np.diff(level, prepend=np.nan)
    jumps[record.time.stretch != 1] = np.nan
    jumps = record.without_season(jumps)
    jumps -= running_median(jumps, TREND_FRAMES)

    scale = np.maximum(running_spread(jumps, 2 * REACH + 1), spread(jumps))
    scores = np.divide(jumps, scale, out=np.full(len(jumps), np.nan), where=scale > 0)
    return scores / (tail_scale(np.abs(scores)) * record.caution)


def _as_far_as_cells_agree(jumps: np.ndarray, scores: Scores) -> np.ndarray:
    signs = np.sign(jumps)
    sizes = np.abs(jumps)
    by_scope = np.nan_to_num(signs * scores.jumps("rise"))
    agreement = np.maximum(by_scope.max(axis=0), 0)
    allowed = AGREEMENT * agreement * np.maximum(1, sizes / GROSS_SCORE)
    return signs * np.minimum(sizes, allowed)


CHECK = Check("mean_jumps", find_mean_jumps, reach=REACH)
