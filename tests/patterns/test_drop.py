"""The counting and map kernels under each rule for ties, against a loop over the squares."""

import itertools

import numpy as np
import pytest
import slow
from hypothesis import given
from hypothesis import strategies as st

from xsop.kernels.patterns import theory
from xsop.kernels.patterns.layout import make_layout
from xsop.kernels.patterns.maps import map_squares
from xsop.kernels.patterns.squares import count_types


def plain_codes(frame, delay, ties, classes, gap):
    """Each square's class from 1, or 0."""
    cells = np.where(frame == gap, np.nan, frame)
    patterns = slow.patterns(cells, delay, 7 if ties == "random" else None)
    for i, j in np.ndindex(patterns.shape) if ties == "drop" else ():
        if len({cells[i + y, j + x] for y in (0, delay[0]) for x in (0, delay[1])}) < 4:
            patterns[i, j] = 0
    return np.r_[0, theory.class_of(classes) + 1][patterns]


def plain_counts(codes, delay, classes, labels, zone):
    dy, dx = delay
    here = labels == zone
    whole = (codes > 0) & here[:-dy, :-dx] & here[:-dy, dx:] & here[dy:, :-dx] & here[dy:, dx:]
    pairs = [whole[:, dx:] & whole[:, :-dx], whole[dy:] & whole[:-dy]]
    pairs += [whole[dy:, dx:] & whole[:-dy, :-dx], whole[dy:, :-dx] & whole[:-dy, dx:]] if classes else []
    return [(whole & (codes == k + 1)).sum() for k in range(6 if classes else 3)] + [pair.sum() for pair in pairs]


def check(frame, delays, ties, classes, tile=None, gap=3):
    rows, columns = np.indices(frame.shape)
    labels = (rows // tile * 1000 + columns // tile if tile else 0 * rows).astype(np.int32)
    layout = make_layout(frame.shape, delays, labels if tile else None)
    gaps, keys = np.array([[gap, gap]], frame.dtype), np.array([7], np.uint64) if ties == "random" else None
    found = count_types(frame, gaps, keys, layout, drop=ties == "drop", classes=classes)
    for k, (dy, dx) in enumerate(delays):
        codes = plain_codes(frame, (dy, dx), ties, classes, gap)
        expected = [plain_counts(codes, (dy, dx), classes, labels, zone) for zone in np.unique(labels)]
        np.testing.assert_array_equal(found[:, 0, k], expected)
        key = None if keys is None else keys[0]
        mapped = map_squares(frame, gaps, key, (dy, dx), theory.class_of(classes), drop=ties == "drop")
        np.testing.assert_array_equal(mapped[:-dy, :-dx], codes)


@pytest.mark.parametrize("ties", ["drop", "first", "random"])
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(4, 12), st.integers(4, 24)),
    delays=st.lists(st.tuples(st.integers(1, 3), st.integers(1, 3)), min_size=1, max_size=3, unique=True),
    classes=st.sampled_from([None, *theory.REFINEMENTS]),
    tile=st.sampled_from([None, 7]),
)
def test_counts_and_maps_equal_the_loop(ties, seed, shape, delays, classes, tile):
    levels = np.array([-np.inf, -1, -0.0, 0, 0.5, 1, 2, 3, 4, 5, 6, 7, np.inf, np.nan], "f4")
    check(np.random.default_rng(seed).choice(levels, shape), delays, ties, classes, tile)


@pytest.mark.parametrize("shape", [(140, 129), (3, 6000)])
def test_dropping_holds_across_words_and_stretches(shape):
    check(np.random.default_rng(0).integers(0, 12, shape).astype("u2"), [(1, 2)], "drop", None)


def test_of_all_squares_of_four_levels_only_the_24_orderings_are_kept():
    squares = np.array(list(itertools.product(range(4), repeat=4)), "f4").reshape(-1, 2, 2)
    counts = count_types(squares, np.empty((0, 2), "f4"), None, make_layout((2, 2), [(1, 1)]), drop=True)
    assert counts.sum(axis=0).ravel().tolist() == [8, 8, 8, 0, 0]
