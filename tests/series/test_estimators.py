import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from xsop.series import bias_factor, lags, sigma, variogram

ESTIMATORS = (1, 2, 3, 4, 5, "moving_range", "sample")


def series(values):
    return xr.DataArray(np.asarray(values, float), dims="time")


def ar1(phi, n, count, seed):
    noise = np.random.default_rng(seed).normal(size=(n, count))
    noise[0] /= np.sqrt(1 - phi**2)
    return xr.DataArray(signal.lfilter([1], [1, -phi], noise, axis=0), dims=("time", "run"))


def plain_sigma(x, estimator, max_lag=None):
    kept = x[~np.isnan(x)]
    n = kept.size
    if n < 4:
        return np.nan
    z = kept - kept.mean()
    if estimator == "sample":
        return kept.std(ddof=1)
    most = {1: 1, "moving_range": 1, 2: 3}.get(estimator) or min(max_lag or n // 2, n - 1)
    steps = {h: d[~np.isnan(d)] for h in range(1, most + 1) if not np.isnan(d := x[h:] - x[:-h]).all()}
    if not steps:
        return np.nan
    if estimator == "moving_range":
        return np.abs(steps[1]).mean() / 1.128
    gamma = np.array([(d**2).mean() / 2 for d in steps.values()])
    if estimator == 3 or not gamma.any():
        return np.sqrt(gamma.mean())
    ends = np.array([z[:h] @ z[:h] + z[-h:] @ z[-h:] for h in steps])
    left = ((n - np.array(list(steps))) * gamma + ends / 2) / (z @ z)
    return np.sqrt(
        (gamma[gamma > 0] / left[gamma > 0]).sum() / gamma.size if estimator == 5 else gamma.sum() / left.sum()
    )


@pytest.fixture
def minutes(shared):
    """Waiting times from Mingoti and Neves (2005), Table 7."""
    return pd.read_csv(shared / "reference" / "waiting_times.csv", index_col="customer")["minutes"].to_xarray()


def test_variogram_of_the_waiting_times(minutes):
    result = variogram(minutes).sel(lag=[1, 2, 3, 4, 5, 10, 11, 20])
    gamma = [1.4279, 3.0966, 3.5818, 4.3997, 4.4114, 3.5668, 4.4173, 4.8959]
    rho = [0.6024, 0.2152, 0.1187, -0.0886, -0.1082, 0.0388, -0.1069, -0.0813]
    np.testing.assert_allclose(result["semivariance"], gamma, atol=1e-4)
    np.testing.assert_allclose(result["autocorrelation"], rho, atol=1e-4)
    np.testing.assert_array_equal(result["n_pairs"], 40 - result["lag"])


def test_sigmas_of_the_waiting_times(minutes):
    gappy = minutes.where(~minutes.customer.isin([5, 18, 19, 31]))
    for data, max_lag, expected in (
        (minutes, None, [1.8950, 1.9819, 2.0409, 2.0433, 2.0307, 1.2834, 2.0783]),
        (minutes, 10, [1.8950, 1.9819, 1.8253, 1.9687, 1.9632, 1.2834, 2.0783]),
        (minutes.coarsen(customer=4).mean(), None, [1.5679, 1.5837, 1.6754, 1.6277, 1.6154, 1.6612, 1.6912]),
        (gappy, None, [1.8174, 1.9011, 1.8997, 1.9374, 1.9213, 1.3096, 2.0084]),
    ):
        np.testing.assert_allclose([sigma(data, e, max_lag=max_lag) for e in ESTIMATORS], expected, atol=1e-4)


@given(st.lists(st.sampled_from([0, 1, 2, 5, -3, np.nan, np.nan]), min_size=3, max_size=30), st.sampled_from([None, 2]))
def test_equals_a_plain_version(values, max_lag):
    expected = [plain_sigma(np.array(values, float), e, max_lag) for e in ESTIMATORS]
    found = [sigma(series(values), e, max_lag=max_lag) for e in ESTIMATORS]
    np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert not found[0] > found[-1] * (1 + 1e-12)


def test_autocorrelation_is_the_usual_one():
    x = ar1(0.7, 50, 1, seed=0).values[:, 0]
    z = x - x.mean()
    expected = np.correlate(z, z, "full")[50:] / (z @ z)
    np.testing.assert_allclose(variogram(series(x), max_lag=49)["autocorrelation"], expected, atol=1e-12)


@pytest.fixture
def long_cube(monkeypatch):
    """Cut into many stretches, as a large cube would be. Some pixels are empty for whole stretches."""
    monkeypatch.setattr(lags, "_STRETCH_CELLS", 1)
    values = ar1(0.8, 700, 12, seed=1).values + 1e6
    values[np.random.default_rng(2).random(values.shape) < np.linspace(0, 0.99, 12)] = np.nan
    values[:200, 1] = values[100:400, 2] = values[500:, 3] = np.nan
    return xr.DataArray(values.reshape(700, 3, 4), dims=("time", "y", "x"))


@pytest.mark.parametrize(("estimator", "max_lag"), [*((e, 5) for e in ESTIMATORS), (4, None)])
def test_stretches_join_to_the_whole_for_any_chunks(long_cube, estimator, max_lag, no_compute):
    whole = sigma(long_cube, estimator, max_lag=max_lag)
    expected = np.apply_along_axis(plain_sigma, 0, long_cube.values, estimator, max_lag)
    np.testing.assert_allclose(whole, expected, rtol=1e-8)
    for chunks in ({"time": 37}, {"time": 300, "y": 1, "x": 3}):
        with no_compute():
            lazy = sigma(long_cube.chunk(chunks), estimator, max_lag=max_lag)
        assert lazy.chunks is not None
        xr.testing.assert_identical(lazy.compute(), whole)


def test_variogram_is_lazy_and_independent_of_chunks(long_cube, no_compute):
    with no_compute():
        lazy = variogram(long_cube.chunk(time=50, x=2), max_lag=6)
    xr.testing.assert_identical(lazy.compute(), variogram(long_cube, max_lag=6))


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_degenerate_series(estimator):
    columns = [[0.1] * 7, [1, 2, 4, *[np.nan] * 4], [np.nan] * 7, [1, 2, np.inf, 4, 5, 6, 7]]
    found = sigma(xr.DataArray(columns, dims=("case", "time")), estimator)
    np.testing.assert_array_equal(found, [0, np.nan, np.nan, np.nan])
    assert np.isnan(sigma(series([1]), estimator))


def test_constant_series_has_no_autocorrelation():
    result = variogram(series([0.1] * 9))
    assert (result["semivariance"] == 0).all() and result["autocorrelation"].isnull().all()


def test_undecoded_input_gives_physical_units():
    attrs = {"scale_factor": 0.5, "add_offset": 3, "_FillValue": -1, "units": "m s-1"}
    packed = xr.DataArray(np.array([2, 4, -1, 8, 6, 2, 0], "i2"), dims="time", attrs=attrs)
    assert sigma(packed, "sample") == pytest.approx(np.std([1, 2, 4, 3, 1, 0], ddof=1))
    assert sigma(packed).attrs["units"] == "m s-1"
    assert variogram(packed)["semivariance"].attrs["units"] == "(m s-1)^2"


@pytest.mark.parametrize(
    ("phi", "expected", "allowed"),
    [
        (-0.5, [-0.050, -0.063, -0.011, -0.066, -0.089, 1.174, -0.009], 0.02),
        (-0.3, [-0.052, -0.060, -0.010, -0.057, -0.073, 0.659, -0.009], 0.02),
        (0.5, [-0.278, -0.254, -0.173, -0.191, -0.211, -1.521, -0.163], 0.02),
        (0.9, [-2.75, -2.68, -2.31, -2.12, -2.25, -7.06, -2.08], 0.06),
    ],
)
def test_mean_errors(phi, expected, allowed):
    """The design of Mingoti and Neves (2005), Table 3, against a separate simulation. Its mean innovation sd is 4.5."""
    runs = [ar1(phi, n, 15_000, seed=n) for n in (25, 50, 100)]
    errors = [4.5 * (np.mean([sigma(run, e) for run in runs]) - (1 - phi**2) ** -0.5) for e in ESTIMATORS]
    np.testing.assert_allclose(errors, expected, atol=allowed)


def test_bias_factors_of_the_paper():
    """Mingoti and Neves (2005), Tables 1 and 2."""
    found = [bias_factor(n, ar=phi) for n, phi in ((25, 0.9), (100, 0.9), (25, 0.5), (25, -0.9))]
    found += [bias_factor(25, ma=theta) for theta in (0.9, -0.9)]
    assert found == pytest.approx([0.5285, 0.8364, 0.9233, 1.0386, 1.0398, 0.9602], abs=1e-4)
    assert bias_factor(25, rho=0.9 ** np.arange(1, 40)) == pytest.approx(found[0])
    assert bias_factor(25, rho=[-0.9 / 1.81]) == pytest.approx(found[4])


@pytest.mark.parametrize("estimator", ["sample", 3, "moving_range"])
def test_bias_factors_match_simulation(estimator):
    noise = np.random.default_rng(3).normal(size=(130, 20_000))
    runs = signal.lfilter([1, -0.3], [1, -0.8], noise, axis=0)[100:]
    shares = sigma(xr.DataArray(runs, dims=("time", "run")), estimator) / np.sqrt(1 + 0.5**2 / (1 - 0.8**2))
    found = shares.mean() ** 2 if estimator == "moving_range" else (shares**2).mean()
    assert found == pytest.approx(bias_factor(30, ar=0.8, ma=0.3, estimator=estimator), rel=0.012)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: sigma(x, 6), "estimator must be one of"),
        (lambda x: sigma(x, True), "estimator must be one of"),
        (lambda x: sigma(x, 3, max_lag=0), "from 1 to 9"),
        (lambda x: variogram(x, max_lag=10), "from 1 to 9"),
        (lambda x: variogram(x.expand_dims(lag=2)), "Rename"),
        (lambda x: sigma(x[:0]), "no values"),
        (lambda x: bias_factor(25), "either with ar="),
        (lambda x: bias_factor(25, ar=1), "strictly between"),
        (lambda x: bias_factor(25, rho=[2]), "between -1 and 1"),
        (lambda x: bias_factor(25, ar=0.5, estimator=1), "estimator must be one of"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(ValueError, match=message):
        call(series(range(10)))
