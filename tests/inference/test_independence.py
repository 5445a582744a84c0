import itertools

import numpy as np
import ordpy
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from published import BOTTLE
from scipy import stats

from xsop.inference.scores import delay_correlation
from xsop.kernels.patterns import theory
from xsop.kernels.patterns.statistics import STATISTICS
from xsop.kernels.quadratic import tail

LINEAR = ("tau_hat", "kappa_hat", "tau_tilde", "kappa_tilde")
DIVERGENCES = ("entropy", "extropy", "distance")
TESTS = [
    *({"statistic": name} for name in (*LINEAR, *DIVERGENCES, "types", "patterns", "acf")),
    *({"statistic": "distance", "classes": name} for name in theory.REFINEMENTS),
    {"statistic": "types", "classes": "direction"},
    {"delay": (2, 3)},
    {"window": 3},
    {"statistic": "acf", "window": 2},
]


def grid(values):
    return xr.DataArray(np.asarray(values, float), dims=("time", "y", "x")[-np.ndim(values) :])


@pytest.mark.parametrize(
    ("name", "delay", "pairs", "counts", "scores"),
    [
        ("reversed", 1, 291, [76, 74, 12], [3.5123, 5.5640, -6.4450, 0.1869, 41.573, 113.145]),
        ("barley", 1, 291, [80, 71, 11], [4.1509, 5.3845, -6.5985, 0.8412, 44.248, 125.613]),
        ("mercer", 1, 869, [209, 157, 90], [5.4105, 3.5697, -5.6447, 2.8920, 40.226, 78.035]),
        ("mercer", (2, 3), 694, [138, 152, 106], [0.6133, 2.6446, -2.5566, -0.8375, 7.238, 38.089]),
        ("masked", 1, 497, [136, 117, 63], [3.5236, 3.4983, -4.6960, 1.2760, 23.680, 63.444]),
        ("masked", (2, 3), 365, [88, 98, 74], [0.1696, 1.7248, -1.5605, -0.7424, 2.986, 32.468]),
        ("wiebe", 1, 2593, [753, 445, 166], [16.3751, 8.5963, -15.1986, 9.9048, 329.103, 394.811]),
    ],
)
def test_field_trials(fields, name, delay, pairs, counts, scores):
    """The first row is the example of Weiß and Kim (2024)."""
    results = [fields[name].sop.test(statistic=s, delay=delay, ties="first") for s in (*LINEAR, "types", "patterns")]
    assert results[0]["counts"].values.tolist() == counts
    assert all(result["n_squares"] == sum(counts) for result in results)
    found = np.array([result["score"] for result in results])
    np.testing.assert_allclose(found, scores, atol=1e-3)
    pvalues = [*(2 * stats.norm.sf(abs(found[:4]))), *stats.chi2.sf(found[4:], [2, 23])]
    np.testing.assert_allclose([result["pvalue"] for result in results], pvalues)
    shares = fields[name].sop.frequencies(delay=delay, ties="first")
    assert shares["n_horizontal"] + shares["n_vertical"] == pairs


def test_joint_laws_of_overlapping_squares():
    first_rows = {
        "horizontal": (720, "2 3 1 3 1 2 2 4 0 4 0 2 0 3 0 3 0 0 0 0 0 0 0 0"),
        "vertical": (720, "1 1 1 1 1 1 0 0 3 3 3 3 0 0 0 0 6 6 0 0 0 0 0 0"),
        "diagonal": (5040, "1 1 1 1 1 1 4 4 4 4 4 4 10 10 10 10 10 10 20 20 20 20 20 20"),
        "antidiagonal": (5040, "9 9 12 12 10 10 4 4 12 12 10 10 4 4 9 9 10 10 4 4 9 9 12 12"),
    }
    for overlap, (orderings, row) in first_rows.items():
        np.testing.assert_allclose(orderings * theory.overlap_law(overlap)[0], list(map(int, row.split())))
    member = theory.membership(None)
    for overlap in ("horizontal", "vertical"):
        by_type = member.T @ theory.overlap_law(overlap) @ member
        np.testing.assert_allclose(180 * by_type, [[21, 20, 19], [20, 21, 19], [19, 19, 22]])
    limit = theory.class_covariance(1, np.ones(4), "patterns")
    assert np.trace(limit) == pytest.approx(701 / 840) and np.linalg.matrix_rank(limit, tol=1e-10) == 21


@pytest.mark.parametrize(
    ("classes", "weights", "points"),
    [
        (None, [2 / 5, 16 / 45], [1.7402, 2.2654, 3.4873]),
        ("rotation", [1 / 5, 8 / 45, 13 / 90, 2 / 15], [1.2799, 1.5667, 2.2101]),
        ("direction", [4 / 15, 1 / 5, 8 / 45, 8 / 45, 19 / 630], [1.6378, 1.9993, 2.8135]),
        ("diagonal", [1 / 5, 8 / 45, 19 / 126, 4 / 45], [1.2162, 1.4972, 2.1330]),
    ],
)
def test_limit_laws_are_those_of_statsordinalpatterns(classes, weights, points):
    found = np.linalg.eigvalsh(theory.class_covariance(1, np.ones(4), classes))[::-1]
    np.testing.assert_allclose(found[found > 1e-10], weights)
    levels = [0.1, 0.05, 0.01]
    assert (tail(np.add(points, 1e-4), found) < levels).all() and (tail(np.add(points, -1e-4), found) > levels).all()


@pytest.mark.parametrize(
    ("classes", "members"),
    [
        ("rotation", "1234 2413 3142 4321 1324 2143 3412 4231 1243 2314 3421 4132 "
                     "1423 2134 3241 4312 1342 2431 3214 4123 1432 2341 3124 4213"),
        ("direction", "1234 2143 3412 4321 1324 2413 3142 4231 1243 2134 3421 4312 "
                      "1423 2314 3241 4132 1342 1432 2341 2431 3124 3214 4123 4213"),
        ("diagonal", "1234 1324 4231 4321 2143 2413 3142 3412 2134 2314 4132 4312 "
                     "1243 1423 3241 3421 3124 3214 4123 4213 1342 1432 2341 2431"),
    ],
)  # fmt: skip
def test_refined_classes_are_those_of_statsordinalpatterns(classes, members):
    squares = grid(np.array([list(map(int, ranks)) for ranks in members.split()]).reshape(24, 2, 2))
    assert squares.sop.types(classes=classes).values.ravel().tolist() == np.repeat(range(1, 7), 4).tolist()


@pytest.mark.parametrize(
    ("classes", "counts", "values"),
    [
        (None, [9, 7, 0], [0.275532, 0.167488, 0.174479]),
        ("rotation", [5, 4, 3, 4, 0, 0], [0.140419, 0.089627, 0.091146]),
        ("direction", [0, 9, 0, 7, 0, 0], [0.368815, 0.377156, 0.341146]),
        ("diagonal", [4, 5, 3, 4, 0, 0], [0.140419, 0.089627, 0.091146]),
    ],
)
def test_bottle(classes, counts, values):
    for name, value in zip(DIVERGENCES, values, strict=True):
        options = {"statistic": name, "classes": classes, "ties": "first"}
        result = grid(BOTTLE).sop.test(**options)
        assert result["counts"].values.tolist() == counts
        assert result["statistic"] == pytest.approx(value, abs=1e-6)
        assert grid([BOTTLE]).sop.chart(limit=1, **options)["raw"][0] == pytest.approx(value, abs=1e-6)
    assert grid(BOTTLE).sop.test(statistic="acf")["statistic"] == pytest.approx(0.301, abs=5e-4)


def test_small_field_has_a_statistic_but_no_pvalue():
    """The example in the tests of StatsOrdinalPatterns.jl."""
    field = grid([[9, 1, 2], [6, 7, 6], [9, 4, 9]])
    patterns = theory.PATTERNS[field.sop.patterns(ties="first").values.ravel() - 1] @ [1000, 100, 10, 1]
    assert sorted(patterns) == [1243, 2341, 3214, 4123]
    assert field.sop.test(ties="first")["statistic"] == pytest.approx(5 / 12)
    entropy = np.log(3) - 1.5 * field.sop.test(statistic="entropy", ties="first")["statistic"]
    assert entropy == pytest.approx(0.562335, abs=1e-6)
    for options in TESTS[:-3]:
        assert np.isnan(field.sop.test(**options)["pvalue"])


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(1)
    values = rng.poisson(0.5, (10_000, 26, 26)).astype(float)
    values[rng.random(values.shape) < 0.1] = np.nan
    return grid(values)


@pytest.mark.parametrize("options", TESTS, ids=str)
def test_size_on_tied_gappy_noise(noise, options):
    assert 0.04 < (noise.sop.test(**options)["pvalue"] <= 0.05).mean() < 0.06  # 4.6 standard errors either way


def test_autocorrelation_window_holds_its_level_on_small_grids(noise):
    assert 0.04 < (noise[:, :11, :11].sop.test(statistic="acf", window=3)["pvalue"] <= 0.05).mean() < 0.06


def test_first_ties_reject_tied_noise(noise):
    assert (noise[:200].sop.test(ties="first")["pvalue"] <= 0.05).mean() > 0.9


def test_autocorrelation_is_standardized_over_all_shuffles():
    rng = np.random.default_rng(2)
    values, kept = rng.lognormal(size=64), rng.random(64) > 0.2
    shuffles = np.full((40_000, 64), np.nan)
    shuffles[:, kept] = rng.permuted(np.tile(values[kept], (40_000, 1)), axis=1)
    z = grid(shuffles.reshape(-1, 8, 8)).sop.test(statistic="acf", delay=(1, -1))["score"]
    assert z.mean() == pytest.approx(0, abs=0.02) and z.std() == pytest.approx(1, abs=0.02)
    assert grid(np.ones((8, 8))).sop.test(statistic="acf")[["statistic", "pvalue"]].isnull().to_dataarray().all()


@pytest.mark.parametrize("statistic", LINEAR)
def test_box_pierce_correlation_is_exact_on_a_complete_grid(statistic):
    measure = STATISTICS[statistic].at(window=3)
    covariance = theory.delay_covariance(statistic, (6, 11), measure.delays)
    sd = np.sqrt(np.diag(covariance))
    np.testing.assert_allclose(
        delay_correlation(measure.complete((6, 11))[None], measure)[0], covariance / np.outer(sd, sd)
    )


def test_box_pierce_sums_the_delays_with_enough_squares(cube):
    cube = cube[..., :5, :7]
    z = np.array([cube.sop.test(delay=delay)["score"] for delay in itertools.product((1, 2, 3), repeat=2)])
    assert np.isnan(z[-1]).all() and not np.isnan(z[0]).all()
    np.testing.assert_allclose(cube.sop.test(window=3)["score"].fillna(0), np.nansum(z**2, axis=0))


@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 3))
def test_complexity_equals_ordpy(seed, dy, dx):
    values = np.random.default_rng(seed).normal(size=(9, 12)).cumsum(axis=seed % 2)
    result = grid(values).sop.complexity(delay=(dy, dx))
    expected = ordpy.complexity_entropy(values, dx=2, dy=2, taux=dx, tauy=dy)
    np.testing.assert_allclose([result["entropy"], result["complexity"]], expected)


@pytest.mark.parametrize("options", [{}, *TESTS[7:11], *TESTS[-2:], {"tile": 9, "fdr": ["tile_y", "tile_x"]}], ids=str)
def test_lazy_and_independent_of_chunks(cube, options, no_compute):
    with no_compute():
        lazy = cube.chunk(time=4, member=1, y=7, x=8).sop.test(**options)
    assert all(variable.chunks for variable in lazy.data_vars.values())
    whole = cube.sop.test(**options)
    xr.testing.assert_identical(lazy.compute(), whole)
    assert whole["pvalue"][4].isnull().all() and whole["pvalue"][3].notnull().any()


def test_complexity_is_lazy_and_chains(cube, no_compute):
    with no_compute():
        lazy = cube.chunk(time=4, y=7).sop.patterns().sop.complexity(tile=9)
    xr.testing.assert_identical(lazy.compute(), cube.sop.complexity(tile=9))
    assert lazy["entropy"][4].isnull().all()


@pytest.mark.parametrize(
    ("step", "counting", "statistic"),
    [
        ("patterns", {}, "patterns"),
        ("types", {"delay": 2, "seed": 5}, "types"),
        ("types", {"classes": "rotation"}, None),
        ("frequencies", {"tile": 9}, "entropy"),
        ("frequencies", {"window": 2}, "kappa_hat"),
        ("ewma", {"classes": "diagonal"}, "extropy"),
    ],
)
def test_earlier_steps_give_the_same_test(cube, step, counting, statistic):
    earlier = getattr(cube.sop, step)(**counting)
    xr.testing.assert_identical(earlier.sop.test(statistic=statistic), cube.sop.test(statistic=statistic, **counting))


def test_zones_are_tested_as_if_cut_out(cube):
    regions = np.where(np.add(*np.indices((18, 21))) < 15, 7, 3)
    for statistic in ("patterns", "acf"):
        options = {"statistic": statistic, "ties": "first"}
        tiled = cube.sop.test(tile=(9, 12), **options)["pvalue"][..., 1, 1]
        np.testing.assert_allclose(tiled, cube[..., 9:, 12:].sop.test(**options)["pvalue"])
        divided = cube.sop.test(regions=regions, **options)["pvalue"].sel(region=7)
        np.testing.assert_allclose(divided, cube.where(regions == 7).sop.test(**options)["pvalue"])


def test_single_frame_with_fdr(cube):
    result = cube[0, 0].chunk(y=9).sop.test(fdr=True).compute()
    assert result["pvalue_fdr"] == result["pvalue"] == cube[:1, 0].sop.test()["pvalue"][0]


def test_result_saves(cube, check_saves):
    result = cube.chunk(time=(1, 5)).sop.test(statistic="patterns", tile=9, fdr=True)
    assert result["pvalue"].attrs["grid_mapping"] == "crs"
    check_saves(result)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cube: cube.sop.test(statistic="tau"), "statistic must be one of"),
        (lambda cube: cube.sop.test(statistic="tau_hat", classes="rotation"), "classes= goes with"),
        (lambda cube: cube.sop.test(statistic="types", window=2), "window= goes with"),
        (lambda cube: cube.sop.test(delay=0), "delay must"),
        (lambda cube: cube.sop.test(delay=18), "too small"),
        (lambda cube: cube.sop.test(fdr="y"), "fdr must be"),
        (lambda cube: cube.rename(member="type").sop.test(), "Rename"),
        (lambda cube: cube.sop.types().sop.test(statistic="patterns"), "Start from the cube"),
        (lambda cube: cube.sop.frequencies().sop.test(statistic="acf"), "Start from the cube"),
        (lambda cube: cube.sop.frequencies().sop.test(delay=2), "conflicts"),
    ],
)
def test_bad_options(cube, call, message, no_compute):
    with no_compute(), pytest.raises(ValueError, match=message):
        call(cube.chunk())
