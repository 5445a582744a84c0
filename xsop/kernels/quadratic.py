"""The upper tail of Q, a sum of squares of independent normals, accurate in relative terms however far out.

The tail is the inverse Laplace transform of M(s)/s, with M the moment generating function. Imhof (1961)
integrates it along the imaginary axis, where it oscillates. Along a parabola through the saddle point it
is bell-shaped instead, so a short trapezoid rule keeps its relative accuracy far into the tail.

``tail`` runs the loops compiled, for one law per pixel. ``log_tail`` runs the same loops as plain Python: a control
limit needs only a few laws, and would wait longer for numba to load.

Inside the loops Q is divided by twice its largest variance, so that the nearest singularity of M lies at 1:

    M(s) = product of (1 - weight * s) ** -1/2 * exp(shift * s / (1 - weight * s))

A weight is a variance over the largest one, and a shift is a squared mean over twice the largest variance.
``shifts`` is empty if all means are 0.
"""

import cmath
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Numbers = Any  # an array when compiled, and a list in plain Python, where that is quicker

_STEP = 0.35  # between nodes, in widths of the bell; this gives six digits
_MAX_NODES = 100  # the bell has died out long before
_NEGLIGIBLE = 1e-7  # a node that adds less than this share of the sum changes none of the six digits
_LOWEST = 1e-40  # times the mean; below it the tail rounds to 1
_HIGHEST = 1e6  # times the mean; above it the tail rounds to 0
_CERTAIN = -700  # a chance of exp(-700) is about the least that a float can hold
_ROUGH_BISECTIONS = 9  # the path need only pass near the saddle point
_FINE_BISECTIONS = 24  # for six digits of the saddle point itself; large shifts make the bell that narrow


def tail(value: ArrayLike, variances: ArrayLike) -> np.ndarray:
    """P(Q >= value) to six digits, for many laws whose means are 0. Variances lie along the last axis.

    NaN where the value or a variance is NaN, or no variance is positive.

    >>> round(float(tail(3.841459, [1.0])), 6)
    0.05
    """
    laws = np.asarray(variances, float)
    parts = laws.shape[-1]
    shape = np.broadcast_shapes(np.shape(value), laws.shape[:-1])
    values = np.array(np.broadcast_to(value, shape), float, order="C").reshape(-1)
    laws = np.array(np.broadcast_to(laws, (*shape, parts)), order="C").reshape(-1, parts)
    return _compiled_tails()(values, laws).reshape(shape)


def log_tail(value: float, variances: ArrayLike, means: ArrayLike = 0) -> float:
    """log P(Q >= value) for one law, with these variances and means.

    ``-expm1`` of it is the lower tail, again to six digits. Means may be tens of standard deviations, but the
    path fails if one part is all but a constant: a mean of hundreds of them, beside parts of far larger variance.

    >>> round(math.exp(log_tail(3.841459, [1.0])), 6)
    0.05
    """
    unit, weights, shifts = _scaled(variances, means)
    return _log_tail(float(value) / unit, weights, shifts, weights.copy(), shifts.copy())


def saddlepoint(value: float, variances: ArrayLike, means: ArrayLike = 0) -> float:
    """The s > 0 at which ``E exp(s (Q - value)) / s`` is least."""
    unit, weights, shifts = _scaled(variances, means)
    return _saddle(float(value) / unit, weights, shifts, True, _FINE_BISECTIONS) / unit


def _scaled(variances: ArrayLike, means: ArrayLike) -> tuple[float, list[float], list[float]]:
    """What Q is divided by, and the weights and shifts that it then has."""
    variances = np.maximum(variances, 0.0)  # an eigenvalue of 0 may come out just below
    largest = float(variances.max())
    shifts = np.broadcast_to(np.square(means) / (2 * largest), variances.shape)
    return 2 * largest, (variances / largest).tolist(), shifts.tolist() if shifts.any() else []


@functools.cache
def _compiled_tails() -> Callable[[np.ndarray, np.ndarray], np.ndarray]:
    from xsop.kernels.compile import jit, share

    share(_log_tail, _integral, _inverse_root, _saddle, _slope)
    return jit(_tails)


def _tails(values: np.ndarray, laws: np.ndarray) -> np.ndarray:
    parts = laws.shape[1]
    tails = np.empty(values.size)
    weights = np.empty(parts)
    rates = np.empty(parts)
    no_shifts = np.empty(0)
    for k in range(values.size):
        largest = total = 0.0
        for m in range(parts):
            largest = max(largest, laws[k, m])
            total += laws[k, m]
        if total > 0 and not math.isnan(values[k]):
            for m in range(parts):
                weights[m] = max(laws[k, m], 0.0) / largest  # an eigenvalue of 0 may come out just below
            tails[k] = math.exp(_log_tail(values[k] / (2 * largest), weights, no_shifts, rates, no_shifts))
        else:
            tails[k] = math.nan
    return tails


def _log_tail(q: float, weights: Numbers, shifts: Numbers, rates: Numbers, pulls: Numbers) -> float:
    """The log of the tail at the scaled value ``q``. ``rates`` and ``pulls`` are room to work in.

    About the saddle point, M(center + z) / M(center) has the form of M(z), with rates for weights and pulls for shifts.
    """
    mean = _slope(0.0, weights, shifts)
    q = min(max(q, _LOWEST * mean), _HIGHEST * mean)
    upper = q > mean
    center = _saddle(q, weights, shifts, upper, _FINE_BISECTIONS if len(shifts) else _ROUGH_BISECTIONS)

    log_peak = -q * center
    curvature = 1 / center**2
    for m in range(len(weights)):
        factor = 1 / (1 - weights[m] * center)
        rates[m] = weights[m] * factor
        log_peak += math.log(factor) / 2
        curvature += rates[m] ** 2 / 2
        if len(shifts):
            pulls[m] = shifts[m] * factor**2
            log_peak += shifts[m] * factor * center
            curvature += 2 * pulls[m] * rates[m]

    if not upper and log_peak < _CERTAIN:  # the peak bounds the chance of a lower value (Chernoff)
        return 0.0

    # The parabola has its focus at the singularity at 1, so that it never comes closer to it.
    bend = 0.25 / (1 - center)
    integral = _integral(q, center, bend, _STEP / math.sqrt(curvature), rates, pulls)
    if upper:
        return log_peak + math.log(integral)
    # Below the mean the path passes left of the pole at 0, which adds 1.
    return math.log1p(math.exp(log_peak) * integral)


def _integral(q: float, center: float, bend: float, step: float, rates: Numbers, pulls: Numbers) -> float:
    """The inverse transform over exp(-q center) M(center), along the parabola z = i height + bend height**2."""
    # exp(-qz) at the heights step/2, 3 step/2, ... follows by recurrence.
    half_turn = cmath.rect(1.0, -q * step / 2)
    first_damping = math.exp(-q * bend * step**2 / 4)
    wave = half_turn * first_damping
    turn = half_turn * half_turn
    damping = first_damping**8

    total = 0.0
    for node in range(_MAX_NODES):
        height = (node + 0.5) * step
        z = complex(bend * height**2, height)
        s = center + z
        if len(pulls):  # their factor may overflow alone, so it shares an exponent with exp(-qz)
            exponent = -q * z
            for m in range(len(pulls)):
                exponent += pulls[m] * z / (1 - rates[m] * z)
            wave = cmath.exp(exponent)
        term = wave * _inverse_root(rates, z) * complex(2 * bend * height, 1) * s.conjugate()
        term *= 1 / (s.real**2 + s.imag**2)
        total += term.imag
        if abs(term.real) + abs(term.imag) < _NEGLIGIBLE * abs(total):
            break
        turn *= damping
        wave *= turn
    return total * step / math.pi


def _inverse_root(rates: Numbers, z: complex) -> complex:
    """The product of (1 - rate * z) ** -1/2 above the real axis, with one root for all factors."""
    product = complex(1, 0)
    sign = 1.0
    for m in range(len(rates)):
        below = product.imag < 0
        product *= complex(1 - rates[m] * z.real, -rates[m] * z.imag)
        if below and product.imag >= 0:  # it turned clockwise through the cut of the root
            sign = -sign
    size = math.sqrt(product.real**2 + product.imag**2)
    root = complex(size + product.real, -product.imag)
    if product.real < 0:  # the same direction, without cancellation
        root = complex(abs(product.imag), (size - product.real) * (1 if product.imag < 0 else -1))
    return root * (sign / math.sqrt(size * (root.real**2 + root.imag**2)))


def _saddle(q: float, weights: Numbers, shifts: Numbers, upper: bool, bisections: int) -> float:
    """Where M(s) exp(-qs) / |s| is least: between 0 and 1 if ``upper``, and otherwise below 0.

    It bisects the log of the distance to the singularity on the right.
    """
    if upper:
        near = 0.5 / (q + 2 + math.sqrt(q))
        far = 1.0
    else:
        near = 1 / q
        far = (len(weights) / 2 + 1) / q
        while len(shifts) and _slope(-far, weights, shifts) > q - 1 / far:  # shifts move it further out
            far *= 2
    s = 0.0
    for _ in range(bisections):
        middle = math.sqrt(near * far)
        s = upper - middle
        if _slope(s, weights, shifts) > q + 1 / s:
            near = middle
        else:
            far = middle
    return s


def _slope(s: float, weights: Numbers, shifts: Numbers) -> float:
    """The derivative of log M(s)."""
    slope = 0.0
    for m in range(len(weights)):
        slope += weights[m] / (2 - 2 * weights[m] * s)
    for m in range(len(shifts)):
        slope += shifts[m] / (1 - weights[m] * s) ** 2
    return slope
