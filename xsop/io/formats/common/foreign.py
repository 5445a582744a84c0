"""Sound files that xsop does not read as grids: what they are, and the way round."""

from xsop.io.formats.common.base import FileMismatch
from xsop.io.formats.common.source import Source
from xsop.message import Message

_CONVERT = "Convert it to GeoTIFF or NetCDF, for example with gdal_translate"
_REGIONS = Message("It holds shapes, not cells: give it as `regions=`")
_TO_ODIM = "Convert it to ODIM_H5 or NetCDF, or ask the service for those"
_PYART = "Convert it to CfRadial or NetCDF, for example with Py-ART"
_UNPACK = "Unpack it first"
_KNOWN = (  # the offset of a mark, the mark, the name of the format, and the way round
    (
        0,
        b"\x0e\x03\x13\x01",
        "HDF4",
        Message(
            "Convert it to NetCDF, for example with h4tonccf, or name an xarray backend that reads it with `engine=`"
        ),
    ),
    (0, b"BUFR", "BUFR", _TO_ODIM),
    (21, b"BUFR", "BUFR", _TO_ODIM),  # after a bulletin's heading
    (0, b"SDUS", "NEXRAD Level III", _PYART),
    (11, b"SDUS", "NEXRAD Level III", _PYART),
    (0, b"\0\0\x03\xf8\0\0\x37\x3e", "MDV", _PYART),
    (0, b"\0\0\x02\0\x07", "Nimrod", "Convert it to NetCDF, for example with Iris"),
    (0, b"\x89PNG", "a PNG picture", _CONVERT),
    (0, b"GIF8", "a GIF picture", _CONVERT),
    (0, b"\xff\xd8\xff", "a JPEG picture", _CONVERT),
    (4, b"jP  ", "JPEG 2000", _CONVERT),
    (0, b"P5\n", "a PGM picture", _CONVERT),
    (0, b"ncols", "an ESRI ASCII grid", _CONVERT),
    (0, b"NCOLS", "an ESRI ASCII grid", _CONVERT),
    (0, b"\0\0\x27\x0a", "a shapefile", _REGIONS),
    (68, b"GPKG", "a GeoPackage", _REGIONS),
    (0, b"\x93NUMPY", "a NumPy array", "Load it with np.load, and wrap it in an xarray.DataArray"),
    (0, b"PAR1", "a Parquet table", "Read it with pandas, and give the table to xsop.bin_points"),
    (0, b"\xfd7zXZ", "packed by xz", _UNPACK),
    (0, b"\x28\xb5\x2f\xfd", "packed by Zstandard", _UNPACK),
    (0, b"7z\xbc\xaf", "packed by 7-Zip", _UNPACK),
    (0, b"\x1f\x9d", "packed by compress", _UNPACK),
)


def refuse_foreign(source: Source) -> None:
    """Name the format, if it is a known one. Such a file is not damaged, so it is never skipped."""
    for offset, mark, name, cure in _KNOWN:
        if source.start.startswith(mark, offset):
            raise FileMismatch(
                Message(
                    "{path} is {name}, which xsop does not read as a cube. {cure}.",
                    path=source.path,
                    name=name,
                    cure=cure,
                )
            )
