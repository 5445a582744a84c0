import os
from types import SimpleNamespace

import pytest

from xsop.cli import main


@pytest.fixture(autouse=True)
def no_waiting_for_the_disk(monkeypatch):
    """Syncing guards against a loss of power, which no test here can cause."""
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.fixture
def xsop_audit(capsys):
    """Run ``xsop audit``, and check its exit status."""

    def run(*args, status=0):
        code = main(["audit", *map(str, args)])
        out, err = capsys.readouterr()
        assert code == status and "Unexpected" not in err, out + err
        assert err.count("xsop: error:") == (status == 2)
        return SimpleNamespace(out=out, err=err)

    return run
