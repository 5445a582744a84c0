"""Baseline charts whose number of squares varies, and those that leave out ties."""

import numpy as np
import pytest
import slow
import xarray as xr
from scipy import ndimage

import xsop  # noqa: F401
from xsop.charts.coverage import Coverage
from xsop.kernels.patterns.statistics import STATISTICS


def texture(frames, seed, blur=0.6):
    cells = np.random.default_rng(seed).standard_normal((frames, 20, 20), "f4")
    return xr.DataArray(ndimage.gaussian_filter(cells, (0, blur, blur), mode="wrap"), dims=("time", "y", "x"))


@pytest.mark.parametrize(
    ("blur", "options"),
    [(0.6, {}), (0.6, {"window": 2}), (0.6, {"statistic": "entropy"}), (0, {"statistic": "entropy"})],
)
def test_half_of_the_grid_lost_keeps_the_run_length(blur, options):
    baseline, later = texture(1500, 0, blur), texture(30_000, 1, blur)
    whole, half = (
        cube.sop.chart(baseline=baseline, reset=True, arl0=50, **options).alarm.sum()
        for cube in (later, later.where(later.y < 10))
    )
    assert half / whole == pytest.approx(1, abs=0.25)  # four standard errors; plain smoothing gives 3 or more


def test_scattered_gaps_do_not_move_an_autocorrelation():
    baseline, later = texture(500, 0), texture(500, 1)
    gappy = later.where(np.random.default_rng(0).random(later.shape) > 0.3)
    chart = gappy.sop.chart(baseline=baseline, statistic="acf", delay=(0, 1))
    assert chart.raw.mean() < 0.75 * chart.center[0]
    assert chart.alarm.mean() < 0.05


@pytest.mark.parametrize("spread", [0.003, 0.03])
def test_the_fit_finds_the_texture_and_the_noise(spread):
    rng = np.random.default_rng(0)
    sizes = np.exp(rng.uniform(3, 9, 4000)).astype(int)
    slopes = rng.binomial(sizes, rng.normal(0.5, spread, sizes.size))
    table = np.c_[slopes, sizes - slopes, 0 * sizes, 0 * sizes, 0 * sizes][:, None]
    measure = STATISTICS["tau_hat"]
    rule = Coverage.fit(measure, table, measure.values(table), lam=1)
    noise = 0.25 / np.median(sizes)
    assert rule.share[0] == pytest.approx(noise / (noise + spread**2), abs=0.05)


def test_the_chart_is_a_weighted_mean_and_its_limits_widen_with_fewer_squares():
    cube = texture(400, 0)
    cube[300:350, 8:], cube[320] = np.nan, np.nan
    chart = cube.sop.chart(baseline=slice(0, 299))
    usual, _, share, _, _ = chart.norm_size.values[0]
    weight = (1 + share * (usual / chart.n_squares.where(chart.raw.notnull()).values - 1)) ** -0.5
    center, weights = float(chart.center[0]), slow.ewma(weight, 0.1, 1)
    np.testing.assert_allclose(
        chart.statistic, center + slow.ewma((chart.raw.values - center) * weight, 0.1, 0) / weights
    )
    width = chart.upper - center
    assert width[349] / width[299] == pytest.approx((361 / 133) ** 0.5, rel=0.02)


def showers(frames, seed):
    """Rain in steps of 0.05 whose wet area waxes and wanes, down to dry frames."""
    level = 0.4 + 0.7 * np.sin(np.arange(frames) / 15)[:, None, None]
    values = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((frames, 40, 40)), (0, 1, 1))
    return slow.cube(np.round(np.maximum(values - level, 0) * 100) / 20)


RECIPE = {"statistic": "tau_hat", "ties": "drop", "assurance": 0.9}


def test_without_ties_the_wet_area_raises_no_alarm_and_smoothing_does():
    rain = showers(1200, 0)
    rain[1000:] = np.round(ndimage.uniform_filter(rain[1000:], (1, 3, 3)) * 20) / 20
    chart = rain.sop.chart(baseline=rain[:500], **RECIPE)
    wet = chart.dropna("time", subset=["raw"])
    assert wet.sizes["time"] < 900
    assert wet.alarm.sel(time=slice(rain.time[500], rain.time[999])).mean() <= 0.02
    assert wet.alarm.sel(time=slice(rain.time[1000], None))[:15].any()


@pytest.mark.filterwarnings("ignore:The baseline has seen too little weather")  # three showers
@pytest.mark.parametrize("zones", [{}, {"tile": 20, "scope": "any"}, {"regions": np.indices((40, 40))[1] // 25}])
def test_the_recipe_is_lazy_chains_and_resumes_from_a_file(zones, tmp_path, no_compute):
    rain = showers(400, 1)
    options = {**RECIPE, **zones, "baseline": slice(None, rain.time.values[299])}
    whole = rain.sop.chart(**options)
    with no_compute():
        lazy = rain.chunk(time=70, x=17).sop.chart(**options)
    xr.testing.assert_identical(lazy.compute(), whole)
    shares = rain.sop.frequencies(ties="drop", tile=zones.get("tile"), regions=zones.get("regions"))
    xr.testing.assert_equal(shares.sop.chart(**options), whole)
    whole.isel(time=slice(350)).to_netcdf(tmp_path / "chart.nc")
    stored = xr.load_dataset(tmp_path / "chart.nc")
    xr.testing.assert_equal(rain[350:].sop.chart(resume=stored), whole.isel(time=slice(350, None)))
    assert (stored.xsop_format, stored.ties, stored.assurance) == (2, "drop", 0.9)
    with pytest.raises(ValueError, match="lost its variable 'norm_size'"):
        rain[350:].sop.chart(resume=stored.drop_vars("norm_size"))
    with pytest.raises(ValueError, match="has format 3"):
        rain[350:].sop.chart(resume=stored.assign_attrs(xsop_format=3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cube: cube.sop.chart(ties="drop"), "Give baseline="),
        (lambda cube: cube.sop.types(ties="drop").sop.chart(), "Give baseline="),
        (lambda cube: cube.sop.test(ties="drop"), "p-values do not hold"),
        (lambda cube: cube.sop.chart(ties="drop", baseline=cube, seeds=5), "seeds="),
        (lambda cube: cube.sop.chart(ties="drop", baseline=cube, statistic="acf"), "Leave out ties="),
        (lambda cube: cube.sop.chart(assurance=0.9), "Give baseline="),
        (lambda cube: cube.sop.chart(assurance=0.9, baseline=cube, limit=1), "no limit="),
        (lambda cube: cube.sop.chart(assurance=90, baseline=cube), "such as 0.9"),
    ],
)
def test_what_cannot_hold_its_rate_is_refused(call, message, no_compute):
    with no_compute(), pytest.raises(ValueError, match=message):
        call(texture(30, 0).chunk())
