"""An audit is lazy, the same for any chunks and batches, and saves as it is."""

from itertools import pairwise
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from rates import EXACT
from weather import weather

import xsop
from xsop.audit.measure.dataset import audit, rewind

STORED = Path(__file__).with_name("format1.nc")


@pytest.fixture(scope="module")
def packed():
    """Stored integers with holes, in enough frames for the periods of the maps to merge."""
    cube = (weather(800, (12, 20), 1) * 5).round().astype("i2")
    return cube.where(cube != 7, -99).assign_attrs(scale_factor=0.5, _FillValue=np.int16(-99), units="K")


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 33, "y": 5, "x": 7}, {"time": (1, 0, 60, 2, 7)}])
def test_it_is_lazy_and_independent_of_chunks(packed, chunks, no_compute):
    with no_compute():
        lazy = packed[:70].chunk(chunks).sop.audit()
    assert lazy.roughness.chunks and lazy.maps.chunks
    xr.testing.assert_identical(lazy.compute(), packed[:70].sop.audit())


def test_each_block_is_read_once(packed):
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    lazy = packed.chunk(time=100)
    lazy = lazy.copy(data=lazy.data.map_blocks(read, meta=lazy.data._meta))
    with dask.config.set(scheduler="sync"):
        lazy.sop.audit().sop.findings()
    assert reads == [100] * 8


@settings(max_examples=8)
@given(st.lists(st.integers(1, 799), max_size=4, unique=True), st.booleans())
def test_batches_equal_one_run(packed, cuts, lazily):
    parts, edges = [None], [0, *sorted(cuts), 800]
    for start, stop in pairwise(edges):
        parts.append(audit(packed[start:stop].chunk(time=90) if lazily else packed[start:stop], resume=parts[-1]))
    along = xr.concat([part[[name for name in part if "time" in part[name].dims]] for part in parts[1:]], "time")
    xr.testing.assert_identical(parts[-1].drop_dims("time").merge(along).compute(), packed.sop.audit())


@pytest.mark.parametrize(("frame", "empty", "kept"), [(100, False, 96), (100, True, 100), (20, False, 0)])
def test_rewinding_and_going_on_equals_one_run(packed, frame, empty, kept):
    cube, early = packed[:130], packed[:110].copy()
    early[frame:] = -99 if empty else 3
    count, resume = rewind(early.sop.audit(), frame, lambda start, stop: cube[start:stop])
    assert count == kept
    xr.testing.assert_identical(audit(cube[count:], resume=resume), cube.sop.audit().isel(time=slice(count, None)))


@pytest.mark.parametrize("scale", [0.5, -0.5])
def test_stored_and_decoded_cells_agree(packed, scale):
    cube = packed[:40].assign_attrs(scale_factor=scale)
    xr.testing.assert_allclose(cube.sop.audit(), xr.decode_cf(cube.to_dataset()).sop.audit())


def test_further_dimensions_are_carried(rain):
    spoilt = rain[:60].copy()
    spoilt[30] = spoilt[29]
    both = xr.concat([rain[:60], spoilt], pd.Index(["a", "b"], name="member")).chunk(time=25).sop.audit()
    xr.testing.assert_equal(both.sel(member="b", drop=True).compute(), spoilt.sop.audit())
    assert both.sop.findings(threshold=EXACT)[["kind", "member"]].values.tolist() == [["repeat", "b"]]
    assert np.argwhere(both.sop.flags(threshold=EXACT).values).tolist() == [[30, 1]]


@pytest.mark.parametrize("name", ["audit.nc", "audit.zarr"])
def test_it_saves_as_it_is(rain, tmp_path, name):
    rain[50:] = rain[50:].round()
    result = rain[:100].chunk(time=(30, 9, 61)).sop.audit(valid=(0, None))
    (result.to_netcdf if name.endswith("nc") else result.to_zarr)(tmp_path / name)
    with xr.open_dataset(tmp_path / name) as stored:
        found = stored.sop.findings()
        assert len(found)
        pd.testing.assert_frame_equal(found, result.sop.findings())
        xr.testing.assert_equal(audit(rain[100:], resume=stored), audit(rain[100:], resume=result))
        stored.sop.flags().to_netcdf(tmp_path / "flags.nc")


def old_cube():
    """The frames behind the stored audit, by arithmetic alone: a stale frame at 20, and zeros in the west from 40."""
    t, y, x = np.ogrid[:70, :32, :32]
    t = np.where(t == 20, 19, t)
    values = ((t * 7919 + y * 104_729 + x * 1_299_709) ** 2 // 1013 % 251 * ((t < 40) | (x > 15))).astype("u1")
    return xr.DataArray(values, {"time": xr.date_range("2020", periods=70, freq="h")}, ("time", "y", "x"), "grey")


def positions(found, cube):
    return set(zip(found.kind, cube.indexes["time"].get_indexer(found.start), strict=True))


def test_an_audit_of_format_1_opens_and_goes_on():
    stored, cube = xr.load_dataset(STORED), old_cube()
    found = stored.sop.findings()
    assert {("repeat", 20), ("break", 40)} <= positions(found, cube)
    assert "in the 60 frames up to 2020-01-03 11:00" in found.attrs["verdict"][-1]
    assert "an earlier release measured them" in found.attrs["skipped"][0]

    whole = cube.sop.audit().isel(time=slice(60, None))
    xr.testing.assert_equal(audit(cube[60:], resume=stored).drop_vars("still_maps"), whole.drop_vars("still_maps"))


@pytest.mark.parametrize(
    ("name", "options"), [("a.nc", {}), ("a.zarr", {"zarr_format": 3}), ("a.zarr", {"zarr_format": 2})]
)
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_stored_audit_of_format_1_takes_appends(tmp_path, name, options):
    stored, cube, output = xr.load_dataset(STORED).drop_encoding(), old_cube(), tmp_path / name
    cube[64:] = cube.values[64:] // 50 * 50
    (stored.to_zarr if options else stored.to_netcdf)(output, **options)
    cube[:60].to_netcdf(tmp_path / "in_1.nc")
    for number, frames in ((2, slice(60, 62)), (3, slice(62, 70))):
        cube[frames].to_netcdf(tmp_path / f"in_{number}.nc")
        with xsop.audit_archive(str(tmp_path / "in_*.nc"), output, append=True, progress=False) as appended:
            appended.load()

    whole = cube.sop.audit()
    assert appended.xsop_format == 2 and appended.frame_format.values.tolist() == [1] * 60 + [2] * 10
    shared = [name for name in stored.data_vars if name != "contrasts"]  # among equal windows, processors differ
    xr.testing.assert_equal(appended[shared], whole[shared])
    xr.testing.assert_equal(appended.thumbnail[60:], whole.thumbnail[60:])
    found = appended.sop.findings()
    assert {("repeat", 20), ("break", 40), ("break", 64)} <= positions(found, cube)


def test_the_variables_along_time_take_under_a_kilobyte_a_frame(tmp_path):
    result = weather(2000, (48, 48), 0).sop.audit()
    result[[name for name in result if "time" in result[name].dims]].to_netcdf(tmp_path / "audit.nc")
    assert (tmp_path / "audit.nc").stat().st_size < 1000 * 2000


@pytest.mark.parametrize(
    ("call", "cure"),
    [
        (lambda cube: cube.sop.findings(), r"Make one with \.sop\.audit"),
        (lambda cube: cube.sop.audit().drop_vars("maps").sop.flags(), "lost its variable 'maps'"),
        (lambda cube: cube.sop.audit().assign_attrs(xsop_format=3).sop.findings(), "Upgrade xsop"),
        (lambda cube: cube.sop.audit().sop.findings(threshold=0), "threshold"),
        (lambda cube: cube.sop.audit().isel(time=0).sop.findings(), "span of time"),
        (lambda cube: cube[:0].sop.audit(), "no frames"),
        (lambda cube: cube.expand_dims("period").sop.audit(), "Rename it"),
        (lambda cube: audit(cube[:, 1:], resume=cube.sop.audit()), "shape"),
        (lambda cube: audit(cube, missing=0, resume=cube.sop.audit()), "missing="),
        (lambda cube: audit(cube.expand_dims(member=2), resume=cube.sop.audit()), "differ along 'member'"),
    ],
)
def test_errors_name_the_cure(rain, call, cure):
    with pytest.raises(ValueError, match=cure):
        call(rain[:3])


def test_the_simulated_radar_shows_its_five_faults():
    found = xsop.tutorial.open_dataset("radar", quiet=True).sop.audit().sop.findings()
    starts = dict(zip(found.kind, found.start.dt.strftime("%d %H:%M"), strict=True))
    assert len(found) == 5
    assert starts.pop("fixed")[:2] == "02"
    assert starts == {"break": "03 10:00", "repeat": "01 16:40", "coverage": "02 14:20", "gap": "02 04:20"}
