"""What an append does when its inputs have changed, or spell their times and grids in other ways."""

import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from archives import assert_same_chart, rain, stored

import xsop
from xsop.io.archive import blocks, headers
from xsop.jobs.chart_task import ChartTask
from xsop.jobs.sources import files

CUBE = rain(12, (10, 12))
APPEND = ("in", "-o", "c.nc", "--append")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")


def arrive(start, stop, cube=CUBE):
    cube[start:stop].to_netcdf("draft.nc")
    os.replace("draft.nc", f"in/{start}.nc")


def test_frames_that_were_empty_at_the_end_are_read_again_and_no_others(xsop_chart, monkeypatch):
    CUBE.where(CUBE.time < CUBE.time[6]).chunk(time=1).to_zarr("in/a.zarr")
    xsop_chart(*APPEND)
    CUBE[6:].to_zarr("in/a.zarr", region={"time": slice(6, 12), "y": slice(None), "x": slice(None)})
    keys, read = [], blocks.read_slab
    monkeypatch.setattr(blocks, "read_slab", lambda *args: keys.append(args[-1][0]) or read(*args))
    result = xsop_chart(*APPEND)
    assert "6 recomputed" in result.out and not result.err
    assert min(key.start for key in keys) == 6
    assert_same_chart(stored("c.nc"), CUBE.sop.chart())


@pytest.mark.parametrize("first", [("in", "-o", "c.nc"), APPEND], ids=["without notes", "with notes"])
def test_a_corrected_frame_is_named_until_it_is_taken_in(xsop_chart, first):
    arrive(0, 6), arrive(6, 9)
    xsop_chart(*first)
    corrected = CUBE.copy()
    corrected[0] = corrected[3] = np.arange(12)
    arrive(0, 6, corrected), arrive(6, 9), arrive(9, 12)
    for _ in range(2):
        said = xsop_chart(*APPEND).err
        assert "2 frame(s) of the chart, the first at 2020-10-31 00:00:00 and the last at 2020-10-31 00:30:00" in said
        assert "Add --recompute to" in said
    xsop_chart(*APPEND, "--recompute")
    assert_same_chart(stored("c.nc"), corrected.sop.chart())
    assert not xsop_chart(*APPEND).err


def test_a_rolling_file_that_is_replaced_during_the_run(xsop_chart, monkeypatch):
    def roll(start):
        CUBE[start : start + 6].to_netcdf("draft.nc")
        os.replace("draft.nc", "in/last_hour.nc")

    roll(0)
    xsop_chart(*APPEND)
    roll(3)
    rolls, follow = [6], ChartTask.next_step

    def roll_after_the_first_new_frame(task, batch):
        if rolls and batch.time[-1] == CUBE.time[6]:
            roll(rolls.pop())
        return follow(task, batch)

    monkeypatch.setattr(ChartTask, "next_step", roll_after_the_first_new_frame)
    result = xsop_chart("in", "-o", "c.zarr", "--append", "--batch", 1)
    assert not rolls and not result.err and "9 frames" in result.out
    assert_same_chart(stored("c.zarr"), CUBE[3:].sop.chart())
    assert not xsop_chart(*APPEND).err
    assert_same_chart(stored("c.nc"), CUBE.sop.chart())


def test_a_locked_file_is_left_for_the_next_append(xsop_chart):
    fcntl = pytest.importorskip("fcntl")
    arrive(0, 6)
    xsop_chart(*APPEND)
    arrive(6, 12)
    with open("in/6.nc") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        result = xsop_chart(*APPEND)
        assert "6.nc is being written" in result.err and "No new frames" in result.out
        with pytest.warns(UserWarning, match="being written"), xsop.audit_archive("in", "a.nc") as audit:
            assert audit.sop.findings().empty
        assert "locked" in xsop_chart("in", status=2).err
    xsop_chart(*APPEND)
    assert_same_chart(stored("c.nc"), CUBE.sop.chart())


@pytest.mark.filterwarnings("ignore:Unable to decode time axis")
@pytest.mark.parametrize(
    ("output", "numbers", "attrs"),
    [
        ("c.zarr", np.arange(12.0), {"units": "months since 2000-01-01"}),
        ("c.nc", (10622 + np.arange(12) / 144).astype("f4"), {"units": "days since 1992-01-01"}),
        ("c.zarr", np.arange(12) * 40, {"units": "days since 2261-06-01"}),  # across the end of NumPy's nanoseconds
        ("c.nc", np.arange(12) * 40, {"units": "days since 1677-01-01"}),  # and across their start
        ("c.nc", np.arange(12), {"units": "days since 1582-09-28"}),  # across the ten days that never were
        ("c.nc", np.arange(12), {"units": "days since 0001-01-01", "calendar": "noleap"}),
    ],
)
def test_times_in_any_unit_calendar_or_century(xsop_chart, output, numbers, attrs):
    cube = CUBE.assign_coords(time=("time", numbers, attrs))
    for start in (0, 4, 8):
        arrive(start, start + 4, cube)
        xsop_chart("in", "-o", output, "--append")
    arrive(0, 4, cube)
    assert "No new frames" in xsop_chart("in", "-o", output, "--append").out
    xsop_chart("in", "-o", "whole.nc")
    found, whole = (xr.load_dataset(name, decode_times=False) for name in (output, "whole.nc"))
    np.testing.assert_array_equal(found.statistic, whole.statistic)
    np.testing.assert_array_equal(found.time, whole.time)


def test_a_chart_of_float_times_as_xarray_reads_them_gets_each_frame_once(xsop_chart):
    days = (10622 + np.arange(12) / 144).astype("f4")
    arrive(0, 12, CUBE.assign_coords(time=("time", days, {"units": "days since 1992-01-01"})))
    cube = xr.load_dataarray("in/0.nc")
    cube[:2].sop.chart().to_netcdf("c.nc")
    assert not xsop_chart(*APPEND).err
    np.testing.assert_array_equal(stored("c.nc").raw, cube.sop.chart().raw)


def test_numbers_from_another_epoch_are_refused(xsop_chart):
    for start, status in ((0, 0), (6, 2)):
        units = {"units": f"months since {2000 + start}-01-01"}
        arrive(start, start + 6, CUBE.assign_coords(time=("time", np.arange(12), units)))
        result = xsop_chart(f"in/{start}.nc", *APPEND[1:], status=status)
    assert "months since 2006" in result.err


def test_another_projection_is_refused_in_the_long_spelling_too(xsop_chart):
    for start, status in ((0, 0), (6, 2)):
        site = {"grid_mapping_name": "azimuthal_equidistant", "longitude_of_projection_origin": float(start)}
        cube = CUBE.assign_attrs(grid_mapping="crs: x y")[start : start + 6]
        cube.to_dataset().assign(crs=((), 0, site)).to_netcdf(f"in/{start}.nc")
        result = xsop_chart(f"in/{start}.nc", "--tile", 5, *APPEND[1:], status=status)
    assert "another grid" in result.err


@pytest.mark.filterwarnings("ignore:Many cells hold 99")
@pytest.mark.parametrize("version", ["0.1.0", xsop.__version__])
def test_a_chart_of_misread_files_is_not_carried_on(xsop_chart, version):
    """It was made with the code for no data taken as a value."""
    coded = CUBE.fillna(99).assign_attrs(nodata=99)
    arrive(0, 6, coded)
    coded[:6].drop_attrs().sop.chart().assign_attrs(xsop_version=version).to_netcdf("c.nc")
    os.utime("c.nc", (2e9 + os.path.getmtime("c.nc"),) * 2)  # clocks of file systems tick slowly
    arrive(6, 12, coded)
    before = Path("c.nc").read_bytes()
    assert "without --append" in xsop_chart(*APPEND, status=2).err
    assert Path("c.nc").read_bytes() == before


def test_a_run_that_can_read_no_frame_fails(xsop_chart):
    CUBE.to_zarr("in/a.zarr")
    Path("in/a.zarr/rain/c/0/0/0").write_bytes(b"rubbish")
    assert "No frame can be read" in xsop_chart(*APPEND, "--skip-damaged", status=2).err
    assert not os.path.exists("c.nc")


def test_files_without_frames_are_not_opened_at_each_append(xsop_chart, monkeypatch):
    arrive(0, 6), arrive(6, 6)
    xsop_chart(*APPEND), xsop_chart(*APPEND)
    opened, open_file = set(), headers.open_file
    monkeypatch.setattr(headers, "open_file", lambda *args: opened.add(Path(args[0]).name) or open_file(*args))
    xsop_chart(*APPEND)
    assert opened == {"0.nc"}
    arrive(6, 12)
    xsop_chart(*APPEND)
    assert_same_chart(stored("c.nc"), CUBE.sop.chart())


@pytest.mark.parametrize("names", [range(12), [3, 4, 5, 0, 1, 2, 11, 10, 9, 8, 7, 6]], ids=["in order", "out of order"])
def test_remote_files_beyond_the_scratch_space_are_taken_in_portions(xsop_chart, monkeypatch, names):
    for k, name in enumerate(names):
        CUBE[k : k + 1].to_netcdf(f"in/{name}.nc")
    monkeypatch.setenv("XSOP_SCRATCH_GB", str(8 * 3.5 * os.path.getsize("in/0.nc") / 1e9))
    sizes, read = [], files.read_headers
    monkeypatch.setattr(files, "read_headers", lambda paths, *args: sizes.append(len(paths)) or read(paths, *args))
    result = xsop_chart(f"local://{Path.cwd()}/in/*.nc", *APPEND[1:])
    assert not result.err and "12 frames of" in result.out
    assert max(sizes) < sum(sizes) == 12 or names[0]
    assert_same_chart(stored("c.nc"), CUBE.sop.chart())
