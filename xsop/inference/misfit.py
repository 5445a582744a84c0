"""The tests of a polynomial trend, on plain arrays.

After Somayasa et al. (2017) and Chu, Hornik and Kuan (1995). All work on residuals, not on raw values as
in the first paper, so that they hold their level.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from xsop.inference.polynomials import Basis, Support, count_terms, find_basis
from xsop.kernels import trend

BATCH_CELLS = 2**16  # frames are taken so many cells at a time, or one by one
FIELDS = ("statistic", "pvalue", "n_cells", "sigma", "degree", "window_row", "window_column", "window_sign")
STATISTIC, PVALUE, N_CELLS, SIGMA, DEGREE, ROW, COLUMN, SIGN = range(len(FIELDS))
_IN_SPAN = 1e-14  # a weight field with less of its square left is itself a polynomial, if only in float32


@dataclass(frozen=True)
class TrendOptions:
    """The checked options of one test."""

    degree: int
    method: str
    against: int | None = None
    alternative: str | None = None
    span: tuple[float, float] | None = None
    null: str | None = None
    replications: int = 0
    seed: int = 0

    def window(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The window in cells. The allowance keeps 0.29 * 100 from being rounded down to 28."""
        return tuple(max(1, int(share * size + 1e-9)) for share, size in zip(self.span or (), shape, strict=True))


def choose_degree(
    fields: np.ndarray,
    keys: np.ndarray,
    support: Support,
    direction: np.ndarray | None,
    plan: TrendOptions,
    alpha: float,
) -> np.ndarray:
    """As ``assess``, for the lowest degree up to the plan's that is not rejected, or else for the plan's."""
    results = np.empty((len(fields), len(FIELDS)))
    rejected, original = np.arange(len(fields)), fields.copy()
    for degree in range(plan.degree + 1):
        residuals = original[rejected]
        results[rejected] = found = assess(residuals, keys[rejected], support, direction, replace(plan, degree=degree))
        fields[rejected] = residuals
        results[rejected[(found[:, PVALUE] > alpha) | (found[:, SIGMA] == 0)], DEGREE] = degree
        rejected = rejected[found[:, PVALUE] <= alpha]
        if not rejected.size:
            break
    return results


def assess(
    fields: np.ndarray, keys: np.ndarray, support: Support, direction: np.ndarray | None, plan: TrendOptions
) -> np.ndarray:
    """A row of ``FIELDS`` for each of the frames, which share a mask. The frames become their residuals."""
    present = support.present()
    results = np.full((len(fields), len(FIELDS)), np.nan)
    results[:, N_CELLS] = cells = np.count_nonzero(present)
    joint = plan.method == "cusum" and direction is None
    larger = find_basis(support, plan.against or plan.degree + 2) if joint else None
    basis = larger.up_to(plan.degree) if larger else find_basis(support, plan.degree)
    free = cells - count_terms(plan.degree)
    if basis is None or free < 1:
        fields[:] = np.nan
        return results
    squares = basis.detrend(fields, present)
    results[:, SIGMA] = np.sqrt(squares / free)
    squares[squares == 0] = np.nan

    if plan.method in ("mosum", "ks", "cvm"):
        _simulated_test(fields, keys, support, plan, results)
    elif joint:
        if larger and (left := cells - len(larger.terms)) > 0:
            explained = (larger.coordinates(fields)[:, len(basis.terms) :] ** 2).sum(axis=1)
            f = explained / (free - left) / (np.maximum(squares - explained, 0) / left)
            results[:, STATISTIC], results[:, PVALUE] = f, special.fdtrc(free - left, left, f)
    elif free > 1:
        along = (fields * _unit_weights(support, present, basis, direction, plan)).reshape(len(fields), -1).sum(axis=1)
        results[:, STATISTIC] = t = along / np.sqrt(np.maximum(squares - along**2, 0) / (free - 1))
        below = {"greater": -t, "less": t}.get(str(plan.alternative), -np.abs(t))
        results[:, PVALUE] = special.stdtr(free - 1, below) * (2 if plan.alternative == "two-sided" else 1)
    return results


def _unit_weights(
    support: Support, present: np.ndarray, basis: Basis, direction: np.ndarray | None, plan: TrendOptions
) -> np.ndarray:
    """The weight field of a t test, less its fit and of length 1. NaN if nothing is left of it."""

    def remainder(field: np.ndarray) -> tuple[np.ndarray, float]:
        masked = np.ascontiguousarray(field * present)[None]
        before = (masked**2).sum()
        after = basis.detrend(masked, present)[0]
        return masked[0], np.sqrt(after) if after > _IN_SPAN * before else np.nan

    u, v = support.axes
    if direction is None:
        direction = u[:, None] ** (plan.degree + 1) + v ** (plan.degree + 1)
    weights, length = remainder(direction)
    if plan.method == "mosum_integral" and length > 0:
        unfitted = np.array(direction[None], order="C")
        basis.subtract(unfitted, np.ones_like(present), basis.coordinates(np.ascontiguousarray(unfitted * present)))
        k1, k2 = plan.window(present.shape)
        padded = np.pad(unfitted[0, :-k1, :-k2], ((k1, k1), (k2, k2)))
        weights, length = remainder(_second_difference(padded, k1, k2))
    return weights / length


def _simulated_test(
    fields: np.ndarray, keys: np.ndarray, support: Support, plan: TrendOptions, results: np.ndarray
) -> None:
    """Fill in the results of the tests whose p-values are simulated."""
    scan = _Scan(support, plan)
    if scan.weights is not None and not scan.weights.any():
        return
    usable = np.flatnonzero(results[:, SIGMA] > 0)
    observed, where = scan.statistic(fields[usable], results[usable, SIGMA])
    results[usable, STATISTIC] = np.abs(observed)
    if scan.weights is not None:
        results[usable, ROW], results[usable, COLUMN] = np.unravel_index(where, scan.weights.shape)
        results[usable, SIGN] = np.sign(observed)
    for k in usable:
        sample = _normal_sample(support, plan) if plan.null == "normal" else scan.permuted(fields[k], int(keys[k]))
        as_large = np.count_nonzero(sample >= results[k, STATISTIC] * (1 - 1e-9))  # equal but for rounding counts
        results[k, PVALUE] = (1 + as_large) / (plan.replications + 1)


@functools.lru_cache(maxsize=256)
def _normal_sample(support: Support, plan: TrendOptions) -> np.ndarray:
    """The statistic of standard normal fields. Its law is free of the trend and of sigma, so frames share it."""
    scan, rng = _Scan(support, plan), np.random.default_rng(plan.seed)
    return scan.sample(lambda fields: np.multiply(rng.standard_normal(out=fields), scan.present, out=fields))


class _Scan:
    """The MOSUM, KS or CvM statistic on one mask."""

    def __init__(self, support: Support, plan: TrendOptions) -> None:
        basis = find_basis(support, plan.degree)
        assert basis is not None
        self.plan, self.basis, self.present = plan, basis, support.present()
        self.cells = np.count_nonzero(self.present)
        self.weights = self._window_weights() if plan.method == "mosum" else None

    def statistic(self, residuals: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The statistic of each frame. For MOSUM it has a sign, and comes with the window's flat index."""
        if self.weights is not None:
            worst, where = trend.worst_windows(residuals, self.weights)
            return worst / sigma, where
        largest, squares = (part / (sigma**2 * self.cells) for part in trend.partial_sums(residuals, self.present))
        return np.sqrt(largest) if self.plan.method == "ks" else squares / self.cells, np.zeros(0, int)

    def sample(self, draw: Callable[[np.ndarray], object]) -> np.ndarray:
        """The statistic of many fields, each fitted anew. ``draw`` fills a batch of them."""
        count = self.plan.replications
        room = np.zeros((min(count, max(1, BATCH_CELLS // self.present.size)), *self.present.shape))
        parts = []
        for start in range(0, count, len(room)):
            fields = room[: count - start]
            draw(fields)
            squares = self.basis.subtract(fields, self.present, self.basis.coordinates(fields))
            parts.append(self.statistic(fields, np.sqrt(squares / (self.cells - len(self.basis.terms))))[0])
        return np.abs(np.concatenate(parts))

    def permuted(self, residuals: np.ndarray, key: int) -> np.ndarray:
        """The statistic of one frame's residuals, shuffled among its cells."""
        rng, values, places = np.random.default_rng(key), residuals[self.present], np.flatnonzero(self.present)
        return self.sample(lambda fields: trend.shuffle(values, places, rng.random((len(fields), self.cells)), fields))

    def _window_weights(self) -> np.ndarray:
        """For each window, 1 / sd of the sum of its residuals in units of sigma, or 0 if it is skipped."""
        k1, k2 = self.plan.window(self.present.shape)

        def sums(field: np.ndarray) -> np.ndarray:
            return _second_difference(np.pad(field, (1, 0)).cumsum(axis=0).cumsum(axis=1), k1, k2)

        cells = sums(self.present)
        variance = cells - sum(sums(self.basis.function(k) * self.present) ** 2 for k in range(len(self.basis.terms)))
        # Rounding grows with the window, so the threshold does too.
        counted = (2 * cells >= k1 * k2) & (variance >= np.maximum(1e-8, 1e-11 * cells))
        return counted / np.sqrt(np.where(counted, variance, 1))


def _second_difference(table: np.ndarray, k1: int, k2: int) -> np.ndarray:
    return table[k1:, k2:] - table[:-k1, k2:] - table[k1:, :-k2] + table[:-k1, :-k2]
