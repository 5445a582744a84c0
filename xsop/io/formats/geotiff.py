"""Reading GeoTIFF, through the extra ``geotiff``, as if it were a CF file with the variable ``band_data``."""

import contextlib
import functools
import io
import struct
import threading
import warnings
from collections.abc import Iterator
from typing import IO, TYPE_CHECKING

import numpy as np

from xsop.io.formats.common.base import Access, Contents, Format, StoredVariable, held
from xsop.io.formats.common.name_dates import parse_date
from xsop.io.formats.common.projected import mapping_attrs
from xsop.io.formats.common.source import Source
from xsop.options import import_extra

if TYPE_CHECKING:
    from rasterio import DatasetReader

_TAG_SIZES = {3: 2, 4: 4, 12: 8, 16: 8}  # bytes, by type
_LONGEST_SIDE = 5_000_000  # round the Earth at 10 m
_QUIET = threading.Lock()  # catch_warnings is not thread-safe


class _Raster:
    """The bands as one array. Bands that are masked or packed unalike come as floats in physical units."""

    def __init__(self, image: "DatasetReader") -> None:
        self.image = image
        alphas = [k for k, use in enumerate(image.colorinterp, 1) if use.name == "alpha"]
        self.bands = [k for k in image.indexes if k not in alphas] or [1]
        self.alphas = [k for k in alphas if k not in self.bands]
        self.shape = (len(self.bands), *image.shape)[len(self.bands) == 1 :]
        masked = self.alphas or any(flag.name == "per_dataset" for flag in image.mask_flag_enums[0])
        self.as_stored = not masked and len(set(zip(image.scales, image.offsets, strict=True))) == 1
        self.dtype = np.dtype(image.dtypes[0] if self.as_stored else np.float64)

    def attrs(self) -> dict[str, object]:
        image = self.image
        attrs = {"units": image.units[0], "grid_mapping": "spatial_ref" if image.crs else None}
        if self.as_stored:
            attrs["_FillValue"] = image.nodata
            if (image.scales[0], image.offsets[0]) != (1, 0):
                attrs.update(scale_factor=image.scales[0], add_offset=image.offsets[0])
        return {key: value for key, value in attrs.items() if value is not None}

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        image, bands = self.image, self.bands[key[0]] if len(key) == 3 else self.bands
        window = window_of(key, image.shape)
        values = image.read(bands, window=window)
        if not self.as_stored:  # GDAL's own mask heeds only one of the mask band, the alpha band and nodata
            absent = values == image.nodata
            if any(flag.name == "per_dataset" for flag in image.mask_flag_enums[0]):
                absent |= image.read_masks(1, window=window) == 0
            for alpha in self.alphas:
                absent |= image.read(alpha, window=window) == 0
            packing = np.array([image.scales, image.offsets])[:, np.array(bands) - 1, None, None]
            values = np.where(absent, np.nan, values * packing[0] + packing[1])
        return values if len(key) == 3 else values[0]


def window_of(key: tuple[slice, ...], shape: tuple[int, int]) -> tuple[tuple[int, ...], ...]:
    """The rows and columns of ``key`` as rasterio takes them."""
    return tuple(part.indices(size)[:2] for part, size in zip(key[-2:], shape, strict=True))


@contextlib.contextmanager
def open_raster(source: Source, driver: str = "GTiff") -> Iterator["DatasetReader"]:
    rasterio = import_extra("rasterio", "geotiff", f"Reading {source.path}")
    with contextlib.ExitStack() as stack:
        with _QUIET, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            if source.data is None:
                image = stack.enter_context(rasterio.open(source.local, driver=driver))
            else:
                image = stack.enter_context(stack.enter_context(rasterio.MemoryFile(source.data)).open(driver=driver))
        if max(image.shape) > _LONGEST_SIDE:
            raise ValueError(f"it is beyond the limit of {_LONGEST_SIDE:,} cells along a side")
        yield image


@contextlib.contextmanager
def open_geotiff(source: Source, access: Access) -> Iterator[Contents]:
    """Bands that are described by dates form a time axis."""
    with open_raster(source) as image:
        with source.open() as file:
            # GDAL would go on without the last tags, nodata among them, and takes minutes over a wrong count of bands.
            if max(_end_of_tags(file), _least_bytes(image)) > file.seek(0, io.SEEK_END):
                raise ValueError("it is cut short")
        raster = _Raster(image)
        fields = raster_grid(image)
        dims = ("band", "y", "x")[-len(raster.shape) :]
        if len(dims) == 3:
            dates = [parse_date(image.descriptions[band - 1] or "") for band in raster.bands]
            dated = all(date is not None for date in dates)
            dims = ("time" if dated else "band", "y", "x")
            fields[dims[0]] = held(dims[:1], np.array(dates if dated else raster.bands))
        chunks = (1, *image.block_shapes[0])[-len(dims) :]
        named = {"coordinates": "xc yc"} if "xc" in fields else {}
        fields["band_data"] = StoredVariable(dims, raster.dtype, raster, lambda: raster.attrs() | named, lambda: chunks)
        yield Contents(fields, image.tags)


def _least_bytes(image: "DatasetReader") -> int:
    """A bit for each cell in the first row of the first block, if that holds all bands uncompressed."""
    plain = image.compression is None and image.interleaving is not None and image.interleaving.name == "pixel"
    written = plain and image.get_tag_item("BLOCK_OFFSET_0_0", "TIFF", bidx=1)
    return image.count * image.block_shapes[0][1] // 8 if written else 0


def _end_of_tags(file: IO[bytes]) -> int:
    """How far the values of the first image's tags reach."""
    head = file.read(16)
    order, big = "<" if head.startswith(b"II") else ">", b"+" in head[2:4]
    offset, count = (struct.Struct(order + code) for code in ("QQ" if big else "IH"))
    entry = struct.Struct(order + ("HHQQ" if big else "HHII"))
    file.seek(offset.unpack_from(head, offset.size)[0])
    entries = file.read(entry.size * min(count.unpack(file.read(count.size))[0], 4096))
    spans = [(at, number * _TAG_SIZES.get(kind, 1)) for _, kind, number, at in entry.iter_unpack(entries)]
    return max((at + length for at, length in spans if length > offset.size), default=0)


def raster_grid(image: "DatasetReader", described: bool = False) -> dict[str, StoredVariable]:
    """The centres of the cells, and the projection: as WKT, and if ``described`` by CF's parameters too."""
    fields = {}
    if image.crs:
        wkt = image.crs.to_wkt()
        find_attrs = functools.partial(mapping_attrs, wkt) if described else lambda: {"crs_wkt": wkt}
        fields["spatial_ref"] = StoredVariable((), np.dtype(int), np.array(0), find_attrs)
    a, b, c, d, e, f = image.transform[:6]
    rows, columns = (np.arange(size) + 0.5 for size in image.shape)
    if b or d:  # a rotated grid
        fields["xc"] = held(("y", "x"), a * columns + b * rows[:, None] + c)
        fields["yc"] = held(("y", "x"), d * columns + e * rows[:, None] + f)
    elif not image.transform.is_identity:
        degrees = image.crs and image.crs.is_geographic
        rotated = degrees and "DERIVINGCONVERSION" in wkt
        for dim, values, name, way in (
            ("y", e * rows + f, "latitude", "north"),
            ("x", a * columns + c, "longitude", "east"),
        ):
            attrs = {"standard_name": name, "units": f"degrees_{way}"} if degrees else {"axis": dim.upper()}
            attrs = {"standard_name": f"grid_{name}", "units": "degrees"} if rotated else attrs
            if described and image.crs and image.crs.linear_units == "metre":
                attrs |= {"standard_name": f"projection_{dim}_coordinate", "units": "m"}
            fields[dim] = held((dim,), values, **attrs)
    return fields


GEOTIFF = Format("GeoTIFF", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), open_geotiff, generic=True)
