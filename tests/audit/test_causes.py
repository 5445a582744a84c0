"""A plain fault, planted in simulated weather, is told with its frames, its cause and its size.

Rows that are not confirmed may come by chance, so most tests look at the confirmed ones. See also test_rates.py.
"""

import functools

import numpy as np
import pandas as pd
import pytest
import weather
import xarray as xr
from scipy import ndimage

from xsop.audit.review import review
from xsop.plot.audit.evidence import Evidence
from xsop.plot.audit.field import ShownField

SEED = 0
SHAPE = (64, 64)
FRAME_BIT, SPELL_BIT, CELLS_BIT = 32, 64, 128
# For each kind: the frames that get the fault, the last frame of the row, and the bit of those frames.
EXTENTS = {
    "break": (slice(90, None), 90, 0),
    "spell": (slice(90, 130), 129, SPELL_BIT),
    "frame": (slice(90, 91), 90, FRAME_BIT),
}


@functools.cache
def _simulated(make, frames, shape):
    return make(frames, shape, SEED).astype("f4")


def sound(make, frames=200, shape=SHAPE):
    """A cube that the caller may change."""
    return _simulated(make, frames, shape).copy()


def judged(cube):
    """The findings, with the positions of each row's start and end; and the flags."""
    audit = cube.sop.audit()
    found = audit.sop.findings()
    index = cube.indexes["time"]
    found["first"] = index.searchsorted(found.start)
    found["last"] = index.searchsorted(found.end)
    return found, audit.sop.flags().values


def only_confirmed(found):
    assert found.confirmed.sum() == 1, found[["kind", "cause", "confirmed", "message"]].values.tolist()
    return found[found.confirmed].iloc[0]


def told(row):
    return row.kind, row.cause, row["first"], row["last"]


def box(row):
    return [row.y_min, row.y_max, row.x_min, row.x_max]


def flagged(flags, bit):
    return np.flatnonzero(flags & bit).tolist()


def within_a_fifth(size):
    return pytest.approx(size, rel=0.2, nan_ok=True)


def noisy(frames):
    return frames + np.random.default_rng(1).normal(0, 0.5, frames.shape)


def striped(frames):
    return frames + 0.5 * (np.arange(frames.shape[1])[:, None] % 2)


# The cause, the weather, what is done to its frames, and the magnitude.
FAULTS = {
    "flipped": ("flipped", weather.rain, lambda frames: frames[:, ::-1], np.nan),
    "mirrored": ("mirrored", weather.rain, lambda frames: frames[:, :, ::-1], np.nan),
    "thousandfold": ("scaled", weather.rain, lambda frames: frames * 1000, 1000),
    "a twelfth": ("scaled", weather.rain, lambda frames: frames / 12, 1 / 12),
    "warmer": ("offset", weather.temperature, lambda frames: frames + 8, 8),
    "lower": ("offset", weather.weather, lambda frames: frames - 3, -3),
    "smoothed": ("smoothed", weather.weather, lambda frames: ndimage.uniform_filter(frames, (1, 3, 3)), np.nan),
    "noisy": ("noisy", weather.weather, noisy, np.nan),
    "rounded": ("rounded", weather.weather, lambda frames: np.round(frames * 2) / 2, 0.5),
    "striped": ("striped", weather.weather, striped, np.nan),
}


@pytest.mark.parametrize("kind", EXTENTS)
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_of_whole_frames_is_one_row_with_its_cause_and_size(fault, kind):
    cause, make, spoil, magnitude = FAULTS[fault]
    frames, last, bit = EXTENTS[kind]
    cube = sound(make)
    cube[frames] = spoil(cube.values[frames])
    expected_flags = np.zeros(len(cube))
    expected_flags[frames] = bit

    found, flags = judged(cube)
    row = only_confirmed(found)
    assert told(row) == (kind, cause, 90, last)
    assert row.magnitude == within_a_fifth(magnitude)
    assert np.isnan([row.shift_y, row.shift_x]).all()
    np.testing.assert_array_equal(flags, expected_flags)


@pytest.mark.parametrize("kind", EXTENTS)
@pytest.mark.parametrize("shift", [(0, 12), (-10, 0), (9, -15)], ids=str)
def test_a_shift_is_told_in_cells_without_the_weather_s_own_motion(shift, kind):
    frames, last, _ = EXTENTS[kind]
    cube = sound(weather.rain)
    cube[frames] = np.roll(cube.values[frames], shift, (1, 2))
    row = only_confirmed(judged(cube)[0])
    assert told(row) == (kind, "shifted", 90, last)
    assert (row.shift_y, row.shift_x) == within_a_fifth(shift)


@pytest.mark.parametrize("fault", ["thousandfold", "warmer", "rounded"])
def test_a_change_that_falls_in_a_gap_is_dated_to_the_first_frame_after_it(fault):
    cause, make, spoil, magnitude = FAULTS[fault]
    cube = sound(make)
    cube[110:] = spoil(cube.values[110:])
    found, _ = judged(cube.drop_isel(time=range(80, 110)))
    row = only_confirmed(found[found.kind != "gap"])
    assert told(row) == ("break", cause, 80, 80)
    assert row.magnitude == within_a_fifth(magnitude)


def test_a_change_from_celsius_to_kelvin_is_named():
    cube = sound(weather.temperature).assign_attrs(units="degC")
    cube[:90] -= 273.15
    row = only_confirmed(judged(cube)[0])
    assert told(row) == ("break", "offset", 90, 90)
    assert row.magnitude == within_a_fifth(273.15)
    assert "from °C to K" in row.message


def test_frames_outside_the_valid_range_are_told_as_that_and_not_as_empty():
    cube = sound(weather.temperature).assign_attrs(units="K", valid_range=[180, 340])
    cube[90:130] -= 273.15
    cube[160] = np.nan
    found, flags = judged(cube)
    row = only_confirmed(found[found.kind != "empty"])

    assert (row["first"], row["last"]) == (90, 129)
    assert "outside the valid range" in row.message and "from K to °C" in row.message
    assert found["first"][found.kind == "empty"].tolist() == [160]
    assert np.flatnonzero(flags).tolist() == [*range(90, 130), 160]


def test_running_totals_are_accumulated():
    cube = sound(weather.rain)
    cube[90:130] = cube.values[90:130].cumsum(axis=0)
    row = only_confirmed(judged(cube)[0])
    assert told(row) in [("spell", "accumulated", first, 129) for first in (90, 91)]  # the first total is an amount


def test_capped_values_are_told_with_their_ceiling():
    cube = sound(weather.rain)
    cube[90:130] = cube[90:130].clip(max=2.5)
    found, flags = judged(cube)
    row = only_confirmed(found)
    assert (row.cause, row["first"], row["last"]) == ("capped", 90, 129)
    assert row.magnitude == 2.5
    assert np.flatnonzero(flags).tolist() == list(range(90, 130))


def test_a_frozen_feed_is_stale_and_invents_no_clutter():
    cube = sound(weather.rain)
    cube[90:150] = cube.values[89]
    found, _ = judged(cube)
    assert told(only_confirmed(found)) == ("repeat", "stale", 90, 149)
    assert "fixed" not in found.kind.tolist()


def test_a_changed_clock_is_mistimed_by_its_hours():
    cube = sound(weather.temperature, frames=480)
    lateness = np.where(np.arange(480) < 240, 0, 3).astype("m8[h]")
    found, _ = judged(cube.assign_coords(time=cube.time.values + lateness))
    row = only_confirmed(found[found.kind != "gap"])
    assert (row.kind, row.cause) == ("break", "mistimed")
    assert row["first"] == pytest.approx(240, abs=24)
    assert row.magnitude == within_a_fifth(3)


def test_two_swapped_frames_are_mistimed():
    cube = sound(weather.rain)
    cube[[90, 91]] = cube.values[[91, 90]]
    assert told(only_confirmed(judged(cube)[0])) == ("frame", "mistimed", 90, 91)


@pytest.mark.parametrize(
    ("make", "units", "value", "words"),
    [(weather.rain, "mm/h", -3, "negative values, down to -3"), (weather.temperature, "K", 1000, "the value 1000 K")],
    ids=["negative rain", "1000 K"],
)
def test_one_impossible_cell_is_placed_and_flags_its_frame(make, units, value, words):
    cube = sound(make).assign_attrs(units=units)
    cube[90, 20, 41] = value
    found, flags = judged(cube)
    row = only_confirmed(found)
    assert told(row) == ("cells", "impossible", 90, 90)
    assert box(row) == [20, 20, 41, 41]
    assert words in row.message
    assert flagged(flags, CELLS_BIT) == [90]


@pytest.mark.parametrize("make", [weather.rain, weather.temperature])
def test_a_block_of_zeros_is_zeroed_and_placed(make):
    cube = sound(make)
    cube[90:130, 32:, :32] = 0
    found, flags = judged(cube)
    row = only_confirmed(found)
    assert (row.cause, row["first"], row["last"]) == ("zeroed", 90, 129)
    np.testing.assert_allclose(box(row), [32, 63, 0, 31], atol=4)  # a block of the thumbnail
    assert np.flatnonzero(flags).tolist() == list(range(90, 130))


def test_a_cell_that_sticks_in_mid_archive_is_placed_and_dated():
    cube = sound(weather.temperature, frames=480)
    cube[210:, 20, 41] = cube.values[210, 20, 41]
    row = only_confirmed(judged(cube)[0])
    assert (row.kind, row.cause, row["last"]) == ("fixed", "stale", 479)
    assert row["first"] == pytest.approx(210, abs=32)  # a period of the maps
    assert box(row) == [20, 20, 41, 41]
    assert "stuck" in row.message


def test_spokes_from_one_radar_share_a_row():
    cube = sound(weather.showers, shape=(128, 128))
    azimuths = {30: 20, 55: 75, 56: 75, 90: 130, 120: 200, 150: 250, 180: 320}
    distances = np.arange(8, 55, 0.25)
    for frame, azimuth in azimuths.items():
        rows = np.round(60 + distances * np.cos(np.radians(azimuth))).astype(int)
        columns = np.round(70 + distances * np.sin(np.radians(azimuth))).astype(int)
        cube.values[frame, rows, columns] += 0.5

    found, flags = judged(cube)
    row = only_confirmed(found)
    assert (row.kind, row.cause) == ("cells", "spoke")
    assert "from a radar near row 60, column 70" in row.message
    # A spoke that lies largely in rain is not seen, and three are needed to place a radar.
    assert set(flagged(flags, CELLS_BIT)) <= set(azimuths) and row.frames >= 3


def test_a_day_with_rain_everywhere_is_no_offset():
    cube = sound(weather.daily_rain)
    cube[90] = cube[90] + 0.5 + sound(weather.weather)[90].values ** 2
    found, _ = judged(cube)
    assert not found.cause.isin(["offset", "scaled"]).any()


def test_a_factor_is_named_as_no_change_of_unit_that_the_quantity_cannot_have():
    cube = sound(weather.temperature)
    cube[90] *= 1000
    messages = {units: only_confirmed(judged(cube.assign_attrs(units=units))[0]).message for units in ("K", "mm")}
    assert "from metres to millimetres" in messages["mm"]
    assert messages["K"].endswith("1,000 times too high, as after a change of unit.")


def test_the_ceiling_of_a_product_stays_no_fault_when_a_spell_exceeds_it():
    cube = sound(weather.weather).clip(max=1)
    cube[90:130] = noisy(cube[90:130])
    assert told(only_confirmed(judged(cube)[0])) == ("spell", "noisy", 90, 129)


def as_sweep(cube):
    azimuths = np.arange(cube.sizes["y"]) * 360 / cube.sizes["y"]
    ranges = 500 + 1000.0 * np.arange(cube.sizes["x"])
    return cube.rename(y="azimuth", x="range").assign_coords(azimuth=azimuths, range=ranges)


def test_spokes_in_a_polar_sweep_share_a_row():
    cube = as_sweep(sound(weather.showers, shape=(120, 80)))
    rays = {30: 7, 55: 25, 56: 25, 90: 43, 120: 0, 150: 83, 180: 119}
    for frame, ray in rays.items():
        cube[frame, ray, 10:] += 0.5

    found, flags = judged(cube)
    assert told(only_confirmed(found)) == ("cells", "spoke", 30, 180)
    assert flagged(flags, CELLS_BIT) == list(rays)


def test_a_blocked_sector_of_a_sweep_is_blockage():
    cube = as_sweep(sound(weather.rain, frames=480, shape=(120, 80)))
    cube[:, 40:46, 20:] = 0
    row = only_confirmed(judged(cube)[0])
    assert told(row) == ("fixed", "blockage", 0, 479)
    np.testing.assert_allclose([row.y_min, row.y_max], [120, 135], atol=6)  # two rays


def test_an_echo_that_stays_while_the_cells_around_are_dry_is_clutter():
    cube = sound(weather.rain)
    cube[:, 20:22, 41:43] += np.random.default_rng(1).uniform(1, 3, (200, 2, 2)).round(2)
    row = only_confirmed(judged(cube)[0])
    assert told(row) == ("fixed", "clutter", 0, 199)
    np.testing.assert_allclose(box(row), [20, 21, 41, 42], atol=1)


def test_a_step_between_two_tiles_is_a_seam():
    cube = sound(weather.temperature)
    cube[:, :, 40:] += 1
    row = only_confirmed(judged(cube)[0])
    assert told(row) == ("fixed", "seam", 0, 199)
    np.testing.assert_allclose(box(row), [0, 63, 39, 40], atol=2)


def test_a_mountain_is_no_fault():
    cube = sound(weather.temperature)
    y, x = np.indices(SHAPE)
    cube -= 6 * np.exp(-((y - 20) ** 2 + (x - 41) ** 2) / 18)
    found, flags = judged(cube)
    assert not found.confirmed.any()
    assert not flags.any()


def monthly():
    """Twenty years without a trend, and the years since their start."""
    cube = weather.climate(np.full(240, 0.2), (48, 96), SEED).astype("f4")
    return cube, xr.DataArray(np.arange(240, dtype="f4") / 12, dims="time")


@pytest.mark.parametrize("rate", [0.1, -0.3])
def test_a_drift_is_told_with_its_change_in_a_year(rate):
    cube, years = monthly()
    found, flags = judged(cube + rate * years)
    assert found.kind.tolist() == ["drift"]
    assert (found["first"][0], found["last"][0]) == (0, 239)
    assert found.magnitude[0] == within_a_fifth(rate)
    assert not flags.any()


def test_a_drift_of_the_polar_rows_counts_by_their_area():
    """Beyond 60° lie a third of the rows, but 13% of the globe."""
    cube, years = monthly()
    cube = cube.rename(y="lat", x="lon")
    cube["lat"] = ("lat", np.arange(-88.125, 90, 3.75), {"units": "degrees_north"})
    cube["lon"] = ("lon", np.arange(0, 360, 3.75), {"units": "degrees_east"})
    found, _ = judged(cube + years * (abs(cube.lat) > 60))
    drifts = found[(found.kind == "drift") & (found.measure == "mean")]
    assert drifts.magnitude.tolist() == [within_a_fifth(1 - np.sin(np.radians(60)))]


def test_an_hour_that_is_missing_every_night_is_one_row():
    cube = sound(weather.temperature, frames=480)
    found, _ = judged(cube.sel(time=cube.time.dt.hour != 3))
    row = only_confirmed(found)
    assert (row.kind, row.cause) == ("gap", "missing")
    assert (row.start, row.end) == (pd.Timestamp("2020-06-01 03:00"), pd.Timestamp("2020-06-20 03:00"))
    assert "03:00" in row.message and "every day" in row.message.lower()


def with_unnamed_change():
    """From frame 120 on, each frame has its own weather. The change is plain, but has none of the causes."""
    cube = sound(weather.weather)
    cube[120:] = weather.weather(80, SHAPE, [SEED, 1], memory=0).values
    return cube


def test_a_change_that_no_test_explains_is_unknown_and_stays_out_of_the_verdict():
    found, _ = judged(with_unnamed_change())
    assert found[["kind", "cause", "confirmed"]].values.tolist() == [["break", "unknown", False]]
    assert found.attrs["verdict"][0] == "No fault was confirmed in 200 frames."
    assert found.message[0] not in found.attrs["verdict"]


def test_the_least_confirmed_finding_ranks_above_the_others_and_alone_enters_the_verdict():
    found, _ = judged(with_unnamed_change().drop_isel(time=40))
    verdict = found.attrs["verdict"]
    assert found[["kind", "confirmed"]].values.tolist() == [["gap", True], ["break", False]]
    assert found.message[0] in verdict
    assert found.message[1] not in verdict
    assert "break" not in verdict[0]


def test_the_verdict_tells_the_shares_of_missing_and_of_faulty_frames():
    cube = sound(weather.rain)
    cube[120:136] *= 1000
    found, _ = judged(cube.drop_isel(time=[*range(20, 50), *range(70, 80)]))
    judgement = found.attrs["verdict"][0]
    assert "16 of 160 frames (10%) are faulty" in judgement
    assert "40 frames are missing, 20% of those due" in judgement


def test_the_verdict_tells_of_a_lost_part_and_of_what_was_not_looked_for():
    cube = sound(weather.rain)[:40]
    cube[25:, :16] = np.nan
    verdict = judged(cube)[0].attrs["verdict"]
    assert "25% of the area is lost from 2020-06-01 04:10 on" in verdict[0]
    assert verdict[-1].startswith("Not looked for:") and "drift" in verdict[-1]


def test_the_picture_of_a_flipped_spell_draws_the_frame_undone():
    truth = sound(weather.weather)
    cube = truth.copy()
    cube[90:130] = truth.values[90:130, ::-1]
    reviewed = review(cube.sop.audit())
    picture = Evidence(reviewed, ShownField(cube, reviewed)).picture(reviewed.findings[0])
    maps = {ax.get_title().partition(":")[0]: ax for ax in picture.figure.axes}

    for title, cells in {"before": truth[89], "as it is": cube[90], "undone": truth[90]}.items():
        drawn = maps[title].collections[-1].get_array()
        np.testing.assert_array_equal(drawn.reshape(SHAPE), cells)
