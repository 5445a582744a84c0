"""One small NetCDF file or Zarr store, read whole."""

import contextlib
import os
import warnings
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import xarray as xr

from xsop.io.formats.common.signatures import NETCDF_STARTS
from xsop.io.formats.registry import open_file
from xsop.io.output.encoding import open_saved
from xsop.io.paths import Place, exists, full_name, is_store, is_url
from xsop.io.remote import FetchError, local_copy
from xsop.message import Message


def is_dataset_file(path: Any) -> bool:
    """Whether this is the path of a Zarr store, or of a file that is named or begins like NetCDF."""
    if not isinstance(path, str | os.PathLike):
        return False
    path = full_name(path)
    if os.path.isdir(path) or path.lower().endswith((".nc", ".nc4", ".zarr")) or is_store(path):
        return True
    if not (exists(path) if is_url(path) else os.path.isfile(path)):
        return False
    with local_copy(path) as copy, open(copy, "rb") as file:
        return file.read(4) in NETCDF_STARTS


def load_dataset(place: Place, variables: Sequence[Hashable] | None = None) -> xr.Dataset:
    """Read a NetCDF file or Zarr store, and close it. With ``variables``, other large ones are left unread."""
    path = full_name(place)
    if not is_url(path) and not exists(path):
        raise FileNotFoundError(f"There is no file {os.fspath(place)}. Check the name.")
    with open_file(path):  # refuses a file that is cut short, which xarray would fill with zeros
        pass
    try:
        with _opened(path) as ds:
            if variables is not None and set(variables) <= set(ds.variables):
                rank = max(ds[name].ndim for name in variables)
                ds = ds.drop_vars([name for name in ds if name not in variables and ds[name].ndim >= rank > 1])
            _check_size(ds, path)
            return ds.load()
    except FetchError:
        raise
    except (OSError, RuntimeError) as error:
        raise OSError(f"Cannot read {path} as NetCDF or Zarr ({error}). Is it damaged or incomplete?") from error


@contextlib.contextmanager
def _opened(path: str) -> Iterator[xr.Dataset]:
    if os.path.isdir(path) or is_store(path):
        from xsop.io.remote.zarr_store import open_store

        consolidated = None if is_url(path) else False  # a web server need not list its folders
        with open_store(path) as store, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Failed to open Zarr store with consolidated metadata")
            yield open_saved(store, engine="zarr", consolidated=consolidated, decode_timedelta=False)
    else:
        with local_copy(path) as copy, open_saved(copy, engine="netcdf4", decode_timedelta=False) as ds:
            yield ds


def _check_size(ds: xr.Dataset, path: str) -> None:
    """Where the system cannot tell its memory, it refuses the allocation itself."""
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if hasattr(os, "sysconf") else float("inf")
    if ds.nbytes > memory:
        raise ValueError(
            Message(
                "{path} is read whole, and its {size:,.0f} GB exceed this machine's memory of {memory:,.0f} GB. "
                "Choose one variable with `var=`, or save a part of it with xarray first.",
                path=path,
                size=ds.nbytes / 1e9,
                memory=memory / 1e9,
            )
        )
