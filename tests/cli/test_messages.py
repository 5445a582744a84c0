"""Errors are one line that names flags, whatever went wrong."""

import io
import sys

import pytest
from archives import rain

from xsop.cli import main
from xsop.cli.messages import in_flags
from xsop.jobs import run

OPTIONS = {"lam", "tile", "var", "time", "valid", "missing", "reset", "skip_damaged", "storage_options", "y", "x"}


@pytest.mark.parametrize(
    ("python", "flags"),
    [
        ("lam must be a finite number, not 2.", "--lam must be a finite number, not 2."),
        ("tile=(5, 6) conflicts with tile=None.", "--tile 5,6 conflicts with no --tile."),
        ("Use lam=0.5. Or var='rain', or var='a b'.", "Use --lam 0.5. Or --var rain, or --var 'a b'."),
        ("Name them with y= and x=.", "Name them with --y and --x."),
        ("Give valid=(0, 9) or missing=[1, 2].", "Give --valid 0 9 or --missing 1 --missing 2."),
        ("Give valid=(0, None).", "Give --valid 0 inf."),
        ("time=slice('1999', None, None) holds no frame.", "--time 1999/ holds no frame."),
        ("Go on with skip_damaged=True (--skip-damaged).", "Go on with --skip-damaged."),
        ("Give storage_options= (--storage-option).", "Give --storage-option."),
        ("Cannot read in/time=3/x=1.nc, time=3/a.nc or x=1.nc.", None),
        ("It has 'time=3'. The time must be known. Pass ax=.", None),
    ],
)
def test_python_options_are_spelled_as_flags(python, flags):
    assert in_flags(python, OPTIONS) == (flags or python)


@pytest.mark.parametrize(("error", "words"), [(MemoryError(), "Out of memory"), (KeyError("a"), "Unexpected KeyError")])
def test_no_error_ends_in_a_traceback(tmp_path, monkeypatch, capsys, error, words):
    def fail(*_, **__):
        raise error

    rain().to_netcdf(tmp_path / "in.nc")
    monkeypatch.setattr(run, "plan_whole", fail)
    monkeypatch.delenv("XSOP_TRACEBACK", raising=False)
    assert main(["audit", str(tmp_path / "in.nc"), "--fail-on-findings"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith(f"xsop: error: {words}")


def test_a_name_that_the_log_s_code_page_lacks_is_escaped(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(log := io.BytesIO(), "cp1252"))
    rain().to_netcdf("in.nc")
    assert main(["chart", "in.nc", "-o", "Łódź.zarr"]) == 0
    assert b"Saved \\u0141\xf3d\\u017a.zarr" in log.getvalue()
