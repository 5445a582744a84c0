import os
from pathlib import Path

import dask
import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
