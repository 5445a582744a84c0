from types import SimpleNamespace

import pytest

from xsop.cli import main


@pytest.fixture
def xsop_chart(capsys):
    """Run ``xsop chart``, and check its exit status."""

    def run(*args, status=0):
        code = main(["chart", *map(str, args)])
        out, err = capsys.readouterr()
        assert code == status, err
        if status:
            assert err.count("xsop: error:") == 1 and err.splitlines()[-1].startswith("xsop: error:")
        return SimpleNamespace(out=out, err=err)

    return run
