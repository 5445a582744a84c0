"""The 24 patterns, their classes, the statistics of their shares, and exact laws under independence.

A pattern lists the ranks of a square's corners (a, b, c, d) row by row. Tables count patterns from 0.
Sources: Bandt and Wittfeld (2023), Weiß and Kim (2024, 2025).
"""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

PATTERNS = np.array(list(itertools.permutations((1, 2, 3, 4))))
_TOP = PATTERNS.argmax(axis=1)  # the corner with rank 4; corner 3 - k lies on a diagonal with corner k
TYPE_OF = PATTERNS[np.arange(24), 3 - _TOP] - 1

REFINEMENTS = ("rotation", "direction", "diagonal")
CLASS_NAMES = ("1a", "1b", "2a", "2b", "3a", "3b")

# Each type statistic is weights @ (shares - 1/3).
WEIGHTS = {
    "tau_hat": np.array([1.0, 0.0, 0.0]),
    "kappa_hat": np.array([0.0, 1.0, -1.0]),
    "tau_tilde": np.array([0.0, 0.0, 1.0]),
    "kappa_tilde": np.array([1.0, -1.0, 0.0]),
}
DIVERGENCES = ("entropy", "extropy", "distance")

# Two squares overlap at these offsets, in units of the delay: two share a side, two share a corner.
OVERLAPS = {"horizontal": (0, 1), "vertical": (1, 0), "diagonal": (1, 1), "antidiagonal": (1, -1)}

_ONE_SQUARE = np.array([[2, -1, -1], [-1, 2, -1], [-1, -1, 2]]) / 9
_SHARED_SIDE = np.array([[1, 0, -1], [0, 1, -1], [-1, -1, 2]]) / 180  # between two squares' types


def overlaps(classes: str | None) -> list[str]:
    """The kinds of pair that a table counts. Types are uncorrelated across a single corner."""
    return list(OVERLAPS)[: 4 if classes else 2]


def pattern_index(values: np.ndarray) -> np.ndarray:
    """Lexicographic number, from 0, of the ranks along the last axis. Earlier ties rank lower."""
    n = values.shape[-1]
    smaller_later = [(values[..., k + 1 :] < values[..., k : k + 1]).sum(axis=-1) for k in range(n)]
    return np.asarray(sum(count * math.factorial(n - 1 - k) for k, count in enumerate(smaller_later)))


def class_of(classes: str | None) -> np.ndarray:
    """Class of each pattern, from 0: 3 types for None, 6 for a refinement, or the 24 "patterns"."""
    if classes is None:
        return TYPE_OF
    if classes == "patterns":
        return np.arange(24)
    on_antidiagonal = np.isin(_TOP, (1, 2))
    if classes == "diagonal":
        half = on_antidiagonal
    elif classes == "direction":
        in_one_column = (PATTERNS == 3).argmax(axis=1) % 2 == _TOP % 2
        half = np.where(TYPE_OF == 2, ~on_antidiagonal, in_one_column)
    else:  # rotation: a quarter turn keeps which of rank 4's two neighbours is the higher
        clockwise, anticlockwise = np.array([1, 3, 0, 2])[_TOP], np.array([2, 0, 3, 1])[_TOP]
        falls = PATTERNS[np.arange(24), clockwise] < PATTERNS[np.arange(24), anticlockwise]
        half = falls ^ (TYPE_OF > 0)
    return 2 * TYPE_OF + half


def membership(classes: str | None) -> np.ndarray:
    """The (24, classes) matrix of zeros and ones that sums pattern counts by class."""
    index = class_of(classes)
    return np.eye(index.max() + 1, dtype=np.int64)[index]


def divergence(statistic: str, shares: np.ndarray) -> np.ndarray:
    """Rescaled entropy H*, extropy X* or distance D of shares along the last axis. Equal shares give 0."""
    q = shares.shape[-1]
    if statistic == "distance":
        return ((shares - 1 / q) ** 2).sum(axis=-1)
    p, expected, factor = (shares, 1 / q, 2 / q) if statistic == "entropy" else (1 - shares, 1 - 1 / q, 2 - 2 / q)
    return factor * (p * np.log(np.where(p > 0, p / expected, 1))).sum(axis=-1)


@functools.cache
def joint_law(first: tuple[int, ...], second: tuple[int, ...]) -> np.ndarray:
    """Chance of each pair of patterns in two windows of numbered cells, over all orderings of the cells."""
    orderings = np.array(list(itertools.permutations(range(len({*first, *second})))))
    law = np.zeros((math.factorial(len(first)), math.factorial(len(second))))
    np.add.at(law, (pattern_index(orderings[:, first]), pattern_index(orderings[:, second])), 1)
    return law / len(orderings)


def overlap_law(overlap: str) -> np.ndarray:
    """The 24 x 24 joint law of two squares that overlap as named in ``OVERLAPS``."""
    down, right = OVERLAPS[overlap]
    first = list(itertools.product((0, 1), repeat=2))
    second = [(i + down, j + right) for i, j in first]
    cells = sorted({*first, *second})
    return joint_law(tuple(map(cells.index, first)), tuple(map(cells.index, second)))


@functools.cache
def covariance_terms(classes: str | None) -> np.ndarray:
    """What one square, and one pair of each overlap, adds to the covariance of the class counts."""
    laws = [overlap_law(overlap) for overlap in OVERLAPS]
    terms = np.array([np.eye(24) / 24 - 1 / 24**2, *(law + law.T - 2 / 24**2 for law in laws)])
    member = membership(classes)
    return member.T @ terms @ member


def class_covariance(squares: ArrayLike, pairs: ArrayLike, classes: str | None) -> np.ndarray:
    """Covariance of the class counts of N squares, with the pairs of each overlap along the last axis."""
    numbers = np.concatenate([np.asarray(squares)[..., None], np.asarray(pairs)], axis=-1)
    return np.einsum("...k,kij->...ij", numbers, covariance_terms(classes))


def type_covariance(squares: ArrayLike, sides: ArrayLike) -> np.ndarray:
    """Covariance of the type counts of N squares, of which E pairs share a side."""
    return np.multiply.outer(squares, _ONE_SQUARE) + 2 * np.multiply.outer(sides, _SHARED_SIDE)


def type_sd(statistic: str, squares: ArrayLike, sides: ArrayLike) -> np.ndarray:
    """Standard deviation of a type statistic; NaN where there is no square."""
    weights = WEIGHTS[statistic]
    n = np.where(np.asarray(squares) > 0, squares, np.nan)
    alone, shared = (weights @ term @ weights for term in (_ONE_SQUARE, 2 * _SHARED_SIDE))
    return np.sqrt(n * alone + np.asarray(sides) * shared) / n


def complete_grid(shape: Sequence[int], delay: Sequence[int]) -> tuple[int, tuple[int, int, int, int]]:
    """The number of squares on a grid without gaps, and of their pairs in the order of ``OVERLAPS``."""
    (m, m2), (n, n2) = ((max(size - d, 0), max(size - 2 * d, 0)) for size, d in zip(shape, delay, strict=True))
    return m * n, (m * n2, m2 * n, m2 * n2, m2 * n2)


def window_delays(window: int, statistic: str) -> list[tuple[int, int]]:
    """The delays of a Box–Pierce sum. For "acf" they are one half-plane, and each counts twice."""
    if statistic == "acf":
        return [lag for lag in itertools.product(range(window + 1), range(-window, window + 1)) if lag > (0, 0)]
    return list(itertools.product(range(1, window + 1), range(1, window + 1)))


def delay_covariance(statistic: str, shape: Sequence[int], delays: Sequence[tuple[int, int]]) -> np.ndarray:
    """Covariance of a type statistic between delays, on a grid without gaps."""
    weights = WEIGHTS[statistic]
    covariance = np.zeros((len(delays), len(delays)))
    for (k, one), (m, other) in itertools.product(enumerate(delays), repeat=2):
        squares, pairs = complete_grid(shape, one)
        if one == other:
            covariance[k, m] = type_sd(statistic, squares, pairs[0] + pairs[1]) ** 2
        elif one[0] == other[0] or one[1] == other[1]:
            same = 0 if one[0] == other[0] else 1
            size, d, e = shape[1 - same], one[1 - same], other[1 - same]
            # The two squares lie on the same side of the shared edge, or on opposite sides.
            sides = (shape[same] - one[same]) * 2 * (size - max(d, e) + max(size - d - e, 0))
            covariance[k, m] = sides * (weights @ _SHARED_SIDE @ weights) / squares
            covariance[k, m] /= complete_grid(shape, other)[0]
    return covariance
