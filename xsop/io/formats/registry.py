"""Opening one file or store of any format, which is known by its first bytes and not by its name."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from xsop.io import remote
from xsop.io.formats.common.base import (
    Access,
    ChangedFile,
    Contents,
    DamagedFile,
    FileMismatch,
    Format,
    LockedFile,
    MissingCodec,
)
from xsop.io.formats.common.bundles import is_bundle, open_member
from xsop.io.formats.common.foreign import refuse_foreign
from xsop.io.formats.common.source import Source
from xsop.io.formats.containers import NETCDF
from xsop.io.formats.edge import EDGE
from xsop.io.formats.engine import ENGINE
from xsop.io.formats.fmi import FMI
from xsop.io.formats.geotiff import GEOTIFF
from xsop.io.formats.grib import GRIB
from xsop.io.formats.knmi import KNMI
from xsop.io.formats.odim import ODIM
from xsop.io.formats.radolan import RADOLAN, RADOLAN_ASCII
from xsop.io.formats.volumes import CFRADIAL, MAKERS
from xsop.io.formats.zarr import ZARR, read_zarr
from xsop.io.paths import is_store, is_url
from xsop.io.remote import stamp as stamp

# The first that matches reads the file.
FORMATS = (ODIM, KNMI, CFRADIAL, EDGE, *MAKERS, NETCDF, FMI, GEOTIFF, RADOLAN, RADOLAN_ASCII, GRIB)
_UNKNOWN = "it is not NetCDF, Zarr, GeoTIFF, GRIB or a radar format that xsop knows"
_NOT_DAMAGE = (FileMismatch, ChangedFile, LockedFile, remote.FetchError, ImportError, MemoryError, Warning)
_NO_CODEC = re.compile(
    r"undefined filter|filter.* not (registered|available)|plugin|codec not available|unknown codec", re.IGNORECASE
)


@contextlib.contextmanager
def open_file(path: str, access: Access | None = None) -> Iterator[Contents]:
    """The contents of a group or sweep. Any error in the block but a ``FileMismatch`` is put down to the file."""
    access = access or Access()
    with _reading(path, access) as (source, reader), reader.open(source, access) as contents:
        contents.format = reader
        yield contents


def read_slab(path: str, access: Access, name: str, key: tuple[slice, ...]) -> np.ndarray:
    """Stored values of one variable. The file is open only meanwhile, so any thread or process may call this."""
    with _reading(path, access) as (source, reader):
        with contextlib.suppress(Exception):  # only the library's verdict on a file counts
            if (cells := reader.read_quickly(source, access, name, key)) is not None:
                return cells
        if reader is ZARR:
            return read_zarr(source, access, name, key)
        with reader.open(source, replace(access, cells_only=True)) as contents:
            return contents.fields[name].read(key)


@contextlib.contextmanager
def _reading(path: str, access: Access) -> Iterator[tuple[Source, Format]]:
    with _blaming(path, access.member):
        if is_store(path) if is_url(path) else os.path.isdir(path):
            yield Source(path, path), ENGINE if access.engine else ZARR
            return
        with remote.local_copy(path) as local:
            source = Source(path, local)
            source = open_member(source, access.member) if is_bundle(source) else source
            yield source, _reader(source, access)


def _reader(source: Source, access: Access) -> Format:
    if not source.start:
        raise ValueError("it is empty")
    if access.engine:
        return ENGINE
    if source.start.startswith(ZARR.starts):
        return ZARR
    fitting = [each for each in FORMATS if source.start.startswith(each.starts)]
    known = next((each for each in fitting if each.name == access.format and b"" not in each.starts), None)
    found = known or next((each for each in fitting if each.matches(source)), None)
    if found is None:
        refuse_foreign(source)
        if source.packed:  # not worth unpacking
            raise ValueError(_UNKNOWN)
    return found or NETCDF  # HDF5 may begin further on


@contextlib.contextmanager
def _blaming(path: str, member: str | None) -> Iterator[None]:
    try:
        yield
    except (DamagedFile, *_NOT_DAMAGE):
        raise
    except Exception as error:  # each codec has errors of its own
        if _is_locked(path):
            raise LockedFile(path) from error
        reason = str(getattr(error, "strerror", None) or error.__cause__ or error).rstrip(".") or repr(error)
        reason = " ".join(reason.split())[:300]
        if _NO_CODEC.search(reason.replace(os.path.basename(path), "").replace(os.path.dirname(path), "")):
            raise MissingCodec(
                f"{path} is compressed by a filter or codec that is not installed ({reason}). Install it; for HDF5 "
                "and NetCDF, install hdf5plugin and set HDF5_PLUGIN_PATH to its folder of plugins."
            ) from error
        if "Unknown file format" in reason:
            reason = _UNKNOWN
        elif "HDF error" in reason:
            reason = "it is damaged, or another program is writing it"
        elif "truncated file" in reason or isinstance(error, EOFError):
            reason = "it is cut short"
        raise DamagedFile(path, reason, member) from error


def _is_locked(path: str) -> bool:
    """Whether a writer holds the lock that HDF5 takes on a local file."""
    if sys.platform == "win32" or not os.path.isfile(path):
        return False
    import fcntl

    try:
        with open(path, "rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False
