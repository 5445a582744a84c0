"""Whether two files have the same grid, by meaning. Rounding is forgiven, and nothing is ever padded or regridded."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xsop.cube.axes import holds_dates, marks_axis, named_by
from xsop.cube.metadata import is_grid_mapping
from xsop.io.archive.first_file import FileLayout
from xsop.io.archive.same_projection import mapping_difference
from xsop.io.formats.common.base import Contents, OtherGrid, StoredVariable
from xsop.io.formats.common.polar import SAME_ELEVATION

TOLERANCE = 0.01  # of a cell
_SITE = {"latitude": 0.01, "longitude": 0.01, "elevation": SAME_ELEVATION, "altitude": np.inf}  # how far each may vary
_KILOMETRES = ("km", "kilometer", "kilometers", "kilometre", "kilometres")
_REGRID = "Regrid it or leave it out."


class _Sample(NamedTuple):
    """A coordinate of the first file, and how far another file's may be off."""

    dims: tuple[str, ...]
    values: np.ndarray
    slack: float
    units: str
    is_longitude: bool


class GridCheck:
    """The coordinates of an archive's first file, to hold the other files against."""

    def __init__(self, layout: FileLayout, contents: Contents) -> None:
        self.layout, fields = layout, contents.fields
        self.mapping = fields[layout.mappings[0]].attrs if layout.mappings else None
        fixed = [name for name, c in layout.coords.items() if layout.time not in c.dims and name not in layout.mappings]
        moving = [  # positions that carry the time dimension, as in WRF
            name
            for name in named_by(fields[layout.name].attrs, "coordinates") & set(fields)
            if set(fields[name].dims) == {layout.time, layout.y, layout.x}
            if marks_axis(fields[name].attrs, "y") or marks_axis(fields[name].attrs, "x")
        ]
        self.samples = {name: self._first(name, fields[name]) for name in (*fixed, *moving)}
        self.times = {name for name in fixed if name not in layout.sizes and holds_dates(layout.coords[name])}

    def check(self, contents: Contents, path: str) -> set[str]:
        """Refuse another grid. Returns the names of the coordinates that differ and do not place the grid."""
        layout, field = self.layout, contents.fields[self.layout.name]
        sizes = {dim: size for dim, size in zip(field.dims, field.shape, strict=True) if dim != layout.time}
        if sizes != layout.sizes:
            found, first = (" x ".join(map(str, each.values())) for each in (sizes, layout.sizes))
            reason = f"its sizes are {found} cells, not {first}"
            if set(sizes) != set(layout.sizes):
                reason = f"it has the dimensions {tuple(sizes)}, not {tuple(layout.sizes)}"
            raise self._refusal(path, reason, "Cut it, regrid it or leave it out.")
        if "xsop_reader" in layout.attrs and field.attrs.get("level") != layout.attrs.get("level"):
            raise self._refusal(path, f"its level is {field.attrs.get('level')}", "Open each level on its own.")
        differing = set()
        for name, expected in self.samples.items():
            other = contents.fields.get(name)
            values = None
            if other is not None and name in self.times and other.attrs.get("units", "") != expected.units:
                other = None  # the same numbers are other dates
            if other is not None and set(other.dims) - {layout.time} == set(expected.dims):
                values = _sample(other, expected.dims)
                if close(values, expected.values, expected.slack):
                    continue
                values = _in_units(values, str(other.attrs.get("units", "")), expected)
                if close(values, expected.values, expected.slack):
                    continue
            if layout.access.scan and name in _SITE and values is not None:
                reason = f"its {name} is {values:.6g}, not {expected.values:.6g}"
                raise self._refusal(path, reason, "Open the files of each radar and each elevation on their own.")
            if expected.dims and name not in self.times:
                raise self._refusal(path, *_difference(name, values, expected))
            differing.add(name)
        if self.mapping is not None:
            for name in named_by(field.attrs, "grid_mapping") or layout.mappings:
                other = contents.fields.get(name)
                if other is None or other.dims or name in layout.mappings[1:]:
                    continue
                if key := mapping_difference(other.attrs, self.mapping):
                    raise self._refusal(path, f"its projection {name!r} has another {key}")
        return differing

    def _first(self, name: str, field: StoredVariable) -> _Sample:
        layout = self.layout
        dims = tuple(dim for dim in field.dims if dim != layout.time)
        if layout.access.scan and name in _SITE:
            allowed = _SITE[name]
        else:
            allowed = slack(layout.coords[name].values if name in layout.coords else _sample(field, dims, whole=True))
        units = str(field.attrs.get("units", ""))
        longitude = name.lower() in ("lon", "longitude") or (units.startswith("deg") and marks_axis(field.attrs, "x"))
        return _Sample(dims, _sample(field, dims), allowed, units, longitude)

    def _refusal(self, path: str, reason: str, cure: str = _REGRID) -> OtherGrid:
        return OtherGrid(f"The grid of {path} is not that of {self.layout.path}: {reason}. {cure}", reason)


def stored_difference(cube: xr.DataArray, stored: xr.Dataset) -> str | None:
    """A clause that says how the projection or the radar of a cube differs from that of a stored result, if it does."""
    new, old = (
        {name: each[name] for name in names if not each[name].ndim}
        for each, names in ((cube, cube.coords), (stored, stored.variables))
    )
    mappings = [[name for name, scalar in each.items() if is_grid_mapping(scalar)] for each in (new, old)]
    for name in mappings[0] if mappings[1] else []:
        keys = [mapping_difference(new[name].attrs, old[other].attrs) for other in mappings[1]]
        if all(keys):
            return f"its projection {name!r} has another {keys[0]}"
    for name, allowed in _SITE.items() if "azimuth" in cube.dims else ():
        if name in new and name in old and abs(float(new[name]) - float(old[name])) > allowed:
            return f"its {name} is {float(new[name]):.6g}, not {float(old[name]):.6g}"
    return None


def slack(values: np.ndarray) -> float:
    """How far a coordinate may be off: a small share of its step."""
    if values.dtype.kind not in "iuf":
        return 0.0
    finite = np.where(np.isfinite(values), values.astype(float), np.nan)
    steps = [np.abs(np.diff(finite, axis=axis)) for axis in range(values.ndim)]
    return TOLERANCE * max((float(np.median(s[np.isfinite(s)])) for s in steps if np.isfinite(s).any()), default=0.0)


def close(values: np.ndarray, expected: np.ndarray, allowed: float) -> bool:
    """Whether coordinates agree within ``allowed``, or within the rounding of float32."""
    if values.shape != expected.shape:
        return False
    if (values == expected).all():
        return True
    if not {values.dtype.kind, expected.dtype.kind} <= set("iuf"):
        return False
    rounding = 1.2e-7 * (np.float32 in (values.dtype, expected.dtype) or not allowed)
    return allowed == np.inf or bool(np.allclose(values, expected, rtol=rounding, atol=allowed, equal_nan=True))


def _in_units(values: np.ndarray, units: str, expected: _Sample) -> np.ndarray:
    """Metres as kilometres and the other way round, and longitudes in the same turn of the circle."""
    if values.dtype.kind not in "iuf" or expected.values.dtype.kind not in "iuf":
        return values
    if expected.is_longitude:
        with np.errstate(invalid="ignore"):
            return values - 360 * np.nan_to_num(np.round((values - expected.values) / 360), posinf=0, neginf=0)
    return values * 1000.0 ** ((units in _KILOMETRES) - (expected.units in _KILOMETRES))


def _difference(name: str, values: np.ndarray | None, expected: _Sample) -> tuple[str, str]:
    """What is wrong with a coordinate, and the cure."""
    if values is None:
        return f"its coordinate {name!r} is missing", "Give it the coordinate, or leave it out."
    for axis, dim in enumerate(expected.dims):
        if close(_in_units(np.flip(values, axis), expected.units, expected), expected.values, expected.slack):
            cure = f"Flip it with .isel({{{dim!r}: slice(None, None, -1)}}) and save it, or leave it out."
            return f"its axis {dim!r} runs the other way", cure
    if values.ndim == 1 and expected.is_longitude and values.dtype.kind in "iuf":
        ours, theirs = (np.sort((each + expected.slack) % 360) for each in (values, expected.values))
        if close(ours, theirs, expected.slack):
            cure = "Shift it with .roll(..., roll_coords=True) and save it, or leave it out."
            return f"its coordinate {name!r} has the same longitudes, but begins at another", cure
    return f"its coordinate {name!r} has other values", _REGRID


def _sample(field: StoredVariable, dims: tuple[str, ...], whole: bool = False) -> np.ndarray:
    """A vector whole, and of a plane only its corners, edges and centre; unpacked, and at the first time."""
    steps = [1 if whole or len(dims) < 2 else max((size - 1) // 2, 1) for size in field.shape]
    key = tuple(
        slice(None, None, step) if dim in dims else slice(1) for dim, step in zip(field.dims, steps, strict=True)
    )
    values = field.read(key)
    if field.dims != dims:
        kept = [dim for dim in field.dims if dim in dims]
        values = values[tuple(slice(None) if dim in dims else 0 for dim in field.dims)]
        values = values.transpose([kept.index(dim) for dim in dims])
    if values.dtype.kind in "iu" and ("scale_factor" in field.attrs or "add_offset" in field.attrs):
        values = values * np.float64(field.attrs.get("scale_factor", 1)) + np.float64(field.attrs.get("add_offset", 0))
    return values
