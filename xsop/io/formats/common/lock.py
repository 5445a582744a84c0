"""The lock around the NetCDF and HDF5 libraries, which are not thread-safe.

It has to be the one that xarray takes, since users read and write with xarray in the same threads. xarray has no
public name for it.
"""

import threading
import warnings
from contextlib import AbstractContextManager
from importlib import import_module


def _find_lock() -> AbstractContextManager[object]:
    try:
        return import_module("xarray.backends.netCDF4_").NETCDF4_PYTHON_LOCK
    except (ImportError, AttributeError):
        warnings.warn(
            "This version of xarray has moved its lock on NetCDF. Do not let xarray and xsop read NetCDF files in "
            "one computation, or upgrade xsop.",
            stacklevel=1,
        )
        return threading.Lock()


LOCK = _find_lock()
