"""Limits without simulation, from the moments of a frame's statistic."""

import functools
import math
from collections.abc import Callable

import numpy as np

from xsop.kernels.quadratic import log_tail, saddlepoint
from xsop.kernels.theory import WEIGHTS
from xsop.limits import chain
from xsop.limits.design import Design, Limit
from xsop.limits.moments import linear_moments, quadratic_moments

# A model is the mean run length as a function of the limit and the number of charts.
Model = Callable[[float, int], float]


@functools.lru_cache(maxsize=4096)
def numerical_limit(design: Design) -> Limit:
    """The limit by the run-length integral equation."""
    if design.lam == 1 and _on_lattice(design):
        return _shewhart_limit(design)
    run_length, guess = model(design)
    root, arl = chain.solve(lambda root: run_length(root ** power(design), design.charts), design.arl0, guess)
    return Limit(root ** power(design), arl)


def power(design: Design) -> int:
    """The power of a standard deviation that has the units of the limit."""
    return 1 if design.linear else 2


def model(design: Design, smooth: bool = False) -> tuple[Model, float]:
    """A design's model, and a first guess of the root of its limit. ``smooth`` takes every law as normal."""
    lam, depth = design.lam, normal_depth(design.arl0 * design.charts)
    spread = math.sqrt(lam / (2 - lam) * -math.expm1(-2 * design.arl0 * lam / (1.001 - lam)))
    if not design.linear:
        variances, means = quadratic_moments(design)
        guess = spread * (math.sqrt(variances.sum() - variances.max()) * 0.6 + depth * math.sqrt(variances.max()))
        return functools.partial(quadratic_run_length, variances, means, lam), math.hypot(guess, *means)
    mean, sd, skewness, kurtosis = linear_moments(design)
    if smooth:
        law = saddlepoint_law(mean / sd, 0, 0)
    else:
        law = _lattice_law(design) if _on_lattice(design) else saddlepoint_law(mean / sd, skewness, kurtosis)
    return lambda limit, charts: chain.linear_run_length(law, limit / sd, lam, design.side, charts), depth * spread * sd


def normal_depth(run_length: float) -> float:
    """Roughly how many standard deviations out a limit with this run length lies."""
    return math.sqrt(max(2 * math.log(run_length) - math.log(2 * math.log(run_length) + 1) - 1, 0.5))


def saddlepoint_law(mean: float, skewness: float, kurtosis: float) -> chain.Law:
    """The saddlepoint density of a law with variance 1 and no cumulants past the fourth."""
    tilt = np.linspace(-chain.REACH, chain.REACH, 4801)
    variance = 1 + skewness * tilt + kurtosis * tilt**2 / 2
    # The quartic stops being a cumulant generating function where its curvature nears zero.
    spent = tilt[variance < 0.2]
    kept = (tilt > spent[spent < 0].max(initial=-np.inf)) & (tilt < spent[spent > 0].min(initial=np.inf))
    tilt, variance = tilt[kept], variance[kept]
    points = tilt + skewness * tilt**2 / 2 + kurtosis * tilt**3 / 6
    rate = tilt**2 / 2 + skewness * tilt**3 / 3 + kurtosis * tilt**4 / 8
    second_order = kurtosis / (8 * variance**2) - 5 * (skewness + kurtosis * tilt) ** 2 / (24 * variance**3)
    return chain.Law(points + mean, second_order - rate - np.log(variance) / 2)


def quadratic_run_length(variances: np.ndarray, means: np.ndarray, lam: float, limit: float, charts: int) -> float:
    """Mean run length of a sum of squares of smoothed normal parts.

    With equal variances the sum is a Markov chain. Other sums borrow the chain whose limit is exceeded equally
    often, in the dimension that matches the spread of the variances near the limit.
    """
    from scipy.special import chdtri

    share = lam / (2 - lam)
    weights = variances * share
    tilted = weights / (1 - 2 * saddlepoint(limit, weights, means) * weights)
    dimensions = max(float(tilted.sum() ** 2 / (tilted**2).sum()), 1)
    tail = math.exp(max(float(log_tail(limit, weights, means)), -200))
    if lam == 1:
        return -1 / math.expm1(charts * math.log1p(-min(tail, 1 - 1e-15)))
    return chain.radial_run_length(dimensions, math.sqrt(share * max(chdtri(dimensions, tail), 1e-12)), lam, charts)


def _on_lattice(design: Design) -> bool:
    """Whether earlier frames blur the whole-number counts too little to hide their steps."""
    if not design.linear or design.statistic == "acf":
        return False
    return design.lam > 0.5 and (1 - design.lam) * linear_moments(design)[1] * design.terms < 1


def _lattice_law(design: Design) -> chain.Law:
    _, sd, skewness, kurtosis = linear_moments(design)
    smooth, weights, squares = saddlepoint_law(0, skewness, kurtosis), WEIGHTS[design.statistic], design.terms
    centre, scale = squares * weights.mean(), sd * squares
    low = max(math.ceil(centre + scale * smooth.points[0]), squares * weights.min())
    high = min(math.floor(centre + scale * smooth.points[-1]), squares * weights.max())
    points = (np.arange(low, high + 1) - centre) / scale
    return chain.Law(points, np.interp(points, smooth.points, smooth.log_density), lattice=True)


def _shewhart_limit(design: Design) -> Limit:
    """The nearest attainable run length, with the limit midway between two values of the statistic."""
    law, sd = _lattice_law(design), linear_moments(design)[1]
    unit = 1 / (3 * design.terms * sd)  # every value is a whole multiple of this
    values = np.concatenate([np.rint(sign * law.points / unit) for sign in chain.signs(design.side)])
    values = np.unique(np.maximum(values, 0))
    limits = unit * (values[1:] + values[:-1]) / 2
    hazard = np.sum([law.beyond(sign * limits, sign, 1e-12) for sign in chain.signs(design.side)], axis=0)
    arls = -1 / np.expm1(design.charts * np.log1p(-np.clip(hazard, 1e-100, 1 - 1e-15)))
    best = np.abs(arls - design.arl0).argmin()
    return Limit(float(limits[best] * sd), float(arls[best]))
