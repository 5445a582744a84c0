"""How far the content of each frame has moved beyond what the weather around that time does."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import SURE
from xsop.kernels.audit.motion import MOTION_PARTS, NEAR

REACH = 5  # edges on each side that show the weather's own motion
MIN_NEIGHBOURS = 4  # of them must be known
AGREEING = 0.75  # of them lie within the scatter; the others may be the way back, or chance
LEAST_SCATTER = 1 / 3  # cells, so that a shift of two scores SURE where nothing else moves
MIN_MATCH = 30  # percent; unrelated profiles reach less at their best lag
KEPT_MATCH = 0.7  # of the usual match: a shifted frame follows from the one before as well as any does
GOOD_MATCH = 50
LOST_MATCH = 0.6  # of the match, at the most, is left in place
ORDER_JUMP = 2.5


@dataclass(frozen=True, eq=False)
class Motion:
    """For each frame and axis: the ``excess`` over the usual motion in cells, and its ``scores``. 0 if unknown."""

    excess: np.ndarray
    scores: np.ndarray

    @classmethod
    def of(cls, record: Record, explained: np.ndarray, order_jumps: np.ndarray) -> "Motion":
        """Edges that are ``explained``, or that span a gap, do not count. ``order_jumps`` are scores of persistence."""
        lags, matches, in_place = (
            record["motion"][..., MOTION_PARTS.index(part)].astype(np.float32) for part in MOTION_PARTS
        )
        both_show = record.structured & np.roll(record.structured, 1)
        known = (both_show & ~explained & (record.time.stretch == 1))[:, None] & (matches >= MIN_MATCH)

        neighbours = _neighbours(np.where(known, lags, np.nan))
        counts = np.sum(~np.isnan(neighbours), axis=-1)
        usual = _quantile(neighbours, counts, 0.5)
        scatter = _quantile(np.abs(neighbours - usual[..., None]), counts, AGREEING)
        usual_match = _quantile(_neighbours(np.where(known, matches, np.nan)), counts, 0.5)

        # A lag also jumps when another shower, or the clutter, outweighs the rest for once. Then the cells keep their
        # order as often as before, and the match is a poor one.
        is_clear = (matches >= GOOD_MATCH) & (in_place < LOST_MATCH * matches)
        is_clear &= (usual_match >= GOOD_MATCH) & (order_jumps < -ORDER_JUMP / 3)[:, None]
        expected_jumps = np.sign(np.abs(usual) - np.abs(lags))  # a shift against the wind holds the cells in place
        is_moved = is_clear | (expected_jumps * order_jumps[:, None] > ORDER_JUMP)
        is_moved &= (matches >= GOOD_MATCH) | (np.abs(lags) <= NEAR)  # the best of all lags is high by chance
        counts_here = known & (counts >= MIN_NEIGHBOURS) & (matches >= KEPT_MATCH * usual_match) & is_moved
        excess = np.where(counts_here, lags - usual, 0)
        scores = np.where(counts_here, np.abs(excess) / np.maximum(scatter, LEAST_SCATTER), 0)
        # Unknown neighbours may have moved in any way.
        return cls(excess, np.minimum(scores, 2 * SURE) * counts / (2 * REACH))


def _neighbours(values: np.ndarray) -> np.ndarray:
    """For each frame and axis, the values of the frames on both sides."""
    padded = np.pad(values, ((REACH, REACH), (0, 0)), constant_values=np.nan)
    windows = sliding_window_view(padded, 2 * REACH + 1, axis=0)
    return np.delete(windows, REACH, axis=-1)


def _quantile(values: np.ndarray, counts: np.ndarray, quantile: float) -> np.ndarray:
    """Along the last axis, which has ``counts`` known values. NumPy's own takes a hundred times as long."""
    ranks = (quantile * counts).astype(int)
    return np.take_along_axis(np.sort(values, axis=-1), ranks[..., None], axis=-1)[..., 0]
