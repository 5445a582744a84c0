"""The coordinates and the CF grid mapping of a regular grid in a projection."""

import functools
import re
import warnings
from typing import TYPE_CHECKING

import numpy as np

from xsop.io.formats.common.base import StoredVariable, held

if TYPE_CHECKING:
    from pyproj import CRS

MAPPING = "crs"
_LENGTHS = re.compile(r"\+(a|b|R|x_0|y_0)=([-+.\deE]+)")


@functools.lru_cache(maxsize=16)
def projection(text: str) -> "CRS":
    """The projection of a PROJ string or WKT, in metres even if it gives its units or the Earth's axes in km."""
    import pyproj

    text = re.sub(r"^\+init=epsg:(\d+).*", r"EPSG:\1", text.strip(), flags=re.IGNORECASE)
    if any(name in ("a", "R") and float(size) < 10_000 for name, size in _LENGTHS.findall(text)):
        text = _LENGTHS.sub(lambda found: f"+{found[1]}={float(found[2]) * 1000:.12g}", text)
    try:
        return pyproj.CRS(text.replace("+units=km", "+units=m"))
    except pyproj.exceptions.CRSError:
        raise ValueError(f"its projection {text!r} is not known to PROJ") from None


@functools.lru_cache(maxsize=16)
def mapping_attrs(text: str) -> dict[str, object]:
    """The attributes of the CF grid mapping, ``crs_wkt`` among them."""
    with warnings.catch_warnings(action="ignore"):  # of what only crs_wkt can hold
        return projection(text).to_cf()


@functools.lru_cache(maxsize=16)
def grid_fields(
    text: str, shape: tuple[int, ...], corner: tuple[float, float], step: tuple[float, float]
) -> dict[str, StoredVariable]:
    """y, x and the grid mapping. ``corner`` is the outer one of cell (0, 0); it and ``step`` are (y, x)."""
    if not (np.isfinite([corner, step]).all() and all(step)):
        raise ValueError("its corners or the size of its cells are not valid")
    crs = projection(text)
    fields = {MAPPING: held((), np.array(0), **mapping_attrs(text))}
    for k, (dim, name, way) in enumerate((("y", "latitude", "north"), ("x", "longitude", "east"))):
        units = "m" if crs.axis_info[0].unit_name == "metre" else crs.axis_info[0].unit_name
        attrs = {"standard_name": f"projection_{dim}_coordinate", "units": units}
        if crs.is_geographic:
            rotated = {"standard_name": f"grid_{name}", "units": "degrees"}
            attrs = rotated if crs.is_derived else {"standard_name": name, "units": f"degrees_{way}"}
        fields[dim] = held((dim,), corner[k] + (np.arange(shape[k]) + 0.5) * step[k], axis=dim.upper(), **attrs)
    return fields
