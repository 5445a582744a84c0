"""Regions as people keep them: a GeoDataFrame, a shapefile, a GeoPackage or GeoJSON."""

import os
import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from xsop.cube.outlines import Outlines
from xsop.io.paths import exists, full_name, is_url, read_bytes
from xsop.message import Message, Phrase
from xsop.options import import_extra

if TYPE_CHECKING:
    from geopandas import GeoDataFrame

_SUFFIXES = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".kml", ".gml", ".zip")


def holds_polygons(regions: object) -> bool:
    """Whether this is a table of geopandas, or the name of a vector file."""
    if isinstance(regions, str | os.PathLike):
        return str(regions).lower().endswith(_SUFFIXES)
    return isinstance(regions, pd.DataFrame | pd.Series) and hasattr(regions, "__geo_interface__")


def read_regions(regions: object, crs: object = None, name: str | None = None) -> object:
    """``Outlines`` if ``regions`` holds polygons, and anything else as it is.

    ``crs`` is their projection where they have none, and ``name`` the column that names them.
    """
    if not holds_polygons(regions):
        if crs is not None or name is not None:
            raise ValueError(
                Message(
                    "`regions_crs=` and `regions_name=` describe polygons. Give `regions=` {table}a shapefile, a "
                    "GeoPackage or GeoJSON, or leave them out.",
                    table=Phrase(python="a GeoDataFrame, ", command_line=""),
                )
            )
        return regions
    geopandas = import_extra("geopandas", "regions", "Reading polygons")
    if isinstance(regions, str | os.PathLike):
        table, source = _read(os.fspath(regions)), os.fspath(regions)
    else:
        table = geopandas.GeoDataFrame(geometry=regions) if isinstance(regions, pd.Series) else regions
        source = "regions"
    kinds = table.geom_type.dropna()
    if kinds.empty:
        raise ValueError(f"{source} holds no polygon. Check the file or the selection.")
    if others := sorted(set(kinds) - {"Polygon", "MultiPolygon", "GeometryCollection"}):
        raise ValueError(f"{source} holds {others[0]} shapes, which have no area. Give polygons, say by .buffer().")
    if not np.isfinite(table.get_coordinates().to_numpy()).all():
        raise ValueError(f"{source} has corners that are NaN or infinite. Mend them, or drop those polygons.")
    table = _projected(table, crs, source)
    return Outlines(table.geometry.make_valid().to_numpy(), _labels(table, name, source), table.crs)


def _read(path: str) -> "GeoDataFrame":
    import geopandas
    from shapely.errors import ShapelyError

    if not exists(path):
        raise FileNotFoundError(f"There is no file of regions at {path}. Check the path.")
    source: str | bytes = full_name(path)
    if is_url(path):
        if path.lower().endswith(".shp"):
            raise ValueError(f"{path} is one of several files. Download them all, or give the URL of their zip.")
        source = read_bytes(path)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "File /vsimem/|Non closed ring")  # bytes have no suffix; an error follows
            layers = geopandas.list_layers(source).dropna()
            areas = layers["name"][~layers["geometry_type"].str.contains("Point|Line")].tolist()
            table = geopandas.read_file(source, layer=areas[0] if areas else 0)
    except (RuntimeError, UnicodeError, ShapelyError) as error:
        whole = " A shapefile needs its .shx and .dbf beside it." * path.lower().endswith(".shp")
        raise ValueError(f"{path} cannot be read as polygons: {str(error).splitlines()[0]}{whole}") from error
    if len(areas) > 1:
        raise ValueError(
            f"{path} has the layers {', '.join(areas)}. Save one alone, or pass geopandas.read_file(path, layer=...)."
        )
    if not hasattr(table, "geom_type"):
        raise ValueError(f"{path} is a table without shapes. Give a file of polygons.")
    return table


def _projected(table: "GeoDataFrame", crs: object, source: str) -> "GeoDataFrame":
    """The table with its projection. GeoJSON claims degrees by default, whatever its numbers are."""
    import pyproj

    own = table.crs
    if own is not None and own.is_geographic and np.abs(table.total_bounds).max() > 720:
        own = None
    try:
        given = None if crs is None else pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise ValueError(
            Message("`regions_crs={crs!r}` is no projection. Give one such as 'EPSG:31466'.", crs=crs)
        ) from error
    if own is not None and given is not None and not own.equals(given, ignore_axis_order=True):
        raise ValueError(
            Message(
                "{source} has the projection {own}, and not {given}. Leave out `regions_crs=`.",
                source=source,
                own=own.name,
                given=given.name,
            )
        )
    return table.set_crs(given if own is None else own, allow_override=True)


def _labels(table: "GeoDataFrame", name: str | None, source: str) -> np.ndarray:
    """Each row's region: whole numbers from 0 up as they are, and anything else as text."""
    columns = [column for column in table.columns if column != table.geometry.name]
    if name is None or name == table.index.name:
        usable = name is not None or (table.index.is_unique and table.index.nlevels == 1)
        labels = table.index.to_series() if usable else pd.Series(range(len(table)))
    elif name in columns:
        labels = table[name]
    else:
        listed = ", ".join(map(repr, columns)) or "none"
        raise ValueError(
            Message(
                "{source} has no column {name!r}. Set `regions_name=` to one of its columns: {listed}.",
                source=source,
                name=name,
                listed=listed,
            )
        )
    if labels.isna().any():
        row = int(np.argmax(labels.isna()))
        raise ValueError(f"Row {row} (from 0) of {source} has no {name or 'index'}. Fill it in, or drop the row.")
    if labels.dtype.kind in "iuf" and ((labels >= 0) & (labels < 2**63) & (labels % 1 == 0)).all():
        return labels.to_numpy(np.int64)
    return labels.astype(str).to_numpy(object)
