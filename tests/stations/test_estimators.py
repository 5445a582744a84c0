"""The mean, covariance, searches and regression against their definitions."""

import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from stations.networks import fitted, kernel, network, offsets, plain_mean, points, weights

import xsop
from xsop.stations.geometry import Geometry

EDGE = pytest.mark.filterwarnings("ignore:The best .* is on the edge")


@settings(max_examples=15)
@given(st.integers(0, 999), st.sampled_from([0, 0.3]), st.booleans(), st.floats(0.15, 0.9), st.floats(0.05, 1.2))
def test_mean_and_covariance_follow_their_definitions(seed, gaps, wrap, in_time, in_space):
    da = network(seed, stations=6, periods=2, steps=9, gaps=gaps).value
    bandwidth, wide = (in_time, in_space), (0.45, 1.5)
    model = fitted(da, mean_bandwidth=bandwidth, cov_bandwidth=wide, wrap=wrap)
    rows, values = points(da)
    expected = np.array([plain_mean(rows, values, row, bandwidth, wrap) for row in rows])
    present = da.notnull().values
    with pytest.warns(UserWarning, match="window is empty") if has_empty_window(da, bandwidth, wrap) else nullcontext():
        np.testing.assert_allclose(model.mean(da).values[present], expected, atol=1e-7)
    w = np.array([weights(offsets(rows, row, wrap), wide) for row in rows])
    w, parts = w / w.sum(axis=1, keepdims=True), model.covariance(da)
    np.testing.assert_allclose(parts.variance.values[present], w @ (values - expected) ** 2, atol=1e-7)
    np.testing.assert_allclose(parts.loading.values[present], w @ (values - expected), atol=1e-7)


def has_empty_window(da, bandwidth, wrap):
    rows = points(da)[0]
    return not all(weights(offsets(rows, row, wrap), bandwidth).any() for row in points(da.fillna(0))[0])


def test_blocks_of_a_large_network_lose_no_neighbour():
    da = network(stations=700, periods=1, steps=100, gaps=0.1).value
    mean = fitted(da, mean_bandwidth=(0.05, 0.12)).mean(da).values[da.notnull().values]
    rows, values = points(da)
    for k in np.random.default_rng(0).choice(len(rows), 60):
        assert mean[k] == pytest.approx(plain_mean(rows, values, rows[k], (0.05, 0.12)), abs=1e-9)


def test_stations_on_a_line_and_a_large_level():
    da = network(periods=1).value
    da = da.assign_coords(lat=2 * da.lon)
    plane = 1e9 + da.time + 3 * da.lon
    np.testing.assert_allclose(fitted(plane).mean(plane), plane, rtol=0, atol=1e-5)


def test_three_step_mean_with_gaps_and_pooled_periods():
    da = network(stations=6, periods=2, steps=8, gaps=0.2).value
    model, bandwidth = fitted(da), (0.4, 1.1)
    (rows, values), present, parts = points(da), da.notnull().values, model.covariance(da)
    covariance = np.outer(*[parts.loading.values[present]] * 2)
    np.fill_diagonal(covariance, parts.variance.values[present])
    ours = model.mean(da, method="three_step", bandwidth=bandwidth).values[present]
    for k in range(0, len(rows), 5):
        w = weights(rows - rows[k], bandwidth)
        inside = w > 0
        design = np.column_stack([np.ones(len(rows)), rows - rows[k]])[inside] * np.sqrt(w[inside, None])
        left = design.T @ np.linalg.inv(covariance[np.ix_(inside, inside)])
        assert ours[k] == pytest.approx(np.linalg.solve(left @ design, left @ (np.sqrt(w) * values)[inside])[0])


@EDGE
def test_searches_with_gaps_and_pooled_periods():
    da = network(stations=9, periods=2, steps=8, gaps=0.15).value
    (rows, values), extent = points(da), np.hypot(np.ptp(da.lon.values), np.ptp(da.lat.values))

    def bimodal(x):
        return np.where(np.abs(x) >= 0.1, kernel(x), kernel(0.1) * np.abs(x) / 0.1)

    errors = []
    for row, value in zip(rows, values, strict=True):
        delta = rows - row
        root = np.sqrt(bimodal(delta[:, 0] / 0.525) * bimodal(np.hypot(*delta[:, 1:].T) / 2))
        design = np.column_stack([np.ones(len(rows)), delta])
        errors.append(value - np.linalg.lstsq(design * root[:, None], values * root)[0][0])
    model = fitted(da, mean_bandwidth=(None, 2))
    assert model.mean_bandwidth[1] == 2
    assert model.scores.iloc[-1][["time", "score"]].tolist() == pytest.approx([0.525, np.mean(np.square(errors))])

    model = fitted(da, cov_bandwidth=None)
    r, last = (da - model.mean(da)).values[da.notnull().values], model.scores.iloc[-1]
    w, errors = np.array([weights(rows - row, (last.time, last.space)) for row in rows]), []
    for p in range(len(r)):
        delta, others = rows - rows[p], np.arange(len(r)) != p
        near = others & (np.abs(delta[:, 0]) < 3 * 0.875 / 8) & (np.hypot(*delta[:, 1:].T) < 2 * extent / 3)
        share = w * others / (w * others).sum(axis=1, keepdims=True)
        a, variance = share @ r, share @ r**2
        among = np.outer(a[near], a[near]) + np.diag((variance - a**2)[near])
        errors.append(r[p] - a[p] * a[near] @ np.linalg.solve(among, r[near]))
    assert last.score == pytest.approx(np.mean(np.square(errors)))


def test_a_search_warns_on_its_edge_and_the_crossed_one_goes_further():
    da = network(periods=1, stations=60).value
    da = da + 20 * np.sin(8 * np.pi * da.time)
    with pytest.warns(UserWarning, match=r"mean_bandwidth.*edge.*crossed"):
        paired = fitted(da, mean_bandwidth=None)
    with warnings.catch_warnings(action="ignore"):
        crossed = fitted(da, mean_bandwidth=None, search="crossed")
    assert len(crossed.scores) == 49 and crossed.mean_bandwidth[0] < paired.mean_bandwidth[0]
    assert crossed.scores.score.min() < paired.scores.score.min()


@EDGE
def test_a_remote_island_does_not_stop_the_search():
    da = network(periods=1).value
    model = fitted(da.assign_coords(lon=da.lon.where(da.station != "site 00", 50)), mean_bandwidth=None)
    assert np.isfinite(model.scores.score).all()


def test_great_circle_distances():
    sphere = Geometry("great_circle")
    distance, east, north = sphere.offsets(np.array([[179.0, 0]]), np.array([[-179.0, 0], [0, 90], [179, 0], [-1, 0]]))
    degree = np.pi * 6371.0088 / 180
    np.testing.assert_allclose(distance[0], np.array([2, 90, 0, 180]) * degree)
    np.testing.assert_allclose([east[0, :3], north[0, :3]], np.array([[2, 0, 0], [0, 90, 0]]) * degree, atol=1e-6)
    # Los Angeles to New York, the worked example of the Aviation Formulary: 0.623585 radians on a course of 66°.
    distance, east, north = sphere.offsets(np.array([[-118.4, 33.95]]), np.array([[-(73 + 47 / 60), 40 + 38 / 60]]))
    assert distance.item() / 6371.0088 == pytest.approx(0.623585, abs=1e-6)
    assert np.degrees(np.arctan2(east, north)).item() == pytest.approx(66, abs=0.2)


def test_the_date_line_is_no_border_on_the_globe():
    da = network(stations=300, periods=1, steps=10).value
    options = {"distance": "great_circle", "mean_bandwidth": (0.3, 30), "cov_bandwidth": (0.3, 30)}
    across = da.assign_coords(lon=(da.lon + 179.5 + 180) % 360 - 180)
    here = fitted(da, **options).mean(da)
    np.testing.assert_allclose(fitted(across, **options).mean(across), here, atol=1e-8)
    flat = fitted(da, mean_bandwidth=(0.3, 30 / 111.195)).mean(da)  # at the equator the globe is nearly flat
    np.testing.assert_allclose(here, flat, atol=2e-3)
    with pytest.raises(ValueError, match="needs longitude and latitude"):
        fitted(da.assign_coords(lat=da.lat * 1000), **options)


def test_prediction_at_new_times_and_places():
    da = network(periods=1).value
    model, (rows, values) = fitted(da), points(da)
    expected = plain_mean(rows, values, (0.123, 0.4, 0.7), (0.3, 1.5))
    assert model.predict(time=7.123, x=0.4, y=0.7).item() == pytest.approx(expected)
    grid = model.predict(time=[0.123, 0.5], x=[0.1, 0.4, 0.9], y=[0.2, 0.7], grid=True)
    assert grid.dims == ("time", "y", "x") and grid.sel(time=0.123, x=0.4, y=0.7).item() == pytest.approx(expected)
    assert grid.units == "mm"


def test_empty_windows_are_named():
    ds = network(periods=1)
    model = fitted(ds.isel(time=slice(20)), mean_bandwidth=(0.1, 1.5))
    with pytest.warns(UserWarning, match=r"kernel window is empty at 58.3%.*widen mean_bandwidth"):
        assert model.mean(ds).isnull().all("station").values.tolist() == [False] * 25 + [True] * 35
    with pytest.warns(UserWarning, match="280 values are left out, first that of step 25"):
        model.decorrelate(ds)
    for call in (model.mean, model.decorrelate):
        with pytest.raises(ValueError, match=r"Every kernel window is empty.*x from"):
            call(ds.assign_coords(lon=ds.lon + 100))
    with pytest.raises(ValueError, match="do not vary"):
        fitted(ds.value * 0 + 3).decorrelate(ds.value)


def test_regression_is_speckmans_and_ignores_origin_and_units():
    ds = network(periods=1, steps=12, gaps=0.1)
    ds["sun"] = "time", np.random.default_rng(1).normal(size=12)
    model, (rows, values) = fitted(ds, covariates=["weather", "sun"]), points(ds.value)
    x = np.column_stack([ds[name].broadcast_like(ds.value).values[ds.value.notnull()] for name in ("weather", "sun")])

    def smooth(column):
        return np.array([plain_mean(rows, column, row, (0.3, 1.5)) for row in rows])

    beta = np.linalg.lstsq(x - np.column_stack([smooth(column) for column in x.T]), values - smooth(values))[0]
    np.testing.assert_allclose(model.coefficients, beta)
    result = model.regression(ds).fitted.values[ds.value.notnull()]
    np.testing.assert_allclose(result, smooth(values - x @ beta) + x @ beta)
    moved = fitted(ds.value, covariates=[ds.weather + 273, ds.sun * 1e-12])
    np.testing.assert_allclose(moved.coefficients * [1, 1e-12], beta)


def test_the_iteration_warns_when_it_does_not_converge():
    ds = network(periods=1)
    with pytest.warns(UserWarning, match="not converged"):
        fitted(ds.value, covariates=ds.weather + 273, regression="iterate")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda ds: (1.8 * ds.weather + 32).astype("f4"), r"\['weather', 'other'\] are collinear"),
        (lambda ds: xr.ones_like(ds.time), "reproduces the covariate 'other'"),
        (lambda ds: ds.time + ds.lat, "reproduces the covariate 'other'"),
        (lambda ds: ds.weather * np.nan, "Only 0 observations"),
        (lambda ds: ds.weather.expand_dims(member=2), "has dimensions"),
        (lambda ds: ds.weather.assign_coords(time=ds.time + 9), "no values for time"),
    ],
)
def test_unusable_covariates_are_named(make, message):
    ds = network(periods=1)
    with pytest.raises(ValueError, match=message):
        fitted(ds.value, covariates={"weather": ds.weather, "other": make(ds)})


@pytest.mark.parametrize(
    "options",
    [
        {"mean_bandwidth": 0.1},
        {"mean_bandwidth": (30, 1)},
        {"cov_bandwidth": (0.1, -1)},
        {"distance": "km"},
        {"whiten": "no"},
        {"memory": 0},
        {"period": "1D"},
        {"period": "soon"},
        {"phase": "season"},
        {"covariates": np.ones(60)},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))}|'season'"):
        xsop.stations.fit(network(periods=1).value, **options)
