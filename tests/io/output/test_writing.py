"""Outputs replace earlier ones whole, or not at all."""

import csv
import os
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from archives import assert_same_cube, contents, rain, stored

from xsop.io.output import atomic
from xsop.io.output.atomic import check_output, replacing, save_csv, save_dataset


@pytest.mark.parametrize(("name", "zarr_format"), [("a.nc", None), ("a.zarr", 2), ("a.zarr", 3)])
def test_saving_needs_nothing_from_the_user(tmp_path, name, zarr_format):
    """Codecs of another Zarr format, the input's packing, uneven chunks, and an earlier output in the way."""
    rain().to_zarr(tmp_path / "in.zarr", zarr_format=3 if zarr_format == 2 else 2)
    ds = xr.open_zarr(tmp_path / "in.zarr").chunk(time=(1, 3, 2))
    ds.rain.encoding.update(dtype="i1", scale_factor=1, _FillValue=0)
    for _ in range(2):
        save_dataset(ds, tmp_path / name, zarr_format=zarr_format)
    assert_same_cube(stored(tmp_path / name).rain, rain())
    assert sorted(os.listdir(tmp_path)) == [name, "in.zarr"]
    assert ds.chunks["time"] == (1, 3, 2) and ds.rain.encoding["dtype"] == "i1"


def test_a_store_is_replaced_where_folders_cannot_be_exchanged(tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "sys", type("System", (), {"platform": "other"}))
    for seed in (0, 1):
        save_dataset(rain(seed=seed).to_dataset(), tmp_path / "a.zarr")
    assert_same_cube(stored(tmp_path / "a.zarr").rain, rain(seed=1))
    assert os.listdir(tmp_path) == ["a.zarr"]


def test_a_failure_leaves_the_earlier_file_and_no_litter(tmp_path):
    (tmp_path / "a.txt").write_text("earlier")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "a.txt") as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {"a.txt": b"earlier"}


def test_links_and_permissions_survive(tmp_path):
    (tmp_path / "real.csv").touch(0o640)
    (tmp_path / "link.csv").symlink_to("real.csv")
    save_csv(pd.DataFrame({"a": [1]}), tmp_path / "link.csv")
    assert (tmp_path / "link.csv").is_symlink() and (tmp_path / "real.csv").read_text() == "a\n1\n"
    assert (tmp_path / "real.csv").stat().st_mode & 0o777 == 0o640


def test_drafts_of_killed_runs_are_removed_and_those_of_live_ones_are_not(tmp_path):
    dead = tmp_path / ".a.txt.partial-dead"
    with replacing(tmp_path / "a.txt") as slow:
        slow.write_text("slow")
        dead.mkdir()
        for folder in (dead, slow.parent):
            os.utime(folder, (0, 0))
        with replacing(tmp_path / "a.txt") as quick:
            quick.write_text("quick")
    assert os.listdir(tmp_path) == ["a.txt"] and (tmp_path / "a.txt").read_text() == "slow"


def test_a_file_that_another_process_holds_open_is_replaced(tmp_path):
    path = tmp_path / "a.nc"
    save_dataset(rain().to_dataset(), path)
    hold = "import netCDF4, sys; f = netCDF4.Dataset(sys.argv[1]); print(flush=True); input(); print(len(f['rain'][:]))"
    with subprocess.Popen([sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        save_dataset(rain(2).to_dataset(), path)
        assert reader.communicate(b"\n")[0].strip() == b"6"
    assert_same_cube(stored(path).rain, rain(2))


def test_an_input_is_never_the_output(tmp_path):
    rain().to_netcdf(tmp_path / "in.nc")
    rain().to_zarr(tmp_path / "in.zarr")
    rain().to_netcdf(tmp_path / "in.zarr/rain/inner.nc")
    (tmp_path / "soft.nc").symlink_to("in.nc")
    (tmp_path / "hard.nc").hardlink_to(tmp_path / "in.nc")
    pairs = [(name, "in.nc") for name in ("in.nc", "soft.nc", "hard.nc", "in.zarr/../in.nc")]
    for output, source in [
        *pairs,
        ("in.zarr/", "in.zarr"),
        ("in.zarr/a.nc", "in.zarr"),
        ("in.zarr", "in.zarr/rain/inner.nc"),
    ]:
        with pytest.raises(ValueError, match="is an input"):
            check_output(f"{tmp_path}/{output}", [tmp_path / source])


def test_a_folder_that_is_no_store_is_never_replaced(tmp_path):
    (tmp_path / "thesis.zarr").mkdir()
    (tmp_path / "thesis.zarr/chapter.tex").touch()
    with pytest.raises(IsADirectoryError, match="would be lost"):
        save_dataset(rain().to_dataset(), tmp_path / "thesis.zarr")


def test_text_in_a_csv_stays_text(tmp_path):
    texts = ["=1+1", "@x", " -2", "+cmd", "a\r=b", 'Ω, "q"']
    save_csv(pd.DataFrame({"=name": texts, "kind": pd.Categorical(texts), "n": -1.5}), tmp_path / "a.csv")
    with open(tmp_path / "a.csv", newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))
    safe = ["'=1+1", "'@x", "' -2", "'+cmd", "a\r=b", 'Ω, "q"']
    assert rows == [["'=name", "kind", "n"], *([text, text, "-1.5"] for text in safe)]
