"""Sums over the pairs of a series at each lag, in a form that joins from one stretch of time to the next.

A summary is a row of numbers for each series: the number of valid values, their mean, their sum of squares
about it, the sum of the moving ranges, and then four runs with one number per lag: the sums of squared
differences, the numbers of complete pairs, the first valid values, and the last ones backwards.
"""

import numpy as np

from xsop.kernels.compile import jit

SCALARS = 4


@jit(fastmath={"reassoc"})
def summarize(series: np.ndarray, lags: int, skip: int) -> np.ndarray:
    """The summary of each row, with NaN for gaps. The first ``skip`` values only serve as the start of pairs."""
    steps = series.shape[1]
    summaries = np.zeros((len(series), SCALARS + 4 * lags))
    values, present, kept = np.empty(steps), np.empty(steps), np.empty(steps)
    for p in range(len(series)):
        row, summary = series[p], summaries[p]
        n = 0
        for t in range(steps):
            present[t] = row[t] == row[t]
            values[t] = row[t] if row[t] == row[t] else 0.0
        for t in range(skip, steps):
            kept[n] = values[t]
            n += int(present[t])
        if n == 0:
            continue
        summary[0] = n
        summary[1] = kept[0] + _sum_about(kept[:n], kept[0], 1) / n  # exact for a constant series
        summary[2] = _sum_about(kept[:n], summary[1], 2)
        for k in range(min(lags, steps - 1)):
            start = max(skip, k + 1)
            later, earlier = slice(start, steps), slice(start - k - 1, steps - k - 1)
            squares, ranges, pairs = _pair_sums(values[later], values[earlier], present[later], present[earlier])
            summary[SCALARS + k], summary[SCALARS + lags + k] = squares, pairs
            if k == 0:
                summary[3] = ranges
        for k in range(min(lags, n)):
            summary[SCALARS + 2 * lags + k], summary[SCALARS + 3 * lags + k] = kept[k], kept[n - 1 - k]
    return summaries


@jit(fastmath={"reassoc"})
def _sum_about(values: np.ndarray, center: float, power: int) -> float:
    total = 0.0
    for t in range(values.size):
        total += _difference(values[t], center) ** 2 if power == 2 else _difference(values[t], center)
    return total


@jit(fastmath={"reassoc"})
def _pair_sums(a: np.ndarray, b: np.ndarray, has_a: np.ndarray, has_b: np.ndarray) -> tuple[float, float, float]:
    squares = ranges = pairs = 0.0
    for t in range(a.size):
        both = has_a[t] * has_b[t]
        step = _difference(a[t], b[t]) * both
        squares += step * step
        ranges += abs(step)
        pairs += both
    return squares, ranges, pairs


@jit(fastmath=False)
def _difference(a: float, b: float) -> float:
    """Compiled apart, so that the sums above may be reordered but this may not."""
    return a - b


@jit
def join(summaries: np.ndarray) -> np.ndarray:
    """One summary per series from those of successive stretches, with the shape (stretches, series, numbers)."""
    lags = (summaries.shape[2] - SCALARS) // 4
    first, last = SCALARS + 2 * lags, SCALARS + 3 * lags
    joined = summaries[0].copy()
    for stretch in range(1, len(summaries)):
        for p in range(len(joined)):
            old, new = joined[p], summaries[stretch, p]
            n, m = int(old[0]), int(new[0])
            if m == 0:
                continue
            shift = new[1] - old[1]  # Chan, Golub and LeVeque (1979)
            old[0] = n + m
            old[1] += shift * (m / (n + m))
            old[2] += new[2] + shift**2 * n * m / (n + m)
            for k in range(3, first):
                old[k] += new[k]
            for k in range(n, lags):
                old[first + k] = new[first + k - n]
            for k in range(lags - 1, -1, -1):
                old[last + k] = new[last + k] if k < m else old[last + k - m]
    return joined
