"""Marks for no data, declared or not, and the axes and variables that are no candidates."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

import xsop
from xsop.cube.axes import find_axes, find_variable

DIMS = ("time", "y", "x")
RNG = np.random.default_rng(0)
RAIN = RNG.gamma(0.5, 4, (4, 20, 30)).round(1)
COUNTS = RNG.integers(0, 100, RAIN.shape)
GAP = np.broadcast_to(np.arange(30) < 10, RAIN.shape)


def assert_gap_is_missing(cube):
    expected = xr.DataArray(np.where(GAP, np.nan, COUNTS), dims=DIMS).sop.chart()
    found = cube.sop.chart().compute()
    assert (found.n_squares == 19 * 19).all()
    np.testing.assert_array_equal(found.raw, expected.raw)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "u2", "i4", "i8"])
def test_the_default_fill_value_of_netcdf(tmp_path, dtype):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for dim, size in zip(DIMS, COUNTS.shape, strict=True):
            file.createDimension(dim, size)
        file.createVariable("rain", dtype, DIMS)[:] = np.ma.masked_array(COUNTS, GAP)
    assert_gap_is_missing(xsop.open_cube(tmp_path))
    assert_gap_is_missing(xr.load_dataset(tmp_path / "a.nc"))


@pytest.mark.parametrize(
    "attrs", [{"nodata": -999}, {"nodata": "-999"}, {"nodatavals": (-999.0,)}, {"_Undetect": -999}]
)
def test_the_marks_of_other_libraries(tmp_path, attrs):
    cube = xr.DataArray(np.where(GAP, -999, COUNTS).astype("i2"), dims=DIMS, name="red", attrs=attrs)
    assert_gap_is_missing(cube)
    cube.assign_attrs(scale_factor=0.5).to_netcdf(tmp_path / "a.nc")
    assert_gap_is_missing(xsop.open_cube(tmp_path))
    assert_gap_is_missing(xr.load_dataset(tmp_path / "a.nc"))


def test_unwritten_cells_of_zarr_3(tmp_path):
    store = zarr.open_group(tmp_path / "a.zarr", mode="w")
    array = store.create_array("rain", shape=GAP.shape, dtype="i2", fill_value=-7, dimension_names=DIMS)
    array[..., 10:] = COUNTS[..., 10:]
    assert_gap_is_missing(xsop.open_cube(tmp_path))
    assert_gap_is_missing(xr.open_zarr(tmp_path / "a.zarr", consolidated=False))


@pytest.mark.parametrize("attrs", [{"valid_range": np.array([0, 255], "i2")}, {"signedness": "unsigned"}])
def test_unsigned_bytes_of_netcdf_3(tmp_path, attrs):
    cells = np.arange(256, dtype="u1").reshape(16, 16)
    xr.DataArray(cells.view("i1"), dims=DIMS[1:], name="grey", attrs=attrs).to_netcdf(tmp_path / "a.nc", engine="scipy")
    np.testing.assert_array_equal(xsop.open_cube(tmp_path), cells)


@pytest.mark.parametrize(
    ("cells", "code"),
    [(RAIN, -9999), (RAIN, -1), (RAIN, 999.9), (RAIN, 1e20), (0 * RAIN, -999), (COUNTS, 255), (COUNTS, -32768)],
)
def test_a_likely_code_draws_one_warning_that_names_the_cure(cells, code):
    cube = xr.DataArray(np.where(GAP, code, cells), dims=DIMS).chunk(time=1)
    with pytest.warns(UserWarning, match="missing=") as caught:
        cube.sop.chart().compute(scheduler="sync")
    assert [float(str(each.message).partition("missing=")[2].partition(". ")[0]) for each in caught] == [code]
    assert (cube.sop.chart(missing=code).n_squares == 19 * 19).all()
    assert (cube.sop.chart(valid=(None, None)).n_squares == 19 * 29).all()


@pytest.mark.parametrize(
    "cells",
    [
        np.minimum(COUNTS * 3, 255),  # saturated
        (COUNTS > 50) * 255,
        COUNTS % 3 - 1,
        COUNTS - 1,
        COUNTS - 99,
        np.where(GAP, -32.5, RAIN),
        RNG.standard_cauchy(RAIN.shape).round(),
    ],
)
def test_real_values_draw_none(cells):
    assert (xr.DataArray(cells, dims=DIMS).sop.chart().n_squares == 19 * 29).all()


@pytest.mark.parametrize(
    ("dims", "expected"),
    [
        (("channel", "y", "x"), (None, "y", "x")),
        (("volume", "azimuth", "range"), ("volume", "azimuth", "range")),
        (("time", "nscan", "npixel"), ("time", "nscan", "npixel")),
    ],
)
def test_the_time_of_each_line_is_not_the_time_axis(dims, expected):
    lines = (dims[1], pd.date_range("2021", periods=20, freq="s"), {"standard_name": "time"})
    cube = xr.DataArray(RAIN, {"line_time": lines}, dims)
    if dims[0] == "volume":
        cube["volume"] = pd.date_range("2021", periods=4)
    assert find_axes(cube) == expected


def test_variables_that_serve_another_are_no_candidates():
    links = {"cell_measures": "area: cell_size", "ancillary_variables": "flag"}
    ds = xr.Dataset({"area": (DIMS, RAIN, links), "cell_size": (DIMS[1:], RAIN[0]), "flag": (DIMS, COUNTS)})
    assert find_variable(ds).name == "area"
