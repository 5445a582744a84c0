"""Each kind of fault, added to simulated weather, gives one row with its time and place."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage


def rows(cube, **options):
    """The kind of each finding, and the positions of its start and end."""
    found, index = cube.sop.audit(**options).sop.findings(), cube.indexes["time"]
    return list(zip(found.kind, index.searchsorted(found.start), index.searchsorted(found.end), strict=True))


def only(cube):
    found = cube.sop.audit().sop.findings()
    assert len(found) == 1, found.message.tolist()
    return found.iloc[0]


def smoothed(frames):
    return ndimage.uniform_filter(np.asarray(frames), (1, 3, 3)).round(2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("like", ["rain", "temperature", "cloudy"])
def test_sound_weather_gives_nothing(weather, like, seed):
    cube = weather((400, 60, 14)[seed], (64, 64), seed + 10)
    clouds = weather(len(cube), (64, 64), seed + 20, memory=0.5) > 0.7
    assert (
        rows({"rain": np.maximum(cube, 0).round(1), "temperature": cube + 280, "cloudy": cube.where(~clouds)}[like])
        == []
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (smoothed, "smoother"),
        (lambda frames: (frames * np.random.default_rng(0).lognormal(0, 0.3, frames.shape)).round(2), "rougher"),
        (lambda frames: frames[:, ::2, ::2].repeat(2, 1).repeat(2, 2), "coarser"),
        (lambda frames: frames.round(1), "first value above 0 is 0.1, not 0.01"),
        (lambda frames: frames + 5, "least value is 5, not 0"),
        (lambda frames: frames * (1 + 0.1 * (np.arange(96)[:, None] % 2)), "row to row"),
        (lambda frames: np.roll(frames, 9, 2), "do not follow"),
    ],
)
def test_a_lasting_fault_is_one_break(rain, spoil, words):
    rain[170:] = spoil(rain.values[170:])
    row = only(rain)
    assert (row.kind, row.start, row.end) == ("break", rain.time[170], rain.time[170])
    assert row.message.startswith("From 2020-06-02 04:20 ") and words in row.message
    assert np.isnan(row.y_min) and not rain.sop.audit().sop.flags().any()


def climate(weather, noise, seed):
    """Monthly fields, with this much more noise in each cell, and more still in summer."""
    cube = weather(len(noise), (64, 64), seed, memory=0)
    noise = noise * (1 + 0.2 * np.sin(np.arange(len(noise)) * np.pi / 6))
    cube += noise[:, None, None] * np.random.default_rng(seed).standard_normal(cube.shape)
    return cube.assign_coords(time=xr.date_range("1990", periods=len(noise), freq="MS"))


@pytest.mark.parametrize("seed", range(3))
def test_the_breaks_of_a_short_climate_record_do_not_hide_each_other(weather, seed):
    noise = np.interp(np.arange(130), [41, 45, 83, 87], [0.5, 0.16, 0.16, 0.02])
    kinds, starts, _ = zip(*rows(climate(weather, noise, seed)), strict=True)
    assert set(kinds) == {"break"}
    np.testing.assert_allclose(sorted(starts), [43, 85], atol=2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("last", [0.3, 0.05])
def test_seasons_and_a_trend_are_no_break_in_a_climate_record(weather, last, seed):
    assert rows(climate(weather, np.linspace(0.3, last, 130), seed)) == []


@pytest.mark.parametrize("spoil", [smoothed, lambda frames: 0 * frames])
def test_a_fault_in_one_part_is_placed_there(rain, spoil):
    rain[170:, 48:, :48] = spoil(rain.values[170:, 48:, :48])
    found = rain.assign_coords(y=-np.arange(96.0), x=100.0 + np.arange(96)).sop.audit().sop.findings()
    (row,) = found[found.kind != "fixed"].itertuples()
    assert (row.kind, row.start) == ("break", rain.time[170])
    np.testing.assert_allclose([row.y_min, row.y_max, row.x_min, row.x_max], [-95, -48, 100, 147], atol=16)


@pytest.mark.parametrize(
    ("spoil", "kind"),
    [
        (lambda cube: cube[99], "repeat"),
        (lambda cube: cube[250], "repeat"),
        (lambda cube: np.where(np.arange(96) < 40, cube[99], cube[100]), "repeat"),
        (lambda cube: 0, "frame"),
        (lambda cube: cube[100, :, ::-1], "frame"),
        (lambda cube: 3 * cube[100], "frame"),
        (lambda cube: smoothed(cube[100:101])[0], "frame"),
        (lambda cube: cube[100] + 2 * (np.arange(96)[:, None] == 30), "frame"),
        (lambda cube: np.nan, "empty"),
        (lambda cube: np.where(np.arange(96) < 40, np.nan, cube[100]), "coverage"),
        (lambda cube: np.where(np.arange(96) < 40, -9999, cube[100]), "code"),
    ],
)
def test_one_faulty_frame_is_one_row_and_one_flag(rain, spoil, kind):
    rain[100] = spoil(rain.values)
    assert rows(rain) == [(kind, 100, 100)]
    flags = rain.sop.audit().sop.flags()
    assert np.flatnonzero(flags).tolist() == [100]
    assert flags[100] == flags.flag_masks[flags.flag_meanings.split().index(kind)]


def test_a_few_odd_frames_are_one_row_and_two_apart_are_two(rain):
    rain[100:104], rain[200:201], rain[205:206] = (
        smoothed(rain[100:104]),
        smoothed(rain[200:201]),
        smoothed(rain[205:206]),
    )
    assert sorted(rows(rain)) == [("frame", 100, 103), ("frame", 200, 200), ("frame", 205, 205)]


def test_a_break_is_found_behind_empty_frames_and_a_long_gap(rain):
    rain[170:] = smoothed(rain[170:])
    assert rows(rain.where(~rain.time.isin(rain.time[168:170]))) == [("break", 170, 170), ("empty", 168, 169)]
    assert rows(rain.drop_isel(time=range(150, 170))) == [("break", 150, 150), ("gap", 150, 150)]


def test_dry_spells_are_neither_repeats_nor_faults(weather):
    cube = weather(400, (64, 64), 3)
    assert rows(np.maximum(cube - 5 * np.sin(np.arange(400) / 40)[:, None, None] ** 2, 0).round(1)) == []


def test_coverage_that_shrinks_for_good_or_for_long(rain):
    rain[50:120, :20], rain[200:, 80:, 70:] = np.nan, np.nan
    found = rain.sop.audit().sop.findings().sort_values("start")
    assert sorted(rows(rain)) == [("coverage", 50, 119), ("coverage", 200, 200)]
    assert found[["y_min", "y_max", "x_min", "x_max"]].values.tolist() == [[0, 19, 0, 95], [80, 95, 70, 95]]


def test_a_shifted_mask_is_a_break(rain):
    rain[:, 30:60, 30:60] = np.nan
    rain[170:] = np.roll(rain[170:], 1, 2)
    assert rows(rain) == [("break", 170, 170)]


@pytest.mark.parametrize("code", [-9999, 255, -1, 9.96921e36, np.finfo("f4").min, -327.68, np.inf])
def test_an_undeclared_code_names_the_option(rain, code):
    rain[:, :10, :30] = code
    found = rain[:60].sop.audit().sop.findings()
    assert found.kind[0] == "code"
    assert rows(rain[:60], missing=float(found.message[0].rpartition("missing=")[2].rstrip("."))) == []


def test_no_echo_is_no_code(rain):
    decibels = (10 * np.log10(rain[:60].where(rain > 0))).fillna(-99)
    assert [kind for kind, *_ in rows(decibels)] == ["code"]
    assert rows(decibels.assign_attrs(no_echo=-99.0)) == []


def test_what_recurs_is_one_cycle(rain):
    rain[2::6] = smoothed(rain[2::6])
    row = only(rain)
    assert row.kind == "cycle" and row.message.startswith("At 20 minutes past each hour")


def test_a_daily_fault_is_a_cycle_and_the_day_itself_is_not(weather):
    cube = weather(360, (64, 64), 4).assign_coords(time=xr.date_range("2020", periods=360, freq="h"))
    noise = np.random.default_rng(0).normal(size=cube.shape)
    day = np.sin(2 * np.pi * np.arange(360) / 24)[:, None, None]
    cube += 3 * day + 0.1 * (1 + day) * noise
    assert rows(cube) == []
    cube[5::24] += 0.5 * noise[::-24]
    row = only(cube)
    assert row.kind == "cycle" and row.message.startswith("Every day at 05:00")


def test_every_night_without_data_is_one_row(weather):
    cube = weather(360, (64, 64), 4).assign_coords(time=xr.date_range("2020", periods=360, freq="h"))
    night = cube.time.dt.hour >= 18
    row = only(cube.where(~night))
    assert row.kind == "empty" and row.message.startswith("Every day at 18:00")
    np.testing.assert_array_equal(cube.where(~night).sop.audit().sop.flags() > 0, night)


@pytest.mark.parametrize("feature", ["spot", "line", "patch"])
def test_a_fixed_feature_is_placed_and_dated(weather, feature):
    cube = np.maximum(weather(640, (96, 96), 5, memory=0.3) - 1.2, 0).round(2)
    cube["time"] = xr.date_range("2020", periods=640, freq="h")
    y, x = np.indices((96, 96))
    cells = {
        "spot": (y == 40) & (x == 60),
        "line": (y == x // 2) & (x > 30) & (x < 80),
        "patch": np.hypot(y - 40, x - 60) < 8,
    }[feature]
    rng = np.random.default_rng(0)
    cube[250:500] += cells * (rng.random((250, 1, 1)) < 0.6) * rng.uniform(0.2, 1, (250, 96, 96)).round(2)
    row = only(cube)
    assert row.kind == "fixed" and feature in row.message
    box = [y[cells].min(), y[cells].max(), x[cells].min(), x[cells].max()]
    np.testing.assert_allclose([row.y_min, row.y_max, row.x_min, row.x_max], box, atol=10)
    np.testing.assert_allclose(cube.indexes["time"].get_indexer([row.start, row.end]), [250, 499], atol=32)


def test_much_clutter_is_a_few_rows(rain):
    cells = np.random.default_rng(0).random((96, 96)) < 0.01
    found = (rain + cells * np.random.default_rng(1).uniform(3, 5, rain.shape).round(2)).sop.audit().sop.findings()
    assert set(found.kind) == {"fixed"} and len(found) <= 3


def test_gaps_other_paces_and_disorder(rain):
    found = rain.drop_isel(time=[10, 50, 51, 52, *range(201, 300, 2)]).sop.audit().sop.findings()
    assert found.message.tolist() == [
        "Frames from 2020-06-02 09:20 to 2020-06-03 01:40 come every 20 minutes, not every 10 minutes.",
        "3 frames are missing, from 2020-06-01 08:20 to 2020-06-01 08:40.",
        "The frame of 2020-06-01 01:40 is missing.",
    ]
    for order in ([*range(40), 39, *range(40, 60)], [*range(30, 60), *range(30)]):
        assert rain[order].sop.audit().sop.findings().kind.tolist() == ["file"]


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
    found = rain[:40].assign_coords(time=times).drop_isel(time=10).sop.audit().sop.findings()
    assert found.kind.tolist() == ["repeat", "gap"]
    assert found.start.tolist() == [times[30], times[10]]


def test_a_part_of_an_audit_is_judged_by_itself(rain):
    rain[50], rain[200:] = rain[49], smoothed(rain[200:])
    audit = rain.sop.audit()
    assert audit.isel(time=slice(120, None)).sop.findings().kind.tolist() == ["break"]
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
