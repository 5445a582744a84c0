"""Reading the radar GeoTIFF of the Finnish Meteorological Institute, which keeps ODIM's codes in a tag of its own."""

import contextlib
import datetime
import html
import re
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from xsop.io.formats.common.base import Access, Computed, Contents, Format, check_shape, instant
from xsop.io.formats.common.codes import Coding, usual_units
from xsop.io.formats.common.source import Source
from xsop.io.formats.geotiff import GEOTIFF, open_raster, raster_grid, window_of

if TYPE_CHECKING:
    from rasterio import DatasetReader

_ITEM = re.compile(r'<Item name="([^"]*)"([^>]*)>([^<]*)</Item>')


def is_fmi(source: Source) -> bool:
    with contextlib.suppress(OSError, ValueError), open_raster(source) as image:
        return {"Gain", "Offset", "Nodata"} <= set(_items(image))
    return False


@contextlib.contextmanager
def open_fmi(source: Source, access: Access) -> Iterator[Contents]:
    """One variable, named after the quantity."""
    with open_raster(source) as image:
        check_shape(image.shape)
        if image.count != 1:
            raise ValueError(f"it has {image.count} bands, but FMI's tag describes one")
        items = _items(image)
        try:
            gain, offset, nodata = (float(items[name]) for name in ("Gain", "Offset", "Nodata"))
            undetect = float(items["Undetect"]) if "Undetect" in items else None
        except (KeyError, ValueError):
            raise ValueError("its Gain, Offset, Nodata or Undetect is missing or no number") from None
        name = items.get("Quantity") or "band_data"
        units = usual_units(items.get("Quantity unit") or ("dBZ" if "reflectivity" in name.lower() else ""))
        cells = Computed(image.shape, lambda key: image.read(1, window=window_of(key, image.shape)))
        placed = {"grid_mapping": "spatial_ref"} if image.crs else {}
        coding = Coding(units, gain, offset, (nodata,), undetect)
        fields = {name: coding.variable(("y", "x"), cells, np.dtype(image.dtypes[0]), **placed)}
        fields[name].find_chunks = lambda: image.block_shapes[0]
        if time := items.get("Observation time"):
            fields["time"] = instant(datetime.datetime.strptime(time.ljust(14, "0"), "%Y%m%d%H%M%S"))
        yield Contents(fields | raster_grid(image, described=True))


def _items(image: "DatasetReader") -> dict[str, str]:
    """The items of the tag, which GDAL may have taken apart already."""
    items = dict(image.tags())
    for name, details, text in _ITEM.findall(items.get("GDAL_METADATA", "")):
        items[name] = html.unescape(text).strip()
        if unit := re.search(r'unit="([^"]*)"', details):
            items[f"{name} unit"] = unit[1]
    return items


FMI = Format("FMI GeoTIFF", GEOTIFF.starts, open_fmi, is_fmi)
