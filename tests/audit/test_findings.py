"""The exact findings, which hold for any seed, and what every table of findings promises. See also test_rates.py."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from rates import EXACT
from weather import smoothed


def exact(cube, **options):
    return cube.sop.audit(**options).sop.findings(threshold=EXACT)


def rows(cube, **options):
    """The kind of each exact finding, and the positions of its start and end."""
    found, index = exact(cube, **options), cube.indexes["time"]
    return list(zip(found.kind, index.searchsorted(found.start), index.searchsorted(found.end), strict=True))


def test_each_kind_of_faulty_frame_has_its_released_bit(rain):
    rain = rain[:90].assign_coords(time=rain.time[np.r_[0:10, 9, 11:90]].values)
    rain[20] = np.nan
    rain[30] = rain[29]
    rain[40, :, :40] = np.nan
    rain[50, :, :40] = -9999
    rain[60, 5] = 5e5
    rain[64, 5, 5] = 6e5
    rain[70:85] += 5
    flags = rain.sop.audit().sop.flags(threshold=EXACT)
    assert {frame: flags.values[frame] for frame in np.flatnonzero(flags)} == {
        10: 1,
        20: 2,
        30: 4,
        40: 8,
        50: 16,
        60: 32,
        64: 128,
        **dict.fromkeys(range(70, 85), 64),
    }
    assert flags.flag_masks.tolist() == [1, 2, 4, 8, 16, 32, 64, 128]
    assert flags.flag_meanings == "file empty repeat coverage code frame spell cells"


def test_a_break_flags_nothing_and_a_recurring_loss_flags_all_its_frames(rain):
    rain["time"] = xr.date_range("2020", periods=300, freq="h")
    night = rain.time.dt.hour >= 18
    rain[170:] += 5
    audit = rain.where(~night).sop.audit()
    assert audit.sop.findings(threshold=EXACT).kind.tolist() == ["break", "empty"]
    np.testing.assert_array_equal(audit.sop.flags(threshold=EXACT) > 0, night)


def test_a_box_is_given_in_the_grid_s_coordinates(rain):
    rain[100, 48:, :48] = np.nan
    found = exact(rain.assign_coords(y=-np.arange(96.0), x=100.0 + np.arange(96)))
    assert found[["y_min", "y_max", "x_min", "x_max"]].values.tolist() == [[-95, -48, 100, 147]]


def test_a_feed_that_repeats_by_habit_is_one_row(rain):
    rain[2::3] = rain.values[1::3]
    assert exact(rain).frames.tolist() == [100]


def test_coverage_that_shrinks_for_good_or_for_long(rain):
    rain[50:120, :20], rain[200:, 80:, 70:] = np.nan, np.nan
    found = exact(rain).sort_values("start")
    assert sorted(rows(rain)) == [("coverage", 50, 119), ("coverage", 200, 200)]
    assert found[["y_min", "y_max", "x_min", "x_max"]].values.tolist() == [[0, 19, 0, 95], [80, 95, 70, 95]]


@pytest.mark.parametrize("code", [-9999, 255, -1, 9.96921e36, np.finfo("f4").min, -327.68, np.inf])
def test_an_undeclared_code_names_the_option(rain, code):
    rain[:, :10, :30] = code
    found = exact(rain[:60])
    assert found.kind[0] == "code"
    assert rows(rain[:60], missing=float(found.message[0].rpartition("missing=")[2].rstrip("."))) == []


def test_no_echo_is_no_code(rain):
    decibels = (10 * np.log10(rain[:60].where(rain > 0))).fillna(-99)
    assert [kind for kind, *_ in rows(decibels)] == ["code"]
    assert rows(decibels.assign_attrs(no_echo=-99.0)) == []


def test_gaps_other_paces_and_disorder(rain):
    found = exact(rain.drop_isel(time=[10, 50, 51, 52, *range(201, 300, 2)]))
    assert found.message.tolist() == [
        "Frames from 2020-06-02 09:20 to 2020-06-03 01:40 come every 20 minutes, not every 10 minutes.",
        "3 frames are missing, from 2020-06-01 08:20 to 2020-06-01 08:40.",
        "The frame of 2020-06-01 01:40 is missing.",
    ]
    for order in ([*range(40), 39, *range(40, 60)], [*range(30, 60), *range(30)]):
        assert exact(rain[order]).kind.tolist() == ["file"]


@pytest.mark.parametrize(
    "times",
    [
        xr.date_range("1850-01-01", periods=40, freq="MS", calendar="360_day", use_cftime=True),
        xr.date_range("2020-01-01", periods=40, freq="MS"),
        pd.date_range("2020-01-01", periods=40, freq="7s"),
        pd.date_range("2020-01-01", periods=40, freq="h", tz="Europe/Berlin"),
        pd.to_timedelta(np.arange(40), "h"),
        np.arange(40) * 0.25,
        np.arange(40, dtype="u1") * 3,
    ],
    ids=["360_day", "months", "seconds", "zone", "lead", "float", "bytes"],
)
def test_any_labels_serve(rain, times):
    rain[30] = rain[29]
    found = exact(rain[:40].assign_coords(time=times).drop_isel(time=10))
    assert found.kind.tolist() == ["repeat", "gap"]
    assert found.start.tolist() == [times[30], times[10]]


def test_a_high_threshold_leaves_the_exact_findings(rain):
    rain[50], rain[200:] = rain[49], smoothed(rain[200:])
    audit = rain.sop.audit()
    assert {"break", "repeat"} <= set(audit.sop.findings().kind)
    assert audit.sop.findings(threshold=1e4).kind.tolist() == ["repeat"]


def test_it_says_what_it_left_out(rain):
    def skipped(cube):
        return " ".join(cube.sop.audit().sop.findings().attrs["skipped"])

    assert "at least 3 frames" in skipped(rain[:2]) and "Fixed features were not looked for" in skipped(rain[:2])
    assert "too small" in skipped(rain[:, :6, :6])
    assert "no times" in skipped(rain.drop_vars("time"))
    assert skipped(rain) == ""


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(1, 45), st.integers(1, 30), st.integers(1, 30), st.sampled_from([1, 2, 1000]))
def test_any_cube_can_be_judged(seed, frames, height, width, levels):
    rng = np.random.default_rng(seed)
    values = rng.integers(0, levels, (frames, height, width)).astype("f4")
    for odd in rng.choice([np.nan, np.inf, -np.inf, 0, 3e38], 3):
        values[rng.random(frames) < rng.random() ** 3, : rng.integers(height + 1)] = odd
    times = np.datetime64("2020", "ns") + rng.choice([0, 1, 1, 1, 1, 1, 5, -2], frames).cumsum().astype("m8[h]")
    audit = xr.DataArray(values, {"time": times} if seed % 4 else {}, ("time", "y", "x")).sop.audit()
    found, flags = audit.sop.findings(), audit.sop.flags()
    assert (found.score > 6).all() and found.message.str.endswith(".").all()
    assert not found.message.str.contains(r"\bnan\b").any()
    assert (flags.values[np.isnan(values).all(axis=(1, 2))] > 0).all()
