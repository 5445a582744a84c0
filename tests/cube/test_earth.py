"""Longitudes and latitudes of cells, against published points and plain geometry."""

import numpy as np
import pytest
import xarray as xr

from xsop.cube.earth import axis_values, lon_lat

RADOLAN = {
    "grid_mapping_name": "polar_stereographic",
    "straight_vertical_longitude_from_pole": 10.0,
    "latitude_of_projection_origin": 90.0,
    "standard_parallel": 60.0,
    "earth_radius": 6370040.0,
}


def projected(y, x, units, mapping):
    coords = {"y": ("y", y, {"units": units}), "x": ("x", x, {"units": units}), "crs": ((), 0, mapping)}
    return xr.Dataset(coords=coords)


@pytest.mark.parametrize(("units", "metres"), [("m", 1), ("km", 1000)])
def test_the_reference_point_of_radolan(units, metres):
    y, x = (np.array([-500, 500]) + middle for middle in (-4208644.724, -73462.167))  # 9 E, 51 N, by the DWD
    found = lon_lat(projected(y / metres, x / metres, units, RADOLAN), "y", "x", 0.5, 0.5)
    np.testing.assert_allclose(found, (9, 51), atol=1e-6)


def test_scan_angles_of_a_satellite_and_space():
    mapping = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": 35786023.0,
        "semi_major_axis": 6378137.0,
        "semi_minor_axis": 6356752.31414,
        "longitude_of_projection_origin": -75.0,
        "latitude_of_projection_origin": 0.0,
        "sweep_angle_axis": "x",
    }
    lon, lat = lon_lat(projected([0.095340, 0.16], [-0.024052], "rad", mapping), "y", "x", [0, 1], 0)
    # The worked example of the GOES-R Product User Guide
    np.testing.assert_allclose([lon, lat], [[-84.690932, np.nan], [33.846162, np.nan]], atol=1e-5)


def test_a_rotated_pole_is_not_taken_for_the_true_one():
    pole = {"grid_mapping_name": "rotated_latitude_longitude"}
    pole |= {"grid_north_pole_latitude": 40.0, "grid_north_pole_longitude": -170.0}
    np.testing.assert_allclose(lon_lat(projected([0.0], [0.0], "degrees", pole), "y", "x", 0, 0), (10, 50), atol=1e-6)


@pytest.mark.parametrize(("lon", "middle"), [([178, 179, -179, -178], 180), ([358, 359, 1, 2], 0)])
def test_longitudes_with_a_jump(lon, middle):
    grid = xr.Dataset(coords={"lat": [5.0, 7.0], "lon": lon})
    assert lon_lat(grid, "lat", "lon", 0.5, 1.5) == (middle, 6)
    assert np.diff(axis_values(grid, "lon")).tolist() == [1, 2, 1]


def test_planes_of_longitude_and_latitude():
    grid = xr.Dataset(coords={"lon": (("x", "y"), [[350, 351], [np.inf, 353]]), "lat": (("y", "x"), [[1, 2], [3, 4]])})
    np.testing.assert_array_equal(lon_lat(grid, "y", "x", [1, 0], [0, 1]), [[-9, np.nan], [3, np.nan]])


def test_a_sweep_on_the_equator():
    sweep = xr.Dataset(coords={"azimuth": [0.0, 90.0], "range": [111_320.0], "longitude": 20.0, "latitude": 0.0})
    lon, lat = lon_lat(sweep, "azimuth", "range", [0, 1], 0)
    np.testing.assert_allclose([lon, lat], [[20, 21], [111_320 / 110_574, 0]], atol=1e-3)
    steep = lon_lat(sweep.assign_coords(sweep_fixed_angle=60.0), "range", "azimuth", 0, 1)
    np.testing.assert_allclose(steep, (20.5, 0), atol=0.01)


@pytest.mark.parametrize(
    "grid",
    [
        xr.Dataset({"a": (("y", "x"), [[0]])}),
        xr.Dataset(coords={"y": [1.0], "x": [1.0], "lon": 5.0, "lat": 5.0}),
        projected([0.0], [0.0], "m", {"grid_mapping_name": "unheard_of"}),
        xr.Dataset(coords={"y": ("y", [1.0], {"standard_name": "ray_azimuth_angle"}), "x": [1.0]}),
    ],
)
def test_grids_that_are_not_placed(grid):
    assert lon_lat(grid, "y", "x", 0, 0) is None
