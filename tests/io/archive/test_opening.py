"""Layouts, formats and packings of archives."""

import gzip
import pickle
import shutil
import sys
import uuid
import zipfile

import dask
import fsspec
import netCDF4
import numpy as np
import pytest
import xarray as xr
from archives import PACKED, assert_same_chart, assert_same_cube, one_file_each, rain
from hypothesis import given, settings
from hypothesis import strategies as st

import xsop
from xsop.io.archive import lazy
from xsop.io.archive.open_cube import open_stored

FORMATS = ["NETCDF4", "NETCDF4_CLASSIC", "NETCDF3_CLASSIC", "NETCDF3_64BIT", "zarr2", "zarr3"]


def save(ds, path, form, **options):
    if form.startswith("zarr"):
        ds.to_zarr(path, zarr_format=int(form[-1]), **options)
    else:
        ds.to_netcdf(path, format=form, engine="netcdf4", **options)
    return path


@pytest.mark.parametrize("form", FORMATS)
def test_formats_are_known_by_content_and_open_lazily(tmp_path, form, no_compute):
    cube = rain()
    path = save(cube.to_dataset(), tmp_path / "no suffix [1]", form, encoding={"rain": PACKED})
    with no_compute():
        opened = xsop.open_cube(path)
    assert opened.chunks and opened.name == "rain" and opened.attrs == {"units": "mm"}
    assert opened.encoding["scale_factor"] == 0.1
    assert_same_cube(opened, cube)
    assert open_stored(path).dtype == np.int16


def test_paths_patterns_folders_and_lists_give_one_cube(tmp_path, monkeypatch):
    cube = rain()
    paths = one_file_each(cube, tmp_path / "day")
    (tmp_path / "day" / "notes.txt").write_text("not a frame")
    monkeypatch.chdir(tmp_path)
    ways = ["day", "day/*.nc", "**/*.nc", paths, iter(paths), [paths[0], "day/*.nc"], f"file://{tmp_path}/day/*.nc"]
    opened = [xsop.open_cube(way) for way in ways]
    monkeypatch.chdir("/")
    for found in opened:
        assert_same_cube(found, cube)


def test_gzip_zip_and_urls(tmp_path):
    cube = rain(3)
    url = f"memory://{uuid.uuid4()}"
    with zipfile.ZipFile(tmp_path / "day.zip", "w") as bundle:
        for k, path in enumerate(one_file_each(cube, tmp_path)):
            if k:
                xr.load_dataset(path).to_netcdf(path, format="NETCDF3_CLASSIC")
            path.with_suffix(".nc.gz").write_bytes(gzip.compress(path.read_bytes()))
            fsspec.filesystem("memory").pipe(f"{url}/{path.name}", path.read_bytes())
            bundle.write(path, path.name)
    cube.to_zarr(f"{url}/store", consolidated=False)
    cube.to_zarr(tmp_path / "cube.zarr")
    zipped = shutil.make_archive(tmp_path / "cube.zarr", "zip", tmp_path / "cube.zarr")
    places = [f"{tmp_path}/*.gz", f"{url}/*.nc", f"simplecache::{url}/*.nc", f"zip://*.nc::{tmp_path}/day.zip"]
    for place in [*places, f"{url}/store", zipped]:
        assert_same_cube(xsop.open_cube(place), cube)
    with pytest.raises(FileNotFoundError, match="absent"):
        xsop.open_cube(f"{url}/absent.nc")


@pytest.mark.parametrize("form", ["NETCDF4", "zarr3"])
def test_groups_are_searched_and_inherit_coordinates(tmp_path, form):
    cube, path = rain(), tmp_path / "tree"
    save(cube.coords.to_dataset(), path, form)
    save(cube.drop_vars(cube.coords).to_dataset(), path, form, group="product/data", mode="a")
    assert_same_cube(xsop.open_cube(path), cube)
    save(2 * cube.drop_vars(cube.coords).to_dataset(), path, form, group="other", mode="a")
    with pytest.raises(ValueError, match=r"(?=.*'product/data/rain')(?=.*'other/rain')"):
        xsop.open_cube(path)
    assert_same_cube(xsop.open_cube(path, "/other/rain"), 2 * cube)
    assert_same_cube(xsop.open_cube(path, group="product/data"), cube)
    with pytest.raises(ValueError, match=r"no group 'nope'.*'other'"):
        xsop.open_cube(path, group="nope")


def test_satellite_layout(tmp_path):
    """Time in an attribute, axes known by standard_name, several grids, valid_range in stored units."""
    counts = np.random.default_rng(0).integers(0, 256, (2, 7, 9), np.uint8)
    for k, frame in enumerate(counts):
        with netCDF4.Dataset(tmp_path / f"scan{k}.nc", "w") as file:
            file.nominal_product_time = f"2018-06-01T{9 - k:02}:15:00Z"
            for dim, size in (("nx", 9), ("ny", 7)):
                file.createDimension(dim, size)
                axis = file.createVariable(dim, "f4", dim)
                axis[:], axis.standard_name = np.arange(size), f"projection_{dim[1]}_coordinate"
            for name in ("crr", "quality"):
                variable = file.createVariable(name, "i1", ("nx", "ny"), fill_value=-1, chunksizes=(4, 3))
                variable[:] = frame.T.view(np.int8)
                variable.setncatts({"_Unsigned": "true", "scale_factor": -0.5, "valid_range": np.int8([10, -56])})
    with pytest.raises(ValueError, match=r"scan0.nc.*'crr', 'quality'.*var="):
        xsop.open_cube(tmp_path)
    cube = xsop.open_cube(tmp_path, "crr")
    assert cube.dims == ("time", "ny", "nx") and cube.time.dt.hour.values.tolist() == [8, 9]
    np.testing.assert_array_equal(cube, np.where((counts >= 10) & (counts <= 200), counts * -0.5, np.nan)[::-1])
    assert_same_chart(open_stored(tmp_path, "crr").sop.chart().compute(), cube.sop.chart().compute())


def test_curvilinear_grid(tmp_path):
    cube = rain(3).drop_vars(["y", "x"]).rename(y="j", x="i").expand_dims(member=[1, 2], axis=-1)
    lat = xr.DataArray(50 + 0.1 * np.arange(7)[:, None] + 0.01 * np.arange(9), dims=("j", "i"))
    paths = one_file_each(cube, tmp_path, lambda frame: frame.to_dataset().assign(lat=lat, lon=lat - 40))
    opened = xsop.open_cube(paths)
    assert_same_cube(opened, cube.transpose("time", "member", ...))
    np.testing.assert_array_equal(opened.lon, lat - 40)
    xr.load_dataset(paths[0]).assign(lat=lat + 0.05).to_netcdf(paths[0])
    with pytest.raises(ValueError, match=rf"{paths[0].name}.*'lat'"):
        xsop.open_cube(paths)


def test_grids_that_differ_by_rounding_or_order_of_dimensions_are_matched(tmp_path):
    cube = rain(3)
    paths = one_file_each(cube, tmp_path)
    cube[0].assign_coords(x=cube.x.astype("f4")).to_netcdf(paths[0])
    cube[1].assign_coords(y=cube.y + 3e-4).T.to_netcdf(paths[1])
    assert_same_cube(xsop.open_cube(paths), cube)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (lambda frame: frame.assign_coords(x=frame.x + 0.05), "'x'"),
        (lambda frame: frame.sortby("y"), "'y'"),
        (lambda frame: frame.drop_vars("y"), "'y'"),
        (lambda frame: frame[1:], "sizes"),
        (lambda frame: frame.assign_coords(crs=((), 0, {"false_easting": 5.0})), "false_easting"),
    ],
)
def test_another_grid_is_refused_by_name_even_when_damage_is_skipped(tmp_path, change, word):
    cube = rain(3).assign_coords(crs=((), 0, {"false_easting": 0.0})).assign_attrs(grid_mapping="crs")
    paths = one_file_each(cube, tmp_path)
    change(cube[1]).to_netcdf(paths[1])
    with pytest.raises(ValueError, match=rf"grid of \S+{paths[1].name}.*{word}"):
        xsop.open_cube(paths, skip_damaged=True)


def test_each_file_is_unpacked_by_its_own_attributes(tmp_path):
    cube = rain(4).round(1)
    packings = [PACKED, {**PACKED, "scale_factor": np.float32(0.01), "add_offset": np.float32(2), "_FillValue": 999}]
    packings += [{"_FillValue": -9.0}, {"dtype": "u1", "scale_factor": 0.05, "_FillValue": 255}]
    for k, packing in enumerate(packings):
        cube[[k]].to_netcdf(tmp_path / f"{k}.nc", encoding={"rain": packing})
    expected = cube.sop.chart(missing=0.3)
    for opened in (xsop.open_cube(tmp_path), open_stored(tmp_path)):
        np.testing.assert_array_equal(opened, cube)
        assert_same_chart(opened.sop.chart(missing=0.3).compute(), expected)


@pytest.mark.parametrize("options", [{"missing": 0.3}, {"valid": (0.1, 0.4)}, {"statistic": "acf"}])
def test_stored_and_decoded_values_give_the_same_chart(tmp_path, options):
    packing = {**PACKED, "scale_factor": np.float32(0.1), "add_offset": np.float32(0), "_FillValue": -99}
    rain().to_netcdf(tmp_path / "a.nc", encoding={"rain": packing})
    charts = [opener(tmp_path).sop.chart(**options).compute() for opener in (open_stored, xsop.open_cube)]
    assert_same_chart(*charts)


def test_big_endian_and_half_precision(tmp_path):
    cube = rain().astype("f2")
    cube.to_zarr(tmp_path / "half.zarr")
    with netCDF4.Dataset(tmp_path / "big.nc", "w") as file:
        dims = [file.createDimension(dim, size).name for dim, size in cube.sizes.items()]
        file.createVariable("rain", ">f4", dims, endian="big")[:] = cube.values
    for name in ("half.zarr", "big.nc"):
        np.testing.assert_array_equal(xsop.open_cube(tmp_path / name), cube)


def test_a_fill_value_of_zero_warns_and_can_be_ignored(tmp_path):
    cube = (rain().fillna(0) * 10).round().astype("i2").assign_coords(x=np.arange(9))
    zero = {"_FillValue": 0}
    cube.to_zarr(tmp_path / "a.zarr", zarr_format=2, encoding={"rain": zero, "x": zero, "time": zero})
    with pytest.warns(UserWarning, match="fill value.*keep_zeros"):
        xsop.open_cube(tmp_path / "a.zarr").sop.chart()
    assert_same_cube(xsop.open_cube(tmp_path / "a.zarr", keep_zeros=True), cube)


def test_other_units_draw_a_warning(tmp_path):
    paths = one_file_each(rain(2), tmp_path)
    rain(2)[0].assign_attrs(units="mm/h").to_netcdf(paths[0])
    with pytest.warns(UserWarning, match="mm/h"):
        xsop.open_cube(paths)


@settings(max_examples=12)
@given(st.permutations(range(8)), st.integers(1, 7), st.integers(10, 400), st.tuples(*[st.integers(1, 7)] * 2))
def test_any_spread_of_frames_over_files_and_tasks(tmp_path_factory, order, cut, cells, chunks):
    cube, folder = rain(8), tmp_path_factory.mktemp("spread")
    for k, part in enumerate((order[:cut], order[cut:])):
        cube[part].to_netcdf(folder / f"{k}.nc", encoding={"rain": {"chunksizes": (min(2, len(part)), *chunks)}})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "CELLS_PER_TASK", cells)
        assert_same_cube(xsop.open_cube(folder), cube)


def test_many_files_share_a_task_and_threads_can_read_them(tmp_path, monkeypatch):
    cube = rain(40)
    paths = one_file_each(cube, tmp_path)
    assert xsop.open_cube(paths).data.npartitions == 1
    monkeypatch.setattr(lazy, "FILES_PER_TASK", 1)
    opened = pickle.loads(pickle.dumps(xsop.open_cube(paths)))
    assert opened.data.npartitions == 40
    with dask.config.set(scheduler="threads", num_workers=16):
        assert_same_cube(opened, cube)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_with_strings_that_the_user_holds_open(tmp_path, form):
    cube = rain().expand_dims(member=["a", "b"], axis=1).assign_coords(site="Zürich")
    save(cube, tmp_path / "a.nc", form)
    with xr.open_dataarray(tmp_path / "a.nc") as held:
        for _ in range(3):
            xr.testing.assert_equal(xsop.open_cube(tmp_path), cube)
        xr.testing.assert_equal(held, cube)


def test_a_rewritten_file_makes_another_graph(tmp_path):
    names = []
    for seed in (0, 1):
        rain(seed=seed).to_netcdf(tmp_path / "a.nc")
        names.append(xsop.open_cube(tmp_path).data.name)
    assert names[0] != names[1]


def write_tiff(path, values, west=7.0, descriptions=(), mask=None, **options):
    rasterio = pytest.importorskip("rasterio")
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.1, 0, west - 0.05, 0, -0.1, 50.05)}
    size = dict(zip(("count", "height", "width"), values.shape, strict=True))
    with rasterio.open(path, "w", "GTiff", dtype=values.dtype, **size, **place | options) as f:
        f.write(values)
        f.scales = [0.1] * len(values)
        if descriptions:
            f.descriptions = descriptions
        if mask is not None:
            f.write_mask(mask)


def test_geotiff_stacks(tmp_path):
    cube = rain(3)
    counts = (cube * 10).round().fillna(-1).astype("i2").values
    for k in range(3):
        write_tiff(tmp_path / f"rain_20201031T00{k}0.tif", counts[k : k + 1], nodata=-1)
    write_tiff(tmp_path / "bands.tiff", counts, descriptions=[str(t) for t in cube.indexes["time"]], nodata=-1)
    for place in (f"{tmp_path}/*.tif", tmp_path / "bands.tiff"):
        opened = xsop.open_cube(place)
        xr.testing.assert_allclose(opened.drop_vars("spatial_ref"), cube)
        assert "WGS 84" in opened.spatial_ref.attrs["crs_wkt"]

    write_tiff(tmp_path / "masked.tiff", counts[:1], mask=counts[0] > 0)
    np.testing.assert_allclose(xsop.open_cube(tmp_path / "masked.tiff"), cube[0].where(cube[0] > 0))
    write_tiff(tmp_path / "rain_20201031T0030.tif", counts[:1], crs="EPSG:4269")
    with pytest.raises(ValueError, match=r"T0030.*projection"):
        xsop.open_cube(f"{tmp_path}/*.tif")


def test_a_missing_extra_names_its_install_command(tmp_path, monkeypatch):
    (tmp_path / "a.tif").write_bytes(b"II*\0" + bytes(8))
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ImportError, match='pip install "rasterio'):
        xsop.open_cube(tmp_path, skip_damaged=True)


@pytest.mark.parametrize(
    "name", ["archives/radolan_rw_20221018.nc", "archives/ostia_monthly.nc", "paper/tannenberg_rain.nc"]
)
def test_real_files_open_as_in_xarray(shared, name):
    opened = xsop.open_cube(shared / "data" / name)[:3]
    with xr.open_dataset(shared / "data" / name, decode_coords="all", decode_timedelta=False) as ds:
        xr.testing.assert_equal(opened, ds[opened.name][:3])


def test_real_radar_day_opens_as_in_xarray(shared):
    paths = sorted((shared / "data/archives/bom").glob("*.nc"))[40:44]
    opened = xsop.open_cube(paths[::-1])
    for frame, path in zip(opened.compute(), paths, strict=True):
        ds = xr.load_dataset(path)
        np.testing.assert_array_equal(frame, ds.precipitation)
        assert frame.time == ds.valid_time
