"""Writing outputs so that nothing is lost: beside the target first, then onto the disk, then into place."""

import contextlib
import ctypes
import os
import shutil
import sys
import tempfile
import time
import warnings
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Literal

import pandas as pd
import xarray as xr

from xsop.io.formats.common.lock import LOCK
from xsop.io.output import upload
from xsop.io.paths import Place, full_name, is_store, is_url
from xsop.io.remote import Url
from xsop.options import check_choice

_NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")
_FORMULA_STARTS = ("=", "+", "-", "@")


def dataset_format(path: Place) -> str:
    """The format that the name of an output asks for: "netcdf" or "zarr"."""
    suffix = Path(full_name(path)).suffix.lower()
    if suffix not in (*_NETCDF, ".zarr"):
        raise ValueError(
            f"Cannot tell the format of {_shown(path)}. End its name with .nc for NetCDF or .zarr for Zarr."
        )
    return "zarr" if suffix == ".zarr" else "netcdf"


def check_output(path: Place, inputs: Iterable[Place] = ()) -> None:
    """Refuse an output that is an input, or that cannot be written. Call it before any long work."""
    name = full_name(path)
    if isinstance(name, Url):
        if any(name == full_name(source) or name.startswith(f"{full_name(source)}/") for source in inputs):
            raise ValueError(f"The output {name} is an input, or lies inside one. Choose another name.")
        upload.check_url(name)
        return
    target = Path(os.path.realpath(name))
    _check_not_input(path, target, [full_name(source) for source in inputs if not is_url(source)])
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder of {path} does not exist. Create it first.")
    if not os.access(target.parent, os.W_OK | os.X_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(f"There is no permission to write {path}. Choose another place, or make it writable.")
    if target.is_dir():
        if target.suffix.lower() != ".zarr" or not (is_store(target) or not any(target.iterdir())):
            raise IsADirectoryError(f"{path} is a folder, which would be lost. Choose another name.")
    elif target.exists() and (not target.is_file() or target.suffix.lower() == ".zarr"):
        raise FileExistsError(f"{path} exists, and is not of a kind that this output may replace. Choose another name.")


@contextlib.contextmanager
def replacing(path: Place, inputs: Iterable[Place] = ()) -> Iterator[Path]:
    """Yield a local path to write a file or a store to. It takes the place of ``path`` if the block succeeds.

    It has the same name, so writers that go by the suffix work. Until then ``path`` stays as it was.
    """
    check_output(path, inputs)
    if is_url(path):
        with _uploading(Url.of(path)) as draft:
            yield draft
        return
    target = Path(os.path.realpath(full_name(path)))
    with _workspace(target) as folder:
        draft = folder / target.name
        yield draft
        with write_errors(path):
            if target.exists():
                shutil.copymode(target, draft)
            for written in [*draft.rglob("*"), draft]:
                sync(written)
            if target.is_dir():
                _exchange(draft, target)
            else:
                os.replace(draft, target)
            sync(target.parent)


def save_dataset(ds: xr.Dataset, path: Place, *, zarr_format: int | None = None, inputs: Iterable[Place] = ()) -> None:
    """Save to NetCDF (``.nc``) or Zarr (``.zarr``, format 3 unless told), whatever the data was read from."""
    kind = dataset_format(path)
    check_choice("zarr_format", zarr_format, (None, 2, 3))
    ds = without_codecs(ds)
    with replacing(path, inputs) as draft, write_errors(path):
        if kind == "netcdf":
            write_netcdf(ds, draft)
        else:
            for variable in ds.variables.values():
                if variable.chunks:  # Zarr needs even chunks
                    variable.data = variable.data.rechunk(variable.data.chunksize)
            with quiet_zarr():
                ds.to_zarr(draft, zarr_format=zarr_format or 3, consolidated=True)


def write_netcdf(
    ds: xr.Dataset, path: Path, unlimited_dims: Iterable[Hashable] | None = None, mode: Literal["w", "a"] = "w"
) -> None:
    """As ``to_netcdf``, which imports all of ``distributed`` to choose a lock even for data in memory."""
    if any(variable.chunks for variable in ds.variables.values()):
        ds.to_netcdf(path, mode, engine="netcdf4", unlimited_dims=unlimited_dims)
        return
    with contextlib.closing(xr.backends.NetCDF4DataStore.open(str(path), mode, lock=LOCK)) as store:
        ds.dump_to_store(store, unlimited_dims=unlimited_dims)


def save_csv(table: pd.DataFrame, path: Place, *, inputs: Iterable[Place] = ()) -> None:
    """Save the columns of a table as UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe."""
    with replacing(path, inputs) as draft, write_errors(path):
        as_text(table).to_csv(draft, index=False, lineterminator="\r\n")  # so that a lone CR is quoted too


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """``table`` with its text, headings included, made safe for spreadsheets."""
    table = table.copy(deep=False)
    for k, dtype in enumerate(table.dtypes):
        if dtype.kind not in "biufcmM":
            table.isetitem(k, pd.Series([_inert(cell) for cell in table.iloc[:, k]], table.index, object))
    return table.rename(columns=_inert)


def without_codecs(ds: xr.Dataset) -> xr.Dataset:
    """``ds`` with no encoding but that of its dates and the link to its grid mapping."""
    ds = ds.copy(deep=False)
    ds.encoding = {}
    for variable in ds.variables.values():
        dated = "since" in str(variable.encoding.get("units", ""))
        keep = ("units", "calendar", "dtype") if dated else ("grid_mapping",)
        variable.encoding = {key: value for key, value in variable.encoding.items() if key in keep}
    return ds


@contextlib.contextmanager
def write_errors(path: Place) -> Iterator[None]:
    """Name the output in the errors of the system and of the NetCDF library, which raises RuntimeError."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        if isinstance(error, OSError) and error.errno is None:  # already in plain words
            raise
        if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
            raise
        raise OSError(
            f"Cannot write {_shown(path)}: {getattr(error, 'strerror', None) or error}. What was saved before is "
            "unharmed. Check that the disk has room and that no other program holds the file."
        ) from error


@contextlib.contextmanager
def quiet_zarr() -> Iterator[None]:
    """Without Zarr's notes that consolidated metadata and text types are not yet in its specification."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", "The data type .* does not have a Zarr V3 specification")
        yield


def sync(path: Path) -> None:
    """Wait until a file, or a folder's list of names, is on the disk."""
    if os.name == "nt" and path.is_dir():
        return
    handle = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError:
        if not path.is_dir():  # some file systems cannot sync folders
            raise
    finally:
        os.close(handle)


def _check_not_input(path: Place, target: Path, sources: list[str]) -> None:
    def identity(place: Place) -> tuple[int, int] | None:
        try:
            status = os.stat(place)
        except OSError:
            return None
        return status.st_dev, status.st_ino

    taken = {identity(place) for place in (target, *target.parents)} - {None}
    inside = f"{target}{os.sep}" if target.is_dir() else None
    folders = {os.path.realpath(folder) + os.sep for folder in {os.path.dirname(source) for source in sources}}
    if any(identity(source) in taken for source in sources) or (inside and any(f.startswith(inside) for f in folders)):
        raise ValueError(f"The output {path} is an input, holds one or lies inside one. Choose another name.")


@contextlib.contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    """A hidden folder beside ``target``. Those left by killed runs are known by their free lock, and removed."""
    from filelock import FileLock

    prefix = f".{target.name[:100]}.partial-"
    for old in [entry.path for entry in os.scandir(target.parent) if entry.name.startswith(prefix)]:
        with contextlib.suppress(OSError):
            young = time.time() - os.stat(old).st_mtime < 2  # its owner may be about to take the lock
            if not young and not os.path.exists(f"{old}/earlier"):
                with FileLock(f"{old}/.lock", timeout=0):
                    shutil.rmtree(old, ignore_errors=True)
    with write_errors(target):
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=target.parent))
    try:
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError, NotImplementedError):  # a file system without locks
                stack.enter_context(FileLock(folder / ".lock", timeout=0))
            yield folder
    finally:
        if target.exists() or not (folder / "earlier").exists():
            shutil.rmtree(folder, ignore_errors=True)


def _exchange(draft: Path, target: Path) -> None:
    """Put one folder in the place of another: in one step where the system can, else in two."""
    if sys.platform in ("linux", "darwin"):
        libc, names = ctypes.CDLL(None), (os.fsencode(draft), os.fsencode(target))
        here, swap = -100, 2  # AT_FDCWD; RENAME_EXCHANGE and RENAME_SWAP
        if hasattr(libc, "renameat2") and libc.renameat2(here, names[0], here, names[1], swap) == 0:
            return
        if hasattr(libc, "renamex_np") and libc.renamex_np(*names, swap) == 0:
            return
    earlier = target.rename(draft.with_name("earlier"))
    try:
        draft.rename(target)
    except BaseException:
        earlier.rename(target)
        raise
    earlier.rename(draft)


@contextlib.contextmanager
def _uploading(url: Url) -> Iterator[Path]:
    if url.lower().endswith(".zarr"):
        upload.check_store(url)
    with tempfile.TemporaryDirectory(prefix="xsop-") as folder:
        draft = Path(folder) / Path(url).name
        yield draft
        upload.upload(draft, url)


def _shown(path: Place) -> Place:
    return Url.of(path) if is_url(path) else path


def _inert(cell: object) -> object:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str) and (cell.lstrip().startswith(_FORMULA_STARTS) or cell.startswith(("\t", "\r"))):
        return f"'{cell}"
    return cell
