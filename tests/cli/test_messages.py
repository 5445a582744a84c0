"""Errors are one line that names flags, whatever went wrong."""

import io
import pickle
import sys

import pytest
from archives import rain

from xsop.cli import main
from xsop.cli.messages import in_flags
from xsop.io.formats.common.base import OtherGrid
from xsop.jobs import run
from xsop.message import Message, Phrase

OPTIONS = {"lam", "tile", "var", "time", "valid", "missing", "reset", "skip_damaged", "storage_options", "y", "x"}


@pytest.mark.parametrize(
    ("message", "python", "flags"),
    [
        (
            Message("`lam` must be finite, not {lam}.", lam=2),
            "lam must be finite, not 2.",
            "--lam must be finite, not 2.",
        ),
        (
            Message("`tile={new}` or `tile={old}`", new=(5, 6), old=None),
            "tile=(5, 6) or tile=None",
            "--tile 5,6 or no --tile",
        ),
        (Message("Use `lam={lam:.1f}`.", lam=0.52), "Use lam=0.5.", "Use --lam 0.5."),
        (Message("`var='rain'` or `var={var!r}`", var="a b"), "var='rain' or var='a b'", "--var rain or --var 'a b'"),
        (Message("Name `y=` and `{axis}=`.", axis="x"), "Name y= and x=.", "Name --y and --x."),
        (
            Message("`valid=(0, 9)`, `missing=[1, 2]`"),
            "valid=(0, 9), missing=[1, 2]",
            "--valid 0 9, --missing 1 --missing 2",
        ),
        (Message("Give `valid=(0, None)`."), "Give valid=(0, None).", "Give --valid 0 inf."),
        (Message("`time={span!r}`", span=slice("1999", None)), "time=slice('1999', None, None)", "--time 1999/"),
        (Message("`skip_damaged=True`, `reset=False`"), "skip_damaged=True, reset=False", "--skip-damaged, no --reset"),
        (Message("Give `storage_options=`."), "Give storage_options=.", "Give --storage-option."),
        (Message("`{name}` must", name=Message("`lam` (a share)")), "lam (a share) must", "--lam (a share) must"),
        (Message("Give {what}.", what=Phrase("a cube", "a file")), "Give a cube.", "Give a file."),
        (Message("Pass `ax=`, which is no flag."), "Pass ax=, which is no flag.", "Pass ax=, which is no flag."),
    ],
)
def test_options_are_spelled_for_python_and_as_flags(message, python, flags):
    assert str(ValueError(message)) == python
    assert in_flags(ValueError(message), OPTIONS) == flags


@pytest.mark.parametrize("text", ["in/time=3/x=1.nc", "x=1.nc", "my tile=4 runs.nc", "`lam=`{x}.nc", "lam must go"])
def test_the_user_s_text_is_never_rewritten(text):
    assert in_flags(Message("Cannot read {path}.", path=text), OPTIONS) == f"Cannot read {text}."
    assert in_flags(OSError(text), OPTIONS) == text


@pytest.mark.parametrize("kind", [ValueError, OSError, UserWarning, OtherGrid])
def test_options_outlast_wrapping_and_pickling(kind):
    inner = kind(Message("{path} needs `tile={tile}`.", path="{a}`.nc", tile=(4, 8)))
    outer = pickle.loads(pickle.dumps(kind(Message("Cannot append: {error}", error=inner))))
    assert type(outer) is kind
    assert str(outer) == "Cannot append: {a}`.nc needs tile=(4, 8)."
    assert in_flags(outer, OPTIONS) == "Cannot append: {a}`.nc needs --tile 4,8."


def test_a_command_names_its_flag_and_leaves_the_path_alone(tmp_path, xsop_chart):
    path = tmp_path / "my tile=4 runs.nc"
    path.touch()
    line = xsop_chart(path, status=2).err
    assert str(path) in line and line.endswith("go on without it with --skip-damaged.\n")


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
