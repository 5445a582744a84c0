"""Limits that reach their run length for a given share of baselines (Gandy and Kvaløy 2013).

New baselines are drawn from the fitted model, and each is fitted again. Its limit would have to be wider by some
factor to reach the run length under the first model. A quantile of that factor widens the real limit. The factors
come from normal theory, since to simulate each limit would take hundreds of times longer.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from xsop.limits import sieve
from xsop.limits.memory import find_memory
from xsop.options import Side

_VALUES = 120_000  # drawn for one chart, as far as the next two allow
_FEWEST, _MOST = 40, 200  # new baselines
_SKEW = 0.2  # as checked by benchmarks/assurance.py
_LAGS = range(40)
_CROSSING = 0.7  # alarms grow with the mean squared step of the chart to a power from 1/2 (smooth) to 1 (rough)


@dataclass(frozen=True)
class Shortfall:
    """How far the limits of new baselines fall short. Arrays are (baseline, season), and limits are squared."""

    factor: np.ndarray  # by which the limit would have to grow
    steepness: np.ndarray  # of the log of the rate of alarms against the log of the limit
    frames: np.ndarray  # in each season


def shortfall(
    series: np.ndarray,
    seasons: np.ndarray,
    fit: Callable[[np.ndarray], sieve.Model],
    lam: float,
    side: Side,
    level: float,
    assurance: float,
    seed: int,
) -> Shortfall:
    """Repeat the ``fit`` that gave the squared limit ``level`` for ``series`` (frames, parts) on new baselines.

    ``seasons`` numbers each frame's season, from 0. ``side`` is "both" for a sum of squares too.
    """
    model = fit(series)
    copies = max(min(_VALUES // series.size, _MOST), _FEWEST, math.ceil(2 / (1 - assurance)))
    drawn, spreads = _new_baselines(series, model, lam, copies, seed)
    offsets, scales = _standardize(drawn, seasons)
    models = fit(drawn.transpose(1, 0, 2).reshape(len(series), -1))
    fitted, fitted_steps = sieve.smoothed_variance(*model, lam), sieve.step_variance(*model, lam)
    refits = np.maximum(sieve.smoothed_variance(*models, lam).reshape(copies, -1), 1e-6 * spreads.min())
    refit_steps = sieve.step_variance(*models, lam).reshape(copies, -1)

    if side == "both":
        depth = max(float(_tail_point(fitted, np.zeros_like(fitted), lambda point, _: point > level)[1]), 1)
    else:
        depth = max(math.sqrt(level / fitted[0]), 1)
    # A chart that moves more slowly crosses its limit less often, so that limit lies less deep in the tail. Long
    # memory gets no such credit: its alarms are fewer only because each lasts longer.
    pace = refit_steps.sum(axis=1) / refits.sum(axis=1) * fitted.sum() / fitted_steps.sum()
    found_depths = np.sqrt(np.maximum(depth**2 + 2 * _CROSSING * np.log(np.maximum(pace, 1e-3)), depth**2 / 4))
    if side == "both":
        found = _tail_point(refits, np.zeros_like(refits), lambda _, deep: deep > found_depths)[0]
        needed, _, slope = _tail_point(spreads, offsets, lambda _, deep: deep > depth)
        steepness = slope * needed
    else:
        found = found_depths**2 * refits[:, 0]
        reach = np.maximum(depth + offsets[..., 0] / math.sqrt(spreads[0]) * (1 if side == "lower" else -1), 0.1)
        needed, steepness = reach**2 * spreads[0], depth * reach / 2

    steepness = np.maximum(steepness, 0.5)
    luck = ndtri((drawn[:, 0, 0].argsort().argsort()[:, None] + 0.5) / copies)  # normal scores in a random order
    errors = np.log(needed / (found[:, None] * scales))
    errors += luck * _tail_doubt(model[0][:, fitted.argmax()], lam, depth, len(series)) / steepness
    # A fit that was too calm also takes its own error to be too small, so errors are skewed further than these show.
    errors += _SKEW * np.maximum(errors - np.median(errors), 0) ** 2
    return Shortfall(np.exp(errors), steepness, np.bincount(seasons))


def _new_baselines(
    series: np.ndarray, model: sieve.Model, lam: float, copies: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Baselines (copy, frame, part) like ``series``, and the true variance of each part's EWMA.

    A part with a longer memory than an AR(1) is drawn from a model of that, which the sieve only approximates.
    """
    spreads, coefficients = sieve.smoothed_variance(*model, lam), model[0].copy()
    correlated = range(series.shape[1] if len(coefficients) else 0)
    memories = {k: memory for k in correlated if (memory := find_memory(series[:, k]))}
    coefficients[:, list(memories)] = 0
    drawn = sieve.Bootstrap(sieve.residuals(series, *model), 1, coefficients, seed).draw(len(series) * copies)
    for k, memory in memories.items():
        drawn[:, k], spreads[k] = memory.color(drawn[:, k]), memory.smoothed_variance(lam)
    return drawn.reshape(copies, *series.shape), spreads


def _standardize(drawn: np.ndarray, seasons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centre, scale and rotate them in place, like the real baseline. Returns each season's mean and variance."""
    (copies, _, parts), count = drawn.shape, seasons.max() + 1
    offsets, scales = np.empty((copies, count, parts)), np.ones((copies, count))
    for season in range(count):
        own = seasons == season if count > 1 else slice(None)
        offsets[:, season] = drawn[:, own].mean(axis=1)
        drawn[:, own] -= offsets[:, season, None]
        if count > 1:
            scales[:, season] = np.maximum((drawn[:, own] ** 2).mean(axis=(1, 2)), 1e-12)
            drawn[:, own] /= np.sqrt(scales[:, season, None, None])
    if parts > 1:
        drawn[:] = drawn @ np.linalg.eigh(drawn.transpose(0, 2, 1) @ drawn)[1]
    return offsets, scales


def _tail_doubt(coefficients: np.ndarray, lam: float, depth: float, n: int) -> float:
    """The standard error of the log of the rate of alarms that comes from resampling only ``n`` residuals.

    The fewer frames make up an alarm, the more their higher moments matter. A limit rests on 4 frames at least.
    """
    response = np.ones(len(_LAGS))
    for lag in _LAGS[1:]:
        earlier = response[max(lag - len(coefficients), 0) : lag][::-1]
        response[lag] = (1 - lam) ** lag + earlier @ coefficients[: len(earlier)]
    tilts = min(depth, 3) * response / np.linalg.norm(response)
    return math.sqrt(min(sum((tilts**k).sum() ** 2 / math.factorial(k) for k in (4, 6)) / n, 1 / 4) / 2)


def margins(shortfalls: Sequence[Shortfall], assurance: float) -> np.ndarray:
    """The factor on each squared limit with which the first alarm among these charts is late enough.

    Their rates of alarms add up, so the worst fits count most. A chart with fewer frames gets a wider margin.
    """
    copies = max(len(one.factor) for one in shortfalls)
    rows = [np.arange(copies) % len(one.factor) for one in shortfalls]
    factor = np.hstack([one.factor[own] for one, own in zip(shortfalls, rows, strict=True)])
    steepness = np.hstack([one.steepness[own] for one, own in zip(shortfalls, rows, strict=True)])
    weights = np.concatenate([one.frames / one.frames.sum() for one in shortfalls]) / len(shortfalls)
    units = np.array([one.frames.sum() for one in shortfalls]) ** -0.5
    unit = np.repeat(units, [len(one.frames) for one in shortfalls])

    each = np.log(factor) / unit
    low, high = each.min(axis=1), each.max(axis=1)
    for _ in range(20 if len(unit) > 1 else 0):
        middle = (low + high) / 2
        widened = np.exp(np.minimum((middle[:, None] - each) * unit, 50))
        enough = np.exp(np.minimum(steepness * (1 - widened), 50)) @ weights < 1
        low, high = np.where(enough, low, middle), np.where(enough, middle, high)
    return np.exp(np.quantile(high, assurance, method="weibull") * units)


def _tail_point(
    variances: np.ndarray, means: np.ndarray, beyond: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The point in the tail of a sum of squared normals where ``beyond(point, depth)`` turns true.

    Returns it, its depth (the normal score of its tail, by the saddlepoint) and the slope of the log of that tail.
    The parts lie along the last axis.
    """
    squares, top = means**2, 0.5 / variances.max(axis=-1)
    share = np.full(means.shape[:-1], 0.5)
    for halving in range(2, 16):
        slope = share * top
        grown = 1 / (1 - 2 * slope[..., None] * variances)
        point = ((variances + squares * grown) * grown).sum(axis=-1)
        exponent = slope * point - (0.5 * np.log(grown) + squares * grown * slope[..., None]).sum(axis=-1)
        curvature = (2 * variances * (variances + 2 * squares * grown) * grown**2).sum(axis=-1)
        root = np.sqrt(np.maximum(2 * exponent, 1e-12))
        depth = root + np.log(slope * np.sqrt(curvature) / root) / root
        share = share + np.where(beyond(point, depth), -1, 1) * 0.5**halving
    return point, depth, slope
