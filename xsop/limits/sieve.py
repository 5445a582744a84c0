"""Autoregressions of a baseline, one per column, and the variance that they give to an EWMA."""

import numpy as np


def fit(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (order, columns) and innovation variances, by Yule–Walker with the order from the AIC.

    The order is at least 1: to overlook correlation costs far more false alarms than to allow for none.
    """
    n = len(series)
    most = max(min(int(10 * np.log10(n)), n // 10), 1)
    series = series - series.mean(axis=0)
    covariance = np.array([np.einsum("ij,ij->j", series[lag:], series[: n - lag]) for lag in range(most + 1)]) / n
    variance = np.maximum(covariance[0], 1e-300)
    coefficients = np.zeros((most, series.shape[1]))
    best, best_variance, best_score = coefficients.copy(), variance, np.full_like(variance, np.inf)
    for order in range(1, most + 1):  # Levinson and Durbin
        earlier = coefficients[: order - 1]
        partial = (covariance[order] - (earlier * covariance[order - 1 : 0 : -1]).sum(axis=0)) / variance
        earlier -= partial * earlier[::-1]
        coefficients[order - 1], variance = partial, variance * (1 - partial**2)
        score = n * np.log(variance) + 2 * order * n / (n - order - 2)
        better = score < best_score
        best[:, better] = coefficients[:, better]
        best_variance, best_score = np.where(better, variance, best_variance), np.minimum(score, best_score)
    return best[: np.flatnonzero(best.any(axis=1)).max(initial=0) + 1], best_variance


def residuals(series: np.ndarray, coefficients: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """One-step errors, with mean 0 and the model's variance."""
    order, n = len(coefficients), len(series)
    errors = series[order:] - sum(
        weights * series[order - lag : n - lag] for lag, weights in enumerate(coefficients, 1)
    )
    errors -= errors.mean(axis=0)
    return errors * np.sqrt(variance / np.maximum(errors.var(axis=0), 1e-300))


def smoothed_variance(coefficients: np.ndarray, variance: np.ndarray, lam: float) -> np.ndarray:
    """Variance of the settled EWMA of each column's model, from its spectrum."""
    angles = np.pi * ((np.arange(256) + 0.5) / 256) ** 2  # densest at 0, where the spectrum peaks
    widths = np.sqrt(angles) / np.sqrt(angles).sum()
    turns = np.exp(-1j * np.multiply.outer(angles, np.arange(1, len(coefficients) + 1)))
    gain = np.abs(lam / (1 - (1 - lam) * np.exp(-1j * angles))) ** 2
    return variance * ((widths * gain) @ np.abs(1 - turns @ coefficients) ** -2)
