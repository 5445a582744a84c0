"""Calibrations that check themselves: each warning comes when it should, its cure works, and sound data draw few."""

import warnings

import numpy as np
import pytest
import xarray as xr
from stations import networks

YEAR = 365
QUICK = {"arl0": 200, "replications": 100}


def fitted(data, **options):
    """The mean follows the season closely enough to leave nothing of it."""
    return networks.fitted(data, mean_bandwidth=(0.1, 1.5), **options)


def years(seed, count=3, **options):
    """A network of days, with the year of the fit, that of the calibration and the rest."""
    ds = networks.network(seed, periods=count, steps=YEAR, **options)
    ds["time"] = xr.date_range("2001", periods=count * YEAR)
    return ds.sel(time="2001"), ds.sel(time="2002"), ds.sel(time=slice("2003", None))


def charted(model, data, calibration, **options):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        chart = model.chart(data, calibration=calibration, **{**QUICK, **options})
    return chart, " ".join(str(warning.message) for warning in said)


def test_sound_data_rarely_draw_a_warning():
    warned = []
    for seed in range(6):
        for options, whiten in (({}, False), ({"lag_one": 0.7, "reach": 0.5, "gaps": 0.05 * (seed % 2)}, True)):
            fit, calibration, new = years(seed, **options)
            model = fitted(fit, covariates="weather", whiten=whiten, wrap=True)
            warned += [charted(model, new.isel(time=[0]), calibration, method=m)[1] for m in ("cusum", "ewmac")]
    assert sum(map(bool, warned)) <= 2, warned


def test_a_drifting_cusum_and_its_cure():
    shares = []
    for seed in range(4):
        fit, calibration, new = years(seed, 5, stations=12, lag_one=0.9, reach=0.5)
        model = fitted(fit)
        stuck, said = charted(model, new, calibration)
        assert "drift" in said and "allowance='auto'" in said
        cured, said = charted(model, new, calibration, allowance="auto")
        assert "drift" not in said
        shares.append([chart.alarm.mean() for chart in (stuck, cured)])
        assert charted(model, new, calibration, allowance="auto", reset=True)[0].alarm.mean() < 0.03
    stuck, cured = np.mean(shares, axis=0)
    assert stuck > 0.4 and cured < stuck / 3


def test_a_missed_offset_and_its_cure():
    fit, calibration, new = (part.value + 7 * (part.station == "site 03") for part in years(0, stations=20))
    faulty = new - 4.5 * (new.station == "site 03")
    chart, said = charted(fitted(fit), faulty, calibration)
    assert "offset of site 03 (+" in said and "whiten=True" in said and not chart.alarm[:60].any()
    chart, said = charted(fitted(fit, whiten=True), faulty, calibration)
    assert not said and chart.sop.events().stations[0].startswith("site 03") and chart.alarm[:15].any()


def test_a_station_that_moved_after_the_fit_and_its_cure():
    fit, calibration, new = (part.value for part in years(0))
    model, moved = fitted(fit, whiten=True), calibration + 3 * (calibration.station == "site 05")
    assert "site 05" in (said := charted(model, new, moved)[1]) and "Leave it out" in said
    assert not charted(model, *(part.drop_sel(station="site 05") for part in (new, moved)))[1]


@pytest.mark.parametrize(("method", "what"), [("cusum", "spread"), ("ewmac", "level")])
def test_a_break_and_its_cure(method, what):
    fit, calibration, new = years(1)
    model = fitted(fit, covariates="weather", wrap=True)
    broken = calibration.assign(value=calibration.value + 1.5 * (calibration.time.dt.month >= 9))
    shifted = new.assign(value=new.value + 0.8).isel(time=slice(100))
    blunt, said = charted(model, shifted, broken, method=method)
    assert f"break: the {what} of its residuals rises at about" in said
    assert abs(np.datetime64(said.split("about ")[1][:10]) - np.datetime64("2002-09-01")) <= np.timedelta64(5, "D")
    cured, said = charted(model, shifted, broken.sel(time=slice("2002-08-25")), method=method)
    assert not said and cured.limit < blunt.limit / 2 and cured.alarm.sum() > blunt.alarm.sum()


def test_a_trend_and_its_cure():
    fit, calibration, new = years(2)
    model, step = fitted(fit, covariates="weather", wrap=True), new.isel(time=[0])
    rising = calibration.assign(value=calibration.value + xr.DataArray(np.linspace(-1, 1, YEAR), dims="time"))
    wide, said = charted(model, step, rising, method="ewmac")
    assert "trend: the level of its residuals rises" in said
    line = (rising.value - model.mean(rising)).mean("station").polyfit("time", 1).polyfit_coefficients
    cured, said = charted(
        model, step, rising.assign(value=rising.value - xr.polyval(rising.time, line)), method="ewmac"
    )
    sound = charted(model, step, calibration, method="ewmac")[0]
    assert not said and wide.limit > 2 * sound.limit and abs(cured.limit / sound.limit - 1) < 0.3


def test_too_few_stretches_and_both_cures():
    fit, calibration, later = years(3, 7, lag_one=0.97, reach=1)
    model, step, short = fitted(fit, covariates="weather"), later.isel(time=[-1]), calibration.isel(time=slice(150))
    assert "too few independent stretches" in charted(model, step, short, method="ewmac")[1]
    assert "stretches" not in charted(model, step, later, method="ewmac")[1]
    assert "stretches" not in charted(fitted(fit, covariates="weather", whiten=True), step, short, method="ewmac")[1]


def test_an_undeclared_code_and_its_cure():
    fit, calibration, new = (part.value for part in years(0))
    calibration.loc["2002-03-04", "site 02"] = -9999
    chart, said = charted(fitted(fit), new[:30] + 2, calibration, assurance=0.9)
    assert "residuals at 2002-03-04" in said and "missing=" in said and not chart.alarm.any()
    chart, said = charted(fitted(fit, missing=-9999), new[:30] + 2, calibration, assurance=0.9)
    assert not said and chart.alarm[5:].all()


def test_a_lazy_calibration_warns_when_it_is_computed(no_compute):
    fit, calibration, new = (part.value + 7 * (part.station == "site 03") for part in years(0, stations=20))
    with no_compute():
        chart, said = charted(fitted(fit), new[:5].chunk(), calibration.chunk(time=100))
    assert not said
    with pytest.warns(UserWarning, match="offset of site 03"):
        chart.compute()
