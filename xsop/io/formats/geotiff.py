"""Reading GeoTIFF, through the extra ``geotiff``, as if it were a CF file with the variable ``band_data``."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from xsop.cube.contents import Contents, Field
from xsop.cube.dates import parse_date
from xsop.options import import_extra

_QUIET = threading.Lock()  # catch_warnings is not thread-safe


class _Raster:
    """The bands as one array. Bands that are masked or packed unalike come as floats in physical units."""

    def __init__(self, image: Any) -> None:
        self.image = image
        self.bands = [k for k, use in enumerate(image.colorinterp, 1) if use.name != "alpha"] or [1]
        self.shape = (len(self.bands), *image.shape)[len(self.bands) == 1 :]
        masked = any(flag.name == "per_dataset" for flag in image.mask_flag_enums[0])
        self.as_stored = not masked and len(set(zip(image.scales, image.offsets, strict=True))) == 1
        self.dtype = np.dtype(image.dtypes[0] if self.as_stored else np.float64)

    def attrs(self) -> dict[str, Any]:
        image = self.image
        attrs = {"units": image.units[0], "grid_mapping": "spatial_ref" if image.crs else None}
        if self.as_stored:
            attrs["_FillValue"] = image.nodata
            if (image.scales[0], image.offsets[0]) != (1, 0):
                attrs.update(scale_factor=image.scales[0], add_offset=image.offsets[0])
        return {key: value for key, value in attrs.items() if value is not None}

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        bands = self.bands[key[0]] if len(key) == 3 else self.bands
        window = tuple(part.indices(size)[:2] for part, size in zip(key[-2:], self.image.shape, strict=True))
        values = self.image.read(bands, window=window, masked=not self.as_stored)
        if not self.as_stored:
            packing = np.array([self.image.scales, self.image.offsets])[:, np.array(bands) - 1, None, None]
            values = values.astype(np.float64).filled(np.nan) * packing[0] + packing[1]
        return values if len(key) == 3 else values[0]


@contextlib.contextmanager
def open_geotiff(path: str, data: bytes | None) -> Iterator[Contents]:
    """Open a local file, or its bytes in ``data``. Bands that are described by dates form a time axis."""
    rasterio = import_extra("rasterio", "geotiff", f"Reading {path}")
    with contextlib.ExitStack() as stack:
        with _QUIET, warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            opener = rasterio.open(path) if data is None else stack.enter_context(rasterio.MemoryFile(data)).open()
            image = stack.enter_context(opener)
        raster = _Raster(image)
        fields = _positions(image)
        dims = ("band", "y", "x")[-len(raster.shape) :]
        if len(dims) == 3:
            dates = [parse_date(image.descriptions[band - 1] or "") for band in raster.bands]
            dated = all(date is not None for date in dates)
            dims = ("time" if dated else "band", "y", "x")
            fields[dims[0]] = _held(dims[:1], np.array(dates if dated else raster.bands))
        chunks = (1, *image.block_shapes[0])[-len(dims) :]
        named = {"coordinates": "xc yc"} if "xc" in fields else {}
        fields["band_data"] = Field(dims, raster.dtype, raster, lambda: raster.attrs() | named, lambda: chunks)
        yield Contents(fields, image.tags)


def _positions(image: Any) -> dict[str, Field]:
    """The centres of the cells, and the projection."""
    fields = {}
    if image.crs:
        fields["spatial_ref"] = _held((), np.array(0), crs_wkt=image.crs.to_wkt())
    a, b, c, d, e, f = image.transform[:6]
    rows, columns = (np.arange(size) + 0.5 for size in image.shape)
    if b or d:  # a rotated grid
        fields["xc"] = _held(("y", "x"), a * columns + b * rows[:, None] + c)
        fields["yc"] = _held(("y", "x"), d * columns + e * rows[:, None] + f)
    elif not image.transform.is_identity:
        degrees = image.crs and image.crs.is_geographic
        for dim, values, name, way in (
            ("y", e * rows + f, "latitude", "north"),
            ("x", a * columns + c, "longitude", "east"),
        ):
            attrs = {"standard_name": name, "units": f"degrees_{way}"} if degrees else {"axis": dim.upper()}
            fields[dim] = _held((dim,), values, **attrs)
    return fields


def _held(dims: tuple[str, ...], values: np.ndarray, **attrs: Any) -> Field:
    return Field(dims, values.dtype, values, lambda: attrs)
