"""Against SpTe2M 1.0.3 (``r_*``) and a separate NumPy version of the corrected methods (``spec_*``)."""

import numpy as np
import pytest
import xarray as xr

import xsop
from xsop.stations import calibration
from xsop.stations.decorrelation import RankOne
from xsop.stations.fitted import Fitted
from xsop.stations.lasso import lasso_maps
from xsop.stations.monitors import Ewmac
from xsop.stations.windows import epanechnikov

SMALL = {
    "var": "y",
    "x": "u",
    "y": "v",
    "phase": "phase",
    "mean_bandwidth": (0.15, 0.27),
    "cov_bandwidth": (0.22, 0.25),
}
FLORIDA = {"var": "ili_rate", "mean_bandwidth": (0.05, 6.5), "cov_bandwidth": (0.25, 1.5)}
pytestmark = pytest.mark.filterwarnings(
    "ignore:The best .* is on the edge",
    "ignore:The limit is uncertain",
    "ignore:The (model misses|CUSUM is likely|calibration period holds|.* steps are so correlated)",  # on real data
)


def agree(ours, theirs, tolerance=1e-8):
    theirs = np.asarray(theirs)
    np.testing.assert_allclose(np.asarray(ours), theirs, rtol=0, atol=tolerance * np.abs(theirs).max())


@pytest.fixture(scope="module")
def small(shared):
    return xr.load_dataset(shared / "reference" / "spatiotemporal" / "small.nc")


@pytest.fixture(scope="module")
def sets(small):
    data = small[["y", "x1", "x2"]]
    return {role: data.isel(time=small.role.values == role) for role in ("fit", "calibration", "monitor")}


@pytest.fixture(scope="module")
def model(sets):
    return xsop.stations.fit(sets["fit"], covariates=["x1", "x2"], **SMALL)


@pytest.fixture(scope="module")
def florida(shared):
    ds = xr.load_dataset(shared / "data" / "stations" / "florida_ili.nc")
    return {year: ds.sel(time=str(year)) for year in (2012, 2013, 2014)}


@pytest.fixture(scope="module")
def ili(shared):
    return xr.load_dataset(shared / "reference" / "spatiotemporal" / "ili.nc")


@pytest.fixture
def draws_of_r(small, monkeypatch):
    monkeypatch.setattr(calibration, "draw_starts", lambda *_: small.block_start.values.astype(int))


@pytest.fixture
def frozen(monkeypatch):
    monkeypatch.setattr(Fitted, "decorrelator", lambda *_: RankOne(5, _frozen=True))


def test_mean(small, sets, model):
    agree(model.mean(small.y), small.r_mean)
    gappy = sets["fit"].y.where(small.keep.values == 1)
    agree(xsop.stations.fit(gappy, **SMALL).mean(gappy), small.r_mean_gaps)


def test_variance_and_covariance(small, sets, model):
    agree(model.covariance(sets["monitor"]).variance, small.r_variance)
    other = xsop.stations.fit(sets["fit"], **{**SMALL, "mean_bandwidth": (small.r_cov.ht, small.r_cov.hs)})
    parts = other.covariance(sets["fit"].isel(time=[10, 11]))
    matrix = np.outer(parts.loading, parts.loading)
    np.fill_diagonal(matrix, parts.variance.values.ravel())
    agree(matrix, small.r_cov)


def test_three_step_mean(small, sets, model):
    agree(model.mean(sets["fit"], method="three_step"), small.r_three_step)
    auto = small.r_three_step_auto
    other = xsop.stations.fit(sets["fit"], **{**SMALL, "cov_bandwidth": (auto.attrs["gt"], auto.attrs["gs"])})
    agree(other.mean(sets["fit"], method="three_step"), auto)


def test_both_searches(small, sets):
    scores = xsop.stations.fit(sets["fit"], **{**SMALL, "mean_bandwidth": None, "cov_bandwidth": None}).scores
    for of, names in (("mean", ("mcv_ht", "mcv_hs", "r_mcv")), ("cov", ("mspe_gt", "mspe_gs", "spec_mspe"))):
        for column, name in zip(("time", "space", "score"), names, strict=True):
            agree(scores[scores["of"] == of][column], small[name])


def test_regression(small, sets, model):
    agree(model.coefficients, small.spec_beta)
    iterated = xsop.stations.fit(sets["fit"], covariates=["x1", "x2"], regression="iterate", **SMALL)
    agree(iterated.coefficients, small.r_beta)
    agree(iterated.regression(sets["fit"]).baseline, small.r_semi_mean)


def test_decorrelation(small, sets, model):
    agree(model.decorrelate(sets["monitor"]), small.spec_decorrelated)
    agree(model.decorrelate(sets["calibration"]), small.spec_decorrelated_calibration)


def test_frozen_scaling_gives_what_r_gives(small, sets, model, frozen, draws_of_r):
    agree(model.decorrelate(sets["monitor"]), small.r_decorrelated)
    agree(model.decorrelate(sets["calibration"]), small.r_decorrelated_calibration)
    chart = model.chart(sets["monitor"], calibration=sets["calibration"], arl0=50)
    agree(chart.statistic, small.r_cusum)
    assert chart.limit.item() == pytest.approx(small.r_cusum.limit, abs=0.002)


@pytest.mark.parametrize("method", ["cusum", "ewmac"])
def test_charts_with_the_draws_of_r(small, sets, model, draws_of_r, monkeypatch, method):
    expected = small[f"spec_{method}"]
    chart = model.chart(sets["monitor"], calibration=sets["calibration"], method=method, arl0=50, resample="block")
    assert chart.limit.item() == pytest.approx(expected.limit, abs=0.002)
    assert chart.alarm.argmax("time") + 1 == expected.first_signal_step
    if method == "ewmac":
        assert chart.covariate_limit.item() == pytest.approx(expected.kappa, abs=0.002)
        chart = with_kappa(expected.kappa, monkeypatch, model, sets["monitor"], sets["calibration"])
    agree(chart.statistic, expected)


def test_ewsl_up_to_its_scale(small, sets, model):
    """Every calibration map is zero here, so the reference is divided by rounding noise and reaches 1e30."""
    with pytest.warns(UserWarning, match="shift map is zero throughout"):
        chart = model.chart(sets["monitor"], calibration=sets["calibration"], method="ewsl", arl0=50)
    expected = small.spec_ewsl
    agree(chart.statistic / chart.statistic.max(), expected / expected.max(), 1e-6)
    assert chart.radius == pytest.approx(expected.h) and np.array_equal(chart.alarm, expected > expected.limit)


def with_kappa(kappa, monkeypatch, model, data, in_control):
    """The reference's limit of the covariate chart is only good to 0.001, and the statistic depends on it."""
    monkeypatch.setattr(Ewmac, "prepare", lambda *_: (None, None, {"covariate_limit": kappa}))
    return model.chart(data, calibration=in_control, method="ewmac", arl0=50, limit=1)


def test_shift_map(small):
    u, v = small.u.values, small.v.values
    kernel = epanechnikov(np.hypot(u - u[:, None], v - v[:, None]) / small.spec_ewsl_theta.h)
    maps = []
    for i in range(25):
        decay = 0.9 ** np.arange(i, -1, -1)
        weight = kernel.sum(axis=1) * decay.sum()
        rough = kernel @ (decay @ small.spec_decorrelated.values[: i + 1]) / weight
        maps.append(lasso_maps(rough, weight, kernel, np.array([[2.0, 2.0]]))[0])
    agree(maps, small.spec_ewsl_theta, 1e-6)


def test_florida(florida, ili, monkeypatch):
    model = xsop.stations.fit(florida[2013], covariates=["temperature", "relative_humidity"], **FLORIDA)
    agree(model.mean(florida[2013]), ili.r_mean)
    agree(xsop.stations.fit(florida[2013], **{**FLORIDA, "mean_bandwidth": None}).scores.score, ili.r_mcv)
    agree(model.decorrelate(florida[2014]), ili.spec_decorrelated)
    agree(model.coefficients, ili.spec_ewmac.beta)

    charts = {
        method: model.chart(florida[2014], calibration=florida[2012], method=method, arl0=200, resample="block")
        for method in ("cusum", "ewmac", "ewsl")
    }
    agree(charts["cusum"].statistic, ili.spec_cusum)
    agree(with_kappa(ili.spec_ewmac.kappa, monkeypatch, model, florida[2014], florida[2012]).statistic, ili.spec_ewmac)
    expected = {"cusum": (90.2, "2014-10-16"), "ewmac": (1.77, "2014-05-17"), "ewsl": (3.9, "2014-12-01")}
    for method, (limit, first) in expected.items():
        assert charts[method].limit.item() == pytest.approx(limit, rel=0.1)
        assert abs(charts[method].sop.events().start[0] - np.datetime64(first)) <= np.timedelta64(1, "D")


def test_whitening_removes_the_lag_one_correlation_in_florida(florida):
    def lag_one(whiten):
        values = xsop.stations.fit(florida[2013], whiten=whiten, **FLORIDA).decorrelate(florida[2012]).values
        return np.corrcoef(values[1:].ravel(), values[:-1].ravel())[0, 1]

    assert lag_one(False) == pytest.approx(0.48, abs=0.005)
    assert abs(lag_one(True)) < 0.15


def test_the_florida_csv_reads_as_the_netcdf_file(shared, florida):
    table = xsop.stations.read(shared / "data" / "stations" / "florida_ili.csv.gz").sel(time="2013")
    expected = florida[2013].swap_dims(station="name").sel(name=table.station.values)
    for name in ("ili_rate", "temperature", "lon", "lat"):
        agree(table[name], expected[name], 1e-12)


def test_all_charts_run_on_183_cities(shared):
    ds = xr.load_dataset(shared / "data" / "stations" / "china_pm25.nc")
    ds["yesterday"] = ds.pm25.mean("station").shift(time=1)
    bandwidths = {"mean_bandwidth": (0.15, 11.21), "cov_bandwidth": (0.74, 10.54)}
    model = xsop.stations.fit(ds.sel(time="2014"), phase="phase", covariates="yesterday", **bandwidths)
    events = model.chart(ds.sel(time="2016"), calibration=ds.sel(time="2015"), arl0=200).sop.events()
    assert abs(events.start[0] - np.datetime64("2016-03-23")) <= np.timedelta64(1, "D")
    for options in ({"method": "ewmac"}, {"method": "ewsl", "radius": 14}):  # whole years are in the benchmarks
        chart = model.chart(ds.sel(time="2016-03"), calibration=ds.sel(time="2015-03"), arl0=20, **options)
        assert np.isfinite(chart.statistic).all() and np.isfinite(chart.contribution).all()
