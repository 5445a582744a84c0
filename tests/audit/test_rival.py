"""The scoreboard's rival is Alexandersson's standard normal homogeneity test, and finds the breaks that it should."""

import statistics
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

# Only for this import, since benchmarks/stations.py would hide the tests' own folder of that name.
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from scoreboard import rival


def plain_snht(values):
    """The k with the greatest T(k) = k z1² + (n - k) z2², where z1 and z2 are the standardised means of the parts."""
    mean = statistics.fmean(values)
    deviation = statistics.pstdev(values)
    standardised = [(value - mean) / deviation for value in values]
    by_position = {}
    for k in range(1, len(values)):
        before = statistics.fmean(standardised[:k])
        after = statistics.fmean(standardised[k:])
        by_position[k] = k * before**2 + (len(values) - k) * after**2
    position = max(by_position, key=by_position.get)
    return position, by_position[position]


def audit_of(means, freq="h"):
    """All that the rival reads of an audit."""
    return xr.Dataset({"mean": ("time", means)}, {"time": xr.date_range("2000", periods=len(means), freq=freq)})


def ripple(frames):
    """Scatter that cannot give a break by chance, as noise does once in twenty times."""
    return 0.1 * (-1.0) ** np.arange(frames)


@pytest.mark.parametrize("length", [8, 9, 57, 300])
@pytest.mark.parametrize("step", [0, -0.7, 3])
def test_the_statistic_and_its_position_are_alexandersson_s(length, step):
    values = np.random.default_rng(length).normal(280, 1, length)
    values[length // 3 :] += step
    assert rival.snht(values) == pytest.approx(plain_snht(values.tolist()))


@pytest.mark.parametrize("position", [1, 20, 49])
def test_a_clean_step_scores_the_length_of_the_series(position):
    values = np.where(np.arange(50) < position, 2.0, 7.0)
    assert rival.snht(values) == pytest.approx((position, 50))


@pytest.mark.parametrize("values", [[], [0, 0, 0, 9, 9, 9, 9], [4] * 30], ids=["empty", "short", "constant"])
def test_a_short_or_constant_series_scores_nothing(values):
    assert rival.snht(np.array(values, float)) == (0, 0)


def test_one_series_of_noise_in_twenty_has_a_break():
    noise = np.random.default_rng(0).normal(size=(4000, 300))
    alarms = [rival.snht(values)[1] > rival.CRITICAL for values in noise]
    assert np.mean(alarms) == pytest.approx(0.05, abs=0.014)  # four standard errors


def test_a_steady_series_has_no_break():
    assert rival.breaks(audit_of(ripple(300))).tolist() == []


def test_a_spell_and_a_later_step_are_three_breaks():
    means = ripple(300)
    means[60:110] += 2
    means[220:] -= 3
    assert rival.breaks(audit_of(means)).tolist() == [60, 110, 220]


def test_empty_frames_do_not_move_a_break():
    means = ripple(300)
    means[170:] += 2
    means[20:50] = np.nan
    assert rival.breaks(audit_of(means)).tolist() == [170]


def test_the_seasons_do_not_hide_a_step_in_monthly_means():
    means = 10 * np.sin(2 * np.pi * np.arange(240) / 12)
    means[144:] += 1
    means = np.round(means * 64) / 64  # so that taking out the seasons leaves no rounding errors
    assert rival.breaks(audit_of(means, "MS")).tolist() == [144]
