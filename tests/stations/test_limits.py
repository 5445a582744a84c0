"""Limits that hold: the simulation behind them, ``assurance=``, ``reset=``, ``allowance="auto"`` and ``penalty=``."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats
from stations.networks import fitted, kernel, network, thirds
from stations.test_charts import METHODS, QUICK, case, chart_of

import xsop
from xsop.kernels.stations.runs import least_limit
from xsop.stations.bootstrap import Rule
from xsop.stations.calibration import calibrate
from xsop.stations.chart_options import StationOptions
from xsop.stations.lasso import lasso_maps
from xsop.stations.monitors import Ewmac
from xsop.stations.periods import extended
from xsop.stations.sieve import sieve_limit

NORMAL = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)[:, None]
KEYS = np.random.default_rng(0).integers(0, 2**64, 4000, np.uint64)
NEW = {"cusum": {"allowance": "auto"}, "ewmac": {}, "ewsl": {"penalty": (1, None)}}


def autoregression(rng, lag_one, *shape):
    """With variance 1 along the last axis."""
    noise = rng.standard_normal((*shape[:-1], shape[-1] + 100))
    return signal.lfilter([np.sqrt(1 - lag_one**2)], [1, -lag_one], noise)[..., 100:]


@pytest.mark.parametrize(
    ("floor", "allowance", "arl0", "expected"),
    [
        (np.nan, 0.5, 335.4, 4.0),  # the textbook's one-sided CUSUM
        (np.nan, np.nan, 100, stats.norm.isf(0.01)),
        (-1.0, np.nan, 100, stats.norm.isf(0.01) ** 2 - 1),
    ],
)
def test_limits_of_normal_noise_are_the_known_ones(floor, allowance, arl0, expected):
    zeros = np.zeros((9, 1))
    limit = least_limit(KEYS, zeros, zeros, NORMAL, zeros[:1], 1, floor, allowance, 1.0, np.inf, float(arl0))
    assert limit == pytest.approx(expected, rel=0.015)  # three standard errors


def ewmac_run_length(inputs, kappa, limit):
    """The mean over the series of ``inputs`` (step, input, series)."""
    levels, going, total = tuple(np.zeros(inputs.shape[1:])), np.ones(inputs.shape[2], bool), 0
    for step in inputs:
        levels, total = Ewmac(0.1, 40, 1, False)._step(kappa, levels, step), total + going.mean()
        going &= levels[1] <= limit
    return total


def test_the_simulated_ewmac_is_the_one_that_is_charted():
    rng, coefficients = np.random.default_rng(1), np.array([[0.5, 0.3], [0.2, -0.2]])
    errors, zeros = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 20_000), np.zeros((9, 2))
    limit = least_limit(KEYS, zeros, zeros, errors, coefficients, 1, np.nan, np.nan, 0.1, 0.3, 40.0)
    drawn = rng.choice(errors, (600, 4000))
    inputs = np.stack([signal.lfilter([1], [1, *-coefficients[:, k]], drawn[..., k], axis=0) for k in (0, 1)], axis=1)
    assert ewmac_run_length(inputs, 0.3, limit) == pytest.approx(40, rel=0.07)


@pytest.mark.parametrize("lag_one", [0.0, 0.8])
def test_assurance_is_the_share_of_calibrations_that_reach_arl0(lag_one):
    """The true limit comes from the true law. Of 60 calibrations 54 should pass it, give or take 2.3."""
    rule, zeros = Rule(None, lam=0.1), np.zeros((9, 1))
    errors = NORMAL * np.sqrt(1 - lag_one**2)
    true = least_limit(KEYS, zeros, zeros, errors, np.array([[lag_one]]), 1, np.nan, np.nan, 0.1, np.inf, 100.0)
    options = {"reach": 55, "block": 5, "runs": 400, "seed": 0}
    series = autoregression(np.random.default_rng(2), lag_one, 60, 1, 365)
    plain, assured = ([sieve_limit(one, rule, 100.0, assurance=a, **options) for one in series] for a in (None, 0.9))
    assert 18 <= (np.array(plain) >= true).sum() <= 42
    assert (np.array(assured) >= true).sum() >= 48 and np.median(assured) < 2 * true


def test_the_limit_of_ewmac_holds_under_correlated_noise():
    """Calibrations are long, so that the limits' errors are those of the method."""
    rng, mixing = np.random.default_rng(3), np.array([[0.8, 0.6], [0, 1]])
    future = (mixing @ autoregression(rng, 0.7, 200, 2, 1200)).T
    lengths = {"sieve": [], "block": []}
    for raw, covariate in mixing @ autoregression(rng, 0.7, 6, 2, 3000):
        for resample, found in lengths.items():
            given = {"method": "ewmac", "arl0": 200, "replications": 200, "resample": resample}
            options, measured = StationOptions.resolve(given, None), {"raw": raw, "covariate_raw": covariate}
            numbers = calibrate(Ewmac(0.1, 200, 1, False), options, measured, 55)
            found.append(ewmac_run_length(future, numbers["covariate_limit"], numbers["limit"]))
    assert np.mean(lengths["block"]) < 0.8 * 200 < np.mean(lengths["sieve"]) < 1.5 * 200


def test_the_statistic_of_ewmac_does_not_depend_on_how_its_limit_is_found():
    model, calibration, new = case()
    block = model.chart(new, calibration=calibration, method="ewmac", resample="block", **QUICK)
    assert block.statistic.equals(chart_of("ewmac").statistic) and chart_of("ewmac").attrs["resample"] == "sieve"


@pytest.mark.parametrize("method", METHODS)
def test_more_assurance_widens_the_limit(method):
    model, calibration, new = case()
    options = {"calibration": calibration, "method": method, **QUICK}
    low, high = (model.chart(new.isel(time=[0]), assurance=share, **options) for share in (0.6, 0.95))
    assert low.limit < high.limit and high.assurance == 0.95 and high.xsop_format == 1


@pytest.mark.parametrize("method", METHODS)
def test_after_a_reset_the_chart_is_a_new_one(method):
    """Whitening with one lag forgets all before the last step, which a chart that never alarms can take over."""
    _, calibration, new = case()
    model = fitted(thirds(network(lag_one=0.3, reach=0.2, gaps=0.1))[0], covariates="weather", whiten=True, memory=1)
    options = {"calibration": calibration, "method": method, **QUICK}
    chart, plain = model.chart(new, reset=True, **options), model.chart(new, **options)
    alarms = np.flatnonzero(chart.alarm[:-1])
    assert chart.statistic[: alarms[0] + 1].equals(plain.statistic[: alarms[0] + 1]) and len(alarms) > 3
    for k in alarms[:4]:
        before = plain.isel(time=[k])
        forgotten = [name for name in before if name == "contribution" or ("state" in name and "memory" not in name)]
        fresh = model.chart(new.isel(time=[k + 1]), resume=before.assign(before[forgotten] * 0))
        names = ["statistic", "contribution"]
        xr.testing.assert_allclose(fresh[names], chart[names].isel(time=[k + 1]))


@pytest.mark.parametrize("method", METHODS)
def test_the_new_options_are_lazy_and_resume_from_a_file(method, no_compute, tmp_path):
    model, calibration, new = case()
    options = {"method": method, "reset": True, "assurance": 0.8, **NEW[method], **QUICK}
    chart = model.chart(new, calibration=calibration, **options)
    with no_compute():
        lazy = model.chart(new.chunk(time=25), calibration=calibration.chunk(time=31), **options)
    xr.testing.assert_identical(lazy.compute(), chart)
    cut = int(chart.alarm.argmax("time")) + 1  # the reset is still to come
    chart.isel(time=slice(cut)).to_netcdf(tmp_path / "chart.nc")
    earlier = xr.load_dataset(tmp_path / "chart.nc")
    rest = model.chart(new.isel(time=slice(cut, None)), resume=earlier, **options)
    xr.testing.assert_allclose(extended(earlier, rest), chart)
    np.testing.assert_equal(rest.attrs, chart.attrs)
    assert chart.xsop_format == 2 and chart_of(method).xsop_format == 1
    for name in ("reset", "assurance", *NEW[method]):
        with pytest.raises(ValueError, match=f"{name}=.*conflicts"):
            model.chart(new.isel(time=[-1]), resume=chart_of(method).isel(time=[0]), **{name: options[name]})


def test_an_automatic_allowance_is_one_that_could_have_been_given():
    model, calibration, new = case()
    chart = model.chart(new, calibration=calibration, allowance="auto", **QUICK)
    given = model.chart(new, calibration=calibration, allowance=chart["allowance"].item(), **QUICK)
    xr.testing.assert_allclose(chart.drop_vars("allowance"), given)
    assert chart["allowance"] > model.chart(calibration, limit=1).raw.mean() + 0.4


@pytest.mark.parametrize("penalty", [(3, 0.7), (0, 5), (None, 2), (None, None)])
@pytest.mark.filterwarnings("ignore:The limit is uncertain")
def test_penalties_are_set_or_searched_for_separately(penalty):
    model, calibration, new = case()
    step = new.isel(time=[45]).fillna(0)
    chart = model.chart(step, calibration=calibration.isel(time=slice(25)), method="ewsl", penalty=penalty, **QUICK)
    near = kernel(np.hypot(*(np.subtract.outer(c.values, c.values) for c in (new.lon, new.lat))) / chart.radius)
    weight = near.sum(axis=1)
    rough, variance = near @ model.decorrelate(step).values[0] / weight, (near**2).sum(axis=1) / weight**2
    sizes, roughnesses = ([0, 0.5, 1, 2, 4, 8] if part is None else [part] for part in penalty)
    maps = [lasso_maps(rough, weight, near, np.array([[a, b]], float))[0] for a in sizes for b in roughnesses]
    best = min(maps, key=lambda m: ((m - rough) ** 2 / variance).sum() + np.log(8) * (np.abs(m) > 1e-4).sum())
    np.testing.assert_allclose(chart["shift"][0], best, atol=1e-8)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assurance": 90}, "assurance must be a share"),
        ({"assurance": 0.9, "limit": 5}, "Leave one out"),
        ({"assurance": 0.9, "resample": "block"}, "needs a model"),
        ({"reset": "no"}, "reset must be"),
        ({"allowance": "big"}, "a number or 'auto'"),
        ({"penalty": (1, 1)}, "does not apply"),
        ({"method": "ewsl", "penalty": 2}, "must be a pair"),
        ({"method": "ewsl", "penalty": (1, -1)}, "0 or more"),
        ({"replications": 10**9}, "from 10 to 100000"),
        ({"block": 10**9}, "lower block="),
    ],
)
def test_bad_options_name_their_cure(options, message):
    model, calibration, new = case()
    with pytest.raises(ValueError, match=message):
        model.chart(new, calibration=calibration, **options)


def test_a_fit_that_cannot_be_held_is_refused_unread(no_compute):
    coords = {"time": np.arange(400) / 400, "y": np.arange(1000), "x": np.arange(3000)}
    with no_compute(), pytest.raises(ValueError, match="at most 1,000,000,000 values"):
        xsop.stations.fit(xr.DataArray(dask.array.zeros((400, 1000, 3000), chunks=-1), coords))


@pytest.mark.filterwarnings("ignore:.* steps are so correlated")
@pytest.mark.parametrize("method", METHODS)
def test_the_recipe_finds_the_florida_outbreak(shared, method):
    ds = xr.load_dataset(shared / "data" / "stations" / "florida_ili.nc")
    options = {"mean_bandwidth": (0.05, 6.5), "cov_bandwidth": (0.25, 1.5), "whiten": True, "wrap": True}
    model = xsop.stations.fit(ds.sel(time="2013"), var="ili_rate", covariates="temperature", **options)
    recipe = {"assurance": 0.9, "reset": True, **({"allowance": "auto"} if method == "cusum" else {})}
    alarm = model.chart(ds.sel(time="2014"), calibration=ds.sel(time="2012"), method=method, arl0=200, **recipe).alarm
    assert alarm.sel(time=slice("2014-10", None)).any() and alarm.sel(time=slice("2014-08")).sum() <= 2
