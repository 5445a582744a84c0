"""Properties of the audit that hold for most seeds, and not for all, are tested as rates.

To measure the rates on other seeds, run for example ``XSOP_SEEDS=100:300 pytest tests/audit -m slow -rP``.
"""

import functools
import os

import weather
from scipy import stats

SEEDS = range(*map(int, os.environ.get("XSOP_SEEDS", "0:8").split(":")))
CHANCE = 1e-3  # that a test fails although its property holds at the stated rate
EXACT = 1e9  # a threshold that leaves only the exact findings, which no seed changes


def assert_rate(check, rate, more_seeds=1):
    """``check(seed)`` asserts something. It may fail for as many seeds as a property with this rate would.

    A low rate needs several times as many seeds, or the test could not fail.
    """
    seeds = range(more_seeds * SEEDS.start, more_seeds * SEEDS.stop)
    failures = {}
    for seed in seeds:
        try:
            check(seed)
        except AssertionError as error:
            failures[seed] = str(error)
    allowed = stats.binom.isf(CHANCE, len(seeds), 1 - rate)
    print(f"\n{os.environ.get('PYTEST_CURRENT_TEST')} held for {len(seeds) - len(failures)} of {len(seeds)} seeds")
    assert allowed < len(seeds), "this test could not fail: give it more seeds"
    assert len(failures) <= allowed, failures


@functools.cache
def _sound_rain(seed):
    return weather.rain(300, (96, 96), seed)


def sound_rain(seed):
    """300 frames of 96 x 96 cells, which the caller may change."""
    return _sound_rain(seed).copy()
