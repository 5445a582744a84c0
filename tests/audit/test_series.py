"""The tools for series, against slow plain versions."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from xsop.audit.series.seasons import Folding
from xsop.audit.series.steps import best_run, exact_steps, level_steps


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
    expected = [(position, 100, 100 + size)]
    assert list(exact_steps(values, 12)) == expected
    assert level_steps(values, ndimage.median_filter(values, 25, mode="reflect"), 10, 12) == expected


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
