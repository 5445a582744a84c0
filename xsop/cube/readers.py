"""Opening one file or store of any format, which is known by its first bytes and not by its name."""

import contextlib
import functools
import gzip
import hashlib
import os
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.contents import Contents, DamagedFile, Field, Refusal, inherit
from xsop.cube.geotiff import open_geotiff
from xsop.cube.netcdf import open_netcdf
from xsop.cube.places import SUFFIXES, filesystem, is_store, is_url

_TIFF = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_CLASSIC = (b"CDF\1", b"CDF\2", b"CDF\5")


@contextlib.contextmanager
def open_file(path: str, group: str = "") -> Iterator[Contents]:
    """The contents of a group. Any error in the block but a ``Refusal`` is put down to the file."""
    with _blaming(path):
        if _is_zarr(path):
            with _zarr_store(path) as store:
                yield _zarr_contents(path, group, store)
            return
        start, data = _start(path), None
        if is_url(path) or start[:2] == b"\x1f\x8b":
            data = _whole(path, stamp(path))
            start = data[:4]
        if not start:
            raise DamagedFile(path, "it is empty")
        opened = open_geotiff(path, data) if start in _TIFF else open_netcdf(path, group, data, start in _CLASSIC)
        with opened as contents:
            yield contents


def read_slab(path: str, group: str, name: str, key: tuple[slice, ...]) -> np.ndarray:
    """Stored values of one variable. The file is open only meanwhile, so any thread or process may call this."""
    with _blaming(path):
        if _is_zarr(path):
            import zarr

            with _zarr_store(path) as store:
                return np.asarray(zarr.open_array(store, path=f"{group}/{name}", mode="r")[key])
    with open_file(path, group) as contents:
        return contents.fields[name].read(key)


def stamp(path: str) -> int:
    """A number that changes when the file does. It is 0 for a store, whose parts change unseen."""
    if is_url(path):
        fs, name = filesystem(path)
        state = None if _is_zarr(path) else fs.ukey(name)
    elif os.path.isfile(path):
        status = os.stat(path)
        state = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    else:
        return 0
    return int.from_bytes(hashlib.blake2b(repr((path, state)).encode(), digest_size=8).digest()) if state else 0


@contextlib.contextmanager
def _blaming(path: str) -> Iterator[None]:
    try:
        yield
    except (DamagedFile, Refusal, ImportError, MemoryError, Warning):
        raise
    except Exception as error:  # each codec has errors of its own
        reason = str(getattr(error, "strerror", None) or error.__cause__ or error).rstrip(".") or repr(error)
        if "Unknown file format" in reason:
            reason = "it is not NetCDF, Zarr or GeoTIFF"
        elif "HDF error" in reason:
            reason = "it is damaged, or another program is writing it"
        raise DamagedFile(path, reason) from error


def _is_zarr(path: str) -> bool:
    if is_url(path):
        suffix = SUFFIXES.search(path)  # spares some requests
        return suffix[1].lower() == "zarr" if suffix else is_store(path)
    return os.path.isdir(path) or path.lower().endswith(".zip")


def _start(path: str) -> bytes:
    if is_url(path):
        return b""
    with open(path, "rb", buffering=0) as file:
        return file.read(4)


@functools.lru_cache(maxsize=2)
def _whole(path: str, _stamp: int) -> bytes:
    """A remote or gzipped file in memory. The last ones are kept, since several tasks may read one file."""
    fs, name = filesystem(path)
    with fs.open(name, "rb") as file:
        data = file.read()
    return gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data


def _zarr_store(path: str) -> Any:
    from zarr.storage import ZipStore

    zipped = not is_url(path) and os.path.isfile(path)
    return ZipStore(path, mode="r") if zipped else contextlib.nullcontext(path)


def _zarr_contents(path: str, group: str, store: Any) -> Contents:
    import zarr

    root = zarr.open_group(store, mode="r")
    parts = [name for name in group.split("/") if name]
    options: dict[str, Any] = {"decode_cf": False, "chunks": None, "cache": False, "create_default_indexes": False}
    consolidated = root.metadata.consolidated_metadata is not None
    if parts and "/".join(parts) not in root:
        raise DamagedFile(path, f"it has no group {group!r}")
    levels = [
        xr.open_dataset(store, engine="zarr", group="/".join(parts[:k]) or None, consolidated=consolidated, **options)
        for k in range(len(parts) + 1)
    ]
    return Contents(
        inherit([{str(name): _zarr_field(variable) for name, variable in ds.variables.items()} for ds in levels]),
        lambda: {key: value for ds in levels for key, value in ds.attrs.items()},
        lambda: sorted(name for name, member in root.members(max_depth=None) if isinstance(member, zarr.Group)),
    )


def _zarr_field(variable: Any) -> Field:
    chunks = variable.encoding.get("chunks")
    return Field(variable.dims, variable.dtype, variable, lambda: variable.attrs, lambda: chunks)
