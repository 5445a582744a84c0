"""The tail of a sum of squared normals by another contour, in plain NumPy. It shares no code with the package."""

import numpy as np
from numpy.typing import ArrayLike

# Points along the contour, ever further apart, and their trapezoid weights.
_V = 4 * np.sinh(np.arange(100) / 40)
_STEPS = np.cosh(np.arange(100) / 40) * np.where(_V > 0, 0.1, 0.05)


def saddlepoint(q: ArrayLike, weights: ArrayLike, shifts: ArrayLike = 0) -> np.ndarray:
    """The s > 0 at which ``E exp(s (Q - q)) / s`` is least, with a last axis of length 1."""
    q, w, m2 = np.asarray(q, float)[..., None], np.asarray(weights, float), np.square(shifts)
    low = 0 * (q + w[..., :1])
    high = low + 0.5 / w.max(axis=-1, keepdims=True)
    for _ in range(20):
        s = (low + high) / 2
        grown = 1 / (1 - 2 * s * w)
        past = (w * grown + m2 * grown**2).sum(axis=-1, keepdims=True) > q + 1 / s
        low, high = np.where(past, low, s), np.where(past, s, high)
    return (low + high) / 2


def log_tail(q: ArrayLike, weights: ArrayLike, shifts: ArrayLike = 0) -> np.ndarray:
    """log P(Q > q) for Q the sum of squares of normals with these variances and means along the last axis.

    Inverts the moment generating function along a contour through its saddlepoint. With hundreds of
    weights, chances close to 1 can be off by a percent or two.
    """
    saddle = saddlepoint(q, weights, shifts)
    q, w, m2 = np.asarray(q, float)[..., None], np.asarray(weights, float), np.square(shifts)
    grown = 1 / (1 - 2 * saddle * w)
    width = ((2 * (w * grown) ** 2 + 4 * m2 * w * grown**3).sum(axis=-1, keepdims=True) + saddle**-2) ** -0.5
    # The contour is a hyperbola that opens to the right, the less the more singularities it has to pass.
    opening = 2 / np.sqrt(15 + w.sum(axis=-1, keepdims=True) ** 2 / (w * w).sum(axis=-1, keepdims=True))
    s = saddle + width * (1j * np.sinh(_V) + opening * (np.cosh(_V) - 1))
    ds = width * (1j * np.cosh(_V) + opening * np.sinh(_V)) * _STEPS
    shrunk = 1 - 2 * s[..., None] * w[..., None, :]
    m2 = np.broadcast_to(m2, w.shape)[..., None, :]
    exponent = (m2 * s[..., None] / shrunk - 0.5 * np.log(shrunk)).sum(axis=-1) - s * q - np.log(s)
    peak = exponent[..., :1].real
    integral = (np.exp(exponent - peak) * ds).imag.sum(axis=-1) / np.pi
    return np.minimum(peak[..., 0] + np.log(integral), 0)
