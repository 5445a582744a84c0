"""Where a grid lies on Earth: by its longitudes and latitudes, its projection, or the site of its radar."""

import functools
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xsop.cube.metadata import is_grid_mapping, own_coords
from xsop.cube.times import in_memory

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

Gridded = xr.DataArray | xr.Dataset
Points = tuple[np.ndarray, np.ndarray]

_METRES = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0)
_METRES |= dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0)
_BEAM_RADIUS = 4 / 3 * 6_371_000  # of an Earth on which a beam in the standard atmosphere is straight


@dataclass(frozen=True)
class Sweep:
    """A grid of rays and gates around a radar."""

    azimuth: Hashable  # the names of its dimensions
    range: Hashable
    metres: float  # in one unit of range
    elevation: float  # degrees
    site: tuple[float, float] | None  # longitude and latitude

    def ground(self, ranges: np.ndarray) -> np.ndarray:
        """Metres along the ground beneath the beam, by the 4/3 Earth model."""
        slant, angle = ranges * self.metres, np.radians(self.elevation)
        return _BEAM_RADIUS * np.arctan2(slant * np.cos(angle), _BEAM_RADIUS + slant * np.sin(angle))


def lon_lat(obj: Gridded, y: Hashable, x: Hashable, rows: ArrayLike, columns: ArrayLike) -> Points | None:
    """Longitude (-180 to 180) and latitude at positions along ``y`` and ``x``, or None if the grid is not placed.

    Positions count cells from 0, may lie between cells, and broadcast. A place off the Earth's disk is NaN.
    """
    rows, columns = np.broadcast_arrays(np.asarray(rows, float), np.asarray(columns, float))
    found = _from_coordinates(obj, {y: rows, x: columns})
    if found is None and (ys := axis_values(obj, y)) is not None and (xs := axis_values(obj, x)) is not None:
        found = _projected(obj, y, x, _between(ys, rows), _between(xs, columns))
    return None if found is None else _on_earth(*found)


def _projected(obj: Gridded, y: Hashable, x: Hashable, ys: np.ndarray, xs: np.ndarray) -> Points | None:
    """Longitude and latitude at values of the coordinates ``y`` and ``x``: by the projection, or around the radar."""
    if sweep := sweep_of(obj, y, x):
        if sweep.site is None:
            return None
        from pyproj import Geod

        azimuths, ranges = np.broadcast_arrays(*((ys, xs) if sweep.azimuth == y else (xs, ys)))
        lon, lat = (np.full(ranges.shape, degrees) for degrees in sweep.site)
        return _on_earth(*Geod(ellps="WGS84").fwd(lon, lat, azimuths, sweep.ground(ranges))[:2])
    crs = crs_of(obj)
    if crs is None:
        return None
    y_scale, x_scale = (_scale(obj[dim], crs) for dim in (y, x))
    if y_scale is None or x_scale is None:
        return None
    xs, ys = np.broadcast_arrays(xs * x_scale, ys * y_scale)
    return _on_earth(*_to_degrees(crs).transform(xs, ys))


def middle(lon: np.ndarray, lat: np.ndarray) -> Points:
    """The middle of the places along the last axis, also across the date line or around a pole."""
    lon, lat = np.radians(lon), np.radians(lat)
    x, y, z = np.nansum([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    nowhere = np.where(np.isnan(lon).all(axis=-1), np.nan, 0)
    return np.degrees(np.arctan2(y, x)) + nowhere, np.degrees(np.arctan2(z, np.hypot(x, y))) + nowhere


def positions(obj: Gridded, dims: Collection[Hashable]) -> dict[Hashable, xr.Variable]:
    """The longitudes and latitudes among the coordinates along ``dims``."""
    along = own_coords(obj, dims)
    return {
        name: v for name, v in along.items() if v.ndim and (_is(obj[name], "longitude") or _is(obj[name], "latitude"))
    }


def lon_lat_text(lon: float, lat: float, decimals: int) -> str:
    """Such as "48.25°N 11.42°E"."""
    north_or_south = "S" if lat < 0 else "N"
    east_or_west = "W" if lon < 0 else "E"
    return f"{abs(lat):.{decimals}f}°{north_or_south} {abs(lon):.{decimals}f}°{east_or_west}"


def axis_values(obj: Gridded, dim: Hashable) -> np.ndarray | None:
    """The numeric coordinate along ``dim``, if any. Longitudes and azimuths run on without a jump of 360."""
    if dim not in obj.coords or obj[dim].ndim != 1 or obj[dim].dtype.kind not in "iuf":
        return None
    values = obj[dim].values.astype(float)
    return unwrapped(values) if is_circular(obj[dim]) else values


def unwrapped(degrees: np.ndarray) -> np.ndarray:
    """Angles that run one way, without their jump. Others, such as a few far apart, stay as they are."""
    if _one_way(degrees):
        return degrees
    smooth = np.unwrap(degrees, period=360)
    return smooth if _one_way(smooth) else degrees


def like(degrees: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Angles as a coordinate with a jump counts them: from -180 if it has negative ones, else from 0."""
    least = -180 if axis.min() < 0 else 0
    return np.where((degrees < least) | (degrees > least + 360), (degrees - least) % 360 + least, degrees)


def is_circular(coord: xr.DataArray) -> bool:
    """Whether a coordinate comes round after 360."""
    rotated = coord.attrs.get("standard_name") == "grid_longitude" or coord.name == "rlon"
    return rotated or _is(coord, "longitude") or _is_azimuth(coord)


def sweep_of(obj: Gridded, y: Hashable, x: Hashable) -> Sweep | None:
    """The radar's geometry, if ``y`` and ``x`` are azimuth and range in either order."""
    if y not in obj.coords or x not in obj.coords:
        return None
    azimuth, along = (y, x) if _is_azimuth(obj[y]) else (x, y)
    if not _is_azimuth(obj[azimuth]) or "range" not in f"{along} {obj[along].attrs.get('standard_name')}".lower():
        return None
    lon, lat = _number(obj, "longitude", "lon"), _number(obj, "latitude", "lat")
    elevation = _number(obj, "sweep_fixed_angle", "fixed_angle", "elevation", "elangle") or 0.0
    metres = _METRES.get(str(obj[along].attrs.get("units", "m")).lower(), 1.0)
    return Sweep(azimuth, along, metres, elevation, None if lon is None or lat is None else (lon, lat))


def crs_of(obj: Gridded) -> "CRS | None":
    """The projection that the one grid mapping of ``obj`` describes, if PROJ knows it."""
    names = obj.variables if isinstance(obj, xr.Dataset) else obj.coords
    mappings = [obj[name].attrs for name in names if is_grid_mapping(obj[name])]
    if len(mappings) != 1:
        return None
    plain = {key: np.asarray(value).tolist() for key, value in mappings[0].items()}
    return _crs(tuple((key, tuple(value) if isinstance(value, list) else value) for key, value in plain.items()))


@functools.lru_cache(maxsize=8)
def _crs(attrs: tuple[tuple[str, object], ...]) -> "CRS | None":
    import pyproj

    given = dict(attrs)
    if not {"prime_meridian_name", "longitude_of_prime_meridian"} & set(given):
        given["longitude_of_prime_meridian"] = 0.0  # spares a search of PROJ's database by name
    try:
        return pyproj.CRS.from_cf(given)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None


@functools.lru_cache(maxsize=8)
def _to_degrees(crs: "CRS") -> "Transformer":
    import pyproj

    try:
        return pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:  # a local plane, or another planet: every place is unknown
        return pyproj.Transformer.from_pipeline("+proj=set +v_1=nan +v_2=nan")


def _scale(coord: xr.DataArray, crs: "CRS") -> float | None:
    """The projection's units in one of the coordinate's."""
    units = str(coord.attrs.get("units", "")).lower()
    if crs.is_geographic:
        return None if units in _METRES else 1.0
    if units.startswith("rad"):  # the scan angles of a geostationary satellite
        return crs.to_cf().get("perspective_point_height")
    if units.startswith("degree"):
        return None
    return _METRES[units] / crs.axis_info[0].unit_conversion_factor if units in _METRES else 1.0


def _from_coordinates(obj: Gridded, at: Mapping[Hashable, np.ndarray]) -> Points | None:
    """From longitudes and latitudes along one or both axes; those of the nearest cell if along both."""
    found = []
    for which in ("longitude", "latitude"):
        named = [c for c in obj.coords.values() if c.dims and set(c.dims) <= set(at) and _is(c, which)]
        if not named:
            return None
        coord = max(named, key=lambda c: c.ndim)
        values = in_memory(coord).values
        if coord.ndim == 1:
            found.append(_between(unwrapped(values.astype(float)), at[coord.dims[0]]))
        else:
            cells = [np.clip(np.floor(at[dim]), 0, coord.sizes[dim] - 1).astype(int) for dim in coord.dims]
            found.append(values[tuple(cells)])
    return found[0], found[1]


def _one_way(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _between(values: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.interp(at, np.arange(values.size), values)


def _on_earth(lon: ArrayLike, lat: ArrayLike) -> Points:
    lon, lat = np.asarray(lon, float), np.asarray(lat, float)
    known = (np.abs(lon) <= 720) & (np.abs(lat) <= 90)
    lon, lat = np.where(known, lon, np.nan), np.where(known, lat, np.nan)
    return np.where(np.abs(lon) <= 180, lon, (lon + 180) % 360 - 180), lat


def _is(coord: xr.DataArray, which: Literal["longitude", "latitude"]) -> bool:
    """Whether these are true longitudes or latitudes, and not those of a rotated pole."""
    if coord.dtype.kind not in "iuf" or str(coord.attrs.get("standard_name", "")).startswith(("grid_", "projection_")):
        return False
    side = "east" if which == "longitude" else "north"
    units = str(coord.attrs.get("units", "")).lower().replace("degrees", "degree").replace("_", "")
    marked = coord.attrs.get("standard_name") == which or units in (f"degree{side}", f"degree{side[0]}")
    return marked or (str(coord.name).lower() in (which, which[:3]) and units in ("", "degree", "deg"))


def _is_azimuth(coord: xr.DataArray) -> bool:
    return coord.dtype.kind in "iuf" and "azimuth" in f"{coord.name} {coord.attrs.get('standard_name')}".lower()


def _number(obj: Gridded, *names: str) -> float | None:
    """The usual value of the first of these that is a coordinate, a variable or an attribute."""
    variables = obj.variables if isinstance(obj, xr.Dataset) else obj.coords.variables
    for name in names:
        if name in variables and variables[name].ndim > 1:
            continue
        values = np.asarray(in_memory(variables[name]).values if name in variables else obj.attrs.get(name, ""))
        if values.dtype.kind in "iuf" and np.isfinite(values).any():
            return float(np.nanmedian(values))
    return None
