"""Limits from a model of the calibration series, which keeps the correlation that short blocks lose.

The series is split in two. Its slow part holds the errors of the seasonal norm, which come back in every period, so
it is replayed. The rest is an autoregression, whose errors are resampled in blocks.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xsop.kernels.splitmix import GOLDEN, mix, seed_key
from xsop.limits import sieve
from xsop.progress import bar
from xsop.stations.bootstrap import Rule
from xsop.stations.windows import epanechnikov

_LEAST_REACH = 15  # steps on either side that the slow part averages over
_MOST_SKEW = 1.5  # beyond it, a sample's skewness is that of a few outliers
_LAWS = 100  # or more, so that five lie beyond the assurance
_SHARE = 20  # each of them gets this share of the replications: its own error is far larger than that of so few runs


@dataclass(frozen=True)
class Law:
    """How a chart's inputs behave in control. Arrays are (step or lag, input)."""

    slow: np.ndarray
    quick: np.ndarray
    coefficients: np.ndarray
    errors: np.ndarray


def sieve_limit(
    inputs: np.ndarray,
    rule: Rule,
    arl0: float,
    *,
    reach: float,
    block: int,
    runs: int,
    seed: int,
    assurance: float | None,
) -> float:
    """The limit for ``inputs`` (input, step), whose seasonal norm was smoothed over ``reach`` steps on either side.

    With ``assurance`` it is that quantile of the limits of many laws, each of which could have given these inputs.
    """
    from xsop.kernels.stations.runs import least_limit

    series = np.where(np.isnan(inputs), np.nanmean(inputs, axis=1, keepdims=True), inputs).T
    if not math.isnan(rule.floor):  # a sum of squares moves more when it is high, and its root does not
        series = np.sqrt(np.maximum(series - rule.floor, 0))
    reach = max(min(reach, len(series) / 4), _LEAST_REACH)
    slow = _smoothed(series, reach)
    law = _fitted(slow, series - slow, len(sieve.fit(series - slow)[0]), np.arange(len(series)))
    swings = max(0.6 * len(series) / reach - 1, 1)  # the independent values in the slow part, less its mean
    error = np.sqrt(np.maximum(long_run_variance(series) / len(series), slow.var(axis=0) / swings))  # of that mean
    # The swings about the true mean are wider than those about the calibration's own.
    law = replace(law, slow=slow.mean(axis=0) + (slow - slow.mean(axis=0)) * math.sqrt(1 + 1 / swings))

    def limit(law: Law, keys: np.ndarray) -> float:
        arrays = map(np.ascontiguousarray, (law.slow, law.quick, law.errors, law.coefficients))
        return least_limit(keys, *arrays, block, rule.floor, rule.allowance, rule.lam, rule.kappa, arl0)

    if assurance is None:
        return limit(law, _words(seed_key(seed), runs))
    keys = _words(seed_key(seed), max(_LAWS, math.ceil(5 / (1 - assurance))))
    limits = []
    with bar("Resampling", len(keys)) as advance:
        for each, key in zip(_plausible(law, swings, error, block, keys), keys, strict=True):
            limits.append(limit(each, _words(~key, max(runs // _SHARE, 10))))
            advance(len(limits))
    return float(np.quantile(limits, assurance, method="weibull"))


def long_run_variance(series: np.ndarray) -> np.ndarray:
    """Of each column of (step, input): the variance of a mean of many steps, times their number."""
    return sieve.long_run_variance(*sieve.fit(series))


def _words(key: np.ndarray, count: int) -> np.ndarray:
    return mix(key + GOLDEN * np.arange(count, dtype=np.uint64))


def _smoothed(series: np.ndarray, reach: float) -> np.ndarray:
    half = int(reach)
    weights = epanechnikov(np.abs(np.arange(-half, half + 1)) / reach)
    sums = np.column_stack([np.convolve(column, weights)[half:-half] for column in (np.ones(len(series)), *series.T)])
    return sums[:, 1:] / sums[:, :1]


def _fitted(slow: np.ndarray, quick: np.ndarray, order: int, steps: np.ndarray) -> Law:
    """The law whose autoregression predicts these ``steps`` of ``quick`` best."""
    steps = steps[steps >= order]
    coefficients, errors = np.empty((order, quick.shape[1])), np.empty((len(steps), quick.shape[1]))
    for k, column in enumerate(quick.T):
        rows = column[steps[:, None] - np.arange(order + 1)]
        rows -= rows.mean(axis=0)
        products = rows.T @ rows
        found = np.linalg.solve(products[1:, 1:] + (1e-9 * products[0, 0] + 1e-300) * np.eye(order), products[0, 1:])
        if np.abs(found).sum() > (most := 1 - 1 / len(column)):  # it may not be stationary
            found *= min(most / np.abs(np.roots([1, *-found])).max(), 1) ** np.arange(1, order + 1)
        coefficients[:, k], errors[:, k] = found, rows[:, 0] - rows[:, 1:] @ found
    return Law(slow, quick, coefficients, errors)


def _plausible(law: Law, swings: float, error: np.ndarray, block: int, keys: np.ndarray) -> Iterator[Law]:
    """For each key a law that could have given the same calibration, with another mean, swing and autoregression.

    The means and the sizes of the slow part are spread evenly over their errors. The autoregression is fitted again
    to blocks of its steps, drawn at random.
    """
    from scipy.special import chdtri, stdtrit

    series, middle, steps = law.slow + law.quick, law.slow.mean(axis=0), len(law.slow)
    shares = (np.arange(len(keys)) + 0.5) / len(keys)
    sizes = np.sqrt((swings + 2) / chdtri(swings + 2, shares[keys.argsort()]))
    # In a skewed series the mean is made by a few high spells, so a period that missed them is also too calm.
    spread = np.maximum(series.std(axis=0), 1e-100)
    growth = np.clip((((series - series.mean(axis=0)) / spread) ** 3).mean(axis=0), 0, _MOST_SKEW) / spread
    for key, shift, size in zip(keys, stdtrit(steps - 1, shares)[:, None] * error, sizes, strict=True):
        starts = (_words(key, -(-steps // block)) % np.uint64(steps)).astype(np.intp)
        picks = (starts[:, None] + np.arange(block)).ravel() % steps
        drawn = _fitted(middle + shift + size * (law.slow - middle), law.quick, len(law.coefficients), picks)
        yield replace(drawn, errors=drawn.errors * np.exp(growth * shift))
