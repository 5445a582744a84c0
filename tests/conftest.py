import gc
import os
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest
from hypothesis import settings

from xsop.cli import main

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Spare the garbage collector the libraries, which stay to the end and take it long to walk."""
    gc.freeze()


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    for item in items:
        if "shared" in getattr(item, "fixturenames", ()):
            item.add_marker("slow")


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and reference results, which is not part of the repository."""
    folder = Path(os.environ.get("XSOP_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip("needs the real data: set XSOP_SHARED to the folder that holds data/ and reference/")
    return folder


@pytest.fixture
def no_compute():
    """A context in which any dask computation fails the test."""
    return lambda: dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed too early"))


@pytest.fixture
def xsop_chart(capsys):
    """Run ``xsop chart``, and check its exit status."""

    def run(*args, status=0):
        code = main(["chart", *map(str, args)])
        out, err = capsys.readouterr()
        assert code == status and "Unexpected" not in err, err
        if status:
            assert err.count("xsop: error:") == 1 and err.splitlines()[-1].startswith("xsop: error:")
        return SimpleNamespace(out=out, err=err)

    return run
