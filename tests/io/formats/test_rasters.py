"""GRIB, FMI's GeoTIFF, and GDAL's marks for no data."""

import gzip

import numpy as np
import pytest
from radar_files import decibels, echoes, grib, write_fmi

import xsop

rasterio = pytest.importorskip("rasterio")
KELVIN = 270.0 + np.arange(12).reshape(3, 4)


def test_grib_keeps_its_units_and_has_valid_times(tmp_path):
    holed = np.where(KELVIN == 275, np.nan, KELVIN + 1)
    (tmp_path / "a").write_bytes(gzip.compress(grib(holed, 6) + bytes(30) + grib(KELVIN, 3)))
    cube = xsop.open_cube(tmp_path / "a")
    assert (cube.name, cube.units, cube.time.dt.hour.values.tolist()) == ("TMP", "K", [3, 6])
    np.testing.assert_array_equal(cube, [KELVIN, holed])
    assert (cube.y.values.tolist(), cube.x.values.tolist()) == ([50, 49, 48], [5, 6, 7, 8])


def test_grib_never_mixes_elements_levels_or_grids(tmp_path):
    path, humidity = tmp_path / "a.grib2", (0, 1, 1)
    path.write_bytes(grib(KELVIN) + grib(KELVIN + 5, height=10) + grib(KELVIN[:2], parameter=humidity))
    with pytest.raises(ValueError, match="'TMP_2-HTGL', 'TMP_10-HTGL', 'RH'"):
        xsop.open_cube(path)
    np.testing.assert_array_equal(xsop.open_cube(path, "TMP_10-HTGL")[0], KELVIN + 5)
    with pytest.raises(ValueError, match="several grids"):
        xsop.open_cube(path, "RH")
    path.write_bytes(grib(KELVIN))
    (tmp_path / "b.grib2").write_bytes(grib(KELVIN, 1, height=10))
    with pytest.raises(ValueError, match="its level is 10-HTGL"):
        xsop.open_cube(tmp_path)
    path.write_bytes((grib(KELVIN) + grib(KELVIN, 1))[:-9])
    with pytest.raises(OSError, match="cut short"):
        xsop.open_cube(path)


@pytest.mark.parametrize(
    ("parameter", "stored", "expected"),
    [((209, 6, 1), [-3, -1, 0, 7], [np.nan, np.nan, 0, 7]), ((209, 10, 0), [-999, -99, -3, -1], [np.nan, -99, -3, -1])],
)
def test_the_codes_of_mrms_depend_on_the_units(tmp_path, parameter, stored, expected):
    (tmp_path / "a.grib2").write_bytes(grib(np.array([stored] * 2, float), parameter=parameter))
    np.testing.assert_array_equal(xsop.open_cube(tmp_path)[0, 0], expected)


def test_fmi(tmp_path):
    cube = xsop.open_cube(write_fmi(tmp_path / "a.tif", cells := echoes()))
    assert (cube.name, cube.units, cube.time[0]) == ("Corrected reflectivity", "dBZ", np.datetime64("2024-05-01T12"))
    np.testing.assert_array_equal(cube[0], decibels(cells))


def test_alpha_mask_and_nodata_all_count(tmp_path):
    bands = np.arange(1, 25, dtype="f4").reshape(2, 3, 4)
    bands[1, :, 0] = 0
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 5e5, 0, -10, 5e6)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 4, 3, 2, dtype="float32", nodata=7, **place) as image:
        image.colorinterp = [rasterio.enums.ColorInterp.gray, rasterio.enums.ColorInterp.alpha]
        image.write(bands)
        image.write_mask(bands[0] != 12)
    assert np.nansum(xsop.open_cube(tmp_path)) == 78 - (1 + 5 + 9) - 7 - 12


def test_the_codes_of_the_sea_ice_sample_draw_a_warning(shared):
    cube = xsop.open_cube(next((shared / "data/formats/geotiff").glob("seaice*")))
    with pytest.warns(UserWarning, match=r"missing=\[252, 253, 254\]"):
        cube.sop.chart().compute()
    cube.sop.chart(missing=[252, 253, 254]).compute()
    assert int((~(cube <= 100)).sum()) == 68933
