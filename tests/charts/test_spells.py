"""Baselines of a storm or two, whose statistic looks steady though the next storm's differs."""

import functools
import warnings

import numpy as np
import pytest
import xarray as xr

import xsop  # noqa: F401
from xsop.limits.spells import count_spells, spell_margin

RECIPE = {"statistic": "tau_hat", "assurance": 0.9}
LIFE = np.rint(np.exp(np.r_[np.linspace(3, 8, 30), np.linspace(8, 3, 30)])).astype(int)  # squares through one storm


@functools.cache
def template():
    return xr.DataArray(np.zeros((1, 101, 101)), dims=("time", "y", "x")).sop.frequencies(ties="drop")


def storms(rng, count, spread=0.015):
    """Storms of 60 frames. Each has a share of its own, and within it there is only the noise of counting."""
    squares = np.tile(LIFE, count)
    first = rng.binomial(squares, np.repeat(rng.normal(0.6, spread, count), len(LIFE)))
    second = rng.binomial(squares - first, 0.7)
    counts = np.c_[first, second, squares - first - second]
    frames = template().isel(time=np.zeros(len(squares), int)).copy(data=counts / squares[:, None])
    return frames.assign_coords(time=np.arange(len(squares)), counts=(frames.dims, counts), n_squares=("time", squares))


def test_one_storm_draws_a_warning_and_several_cure():
    rng = np.random.default_rng(0)
    with pytest.warns(UserWarning, match="doubles or halves only 2 time.* widened.* several storms"):
        storms(rng, 1).sop.chart(baseline=slice(None), **RECIPE)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The baseline has seen too little weather")
        cured = [storms(rng, 60).sop.chart(baseline=slice(0, 1199), **RECIPE).alarm[1200:].mean() for _ in range(5)]
    assert np.mean(cured) < 0.02


@pytest.mark.filterwarnings("ignore:The baseline")
def test_assurance_allows_for_the_storms_that_one_storm_does_not_show():
    rng = np.random.default_rng(0)
    archives = [storms(rng, 30) for _ in range(20)]
    plain, assured = (
        np.mean([rain.sop.chart(baseline=slice(0, 59), **options).alarm[60:].mean() for rain in archives])
        for options in ({"statistic": "tau_hat"}, RECIPE)
    )
    assert assured < 0.02 < 0.1 < plain


def test_a_few_long_storms_need_only_the_assurance():
    rain = storms(np.random.default_rng(0), 4, spread=0)
    with pytest.warns(UserWarning, match="only 8 time.* or add assurance=0.9"):
        rain.sop.chart(baseline=slice(None), statistic="tau_hat")
    assert not rain.sop.chart(baseline=slice(None), **RECIPE).alarm.any()


@pytest.mark.parametrize("count", [1, 3, 8])
def test_each_storm_is_a_rise_and_a_fall_whatever_single_frames_are_lost(count):
    squares = np.tile(LIFE, count)
    squares[25::60] = 20
    assert count_spells(squares) == 2 * count


def test_steady_fields_outages_and_unrelated_frames_are_not_taken_for_few_storms():
    rng, frame = np.random.default_rng(0), np.arange(100)
    steady = rng.poisson(5000 + 1500 * np.sin(frame / 20))
    outage = rng.poisson(np.where((frame > 30) & (frame < 60), 500, 5000))
    for squares in (np.full(100, 400), steady, outage, rng.integers(20, 2000, 40)):
        assert count_spells(squares) == np.inf


def test_the_margin_follows_the_chi_square_table_and_never_narrows():
    # The lower 10% points of chi-square with 4 and 14 degrees of freedom are 1.064 and 7.790.
    assert spell_margin(5, 100, 0.9) == pytest.approx((6 / 1.064) / (16 / 7.790), rel=1e-3)
    assert spell_margin(15, 100, 0.9) == spell_margin(8, 5, 0.9) == 1
