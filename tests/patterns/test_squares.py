"""Patterns, types and their counts against the slow sort, for any type of number and any chunks."""

import numpy as np
import pytest
import slow
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst

import xsop  # noqa: F401

DTYPES = [order + kind for order in "<>" for kind in ("i2", "i4", "i8", "u2", "u4", "u8", "f2", "f4", "f8")]
DTYPES += ["i1", "u1", "bool", "longdouble"]


def unlabelled(values):
    return xr.DataArray(values, dims=("time", "y", "x"))


def expected_counts(codes, delay):
    return [*((codes == k).sum() for k in (1, 2, 3)), slow.side_pairs(codes > 0, delay)]


def found_counts(shares):
    return np.c_[shares["counts"].values, (shares.n_horizontal + shares.n_vertical).values]


EXTREME = pytest.mark.filterwarnings("ignore:Many cells hold")  # the ends of a type look like codes for no data


@pytest.mark.slow
@EXTREME
@pytest.mark.parametrize("dtype", DTYPES)
@given(data=st.data())
def test_types_equal_the_sort_for_any_type_of_number(dtype, data):
    delay = data.draw(st.tuples(st.integers(1, 3), st.integers(1, 3)))
    shape = (2, delay[0] + data.draw(st.integers(1, 6)), delay[1] + data.draw(st.integers(1, 6)))
    kind = np.dtype("f8" if dtype == "longdouble" else dtype)
    levels = data.draw(npst.arrays(kind, 4, fill=st.nothing())).astype(dtype)  # extremes, NaN and signed zeros
    values = levels[data.draw(npst.arrays(int, shape, elements=st.integers(0, 3), fill=st.nothing()))]
    ties = data.draw(st.sampled_from(["first", "random"]))
    keys = [slow.frame_key(t) if ties == "random" else None for t in range(2)]
    codes = [slow.types(frame, delay, key) for frame, key in zip(values, keys, strict=True)]

    sop = unlabelled(values).sop
    np.testing.assert_array_equal(sop.types(delay=delay, ties=ties), codes)
    found = found_counts(sop.frequencies(delay=delay, ties=ties))
    np.testing.assert_array_equal(found, [expected_counts(frame, delay) for frame in codes])


@pytest.mark.parametrize("dtype", ["i8", "u8", "longdouble"])
def test_neighbours_that_float64_would_merge_keep_their_order(dtype):
    values = np.array([[[3, 0], [1, 2]]], dtype) + np.array(2**53 if dtype == "longdouble" else 2**62, dtype)
    expected = slow.patterns(values[0])
    masked = slow.lazily_masked(np.tile(values, 2), [[[0, 0, 0, 1]] * 2])
    assert unlabelled(values).sop.patterns(ties="first").item() == expected.item()
    assert masked.sop.patterns(ties="first").values[0, 0].tolist()[::2] == [expected.item(), 0]


@pytest.mark.parametrize("shape", [(150, 129), (3, 6000), (2500, 8), (64, 64), (2, 64), (130, 128)])
@pytest.mark.parametrize("delay", [(1, 1), (1, 7)])
def test_counts_hold_across_words_and_stretches(shape, delay):
    cube = slow.rainy((1, *shape), seed=shape[0]).drop_vars("time")
    codes = slow.types(cube.values[0], delay, slow.frame_key(0, seed=5))
    assert found_counts(cube.sop.frequencies(delay=delay, seed=5)).tolist() == [expected_counts(codes, delay)]


def test_a_long_delay_counts_as_its_map_does():
    cube = slow.rainy((2, 300, 200))
    codes = cube.sop.types(delay=(140, 65)).values
    assert found_counts(cube.sop.frequencies(delay=(140, 65))).tolist() == [
        expected_counts(c, (140, 65)) for c in codes
    ]


def test_patterns_equal_the_sort_and_ordpy():
    import ordpy

    frame = np.random.default_rng(1).normal(size=(12, 9))
    found = xr.DataArray(frame, dims=("y", "x")).sop.patterns().values
    np.testing.assert_array_equal(found, slow.patterns(frame))
    ranks = np.argsort(ordpy.ordinal_sequence(frame, dx=2, dy=2), axis=-1) + 1  # ordpy gives the permutation
    np.testing.assert_array_equal(np.array(slow.RANKINGS)[found - 1], ranks)


def test_a_window_counts_each_delay_as_it_would_alone():
    cube = slow.rainy((3, 40, 37))
    together = cube.sop.frequencies(window=3)
    for k in range(9):
        alone = cube.sop.frequencies(delay=(int(together.dy[k]), int(together.dx[k])))
        np.testing.assert_array_equal(found_counts(together.isel(delay=k)), found_counts(alone))


def test_the_four_kinds_of_pair_are_counted():
    cube = slow.rainy((1, 30, 70), gaps=0.1)
    whole = slow.types(cube.values[0], (2, 3)) > 0
    shares = cube.sop.frequencies(classes="rotation", delay=(2, 3))
    assert shares.n_diagonal.item() == (whole[:-2, :-3] & whole[2:, 3:]).sum()
    assert shares.n_antidiagonal.item() == (whole[:-2, 3:] & whole[2:, :-3]).sum()
    assert shares.n_horizontal.item() == (whole[:, :-3] & whole[:, 3:]).sum()
    assert shares.n_vertical.item() == (whole[:-2] & whole[2:]).sum()


@st.composite
def chunkings(draw, shape):
    cuts = [sorted(draw(st.sets(st.integers(1, size - 1), max_size=4))) for size in shape]
    return tuple(tuple(np.diff([0, *cut, size]).tolist()) for cut, size in zip(cuts, shape, strict=True))


REGIONS = np.where(
    np.random.default_rng(2).random((13, 11)) < 0.05, np.nan, np.arange(11) // 4 + np.arange(13)[:, None] // 9
)


@given(
    chunks=chunkings((6, 13, 11)),
    order=st.permutations(["time", "y", "x"]),
    delay=st.tuples(st.integers(1, 3), st.integers(1, 3)),
    zones=st.sampled_from([{}, {"tile": (6, 5)}, {"regions": REGIONS}]),
    classes=st.sampled_from([None, "direction"]),
)
def test_nothing_depends_on_chunks_or_dimension_order(chunks, order, delay, zones, classes):
    cube, options = slow.rainy((6, 13, 11)), {"delay": delay, "classes": classes, **zones}
    lazy = cube.chunk(dict(zip(cube.dims, chunks, strict=True))).transpose(*order)
    codes = lazy.sop.types(**options)
    assert codes.dims == tuple(order)
    xr.testing.assert_identical(codes.compute().transpose(*cube.dims), cube.sop.types(**options))
    expected = cube.sop.frequencies(**options)
    xr.testing.assert_identical(lazy.sop.frequencies(**options).compute(), expected)
    xr.testing.assert_identical(codes.sop.frequencies().compute(), expected)


def test_an_increasing_transform_changes_nothing():
    cube = slow.rainy((4, 20, 20))
    np.testing.assert_array_equal(np.exp(cube * 3).sop.patterns(), cube.sop.patterns())


def test_a_square_has_the_coordinates_of_its_last_corner():
    cube = slow.rainy((1, 5, 6)).assign_coords(y=np.arange(5) * 10, x=np.arange(6) + 0.5)
    codes = cube.sop.types(delay=(2, 1))
    assert codes.dtype == np.uint8
    assert codes.y.values.tolist() == [20, 30, 40]
    assert codes.x.values.tolist() == [1.5, 2.5, 3.5, 4.5, 5.5]


@pytest.mark.parametrize("lag", [(1, 1), (0, 2), (2, -1), (-1, -3)])
def test_autocorrelation_equals_the_plain_sum(lag):
    cube = slow.rainy((3, 12, 10)).astype(float) + 1e9
    expected = [slow.acf(frame - 1e9, lag) for frame in cube.values]
    for form in (cube, cube.chunk(time=2, y=5, x=3)):
        np.testing.assert_allclose(form.sop.chart(statistic="acf", delay=lag, limit=1).raw, expected, atol=1e-12)


def test_a_constant_frame_has_no_autocorrelation():
    assert slow.cube(np.full((2, 9, 9), 0.1)).sop.chart(statistic="acf", limit=1).raw.values.tolist() == [0, 0]


@pytest.mark.parametrize(
    "levels",
    [
        np.array([-0.0, 0.0, 1e-45, 3e38, np.inf, np.nan], "f4"),
        np.array([-np.inf, -1, -0.0, 0.0, 5e-324, -np.nan], "f8"),
        np.array([-32768, -1, 0, 32766, 32767], "i2"),
        np.array([0, 127, 128, 254, 255], "u1"),
    ],
)
@EXTREME
def test_random_ties_hold_at_the_ends_of_a_type(levels):
    """The first or last level, being rare, makes some words of 64 cells take the slower comparison."""
    chance = np.r_[0.005, np.ones(levels.size - 2), 0.01]
    frame = np.random.default_rng(0).choice(levels, (40, 70), p=chance / chance.sum())
    codes = slow.types(frame, key=slow.frame_key(0))
    assert found_counts(unlabelled(frame[None]).sop.frequencies()).tolist() == [expected_counts(codes, (1, 1))]
