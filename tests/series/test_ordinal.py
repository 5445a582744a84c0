import itertools
import math

import hyperbola
import numpy as np
import ordpy
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import xsop
from xsop.kernels.quadratic import tail
from xsop.series import ordinal_test
from xsop.series.ordinal import covariance_terms

ORDERS = list(itertools.permutations(range(3)))
STATISTICS = ("entropy", "extropy", "distance", "beta", "tau", "gamma", "delta")


def series(values):
    return xr.DataArray(np.asarray(values, float), dims="time")


def plain_counts(x, d):
    """Pattern counts, then the pairs of complete windows d and 2d apart, one window at a time."""
    whole = [t for t in range(len(x) - 2 * d) if not np.isnan(x[[t, t + d, t + 2 * d]]).any()]
    found = [ORDERS.index(tuple(stats.rankdata(x[[t, t + d, t + 2 * d]], "ordinal") - 1)) for t in whole]
    return np.bincount(found, minlength=6), sum(t + d in whole for t in whole), sum(t + 2 * d in whole for t in whole)


@pytest.fixture
def cube():
    rng = np.random.default_rng(0)
    values = rng.poisson(1.0, (300, 2, 5, 7)).astype(float)
    values[rng.random(values.shape) < 0.1] = np.nan
    coords = {"time": pd.date_range("2020", periods=300, freq="h"), "member": [3, 8]}
    return xr.DataArray(values, coords, ("time", "member", "y", "x"))


def test_waiting_times(shared):
    """The data of Mingoti and Neves (2005), Table 7."""
    minutes = series(pd.read_csv(shared / "reference" / "waiting_times.csv")["minutes"])
    expected = {
        "entropy": (1.669373, 1.5502, 0.0441),
        "extropy": (0.886563, 1.5862, 0.0408),
        "distance": (0.041090, 1.5614, 0.0431),
    }
    for name, (value, q, p) in expected.items():
        result = ordinal_test(minutes, name)
        assert result["counts"].values.tolist() == [10, 6, 3, 3, 5, 11]
        assert result["statistic"] == pytest.approx(value, abs=1e-6)
        assert result["score"] == pytest.approx(q, abs=1e-4)
        assert result["pvalue"] == pytest.approx(p, abs=0.003)
    z = [float(ordinal_test(minutes, name)["score"]) for name in STATISTICS[3:]]
    assert z == pytest.approx([-0.2791, 3.1983, -1.2673, 0.1980], abs=1e-4)
    assert ordinal_test(minutes, delay=2)["counts"].values.tolist() == [8, 6, 7, 5, 3, 7]


def test_limit_law_is_that_of_weiss_2022():
    sigma = covariance_terms().sum(axis=0)
    upper = [[46, -23, -23, 7, 7, -14], [-23, 28, 10, -20, -2, 7], [-23, 10, 28, -2, -20, 7]]
    np.testing.assert_allclose(360 * sigma, np.vstack([upper, np.flip(upper)]), atol=1e-10)
    weights = [(2 + 2**0.5) / 12, 2 / 15, 1 / 10, (2 - 2**0.5) / 12, 0, 0]
    np.testing.assert_allclose(np.linalg.eigvalsh(sigma)[::-1], weights, atol=1e-12)
    for point, level in ((1.16264, 0.1), (1.48425, 0.05), (2.26725, 0.01)):
        assert tail(point + 1e-4, weights) < level < tail(point - 1e-4, weights)


@pytest.mark.parametrize("degrees", [1, 2, 5, 23, 100])
def test_tail_of_equal_weights_is_chi_square(degrees):
    p = np.array([1 - 1e-9, 0.9, 0.5, 0.35, 0.05, 1e-10, 1e-200])
    np.testing.assert_allclose(tail(0.3 * stats.chi2.isf(p, degrees), np.full(degrees, 0.3)), p, rtol=1e-6)


@given(st.lists(st.floats(1e-4, 10), min_size=1, max_size=12), st.floats(0.5, 30))
def test_tail_agrees_with_the_other_inversion(weights, times):
    q = times * sum(weights)
    assert tail(q, weights) == pytest.approx(np.exp(hyperbola.log_tail(q, weights)), rel=1e-4, abs=0)


def test_tail_at_the_edges():
    np.testing.assert_array_equal(tail([0, -1, np.inf, np.nan], [1, 0.5, 0]), [1, 1, 0, np.nan])
    assert np.isnan(tail(1, [[0, 0], [1, np.nan]])).all()


@given(st.lists(st.sampled_from([0, 1, 2, 3, 4, 5, np.nan]), min_size=7, max_size=90), st.integers(1, 3))
def test_counts_and_pvalues_equal_a_plain_version(values, delay):
    counts, e1, e2 = plain_counts(np.array(values, float), delay)
    n = counts.sum()
    results = {name: ordinal_test(series(values), name, delay=delay, ties="first") for name in STATISTICS[2:]}
    assert results["tau"]["counts"].values.tolist() == counts.tolist()
    if n < 10:
        assert all(np.isnan(result["pvalue"]) for result in results.values())
        return
    c123, c132, c213, c231, c312, c321 = counts
    for name, total, variance in (
        ("beta", c123 - c321, n / 3 + e1 / 6 - e2 / 6),
        ("tau", c123 + c321 - n / 3, 2 * n / 9 - e1 / 18 + e2 / 90),
        ("gamma", c213 + c231 - c132 - c312, 2 * n / 3 - e1 / 6 - e2 / 10),
        ("delta", c132 + c213 - c231 - c312, 2 * n / 3 + e1 / 6 - e2 / 6),
    ):
        assert results[name]["pvalue"] == pytest.approx(2 * stats.norm.sf(abs(total) / variance**0.5))
    weights = np.linalg.eigvalsh(np.tensordot([n, e1, e2], covariance_terms(), 1) / n)
    assert results["distance"]["pvalue"] == pytest.approx(tail(((counts - n / 6) ** 2).sum() / n, weights), rel=1e-5)


def test_long_wide_cube_equals_ordpy():
    """Long enough for the byte counters to fill up, and wide enough for several strips."""
    values = np.random.default_rng(1).normal(size=(700, 3, 2100))
    values[:, 2, 2099] = np.arange(700)
    result = ordinal_test(xr.DataArray(values, dims=("time", "y", "x")))
    for i, j in ((0, 0), (1, 1000), (2, 2098)):
        assert result["statistic"][i, j] == pytest.approx(ordpy.permutation_entropy(values[:, i, j]) * np.log(6))
    assert result["counts"][2, 2099].values.tolist() == [698, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 70, "y": 2, "x": 3, "member": 1}, {"time": (290, 10)}])
@pytest.mark.parametrize("delay", [1, 20])
def test_lazy_and_independent_of_chunks(cube, chunks, delay, no_compute):
    with no_compute():
        lazy = ordinal_test(cube.chunk(chunks), delay=delay, fdr=True)
    assert all(variable.chunks for variable in lazy.data_vars.values())
    xr.testing.assert_identical(lazy.compute(), ordinal_test(cube, delay=delay, fdr=True))


@pytest.mark.parametrize("selection", [{}, {"member": 0}, {"member": 0, "y": 0}, {"y": 0}])
def test_order_of_dimensions_does_not_matter(cube, selection):
    cube = cube.isel(selection)
    result = ordinal_test(cube.T.chunk(time=100, x=4)).compute()
    assert result["pvalue"].dims == cube.T.dims[:-1]
    xr.testing.assert_identical(result.transpose(*cube.dims[1:], ...), ordinal_test(cube))


def test_each_pixel_member_and_seed_breaks_ties_its_own_way(cube):
    dry = xr.zeros_like(cube)
    counts = [ordinal_test(dry, seed=seed)["counts"].values.reshape(-1, 6) for seed in (0, 1)]
    assert len(np.unique(np.concatenate(counts), axis=0)) > 135  # of 140


def test_packed_input_equals_decoded(cube):
    packed = cube.fillna(-1).astype(">i2").assign_attrs(_FillValue=-1, scale_factor=0.5)
    xr.testing.assert_identical(ordinal_test(packed), ordinal_test(cube))
    xr.testing.assert_equal(
        ordinal_test(packed, missing=0.5, valid=(0, 1.5)), ordinal_test(cube.where(cube.isin([0, 2, 3])))
    )


@pytest.mark.parametrize("statistic", STATISTICS)
def test_size_on_tied_gappy_noise(statistic):
    rng = np.random.default_rng(2)
    values = rng.poisson(0.5, (400, 100, 100)).astype(float)
    values[rng.random(values.shape) < 0.1] = np.nan
    pvalue = ordinal_test(xr.DataArray(values, dims=("time", "y", "x")), statistic)["pvalue"]
    assert 0.04 < (pvalue <= 0.05).mean() < 0.06  # 4.6 standard errors either way


@pytest.mark.parametrize("fdr", [True, "x", ["y", "x"]])
def test_fdr_equals_scipy(cube, fdr):
    cube = cube.cumsum("time").where(cube.x > 4, cube).where(cube.x != 2)
    result = ordinal_test(cube, fdr=fdr)
    size = 70 if fdr is True else 7 if fdr == "x" else 35
    for raw, adjusted in zip(
        *(result[name].values.reshape(-1, size) for name in ("pvalue", "pvalue_fdr")), strict=True
    ):
        tested = ~np.isnan(raw)
        np.testing.assert_allclose(adjusted[tested], stats.false_discovery_control(raw[tested]))
        assert (~tested).any() and np.isnan(adjusted[~tested]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"statistic": "tau_tilde"}, "statistic must be one of"),
        ({"delay": 0}, "delay must be"),
        ({"delay": 150}, "too short for delay 150"),
        ({"ties": "last"}, "ties must be"),
        ({"time": "hour"}, "not a dimension"),
        ({"fdr": 0.05}, "fdr must be"),
        ({"fdr": "time"}, "fdr must be"),
    ],
)
def test_bad_options(cube, options, message, no_compute):
    with no_compute(), pytest.raises(ValueError, match=message):
        ordinal_test(cube.chunk(), **options)


def test_bad_input(cube):
    with pytest.raises(ValueError, match="Wrap it"):
        ordinal_test(np.arange(20))
    with pytest.raises(ValueError, match="Name it with time="):
        ordinal_test(xr.DataArray(np.ones((20, 20))))
    with pytest.raises(ValueError, match="Sort with"):
        ordinal_test(cube[::-1])
    with pytest.warns(UserWarning, match="uneven, first after 2020-01-01 04"):
        ordinal_test(cube.drop_isel(time=5))


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_months_count_as_even(calendar):
    months = xr.date_range("2000", periods=30, freq="MS", calendar=calendar)
    assert xsop.series.ordinal_test(xr.DataArray(np.arange(30), {"time": months}))["pvalue"] < 1e-6


@pytest.mark.parametrize("order", [2, 4])
@given(st.lists(st.sampled_from([*range(12), np.nan]), min_size=10, max_size=120), st.integers(1, 3))
def test_other_orders_equal_a_plain_version(order, values, delay):
    x, steps, size = np.array(values, float), delay * np.arange(order), math.factorial(order)
    whole = [t for t in range(len(x) - steps[-1]) if not np.isnan(x[t + steps]).any()]
    patterns = list(itertools.permutations(range(1, order + 1)))
    found = [patterns.index(tuple(stats.rankdata(x[t + steps], "ordinal"))) for t in whole]
    counts, n = np.bincount(found, minlength=size), len(whole)
    result = ordinal_test(series(x), "distance", order=order, delay=delay, ties="first")
    assert result["counts"].values.tolist() == counts.tolist() and result.order == order
    assert [tuple(map(int, str(label))) for label in result.pattern.values] == patterns
    if n < 10:
        assert result["pvalue"].isnull()
        return
    pairs = [sum(t + step in whole for t in whole) for step in steps]
    weights = np.linalg.eigvalsh(np.tensordot(pairs, covariance_terms(order), 1) / n)
    assert result["pvalue"] == pytest.approx(tail(n * ((counts / n - 1 / size) ** 2).sum(), weights), rel=1e-5)
    shares = counts / n
    for name, value in (("entropy", special.entr(shares).sum()), ("extropy", special.entr(1 - shares).sum())):
        assert ordinal_test(series(x), name, order=order, delay=delay, ties="first").statistic == pytest.approx(value)


def test_order_2_is_the_difference_sign_test():
    """The number of rises among n values has the variance (n + 1) / 12."""
    x = np.random.default_rng(0).normal(size=200) + np.arange(200) / 8
    z = ((np.diff(x) > 0).sum() - 199 / 2) / np.sqrt(201 / 12)
    assert ordinal_test(series(x), "beta", order=2)["score"] == pytest.approx(z)
    assert ordinal_test(series(x), "distance", order=2)["pvalue"] == pytest.approx(2 * stats.norm.sf(abs(z)), rel=1e-5)


@pytest.mark.parametrize("order", [2, 4])
def test_other_orders_hold_their_level_on_tied_noise_with_gaps(order):
    rng = np.random.default_rng(order)
    values = np.where(rng.random((1000, 1)) < 0.05, np.nan, rng.poisson(1.0, (1000, 4000)))
    pvalues = ordinal_test(xr.DataArray(values, dims=("time", "station")), "distance", order=order)["pvalue"]
    assert (pvalues < 0.05).mean() == pytest.approx(0.05, abs=0.012)


@pytest.mark.parametrize("order", [2, 4])
def test_other_orders_do_not_depend_on_chunks(cube, order, no_compute):
    with no_compute():
        lazy = ordinal_test(cube.chunk(time=70, x=4), order=order, delay=3)
    xr.testing.assert_identical(lazy.compute(), ordinal_test(cube, order=order, delay=3))


def test_orders_and_contrasts_that_do_not_exist_are_refused(cube):
    for options in ({"order": 5}, {"order": 1}, {"order": 4, "statistic": "beta"}, {"order": 2, "statistic": "tau"}):
        with pytest.raises(ValueError, match="order"):
            ordinal_test(cube, **options)


def test_periods_count_as_their_starts():
    months = xr.DataArray(
        np.random.default_rng(0).poisson(2, 60), {"time": pd.period_range("2001", periods=60, freq="M")}
    )
    dated = months.assign_coords(time=xr.date_range("2001", periods=60, freq="MS"))
    for call in (ordinal_test, xsop.series.variogram, xsop.series.sigma):
        xr.testing.assert_identical(call(months), call(dated))
    for baseline in (slice("2001", "2003"), slice(pd.Period("2001-01"), pd.Period("2003-12"))):
        chart = xsop.series.chart(months[:50], baseline=baseline)
        xr.testing.assert_equal(chart, xsop.series.chart(dated[:50], baseline=slice("2001", "2003")))
    assert xsop.series.chart(months[50:], resume=chart).sizes["time"] == 10
