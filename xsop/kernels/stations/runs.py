"""The limit of a station chart on simulated series, without a search.

The run with the lowest maximum so far is always the one that goes on. The steps taken at any moment are then the sum
of the run lengths under that maximum, so the limit is reached after exactly runs x arl0 steps.
"""

import heapq

import numpy as np
from numba import uint64

from xsop.kernels.compile import jit

_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)  # Knuth's MMIX


@jit
def least_limit(
    keys: np.ndarray,
    slow: np.ndarray,
    quick: np.ndarray,
    errors: np.ndarray,
    coefficients: np.ndarray,
    block: int,
    floor: float,
    allowance: float,
    lam: float,
    kappa: float,
    arl0: float,
) -> float:
    """The least limit at which one run for each of the random ``keys`` lasts ``arl0`` steps on average.

    Arrays are (step or lag, input). A series is ``slow``, from a random step on and round again, plus an autoregression
    that starts from ``quick`` and is fed blocks of ``errors``. Unless ``floor`` is NaN, its square is added to that.
    The chart is a CUSUM, or with a NaN ``allowance`` an EWMA whose weight grows once that of input 1 passes ``kappa``.
    """
    runs, (order, inputs) = len(keys), coefficients.shape
    random, levels, past = keys.copy(), np.zeros((runs, 2)), np.empty((runs, inputs, order))
    places = np.zeros((runs, 3), np.int64)  # in slow, in errors, and the steps left in the block
    for run in range(runs):
        places[run, 0] = order + _below(random[run], len(slow) - order)
        for k in range(inputs):
            for lag in range(order):
                past[run, k, lag] = quick[places[run, 0] - 1 - lag, k]

    waiting, steps = [(-np.inf, run) for run in range(runs)], int(np.ceil(arl0 * runs))
    while True:
        highest, run = waiting[0]
        state, level, covariate = random[run], levels[run, 0], levels[run, 1]
        at, row, left = places[run, 0], places[run, 1], places[run, 2]
        while True:
            steps -= 1
            if steps <= 0:
                return highest
            if left == 0:
                state = state * _MULTIPLIER + _INCREMENT
                row, left = _below(state, len(errors)), block
            value = 0.0
            for k in range(inputs - 1, -1, -1):
                value = errors[row, k]
                for lag in range(order - 1, 0, -1):
                    value += coefficients[lag, k] * past[run, k, lag]
                    past[run, k, lag] = past[run, k, lag - 1]
                value += coefficients[0, k] * past[run, k, 0]
                past[run, k, 0] = value
                value += slow[at, k]
                if k:
                    covariate += lam * (value - covariate)
            at, row, left = at + 1 if at + 1 < len(slow) else 0, row + 1 if row + 1 < len(errors) else 0, left - 1
            if not np.isnan(floor):
                value = floor + max(value, 0.0) ** 2
            if np.isnan(allowance):
                level += (lam if covariate <= kappa else min(lam + covariate / kappa - 1, 1.0)) * (value - level)
            else:
                level = max(level + (value - allowance), 0.0)
            if level > highest:
                break
        random[run], levels[run, 0], levels[run, 1] = state, level, covariate
        places[run, 0], places[run, 1], places[run, 2] = at, row, left
        heapq.heapreplace(waiting, (level, run))


@jit(inline="always")
def _below(word: np.uint64, count: int) -> int:
    """A whole number below ``count``, from the high half of a random word."""
    return int(np.int64(((word >> uint64(32)) * uint64(count)) >> uint64(32)))
