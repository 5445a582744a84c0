"""Find when and where the spatial structure of a gridded archive changed.

Importing the package adds the ``sop`` accessor to xarray objects. Everything else loads on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from xsop import accessor as accessor
from xsop.version import __version__

if TYPE_CHECKING:
    from xsop import processes, series, stations, tutorial
    from xsop.inference.designs import sampling_design
    from xsop.io.archive.open_cube import open_cube
    from xsop.io.tables.bin_points import bin_points
    from xsop.jobs.audit import audit_archive
    from xsop.jobs.chart import chart_archive
    from xsop.limits.control import control_limit
    from xsop.processes.cubes import simulate
    from xsop.processes.runs import run_length

__all__ = [
    "__version__",
    "audit_archive",
    "bin_points",
    "chart_archive",
    "control_limit",
    "open_cube",
    "processes",
    "run_length",
    "sampling_design",
    "series",
    "simulate",
    "stations",
    "tutorial",
]

_FUNCTIONS = {
    "audit_archive": "xsop.jobs.audit",
    "bin_points": "xsop.io.tables.bin_points",
    "chart_archive": "xsop.jobs.chart",
    "control_limit": "xsop.limits.control",
    "open_cube": "xsop.io.archive.open_cube",
    "run_length": "xsop.processes.runs",
    "sampling_design": "xsop.inference.designs",
    "simulate": "xsop.processes.cubes",
}


def __getattr__(name: str) -> Any:
    if name in _FUNCTIONS:
        return getattr(import_module(_FUNCTIONS[name]), name)
    if name in __all__:
        return import_module(f"xsop.{name}")
    raise AttributeError(f"module 'xsop' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
