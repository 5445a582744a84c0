"""Baselines that show that their limit will not hold: each warning, and that its cure works."""

import functools
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import signal

import xsop  # noqa: F401
from xsop.limits.doubts import find_doubt


@functools.cache
def template():
    return xr.DataArray(np.zeros((1, 101, 101)), dims=("time", "y", "x")).sop.frequencies()


def shares(values):
    """Frames of 10,000 squares, whose share of checkerboards is 0.3 + values / 100."""
    third = np.rint(3000 + 100 * values).astype(int)
    counts = np.c_[np.full(len(values), 3000), 7000 - third, third]
    frames = template().isel(time=np.zeros(len(values), int)).copy(data=counts / 10_000)
    return frames.assign_coords(time=np.arange(len(values)), counts=(frames.dims, counts))


def autoregression(rng, rho, frames):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(frames + 300))[300:]


def quietly(values, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return shares(values).sop.chart(**options)


def test_a_break_is_dated_and_one_side_of_it_cures():
    values = np.random.default_rng(0).normal(size=2000) + 3 * (np.arange(2000) >= 300)
    values[1900:] += 1.5
    with pytest.warns(UserWarning, match="a break, at about 300,.* only the side"):
        mixed = shares(values).sop.chart(baseline=slice(0, 599))
    cured = shares(values[300:]).sop.chart(baseline=slice(0, 299))
    assert abs(mixed.center[0] - cured.center[0]) > 0.01
    assert cured.alarm[300:1600].mean() < 0.03
    assert cured.alarm[1620:].all()


def test_a_trend_is_named_and_whole_cycles_with_seasons_cure():
    frame = np.arange(4000)
    cycle = shares(np.random.default_rng(0).normal(size=4000) + np.abs(frame % 1000 - 500) / 100)
    cycle = cycle.assign_coords(phase=("time", frame % 1000 // 20))
    with pytest.warns(UserWarning, match="a trend, .* whole cycles with season="):
        assert cycle.sop.chart(baseline=slice(0, 199)).alarm[200:].mean() > 0.3
    assert cycle.sop.chart(baseline=slice(0, 1999), season="phase", assurance=0.9).alarm[2000:].mean() < 0.02


def test_few_stretches_are_counted_and_a_longer_baseline_cures():
    rng = np.random.default_rng(0)
    series = [autoregression(rng, 0.95, 8000) for _ in range(9)]
    with pytest.warns(UserWarning, match=r"only about \d+ independent stretch.*Lengthen"):
        for values in series[:3]:
            shares(values).sop.chart(baseline=slice(0, 99))
    short = [quietly(values, baseline=slice(0, 99)).alarm[4000:].mean() for values in series]
    long = [shares(values).sop.chart(baseline=slice(0, 3999), assurance=0.9).alarm[4000:].mean() for values in series]
    assert np.mean(long) < np.mean(short) / 2


def test_long_memory_is_named_and_assurance_cures():
    rng, lags = np.random.default_rng(0), np.arange(1, 10_000)
    weights = np.r_[1, np.cumprod((lags - 0.55) / lags)]  # fractional noise with d = 0.45
    series = [signal.fftconvolve(rng.standard_normal(16_000), weights, "valid") for _ in range(12)]
    with pytest.warns(UserWarning) as caught:
        plain = [shares(values).sop.chart(baseline=slice(0, 1999)).alarm[2000:].mean() for values in series]
    assert any("every time scale" in str(w.message) and "Add assurance=0.9" in str(w.message) for w in caught)
    cured = [quietly(values, baseline=slice(0, 1999), assurance=0.9).alarm[2000:].mean() for values in series]
    assert np.mean(cured) < 0.02 < np.mean(plain)


@pytest.mark.parametrize(("frames", "rho"), [(25, 0), (100, 0), (200, 0.5), (500, 0.8)])
def test_sound_baselines_rarely_draw_a_warning(frames, rho):
    rng = np.random.default_rng(frames)
    doubts = [find_doubt(autoregression(rng, rho, frames)[:, None], 0.1, assured=False) for _ in range(200)]
    assert sum(doubt is not None for doubt in doubts) <= 8  # 4%


def test_one_warning_speaks_for_all_tiles_and_comes_when_computed():
    cells = np.random.default_rng(0).normal(size=(120, 20, 40))
    cells[60:, :, :20] += np.arange(20)
    chart = xr.DataArray(cells, dims=("time", "y", "x")).chunk().sop.chart(tile=10, baseline=slice(None))
    with pytest.warns(UserWarning, match="a break in 4 of 8 zones, at about 60") as caught:
        chart.compute()
    assert len(caught) == 1
