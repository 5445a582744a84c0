"""Charts against a baseline."""

import numpy as np
import pytest
import slow
import xarray as xr

import xsop  # noqa: F401

FIRST = slice(None, "2020-12-31")


def texture(frames, blur, seed=0, shape=(20, 20)):
    """Daily frames whose neighbours are alike: more so with more ``blur``."""
    noise = np.random.default_rng(seed).normal(size=(frames, shape[0] + 1, shape[1] + 1))
    blur = np.reshape(blur, (-1, 1, 1))
    return slow.cube(noise[:, 1:, 1:] + blur * (noise[:, :-1, 1:] + noise[:, 1:, :-1]), freq="D")


CUBE = texture(500, np.where(np.arange(500) < 450, 0.6, 0.1))


def test_the_baseline_sets_the_centre_and_a_change_is_found():
    chart = CUBE.sop.chart(baseline=FIRST)
    center = float(chart.raw.sel(time=FIRST).mean())
    np.testing.assert_allclose(chart.center, center)
    np.testing.assert_allclose(chart.statistic, slow.ewma(chart.raw.values, 0.1, center))
    normal_theory = 2.701 * float(chart.raw.sel(time=FIRST).std()) * np.sqrt(0.1 / 1.9)
    np.testing.assert_allclose(chart.upper - center, normal_theory, rtol=0.1)
    assert chart.alarm[:450].mean() < 0.03
    assert chart.alarm[453:].all()
    assert CUBE.sop.chart().alarm[5:450].all()


@pytest.mark.parametrize(
    "options",
    [{}, {"window": 2}, {"classes": "rotation"}, {"statistic": "acf", "delay": (0, 1)}, {"tile": 10, "scope": "any"}],
)
def test_later_data_and_chunks_change_nothing(options, no_compute):
    with no_compute():
        lazy = CUBE.chunk(time=90, y=11).sop.chart(baseline=FIRST, **options)
    whole = lazy.compute()
    xr.testing.assert_identical(whole.isel(time=slice(400)), CUBE[:400].sop.chart(baseline=FIRST, **options))
    anywhere = whole.alarm.any([dim for dim in whole.alarm.dims if dim != "time"])
    assert anywhere[:450].mean() < 0.05
    assert anywhere[470:].all()


def test_a_baseline_may_be_another_cube_or_its_counts():
    expected = CUBE.sop.chart(baseline=FIRST)
    for baseline in (
        CUBE.sel(time=FIRST),
        CUBE.sel(time=FIRST).chunk().to_dataset(),
        CUBE.sel(time=FIRST).sop.frequencies(),
    ):
        xr.testing.assert_equal(CUBE.sop.chart(baseline=baseline).compute(), expected)
    members = CUBE.expand_dims(member=2).sop.chart(baseline=CUBE.sel(time=FIRST))
    np.testing.assert_array_equal(members.upper[:, 1], expected.upper)


def test_each_season_has_its_own_centre_and_width():
    summer = xr.date_range("2020-01-01", periods=900).month.isin((6, 7, 8))
    cube = texture(900, np.where(summer, 0.9, 0.2))
    years = slice(None, "2021-12-31")
    chart = cube.sop.chart(baseline=years, season="time.season")
    seasons = chart.raw.sel(time=years).groupby("time.season")
    np.testing.assert_allclose(chart.center, seasons.mean().sel(season=chart["time.season"]))
    ratio = (chart.upper - chart.center) / seasons.std(ddof=1).sel(season=chart["time.season"])
    np.testing.assert_allclose(ratio, 2.701 * np.sqrt(0.1 / 1.9), rtol=0.1)
    assert chart.alarm.mean() < 0.03


def test_an_unusable_tile_gets_nan_and_stops_nothing():
    cube = CUBE.copy()
    cube[:360, :10, :10], cube[:, 10:, 10:] = np.nan, 0
    chart = cube.sop.chart(baseline=FIRST, tile=10, ties="first")
    assert chart.upper.isnull().all("time").values.tolist() == [[True, False], [False, True]]
    assert not chart.alarm[:, 0, 0].any()
    assert chart.raw[-1].notnull().all()


def test_a_given_limit_takes_only_the_centre():
    chart = CUBE.sop.chart(baseline=FIRST, limit=0.02)
    np.testing.assert_allclose(chart.upper - chart.raw.sel(time=FIRST).mean(), 0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"baseline": slice("2020-01-01", "2020-01-05")}, "too short: it has 5 frames"),
        ({"baseline": slice("1999", "2000")}, "holds no frame. The cube runs from 2020"),
        ({"baseline": slice(0, 100)}, "not a slice of the labels"),
        ({"baseline": ("2020-01", "2020-06")}, "must be a cube, or a slice"),
        ({"baseline": CUBE[:, 1:]}, "same grid"),
        ({"baseline": CUBE.chunk().sop.frequencies(delay=2)}, "delay="),
        ({"baseline": FIRST, "center": 0}, "not both"),
        ({"baseline": FIRST, "season": "time.fortnight"}, "season must be"),
        ({"baseline": FIRST, "season": "time.day"}, "too short.* in the season"),
        ({"baseline": slice(None, "2020-06-30"), "season": "time.month"}, "no frame of the season 7"),
        ({"baseline": FIRST, "resample": "jackknife"}, "resample must be"),
    ],
)
def test_a_bad_baseline_is_refused_at_the_call(options, message, no_compute):
    with no_compute(), pytest.raises(ValueError, match=message):
        CUBE.chunk().sop.chart(**options)


def test_a_baseline_without_use_is_refused_at_compute():
    dry = xr.zeros_like(CUBE).chunk()
    for options, message in (({"ties": "first"}, "constant"), ({"missing": 0}, "too short: 0 of its frames")):
        chart = dry.sop.chart(baseline=FIRST, **options)
        with pytest.raises(ValueError, match=message):
            chart.compute()


def test_a_flipped_baseline_is_refused_for_tiles():
    cube = CUBE.assign_coords(y=np.arange(20))
    with pytest.raises(ValueError, match="baseline is on another grid: y runs from 19 to 0"):
        cube.sop.chart(tile=10, baseline=cube[:, ::-1])
