"""Moments of one frame's statistic on a complete grid of independent cells."""

import itertools

import numpy as np

from xsop.kernels.patterns import theory
from xsop.limits.design import Design

# Exact third and fourth cumulants of a statistic's sum over squares, as what each box of a x b adjacent squares
# (or b x a) adds to them. tests/limits/test_cumulants.py derives them by enumeration.
# fmt: off
BOXES = {
    "tau_hat": (
        {(1, 1): 2/27, (1, 2): 1/90, (1, 3): -1/2520, (2, 2): -1/630},
        {(1, 1): -2/27, (1, 2): -31/2700, (1, 3): -29/18900, (1, 4): 1/2100,
         (2, 2): 49/1350, (2, 3): -3/700, (2, 4): 1/2700, (3, 3): 2/1575},
    ),
    "kappa_hat": (
        {(1, 2): -1/30, (1, 3): -1/168, (2, 2): -5/42},
        {(1, 1): -2/3, (1, 2): -107/540, (1, 3): -121/3780, (1, 4): 7/2700,
         (2, 2): 125/126, (2, 3): 47/700, (2, 4): 23/18900, (3, 3): 1/75},
    ),
    "tau_tilde": (
        {(1, 1): 2/27, (1, 2): 1/45, (2, 2): 4/105},
        {(1, 1): -2/27, (1, 2): -16/675, (1, 3): -2/675, (1, 4): 1/1575,
         (2, 2): 1076/4725, (2, 3): 43/4725, (2, 4): 1/1575, (3, 3): 2/525},
    ),
    "kappa_tilde": (
        {(1, 3): 1/420, (2, 2): 1/35},
        {(1, 1): -2/3, (1, 2): -16/675, (1, 3): -89/4725, (1, 4): 2/945,
         (2, 2): 382/1575, (2, 3): 1/630, (2, 4): 2/4725, (3, 3): 1/525},
    ),
}
# fmt: on


def linear_moments(design: Design) -> tuple[float, float, float, float]:
    """Mean, standard deviation, skewness and excess kurtosis of a single statistic."""
    if not design.measure.ordinal:
        return _acf_moments(design.shape, design.delay, *design.marginal.moments(design.cells))
    squares, pairs = theory.complete_grid(design.shape, design.delay)
    sd = float(theory.type_sd(design.statistic, squares, pairs[0] + pairs[1]))
    third, fourth = (
        sum(
            value * _places(design.shape, design.delay, box)
            for sides, value in boxes.items()
            for box in set(itertools.permutations(sides))
        )
        for boxes in BOXES[design.statistic]
    )
    return 0.0, sd, third / (sd * squares) ** 3, fourth / (sd * squares) ** 4


def quadratic_moments(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """Variances and means of the uncorrelated parts whose squares a chart sums, or nearly so."""
    if not design.measure.ordinal:  # lags are uncorrelated up to terms in 1 / cells, and each counts twice
        skewness, kurtosis = design.marginal.moments(design.cells)
        mean, sd, _, _ = np.array([_acf_moments(design.shape, lag, skewness, kurtosis) for lag in design.delays]).T
        return 2 * sd**2, 2**0.5 * mean
    if design.window:
        variances = np.linalg.eigvalsh(theory.delay_covariance(design.statistic, design.shape, design.delays))
    else:
        squares, pairs = theory.complete_grid(design.shape, design.delay)
        covariance = theory.class_covariance(squares, pairs, design.classes) / float(squares) ** 2
        variances = np.linalg.eigvalsh(covariance)[1:]  # the shares sum to 1
    return variances, np.zeros_like(variances)


def _places(shape: tuple[int, int], delay: tuple[int, int], box: tuple[int, ...]) -> int:
    """How often a box of squares, or a chain of pairs, fits into the grid."""
    return max(shape[0] - box[0] * abs(delay[0]), 0) * max(shape[1] - box[1] * abs(delay[1]), 0)


def _acf_moments(
    shape: tuple[int, int], lag: tuple[int, int], skewness: float, kurtosis: float
) -> tuple[float, float, float, float]:
    """Mean and variance are Moran's over all permutations of the cells; the other two are leading terms."""
    n, pairs, chains = shape[0] * shape[1], _places(shape, lag, (1, 1)), _places(shape, lag, (2, 2))
    kurtosis = min(kurtosis, 0.6 * n)  # a frame with one odd cell has about n, and no variance left
    s0, s1, s2 = 2 * pairs, 4 * pairs, 8 * (pairs + chains)
    square = n * ((n * n - 3 * n + 3) * s1 - n * s2 + 3 * s0**2) - kurtosis * (
        (n * n - n) * s1 - 2 * n * s2 + 6 * s0**2
    )
    mean = -pairs / (n * (n - 1))
    variance = square / (4 * n * n * (n - 1) * (n - 2) * (n - 3)) - mean**2
    excess = (kurtosis**2 - 3 + 6 * chains / pairs * (kurtosis - 1)) / pairs - 12 * (kurtosis - 1) / n
    return mean, variance**0.5, skewness**2 / pairs**0.5, excess
