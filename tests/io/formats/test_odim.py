"""ODIM_H5 and KNMI, from files written here."""

import gzip

import numpy as np
import pyproj
import pytest
from radar_files import CODES, decibels, echoes, knmi, odim_composite, odim_volume, write_hdf5

import xsop


@pytest.fixture
def opened(tmp_path):
    """Write trees as files without a telling name, and open them."""

    def open_trees(*trees, **options):
        return xsop.open_cube([write_hdf5(tmp_path / f"f{k}", tree) for k, tree in enumerate(trees)], **options)

    return open_trees


def test_a_composite_has_values_times_and_places(opened):
    cells = [echoes(seed=k) for k in range(2)]
    cube = opened(odim_composite(cells[0], "120500"), odim_composite(cells[1], "120000"))
    assert (cube.name, cube.dims, cube.units, cube.no_echo) == ("DBZH", ("time", "y", "x"), "dBZ", -99)
    np.testing.assert_array_equal(cube, decibels(np.stack(cells[::-1])))
    assert cube.time.dt.strftime("%F %T").values.tolist() == ["2024-05-01 12:00:00", "2024-05-01 12:05:00"]
    np.testing.assert_allclose([cube.x[0], cube.y[0], cube.y[1]], [2_001_000, -2_001_000, -2_003_000], atol=0.1)
    assert cube[cube.grid_mapping].grid_mapping_name == "lambert_azimuthal_equal_area"


@pytest.mark.parametrize(("quantity", "no_echo"), [("RATE", 0), ("ACRR", 0), ("TH", -99), ("VRADH", np.nan)])
@pytest.mark.parametrize(
    ("dtype", "nodata", "undetect"),
    [("u1", 0, 1), (">u2", 65535, 0), ("f4", -9999.9, -8888.8), ("f8", -9999e3, -8888e3)],
)
def test_no_echo_is_not_no_data(opened, quantity, no_echo, dtype, nodata, undetect):
    cells = np.array([[nodata, undetect], [40, 90]], dtype)
    cube = opened(odim_composite(cells, quantity=quantity, codes=CODES | {"nodata": nodata, "undetect": undetect}))
    np.testing.assert_array_equal(cube[0], [[np.nan, no_echo], [-12, 13]])


def test_no_echo_is_one_value_for_files_that_are_packed_unalike(opened):
    cells = np.array([[0, 1], [2, 3]], "u1")
    both = {"gain": 0.4, "offset": -30.0, "nodata": 0.0, "undetect": 0.0}
    cube = opened(odim_composite(cells), odim_composite(cells, "120500", codes=both))
    np.testing.assert_allclose(cube[:, 0], [[-99, -31.5], [-99, -29.6]], rtol=1e-6)


def test_attributes_are_looked_up_one_by_one_and_in_any_spelling(opened):
    tree = odim_composite(cells := echoes())
    tree["dataset1/data1/what"] = {"quantity": np.array([b"DBZH"]), "gain": np.array([0.5], "f4")}
    tree["dataset1/what"] = {"gain": 9.0, "offset": -32, "nodata": "255"}
    tree["what"]["undetect"] = 0
    tree["dataset1/where"] = {name: tree["where"].pop(name) for name in ("xscale", "xsize")}
    np.testing.assert_array_equal(opened(tree)[0], decibels(cells))


def test_quantities_and_quality(opened):
    tree = odim_composite(cells := echoes())
    tree |= {"dataset2/what": {"quantity": "QIND"}, "dataset2/data1/data": cells / 255}
    tree |= {"dataset1/data1/quality1/how": {"task": "clutter"}, "dataset1/data1/quality1/data": cells > 99}
    assert opened(tree).name == "DBZH"
    np.testing.assert_array_equal(opened(tree, var="QIND")[0], cells / 255)
    np.testing.assert_array_equal(opened(tree, var="clutter")[0], cells > 99)
    tree |= {"dataset10/what": {"quantity": "DBZH"}, "dataset10/data1/data": cells[:5]}
    with pytest.raises(ValueError, match=r"'DBZH_1', 'DBZH_2'. Name one with var="):
        opened(tree)


def test_var_picks_among_files_of_several_quantities(opened):
    trees = [odim_composite(echoes(), time, name) for name in ("VRAD", "DBZH") for time in ("120000", "120500")]
    assert opened(*trees, var="DBZH").shape == (2, 12, 10)
    with pytest.raises(ValueError, match="f2 holds 'DBZH', not 'VRAD'"):
        opened(*trees, skip_damaged=True)
    with pytest.raises(ValueError, match="f0 holds 'VRAD', not 'RATE'"):
        opened(*trees, var="RATE")


def test_a_path_gives_the_stored_cells_with_a_warning(opened):
    with pytest.warns(UserWarning, match="var='DBZH'"):
        cube = opened(odim_composite(cells := echoes() * np.uint16(257)), var="dataset1/data1/data")
    np.testing.assert_array_equal(cube, cells)
    assert "xsop_reader" not in cube.attrs


def test_a_grid_in_degrees(opened):
    tree = odim_composite(echoes())
    tree["where"] |= {"projdef": "+proj=longlat +ellps=WGS84", "LL_lon": 5, "UR_lon": 6, "LL_lat": 50, "UR_lat": 53}
    cube = opened(tree)
    np.testing.assert_allclose([cube.x[0], cube.y[0]], [5.05, 52.875])


def test_sweeps_count_in_the_order_of_the_file_and_default_to_the_lowest(opened):
    sweeps = {20.0 - k: echoes(seed=k) for k in range(11)}
    tree = odim_volume(sweeps, rstart=1.0)
    cube = opened(tree, odim_volume(dict(reversed(sweeps.items())), "120500", rstart=1.0))
    assert cube.dims == ("time", "azimuth", "range")
    np.testing.assert_array_equal(cube, [decibels(sweeps[10])] * 2)
    assert [float(cube[name]) for name in ("latitude", "longitude", "altitude", "elevation")] == [51, 5, 140, 10]
    assert (cube.azimuth[0], cube.range[0]) == (15, 1125)
    np.testing.assert_array_equal(opened(tree, sweep=9)[0], decibels(sweeps[11]))
    with pytest.raises(ValueError, match=r"no sweep 11.*0 \(20 degrees\)"):
        opened(tree, sweep=11)
    with pytest.raises(ValueError, match="no radar sweeps"):
        opened(odim_composite(echoes()), sweep=0)
    tree["what"]["version"] = "H5rad 2.4"
    assert opened(tree).range[0] == 126


def test_rays_begin_at_north(opened):
    tree = odim_volume({0.5: (cells := echoes())})
    assert opened(tree | {"dataset1/how": {"astart": -15.0}}).azimuth[0] == 0
    np.testing.assert_array_equal(
        opened(tree | {"dataset1/how": {"astart": -30.0}})[0], np.roll(decibels(cells), -1, 0)
    )
    starts = (np.arange(12) * 30.0 + 90.2) % 360  # stored as they were scanned
    scanned = opened(tree | {"dataset1/how": {"startazA": starts, "stopazA": (starts + 30) % 360}})
    np.testing.assert_array_equal(scanned[0], np.roll(decibels(cells), 3, 0))
    sector = opened(odim_volume({0.5: cells}, startaz=90.0, stopaz=210.0))[0]
    np.testing.assert_array_equal(sector.dropna("azimuth", how="all").azimuth, np.arange(95, 210, 10))


def test_another_radar_or_elevation_is_refused(opened):
    tree, later = odim_volume({0.5: echoes()}), odim_volume({0.5: echoes()}, "120500")
    with pytest.raises(ValueError, match=r"f1 .* its elevation is 1.5, not 0.5"):
        opened(tree, odim_volume({1.5: echoes()}, "120500"))
    with pytest.raises(ValueError, match="its longitude is 7, not 5"):
        opened(tree, later | {"where": {"lat": 51.0, "lon": 7.0}})


@pytest.mark.parametrize(
    ("formula", "gain", "offset"), [("GEO=0.01*PV+0.0", 0.01, 0), ("GEO = 0.5 * PV + -32", 0.5, -32)]
)
def test_knmi(tmp_path, formula, gain, offset):
    cells = echoes()
    cells[1, 1] = 254
    plain = write_hdf5(tmp_path / "a", knmi(cells, formula=formula))
    (tmp_path / "a.gz").write_bytes(gzip.compress(plain.read_bytes()))
    cube = xsop.open_cube(tmp_path / "a.gz")
    np.testing.assert_allclose(cube[0], np.where(cells < 254, cells * gain + offset, np.nan), rtol=1e-6)
    assert (cube.name, cube.units, cube.time[0]) == ("image1", "mm", np.datetime64("2010-08-26T00:05"))
    with pytest.warns(UserWarning, match="var='image1'"):
        np.testing.assert_array_equal(xsop.open_cube(plain, "image1/image_data"), cells)
    to_degrees = pyproj.Transformer.from_crs(cube.crs.crs_wkt, 4326, always_xy=True)
    corner = to_degrees.transform(cube.x[0] - 500, cube.y[0] + 500)
    assert corner == pytest.approx((0, 55.974), abs=1e-3)  # as the service's files state it
