"""The moments and tails behind the numerical limits, against enumeration and scipy."""

import collections
import functools
import itertools
import math

import hyperbola
import numpy as np
import pytest
from scipy import stats

from xsop.kernels.patterns.theory import WEIGHTS
from xsop.kernels.quadratic import log_tail, saddlepoint
from xsop.limits.design import Design
from xsop.limits.moments import BOXES, linear_moments


@functools.cache
def corners(square):
    return [(square[0] + i, square[1] + j) for i in (0, 1) for j in (0, 1)]


@functools.cache
def joint_types(squares):
    """Exact law of the types of these squares: place the cells from lowest to highest, in every order."""
    cells = {cell for square in squares for cell in corners(square)}
    touched = {
        cell: [(k, corners(s).index(cell)) for k, s in enumerate(squares) if cell in corners(s)] for cell in cells
    }
    ways = {(frozenset(), ((),) * len(squares)): 1}
    for _ in cells:
        following = collections.Counter()
        for (placed, seen), count in ways.items():
            for cell in cells - placed:
                now = list(seen)
                for k, corner in touched[cell]:
                    if isinstance(now[k], tuple):  # the corners so far, until they settle the type
                        order = now[k] = (*now[k], corner)
                        if len(order) == 2 and sum(order) == 3:
                            now[k] = 2
                        elif len(order) == 3:
                            now[k] = int(order[0] + corner == 3)
                following[placed | {cell}, tuple(now)] += count
        ways = following
    return np.array([seen for _, seen in ways]), np.array(list(ways.values())) / math.factorial(len(cells))


def derive_boxes(statistic, order):
    """Sum of the joint cumulants of all tuples of squares, by the box that they span."""
    boxes = collections.Counter()
    for squares in itertools.combinations_with_replacement(itertools.product(range(4), repeat=2), order):
        distinct = tuple(sorted(set(squares)))
        rows, columns = zip(*distinct, strict=True)
        if min(rows) or min(columns) or max(rows) > max(columns):
            continue
        # A square that shares at most one cell with the rest is independent of them.
        shared = [set(corners(s)) & {c for t in distinct if t != s for c in corners(t)} for s in distinct]
        if len(distinct) > 1 and min(map(len, shared)) < 2:
            continue
        if len({c for s in distinct for c in corners(s)}) == 12 and max(columns) == 3:  # two pairs far apart
            continue
        # Mirror images have the same law, so only one of them is enumerated.
        flips = itertools.product((0, max(rows)), (0, max(columns)))
        image = min(([(abs(y - i), abs(x - j)) for i, j in squares] for y, x in flips), key=lambda s: sorted(set(s)))
        distinct = tuple(sorted(set(image)))
        types, chance = joint_types(distinct)
        x = (WEIGHTS[statistic] - WEIGHTS[statistic].mean())[types[:, [distinct.index(s) for s in image]]]
        cumulant = chance @ x.prod(axis=1)
        if order == 4:
            c = (x.T * chance) @ x
            cumulant -= c[0, 1] * c[2, 3] + c[0, 2] * c[1, 3] + c[0, 3] * c[1, 2]
        boxes[max(rows) + 1, max(columns) + 1] += cumulant * len(set(itertools.permutations(squares)))
    return boxes


@pytest.mark.parametrize("statistic", WEIGHTS)
def test_tabled_cumulants_follow_from_enumeration(statistic):
    for order, table in zip((3, 4), BOXES[statistic], strict=True):
        derived = {box: value for box, value in derive_boxes(statistic, order).items() if abs(value) > 1e-13}
        assert derived == pytest.approx(table, rel=1e-9)


@pytest.mark.parametrize("statistic", WEIGHTS)
@pytest.mark.parametrize(("shape", "delay"), [((2, 2), 1), ((3, 3), 1), ((4, 2), 1), ((2, 5), (1, 2))])
def test_moments_of_small_grids_are_exact(statistic, shape, delay):
    design = Design.checked(shape, statistic, delay=delay)
    if shape == (2, 5):  # two independent strips, of two squares and of one
        (pair, p), (single, q) = joint_types(((0, 0), (0, 1))), joint_types(((0, 0),))
        sums = np.add.outer(WEIGHTS[statistic][pair].sum(axis=1), WEIGHTS[statistic][single[:, 0]]).ravel()
        chance = np.outer(p, q).ravel()
    else:
        types, chance = joint_types(tuple(np.ndindex(shape[0] - 1, shape[1] - 1)))
        sums = WEIGHTS[statistic][types].sum(axis=1)
    second, third, fourth = (chance @ (sums - chance @ sums) ** k for k in (2, 3, 4))
    expected = 0, second**0.5 / design.terms, third / second**1.5, fourth / second**2 - 3
    assert linear_moments(design) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("lag", [(1, 1), (0, 1), (-2, 1)])
def test_acf_mean_and_variance_are_those_of_a_ratio_of_quadratic_forms(lag):
    cells = np.array(list(np.ndindex(5, 4)))
    n, paired = len(cells), (cells[:, None] - cells == lag).all(axis=-1)
    form = (np.eye(n) - 1 / n) @ (paired + 1.0 * paired.T) / 2
    mean = np.trace(form) / (n - 1)
    square = (np.trace(form) ** 2 + 2 * np.trace(form @ form)) / ((n - 1) * (n + 1))
    assert linear_moments(Design.checked((5, 4), "acf", delay=lag))[:2] == pytest.approx(
        (mean, (square - mean**2) ** 0.5)
    )


def log_tails(values, *law):
    return np.array([log_tail(value, *law) for value in values])


@pytest.mark.parametrize("dimensions", [1, 2, 9, 220])
def test_tail_of_squares_holds_far_out(dimensions):
    chances, ones = np.array([0.9, 0.5, 1e-3, 1e-15]), np.ones(dimensions)
    central, shifted = stats.chi2(dimensions), stats.ncx2(dimensions, 4 * dimensions)
    np.testing.assert_allclose(np.exp(log_tails(3 * central.isf(chances), 3 * ones)), chances, rtol=1e-5)
    np.testing.assert_allclose(np.exp(log_tails(shifted.isf(chances), ones, 2)), chances, rtol=1e-5)


def test_tail_of_unequal_squares():
    q = np.array([1.0, 20, 200])  # pairs of equal weights make exponentials, here with means 2 and 6
    np.testing.assert_allclose(
        np.exp(log_tails(q, [1, 1, 3, 3])), 1.5 * np.exp(-q / 6) - 0.5 * np.exp(-q / 2), rtol=1e-6
    )
    np.testing.assert_allclose(np.exp(log_tails(q, np.r_[1, np.full(200, 1e-12)])), stats.chi2.sf(q, 1), rtol=1e-5)


@pytest.mark.parametrize("dimensions", [1, 2, 9, 220])
@pytest.mark.parametrize("mean", [0, 2, 20])
def test_the_lower_tail_of_squares_holds_far_out(dimensions, mean):
    chances = np.array([0.4, 1e-3, 1e-15])
    values = stats.ncx2(dimensions, mean**2 * dimensions).ppf(chances)
    np.testing.assert_allclose(-np.expm1(log_tails(values, np.ones(dimensions), mean)), chances, rtol=1e-5)


@pytest.mark.parametrize("dimensions", [2, 9, 220])
@pytest.mark.parametrize("deviations", [-0.5, 0, 1, 20])
def test_unequal_shifted_squares_agree_with_another_contour(dimensions, deviations):
    variances = np.geomspace(0.01, 1, dimensions)
    means = np.linspace(-3, 1, dimensions) * variances**0.5
    spread = np.sqrt(2 * variances @ variances + 4 * variances @ means**2)
    law = (variances.sum() + means @ means + deviations * spread, variances, means)
    assert log_tail(*law) == pytest.approx(hyperbola.log_tail(*law), abs=1e-6)
    assert saddlepoint(*law) == pytest.approx(hyperbola.saddlepoint(*law).item(), rel=1e-4)
