"""Limits from a baseline, judged by the run lengths that they give on fresh data."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal, stats

from xsop.limits.baseline import MIN_FRAMES, RESAMPLING, BaselineError, estimate

CHART = {"lam": 0.1, "arl0": 370}


def baseline_limit(values, **chart):
    found = estimate(values, **chart)
    return found.center, found.limit


def autoregression(rng, rho, *shape):
    return signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal((shape[0] + 30, *shape[1:])), axis=0)[
        30:
    ]


def true_arl(fresh, center, limit, squares=False):
    """Frames per alarm, for runs side by side along the second axis of ``fresh``."""
    smoothed = signal.lfilter([0.1], [1, -0.9], fresh - center, axis=0)
    alarms = (smoothed**2).sum(axis=-1) > (limit if squares else limit**2)
    return np.where(alarms.any(axis=0), alarms.argmax(axis=0) + 1, len(fresh)).sum() / max(alarms.any(axis=0).sum(), 1)


@pytest.mark.parametrize(
    ("resample", "low", "high"), [("sieve", 300, 450), ("block", 250, 400), ("independent", 30, 55)]
)
def test_median_run_length_on_a_correlated_statistic(resample, low, high):
    rng = np.random.default_rng(0)
    fresh = autoregression(rng, 0.6, 600, 600, 1)
    fits = [baseline_limit(autoregression(rng, 0.6, 2000, 1), resample=resample, **CHART) for _ in range(60)]
    assert low < np.median([true_arl(fresh, *fit) for fit in fits]) < high


def test_sum_of_squares_respects_correlation_between_parts():
    rng = np.random.default_rng(0)

    def parts(*shape):  # one slow mode in all, and some noise of their own
        return autoregression(rng, 0.7, *shape, 1) + 0.5 * autoregression(rng, 0, *shape, 4)

    fresh = parts(600, 400)
    fits = [baseline_limit(parts(3000), distance="squares", **CHART) for _ in range(21)]
    assert 280 < np.median([true_arl(fresh, *fit, squares=True) for fit in fits]) < 480


@pytest.mark.parametrize("resample", RESAMPLING)
def test_a_long_normal_baseline_gives_the_normal_limits(resample):
    values = np.random.default_rng(0).normal(5, 2, (50_000, 1))
    center, limit = baseline_limit(values, resample=resample, **CHART)
    assert (center, limit) == (values.mean(), pytest.approx(2 * 2.70105 / 19**0.5, rel=0.03))
    limit = baseline_limit(values, lam=1, arl0=370, resample=resample, charts=10**5)[1]
    assert limit == pytest.approx(2 * stats.norm.isf(0.5 / 370e5), rel=0.03)


def test_one_sided_limits_follow_a_skewed_law():
    values = np.random.default_rng(0).exponential(size=(20_000, 1))
    upper, lower = (baseline_limit(values, lam=1, arl0=20, side=side)[1] for side in ("upper", "lower"))
    assert (upper, lower) == pytest.approx((stats.expon.isf(0.05) - 1, 1 - stats.expon.ppf(0.05)), rel=0.04)


@settings(max_examples=15)
@given(st.integers(MIN_FRAMES, 200), st.sampled_from(RESAMPLING), st.sampled_from([0.01, 0.3, 1]), st.integers(1, 30))
def test_units_gaps_and_repeats_do_not_matter(frames, resample, lam, parts):
    values = autoregression(np.random.default_rng(frames), 0.5, frames, parts)
    chart = {"lam": lam, "arl0": 370, "resample": resample, "distance": "squares", "charts": parts}
    center, limit = baseline_limit(values, **chart)
    assert 0 < limit < np.inf
    assert baseline_limit(np.insert(values, [0, 5, 5], np.nan, axis=0), **chart)[1] == limit
    np.testing.assert_allclose(baseline_limit(values / 1024, **chart)[1] * 1024**2, limit)
    np.testing.assert_allclose(center, values.mean(axis=0))


@pytest.mark.parametrize("values", [np.arange(40.0), np.tile([0.0, 1.0], 20), np.r_[np.zeros(37), 1, 2, 3]])
@pytest.mark.parametrize("resample", RESAMPLING)
@pytest.mark.parametrize("lam", [0.1, 1])
def test_odd_baselines_give_limits_of_some_width(values, resample, lam):
    limit = baseline_limit(values[:, None], lam=lam, arl0=370, resample=resample)[1]
    assert 0.02 * values.std() < limit < 100 * values.std()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.arange(MIN_FRAMES - 1.0), f"{MIN_FRAMES - 1} usable frames"),
        (np.full(100, np.nan), "0 usable frames"),
        (np.full(100, 0.1), "constant"),
        (np.r_[np.zeros(99), 1], "constant"),
    ],
)
def test_unusable_baselines_are_refused(values, message):
    with pytest.raises(BaselineError, match=message):
        baseline_limit(values[:, None], **CHART)
