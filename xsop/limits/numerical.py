"""Limits without simulation, from the moments of a frame's statistic."""

import functools
import math
from collections.abc import Callable

import numpy as np

from xsop.kernels.patterns.theory import WEIGHTS
from xsop.kernels.quadratic import log_tail, saddlepoint
from xsop.limits import chain
from xsop.limits.design import Design, Limit, nearest
from xsop.limits.moments import linear_moments, quadratic_moments

# A model is the mean run length as a function of the limit and the number of charts.
Model = Callable[[float, int], float]


def numerical_limit(design: Design) -> Limit:
    """The limit by the run-length integral equation."""
    if design.lam == 1 and _on_lattice(design):
        return _shewhart_limit(design)
    return Limit(*_solve(design, _model(design), design.arl0, design.charts))


def normal_limit(design: Design, arl0: float, charts: int) -> float:
    """The limit that the design would have if its frames' statistics were normal."""
    return _solve(design, _model(design, normal=True), arl0, charts)[0]


def single_run_length(design: Design) -> float:
    """The mean run length that each chart needs for ``arl0`` to hold among all. It hardly depends on the law."""
    if design.charts == 1:
        return design.arl0
    return _model(design, normal=True)(normal_limit(design, design.arl0, design.charts), 1)


def _model(design: Design, normal: bool = False) -> Model:
    if not design.linear:
        return functools.partial(quadratic_run_length, *quadratic_moments(design), design.lam)
    mean, sd, skewness, kurtosis = linear_moments(design)
    if normal or not near_normal(skewness, kurtosis):
        law = saddlepoint_law(mean / sd, 0, 0)
    else:
        law = _lattice_law(design) if _on_lattice(design) else saddlepoint_law(mean / sd, skewness, kurtosis)
    return lambda limit, charts: chain.linear_run_length(law, limit / sd, design.lam, design.side, charts)


def _solve(design: Design, model: Model, arl0: float, charts: int) -> tuple[float, float]:
    """The limit and its run length. A sum of squares is searched by its root."""
    lam, depth = design.lam, normal_depth(arl0 * charts)
    spread = math.sqrt(lam / (2 - lam) * (1 - (1 - lam) ** (arl0 / 4 + 1)))  # of the EWMA, per unit of a frame's
    if design.linear:
        return chain.solve(lambda limit: model(limit, charts), arl0, depth * spread * linear_moments(design)[1])
    variances, means = quadratic_moments(design)
    guess = spread * (0.7 * math.sqrt(variances.sum() - variances.max()) + depth * math.sqrt(variances.max()))
    root, arl = chain.solve(lambda root: model(root**2, charts), arl0, math.hypot(guess, *means * spread**2 / lam))
    return root**2, arl


def normal_depth(run_length: float) -> float:
    """Roughly how many standard deviations out a limit with this run length lies."""
    return math.sqrt(max(2 * math.log(run_length) - math.log(2 * math.log(run_length) + 1) - 1, 0.5))


def saddlepoint_law(mean: float, skewness: float, kurtosis: float) -> chain.Law:
    """The saddlepoint density of a law with variance 1 and these cumulants.

    The log of the variance is taken as quadratic in the tilt, which is exact for normal and Poisson laws.
    """
    tilt, step = np.linspace(-chain.REACH, chain.REACH, 4801, retstep=True)
    bend = kurtosis - skewness**2
    variance = np.exp(np.clip(skewness * tilt + bend * tilt**2 / 2, -12, 5))
    points, rate = (np.cumsum(slope) * step - slope * step / 2 for slope in (variance, tilt * variance))
    second_order = (bend / 8 - (skewness + bend * tilt) ** 2 / 12) / variance
    log_density = np.minimum(second_order, 1) - (rate - rate.min()) - np.log(variance) / 2
    kept = log_density > -100
    return chain.Law((points - points[len(tilt) // 2] + mean)[kept], log_density[kept])


def quadratic_run_length(variances: np.ndarray, means: np.ndarray, lam: float, limit: float, charts: int) -> float:
    """Mean run length of a sum of squares of smoothed normal parts.

    With equal variances the sum is a Markov chain. Other sums borrow the chain whose limit is exceeded equally
    often, in a dimension between those that match the spread of the variances at rest and at the limit.
    """
    from scipy.special import chdtri, gammaincinv

    share = lam / (2 - lam)
    weights = variances * share
    tilted = weights / (1 - 2 * saddlepoint(limit, weights, means) * weights)
    dimensions = max(float(weights.sum() * tilted.sum() / math.sqrt((weights @ weights) * (tilted @ tilted))), 1)
    log_chance = max(log_tail(limit, weights, means), -200)
    tail = math.exp(log_chance)
    if lam == 1:
        return -1 / math.expm1(charts * math.log1p(-min(tail, 1 - 1e-15)))
    # The point of the chi-square law with the same tail. Near 1 a tail has no digits left, so take the other one.
    point = chdtri(dimensions, tail) if tail < 0.5 else 2 * gammaincinv(dimensions / 2, -math.expm1(log_chance))
    return chain.radial_run_length(dimensions, math.sqrt(share * max(point, 1e-12)), lam, charts)


def _on_lattice(design: Design) -> bool:
    """Whether earlier frames blur the whole-number counts too little to hide their steps."""
    if not design.linear or not design.measure.ordinal:
        return False
    _, sd, skewness, kurtosis = linear_moments(design)
    return design.lam > 0.5 and (1 - design.lam) * sd * design.terms < 1 and near_normal(skewness, kurtosis)


def near_normal(skewness: float, kurtosis: float) -> bool:
    """Whether four cumulants describe a law better than two."""
    return abs(skewness) < 0.35 and -0.15 < kurtosis < 0.5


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
    values = np.unique(np.r_[np.maximum(values, 0), values.max() + 1])
    limits = unit * (values[1:] + values[:-1]) / 2
    hazard = np.sum([law.beyond(sign * limits, sign, 1e-12) for sign in chain.signs(design.side)], axis=0)
    with np.errstate(divide="ignore"):
        arls = 1 / np.abs(np.expm1(design.charts * np.log1p(-np.minimum(hazard, 1))))
    best = nearest(arls, design.arl0, design.charts)
    return Limit(float(limits[best] * sd), float(arls[best]))
