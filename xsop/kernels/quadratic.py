"""The upper tail of a weighted sum of squared normals, accurate in relative terms however far out."""

import numpy as np
from numpy.typing import ArrayLike

# A hyperbola through the saddlepoint that opens to the right, and its trapezoid weights.
_T = np.arange(100) / 10
_V = 4 * np.sinh(_T / 4)
_PATH = 1j * np.sinh(_V) + 0.5 * (np.cosh(_V) - 1)
_SLOPE = (1j * np.cosh(_V) + 0.5 * np.sinh(_V)) * np.cosh(_T / 4) * np.where(_T > 0, 0.1, 0.05)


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

    Inverts the moment generating function along a contour through its saddlepoint.
    """
    saddle = saddlepoint(q, weights, shifts)
    q, w, m2 = np.asarray(q, float)[..., None], np.asarray(weights, float), np.square(shifts)
    grown = 1 / (1 - 2 * saddle * w)
    width = ((2 * (w * grown) ** 2 + 4 * m2 * w * grown**3).sum(axis=-1, keepdims=True) + saddle**-2) ** -0.5
    s = saddle + width * _PATH
    shrunk = 1 - 2 * s[..., None] * w[..., None, :]
    m2 = np.broadcast_to(m2, w.shape)[..., None, :]
    exponent = (m2 * s[..., None] / shrunk - 0.5 * np.log(shrunk)).sum(axis=-1) - s * q - np.log(s)
    peak = exponent[..., :1].real
    integral = (np.exp(exponent - peak) * width * _SLOPE).imag.sum(axis=-1) / np.pi
    return np.minimum(peak[..., 0] + np.log(integral), 0)
