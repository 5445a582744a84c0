"""Runs of a chart over simulated frames, kept as the times of their records.

A run alarms at its first record above the limit, so one pass gives the run length for every limit.
"""

import numpy as np

from xsop.kernels.compile import jit
from xsop.kernels.smoothing import FORMS, measure

# How the smoothed parts become the charted number.
SCORES = ("both", "upper", "lower", "squares", "entropy", "extropy")
BOTH, UPPER, LOWER, SQUARES, ENTROPY, EXTROPY = range(6)
_ENTROPY_FORM = FORMS.index("entropy")  # extropy follows it in both lists


@jit
def follow_runs(
    values: np.ndarray,
    lam: float,
    score: int,
    span: tuple[float, float],
    horizon: int,
    level: np.ndarray,
    run: np.ndarray,
    out: np.ndarray,
) -> int:
    """Chart ``values`` (frames, parts), starting afresh above ``span`` or after ``horizon`` frames.

    ``level`` and ``run`` (runs left, frames, time of the last record, its value) carry over between calls. Each
    row written to ``out`` says: for limits from this value up, the total of the run lengths, that of their
    squares, and the number of alarms change by this much. Returns the number of rows, at most 2 per frame.
    """
    floor, top = span
    left, t, last, best = run[0], run[1], run[2], run[3]
    keep, parts, rows, single = 1 - lam, values.shape[1], 0, level[0]
    for frame in range(values.shape[0]):
        t += 1
        if score < SQUARES:
            single = keep * single + lam * values[frame, 0]
            value = abs(single) if score == BOTH else single if score == UPPER else -single
        else:
            value = 0.0
            for k in range(parts):
                level[k] = keep * level[k] + lam * values[frame, k]
                value += level[k] * level[k]
            if score > SQUARES:  # twice the squares bound both divergences, which saves most logarithms
                value = measure(level, score - ENTROPY + _ENTROPY_FORM) if 2 * value > best else 0.0
        if value > best:
            out[rows, 0], out[rows, 1], out[rows, 2], out[rows, 3] = best, t - last, t * t - last * last, last == 0
            rows, last, best = rows + 1, t, value
        if best > top or t >= horizon:
            out[rows, 0], out[rows, 1], out[rows, 2], out[rows, 3] = best, t - last, t * t - last * last, -min(last, 1)
            rows, left, t, last, best, single = rows + 1, left - 1, 0.0, 0.0, floor, 0.0
            level.fill(0)
            if left == 0:
                break
    if score < SQUARES:
        level[0] = single
    run[0], run[1], run[2], run[3] = left, t, last, best
    return rows
