"""Autoregressions of a baseline, one per column, and the variance that they give to an EWMA."""

import functools

import numpy as np

from xsop.kernels.splitmix import seed_key

Model = tuple[np.ndarray, np.ndarray]
_ANGLES = np.pi * ((np.arange(256) + 0.5) / 256) ** 2  # densest at 0, where the spectrum peaks


class Bootstrap:
    """An endless series of resampled rows."""

    def __init__(self, rows: np.ndarray, block: int, coefficients: np.ndarray, seed: int) -> None:
        self.model = np.ascontiguousarray(rows), block, np.ascontiguousarray(coefficients)
        self.position, self.past = np.uint64(seed_key(seed)), np.zeros_like(coefficients)

    def draw(self, count: int) -> np.ndarray:
        from xsop.kernels.limits.resampling import resample_rows

        order, parts = self.past.shape
        out = np.empty((order + count, parts))
        out[:order] = self.past
        self.position = np.uint64(resample_rows(self.position, *self.model, out))
        self.past = out[count:].copy()
        return out[order:]


def fit(series: np.ndarray) -> Model:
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


def fit_independent(series: np.ndarray) -> Model:
    """The model of order 0."""
    return series[:0], series.var(axis=0)


def residuals(series: np.ndarray, coefficients: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """One-step errors, with mean 0 and the model's variance."""
    order, n = len(coefficients), len(series)
    errors = series[order:] - sum(
        weights * series[order - lag : n - lag] for lag, weights in enumerate(coefficients, 1)
    )
    errors -= errors.mean(axis=0)
    return errors * np.sqrt(variance / np.maximum(errors.var(axis=0), 1e-300))


def long_run_variance(coefficients: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Variance of the mean of many frames under each column's model, times their number."""
    return variance / (1 - coefficients.sum(axis=0)) ** 2


def smoothed_variance(coefficients: np.ndarray, variance: np.ndarray, lam: float) -> np.ndarray:
    """Variance of the settled EWMA of each column's model, from its spectrum."""
    return variance * (_weights(lam) @ _spectrum(coefficients))


def step_variance(coefficients: np.ndarray, variance: np.ndarray, lam: float) -> np.ndarray:
    """Variance of that EWMA's change from one frame to the next."""
    return variance * ((_weights(lam) * (2 - 2 * np.cos(_ANGLES))) @ _spectrum(coefficients))


def _weights(lam: float) -> np.ndarray:
    widths = np.sqrt(_ANGLES) / np.sqrt(_ANGLES).sum()
    return widths * np.abs(lam / (1 - (1 - lam) * np.exp(-1j * _ANGLES))) ** 2


def _spectrum(coefficients: np.ndarray) -> np.ndarray:
    return np.abs(1 - _turns(len(coefficients)) @ coefficients) ** -2


@functools.cache
def _turns(order: int) -> np.ndarray:
    return np.exp(-1j * np.multiply.outer(_ANGLES, np.arange(1, order + 1)))
