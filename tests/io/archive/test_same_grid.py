"""Grids are compared by meaning, and a refusal names the true cure."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from archives import rain

import xsop
from xsop.io.archive.same_grid import stored_difference

CUBE = rain(2).rename(y="lat", x="lon").assign_coords(lon=np.arange(9) * 40.0)
UTM = pyproj.CRS(32632).to_cf()


def open_both(folder, first, second, **options):
    first.to_netcdf(folder / "a.nc")
    second.to_netcdf(folder / "b.nc")
    return xsop.open_cube(folder, **options)


def placed(cube, attrs, name="crs", units="m"):
    metres = 1000 if units == "km" else 1
    x = ("x", (5e5 + 1000 * np.arange(9)) / metres, {"units": units})
    return cube.assign_coords({name: ((), 0, attrs), "x": x}).assign_attrs(grid_mapping=name)


@pytest.mark.parametrize(
    "change",
    [
        lambda cube: cube.rename(lat="latitude", lon="longitude"),
        lambda cube: cube.assign_coords(lon=(cube.lon + 180) % 360 - 180),
        lambda cube: cube.transpose("lon", "time", "lat"),
    ],
)
def test_other_names_and_spellings_are_the_same_grid(tmp_path, change):
    xr.testing.assert_equal(open_both(tmp_path, CUBE[:1], change(CUBE[1:])), CUBE)


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        (lambda cube: cube.sortby("lat"), "'lat' runs the other way. Flip"),
        (lambda cube: cube.roll(lon=4, roll_coords=True), "same longitudes.*Shift"),
        (lambda cube: cube.assign_coords(lat=cube.lat + 0.05), "other values. Regrid"),
    ],
)
def test_a_refusal_names_the_cure(tmp_path, change, cure):
    with pytest.raises(ValueError, match=f"b.nc is not .*{cure}"):
        open_both(tmp_path, CUBE[:1], change(CUBE[1:]))


def test_projections_are_compared_in_any_spelling(tmp_path):
    first, later = placed(rain(2)[:1], UTM), rain(2)[1:]
    parameters = {key: value for key, value in UTM.items() if key != "crs_wkt"}
    unnamed = pyproj.CRS("+proj=tmerc +lon_0=9 +k=0.9996 +x_0=500000 +ellps=WGS84").to_wkt()
    for attrs in (parameters, {"crs_wkt": unnamed}):
        assert open_both(tmp_path, first, placed(later, attrs, "other", "km")).sizes["time"] == 2
        assert stored_difference(placed(later, attrs, "other"), first.to_dataset()) is None
    for attrs in (parameters | {"longitude_of_central_meridian": 15.0}, {"crs_wkt": pyproj.CRS(32633).to_wkt()}):
        with pytest.raises(ValueError, match="its projection 'other' has another"):
            open_both(tmp_path, first, placed(later, attrs, "other"))
        assert "projection" in stored_difference(placed(later, attrs, "other"), first.to_dataset())


def test_positions_that_carry_the_time_dimension_must_not_move(tmp_path):
    cube = rain(2).drop_vars(["y", "x"])
    east = cube.x + 0.0 * cube.y + 0 * cube.fillna(0)
    east[{"y": 0, "x": 0}] = np.inf  # off the Earth's disk
    cube = cube.assign_coords(XLONG=(cube.dims, east.transpose(*cube.dims).values, {"units": "degree_east"}))
    assert open_both(tmp_path, cube[:1], cube[1:]).sizes["time"] == 2
    with pytest.raises(ValueError, match="'XLONG' has other values"):
        open_both(tmp_path, cube[:1], cube[1:].assign_coords(XLONG=cube.XLONG[1:] + 30))


def test_a_frame_begins_with_its_first_scan_line(tmp_path):
    cube = rain(2)
    lines = [pd.date_range(start, periods=7, freq="s") for start in cube.indexes["time"]]
    frames = [cube[k].drop_vars("time").assign_coords(acquired=("y", lines[k])) for k in (1, 0)]
    xr.testing.assert_equal(open_both(tmp_path, *frames), cube)


def test_forecast_runs_by_their_start(tmp_path):
    steps = pd.to_timedelta([0, 6], "h")
    runs = rain(2).expand_dims(step=steps, axis=1)
    runs.coords["valid_time"] = (runs.time + runs.step).assign_attrs(standard_name="time")
    xr.testing.assert_equal(open_both(tmp_path, runs[0], runs[1], time="time"), runs.drop_vars("valid_time"))


def test_a_leap_second_stands_in_its_place(tmp_path):
    times = ("2017-01-01T01:00:00+01", "2016-12-31T23:59:60Z")
    frames = [rain(1)[0].drop_vars("time").to_dataset().assign_attrs(time_coverage_start=time) for time in times]
    assert open_both(tmp_path, *frames).time.dt.strftime("%T").values.tolist() == ["23:59:59", "00:00:00"]
