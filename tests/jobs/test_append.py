"""``xsop chart --append`` equals one whole run, whatever happens on the way."""

import os
import shutil
import socket
import threading
import time
import uuid
from pathlib import Path

import dask
import pytest
import xarray as xr
from archives import assert_same_chart, contents, rain, stored

from xsop.io.archive import blocks, headers, lazy
from xsop.io.output import encoding, store
from xsop.io.output.store import Output

OUTPUTS = ["c.nc", "c.zarr", "c.zarr --zarr-format 2"]
CUBE = rain(30, (10, 12))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Short chunks, so that appends cross their ends."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(encoding, "_FRAMES_PER_CHUNK", 4)
    os.mkdir("in")


def arrive(start, stop, cube=CUBE):
    cube[start:stop].to_netcdf(f"in/{start}.nc")


def spy(monkeypatch, module, name):
    """The arguments of all calls from now on."""
    calls, real = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(args) or real(*args))
    return calls


@pytest.mark.parametrize("output", [*OUTPUTS, "memory://{}/c.zarr"])
def test_appends_equal_one_run_and_open_only_new_files(xsop_chart, monkeypatch, output):
    output = output.format(uuid.uuid4()).split()
    arrive(0, 1)
    xsop_chart("in", "--tile", 6, "--lam", 0.3, "--append", "-o", *output)
    arrive(1, 4), arrive(4, 11)
    opened = spy(monkeypatch, headers, "open_file")
    assert "10 new frames" in xsop_chart("in", "--append", "--batch", 6, "-o", *output).out
    assert {Path(call[0]).name for call in opened} == {"1.nc", "4.nc"}
    assert_same_chart(stored(output[0]), CUBE[:11].sop.chart(tile=6, lam=0.3))

    before = contents(Path())
    assert "No new frames" in xsop_chart("in", "--tile", 6, "--append", "-o", *output).out
    assert contents(Path()) == before


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_chart_saved_in_python_grows_with_its_store_of_frames(xsop_chart, monkeypatch, zarr_format):
    CUBE.chunk(time=5).to_zarr("in.zarr")
    CUBE[:22].sop.chart().to_zarr("c.zarr", zarr_format=zarr_format, consolidated=zarr_format == 2)
    reads = spy(monkeypatch, blocks, "read_slab")
    xsop_chart("in.zarr", "-o", "c.zarr", "--append")
    assert [call[-1][0] for call in reads] == [slice(19, 22), slice(22, 30)]  # the last stored frames are compared
    assert_same_chart(stored("c.zarr"), CUBE.sop.chart())
    with xr.open_zarr("c.zarr", consolidated=False) as plain:
        assert plain.sizes["time"] == 30


def test_a_file_that_has_grown_is_opened_again_and_a_damaged_note_does_no_harm(xsop_chart):
    for stop in (3, 6, 9):
        arrive(0, stop)
        xsop_chart("in", "-o", "c.zarr", "--append")
        if stop == 6:
            Path(".c.zarr.xsop/seen.npz").write_bytes(b"PK rubbish")
    assert_same_chart(stored("c.zarr"), CUBE[:9].sop.chart())


@pytest.mark.parametrize(("output", "late"), [("c.nc", 5), ("c.zarr", 0), ("c.zarr", 5), ("memory://{}/c.zarr", 0)])
def test_a_late_frame_is_reported_and_can_be_taken_in(xsop_chart, output, late):
    output = output.format(uuid.uuid4())
    CUBE[:10].drop_isel(time=late).to_netcdf("in/early.nc")
    xsop_chart("in", "-o", output, "--append", "--lam", 0.5)
    arrive(late, late + 1), arrive(10, 12)
    assert f"1 late frame(s), the first at 2020-10-31 00:{late}0" in xsop_chart("in", "-o", output, "--append").err
    assert_same_chart(stored(output), CUBE[:12].drop_isel(time=late).sop.chart(lam=0.5))
    assert "Give those files" in xsop_chart(f"in/{late}.nc", "-o", output, "--append", "--recompute", status=2).err
    xsop_chart("in", "-o", output, "--append", "--recompute")
    assert_same_chart(stored(output), CUBE[:12].sop.chart(lam=0.5))


def test_corrected_frames_are_recomputed_from_a_time(xsop_chart):
    arrive(0, 9)
    xsop_chart("in", "-o", "c.zarr")
    corrected = CUBE[:9].copy()
    corrected[6] = CUBE[20].values
    arrive(0, 9, corrected)
    assert "3 recomputed" in xsop_chart("in", "-o", "c.zarr", "--append", "--recompute-from", "2020-10-31T01:00").out
    assert_same_chart(stored("c.zarr"), corrected.sop.chart())


def test_a_late_frame_in_the_baseline_sets_the_limits_anew(xsop_chart):
    words = ["in", "-o", "c.zarr", "--append", "--limit", 0.1]
    baseline = ["--baseline", "/2020-10-31T04:00"]
    arrive(0, 9), arrive(10, 28)
    xsop_chart(*words, *baseline)
    arrive(28, 30)
    assert not xsop_chart(*words, *baseline).err
    arrive(9, 10)
    assert "Repeat --baseline" in xsop_chart(*words, "--recompute", status=2).err
    xsop_chart(*words, *baseline, "--recompute")
    assert_same_chart(stored("c.zarr"), CUBE.sop.chart(baseline=slice(None, "2020-10-31T04:00"), limit=0.1))


def test_what_does_not_fit_is_refused_by_name_and_changes_nothing(xsop_chart):
    CUBE[:4].sop.chart().to_zarr("c.zarr")
    days = {"time": {"units": "days since 2020-10-31", "dtype": "i4"}}
    CUBE[:1].sop.chart().to_zarr("coarse.zarr", encoding=days)
    CUBE.to_zarr("cube.zarr")
    before = [contents(Path(name)) for name in ("c.zarr", "coarse.zarr", "cube.zarr")]
    noleap = xr.date_range("2020-10-31", periods=30, freq="10min", calendar="noleap")
    for cube, words, cause in [
        (CUBE, "c.zarr --arl0 500", "arl0"),
        (CUBE[:4], "c.zarr --tile 5", "tile"),
        (CUBE, "c.zarr --zarr-format 2", "--zarr-format 2 conflicts"),
        (CUBE[:, 1:], "c.zarr", "shape"),
        (CUBE[:4].assign_coords(x=CUBE.x + 1), "c.zarr", "another grid"),
        (CUBE.rename("snow"), "c.zarr", "snow"),
        (CUBE.assign_coords(time=noleap), "c.zarr", "calendar"),
        (CUBE, "coarse.zarr", "too coarsely"),
        (CUBE, "cube.zarr", "Cannot append"),
    ]:
        arrive(0, 30, cube)
        assert cause in xsop_chart("in", "--append", "-o", *words.split(), status=2).err
    assert [contents(Path(name)) for name in ("c.zarr", "coarse.zarr", "cube.zarr")] == before


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_kill_before_any_rename_leaves_a_whole_chart_that_carries_on(xsop_chart, monkeypatch, output):
    """Outputs change only by renames, so a copy made before each is what a kill at any moment would leave."""
    name, whole = output.split()[0], CUBE[:9].sop.chart()
    arrive(0, 3)
    xsop_chart("in", "--append", "-o", *output.split())
    arrive(3, 9)
    copies, rename = [], os.replace

    def copy_and_rename(source, target):
        copies.append(f"{len(copies)}{name}")
        (shutil.copytree if os.path.isdir(name) else shutil.copy)(name, copies[-1])
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(store, "monotonic", iter(range(0, 10**6, 100)).__next__)
        patch.setattr(store, "_COPIES_BETWEEN_SAVES", 0)
        patch.setattr(os, "replace", copy_and_rename)
        xsop_chart("in", "--append", "-o", name, "--batch", 3)
    lengths = {}
    for copy in copies[::-6] if len(copies) > 9 else copies:
        chart = stored(copy)
        assert_same_chart(chart, whole.isel(time=slice(chart.sizes["time"])))
        lengths.setdefault(chart.sizes["time"], copy)
    assert set(lengths) == {3, 6}
    for copy in lengths.values():
        xsop_chart("in", "--append", "-o", copy)
        assert_same_chart(stored(copy), whole)


@pytest.mark.parametrize("words", ["c.nc", "c.nc --append", "c.zarr", "c.zarr --append"])
def test_a_full_disk_leaves_the_earlier_output(xsop_chart, words):
    resource = pytest.importorskip("resource")
    name = words.split()[0]
    arrive(0, 30)
    getattr(CUBE[:5].sop.chart(), "to_netcdf" if name == "c.nc" else "to_zarr")(name)
    xsop_chart("in")  # compile first
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        error = xsop_chart("in", "-o", *words.split(), status=2).err
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "Cannot write" in error and name in error
    assert_same_chart(stored(name), CUBE[:5].sop.chart())


def test_another_projection_is_refused(xsop_chart):
    for start, status in ((0, 0), (3, 2)):
        site = {"crs": ((), 0, {"grid_mapping_name": "mercator", "false_easting": float(start)})}
        arrive(start, start + 3, CUBE.assign_coords(site).assign_attrs(grid_mapping="crs"))
        result = xsop_chart(f"in/{start}.nc", "-o", "c.nc", "--append", status=status)
    assert "false_easting" in result.err


def test_the_output_may_lie_among_the_inputs_but_never_be_one(xsop_chart):
    for start in (0, 3):
        arrive(start, start + 3)
        xsop_chart("in/*.nc", "-o", "in/c.nc", "--append")
    assert_same_chart(stored("in/c.nc"), CUBE[:6].sop.chart())
    assert "is an input" in xsop_chart("in/*.nc", "-o", "in/3.nc", status=2).err


def test_a_job_that_fails_on_the_way_says_what_it_has_saved(xsop_chart):
    CUBE.chunk(time=10).to_zarr("in.zarr")
    Path("in.zarr/rain/c/2/0/0").write_bytes(b"rubbish")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lazy, "CELLS_PER_TASK", 1200)
        assert "20 frames saved" in xsop_chart("in.zarr", "-o", "c.zarr", "--batch", 10, status=2).err
    assert_same_chart(stored("c.zarr"), CUBE[:20].sop.chart())


def test_a_second_writer_is_turned_away(xsop_chart):
    arrive(0, 3)
    with Output("c.zarr").locked():
        for words in ([], ["--append"]):
            assert "Another run is writing" in xsop_chart("in", "-o", "c.zarr", *words, status=2).err
    xsop_chart("in", "-o", "c.zarr")


def test_a_writer_notices_another_where_there_is_no_lock():
    url, whole = f"memory://{uuid.uuid4()}/c.zarr", CUBE.sop.chart()

    def batches():
        yield whole.isel(time=slice(5))
        Output(url).append(iter([whole.isel(time=slice(5, 20))]), "time", 5)
        yield whole.isel(time=slice(5, 10))

    with pytest.raises(OSError, match="Another program has changed"):
        Output(url).replace(batches(), "time")
    assert_same_chart(stored(url), whole.isel(time=slice(20)))


def test_a_damaged_file_is_skipped_and_counts_as_late_once_mended(xsop_chart):
    arrive(0, 3), arrive(4, 6)
    Path("in/3.nc").write_bytes(b"")
    assert "3.nc" in xsop_chart("in", "-o", "c.zarr", "--append", status=2).err
    for _ in range(2):
        assert "Skipped" in xsop_chart("in", "-o", "c.zarr", "--append", "--skip-damaged").err
    arrive(3, 4)
    xsop_chart("in", "-o", "c.zarr", "--append", "--recompute")
    assert_same_chart(stored("c.zarr"), CUBE[:6].sop.chart())


def test_a_cluster_gives_the_same_chart_although_a_worker_is_killed(xsop_chart, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(headers, "_FILES_PER_TASK", 4)
    monkeypatch.setattr(lazy, "FILES_PER_TASK", 1)
    for start in range(0, 30, 3):
        arrive(start, start + 3)
    whole = CUBE.sop.chart()
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        (victim,) = client.run(os.getpid).values()

        def kill_in_second_batch():
            while not (os.path.exists("c.zarr") and any(client.processing().values())) and not done.is_set():
                time.sleep(0.002)
            os.kill(victim, 9)

        done, killer = threading.Event(), threading.Thread(target=kill_in_second_batch)
        killer.start()
        try:
            xsop_chart("in", "-o", "c.zarr", "--batch", 10, "--scheduler", cluster.scheduler_address)
            survivors = list(client.run(os.getpid).values())
        finally:
            done.set(), killer.join()
    assert survivors and victim not in survivors
    assert_same_chart(stored("c.zarr"), whole)


def test_a_scheduler_that_does_not_answer_gets_one_line(xsop_chart):
    pytest.importorskip("distributed")
    arrive(0, 3)
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "200ms"}):
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert f"Cannot reach the dask scheduler at {address}" in xsop_chart("in", "--scheduler", address, status=2).err
