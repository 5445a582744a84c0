"""Each private part of another library that xsop uses has a test that fails by its name, and there are no others."""

import ast
import re
from pathlib import Path

import pytest
from xarray.backends import netCDF4_

import xsop
from xsop.io.formats.common import lock

PRIVATE = re.compile(
    r"(xarray|zarr|numba|dask\.array)\.core\b|xarray\.backends\.[a-z]|(xarray|zarr|dask|numba)[\w.]*\._"
)
KEPT = {("lock.py", "xarray.backends.netCDF4_"), ("compile.py", "numba.core.cpu")}


def test_xarray_still_has_NETCDF4_PYTHON_LOCK():
    assert lock.LOCK is netCDF4_.NETCDF4_PYTHON_LOCK


def test_without_that_lock_there_is_another_and_a_warning(monkeypatch):
    monkeypatch.delattr(netCDF4_, "NETCDF4_PYTHON_LOCK")
    with pytest.warns(UserWarning, match="moved its lock"), lock._find_lock() as taken:
        assert taken


def test_no_other_private_module_is_used():
    found = set()
    for path in Path(xsop.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            names = []
            if isinstance(node, ast.Import | ast.ImportFrom):
                names = [f"{getattr(node, 'module', '')}.{alias.name}".lstrip(".") for alias in node.names]
            elif isinstance(node, ast.Call) and "import_module" in ast.unparse(node.func):
                names = [ast.unparse(node.args[0]).strip("'")]
            elif isinstance(node, ast.Attribute) and isinstance(node.value, ast.Attribute | ast.Name):
                names = [ast.unparse(node)]
            found |= {(path.name, name) for name in names if PRIVATE.match(name)}
    assert found == KEPT
