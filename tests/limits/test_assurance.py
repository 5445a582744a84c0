"""Limits with an assurance, against exact margins and against run lengths on fresh data."""

import numpy as np
import pytest
from scipy import optimize, signal, stats

from xsop.limits.assurance import _tail_point
from xsop.limits.baseline import RESAMPLING, assured_limits, estimate
from xsop.limits.memory import find_memory


def autoregression(rng, rho, *shape):
    noise = rng.standard_normal((shape[0] + 50, *shape[1:]))
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], noise, axis=0)[50:]


@pytest.mark.parametrize(("rho", "parts", "charts"), [(0.0, 1, 1), (0.7, 1, 1), (0.4, 4, 1), (0.4, 1, 2)])
def test_most_baselines_reach_the_run_length(rho, parts, charts):
    rng, reached = np.random.default_rng(0), []
    fresh = signal.lfilter([0.1], [1, -0.9], autoregression(rng, rho, 300, 300, charts, parts), axis=0)
    settled = 1 - 0.9 ** np.arange(1, 301)[:, None, None, None]
    design = {"lam": 0.1, "arl0": 100, "charts": charts, "distance": "squares", "assurance": 0.8}
    for _ in range(50):
        found = [estimate(autoregression(rng, rho, 200, parts), **design) for _ in range(charts)]
        levels = fresh - settled * np.array([one.center for one in found])
        alarms = ((levels**2).sum(axis=-1) > assured_limits(found, 0.8)).any(axis=-1)
        frames = np.where(alarms.any(axis=0), alarms.argmax(axis=0) + 1, 300).sum()
        reached.append(frames >= 100 * alarms.any(axis=0).sum())
    assert np.mean(reached) == pytest.approx(0.8, abs=3 * np.sqrt(0.8 * 0.2 / 50))


@pytest.mark.parametrize("side", ["both", "lower", "upper"])
@pytest.mark.parametrize("resample", RESAMPLING)
def test_more_assurance_and_fewer_frames_widen_the_margin(side, resample):
    values = np.random.default_rng(0).normal(size=(3000, 1))

    def margin(frames, assurance):
        found = estimate(values[:frames], lam=0.1, arl0=100, side=side, resample=resample, assurance=assurance)
        return assured_limits([found], assurance)[0] / found.limit

    assert 1 < margin(3000, 0.9) < margin(100, 0.9) < margin(100, 0.99) < 3


def test_each_season_adds_its_own_error():
    values, chart = np.random.default_rng(0).normal(size=(600, 1)), {"lam": 0.1, "arl0": 100, "assurance": 0.9}
    (seasonal,) = assured_limits([estimate(values, seasons=np.arange(600) // 30, **chart)], chart["assurance"])
    (plain,) = assured_limits([estimate(values, **chart)], chart["assurance"])
    assert seasonal > 1.1 * plain


@pytest.mark.parametrize(("parts", "mean"), [(1, 0.0), (1, 1.5), (9, 0.0), (9, 0.5)])
def test_the_tail_point_is_that_of_the_noncentral_chi_square(parts, mean):
    point = _tail_point(np.ones(parts), np.full(parts, mean), lambda _, depth: depth > 3)[0]
    exact = optimize.brentq(lambda q: stats.ncx2.sf(q, parts, parts * mean**2 + 1e-9) - stats.norm.sf(3), 1, 100)
    assert point == pytest.approx(exact, rel=0.02)


def test_long_memory_is_told_from_short():
    rng, lags = np.random.default_rng(0), np.arange(1, 20_000)
    weights = np.r_[1, np.cumprod((lags - 0.7) / lags)]  # fractional noise with d = 0.3
    assert find_memory(signal.fftconvolve(rng.standard_normal(40_000), weights, "valid")).degree == pytest.approx(
        0.3, abs=0.06
    )
    found = [find_memory(autoregression(rng, 0.8, 500)) for _ in range(100)]
    assert sum(bool(memory and memory.degree) for memory in found) <= 10
