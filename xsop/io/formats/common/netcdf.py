"""Reading NetCDF 3 and 4 with the library itself, which opens a file many times faster than xarray."""

import contextlib
import io
import math
import mmap
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np

from xsop.io.formats.common.base import Access, Contents, DamagedFile, Source, StoredVariable, inherit
from xsop.io.formats.common.chunks import Key
from xsop.io.formats.common.hdf5_chunks import read_hdf5
from xsop.io.formats.common.lock import LOCK
from xsop.io.formats.common.signatures import CLASSIC_STARTS

_ITEM_SIZES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


@contextlib.contextmanager
def open_netcdf(path: str, group: str, data: bytes | None, classic: bool) -> Iterator[Contents]:
    """Open a local file, or its bytes in ``data``. No other thread enters the library meanwhile."""
    import netCDF4

    if classic:
        with open(path, "rb") if data is None else io.BytesIO(data) as file:
            if classic_length(file) > file.seek(0, io.SEEK_END):  # the library would read zeros
                raise DamagedFile(path, "it is cut short")
        data = data and data + bytes(4096)  # the library reads past the end of a small file in memory
    with LOCK, netCDF4.Dataset(path if data is None else "in-memory.nc", memory=data) as root:
        levels = [root]
        for name in filter(None, group.split("/")):
            if name not in levels[-1].groups:
                raise DamagedFile(path, f"it has no group {group!r}")
            levels.append(levels[-1].groups[name])
        on_disk = path if data is None else None
        yield Contents(
            inherit([{name: _field(v, on_disk) for name, v in level.variables.items()} for level in levels]),
            lambda: {key: value for level in levels for key, value in _attrs(level).items()},
            partial(_groups, root),
        )


def read_netcdf_chunks(source: Source, access: Access, name: str, key: Key) -> np.ndarray | None:
    """Stored cells of a NetCDF 4 variable, or None if the library has to read them."""
    return None if source.start.startswith(CLASSIC_STARTS) else read_hdf5(source, f"{access.group}/{name}", key)


def classic_length(file: IO[bytes]) -> int:
    """The bytes that a NetCDF 3 file must have, by its header."""
    version = file.read(4)[3]

    def number(width: int = 8 if version == 5 else 4) -> int:
        if len(word := file.read(width)) < width:
            raise EOFError("its header is cut short")
        return int.from_bytes(word, "big")

    def skip(item_size: int = 1) -> None:
        file.seek(-(-number() * item_size // 4) * 4, io.SEEK_CUR)

    def named_items() -> Iterator[None]:
        number(4)  # the tag of the list
        for _ in range(number()):
            skip()
            yield

    def skip_attributes() -> None:
        for _ in named_items():
            skip(_ITEM_SIZES[number(4)])

    records = number()
    sizes = [number() for _ in named_items()]
    skip_attributes()
    ends, record_ends, record_parts = [0], [], []
    for _ in named_items():
        shape = [sizes[number()] for _ in range(number())]
        skip_attributes()
        length = _ITEM_SIZES[number(4)] * math.prod(size or 1 for size in shape)
        number()
        end = number(4 if version == 1 else 8) + length
        if shape[:1] == [0]:
            record_ends.append(end)
            record_parts.append(length)
        else:
            ends.append(end)
    if record_ends and records not in (0, 2**32 - 1, 2**64 - 1):  # the last two mean "not counted"
        step = record_parts[0] if len(record_parts) == 1 else sum(-(-part // 4) * 4 for part in record_parts)
        ends.append(max(record_ends) + (records - 1) * step)
    return max(ends)


class _Strings:
    """A variable of strings, read from a private image of its file.

    HDF5 shares a file among its handles. If the user holds it open too, and strings are read through a handle
    that is then closed, the next opening crashes the process.
    """

    def __init__(self, variable: Any, path: str) -> None:
        self.path, self.shape = path, variable.shape
        self.name = f"{variable.group().path}/{variable.name}"

    def __getitem__(self, key: Any) -> Any:
        import netCDF4

        with open(self.path, "rb") as file:
            image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        with netCDF4.Dataset("in-memory.nc", memory=image) as private:
            return private[self.name][key]


class _Characters:
    """A variable of characters as strings along its last dimension: bytes unless it names its encoding."""

    def __init__(self, variable: Any) -> None:
        self.variable, self.shape = variable, variable.shape[:-1]

    def __getitem__(self, key: Any) -> np.ndarray:
        characters = np.ascontiguousarray(self.variable[(*key, slice(None))])
        texts = characters.view(f"S{characters.shape[-1]}")[..., 0]
        encoding = _attrs(self.variable).get("_Encoding")
        return np.char.decode(texts, encoding).astype(object) if encoding else texts


def _field(variable: Any, path: str | None) -> StoredVariable:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object)
    if dtype == "S1" and variable.ndim and variable.shape[-1]:
        return StoredVariable(
            variable.dimensions[:-1],
            np.dtype(object),
            _Characters(variable),
            lambda: {key: value for key, value in _attrs(variable).items() if key != "_Encoding"},
        )
    source = _Strings(variable, path) if path and variable.dtype is str else variable
    return StoredVariable(variable.dimensions, dtype, source, partial(_attrs, variable), variable.chunking)


def _attrs(owner: Any) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


def _groups(parent: Any) -> list[str]:
    return [path for child in parent.groups.values() for path in (child.path.strip("/"), *_groups(child))]
