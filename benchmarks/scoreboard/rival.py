"""The rival: the standard normal homogeneity test (Alexandersson, 1986) on the area's mean.

It splits a series where the means of the two parts differ most, and then each part again.
"""

import numpy as np
import pandas as pd

CRITICAL = 10.2  # at 5% for 300 independent values (Khaliq and Ouarda, 2007)
MAX_DEPTH = 3  # splits within splits, which is enough for a spell among other breaks
MIN_VALUES = 8


def snht(values):
    """The position of the likeliest break, and the statistic there."""
    if len(values) < MIN_VALUES or not values.std() > 0:
        return 0, 0.0
    sums = np.cumsum((values - values.mean()) / values.std())[:-1]
    counts = np.arange(1, len(values))
    statistics = sums**2 / counts + sums**2 / counts[::-1]
    return int(np.argmax(statistics)) + 1, float(statistics.max())


def _splits(values, depth):
    position, statistic = snht(values)
    if not depth or statistic <= CRITICAL:
        return []
    later = [position + split for split in _splits(values[position:], depth - 1)]
    return [*_splits(values[:position], depth - 1), position, *later]


def breaks(audit):
    """The frames at which it finds a break. Monthly means lose their seasons first, as is usual."""
    means = audit["mean"].to_series()
    if (means.index[1] - means.index[0]) > pd.Timedelta(days=27):
        means -= means.groupby(means.index.month).transform("median")
    frames = np.flatnonzero(np.isfinite(means))
    return frames[_splits(means.to_numpy()[frames], MAX_DEPTH)]
