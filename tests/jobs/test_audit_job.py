"""``xsop audit`` and ``audit_archive`` give what ``.sop.audit()`` gives, and go on past bad files."""

import os
import shutil
import uuid
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from archives import contents, rain, stored

import xsop
from xsop.audit.measure.file_faults import VARIABLE, recorded
from xsop.cli import audit_run
from xsop.io.output.store import Output
from xsop.plot.audit import report

CUBE = rain(24, (20, 22)).fillna(0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.mkdir("in")


def arrive(start, stop, cube=CUBE, name=None):
    cube[start:stop].to_netcdf(f"in/{name or start}.nc")


def assert_audit_of(path, cube):
    xr.testing.assert_equal(stored(path).drop_vars(VARIABLE), cube.sop.audit())


def faults(path):
    return [(Path(fault.file).name, fault.kind) for fault in recorded(stored(path))]


def test_bad_files_become_findings_whether_appended_or_not(xsop_audit):
    output = "a.zarr"

    def append():
        xsop_audit("in", "-o", output, "--append")

    arrive(0, 8), append()
    arrive(8, 10, CUBE[:, 1:]), append()
    arrive(10, 16), Path("in/16.nc").write_bytes(b"rubbish"), append()
    arrive(15, 16, CUBE + 1, "copy"), arrive(17, 24), append()

    assert faults(output) == [("16.nc", "damaged"), ("copy.nc", "repeated"), ("8.nc", "grid")]
    assert_audit_of(output, CUBE.drop_isel(time=[8, 9, 16]))
    whole = xsop.audit_archive("in", "whole.nc")
    xr.testing.assert_equal(stored(output), whole.load())
    found = whole.sop.findings()
    assert found[found.message.str.contains("8.nc")][["start", "end"]].astype(object).values.tolist() == [
        [*CUBE.indexes["time"][8:10]]
    ]

    arrive(8, 10), arrive(16, 17), os.remove("in/copy.nc"), append()
    assert not faults(output)
    assert_audit_of(output, CUBE)
    before = contents(Path())
    append()
    assert contents(Path()) == before


def test_only_the_damaged_chunks_of_a_store_are_left_out(xsop_audit):
    CUBE.chunk(time=3).to_zarr("in.zarr")
    for chunk in (0, 4, 7):
        Path(f"in.zarr/rain/c/{chunk}/0/0").write_bytes(b"rubbish")
    for _ in range(2):
        xsop_audit("in.zarr", "-o", "a.nc", "--append", "--batch", 7)
        (fault,) = recorded(stored("a.nc"))
        assert "in 9 of its frames" in fault.reason and (fault.first, fault.last) == (CUBE.time[0], CUBE.time[-1])
        assert_audit_of("a.nc", CUBE.drop_isel(time=[0, 1, 2, 12, 13, 14, 21, 22, 23]))
    CUBE.chunk(time=3).to_zarr("in.zarr", mode="w")
    xsop_audit("in.zarr", "-o", "a.nc", "--append")
    assert_audit_of("a.nc", CUBE)


@pytest.mark.parametrize("odd", [CUBE[:, 1:], CUBE.rename("snow")], ids=["grid", "variable"])
def test_an_odd_first_file_does_not_set_the_grid(odd):
    arrive(0, 1, odd), arrive(1, 9)
    xsop.audit_archive("in", "a.nc").close()
    assert [name for name, _ in faults("a.nc")] == ["0.nc"]
    assert_audit_of("a.nc", CUBE[1:9])


@pytest.mark.filterwarnings("ignore:No time was found")
def test_a_date_in_a_bad_file_s_name_explains_its_gap_if_the_frames_have_dates():
    arrive(0, 3), arrive(4, 8), Path("in/rain_20201031_0030.nc").touch()
    with xsop.audit_archive("in", "a.nc") as audit:
        assert audit.sop.findings()[["kind", "start"]].values.tolist() == [["file", CUBE.indexes["time"][3]]]
    arrive(0, 3, CUBE.drop_vars("time")), arrive(4, 8, CUBE.drop_vars("time"))
    with xsop.audit_archive("in", "a.nc") as audit:
        assert audit.sop.findings().kind.tolist() == ["file"]


def test_a_late_frame_waits_while_a_file_that_would_be_redone_is_locked(xsop_audit):
    fcntl = pytest.importorskip("fcntl")
    arrive(0, 4), arrive(5, 8), arrive(8, 10)
    xsop_audit("in", "-o", "a.nc", "--append")
    arrive(4, 5)
    with open("in/0.nc") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        assert "1 late frame" in xsop_audit("in", "-o", "a.nc", "--append").err
    xsop_audit("in", "-o", "a.nc", "--append")
    assert_audit_of("a.nc", CUBE[:10])


def test_a_remote_store_that_could_not_grow_is_not_begun(xsop_audit):
    arrive(0, 3)
    url = f"memory://{uuid.uuid4()}/a.zarr"
    assert "--zarr-format 3" in xsop_audit("in", "-o", url, "--zarr-format", 2, status=2).err
    assert not Output(url).exists()


def test_files_may_be_given_one_by_one(xsop_audit):
    arrive(0, 8), arrive(8, 9, CUBE.assign_coords(x=CUBE.x + 1)), arrive(10, 14), Path("in/9.nc").touch()
    for name in (0, 8, 9, 10):
        xsop_audit(f"in/{name}.nc", "-o", "a.nc", "--append")
    assert faults("a.nc") == [("9.nc", "damaged"), ("8.nc", "grid")]
    assert_audit_of("a.nc", CUBE[:14].drop_isel(time=[8, 9]))
    arrive(9, 10)
    assert "Give all files" in xsop_audit("in/9.nc", "-o", "a.nc", "--append").err


def test_the_status_is_1_only_for_findings_that_are_new(xsop_audit, monkeypatch):
    words = ["in", "-o", "a.nc", "--append", "--fail-on-findings"]
    cube = CUBE.copy()
    cube[10:14] = np.nan
    arrive(0, 8, cube)
    xsop_audit(*words)
    arrive(8, 12, cube)
    assert "1 new finding:\n  empty" in xsop_audit(*words, status=1).out
    arrive(12, 18, cube)  # the outage goes on, and ends
    assert "No new findings" in xsop_audit(*words).out

    arrive(20, 24, cube)
    with monkeypatch.context() as patch:  # the gap is saved, but nobody hears of it
        patch.setattr(audit_run, "new_findings", lambda *_: open("absent"))  # noqa: SIM115
        xsop_audit(*words, status=2)
    assert "gap" in xsop_audit(*words, status=1).out
    xsop_audit(*words)
    xsop_audit("in", "--fail-on-findings", status=1)


def test_findings_report_and_a_stored_audit_judged_anew(xsop_audit, monkeypatch):
    cube = CUBE.copy()
    cube[5] = cube[4].values
    arrive(0, 12, cube), arrive(12, 20, cube)
    out = xsop_audit("in", "--findings", "f.csv", "--batch", 9).out
    expected = cube[:20].sop.audit().sop.findings()
    assert expected.kind.tolist() == ["repeat"] and expected.message[0] in out
    assert pd.read_csv("f.csv").message.tolist() == expected.message.tolist()
    assert sorted(os.listdir()) == ["f.csv", "in"]

    xsop_audit("in", "-o", "a.zarr")
    arrive(20, 24, cube)
    fields = []
    monkeypatch.setattr(report, "render_report", lambda _, field, source: fields.append(field) or source)
    xsop_audit("in", "-o", "a.zarr", "--append", "--report", "r.html")
    assert Path("r.html").read_text("utf-8") == "3 files in this run: 0.nc to 20.nc"
    xr.testing.assert_equal(fields[0].sel(time=cube.time[4:6]), cube[4:6])  # from a file of the first run
    shutil.rmtree("in")
    assert expected.message[0] in xsop_audit("a.zarr", "--threshold", 9, "--fail-on-findings", status=1).out
    assert "Leave out --missing" in xsop_audit("a.zarr", "--missing", 0, status=2).err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("in --append", "--append needs --output"),
        ("in --threshold 0", "--threshold must be"),
        ("in --report r.pdf", ".html"),
        ("in --findings in/0.nc", "is an input"),
        ("in --var snow", "'rain'"),
        ("in -o chart.nc --append", "no audit"),
        ("in -o a.nc --append --missing 3", "--missing 3.0 conflicts"),
        ("snow.nc -o a.nc --append", "snow"),
        ("moved.nc -o a.nc --append", "another grid"),
        ("empty.nc", "No file can be read"),
        ("spoilt.zarr -o new.zarr", "No frame can be read"),
    ],
)
def test_bad_input_gets_one_line(xsop_audit, words, cause):
    arrive(0, 3), Path("empty.nc").touch(), CUBE[3:5].rename("snow").to_netcdf("snow.nc")
    if "--append" in words:
        CUBE[:2].sop.chart().to_netcdf("chart.nc"), CUBE[:2].sop.audit().to_netcdf("a.nc")
        CUBE[:3].assign_coords(x=CUBE.x + 1).to_netcdf("moved.nc")
    if "spoilt" in words:
        CUBE[:2].to_zarr("spoilt.zarr"), Path("spoilt.zarr/rain/c/0/0/0").write_bytes(b"rubbish")
    assert cause in xsop_audit(*words.split(), status=2).err
    assert not os.path.exists("new.zarr")
