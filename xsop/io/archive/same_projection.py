"""Whether two CF grid mappings mean one projection, be they spelled as parameters or as WKT."""

import functools
import operator
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xsop.cube.earth import crs_of

if TYPE_CHECKING:
    from pyproj import CRS

Attrs = Mapping[Hashable, object] | Mapping[str, object]
_METRES_APART = 5.0  # allowed for parameters that were rounded
_PROBES = np.array([[0, 3e5, -3e5, 5e5, 5e5, 2.5e6, 4.3e6], [0, -3e5, 3e5, 5e6, -4e6, 5.6e6, 3.2e6]])  # x and y


def mapping_difference(attrs: Attrs, expected: Attrs) -> str | None:
    """The first parameter in which two grid mappings differ, if they place cells differently."""
    if attrs.keys() == expected.keys() and all(map(operator.is_, attrs.values(), expected.values())):
        return None  # as a reader has them from its cache
    ours, theirs = ({str(key): value for key, value in each.items()} for each in (attrs, expected))
    shared = [key for key in theirs if key in ours and not key.startswith("_")]
    unequal = [key for key in shared if ours[key] is not theirs[key] and not _equal(ours[key], theirs[key])]
    if not unequal and "crs_wkt" in shared:
        return None
    numbers = [key for key in shared if np.asarray(theirs[key]).dtype.kind in "iuf"]
    telling = [*numbers, "grid_mapping_name"] if numbers else ["grid_mapping_name", "crs_wkt"]
    key = next((key for key in telling if key in unequal), None)
    if key is None and numbers and "grid_mapping_name" in shared:
        return None
    if shifts := [key for key in ("false_easting", "false_northing") if key in unequal]:
        return shifts[0]  # they are in the units of x and y, which may be kilometres
    first, second = (crs_of(xr.Dataset({"crs": ((), 0, each)})) for each in (ours, theirs))
    if first is None or second is None or (key in numbers and "crs_wkt" in shared and "crs_wkt" not in unequal):
        return key
    return None if _place_alike(first, second) else key or "definition"


def _equal(one: object, other: object) -> bool:
    a, b = np.ravel(np.asarray(one)), np.ravel(np.asarray(other))
    if a.tolist() == b.tolist():
        return True
    if a.shape == b.shape and {a.dtype.kind, b.dtype.kind} <= set("iuf"):
        return bool(np.allclose(a, b, rtol=1.2e-7, atol=1e-4, equal_nan=True))
    return False


def _datum(crs: "CRS") -> str:
    """The datum's name, if it has one."""
    name = crs.datum.name.lower().replace("_", " ").removesuffix(" ensemble") if crs.datum else ""
    return "" if any(word in name for word in ("unknown", "undefined", "unnamed", "not specified")) else name


@functools.lru_cache(maxsize=16)
def _place_alike(first: "CRS", second: "CRS") -> bool:
    """Whether points keep their numbers when they are taken from one to the other."""
    import pyproj

    if first.equals(second, ignore_axis_order=True):
        return True
    datums = [_datum(crs) for crs in (first, second)]
    if all(datums) and datums[0] != datums[1]:
        return False
    scale = 1e-5 if first.is_geographic else 1  # degrees in a metre
    try:
        moved = np.array(pyproj.Transformer.from_crs(first, second, always_xy=True).transform(*_PROBES * scale))
    except pyproj.exceptions.ProjError:
        return False
    apart = np.abs(moved - _PROBES * scale).max(axis=0)
    return bool(np.isfinite(apart).any() and apart[np.isfinite(apart)].max() <= _METRES_APART * scale)
