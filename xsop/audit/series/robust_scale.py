"""Scores: statistics scaled by what the archive itself shows to be ordinary.

A score of SURE is as rare as that many standard deviations would be if the statistic were normal, as far as the
archive's own tail tells. The tail is carried on along a straight line against normal quantiles.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

SURE = 6.0
NORMAL = 1.15  # the 75% point of the size of a normal variable
_MIDDLE = 0.6745  # and its median


def tail_scale(sizes: np.ndarray, usual: float = NORMAL, reach: int = 1) -> float:
    """What to divide a series of sizes by; at least 1. NaN marks frames without one.

    ``usual`` is their 75% point where all is well. One fault raises the sizes up to ``reach`` frames away, and must
    not hide itself: the greatest size is left out with its neighbours, and so are those far beyond the bulk.
    """
    known = np.isfinite(sizes)
    if known.any():
        top = int(np.nanargmax(sizes))
        known[max(top - reach, 0) : top + reach + 1] = False
    sample = sizes[known]
    count = sample.size / max(reach / 3, 1)  # overlapping comparisons tell less than their number
    if sample.size < 2:
        return 4.0
    low, middle, high = np.quantile(sample, [0.5, 0.75, 0.9])
    sample = sample[sample <= max(SURE, low + (7 * (high - low) if sample.size > 60 else 14 * (middle - low)))]
    rare = min(max(0.025, 4 / sample.size), 0.15)
    low, middle, high = np.quantile(sample, [0.5, 0.75, 1 - rare])
    limit = low + (high - low) * (SURE - _MIDDLE) / (-ndtri(rare / 2) - _MIDDLE)
    return float(max(1, limit / SURE, middle / usual) * (1 + 4 / count))


def running(values: np.ndarray, window: int, quantile: float = 0.5) -> np.ndarray:
    """A quantile of the known values among the ``window`` around each."""
    rolling = pd.Series(values).rolling(window, center=True, min_periods=1)
    return (rolling.median() if quantile == 0.5 else rolling.quantile(quantile)).to_numpy()


def spread(values: np.ndarray) -> float:
    """A standard deviation about 0 that a few outliers do not move; NaN if no value is known."""
    known = np.abs(values[np.isfinite(values)])
    return float(np.quantile(known, 0.75)) / NORMAL if known.size else np.nan
