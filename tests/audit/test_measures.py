"""The variables that format 2 adds, against plain NumPy and against what was planted."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr
from weather import rain, weather

import xsop  # noqa: F401

ADDED = [
    *("gradient", "curvature", "change", "thumbnail", "thumbnail_range", "sample_values", "sample_counts"),
    *("motion", "spikes", "lines", "outside", "n_kept", "still_maps"),
]
SHAPES = [(7, 11), (33, 65), (61, 127), (150, 70)]
PACKING = {"scale_factor": 0.25, "add_offset": -8.0, "_FillValue": np.int16(-999)}  # exact in float32


def measured(cube):
    return cube.sop.audit().compute()


def stored_as(storage, cube):
    """A cube of quarters and NaN, as it is or as packed integers."""
    if storage == "float":
        return cube.astype("f4")
    packed = (cube - PACKING["add_offset"]) / PACKING["scale_factor"]
    return packed.fillna(PACKING["_FillValue"]).astype("i2").assign_attrs(PACKING)


def holed(shape, frames=6):
    """Weather in quarters, with scattered holes and a corner without data."""
    cube = (weather(frames, shape, 0) * 20).round() / 4
    cube = cube.where(np.random.default_rng(1).random(cube.shape) > 0.1)
    cube[2:4, : shape[0] // 3, : shape[1] // 2] = np.nan
    return cube


def parts(variable, dim):
    """The parts along a dimension, under the names that the variable's attribute gives them."""
    return variable.assign_coords({dim: variable.attrs[dim].split()}).to_dataset(dim)


def middles(cells, count):
    """The cell in the middle of each of so many equal stretches, or all cells if they are fewer."""
    count = min(count, cells)
    return (2 * np.arange(count) + 1) * cells // (2 * count)


def blocks_of(cells):
    """Which of 16 equal stretches holds the middle of each cell. Fewer cells are a block each."""
    return (2 * np.arange(cells) + 1) * min(16, cells) // (2 * cells)


def plain_block_means(values):
    """Over 64 evenly spread rows at the most."""
    frames, height, width = values.shape
    rows = middles(height, 64)
    means = np.full((frames, 16, 16), np.nan)
    for frame, i, j in np.ndindex(means.shape):
        cells = values[frame][np.ix_(rows[blocks_of(height)[rows] == i], blocks_of(width) == j)]
        if np.isfinite(cells).any():
            means[frame, i, j] = np.nanmean(cells, dtype=float)
    return means


@pytest.fixture(params=["float", "packed"])
def storage(request):
    return request.param


@pytest.mark.parametrize("shape", SHAPES)
def test_the_amplitudes_are_mean_differences_in_physical_units(shape, storage):
    cube = holed(shape)
    rows = cube.values[:, middles(shape[0], 64)].astype(float)
    gradient = np.nanmean(abs(np.diff(rows, axis=2)), axis=(1, 2))
    curvature = np.nanmean(abs(np.diff(rows, 2, axis=2)) / 2, axis=(1, 2))
    change = np.nanmean(abs(np.diff(rows, axis=0)), axis=(1, 2))

    audit = measured(stored_as(storage, cube))
    np.testing.assert_allclose(audit.gradient, gradient, rtol=1e-5)
    np.testing.assert_allclose(audit.curvature, curvature, rtol=1e-5)
    np.testing.assert_allclose(audit.change, [np.nan, *change], rtol=1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_thumbnail_holds_the_root_of_each_block_s_place_in_the_range(shape, storage):
    cube = holed(shape)
    means = plain_block_means(cube.values)
    low = np.nanmin(means, axis=(1, 2), keepdims=True)
    high = np.nanmax(means, axis=(1, 2), keepdims=True)
    heights = 254 * np.sqrt((means - low) / (high - low))
    known = np.isfinite(means)

    audit = measured(stored_as(storage, cube))
    np.testing.assert_allclose(audit.thumbnail_range, np.hstack([low[:, 0], high[:, 0]]), atol=1e-4)
    np.testing.assert_array_equal(audit.thumbnail != 255, known)
    np.testing.assert_allclose(audit.thumbnail.values[known], heights[known] + 0.5, atol=0.501)  # rounded up


def test_the_lightest_rain_beside_a_storm_is_not_lost_in_a_thumbnail():
    cube = xr.zeros_like(weather(2, (32, 32), 0))
    cube[:, 0:2, 0:2] = 500
    cube[:, 20, 9] = 0.001
    thumbnail = measured(cube).thumbnail.values[1]
    assert np.argwhere(thumbnail).tolist() == [[0, 0], [10, 4]]


def test_an_empty_and_a_flat_frame_have_no_structure(storage):
    cube = holed((33, 65))
    cube[1] = np.nan
    cube[4] = 2.5
    audit = measured(stored_as(storage, cube))
    empty = audit.isel(time=1)
    flat = audit.isel(time=4)

    assert (empty.thumbnail == 255).all()
    assert empty.thumbnail_range.isnull().all()
    assert np.isnan([empty.gradient, empty.curvature, empty.change, audit.change[2]]).all()
    assert (flat.thumbnail == 0).all()
    assert flat.thumbnail_range.values.tolist() == [2.5, 2.5]
    assert flat.gradient == flat.curvature == 0
    for frame in (empty, flat):
        assert frame.sample_values.isnull().all()
        assert not frame.sample_counts.any()
        assert not frame.spikes.any()


@pytest.mark.parametrize("shape", [(7, 11), (19, 23), (5, 83)])
def test_the_sample_of_a_small_frame_is_every_cell_above_the_lowest(shape, storage):
    cube = holed(shape)
    audit = measured(stored_as(storage, cube))
    values = parts(audit.sample_values, "sample_value")
    counts = parts(audit.sample_counts, "sample_count")

    for frame, cells in enumerate(cube.values):
        sample = np.sort(cells[cells > np.nanmin(cells)])
        levels = np.unique(sample)
        assert counts.cells[frame] == sample.size
        assert counts.levels[frame] == levels.size
        assert values.resolution[frame] == np.diff(levels).min()
        for percent in (5, 25, 50, 75, 95):
            assert values[f"q{percent:02}"][frame] == sample[percent * sample.size // 100]


def test_the_commonest_value_is_set_against_the_two_next_to_it(storage):
    cells_by_value = Counter({0: 117, 1: 50, 1.25: 48, 1.5: 45, 2: 9, 3: 35, 3.5: 4, 5: 15})
    cells = np.random.default_rng(0).permutation(list(cells_by_value.elements()))
    cube = weather(1, (17, 19), 0).copy(data=cells.reshape(1, 17, 19))
    audit = measured(stored_as(storage, cube)).isel(time=0)
    counts = parts(audit.sample_counts, "sample_count")

    assert parts(audit.sample_values, "sample_value").commonest == 3
    assert counts.commonest == 35
    assert counts.beside == np.sqrt(9 * 4)


@pytest.mark.parametrize("shape", [(61, 127), (150, 70), (301, 263)])
def test_the_sample_of_a_large_frame_is_spread_over_all_of_it(shape):
    """The values rise along y in one frame and along x in the other, so a part left out would move the quantiles."""
    y, x = np.indices(shape)
    ramps = np.stack([y * shape[1] + x, x * shape[0] + y]).astype("f4") / y.size
    audit = measured(weather(2, shape, 0).copy(data=ramps))
    values = parts(audit.sample_values, "sample_value")
    cells = parts(audit.sample_counts, "sample_count").cells

    assert ((cells >= 256) & (cells <= 512)).all()
    for percent in (5, 25, 50, 75, 95):
        np.testing.assert_allclose(values[f"q{percent:02}"], percent / 100, atol=0.05)


@pytest.mark.parametrize("shift", [(0, 0), (3, 0), (0, -5), (-2, 7)])
def test_motion_is_the_shift_since_the_frame_before(shift, storage):
    cube = holed((67, 131), frames=2)
    cube[1] = np.roll(cube.values[0], shift, (0, 1))
    motion = parts(measured(stored_as(storage, cube)).motion, "motion_part")

    assert motion.lag.values.tolist() == [[0, 0], list(shift)]
    for axis, cells in enumerate(shift):
        gain = motion.match[1, axis] - motion.match_in_place[1, axis]
        assert gain > 0 if cells else gain == 0


@pytest.mark.parametrize(("axis", "cells"), [(0, 19), (0, -33), (1, -30), (1, 65)])
def test_a_far_shift_along_one_axis_is_found_up_to_half_the_grid(axis, cells):
    cube = holed((67, 131), frames=2)
    cube[1] = np.roll(cube.values[0], cells, axis)
    motion = parts(measured(cube).motion, "motion_part")
    assert motion.lag[1, axis] == cells


def test_a_frame_matches_its_copy_fully():
    cube = holed((33, 65), frames=2)
    cube[1] = cube.values[0]
    motion = parts(measured(cube).motion, "motion_part")
    assert motion.match.values.tolist() == [[0, 0], [100, 100]]


@pytest.mark.parametrize(("y", "x"), [(20, 30), (0, 0), (36, 130), (17, 63), (18, 64)])
@pytest.mark.parametrize(("spike", "value"), [(0, -200), (1, 1000)], ids=["pit", "peak"])
def test_a_wild_cell_is_the_spike_with_its_value_and_place(y, x, spike, value, storage):
    cube = holed((37, 131), frames=2)
    greatest = float(abs(cube).max())
    cube[1, y, x] = value
    found = parts(measured(stored_as(storage, cube)).spikes[1, spike], "spike_part")

    assert found.value == value
    assert float(found.jump) == pytest.approx(abs(value), abs=greatest)
    assert [found["size"], found.top, found.bottom, found.left, found.right] == [1, y, y, x, x]


def test_spikes_that_jump_half_as_far_as_the_greatest_share_its_box():
    cube = xr.zeros_like(weather(1, (37, 131), 0))
    cube[0, 3, 120] = 40
    cube[0, 9, 70] = 100
    cube[0, 25, 11] = 60
    cube[0, 33, 2] = 40
    found = measured(cube).spikes[0, 1]
    assert found.values.tolist() == [100, 100, 2, 9, 25, 11, 70]


@pytest.mark.parametrize(
    "ends", [(20, 10, 20, 100), (5, 64, 60, 64), (8, 30, 58, 80), (50, 20, 25, 120), (4, 90, 62, 70)], ids=str
)
def test_a_spoke_is_a_line_with_its_ends_and_is_fresh_only_at_first(ends, storage):
    y0, x0, y1, x1 = ends
    length = max(abs(y1 - y0), abs(x1 - x0)) + 1
    rows = np.linspace(y0, y1, length).round().astype(int)
    columns = np.linspace(x0, x1, length).round().astype(int)
    cube = xr.zeros_like(weather(4, (67, 131), 0))
    cube.values[1:3, rows, columns] = 3
    lines = parts(measured(stored_as(storage, cube)).lines, "line_part")

    assert (lines.clear > 0).sum("echo_line").values.tolist() == [0, 1, 1, 0]
    line = lines.isel(echo_line=lines.clear.values[1].argmax())
    np.testing.assert_allclose([line[end][1] for end in ("y0", "x0", "y1", "x1")], ends, atol=1)
    assert line.clear.values.tolist() == [0, length, length, 0]
    assert line.fresh.values.tolist() == [0, length, 0, 0]


def test_a_line_is_followed_through_rain():
    cube = xr.zeros_like(weather(1, (67, 131), 0))
    cube[0, 30:32, 10:110] = 3
    cube[0, 15:45, 50:70] = 1
    lines = parts(measured(cube).lines[0], "line_part")
    line = lines.isel(echo_line=lines.clear.argmax("echo_line"))

    assert np.count_nonzero(lines.clear) == 1
    assert [line.x0, line.x1, line.clear, line.dry] == [10, 109, 80, 0]
    assert line.width == 200


def test_the_cells_outside_the_valid_range_are_counted_without_the_fill_value(storage):
    cube = holed((13, 15))
    cube[1, 3, 4:9] = [200, -60, 150, 300, 120]
    cube[4] += 200
    valid = np.array([-40, 40], "f4") if storage == "float" else np.array([-128, 192], "i2")
    outside = measured(stored_as(storage, cube).assign_attrs(valid_range=valid)).outside
    raised = np.sort(cube.values[4][cube[4].notnull()])

    assert parts(outside, "outside_part").cells.values.tolist() == [0, 5, 0, 0, raised.size, 0]
    assert outside.values[1, 1:].tolist() == [-60, 150, 300]
    assert outside.values[4, 1:].tolist() == [raised[0], raised[raised.size // 2], raised[-1]]
    assert np.isnan(outside.values[0, 1:]).all()


def test_the_cells_outside_the_valid_range_of_a_large_frame_are_estimated():
    cube = weather(2, (150, 131), 0).assign_attrs(valid_range=[-40, 40])
    cube[1, :60] = 100
    outside = parts(measured(cube).outside, "outside_part")
    np.testing.assert_allclose(outside.cells, [0, 60 * 131], rtol=0.2)
    assert outside["median"][1] == 100


@pytest.mark.parametrize("shape", SHAPES)
def test_unequal_neighbours_that_kept_their_values_are_counted(shape, storage):
    cube = holed(shape)
    cube[4, :, 3:] = cube.values[3, :, 3:]
    values = cube.values
    same = values[1:] == values[:-1]
    unequal = values[1:, :, 1:] != values[1:, :, :-1]
    kept = (same[:, :, 1:] & same[:, :, :-1] & unequal).sum(axis=(1, 2))
    assert measured(stored_as(storage, cube)).n_kept.values.tolist() == [0, *kept]


@pytest.mark.parametrize("shape", [(7, 11), (33, 67)])
def test_the_still_maps_count_the_echoes_that_stayed_in_each_period(shape, storage):
    cube = holed(shape, frames=70)
    cube[40:, 2:7, 3:8] = cube[40:, 2:7, 3:8].fillna(0)
    cube[40:, 4, 5] = 30  # stuck
    values = cube.values
    known = np.pad(np.isfinite(values), ((0, 0), (2, 2), (2, 2)))
    judged = known[:, :-4, 2:-2] & known[:, 4:, 2:-2] & known[:, 2:-2, :-4] & known[:, 2:-2, 4:]
    still = judged & (values > np.nanmin(values, axis=(1, 2), keepdims=True))
    still[0] = False
    still[1:] &= values[1:] == values[:-1]

    maps = measured(stored_as(storage, cube)).still_maps
    np.testing.assert_array_equal(maps, np.add.reduceat(still, [0, 32, 64], dtype=int))
    assert maps[2, 4, 5] == 6


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 7, "y": 20, "x": 50}, {"time": (33, 1, 6), "x": 64}])
def test_any_chunks_give_the_same_spokes_spikes_and_values_outside(chunks, storage):
    """These need dry cells and a valid range, which the cube of test_dataset.py lacks."""
    cube = (rain(40, (67, 131), 0).clip(max=20) * 4).round() / 4
    cube[:, 20:40] = 0
    cube[32:36, 30, 10:100] = 3
    cube[7, 50, 64] = 90
    cube[14, :10] = 500
    cube[21] = np.nan
    valid = np.array([0, 100], "f4") if storage == "float" else np.array([32, 432], "i2")
    cube = stored_as(storage, cube).assign_attrs(valid_range=valid)

    whole = measured(cube)[ADDED]
    assert all(whole[name].fillna(0).any() for name in ADDED)
    xr.testing.assert_identical(measured(cube.chunk(chunks))[ADDED], whole)
