"""Reading GRIB 1 and 2 through rasterio, with the codes of NOAA's radar mosaic MRMS."""

import contextlib
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

import numpy as np

from xsop.io.formats.common.base import (
    MOST_CELLS,
    Access,
    Computed,
    Contents,
    FileMismatch,
    Format,
    StoredVariable,
    check_shape,
    held,
)
from xsop.io.formats.common.codes import Coding, usual_units
from xsop.io.formats.common.source import Source
from xsop.io.formats.geotiff import open_raster, raster_grid, window_of
from xsop.options import import_extra

if TYPE_CHECKING:
    from rasterio import DatasetReader

_MRMS = "209"  # its discipline
_GAP = 4096  # bytes of padding or of a bulletin's heading that may precede a message


def is_grib(source: Source) -> bool:
    at = source.start.find(b"GRIB", 0, 256)
    return at >= 0 and source.start[at + 7 : at + 8] in (b"\1", b"\2")


@contextlib.contextmanager
def open_grib(source: Source, access: Access) -> Iterator[Contents]:
    """A variable for each element. One that comes at several levels has the level in its name: ``TMP_2-HTGL``."""
    rasterio = import_extra("rasterio", "radar", f"Reading {source.path}")
    with source.open() as file:
        grids = list(_grids(file))
    # GDAL would turn kelvin into Celsius, and would trust an index file beside this one.
    settings = {"GRIB_NORMALIZE_UNITS": "NO", "GDAL_PAM_ENABLED": "NO", "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR"}
    with rasterio.Env(**settings), open_raster(source, driver="GRIB") as image:
        check_shape(image.shape)
        if image.count != len(grids):
            raise ValueError(f"GDAL finds {image.count} fields in it, but its GRIB messages hold {len(grids)}")
        tags = {band: image.tags(band) for band in image.indexes}
        variables = _variables(tags, access.var)
        if len(variables) > 1:  # for a choice among them, after which the file is opened for one
            yield Contents({name: held(("y", "x"), np.zeros((1, 1))) for name in variables})
            return
        ((name, bands),) = variables.items()
        if any(grids[band - 1] != grids[0] for band in bands):
            raise FileMismatch(f"{source.path} holds several grids. Split it by grid, with grib_copy or wgrib2.")
        fields = {name: _cells(image, bands, tags[bands[0]])}
        if not access.cells_only:
            seconds = [int(tags[band]["GRIB_VALID_TIME"].split()[0]) for band in bands]
            fields["time"] = held(("time",), np.array(seconds), units="seconds since 1970-01-01")
            fields |= raster_grid(image, described=True)
        yield Contents(fields)


def _grids(file: IO[bytes]) -> Iterator[bytes]:
    """The description of each field's grid. GDAL takes all for the first, and drops a message that is cut short."""
    at = 0
    while (found := _at(file, at, _GAP).find(b"GRIB")) >= 0:
        at += found
        head = _at(file, at, 16)
        first_edition = head[7:8] == b"\1"
        length = int.from_bytes(head[4:7] if first_edition else head[8:])
        if first_edition and length >= 2**23 and _at(file, at + length - 4, 4) != b"7777":  # counted in 120 bytes
            length = (length - 2**23 - 1) * 120
            length += _at(file, at + length - 4, 256).rfind(b"7777")
        if not 20 < length < 2**40 or _at(file, at + length - 4, 4) != b"7777":
            raise ValueError("it is cut short")
        if first_edition:
            after = at + 8 + int.from_bytes(_at(file, at + 8, 3))
            yield _at(file, after + 5, 23) if _at(file, at + 15, 1)[0] & 0x80 else _at(file, at + 14, 1)
        else:
            yield from _section_grids(file, at + 16, at + length - 4)
        at += length
    if _at(file, at, 4) in (b"G", b"GR", b"GRI"):
        raise ValueError("it is cut short")


def _section_grids(file: IO[bytes], at: int, end: int) -> Iterator[bytes]:
    grid = b""
    while at < end:
        head = _at(file, at, 128)
        length = int.from_bytes(head[:4])
        if not 5 <= length <= end - at:
            raise ValueError("its GRIB sections are garbled")
        if head[4] == 3:
            grid = head[:length]
            if (cells := int.from_bytes(grid[6:10])) > MOST_CELLS:
                raise ValueError(f"it declares {cells:,} cells, beyond the limit of {MOST_CELLS:,} in a frame")
        elif head[4] == 7:
            yield grid
        at += length


def _at(file: IO[bytes], offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)


def _variables(tags: dict[int, dict[str, str]], wanted: str | None) -> dict[str, list[int]]:
    """The bands of each variable, or of the wanted one."""
    elements: dict[str, dict[str, list[int]]] = {}
    for band, tag in tags.items():
        element = tag["GRIB_ELEMENT"]
        if element == "unknown":  # to GDAL's tables: its discipline, category and number tell it from others
            element = "_".join(["unknown", tag.get("GRIB_DISCIPLINE", "").partition("(")[0],
                                *tag.get("GRIB_PDS_TEMPLATE_NUMBERS", "").split()[:2]])  # fmt: skip
        elements.setdefault(element, {}).setdefault(tag["GRIB_SHORT_NAME"], []).append(band)
    found = {}
    for element, levels in elements.items():
        for level, bands in levels.items():
            full = f"{element}_{level}"
            found[element if len(levels) == 1 and wanted != full else full] = bands
    if wanted == "unknown" and len(unknown := [name for name in found if name.startswith(wanted)]) == 1:
        return {wanted: found[unknown[0]]}
    return {wanted: found[wanted]} if wanted in found else found


def _cells(image: "DatasetReader", bands: list[int], tags: dict[str, str]) -> StoredVariable:
    units = usual_units(tags.get("GRIB_UNIT", "").strip("[]"))
    coding = _mrms(units) if tags.get("GRIB_DISCIPLINE", "").startswith(_MRMS) else Coding(units)
    dtype = np.dtype("f4" if "GRIB_DISCIPLINE" in tags else "f8")  # GDAL decodes GRIB 2 in single precision

    def read(key: tuple[slice, ...]) -> np.ndarray:
        values = image.read(bands[key[0]], window=window_of(key, image.shape), out_dtype=dtype)
        codes = image.nodatavals
        for frame, band in zip(values, bands[key[0]], strict=True):
            if codes[band - 1] is not None:
                frame[frame == codes[band - 1]] = np.nan
        return values

    attrs = {"long_name": tags.get("GRIB_COMMENT", "").rpartition(" [")[0], "level": tags["GRIB_SHORT_NAME"]}
    attrs |= {"grid_mapping": "spatial_ref"} if image.crs else {}
    return coding.variable(("time", "y", "x"), Computed((len(bands), *image.shape), read), dtype, **attrs)


def _mrms(units: str) -> Coding:
    """MRMS declares no codes. Among reflectivities and temperatures, -3 and -1 are real values."""
    if units == "dBZ":
        return Coding(units, missing=(-999,), undetect=-99)
    if units in ("C", "0.001/s", "dB"):
        return Coding(units, missing=(-999, -99))
    return Coding(units, missing=(-3, -1) if units in ("mm", "mm/h") else (-999, -99, -3, -1))


GRIB = Format("GRIB", (b"",), open_grib, is_grib)
