"""Each kind of fault, added to simulated weather, gives one row with its time and place; sound weather gives none.

Each stated rate is a little below the one that the seeds 100 to 199 gave.
"""

import functools
import re

import numpy as np
import pytest
import weather
from rates import assert_rate, sound_rain
from weather import smoothed

pytestmark = pytest.mark.slow

SMALL = (64, 64)
COLUMNS = np.arange(96)
ROWS = COLUMNS[:, None]


def findings(cube):
    """With the positions of each row's start and end."""
    found = cube.sop.audit().sop.findings()
    index = cube.indexes["time"]
    return found.assign(first=index.searchsorted(found.start), last=index.searchsorted(found.end))


@functools.cache
def false_alarms(seed):
    return set(findings(sound_rain(seed)).message)


def added_to_rain(cube, seed):
    """The rows that the same rain without the fault does not give. Those have a test of their own."""
    found = findings(cube)
    return found[~found.message.isin(false_alarms(seed))]


def rows(found):
    return list(zip(found.kind, found["first"], found["last"], strict=True))


def only(found):
    assert len(found) == 1, found.message.tolist()
    return found.iloc[0]


@pytest.mark.parametrize("make", weather.SOUND)
def test_sound_weather_gives_nothing(make):
    def check(seed):
        frames = (400, 60, 14)[seed % 3]
        assert findings(make(frames, SMALL, seed)).message.tolist() == []

    assert_rate(check, 0.93 if make is weather.daily_rain else 0.97, more_seeds=3)


def test_the_rain_of_these_tests_gives_nothing():
    def check(seed):
        assert false_alarms(seed) == set()

    assert_rate(check, 0.95)


def speckled(frames):
    return (frames * np.random.default_rng(0).lognormal(0, 0.3, frames.shape)).round(2)


@pytest.mark.parametrize(
    ("spoil", "words", "rate"),
    [
        (smoothed, "smoother", 0.93),
        (speckled, "rougher", 0.95),
        (lambda frames: frames[:, ::2, ::2].repeat(2, 1).repeat(2, 2), "coarser", 0.95),
        (lambda frames: frames.round(1), "rounded to steps of 0.1, not 0.01", 0.95),
        (lambda frames: frames + 5, "are 5 higher", 0.95),
        (lambda frames: frames * (1 + 0.1 * (ROWS % 2)), "row to row", 0.95),
        (lambda frames: np.roll(frames, 9, 2), "shifted by 9 cells", 0.93),
    ],
)
def test_a_lasting_fault_is_one_break(spoil, words, rate):
    def check(seed):
        rain = sound_rain(seed)
        rain[170:] = spoil(rain.values[170:])
        row = only(added_to_rain(rain, seed))
        assert (row.kind, row.start, row.end) == ("break", rain.time[170], rain.time[170])
        assert row.message.startswith("From 2020-06-02 04:20 ") and words in row.message
        assert np.isnan(row.y_min) and row.frames == 0

    assert_rate(check, rate)


def test_the_breaks_of_a_short_climate_record_do_not_hide_each_other():
    def check(seed):
        noise = np.interp(np.arange(130), [41, 45, 83, 87], [0.5, 0.16, 0.16, 0.02])
        found = findings(weather.climate(noise, SMALL, seed))
        assert found.kind.tolist() == ["break", "break"]
        np.testing.assert_allclose(sorted(found["first"]), [43, 85], atol=2)

    assert_rate(check, 0.95)


@pytest.mark.parametrize(("last", "rate"), [(0.3, 0.95), (0.05, 0.95)])
def test_seasons_and_a_trend_are_no_break_in_a_climate_record(last, rate):
    def check(seed):
        found = findings(weather.climate(np.linspace(0.3, last, 130), SMALL, seed))
        assert found.kind.tolist() == ["drift"] * (last < 0.3)

    assert_rate(check, rate)


@pytest.mark.parametrize(("spoil", "rate"), [(smoothed, 0.92), (np.zeros_like, 0.95)])
def test_a_fault_in_one_part_is_placed_there(spoil, rate):
    def check(seed):
        rain = sound_rain(seed)
        rain[170:, 48:, :48] = spoil(rain.values[170:, 48:, :48])
        found = added_to_rain(rain, seed)
        row = only(found[found.kind != "fixed"])
        assert (row.kind, row.start) == ("break", rain.time[170])
        np.testing.assert_allclose([row.y_min, row.y_max, row.x_min, row.x_max], [48, 95, 0, 47], atol=16)

    assert_rate(check, rate)


@pytest.mark.parametrize(
    ("spoil", "kind", "rate"),
    [
        (lambda cube: cube[99], "repeat", 0.95),
        (lambda cube: cube[250], "repeat", 0.95),
        (lambda cube: np.where(COLUMNS < 40, cube[99], cube[100]), "repeat", 0.95),
        (lambda cube: 0, "frame", 0.95),
        (lambda cube: cube[100, :, ::-1], "frame", 0.95),
        (lambda cube: 3 * cube[100], "frame", 0.95),
        (lambda cube: smoothed(cube[100:101])[0], "frame", 0.95),
        (lambda cube: cube[100] + 2 * (ROWS == 30), "frame", 0.93),
        (lambda cube: np.nan, "empty", 0.95),
        (lambda cube: np.where(COLUMNS < 40, np.nan, cube[100]), "coverage", 0.95),
        (lambda cube: np.where(COLUMNS < 40, -9999, cube[100]), "code", 0.95),
    ],
)
def test_one_faulty_frame_is_one_row(spoil, kind, rate):
    def check(seed):
        rain = sound_rain(seed)
        rain[100] = spoil(rain.values)
        found = added_to_rain(rain, seed)
        assert rows(found) == [(kind, 100, 100)]
        assert found.frames.tolist() == [1]

    assert_rate(check, rate)


def test_a_few_odd_frames_are_one_row_and_two_apart_are_two():
    def check(seed):
        rain = sound_rain(seed)
        odd = [100, 101, 102, 103, 200, 205]
        rain[odd] = smoothed(rain[odd])
        assert sorted(rows(added_to_rain(rain, seed))) == [
            ("frame", 100, 103),
            ("frame", 200, 200),
            ("frame", 205, 205),
        ]

    assert_rate(check, 0.95)


@pytest.mark.parametrize(("earliest", "rate", "more_seeds"), [(168, 0.95, 1), (170, 0.3, 3)])
def test_a_break_is_found_behind_empty_frames(earliest, rate, more_seeds):
    """It is often dated to one of the empty frames, and not to the first with data."""

    def check(seed):
        rain = sound_rain(seed)
        rain[170:] = smoothed(rain[170:])
        rain[168:170] = np.nan
        found = added_to_rain(rain, seed)
        assert found.kind.tolist() == ["break", "empty"] and rows(found)[1] == ("empty", 168, 169)
        assert earliest <= found["first"].iloc[0] <= 170

    assert_rate(check, rate, more_seeds)


def test_a_break_is_found_behind_a_long_gap():
    def check(seed):
        rain = sound_rain(seed)
        rain[170:] = smoothed(rain[170:])
        found = added_to_rain(rain.drop_isel(time=range(150, 170)), seed)
        assert rows(found) == [("break", 150, 150), ("gap", 150, 150)]

    assert_rate(check, 0.95)


def test_a_change_of_coverage_gives_no_further_rows():
    def check(seed):
        rain = sound_rain(seed)
        rain[50:120, :20] = np.nan
        rain[200:, 80:, 70:] = np.nan
        assert sorted(rows(added_to_rain(rain, seed))) == [("coverage", 50, 119), ("coverage", 200, 200)]

    assert_rate(check, 0.92)


def test_a_shifted_mask_is_a_break():
    def check(seed):
        rain = sound_rain(seed)
        rain[:, 30:60, 30:60] = np.nan
        rain[170:] = np.roll(rain[170:], 1, 2)
        assert rows(added_to_rain(rain, seed)) == [("break", 170, 170)]

    assert_rate(check, 0.95)


@pytest.mark.parametrize(("minutes", "rate"), [("20", 0.6), ("(20|30|20 and 30)", 0.95)])
def test_what_recurs_is_one_cycle(minutes, rate):
    """It is often named by the frame after the odd one, where the fields change back."""

    def check(seed):
        rain = sound_rain(seed)
        rain[2::6] = smoothed(rain[2::6])
        row = only(added_to_rain(rain, seed))
        assert row.kind == "cycle" and re.match(f"At {minutes} minutes past each hour", row.message)

    assert_rate(check, rate)


@pytest.mark.parametrize(("hour", "rate"), [("05", 0.7), ("(05|06)", 0.95)])
def test_a_daily_fault_is_a_cycle(hour, rate):
    def check(seed):
        cube = weather.temperature(360, SMALL, seed)
        cube[5::24] += np.random.default_rng([seed, 2]).normal(0, 0.5, cube[5::24].shape)
        row = only(findings(cube))
        assert row.kind == "cycle" and re.match(f"Every day at {hour}:00", row.message)

    assert_rate(check, rate)


def test_every_night_without_data_is_one_row():
    def check(seed):
        cube = weather.weather(360, SMALL, seed, freq="h")
        night = cube.time.dt.hour >= 18
        row = only(findings(cube.where(~night)))
        assert row.kind == "empty" and row.message.startswith("Every day at 18:00")
        assert row.frames == night.sum()

    assert_rate(check, 0.95)


@pytest.mark.parametrize(
    ("shape", "cells", "rate"),
    [
        ("spot", (ROWS == 40) & (COLUMNS == 60), 0.95),
        ("spoke", (ROWS == COLUMNS // 2) & (COLUMNS > 30) & (COLUMNS < 80), 0.8),
        ("patch", np.hypot(ROWS - 40, COLUMNS - 60) < 8, 0.95),
    ],
)
def test_a_fixed_feature_is_placed_and_dated(shape, cells, rate):
    def check(seed):
        cube = weather.showers(640, (96, 96), seed)
        rng = np.random.default_rng([seed, 2])
        cube[250:500] += cells * (rng.random((250, 1, 1)) < 0.6) * rng.uniform(0.2, 1, (250, 96, 96)).round(2)
        row = only(findings(cube))
        assert row.kind == "fixed" and shape in row.message
        y, x = np.nonzero(cells)
        box = [y.min(), y.max(), x.min(), x.max()]
        np.testing.assert_allclose([row.y_min, row.y_max, row.x_min, row.x_max], box, atol=10)
        np.testing.assert_allclose([row["first"], row["last"]], [250, 499], atol=32)

    assert_rate(check, rate, more_seeds=1)


def test_much_clutter_is_a_few_rows():
    def check(seed):
        rain = sound_rain(seed)
        rng = np.random.default_rng([seed, 2])
        clutter = (rng.random((96, 96)) < 0.01) * rng.uniform(3, 5, rain.shape).round(2)
        found = added_to_rain(rain + clutter, seed)
        assert set(found.kind) == {"fixed"} and len(found) <= 3

    assert_rate(check, 0.95)


def test_a_part_of_an_audit_is_judged_by_itself():
    def check(seed):
        rain = sound_rain(seed)
        rain[50] = rain[49]
        rain[200:] = smoothed(rain[200:])
        found = rain.sop.audit().isel(time=slice(120, None)).sop.findings()
        assert found.kind.tolist() == ["break"]

    assert_rate(check, 0.95)
