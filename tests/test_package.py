"""The package as a whole: its layers, its start-up, its threads, and the examples in the manual."""

import ast
import functools
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import xsop
from xsop.options import EXTRAS, import_extra

PACKAGE = Path(xsop.__file__).parent
LAYERS = [
    {"message"},
    {"options", "progress", "version"},
    {"kernels"},
    {"cube", "limits"},
    {"io", "results"},
    {"patterns", "stations"},
    {"charts", "audit", "inference", "processes", "plot"},
    {"jobs", "series", "tutorial"},
    {"accessor"},
    {"cli"},
    {"__init__", "__main__"},
]
# Libraries that only these parts may use.
OWNERS = {"numba": {"kernels"}, "llvmlite": {"kernels"}, "matplotlib": {"plot", "cli"}, "click": {"cli"}}
OWNERS |= {library: {"io", "tutorial"} for library in ("netCDF4", "zarr", "fsspec", "rasterio")}
OWNERS |= {library: {"io"} for library in ("h5py", "deflate", "wradlib", "xradar", "geopandas", "s3fs")}


@functools.cache
def trees():
    """The syntax tree of each file, by its path."""
    return {path: ast.parse(path.read_text(encoding="utf-8")) for path in sorted(PACKAGE.rglob("*.py"))}


def imports():
    """Each file, the part of the package it belongs to, and each module it imports, split at the dots."""
    for path, tree in trees().items():
        part = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((path.name, part, f"{prefix}{alias.name}".split(".")) for alias in node.names)


def test_imports_point_down():
    level = {part: k for k, layer in enumerate(LAYERS) for part in layer}
    inside = [(file, part, name[1]) for file, part, name in imports() if name[0] == "xsop" and name[1] != part]
    assert inside
    assert [found for found in inside if level[found[2]] >= level[found[1]]] == []


def test_libraries_stay_in_their_layer():
    strays = [(file, part, name[0]) for file, part, name in imports() if part not in OWNERS.get(name[0], {part})]
    strays += [
        (file, part, name[0]) for file, part, name in imports() if part == "kernels" and name[0] in ("xarray", "dask")
    ]
    assert strays == []


def test_nothing_below_the_command_line_calls_the_accessor():
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path, tree in trees().items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr == "sop"
    }
    assert users <= {"cli"}


def run(code, cwd=None, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, cwd=cwd, env={**os.environ, **environment}
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()[-1]


def test_importing_and_help_load_nothing_heavy():
    code = """
import sys, xarray
before = set(sys.modules)
import xsop.cli
xsop.cli.main(["--help"])
print({"numba", "matplotlib", "scipy"} & (set(sys.modules) - before))
"""
    assert run(code) == "set()"


CHART = """
import numpy as np, xarray as xr, xsop
cube = xr.DataArray(np.zeros((64, 40, 40), "f4"), dims=("time", "y", "x")).chunk(time=1)
print(xsop.__file__, cube.sop.chart().compute(num_workers=8).n_squares.sum().item())
"""


@pytest.mark.slow
def test_kernels_run_in_threads_under_the_workqueue_layer():
    assert run(CHART, NUMBA_THREADING_LAYER="workqueue").endswith(f" {64 * 39 * 39}")


COUNTS = """
import numpy as np, xarray as xr, xsop
cells = np.random.default_rng(0).choice(np.array([0, 0, 0, -0.0, 1, 2, np.nan], "f4"), (3, 70, 150))
cells[1] -= 1  # negative cells take another path
cube = xr.DataArray(cells, dims=("time", "y", "x"))
audit = cube.sop.audit()[["checksum", "patches", "n_cases"]]
print(cube.sop.frequencies(tile=40)["counts"].values.tolist(), audit.to_dict())
"""


@pytest.mark.slow
def test_counts_do_not_depend_on_the_processor(capsys):
    exec(COUNTS, {})
    assert run(COUNTS, NUMBA_CPU_NAME="generic") == capsys.readouterr().out.strip()


@pytest.mark.slow
def test_no_folder_for_the_cache_is_no_obstacle(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "xsop", ignore=shutil.ignore_patterns("__pycache__"))
    blocked = tmp_path / "home"
    blocked.touch()  # a file in place of a folder stops root too
    for package in tmp_path.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    found = run(CHART, cwd=tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked), NUMBA_CACHE_DIR="")
    assert found == f"{tmp_path / 'xsop' / '__init__.py'} {64 * 39 * 39}"
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_missing_extra_names_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ImportError, match=r'pip install "rasterio>=[\d.]+"$'):
        import_extra("rasterio", "geotiff", "Reading GeoTIFF")


def test_the_extras_in_errors_are_those_of_the_project():
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    declared = project["optional-dependencies"]
    assert {name: declared[name] for name in declared if name not in ("all", "dev")} == EXTRAS
