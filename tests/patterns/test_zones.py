"""Tiles and regions."""

import numpy as np
import pytest
import slow
import xarray as xr

import xsop  # noqa: F401

rng = np.random.default_rng(0)
CUBE = slow.cube(np.where(rng.random((15, 41, 30)) < 0.03, np.nan, rng.normal(size=(15, 41, 30))))
CUBE = CUBE.assign_coords(y=("y", 100.0 - np.arange(41), {"units": "km"}), x=np.arange(30) * 2.0)
DISC = np.hypot(*np.ogrid[-20:21, -15:15])
LABELS = np.where(DISC < 10, 7, np.where(DISC < 16, 0, np.nan))


@pytest.mark.parametrize(
    "options", [{}, {"delay": (2, 1)}, {"window": 2}, {"statistic": "acf"}, {"classes": "rotation"}]
)
def test_each_tile_is_charted_as_its_own_grid(options):
    chart = CUBE.chunk(time=4, y=10, x=17).sop.chart(tile=(26, 30), **options).compute()
    for k, rows in enumerate((slice(26), slice(26, None))):
        alone = CUBE[:, rows].sop.chart(**options)
        for name in ("raw", "statistic", "upper", "alarm"):
            np.testing.assert_allclose(chart[name][:, k, 0], alone[name], atol=1e-15)


def test_tiles_have_real_coordinates():
    lat = CUBE.y + CUBE.x / 100
    shares = CUBE.assign_coords(lat=lat).sop.frequencies(tile=(20, 16))
    assert shares.tile_y.values.tolist() == [90.5, 70.5, 60]
    assert shares.tile_x.values.tolist() == [15, 45]
    assert shares.tile_x_last.values.tolist() == [30, 58]
    assert shares.tile_y.attrs["units"] == "km"
    assert shares.lat[1, 1] == lat[29, 22]


def test_a_tile_too_thin_for_a_square_is_skipped():
    edge = CUBE.sop.chart(tile=(20, 30)).isel(tile_y=-1)
    assert edge.statistic.isnull().all()
    assert not edge.alarm.any()


@pytest.mark.parametrize("options", [{}, {"delay": 2}, {"statistic": "acf", "delay": (1, -1)}])
def test_each_region_is_charted_as_the_masked_grid(options):
    chart = CUBE.sop.chart(regions=LABELS, **options)
    assert chart.region.values.tolist() == [0, 7]
    for label in (0, 7):
        alone = CUBE.where(label == LABELS).sop.chart(**options)
        np.testing.assert_allclose(chart.statistic.sel(region=label), alone.statistic, atol=1e-15)
        np.testing.assert_allclose(
            chart.upper.sel(region=label), alone.upper, rtol=0.03 if "statistic" in options else 0.002
        )


def test_a_region_has_the_pairs_of_the_masked_grid():
    shares = CUBE.chunk(y=9, x=7).sop.frequencies(regions=LABELS, classes="rotation", delay=(1, 2)).compute()
    for label in (0, 7):
        alone = CUBE.where(label == LABELS).sop.frequencies(classes="rotation", delay=(1, 2))
        xr.testing.assert_equal(shares.sel(region=label, drop=True), alone)


def test_a_map_leaves_out_the_squares_on_a_border():
    codes, whole = CUBE.sop.types(tile=10, delay=2), CUBE.sop.types(delay=2)
    inside = (np.arange(39)[:, None] % 10 < 8) & (np.arange(28) % 10 < 8)
    np.testing.assert_array_equal(codes, whole * inside)


def test_labels_are_matched_to_the_grid_by_name_and_direction():
    expected = CUBE.sop.frequencies(regions=LABELS)
    mask = xr.DataArray(LABELS, {"y": CUBE.y, "x": CUBE.x}, ("y", "x"))
    for form in (mask.T, mask[::-1], mask.rename(y="lat", x="lon").T, mask.fillna(-1).astype(int), mask.chunk()):
        xr.testing.assert_identical(CUBE.sop.frequencies(regions=form), expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regions": LABELS[1:]}, r"shape \(40, 30\)"),
        ({"regions": np.stack([LABELS] * 2)}, "2-D array"),
        ({"regions": LABELS + 0.5}, "whole numbers"),
        ({"regions": LABELS * np.nan}, "0 labels"),
        ({"regions": xr.DataArray(LABELS, {"y": CUBE.y + 5, "x": CUBE.x}, ("y", "x"))}, "runs from 105"),
        ({"regions": LABELS, "tile": 8}, "Give one of them"),
        ({"tile": 1}, "tile must be"),
    ],
)
def test_bad_zones_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        CUBE.sop.chart(**options)


def test_too_many_tiles_are_refused():
    huge = slow.cube(np.broadcast_to(np.float32(0), (1, 7000, 3500)))
    with pytest.raises(ValueError, match="limit is 1,000,000"):
        huge.sop.chart(tile=4)


@pytest.mark.parametrize("hidden", [0, 24])
def test_scope_any_holds_the_run_length_to_the_first_alarm_anywhere(hidden):
    """Nine tiles, of which six may be masked; each member is one run."""
    runs, frames, frame = 600, 400, np.zeros((36, 36), "i2")
    frame[:hidden] = -1
    dry = xr.DataArray(np.broadcast_to(frame, (frames, runs, 36, 36)), dims=("time", "member", "y", "x"))
    alarm = dry.sop.chart(tile=12, scope="any", arl0=50, missing=-1).alarm.any(("tile_y", "tile_x"))
    lengths = np.where(alarm.any("time"), alarm.argmax("time") + 1, frames + 50)
    assert lengths.mean() == pytest.approx(50, abs=4 * lengths.std() / np.sqrt(runs))


def test_regions_may_be_a_coordinate_or_a_dataset():
    cube, expected = CUBE.assign_coords(basin=(("y", "x"), LABELS)), CUBE.sop.frequencies(regions=LABELS)
    for regions in ("basin", xr.Dataset({"basin": (("y", "x"), LABELS)})):
        xr.testing.assert_identical(cube.sop.frequencies(regions=regions), expected)
    with pytest.raises(ValueError, match="names no coordinate"):
        cube.sop.frequencies(regions="basins.nc")


def test_a_cropped_or_flipped_map_of_zones_is_refused():
    for zones in ({"tile": 10}, {"regions": LABELS}):
        for altered in (CUBE.sop.types(**zones)[:, ::-1], CUBE.sop.types(**zones)[..., 6:]):
            with pytest.raises(ValueError, match="Crop or flip the cube"):
                altered.sop.chart()


@pytest.mark.slow
def test_coordinates_that_are_persisted_on_a_cluster_are_read_from_there():
    distributed = pytest.importorskip("distributed")
    cube = CUBE.assign_coords(basin=(("y", "x"), LABELS))
    expected = cube.sop.chart(regions="basin", limit=0.1)
    with distributed.Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        found = cube.chunk(time=5).persist().sop.chart(regions="basin", limit=0.1).compute()
    xr.testing.assert_identical(found, expected)
