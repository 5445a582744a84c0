"""Reading RADOLAN, RADKLIM and RADVOR, the composites of the German weather service.

wradlib reads the header. The cells go through a table, as wradlib's decoding loses the sign in ``RD`` and leaves
clutter among the values.
"""

import contextlib
import datetime
import functools
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xsop.io.formats.common.base import (
    Access,
    Computed,
    Contents,
    FileMismatch,
    Format,
    StoredVariable,
    check_shape,
    instant,
)
from xsop.io.formats.common.codes import Coding, look_up
from xsop.io.formats.common.projected import MAPPING, grid_fields
from xsop.io.formats.common.source import Source
from xsop.options import import_extra

_START = re.compile(rb"[A-Z%][A-Z\d]\d{15}BY")
_ASCII_NAME = re.compile(r"([A-Z][A-Z\d])[-_](\d{8})-(\d{4})\.asc")
_STEREOGRAPHIC = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10"
_SPHERE = f"{_STEREOGRAPHIC} +R=6370040", -4208644.724, -73462.167  # with y and x of 51 N, 9 E
_ELLIPSOID = f"{_STEREOGRAPHIC} +ellps=WGS84", -4222088.862, -73696.835
_CORNERS = {  # km north and east from that point to the south-western corner
    (900, 900): (-450, -450),
    (1100, 900): (-550, -370),
    (1200, 1100): (-600, -470),
    (1500, 1400): (-800, -600),
}
_LONGEST_FILE = 10**8


class _Header(NamedTuple):
    product: str
    time: datetime.datetime
    shape: tuple[int, int]
    width: int  # bytes of a cell
    precision: float
    version: int
    length: int


@contextlib.contextmanager
def open_radolan(source: Source, access: Access) -> Iterator[Contents]:
    """One variable, named after the product. Row 0 is south, as stored."""
    header = _header(source)

    def read(key: tuple[slice, ...]) -> np.ndarray:
        stored = np.frombuffer(source.read(), f"<u{header.width}", offset=header.length).reshape(header.shape)
        return look_up(_table(header.product, header.width, header.precision), stored[key])

    attrs = {"units": "dBZ" if header.width == 1 else _units(header.product), "grid_mapping": MAPPING}
    grid = _grid(header.shape, header.version)
    if not grid:
        del attrs["grid_mapping"]
    cells = Computed(header.shape, read)
    field = StoredVariable(("y", "x"), np.dtype("f4"), cells, lambda: attrs, lambda: header.shape)
    yield Contents({header.product: field, "time": instant(header.time), **grid})


def _header(source: Source) -> _Header:
    start, end, _ = source.start.partition(b"\x03")
    if not end:
        raise ValueError("its RADOLAN header has no end")
    text = start.decode("latin-1")
    if text[:2] in ("HG", "PG", "PC") or text[8:13] != "10000":
        raise FileMismatch(
            f"{source.path} is the RADOLAN product {text[:2]}, which holds classes or is of one site, and which xsop "
            "does not read. Read it with wradlib, and wrap it in an xarray.DataArray."
        )
    # wradlib looks for each token anywhere, so the product's name and all free text are blanked.
    tokens = re.sub(r"SW.{9}|(MS|ST|RM)[ \d]{2}\d.*", lambda found: " " * len(found[0]), text[2:], flags=re.DOTALL)
    wradlib = import_extra("wradlib", "radar", f"Reading {source.path}")
    try:
        found = wradlib.io.parse_dwd_composite_header(f"  {tokens}")
        size, shape, precision = found["datasize"], (found["nrow"], found["ncol"]), found["precision"]
        time = found["datetime"] + datetime.timedelta(minutes=found.get("predictiontime", 0))
    except (KeyError, IndexError, ValueError, OverflowError):
        raise ValueError("its RADOLAN header is not valid") from None
    check_shape(shape)
    length, (width, rest) = len(start) + 1, divmod(size, shape[0] * shape[1])
    if width not in (1, 2) or rest or not 1e-9 < precision < 1e9:
        raise ValueError(f"its RADOLAN header declares {size:,} bytes for {shape} cells in steps of {precision:g}")
    if size > _LONGEST_FILE:
        raise ValueError(f"it declares {size:,} bytes, beyond the limit of {_LONGEST_FILE:,}")
    if (actual := source.size(length + size)) != length + size:
        raise ValueError("it is cut short" if actual < length + size else "it is longer than its header says")
    return _Header(text[:2], time.replace(tzinfo=None), shape, width, precision, found.get("formatversion", 0), length)


def _units(product: str) -> str:
    return "%" if product.startswith("%") else {"RE": "1", "WN": "dBZ", "FX": "dBZ", "FZ": "dBZ"}.get(product, "mm")


@functools.lru_cache(maxsize=8)
def _table(product: str, width: int, precision: float) -> np.ndarray:
    """The value of each stored number. The flag 0x1000 marks a valid value."""
    stored = np.arange(256**width)
    if width == 1:
        values, absent = stored * 1.0, np.isin(stored, (249, 250))
    else:
        negative = (stored & 0x4000 > 0) & (product == "RD")
        values, absent = (stored & 0x0FFF) * np.where(negative, -1, 1) * precision, stored & 0xA000 > 0
    if width == 1 or _units(product) == "dBZ":
        values = values / 2 - 32.5
    return np.where(absent, np.nan, values).astype("f4")


def _grid(shape: tuple[int, int], version: int) -> dict[str, StoredVariable]:
    """None for a size that the service has not published."""
    if shape not in _CORNERS:
        return {}
    (text, y, x), (north, east) = _ELLIPSOID if version >= 5 else _SPHERE, _CORNERS[shape]
    return grid_fields(text, shape, (y + 1000 * north, x + 1000 * east), (1000.0, 1000.0))


@contextlib.contextmanager
def open_ascii(source: Source, access: Access) -> Iterator[Contents]:
    """The service's ESRI ASCII grids, in tenths of a millimetre. Their rows are turned to match the binary files."""
    named = _ASCII_NAME.search(os.path.basename(source.path))
    words = source.start.lower().split()[:12]
    try:
        header = {key.decode(): float(value) for key, value in zip(words[::2], words[1::2], strict=True)}
        shape, step = (int(header["nrows"]), int(header["ncols"])), header["cellsize"]
        corner, missing = (header["yllcorner"], header["xllcorner"]), header["nodata_value"]
    except (KeyError, ValueError, OverflowError):
        raise ValueError("its header is not that of an ESRI ASCII grid") from None
    check_shape(shape)
    assert named

    def read(key: tuple[slice, ...]) -> np.ndarray:
        stored = np.loadtxt(source.read().splitlines()[6:] or [b"nan"], np.float32, ndmin=2)
        if stored.shape != shape:
            raise ValueError(f"it has {stored.shape} cells, but declares {shape}")
        return stored[::-1][key]

    coding = Coding("mm", 0.1, missing=(missing,))
    field = coding.variable(("y", "x"), Computed(shape, read), np.dtype("f4"), grid_mapping=MAPPING)
    time = instant(datetime.datetime.strptime(named[2] + named[3], "%Y%m%d%H%M"))
    yield Contents({named[1]: field, "time": time, **grid_fields(_SPHERE[0], shape, corner, (step, step))})


RADOLAN = Format("RADOLAN", (b"",), open_radolan, lambda source: bool(_START.match(source.start)))
RADOLAN_ASCII = Format(
    "RADOLAN ASCII",
    (b"",),
    open_ascii,
    lambda source: source.start[:5].lower() == b"ncols" and bool(_ASCII_NAME.search(os.path.basename(source.path))),
)
