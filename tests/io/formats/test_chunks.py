"""The quick way to read chunks, against the libraries of HDF5 and Zarr."""

import contextlib
import gzip
import os

import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from archives import rain
from hypothesis import given, settings
from hypothesis import strategies as st
from zarr import codecs

import xsop
from xsop.io.archive import lazy
from xsop.io.formats.common.base import Access, ChangedFile
from xsop.io.formats.common.netcdf import read_netcdf_chunks
from xsop.io.formats.common.source import Source
from xsop.io.formats.common.zarr_chunks import read_zarr_chunks
from xsop.io.formats.registry import read_slab

SHAPE = (4, 6, 7)
DTYPES = st.sampled_from(["u1", "<i2", ">u2", "<i4", ">f4", "<f4", "<f8", ">i8"])
CHUNKS = st.tuples(st.integers(2, 4), st.integers(3, 6), st.integers(4, 7))
SPANS = [st.lists(st.integers(0, size), min_size=2, max_size=2, unique=True).map(sorted) for size in SHAPE]
KEYS = st.tuples(*(span.map(lambda ends: slice(*ends)) for span in SPANS))


def any_bits(dtype, shape=SHAPE):
    """Random bits, so that NaNs of all kinds occur."""
    return (
        np.random.default_rng(0).integers(0, 256, (*shape[:-1], shape[-1] * np.dtype(dtype).itemsize), "u1").view(dtype)
    )


def assert_same_bits(found, expected):
    found, expected = (array.astype(array.dtype.newbyteorder("=")) for array in (found, expected))
    assert (found.dtype, found.shape, found.tobytes()) == (expected.dtype, expected.shape, expected.tobytes())


def quickly(reader, path, key, name="rain"):
    return reader(Source(str(path), str(path)), Access(), name, key)


@contextlib.contextmanager
def new_netcdf(path, dtype, shape=SHAPE, **options):
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in zip(("time", "y", "x"), shape, strict=True):
            file.createDimension(dim, size)
        endian = "big" if np.dtype(dtype).byteorder == ">" else "native"
        variable = file.createVariable("rain", dtype, ("time", "y", "x"), endian=endian, **options)
        variable.set_auto_maskandscale(False)
        yield variable


def by_netcdf(path, key):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return file["rain"][key]


@given(DTYPES, st.none() | CHUNKS, KEYS, st.booleans(), st.booleans(), st.booleans())
def test_netcdf_is_read_as_its_library_reads_it(tmp_path_factory, dtype, chunks, key, zlib, shuffle, fletcher32):
    path = tmp_path_factory.mktemp("netcdf") / "a.nc"
    with new_netcdf(path, dtype, chunksizes=chunks, zlib=zlib, shuffle=shuffle, fletcher32=fletcher32) as variable:
        variable[:] = any_bits(dtype)
    assert_same_bits(quickly(read_netcdf_chunks, path, key), by_netcdf(path, key))


@given(
    DTYPES, CHUNKS, KEYS, st.permutations(["set_deflate", "set_shuffle", "set_fletcher32"]), st.sampled_from([0, 512])
)
def test_filters_are_undone_in_any_order(tmp_path_factory, dtype, chunks, key, filters, userblock):
    path, plist = tmp_path_factory.mktemp("hdf5") / "a.h5", h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    plist.set_chunk(chunks)
    for step in filters:
        getattr(plist, step)()
    with h5py.File(path, "w", userblock_size=userblock) as file:
        file.create_dataset("rain", data=any_bits(dtype), dcpl=plist)
    assert_same_bits(quickly(read_netcdf_chunks, path, key), any_bits(dtype)[key])


@pytest.mark.parametrize("dtype", ["u2", ">f4", "f8"])
def test_large_chunks_are_unshuffled_alike(tmp_path, dtype):
    shape, key = (3, 401, 403), np.s_[0:3, 0:401, 0:403]
    with new_netcdf(tmp_path / "a.nc", dtype, shape, chunksizes=(2, 401, 403), zlib=True, complevel=1) as variable:
        variable[:] = any_bits(dtype, shape)
    assert_same_bits(quickly(read_netcdf_chunks, tmp_path / "a.nc", key), any_bits(dtype, shape))


@pytest.mark.parametrize("compression", ["zlib", "zstd", "blosc_lz4"])
@pytest.mark.parametrize("gzipped", [False, True])
def test_each_compression_in_a_group_and_in_memory(tmp_path, compression, gzipped):
    cells, path = np.arange(4 * 60 * 70, dtype="i2").reshape(4, 60, 70) // 9, tmp_path / "a.nc"
    with netCDF4.Dataset(path, "w") as file:
        if not {"zstd": file.has_zstd_filter, "blosc_lz4": file.has_blosc_filter}.get(compression, lambda: True)():
            pytest.skip(f"this NetCDF library cannot write {compression}")
        dims = [file.createDimension(dim, size) for dim, size in zip("tyx", cells.shape, strict=True)]
        file.createVariable("radar/rain", "i2", dims, compression=compression, chunksizes=(2, 60, 70))[:] = cells
    if gzipped:
        path.write_bytes(gzip.compress(path.read_bytes()))
    key = np.s_[1:4, 0:60, 0:70]
    assert_same_bits(read_netcdf_chunks(Source(str(path), str(path)), Access("radar"), "rain", key), cells[key])


def unwritten_chunks(path):
    with new_netcdf(path, "i2", chunksizes=(2, 3, 7), zlib=True, fill_value=-7) as variable:
        variable[:2, :3] = 5


def never_written(path):
    with new_netcdf(path, "f4", contiguous=True):
        pass


def shorter_than_its_dimension(path):
    with new_netcdf(path, "i2", (None, *SHAPE[1:]), chunksizes=SHAPE, zlib=True) as variable:
        variable[:2] = 5
        variable.group().createVariable("time", "i4", "time")[:] = range(4)


def named_like_a_dimension(path):
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in zip(("time", "rain", "x"), SHAPE, strict=True):
            file.createDimension(dim, size)
        file.createVariable("rain", "i2", ("time", "rain", "x"), zlib=True)[:] = any_bits("i2")


def a_skipped_filter(path):
    with new_netcdf(path, "i2", chunksizes=SHAPE, zlib=True, shuffle=True):
        pass
    with h5py.File(path, "r+") as file:
        file["rain"].id.write_direct_chunk((0, 0, 0), numcodecs.Zlib().encode(any_bits("i2")), filter_mask=1)


def twelve_bits(path):
    kind = h5py.h5t.STD_I16LE.copy()
    kind.set_precision(12)
    with h5py.File(path, "w") as file:
        h5py.h5d.create(file.id, b"rain", kind, h5py.h5s.create_simple(SHAPE))
        file["rain"][:] = any_bits("i1")


def another_filter(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("rain", data=any_bits("i1").astype("i4"), scaleoffset=0)


@pytest.mark.parametrize(
    "write",
    [
        unwritten_chunks, never_written, shorter_than_its_dimension, named_like_a_dimension, a_skipped_filter,
        twelve_bits, another_filter,
    ],
)  # fmt: skip
def test_other_layouts_are_left_to_the_library(tmp_path, write):
    write(path := str(tmp_path / "a.nc"))
    key = tuple(slice(0, size) for size in SHAPE)
    assert_same_bits(read_slab(path, Access(), "rain", key), by_netcdf(path, key))


ZARR_LAYOUTS = [
    {"zarr_format": 2},
    {"zarr_format": 2, "compressors": None, "chunk_key_encoding": {"name": "v2", "separator": "/"}},
    {"zarr_format": 2, "compressors": numcodecs.Zlib(), "filters": [numcodecs.Shuffle(2), numcodecs.Fletcher32()]},
    {"zarr_format": 2, "compressors": numcodecs.LZ4()},
    {"zarr_format": 3},
    {"zarr_format": 3, "compressors": [codecs.GzipCodec(), codecs.Crc32cCodec()]},
    {"zarr_format": 3, "compressors": codecs.BloscCodec(), "serializer": codecs.BytesCodec(endian="big")},
    {"zarr_format": 3, "chunk_key_encoding": {"name": "v2", "separator": "."}},
]
OTHER_ZARR_LAYOUTS = [
    {"zarr_format": 2, "order": "F"},
    {"zarr_format": 2, "compressors": numcodecs.BZ2()},
    {"zarr_format": 3, "filters": [codecs.TransposeCodec(order=(2, 1, 0))]},
    {"zarr_format": 3, "shards": (12, 12, 12), "chunks": (2, 3, 4)},
]


@pytest.mark.parametrize("layout", ZARR_LAYOUTS + OTHER_ZARR_LAYOUTS)
@settings(max_examples=8)
@given(dtype=DTYPES.filter(lambda dtype: dtype != "u1"), chunks=CHUNKS, key=KEYS)
def test_zarr_is_read_as_its_library_reads_it(tmp_path_factory, dtype, chunks, key, layout):
    path, options = tmp_path_factory.mktemp("zarr"), {"chunks": chunks, **layout}
    array = zarr.create_array(path, name="rain", shape=SHAPE, dtype=dtype, fill_value=9, **options)
    array[:2] = any_bits(dtype)[:2]  # later chunks stay unwritten
    assert (quickly(read_zarr_chunks, path, key) is not None) == any(layout is each for each in ZARR_LAYOUTS)
    assert_same_bits(read_slab(str(path), Access(), "rain", key), array[key])


@pytest.mark.parametrize("filters", [{"zlib": True}, {"fletcher32": True}])
@pytest.mark.parametrize("cells_per_task", [1, 10**6])
def test_damage_is_reported_and_costs_only_its_chunk(tmp_path, monkeypatch, filters, cells_per_task):
    monkeypatch.setattr(lazy, "CELLS_PER_TASK", cells_per_task)
    cube, path = rain(6), tmp_path / "a.nc"
    cube.to_netcdf(path, encoding={"rain": {"chunksizes": (2, 4, 9), **filters}})
    with h5py.File(path) as file:
        chunk = file["rain"].id.get_chunk_info_by_coord((2, 0, 0))
    data = bytearray(path.read_bytes())
    data[chunk.byte_offset + chunk.size // 2] ^= 1
    path.write_bytes(data)
    with pytest.raises(OSError, match=r"a\.nc.*skip_damaged"):
        xsop.open_cube(path).compute()
    cube[2:4, :4] = np.nan
    with pytest.warns(UserWarning, match=r"a\.nc"):
        np.testing.assert_array_equal(xsop.open_cube(path, skip_damaged=True), cube)


def test_a_chunk_that_unpacks_to_too_few_cells_is_damage(tmp_path):
    rain(2).to_zarr(tmp_path / "a.zarr", zarr_format=2)
    (tmp_path / "a.zarr/rain/0.0.0").write_bytes(numcodecs.Blosc().encode(np.zeros(8)))
    with pytest.raises(OSError, match=r"a\.zarr"):
        xsop.open_cube(tmp_path / "a.zarr").compute()


CUBE = rain(8).fillna(0)
REWRITTEN = {
    "rolled on": lambda path: CUBE[2:].to_netcdf(path),
    "shortened": lambda path: CUBE[:3].to_netcdf(path),
    "on another grid": lambda path: CUBE[:6].assign_coords(x=CUBE.x + 1e3).to_netcdf(path),
    "packed": lambda path: CUBE[:6].to_netcdf(path, encoding={"rain": {"scale_factor": 0.5}}),
    "half written": lambda path: path.write_bytes(CUBE[:6].to_netcdf(engine="netcdf4")[:2000]),
}


@pytest.mark.parametrize("skip_damaged", [False, True])
@pytest.mark.parametrize("rewrite", REWRITTEN.values(), ids=REWRITTEN)
def test_a_file_that_was_replaced_after_opening_is_refused(tmp_path, rewrite, skip_damaged):
    CUBE[:6].to_netcdf(tmp_path / "a.nc", encoding={"rain": {"zlib": True}})
    cube = xsop.open_cube(tmp_path / "a.nc", skip_damaged=skip_damaged)
    rewrite(tmp_path / "draft")
    os.replace(tmp_path / "draft", tmp_path / "a.nc")
    for lazy_result in (cube, cube.sop.frequencies()):
        with pytest.raises(ChangedFile, match=r"a\.nc has changed"):
            lazy_result.compute()


def test_a_file_that_only_grew_is_still_read(tmp_path):
    CUBE[:6].to_netcdf(tmp_path / "a.nc", encoding={"rain": {"zlib": True}})
    cube = xsop.open_cube(tmp_path / "a.nc")
    cube.compute()
    CUBE.to_netcdf(tmp_path / "a.nc", encoding={"rain": {"zlib": True, "chunksizes": (4, 3, 3)}})
    xr.testing.assert_equal(cube.compute(), CUBE[:6])


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_store_may_grow_after_opening_but_not_roll_on(tmp_path, zarr_format):
    CUBE[:6].to_zarr(tmp_path / "a.zarr", zarr_format=zarr_format)
    cube = xsop.open_cube(tmp_path / "a.zarr")
    CUBE[6:].to_zarr(tmp_path / "a.zarr", append_dim="time")
    xr.testing.assert_equal(cube.compute(), CUBE[:6])
    CUBE[2:].to_zarr(tmp_path / "a.zarr", mode="w", zarr_format=zarr_format)
    with pytest.raises(ChangedFile, match=r"a\.zarr has changed"):
        cube.compute()
