"""The three charts as charts: their recursions, laziness, resuming, saving and pictures."""

import functools
import subprocess
import sys

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from stations.networks import fitted, kernel, network, thirds

import xsop
from xsop.stations.lasso import candidates, lasso_maps
from xsop.stations.periods import extended

METHODS = ["cusum", "ewmac", "ewsl"]
QUICK = {"arl0": 20, "replications": 200}


@functools.cache
def case(whiten=False):
    """A model, calibration data, and data with gaps and an empty step in which two stations shift."""
    fit, calibration, new = thirds(network(lag_one=0.3, reach=0.2, gaps=0.1))
    new["value"] = new.value + 5 * (new.time > 2.5) * new.station.isin(["site 02", "site 03"])
    new["value"][7] = np.nan
    new["weather"][12] = np.nan
    return fitted(fit, covariates="weather", whiten=whiten), calibration, new


@functools.cache
def chart_of(method, whiten=False):
    model, calibration, new = case(whiten)
    return model.chart(new, calibration=calibration, method=method, **QUICK)


def test_cusum_follows_its_recursion():
    (model, _, new), chart = case(), chart_of("cusum")
    level = 0
    for i, values in enumerate(model.decorrelate(new).values):
        values = values[~np.isnan(values)]
        if i != 7:
            level = max(0, level + (values @ values - len(values)) / np.sqrt(2 * len(values)) - 0.1)
            assert chart.statistic.values[i] == pytest.approx(level)
    assert chart.raw[7].isnull() and not chart.alarm[7] and chart.lower.isnull().all()
    assert np.array_equal(chart.alarm, chart.statistic > chart.limit)


def test_ewmac_follows_its_recursion():
    (model, _, new), chart = case(), chart_of("ewmac")
    fit = thirds(network(lag_one=0.3, reach=0.2, gaps=0.1))[0]
    effect = fitted(fit.weather * model.coefficients.item()).decorrelate(new.weather * model.coefficients.item())
    y, z = (
        each.sum("station", min_count=1) / np.sqrt(each.count("station")) for each in (model.decorrelate(new), effect)
    )
    level, covariate, kappa = 0, 0, chart.covariate_limit.item()
    for i in np.delete(np.arange(60), 7):
        covariate = covariate if i == 12 else 0.1 * z.values[i] + 0.9 * covariate
        weight = 0.1 if covariate <= kappa else min(1, 0.1 + covariate / kappa - 1)
        level = weight * y.values[i] + (1 - weight) * level
        assert [chart.statistic.values[i], chart.weight.values[i]] == pytest.approx([level, weight])
    assert chart.weight.max() > 0.1


def test_ewmac_for_a_fall_is_that_of_the_negated_data():
    fit, calibration, new = thirds(network(lag_one=0.3, reach=0.2, gaps=0.1))
    new = case()[2]
    chart = fitted(-fit, covariates="weather").chart(
        -new, calibration=-calibration, method="ewmac", side="lower", **QUICK
    )
    rise = chart_of("ewmac")
    np.testing.assert_allclose([chart.statistic, chart.lower], [-rise.statistic, -rise.upper])
    assert chart.upper.isnull().all() and chart.alarm.equals(rise.alarm)
    assert chart.sop.events().stations.equals(rise.sop.events().stations)


def test_ewsl_follows_its_definition():
    (model, _, new), chart = case(), chart_of("ewsl")
    values = np.delete(model.decorrelate(new).values[:46], 7, axis=0)
    present = ~np.isnan(values[-1])
    near = kernel(np.hypot(*(np.subtract.outer(c.values, c.values) for c in (new.lon, new.lat))) / chart.radius)
    omega = 0.9 ** np.arange(44, -1, -1)[:, None] * ~np.isnan(values) * near[present, None, :]
    weight = omega.sum(axis=(1, 2))
    rough, variance = np.nansum(omega * values, axis=(1, 2)) / weight, (omega**2).sum(axis=(1, 2)) / weight**2
    maps = lasso_maps(rough, weight, near[np.ix_(present, present)], candidates(None))
    best = min(maps, key=lambda m: ((m - rough) ** 2 / variance).sum() + np.log(len(m)) * (np.abs(m) > 1e-4).sum())
    np.testing.assert_allclose(chart["shift"].values[45, present], best, atol=1e-9)
    assert chart.statistic[45] == pytest.approx(((best**2 / variance).sum() - chart.size_mean) / chart.size_sd)
    assert best.any()


@pytest.mark.parametrize("method", METHODS)
def test_contributions_add_up_and_name_the_shifted_stations(method):
    chart = chart_of(method)
    whole = chart.statistic * chart.size_sd + chart.size_mean if method == "ewsl" else chart.statistic
    np.testing.assert_allclose(chart.contribution.sum("station").where(chart.raw.notnull()), whole, atol=1e-9)
    events = chart.sop.events()
    assert set(events.stations[events.peak.idxmax()].split(", ")[:2]) & {"site 02", "site 03"}
    assert chart.alarm[40:].all()


@pytest.mark.parametrize(("method", "whiten"), [("cusum", False), ("ewmac", True), ("ewsl", False)])
def test_lazy_charts_do_not_depend_on_chunks(method, whiten, no_compute):
    model, calibration, new = case(whiten)
    with no_compute():
        lazy = model.chart(
            new.chunk(time=25, station=3), calibration=calibration.chunk(time=31), method=method, **QUICK
        )
        first = lazy.isel(time=slice(30))
        rest = model.chart(new.isel(time=slice(30, None)).chunk(time=7), resume=first)
    assert lazy.statistic.chunks and rest.statistic.chunks
    with dask.config.set(scheduler="sync" if whiten else "threads"):
        xr.testing.assert_identical(lazy.compute(), chart_of(method, whiten))
    xr.testing.assert_allclose(rest.compute(), chart_of(method, whiten).isel(time=slice(30, None)))


def test_other_results_are_lazy_too(no_compute):
    model, _, new = case(True)
    for call in (model.mean, model.covariance, model.decorrelate, model.regression):
        with no_compute():
            lazy = call(new.chunk(time=13, station=5))
        assert lazy.chunks
        xr.testing.assert_identical(lazy.compute(), call(new))


@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_saved_chart_resumes_from_any_step(method, whiten, tmp_path):
    (model, _, new), chart = case(whiten), chart_of(method, whiten)
    model.save(tmp_path / "model.nc")
    chart.to_netcdf(tmp_path / "chart.nc")
    model, stored = xsop.stations.load(tmp_path / "model.nc"), xr.load_dataset(tmp_path / "chart.nc")
    for cut in (2, 8):  # before the memory is full, and just after the empty step
        earlier = stored.isel(time=slice(cut))
        rest = model.chart(new.isel(time=slice(cut, None), station=slice(None, None, -1)), resume=earlier)
        xr.testing.assert_allclose(extended(earlier, rest), chart, atol=1e-9)
        assert rest.attrs == chart.attrs


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_stations_come_and_go_between_resumes(method, named):
    model, calibration, new = case(True)
    early, late = new.isel(time=slice(30), station=slice(6)), new.isel(time=slice(30, None), station=slice(2, None))
    options = {"calibration": calibration, "method": method, **QUICK}
    whole = model.chart(
        xr.concat([early, late], "time", join="outer", coords="minimal", compat="no_conflicts"), **options
    )
    if not named:
        early, late = early.drop_vars("station"), late.drop_vars("station")
    first = model.chart(early, **options)
    joined = extended(first, model.chart(late, resume=first))
    np.testing.assert_allclose(joined.statistic, whole.statistic, atol=1e-9)
    np.testing.assert_allclose(joined.contribution[30:], whole.contribution[30:], atol=1e-9)
    assert joined.indexes["station"].is_unique and np.array_equal(joined.lon, new.lon)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_chart_saves_and_appends_to_zarr(zarr_format, tmp_path):
    (model, _, new), chart, store = case(), chart_of("ewsl"), tmp_path / "chart.zarr"
    chart.isel(time=slice(30)).to_zarr(store, zarr_format=zarr_format)
    model.chart(new.isel(time=slice(30, None)), resume=xr.open_zarr(store)).to_zarr(store, append_dim="time")
    xr.testing.assert_allclose(xr.open_zarr(store).compute(), chart)
    assert all({"long_name", "units"} <= set(variable.attrs) for variable in chart.data_vars.values())


def test_resuming_refuses_what_would_be_wrong():
    (model, calibration, new), earlier = case(), chart_of("cusum").isel(time=slice(30))
    later = new.isel(time=slice(30, None))
    strangers = later.drop_vars("station").assign_coords(lon=later.lon.variable + 0.01)
    for call, message in [
        (lambda: model.chart(new, resume=earlier), "not later than"),
        (lambda: model.chart(later, resume=earlier, arl0=99), "conflicts"),
        (lambda: model.chart(later, resume=earlier, limit=9), "conflicts"),
        (lambda: model.chart(later, resume=earlier, calibration=calibration), "has its limit"),
        (lambda: case(True)[0].chart(later, resume=earlier), "another model"),
        (lambda: model.chart(later, resume=earlier.drop_vars("contribution")), "lost its variables"),
        (lambda: model.chart(strangers, resume=earlier), "not on the stations"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_calibration_is_checked():
    model, calibration, new = case()
    for data, options, message in [
        (calibration.isel(time=slice(12)), QUICK, "too short: it has 12 usable steps"),
        (calibration.where(calibration.time < 1.2), QUICK, "too short: it has 11 usable steps"),
        (calibration, {"arl0": 1000}, "needs at least 101"),
        (calibration * 0, QUICK, "All calibration values are 0"),
        (calibration.assign(weather=calibration.weather * np.nan), {"method": "ewmac"}, "no usable values"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.chart(new, calibration=data, **options)
    with pytest.warns(UserWarning, match="limit is uncertain"):
        model.chart(new, calibration=calibration, arl0=550, replications=100)
    charts = []
    for same in (None, thirds(network(lag_one=0.3, reach=0.2, gaps=0.1))[0]):
        with pytest.warns(UserWarning, match="calibrated on the data that the model was fitted on"):
            charts.append(model.chart(new, calibration=same, **QUICK))
    xr.testing.assert_identical(*charts)


def test_given_limit_seed_and_automatic_block():
    model, calibration, new = case()
    given = model.chart(new, limit=7)
    assert (given.upper == 7).all() and given.statistic.equals(chart_of("cusum").statistic)
    assert model.chart(new, calibration=calibration, seed=1, **QUICK).limit != chart_of("cusum").limit
    fit, calibration, new = thirds(network(steps=300, lag_one=0.9, reach=1))
    chart = fitted(fit, covariates="weather").chart(new, calibration=calibration, method="ewmac", block="auto", **QUICK)
    assert chart.block == "auto" and chart.block_length > 10


@pytest.mark.parametrize(
    "options",
    [
        {"method": "ewma"},
        {"lam": 0.2},
        {"block": 0},
        {"block": "long"},
        {"arl0": 1},
        {"allowance": -1},
        {"covariates": "weather"},
    ],
)
def test_bad_chart_options_are_named(options):
    model, calibration, new = case()
    with pytest.raises(ValueError, match=next(iter(options))):
        model.chart(new, calibration=calibration, **options)


def test_covariates_may_come_beside_arrays():
    model, calibration, new = case()
    weather = xr.concat([new.weather, calibration.weather], "time")
    chart = model.chart(new.value, calibration=calibration.value, covariates=weather, method="ewmac", **QUICK)
    xr.testing.assert_identical(chart, chart_of("ewmac"))
    with pytest.raises(ValueError, match=r"no variable 'weather'.*covariates="):
        model.chart(new.value, calibration=calibration.value, method="ewmac")
    with pytest.raises(ValueError, match="Give them those names"):
        model.chart(new, calibration=calibration, covariates=weather.rename("wind"), method="ewmac")
    with pytest.raises(ValueError, match="the variable itself"):
        fitted(calibration, covariates="value")
    with pytest.raises(ValueError, match="needs a model with covariates"):
        fitted(calibration).chart(new, method="ewmac")


def test_pictures():
    (model, _, new), chart = case(), chart_of("ewsl")
    assert chart.sop.plot().get_ylabel().startswith("standardised size")
    chart = chart.assign_coords(station=[f"${name}^$" for name in chart.station.values])
    ax = chart.sop.plot_stations(at=2.9)
    ax.figure.canvas.draw()
    assert sorted(ax.collections[-1].get_array()) == sorted(chart["shift"].sel(time=2.9).dropna("station").values)
    assert ax.texts and all(text.get_text().startswith(r"\$site") for text in ax.texts)
    left, right = model.mean(new).sop.plot_mean(observed=new.value, at=2.5)
    np.testing.assert_allclose(left.lines[0].get_ydata(), new.value.mean("station"))
    np.testing.assert_allclose(np.sort(right.collections[-1].get_array()), np.sort(model.mean(new).sel(time=2.5)))
    assert "alarm" in chart_of("cusum").sop.plot_stations().get_title("left")
    plt.close("all")


def test_importing_the_package_loads_no_plotting_and_no_compiler():
    code = "import sys, xsop.stations; print({'matplotlib', 'numba', 'scipy.stats'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
