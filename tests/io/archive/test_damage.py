"""Missing and damaged files."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
from archives import assert_same_cube, one_file_each, rain

import xsop
from xsop.io.archive.open_cube import open_stored
from xsop.io.formats.common.netcdf import classic_length

DAMAGE = {
    "empty": lambda data: b"",
    "error page": lambda data: b"<html>404</html>",
    "header cut": lambda data: data[:40],
    "end cut": lambda data: data[:-8],
}


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize(("damage", "which"), list(zip(DAMAGE, [1, 2, 2, 1], strict=True)))
def test_a_damaged_file_is_named_or_skipped(tmp_path, form, damage, which):
    cube = rain(3)
    paths = one_file_each(cube, tmp_path, format=form, engine="netcdf4")
    paths[which].write_bytes(DAMAGE[damage](paths[which].read_bytes()))
    with pytest.raises(OSError, match=rf"{paths[which].name}.*skip_damaged"):
        xsop.open_cube(paths)
    with pytest.warns(UserWarning, match=paths[which].name):
        assert_same_cube(xsop.open_cube(paths, skip_damaged=True), cube.drop_isel(time=which))


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("records", [[], ["i2"], ["i1", "f8", "i2"]])
def test_the_length_of_a_classic_file_follows_from_its_header(tmp_path, form, records):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=form) as file:
        file.setncatts({"title": "odd length", "numbers": np.int16([1, 2, 3])})
        file.createDimension("time"), file.createDimension("x", 3)
        file.createVariable("x", "f4", "x").units = "m"
        for dtype in records:
            file.createVariable(dtype, dtype, ("time", "x"))[:5] = 1
    with open(tmp_path / "a.nc", "rb") as file:
        assert 0 <= (tmp_path / "a.nc").stat().st_size - classic_length(file) < 4  # padding


@pytest.mark.parametrize(("dtype", "fill"), [("f4", None), ("i2", None), ("i2", -1)])
@pytest.mark.parametrize("opener", [xsop.open_cube, open_stored])
def test_damage_in_the_cells_shows_at_compute(tmp_path, dtype, fill, opener):
    cube = (rain(3).fillna(0) * 10).round().astype(dtype)
    paths = one_file_each(cube, tmp_path, encoding={"rain": {"_FillValue": fill, "fletcher32": True}})
    cells = xr.load_dataset(paths[1], decode_cf=False).rain.values.tobytes()
    paths[1].write_bytes(paths[1].read_bytes().replace(cells, cells[::-1]))
    with pytest.raises(OSError, match=paths[1].name):
        opener(paths).compute()
    with pytest.warns(UserWarning, match=paths[1].name):
        chart = opener(paths, skip_damaged=True).sop.chart().compute()
    assert chart.n_squares.values.tolist() == [48, 0, 48]


def test_a_damaged_chunk_names_its_store(tmp_path):
    rain().chunk(time=2).to_zarr(tmp_path / "a.zarr")
    (tmp_path / "a.zarr/rain/c/1/0/0").write_bytes(b"rubbish")
    with pytest.raises(OSError, match=r"a\.zarr"):
        xsop.open_cube(tmp_path / "a.zarr").compute()


def test_a_file_that_lacks_the_variable_is_named(tmp_path):
    paths = one_file_each(rain(2), tmp_path)
    xr.load_dataset(paths[0]).rename(rain="snow").to_netcdf(paths[0])
    with pytest.raises(ValueError, match=rf"{paths[0].name}: it has no variable 'rain'"):
        xsop.open_cube(paths)


def test_nothing_to_open(tmp_path):
    for place in (tmp_path, tmp_path / "absent.nc", f"{tmp_path}/*.nc"):
        with pytest.raises(FileNotFoundError, match=tmp_path.name):
            xsop.open_cube(place)
    with pytest.raises(FileNotFoundError, match="empty"):
        xsop.open_cube([])
    with pytest.raises(ValueError, match="not DataArray"):
        xsop.open_cube(rain())
    rain(0).to_netcdf(tmp_path / "a.nc")
    with pytest.raises(ValueError, match="no frames"):
        xsop.open_cube(tmp_path)
    (tmp_path / "a.nc").write_bytes(b"")
    with pytest.raises(ValueError, match="No file"), pytest.warns(UserWarning, match="empty"):
        xsop.open_cube(tmp_path, skip_damaged=True)
