"""Sweeps whose rays were measured: CfRadial, EDGE, and what xradar gives. Also other backends and formats."""

import sys

import numpy as np
import pytest
import xarray as xr
from archives import assert_same_cube, one_file_each, rain
from hypothesis import given, settings
from hypothesis import strategies as st
from radar_files import decibels, echoes, odim_volume, write_cfradial, write_edge, write_hdf5

import xsop
from xsop.io.formats.common.base import Access
from xsop.io.formats.common.polar import place_rays
from xsop.io.formats.common.xradar_sweep import sweep_from_xarray

VALUES = np.where(echoes() == 255, np.nan, echoes() / 2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.sampled_from([40, 360, 512, 720]), st.sampled_from([0, 0.5]), st.sampled_from([1, -1]), st.integers(0, 999))
def test_rays_find_their_places_whatever_the_start_direction_and_jitter(count, phase, direction, seed):
    rng = np.random.default_rng(seed)
    places = np.roll(np.arange(count)[::direction], seed)[:-2]  # two rays are lost
    rays = place_rays((places + phase + rng.uniform(-0.1, 0.1, places.size)) * 360 / count % 360, None)
    assert (rays.count, rays.first) == (count, phase * 360 / count)
    np.testing.assert_array_equal(rays.rows[places], np.arange(places.size))
    assert (rays.rows < 0).sum() == 2


def test_edge_files_that_start_at_different_rays(tmp_path):
    stored = np.nan_to_num(VALUES, nan=-99900)
    stored[0, -1] = -99901
    for k in (2, 7):
        write_edge(tmp_path / f"{k}.nc", np.roll(stored, k, 0), np.roll(np.arange(12) * 30 - k / 9, k) % 360, k)
    cube = xsop.open_cube(tmp_path)
    np.testing.assert_array_equal(cube, [VALUES] * 2)
    assert (cube.units, cube.range[0], cube.azimuth[1], cube.longitude) == ("dBZ", 250, 30, 121)


def test_cfradial_1_and_2(tmp_path):
    xradar = pytest.importorskip("xradar")
    sweeps, azimuths = {2.0: VALUES + 1, 0.5: VALUES}, (np.arange(12) * 30.0 + 104) % 360
    paths = [write_cfradial(tmp_path / f"{k}.nc", sweeps, azimuths + k / 5, k) for k in (0, 5)]
    cube = xsop.open_cube(paths)
    np.testing.assert_array_equal(cube, [np.roll(VALUES, 3, 0)] * 2)
    assert cube.time.dt.strftime("%T").values.tolist() == ["12:00:00", "12:05:00"]
    assert (cube.elevation, cube.latitude, cube.azimuth[0]) == (0.5, 36, 15)
    np.testing.assert_array_equal(xsop.open_cube(paths[0], sweep=0)[0], cube[0] + 1)

    xradar.io.to_cfradial2(xradar.io.open_cfradial1_datatree(paths[0]), tmp_path / "two.nc")
    xr.testing.assert_equal(xsop.open_cube(tmp_path / "two.nc"), cube[:1])
    with pytest.raises(ValueError, match="vertical slice"):
        xsop.open_cube(write_cfradial(tmp_path / "rhi.nc", sweeps, azimuths, mode="rhi"))


@pytest.mark.parametrize(("engine", "second"), [("nexradlevel2", np.nan), ("rainbow", -32.5)])
def test_the_makers_codes_are_no_values(engine, second):
    moment = xr.Variable(("azimuth", "range"), [[-33, -32.5, 10]] * 4, {"units": "dBZ"})
    moment.encoding = {"scale_factor": 0.5, "add_offset": -33}
    sweep = xr.Dataset({"DBZH": moment, "sweep_fixed_angle": 0.5}, {"azimuth": [0, 90, 180, 270], "range": [1, 2, 3]})
    cells = sweep_from_xarray(sweep, "a", Access(), 0, engine).fields["DBZH"].read()
    np.testing.assert_array_equal(cells[0], [-99, second, 10])


def test_any_backend_of_xarray(tmp_path):
    paths = one_file_each(cube := rain(3), tmp_path, engine="scipy")
    assert_same_cube(xsop.open_cube(paths, engine="scipy"), cube)
    with pytest.raises(ValueError, match=r"engine='nope' is not installed.*scipy"):
        xsop.open_cube(paths, engine="nope")


@pytest.mark.filterwarnings("ignore:xradar")
def test_a_backend_that_gives_sweeps(tmp_path):
    pytest.importorskip("xradar")
    tree = odim_volume({0.5: echoes(), 1.5: (cells := echoes(seed=1))})
    times = {"startdate": "20240501", "starttime": "120000", "enddate": "20240501", "endtime": "120020"}
    path = write_hdf5(tmp_path / "a.h5", tree | {"dataset1/what": times, "dataset2/what": times})
    np.testing.assert_array_equal(xsop.open_cube(path, engine="odim", sweep=1)[0], decibels(cells))


@pytest.mark.parametrize(
    ("start", "name"), [(b"\x0e\x03\x13\x01", "HDF4"), (b"BUFR", "BUFR"), (b"\0\0\x27\x0a", "regions=")]
)
def test_a_format_that_is_not_read_is_named_and_never_skipped(tmp_path, start, name):
    (tmp_path / "a.hdf").write_bytes(start + bytes(500))
    with pytest.raises(ValueError, match=f"a.hdf is .*{name}"):
        xsop.open_cube(tmp_path, skip_damaged=True)


@pytest.mark.parametrize(
    ("package", "start"),
    [("xradar", b"AR2V0006."), ("wradlib", b"RW011250100000524BY 99\3"), ("rasterio", b"GRIB\0\0\0\2")],
)
def test_a_missing_extra_gives_its_install_line(tmp_path, monkeypatch, package, start):
    monkeypatch.setitem(sys.modules, package, None)
    (tmp_path / "a").write_bytes(start)
    with pytest.raises(ImportError, match=r'pip install .*"xradar'):
        xsop.open_cube(tmp_path / "a", skip_damaged=True)
