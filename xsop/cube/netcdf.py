"""Reading NetCDF 3 and 4 with the library itself, which opens a file many times faster than xarray."""

import contextlib
import io
import math
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as LOCK  # the C library is not thread-safe

from xsop.cube.contents import Contents, DamagedFile, Field, inherit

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
        yield Contents(
            inherit([{name: _field(variable) for name, variable in level.variables.items()} for level in levels]),
            lambda: {key: value for level in levels for key, value in _attrs(level).items()},
            partial(_groups, root),
        )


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


def _field(variable: Any) -> Field:
    variable.set_auto_maskandscale(False)
    variable.set_auto_chartostring(False)
    dtype = variable.dtype if isinstance(variable.dtype, np.dtype) else np.dtype(object)
    return Field(variable.dimensions, dtype, variable, partial(_attrs, variable), variable.chunking)


def _attrs(owner: Any) -> dict[str, Any]:
    return {name: owner.getncattr(name) for name in owner.ncattrs()}


def _groups(parent: Any) -> list[str]:
    return [path for child in parent.groups.values() for path in (child.path.strip("/"), *_groups(child))]
