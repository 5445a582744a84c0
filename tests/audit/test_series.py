"""The tools for series, against slow plain versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rates import assert_rate
from scipy import signal

from xsop.audit.series.seasons import Folding
from xsop.audit.series.steps import best_run, find_steps
from xsop.audit.series.track import Track


@given(st.lists(st.integers(-5, 5), min_size=1, max_size=12))
def test_the_best_run_has_the_greatest_sum(gains):
    run = best_run(np.array(gains))
    sums = [sum(gains[start:stop]) for stop in range(len(gains) + 1) for start in range(stop + 1)]
    assert sum(gains[run.start : run.stop]) == max(sums)
    assert (run.before, run.after) == (sum(gains[: run.start]), sum(gains[run.stop :]))


@given(st.integers(20, 80), st.integers(0, 99), st.sampled_from([-30, 30]))
def test_a_step_is_dated_despite_an_odd_value(position, odd, size):
    values = 100 + size * (np.arange(100) >= position)
    if abs(odd - position) > 1:
        values[odd] = 1000
    (step,) = find_steps(track(values, least_error=1, is_exact=True), threshold=6, reach=13)
    assert (step.frame, step.size, step.score) == (position, size, np.inf)


def track(values, times=None, least_error=1e-9, **options):
    frames = np.arange(len(values))
    return Track("made up", frames, values.astype(float), frames if times is None else times, least_error, **options)


def all_steps(track):
    return [step for reach in track.reaches for step in find_steps(track, 6, reach)]


@pytest.mark.parametrize("reach", [1, 3, 7, 13])
def test_a_comparison_is_that_of_the_plain_medians(reach):
    values = np.random.default_rng(reach).normal(size=200)
    sizes = track(values, is_exact=True).comparison(reach).sizes
    expected = [np.median(values[k : k + reach]) - np.median(values[k - reach : k]) for k in range(20, 180)]
    np.testing.assert_allclose(sizes[20:180], expected)


@pytest.mark.parametrize("memory", [0, 0.8, 1])
def test_noise_gives_no_step_whatever_its_memory(memory):
    def check(seed):
        values = signal.lfilter([1], [1, -memory], np.random.default_rng(seed).normal(size=1000))
        assert all_steps(track(values)) == []

    assert_rate(check, 0.97, more_seeds=3)


def test_a_step_too_small_for_two_values_shows_between_many():
    def check(seed):
        values = np.random.default_rng(seed).normal(size=2000) + 2 * (np.arange(2000) >= 1200)
        steps = all_steps(track(values))
        assert steps and all(abs(step.frame - 1200) <= 5 and step.reach > 7 for step in steps)

    assert_rate(check, 0.9)


def test_a_ramp_is_no_step():
    def check(seed):
        values = np.random.default_rng(seed).normal(size=1000) + np.linspace(0, 50, 1000)
        assert all_steps(track(values)) == []

    assert_rate(check, 0.97)


def test_a_gap_allows_for_as_much_change_as_its_length_does():
    def check(seed):
        times = np.r_[0:500, 900:1400]
        walk = np.random.default_rng(seed).normal(size=1400).cumsum()[times]
        assert find_steps(track(walk, times), 6, reach=1) == []
        assert [step.frame for step in find_steps(track(walk + 500 * (times > 700), times), 6, reach=1)] == [500]

    assert_rate(check, 0.95)


@given(st.integers(0, 999))
def test_a_season_is_the_median_of_the_other_turns(seed):
    rng = np.random.default_rng(seed)
    phase = np.arange(30) % 5
    values = 100 * (phase + 1) + rng.normal(size=30)
    values[rng.choice(30, 4)] = np.nan
    expected = values.copy()
    for frame in range(30):
        others = values[(phase == phase[frame]) & (np.arange(30) != frame) & np.isfinite(values)]
        expected[frame] -= np.median(others) if len(others) >= 3 else 0
    np.testing.assert_allclose(Folding("day", np.arange(5), phase).removed(values), expected)
