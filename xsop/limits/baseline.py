"""Centre and limit from in-control frames, by bootstrap. NumPy in and out, serial and deterministic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal, get_args

import numpy as np

from xsop import options
from xsop.kernels.quadratic import log_tail
from xsop.limits import sieve
from xsop.limits.assurance import Shortfall, margins, shortfall

RESAMPLING = get_args(options.Resample)
MIN_FRAMES = 20
FRAMES = 700_000  # bootstrapped for a single part
LONGEST_RUN = 2000  # beyond which the tail is extrapolated


class BaselineError(ValueError):
    """The baseline is too short or too constant to give a limit."""


@dataclass(frozen=True)
class Estimate:
    """What one baseline gives."""

    center: np.ndarray
    limit: float  # with an assurance, before its margin
    squares: bool
    shortfall: Shortfall | None


def assured_limits(estimates: Sequence[Estimate], assurance: float | None) -> list[float]:
    """The final limits of charts that share their ``arl0``, and were all estimated with this ``assurance``."""
    if assurance is None:
        return [one.limit for one in estimates]
    factors = margins([one.shortfall for one in estimates if one.shortfall], assurance).tolist()
    return [one.limit * (f if one.squares else math.sqrt(f)) for one, f in zip(estimates, factors, strict=True)]


def estimate(
    values: np.ndarray,
    *,
    lam: float,
    arl0: float,
    side: options.Side = "both",
    resample: options.Resample = "sieve",
    distance: Literal["signed", "squares"] = "signed",
    charts: int = 1,
    assurance: float | None = None,
    seasons: np.ndarray | None = None,
    seed: int = 0,
) -> Estimate:
    """The centre (parts,) and the limit of an EWMA that starts there, from in-control ``values`` (frames, parts).

    Frames with a NaN are left out. ``distance`` is "signed" for one part less its centre, or "squares" for the
    sum of squared distances from the centre. ``arl0`` is for the first alarm among ``charts`` charts, each with
    a baseline of its own. ``seasons`` numbers the groups of frames that were each centred and scaled beforehand.
    """
    from xsop.limits.runs import Curve, record_runs

    options.check_choice("resample", resample, RESAMPLING)
    squares = options.check_choice("distance", distance, ("signed", "squares")) == "squares"
    center, series, scale = _standardise(values, squares)
    n, parts = series.shape
    fit = sieve.fit_independent if resample == "independent" else sieve.fit
    coefficients, variance = fit(series)
    spreads = sieve.smoothed_variance(coefficients, variance, lam)
    if resample == "sieve":
        bootstrap = sieve.Bootstrap(sieve.residuals(series, coefficients, variance), 1, coefficients, seed)
    else:  # blocks have to outlast the chart's memory
        block = min(round(max(4 / lam, 2 * n ** (1 / 3))), n // 4) if resample == "block" else 1
        bootstrap = sieve.Bootstrap(series, block, series[:0], seed)

    # Each chart is slow to start, and then adds its rate of alarms. A bootstrap knows no tail beyond its data.
    target = arl0 + (charts - 1) * max(arl0 - (1 - lam) / lam, arl0 / 2)
    reached = min(target, LONGEST_RUN, (n / 4) ** min(1 / lam, 10))
    horizon = math.ceil(3 * reached) + 10
    runs = min(max(round(FRAMES / parts**0.7 / horizon), 50), 10_000)
    rows = record_runs(bootstrap.draw, parts, lam, "squares" if squares else side, runs, (0.0, math.inf), horizon)
    found = Curve.of(rows, runs).limit(reached)
    level = found.limit if squares else found.limit**2
    if reached < target:
        level = _extrapolate(level, spreads, lam, target / min(found.arl, target))
    short = None
    sides: options.Side = "both" if squares else side
    if assurance is not None:
        seasons = np.zeros(n, int) if seasons is None else seasons[np.isfinite(values).all(axis=1)]
        short = shortfall(series, seasons, fit, lam, sides, level, assurance, seed)
    elif resample == "sieve":
        level *= _allowance(bootstrap, n, spreads, lam, sides, level, charts)
    return Estimate(center, level * scale**2 if squares else math.sqrt(level) * scale, squares, short)


def _standardise(values: np.ndarray, squares: bool) -> tuple[np.ndarray, np.ndarray, float]:
    """The centre, the usable frames about it along their principal axes, and the unit that those are in."""
    values = np.asarray(values, float)
    if values.ndim != 2 or (values.shape[1] != 1 and not squares):
        raise ValueError(f"values must be (frames, parts), with one part if signed, not {values.shape}.")
    usable = values[np.isfinite(values).all(axis=1)]
    if len(usable) < MIN_FRAMES:
        raise BaselineError(
            f"The baseline has {len(usable)} usable frames, and needs at least {MIN_FRAMES}. Use a longer baseline."
        )
    center = usable.mean(axis=0)
    series = usable - center
    varying = np.abs(usable - np.median(usable, axis=0)).max(axis=1) > 1e-9 * np.abs(usable).max()
    if varying.sum() < 3:
        raise BaselineError(
            "The statistic is constant, or all but constant, over the baseline, so it gives no limit. "
            "Use a baseline in which the field varies."
        )
    scale = float(np.abs(series).max())
    series /= scale
    if squares:  # a rotation keeps the sum of squares, and lets each axis have its own autoregression
        variances, axes = np.linalg.eigh(series.T @ series)
        axes = axes[:, variances > 1e-10 * variances[-1]]
        series = series @ (axes * np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(axes.shape[1])]))
    return center, series, scale


def _extrapolate(level: float, spreads: np.ndarray, lam: float, rarer: float) -> float:
    """The squared limit that is crossed ``rarer`` times less often, if the tail goes on like a normal one."""
    levels = np.geomspace(level, level + 4 * spreads.max() * (math.log(rarer) + 3) + 2 * spreads.sum(), 12)
    log_tails = np.array([log_tail(one, spreads) for one in levels])
    log_rate = log_tails + (1 - lam) / 2 * np.log(levels)
    return float(np.interp(math.log(rarer), np.maximum.accumulate(log_rate[0] - log_rate), levels))


def _allowance(
    bootstrap: sieve.Bootstrap, n: int, spreads: np.ndarray, lam: float, side: str, level: float, charts: int
) -> float:
    """The factor on the squared limit that makes up for the centre and the model being estimated.

    Baselines drawn from the model show how far off such estimates are. One chart allows for the median error.
    Among many, the worst estimates give most of the false alarms.
    """
    parts = len(spreads)
    copies = min(max(40_000 // (n * parts), 16), 200 // math.ceil(parts**0.7) + 16)
    drawn = bootstrap.draw(n * copies).reshape(copies, n, parts)
    offsets = drawn.mean(axis=1)
    drawn = drawn - offsets[:, None]
    drawn = drawn @ np.linalg.eigh(drawn.transpose(0, 2, 1) @ drawn)[1]
    refits = sieve.smoothed_variance(*sieve.fit(np.concatenate(drawn, axis=1)), lam).reshape(copies, parts)
    needed = (
        _reach(spreads, offsets)
        if side == "both"
        else _reach(spreads) * np.exp(np.clip(2 * offsets[:, 0] / level**0.5, -50, 50))
    )
    errors = np.log(needed / np.maximum(_reach(refits), 1e-3 * needed))
    if charts == 1:
        return math.exp(np.median(errors))

    # Charts by the rank of their error, the worst few singly and the rest in growing groups. Errors are skewed
    # upwards, more than the model's own baselines show; the 0.2 for that is checked by benchmarks/baselines.py.
    edges = np.unique(np.rint(np.r_[0, np.geomspace(1, charts, 60)])) / charts
    ranks = np.array([-NormalDist().inv_cdf(middle) for middle in (edges[1:] + edges[:-1]) / 2])
    error = errors.std()
    needed = np.exp(np.median(errors) + error * ranks + 0.2 * (error * np.maximum(ranks, 0)) ** 2)
    factors = np.geomspace(needed.min(), needed.max() * 1.001, 100)
    steepness = np.clip((level - spreads.sum()) / (2 * spreads.max()), 1, 100)  # of the log of the rate of alarms
    rates = np.exp(steepness * (1 - factors[:, None] / needed)) @ np.diff(edges)
    return float(np.interp(0, -np.log(np.maximum(rates, 1e-300)), factors))


def _reach(spreads: np.ndarray, offsets: np.ndarray | float = 0.0) -> np.ndarray:
    """A number in rough proportion to the limit of a sum of squares, from variances and means on the last axis."""
    mean, variance = (spreads + offsets**2).sum(axis=-1), (spreads * (spreads + 2 * offsets**2)).sum(axis=-1)
    return mean + 4 * np.sqrt(variance) + 4 * spreads.max(axis=-1) * mean / np.maximum(spreads.sum(axis=-1), 1e-300)
