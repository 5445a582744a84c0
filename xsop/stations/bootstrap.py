"""Limits by the moving block bootstrap, and a block length chosen from the data."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xsop.kernels.splitmix import GOLDEN, mix, seed_key
from xsop.progress import bar

BLOCK = 5
Levels = tuple[np.ndarray, ...]  # what a chart remembers; the last is its statistic
Recursion = Callable[[Levels, np.ndarray], Levels]
_STRETCH = 200  # steps between two looks at which runs have ended


@dataclass(frozen=True)
class Rule:
    """A chart's recursion: as a function of many series at once, and as the numbers that ``least_limit`` takes."""

    step: Recursion
    allowance: float = math.nan  # of a CUSUM
    lam: float = 1.0
    kappa: float = math.inf
    floor: float = math.nan  # the least value of an input that is a sum of squares


@dataclass(frozen=True)
class BootstrapLimit:
    """A limit, the mean run length of the resampled series under it, and the share of them that never alarm."""

    value: float
    arl: float
    unfinished: float


def draw_starts(steps: int, block: int, replications: int, seed: int) -> np.ndarray:
    """The first step of each block, as (series, block). A series has twice as many blocks as there are steps.

    The draws are SplitMix64's, since NumPy does not promise that a seed will give the same ones in later releases.
    """
    offsets, choices = GOLDEN * np.arange(2 * steps, dtype=np.uint64), np.uint64(steps - block + 1)
    keys = mix(seed_key(seed) + GOLDEN * np.arange(replications, dtype=np.uint64))
    return np.array([(mix(key + offsets) % choices).astype(np.int32) for key in keys])


def bootstrap_limit(
    inputs: np.ndarray, recursion: Recursion, starts: np.ndarray, block: int, arl0: float
) -> BootstrapLimit:
    """The least limit at which the resampled ``inputs`` (input, step) have a mean run length of ``arl0`` or more.

    A run lasts one step longer than its running maximum stays within the limit. The limit is therefore an order
    statistic of all the running maxima, and needs no search. Series that are past any possible limit are dropped.
    """
    replications, length = len(starts), starts.shape[1] * block
    needed = math.ceil((arl0 - 1) * replications)
    levels: Levels = tuple(np.zeros((len(inputs), replications)))
    running, highest = np.arange(replications), np.full(replications, -np.inf)
    counts: np.ndarray = np.empty(0, np.int64)
    values, limit = np.empty(0), np.inf
    with bar("Resampling", replications) as advance:
        for first in range(0, length - 1, _STRETCH):
            steps = np.arange(first, min(first + _STRETCH, length - 1))
            picks = starts[np.ix_(running, steps // block)].T + (steps % block)[:, None]
            maxima = np.empty(picks.shape)
            for i, pick in enumerate(picks):
                levels = recursion(levels, inputs[:, pick])
                highest = np.maximum(highest, levels[-1], out=maxima[i])

            new, times = np.unique(maxima[maxima <= limit], return_counts=True)
            values, where = np.unique(np.concatenate([values, new]), return_inverse=True)
            counts = np.bincount(where, np.concatenate([counts, times])).astype(np.int64)
            if (last := np.searchsorted(np.cumsum(counts), needed)) < len(values):
                values, counts, limit = values[: last + 1], counts[: last + 1], values[last]
            within = highest <= limit
            running, highest, levels = running[within], highest[within], tuple(level[within] for level in levels)
            advance(replications - len(running))
            if not len(running):
                break
    return BootstrapLimit(float(limit), 1 + float(counts.sum()) / replications, len(running) / replications)


def choose_block(series: np.ndarray) -> int:
    """The block length of Politis and White (2004), as corrected in 2009, and at least the default.

    It balances the bias and the variance of the bootstrap's long-run variance, which is what a limit rests on.
    """
    n, series = len(series), series - series.mean()
    quiet = max(5, math.ceil(math.sqrt(math.log10(n))))
    most = min(math.ceil(math.sqrt(n)) + quiet, n - 1)
    covariance = np.array([series[lag:] @ series[: n - lag] for lag in range(most + 1)]) / n
    small = np.abs(covariance) <= 2 * math.sqrt(math.log10(n) / n) * covariance[0]
    reach = next((lag for lag in range(most - quiet + 1) if small[lag + 1 : lag + quiet + 1].all()), most)
    if reach == 0:
        return BLOCK
    lags = np.arange(1, min(2 * reach, most) + 1)
    tapered = np.minimum(1, 2 * (1 - lags / lags[-1])) * covariance[lags]
    bias, variance = 2 * lags @ tapered, max(covariance[0] + 2 * tapered.sum(), 1e-6 * covariance[0])
    best = (1.5 * n * (bias / variance) ** 2) ** (1 / 3)
    return max(BLOCK, math.ceil(min(best, 3 * math.sqrt(n), n // 3)))
