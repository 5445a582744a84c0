"""An output grows batch by batch, and its variables without time change together with its frames."""

import os
import shutil
import uuid

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsop.io.output import encoding
from xsop.io.output.atomic import save_dataset
from xsop.io.output.store import Output
from xsop.io.remote import FetchError, requests

TIMES = pd.date_range("2020", periods=12, freq="h", unit="ns")
PLACES = [("a.nc", None), ("a.zarr", 3), ("a.zarr", 2), ("memory://{}/a.zarr", 3), ("memory://{}/a.nc", None)]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(encoding, "_FRAMES_PER_CHUNK", 4)


def audit(start, stop, times=TIMES):
    """Frames from ``start`` on. All that has no time tells ``stop``, by its values and by its size."""
    variables = {
        "level": ("time", np.arange(start, stop) * 1.5),
        "sums": (("y", "x"), np.full((2, 3), stop % 3)),  # at times all zero, which Zarr need not write
        "faults": ("byte", np.arange(stop % 5, dtype="u1")),
        "frames": ((), stop),
        "since": ((), TIMES[0] + pd.Timedelta(seconds=stop**2)),
    }
    coords = {"time": times[start:stop], "y": [5.0, 6], "lat": (("y", "x"), np.eye(2, 3)), "crs": 0}
    ds = xr.Dataset(variables, coords, {"xsop_kind": "audit", "xsop_format": 1, "until": stop})
    if ds.time.dtype.kind in "MO":
        ds.time.encoding = {"units": "seconds since 1970-01-01", "dtype": "int64"}
    return ds


def read(path, **options):
    if "://" in path and path.endswith(".nc"):
        fsspec.filesystem("memory").get_file(path, path := f"{uuid.uuid4()}.nc")
    return xr.load_dataset(path, engine="zarr" if path.endswith(".zarr") else "netcdf4", **options)


def assert_holds(path, stop):
    xr.testing.assert_identical(read(path), audit(0, stop))


@pytest.mark.parametrize(("name", "zarr_format"), PLACES)
def test_variables_without_time_follow_the_frames(name, zarr_format):
    output = Output(name := name.format(uuid.uuid4()), zarr_format)
    output.replace(iter([audit(0, 2), audit(2, 3)]), "time")
    assert_holds(name, 3)
    output.append(iter([audit(3, 5), audit(5, 9)]), "time", 3)
    assert_holds(name, 9)
    output.append(iter([audit(9, 9).assign(faults=("byte", np.ones(7, "u1")))]), "time", 9)
    xr.testing.assert_identical(read(name), audit(0, 9).assign(faults=("byte", np.ones(7, "u1"))))
    output.rewrite(iter([audit(2, 7)]), "time", 2, 9, audit(1, 2))
    assert_holds(name, 7)
    output.rewrite(iter([]), "time", 4, 7, audit(3, 4))
    assert_holds(name, 4)
    output.rewrite(iter([audit(0, 1), audit(1, 6)]), "time", 0, 4)
    with output.open() as saved, output.open(lazy=True) as lazy:
        xr.testing.assert_identical(saved.load(), audit(0, 6))
        assert lazy.level.chunks and lazy.level.sum().compute() == 22.5


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_kill_before_any_rename_leaves_a_whole_audit(monkeypatch, zarr_format):
    output = Output("a.zarr", zarr_format)
    output.replace(iter([audit(0, 3)]), "time")
    copies, rename = [], os.replace

    def copy_and_rename(source, target):
        copies.append(shutil.copytree("a.zarr", f"{len(copies)}.zarr"))
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copy_and_rename)
        output.append(iter([audit(3, 7), audit(7, 8)]), "time", 3)
    lengths = {read(copy).sizes["time"]: copy for copy in copies[::-3] if assert_whole(copy)}
    assert set(lengths) == {3, 7}
    Output(copies[-1]).append(iter([audit(7, 11)]), "time", 7)
    assert_holds(copies[-1], 11)


def assert_whole(path):
    ds = read(path)
    xr.testing.assert_identical(ds, audit(0, ds.sizes["time"]))
    return True


def test_a_remote_store_is_whole_after_each_write(monkeypatch):
    """As it grows, is cut back and is replaced."""
    output = Output(name := f"memory://{uuid.uuid4()}/a.zarr")
    output.replace(iter([audit(0, 3)]), "time")
    write, lengths = requests.write, []

    def write_and_read(*args):
        write(*args)
        if args[0].endswith("a.zarr/zarr.json") or "level" in args[0] or "faults" in args[0]:
            lengths.append(assert_whole(name) and read(name).sizes["time"])

    monkeypatch.setattr(requests, "AT_ONCE", 1)
    monkeypatch.setattr(requests, "write", write_and_read)
    output.append(iter([audit(3, 7)]), "time", 3)
    output.rewrite(iter([audit(2, 4)]), "time", 2, 7, audit(1, 2))
    output.replace(iter([audit(0, 1), audit(1, 9)]), "time")
    assert list(dict.fromkeys(lengths)) == [3, 7, 2, 4, 9]


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("last", ["level/", "a.zarr/.zgroup|a.zarr/zarr.json"])
def test_a_first_upload_that_failed_is_begun_again(monkeypatch, zarr_format, last):
    name, write = f"memory://{uuid.uuid4()}/a.zarr", requests.write

    def fail(url, *args):
        if any(part in url for part in last.split("|")):
            raise FetchError("gone")
        write(url, *args)

    with monkeypatch.context() as patch, pytest.raises(FetchError):
        patch.setattr(requests, "write", fail)
        save_dataset(audit(0, 4), name, zarr_format=zarr_format)
    assert not Output(name).exists()
    save_dataset(audit(0, 3), name, zarr_format=zarr_format)
    assert_holds(name, 3)


def test_what_cannot_be_replaced_safely_is_refused():
    root = f"memory://{uuid.uuid4()}"
    fsspec.filesystem("memory").pipe(f"{root}/thesis.zarr/chapter.tex", b"text")
    with pytest.raises(FileExistsError, match="would be lost"):
        save_dataset(audit(0, 3), f"{root}/thesis.zarr")
    save_dataset(audit(0, 3), f"{root}/old.zarr", zarr_format=2)
    with pytest.raises(FileExistsError, match="Remove it"):
        save_dataset(audit(0, 4), f"{root}/old.zarr")
    with pytest.raises(ValueError, match="zarr_format=3"):
        Output(f"{root}/old.zarr").append(iter([audit(3, 4)]), "time", 3)
    assert_holds(f"{root}/old.zarr", 3)


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
@pytest.mark.parametrize(
    "times",
    [
        xr.Variable("time", np.arange(12.0), {"units": "months since 2000-01-01"}),
        xr.date_range("0850-01-01", periods=12, calendar="360_day"),
        xr.date_range("2500-01-01", periods=12, calendar="standard", use_cftime=True),
    ],
)
def test_any_times_read_back_as_they_were_written(name, times):
    Output(name).replace(iter([audit(0, 2, times), audit(2, 3, times)]), "time")
    Output(name).append(iter([audit(3, 7, times)]), "time", 3)
    with Output(name).open() as saved:
        xr.testing.assert_identical(saved.load(), audit(0, 7, times))
