"""The tests of spatial independence, on rows (frame or zone, delay, field) of a table of counts.

Each returns the statistic, its score and the p-value. Sources: Weiß and Kim (2024, 2025).
"""

import itertools

import numpy as np

from xsop.inference.outcome import LEAST_WINDOWS, normal_pvalue
from xsop.kernels.patterns import theory
from xsop.kernels.patterns.statistics import Divergence, Measure
from xsop.kernels.quadratic import tail

JOINT = {name: Divergence(name, f"joint chi-square of the {name}") for name in ("types", "patterns")}
_BATCH_ENTRIES = 2**19  # of covariance matrices in memory at a time

Judged = tuple[np.ndarray, np.ndarray, np.ndarray]


def judge(table: np.ndarray, measure: Measure) -> Judged:
    """The results for a table (..., delay, field). Too few squares give no score and no p-value."""
    if measure.statistic in JOINT:
        test, width = _joint, table.shape[-1]
    elif measure.divergent:
        test, width = _divergence, table.shape[-1]
    else:
        test, width = _box_pierce if measure.summed else _single, table.shape[-2]
    rows = table.reshape(-1, *table.shape[-2:])
    results = np.empty((3, len(rows)))
    step = max(1, _BATCH_ENTRIES // width**2)
    for start in range(0, len(rows), step):
        results[:, start : start + step] = test(rows[start : start + step], measure)
    statistic, score, pvalue = (part.reshape(table.shape[:-2]) for part in results)
    return statistic, score, pvalue


def _single(rows: np.ndarray, measure: Measure) -> Judged:
    value, z = (part[:, 0] for part in _standardized(rows, measure))
    return value, z, normal_pvalue(z)


def _standardized(rows: np.ndarray, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    """The value and the z score at each delay."""
    rows = np.asfortranarray(rows)  # NumPy is slow to sum along a short last axis
    enough = np.where(measure.size(rows) >= LEAST_WINDOWS, 1.0, np.nan)
    if measure.ordinal:
        value = measure.parts(rows)
        return value, value * enough / measure.sd(rows)
    # The moments over all shuffles of the frame's own values, as Cliff and Ord (1981) take them for Moran's I.
    rho, pairs, cells, kurtosis = np.moveaxis(rows, -1, 0)
    n = cells * enough
    fourth, chains = kurtosis / n, pairs**2 / n  # pairs of pairs with a cell in common; their part is of order 1/n
    two, three, four = itertools.accumulate((n * (n - 1), n - 2, n - 3), np.multiply)
    mean = -pairs / two
    square = pairs * (1 - fourth) / two + 2 * chains * (2 * fourth - 1) / three
    square += (pairs * (pairs - 1) - 2 * chains) * (3 - 6 * fourth) / four
    variance = square - mean**2
    z = (rho - mean) / np.sqrt(np.where(variance > 0, variance, np.nan))
    return np.where(np.isnan(kurtosis) | (pairs == 0), np.nan, rho), z


def _box_pierce(rows: np.ndarray, measure: Measure) -> Judged:
    """The sum of the squared z scores of the delays that have enough squares."""
    from scipy.special import chdtrc

    z = _standardized(rows, measure)[1]
    used = ~np.isnan(z)
    total = np.where(used.any(axis=1), np.nansum(z**2, axis=1), np.nan)
    if not measure.ordinal:
        # Two lags close one parallelogram per cell, so their squared scores covary by 4 / cells. A scaled
        # chi-square takes that into its variance.
        lags = used.sum(axis=1)
        scale = 1 + 2 * np.maximum(lags - 1, 0) / np.maximum(rows[:, 0, 2], 1)
        return total, total, chdtrc(lags / scale, total / scale)
    return total, total, _tail(total, np.where(used[:, None] & used[:, :, None], delay_correlation(rows, measure), 0))


def delay_correlation(rows: np.ndarray, measure: Measure) -> np.ndarray:
    """The correlation of a type statistic between delays.

    Squares of two delays d < e along one axis covary where they share a side. Such a pair spans e or d + e
    cells. Its number is read off the line through the counted pairs of each delay alone, which span 2d and
    2e. That is exact on a complete grid of at least 2e cells, and right on average for scattered gaps.
    """
    weights = theory.WEIGHTS[measure.statistic]
    shared_side = weights @ theory.type_covariance(0, 0.5) @ weights
    squares = measure.size(rows)
    spread = measure.sd(rows) * squares
    correlation = np.tile(np.eye(len(measure.delays)), (len(rows), 1, 1))
    for (k, one), (m, other) in itertools.combinations(enumerate(measure.delays), 2):
        if one[0] == other[0] or one[1] == other[1]:
            axis, field = (1, -2) if one[0] == other[0] else (0, -1)
            d, e, near, far = one[axis], other[axis], rows[:, k, field], rows[:, m, field]
            nested = np.clip(near + (far - near) * (e - 2 * d) / (2 * e - 2 * d), 0, squares[:, [k, m]].min(axis=1))
            pairs = 2 * nested + near + far
            correlation[:, k, m] = correlation[:, m, k] = pairs * shared_side / (spread[:, k] * spread[:, m])
    return correlation


def _divergence(rows: np.ndarray, measure: Measure) -> Judged:
    counts, n, covariance = _counts_and_covariance(rows, measure)
    value = theory.divergence(measure.statistic, counts / n[:, None])
    score = np.where(n >= LEAST_WINDOWS, n * value, np.nan)
    return value, score, _tail(score, np.nan_to_num(covariance / n[:, None, None]))


def _joint(rows: np.ndarray, measure: Measure) -> Judged:
    from scipy.special import chdtrc

    counts, n, covariance = _counts_and_covariance(rows, measure)
    classes, enough = counts.shape[1], n >= LEAST_WINDOWS
    excess = (counts - n[:, None] / classes)[enough]
    # The counts' sum is fixed. Giving it a variance makes the matrix regular and leaves the form as it is.
    regular = (covariance + n[:, None, None] / classes**2)[enough]
    score = np.full(len(rows), np.nan)
    score[enough] = (excess * np.linalg.solve(regular, excess[..., None])[..., 0]).sum(axis=1)
    return score, score, chdtrc(classes - 1, score)


def _counts_and_covariance(rows: np.ndarray, measure: Measure) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The class counts, their sum (NaN for none) and their covariance under independence."""
    counts, pairs = np.split(rows[:, 0], [-len(theory.overlaps(measure.classes))], axis=1)
    n = counts.sum(axis=1)
    terms = zip((n, *pairs.T), theory.covariance_terms(measure.classes), strict=False)
    return counts, np.where(n > 0, n, np.nan), np.asarray(sum(np.multiply.outer(*term) for term in terms))


def _tail(score: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The chance that a normal vector with this covariance has a larger sum of squares."""
    return tail(score, np.linalg.eigvalsh(covariance))
