"""Runs of a chart with a known limit over simulated frames."""

import numpy as np

from xsop.kernels.compile import jit
from xsop.kernels.smoothing import measure


@jit
def advance(
    parts: np.ndarray,
    lam: float,
    form: int,
    limits: tuple[float, float],
    horizon: int,
    levels: np.ndarray,
    ages: np.ndarray,
    alarmed: np.ndarray,
    run: int,
) -> int:
    """Feed ``parts`` (frames, part) to one run after another, from number ``run`` on. Returns the next to feed.

    Each run has its smoothed ``levels`` and its age in frames, and ends at an alarm or at the age ``horizon``.
    As in ``kernels.smoothing.smooth``, a frame of NaN leaves the levels as they are, and never alarms.
    """
    for frame in range(parts.shape[0]):
        ages[run] += 1
        if not np.isnan(parts[frame, 0]):
            for k in range(parts.shape[1]):
                levels[run, k] = lam * parts[frame, k] + (1 - lam) * levels[run, k]
            statistic = measure(levels[run], form)
            alarmed[run] = statistic < limits[0] or statistic > limits[1]
        if alarmed[run] or ages[run] == horizon:
            run += 1
            if run == ages.size:
                break
    return run
