"""Least-squares fits of polynomials in y and x, on the cells of a grid that hold data."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsop.kernels import trend

EXACT_FIT = 1e-24  # a residual sum of squares below this share of the field's is only rounding
_DEPENDENT = 1e-10  # with less of a term left after the earlier ones, refinement could not recover the fit
_WELL_POSED = 1e-2  # with more than this left of every term, the normal equations lose no digit that matters


class Support(NamedTuple):
    """A grid's scaled coordinates and its mask, as bytes, so that what depends on them alone can be cached."""

    u: bytes
    v: bytes
    mask: bytes

    @property
    def axes(self) -> tuple[np.ndarray, np.ndarray]:
        """The coordinates along y and x, from 0 to 1."""
        return np.frombuffer(self.u), np.frombuffer(self.v)

    def present(self) -> np.ndarray:
        """Which cells hold data."""
        height, width = map(len, self.axes)
        return np.unpackbits(np.frombuffer(self.mask, np.uint8), count=height * width).view(bool).reshape(height, width)


@dataclass(frozen=True)
class Basis:
    """Polynomials that are orthonormal on the cells with data, in order of total degree.

    Function k is the sum of ``terms[k, a, b] * rows[a, i] * columns[b, j]``.
    """

    rows: np.ndarray
    columns: np.ndarray
    terms: np.ndarray

    def up_to(self, degree: int) -> "Basis":
        """The functions of at most this total degree."""
        size = degree + 1
        return Basis(self.rows[:size], self.columns[:size], self.terms[: count_terms(degree), :size, :size].copy())

    def coordinates(self, fields: np.ndarray) -> np.ndarray:
        """The product of each field, 0 in its gaps, with each function."""
        return trend.coordinates(trend.moments(fields, self.rows, self.columns), self.terms)

    def subtract(self, fields: np.ndarray, present: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Take so much of each function off the cells that are present. Returns the sums of squares left."""
        return trend.subtract(fields, present, self.rows, self.columns, self.terms, amounts)

    def detrend(self, fields: np.ndarray, present: np.ndarray) -> np.ndarray:
        """Turn fields into their residuals, and return their sums of squares. An exact fit leaves exactly 0."""
        amounts = self.coordinates(fields)
        self.subtract(fields, present, amounts)
        squares = self.subtract(fields, present, self.coordinates(fields))  # what rounding left of a large trend
        exact = (squares <= EXACT_FIT * (amounts**2).sum(axis=1)) & np.isfinite(squares)
        fields[exact] = 0
        return np.where(exact, 0, squares)

    def function(self, k: int) -> np.ndarray:
        """Function k on all cells."""
        return self.rows.T @ self.terms[k] @ self.columns


def count_terms(degree: int) -> int:
    """The number of terms of a polynomial in two variables."""
    return (degree + 1) * (degree + 2) // 2


@functools.lru_cache(maxsize=128)
def find_basis(support: Support, degree: int) -> Basis | None:
    """The basis up to this degree, or None if the cells with data cannot tell its terms apart."""
    present = support.present()
    rows, columns = (_along_axis(axis, present.sum(axis=1 - k), degree) for k, axis in enumerate(support.axes))
    if rows is None or columns is None or np.count_nonzero(present) < count_terms(degree):
        return None
    a, b = np.array([(a, total - a) for total in range(degree + 1) for a in range(total + 1)]).T
    factor = _triangular_factor(present, rows, columns, a, b)
    if (np.abs(np.diag(factor)) < _DEPENDENT * np.linalg.norm(factor, axis=0).max()).any():
        return None
    terms = np.zeros((a.size, degree + 1, degree + 1))
    terms[:, a, b] = np.triu(np.linalg.inv(factor)).T
    return Basis(rows, columns, terms)


def _along_axis(points: np.ndarray, cells: np.ndarray, degree: int) -> np.ndarray | None:
    """Polynomials that are orthonormal where the cells lie, which keeps uneven grids and small patches well posed."""
    if np.count_nonzero(cells) <= degree:
        return None
    weights = cells / cells.sum()
    polynomials = np.ones((degree + 1, points.size))
    for k in range(1, degree + 1):
        higher = (points - weights @ points) * polynomials[k - 1]
        higher -= polynomials[:k] @ (weights * higher) @ polynomials[:k]
        polynomials[k] = higher / np.sqrt(weights @ higher**2)
    return polynomials


def _triangular_factor(
    present: np.ndarray, rows: np.ndarray, columns: np.ndarray, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """R in the QR decomposition of the design matrix, whose term k is ``rows[a[k]] * columns[b[k]]``."""
    size = len(rows)
    products = ((part[:, None] * part).reshape(size * size, -1) for part in (rows, columns))
    sums = trend.moments(present[None].astype(float), *products).reshape((size,) * 4)
    gram = sums[a[:, None], a, b[:, None], b]
    if np.linalg.eigvalsh(gram)[0] > _WELL_POSED**2 * gram.diagonal().max():
        return np.linalg.cholesky(gram).T
    i, j = np.nonzero(present)  # a narrow slanting swath, say
    return np.asarray(np.linalg.qr((rows[a][:, i] * columns[b][:, j]).T, mode="r"))
