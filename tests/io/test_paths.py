"""Which files a path, a pattern, a folder or a zip file stands for."""

import glob
import os
import shutil
import zipfile
from pathlib import Path

import pytest
from archives import assert_same_cube, one_file_each, rain

import xsop
from xsop.io.paths import _globbed, find_files


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def make(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def found(*places):
    return [os.path.relpath(path) for path in find_files(places)]


def test_brackets_are_names_where_such_names_exist():
    make("run [1]/a.nc", "run [1]/b.nc", "run 1/c.nc", "rain [2] a.nc")
    assert found("run [1]/*.nc") == ["run [1]/a.nc", "run [1]/b.nc"]
    assert found("run [1]/[b-c].nc") == ["run [1]/b.nc"]
    assert found("run [12]/*.nc") == ["run 1/c.nc"]
    assert found("rain [2]*") == ["rain [2] a.nc"]


def test_a_file_reached_twice_counts_once_under_its_own_name():
    make("v1/a.nc", "v1/b.nc")
    os.symlink("v1", "latest"), os.symlink("b.nc", "v1/0.nc"), os.symlink("v1/a.nc", "only.nc")
    assert found("**/*.nc") == ["v1/a.nc", "v1/b.nc"]
    assert found("latest") == ["latest/a.nc", "latest/b.nc"]
    assert found("only.nc", "v1/b.nc") == ["only.nc", "v1/b.nc"]  # its name may hold its time


def test_links_that_form_loops_do_not_hold_up_a_search():
    make("radar/2020/a.nc", "elsewhere/b.nc")
    for link, target in {"up": "..", "again": "..", "here": ".", "more": "../../elsewhere", "self": "self"}.items():
        os.symlink(target, f"radar/2020/{link}")
    assert found("radar/**/*.nc") == ["radar/2020/a.nc", "radar/2020/more/b.nc"]


@pytest.mark.parametrize("pattern", ["**", "**/*.nc", "x/**", "*/**/b*", "**/y/**/*.nc", "**/y", "**.nc", "a.nc/**/*"])
def test_patterns_match_what_they_do_in_the_standard_library(pattern):
    make("a.nc", "x/b.nc", "x/.c.nc", "x/y/b.nc", "x/y/[z]/d.nc", "x/.hidden/b.nc", "w/y/e.txt")
    assert set(_globbed(".", pattern)) == set(map(os.path.normpath, glob.glob(pattern, recursive=True)))


def test_a_folder_stands_for_its_archive():
    make("odim/a.h5", "odim/b.h5", "odim/chart.nc", "odim/a.h5.md5", "raw/SUR1.7", "raw/README", "deep/2020/a.nc")
    assert found("odim", "raw") == ["odim/a.h5", "odim/b.h5", "raw/SUR1.7"]
    make("dwd/RE2210180700_060.gz", "dwd/raa01-rw_10000-1408030950-dwd---bin", "dwd/unknown")
    assert len(found("dwd")) == 2
    make("odim/c.nc")
    with pytest.warns(UserWarning, match="several kinds"):
        found("odim")
    with pytest.raises(FileNotFoundError, match=r"deep/\*\*/"):
        found("deep")


@pytest.mark.parametrize("name", ["download.zip", "download.nc"])
def test_a_zip_file_stands_for_its_files(name):
    cube = rain(3)
    with zipfile.ZipFile(name, "w", zipfile.ZIP_DEFLATED) as bundle:
        for path in one_file_each(cube, Path("in"), lambda frame: frame.drop_vars("time"), "%Y%m%d%H%M.nc"):
            bundle.write(path)
            bundle.writestr(f"__MACOSX/in/._{path.name}", b"")
        bundle.writestr("README.txt", "Rain")
    assert_same_cube(xsop.open_cube(name), cube)


def test_a_store_opens_although_its_folder_was_zipped_with_it():
    rain().to_zarr("rain.zarr")
    assert_same_cube(xsop.open_cube(shutil.make_archive("download", "zip", ".", "rain.zarr")), rain())
