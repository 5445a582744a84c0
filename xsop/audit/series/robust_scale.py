"""Scaling a statistic by what the archive itself shows to be ordinary, so that it becomes a score.

A score of SURE is as rare as that many standard deviations would be if the statistic were normal, as far as the
archive's own tail tells. The tail is carried on along a straight line against normal quantiles.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

SURE = 6.0
UPPER_QUARTILE = 0.75
NORMAL_QUARTILE = 1.15  # the upper quartile of the size of a standard normal variable
NORMAL_MEDIAN = 0.6745  # and its median

UNKNOWN_SCALE = 4.0  # with no sample to learn from, only gross faults should score
FRAMES_PER_INDEPENDENT_VALUE = 3  # comparisons that overlap in more frames tell less than their number
SMALL_SAMPLE_MARGIN = 4  # a scale from n independent values is widened by this many n-ths

# Sizes far beyond the bulk are faults, and must not widen the scale. The bulk ends this many times the distance
# from the median to a quantile above it. The two rules agree for a normal tail, but a small sample has no 90% point.
LARGE_SAMPLE = 60
BULK_OF_LARGE_SAMPLE = (0.9, 7)
BULK_OF_SMALL_SAMPLE = (UPPER_QUARTILE, 14)

# The tail is read off as far out as a few values still lie, but between these shares from the top.
VALUES_IN_TAIL = 4
SMALLEST_TAIL = 0.025
LARGEST_TAIL = 0.15


def tail_scale(sizes: np.ndarray, usual: float = NORMAL_QUARTILE, reach: int = 1, faults: int = 1) -> float:
    """What to divide a series of sizes by; at least 1. NaN marks frames without one.

    ``usual`` is their upper quartile where all is well. One fault raises the sizes up to ``reach`` frames away.
    So many ``faults`` are set aside, so that they cannot hide themselves.
    """
    sample = sizes[np.isfinite(sizes) & ~near_the_greatest(sizes, reach, faults)]
    if sample.size < 2:
        return UNKNOWN_SCALE
    independent_values = sample.size / max(reach / FRAMES_PER_INDEPENDENT_VALUE, 1)
    margin = 1 + SMALL_SAMPLE_MARGIN / independent_values

    bulk = _bulk(sample)
    tail_share = max(SMALLEST_TAIL, VALUES_IN_TAIL / bulk.size)
    tail_share = min(tail_share, LARGEST_TAIL)
    median, quartile, tail = np.quantile(bulk, [0.5, UPPER_QUARTILE, 1 - tail_share])

    # Follow the line from the median through the tail, out to where a normal variable reaches SURE.
    normal_tail = -ndtri(tail_share / 2)
    slope = (tail - median) / (normal_tail - NORMAL_MEDIAN)
    limit = median + slope * (SURE - NORMAL_MEDIAN)
    scale = max(1, limit / SURE, quartile / usual)
    return float(scale * margin)


def near_the_greatest(sizes: np.ndarray, reach: int, count: int) -> np.ndarray:
    """Whether each place lies within ``reach`` of one of the ``count`` greatest sizes. Those that are NaN are none."""
    is_near = np.zeros(len(sizes), bool)
    for _ in range(count):
        candidates = np.flatnonzero(np.isfinite(sizes) & ~is_near)
        if candidates.size:
            greatest = candidates[np.argmax(sizes[candidates])]
            is_near[max(greatest - reach, 0) : greatest + reach + 1] = True
    return is_near


def _bulk(sample: np.ndarray) -> np.ndarray:
    """The sample without what lies far beyond most of it."""
    is_large = sample.size > LARGE_SAMPLE
    quantile, distances = BULK_OF_LARGE_SAMPLE if is_large else BULK_OF_SMALL_SAMPLE
    median, upper = np.quantile(sample, [0.5, quantile])
    end = median + distances * (upper - median)
    return sample[sample <= max(SURE, end)]


def running_median(values: np.ndarray, window: int) -> np.ndarray:
    """The median of the known values among the ``window`` around each."""
    windows = pd.Series(values).rolling(window, center=True, min_periods=1)
    return windows.median().to_numpy()


def running_spread(values: np.ndarray, window: int) -> np.ndarray:
    """The ``spread`` of the ``window`` values around each."""
    sizes = pd.Series(np.abs(values))
    windows = sizes.rolling(window, center=True, min_periods=1)
    return windows.quantile(UPPER_QUARTILE).to_numpy() / NORMAL_QUARTILE


def spread(values: np.ndarray) -> float:
    """A standard deviation about 0 that a few outliers do not move; NaN if no value is known."""
    known = values[np.isfinite(values)]
    if not known.size:
        return np.nan
    quartile = np.quantile(np.abs(known), UPPER_QUARTILE)
    return float(quartile) / NORMAL_QUARTILE
