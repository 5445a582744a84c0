"""The law of a weighted sum of squared standard normals, quick enough for one law per pixel.

The tail is the inverse Laplace transform of M(s)/s, with M the moment generating function. Imhof (1961)
integrates it along the imaginary axis, where it oscillates. Along a parabola through the saddle point it
is bell-shaped instead, so a short trapezoid rule keeps its relative accuracy far into the tail.
``quadratic.log_tail`` also takes shifted normals and compiles nothing, but is much slower per law.
"""

import cmath
import math

import numpy as np
from numpy.typing import ArrayLike

from xsop.kernels.compile import jit

_STEP = 0.35  # in widths of the bell


def tail(value: ArrayLike, weights: ArrayLike) -> np.ndarray:
    """P(sum of weight * Z**2 >= value), to six digits. Weights lie along the last axis.

    NaN where the value or a weight is NaN, or no weight is positive.

    >>> round(float(tail(3.841459, [1.0])), 6)
    0.05
    """
    laws = np.asarray(weights, float)
    shape = np.broadcast_shapes(np.shape(value), laws.shape[:-1])
    values = np.array(np.broadcast_to(value, shape), float, order="C").reshape(-1)
    laws = np.array(np.broadcast_to(laws, (*shape, laws.shape[-1])), order="C").reshape(-1, laws.shape[-1])
    return _tails(values, laws).reshape(shape)


@jit
def _tails(values: np.ndarray, laws: np.ndarray) -> np.ndarray:
    tails = np.full(values.size, np.nan)
    weights, rates = np.empty(laws.shape[1]), np.empty(laws.shape[1])
    for k in range(values.size):
        largest = total = 0.0
        for m in range(weights.size):
            largest, total = max(largest, laws[k, m]), total + laws[k, m]
        if total > 0 and not math.isnan(values[k]):
            for m in range(weights.size):  # scaled so that the nearest branch point of M lies at 1
                weights[m] = max(laws[k, m], 0.0) / largest  # an eigenvalue of 0 may come out just below
            q = min(max(values[k] / (2 * largest), 1e-40), 1e6)  # beyond, the tail rounds to 1 or 0
            tails[k] = _invert(q, weights, rates, values[k] > total)
    return tails


@jit
def _invert(q: float, weights: np.ndarray, rates: np.ndarray, upper: bool) -> float:
    """The tail at ``q`` for M(s) = product of (1 - weight * s) ** -1/2. ``rates`` is room to work in.

    Below the mean (not ``upper``) the path passes left of the pole at 0, which adds 1.
    """
    center = _saddle(q, weights, upper)
    peak, curvature = math.exp(-q * center), 1 / center**2
    for m in range(weights.size):  # M(center + z) = M(center) * product of (1 - rate * z) ** -1/2
        factor = 1 / (1 - weights[m] * center)
        rates[m] = weights[m] * factor
        peak *= math.sqrt(factor)
        curvature += rates[m] ** 2 / 2
    step, bend = _STEP / math.sqrt(curvature), 0.25 / (upper - center)
    # exp(-qz) at the nodes z = i h + bend h**2, for h = step/2, 3 step/2, ..., follows by recurrence.
    half_turn, root_damping = cmath.rect(1.0, -q * step / 2), math.exp(-q * bend * step**2 / 4)
    wave, turn, damping = half_turn * root_damping, half_turn * half_turn, root_damping**8
    total = 0.0
    for node in range(100):
        height = (node + 0.5) * step
        z = complex(bend * height**2, height)
        s = center + z
        term = wave * _inverse_root(rates, z) * complex(2 * bend * height, 1) * s.conjugate()
        term *= 1 / (s.real**2 + s.imag**2)
        total += term.imag
        if abs(term.real) + abs(term.imag) < 1e-7 * abs(total):
            break
        turn *= damping
        wave *= turn
    return peak * total * step / math.pi + (not upper)


@jit(inline="always")
def _inverse_root(rates: np.ndarray, z: complex) -> complex:
    """The product of (1 - rate * z) ** -1/2 above the real axis, with one root for all factors."""
    product, sign = complex(1, 0), 1.0
    for m in range(rates.size):
        below = product.imag < 0
        product *= complex(1 - rates[m] * z.real, -rates[m] * z.imag)
        if below and product.imag >= 0:  # it turned clockwise through the cut of the root
            sign = -sign
    size = math.sqrt(product.real**2 + product.imag**2)
    root = complex(size + product.real, -product.imag)
    if product.real < 0:  # the same direction, without cancellation
        root = complex(abs(product.imag), (size - product.real) * (1 if product.imag < 0 else -1))
    return root * (sign / math.sqrt(size * (root.real**2 + root.imag**2)))


@jit
def _saddle(q: float, weights: np.ndarray, upper: bool) -> float:
    """Roughly where M(s) exp(-qs) / |s| is least, by bisecting the distance to the singularity on its right."""
    near, far = (0.5 / (q + 2 + math.sqrt(q)), 1.0) if upper else (1 / q, (weights.size / 2 + 1) / q)
    s = 0.0
    for _ in range(9):
        middle = math.sqrt(near * far)
        s = upper - middle
        slope = -q - 1 / s
        for m in range(weights.size):
            slope += weights[m] / (2 - 2 * weights[m] * s)
        near, far = (middle, far) if slope > 0 else (near, middle)
    return s
