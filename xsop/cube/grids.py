"""Whether two files have the same grid. Rounding is forgiven, and nothing is ever padded or regridded."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xsop.cube.contents import Contents, Field, Refusal
from xsop.cube.layout import Layout

TOLERANCE = 0.01  # of a cell


class Grid:
    """The coordinates of an archive's first file, to hold the other files against."""

    def __init__(self, layout: Layout, contents: Contents) -> None:
        self.layout = layout
        fields = {name: contents.fields[name] for name, c in layout.coords.items() if layout.time not in c.dims}
        self.mappings = {name: fields.pop(name).attrs for name in layout.mappings}
        self.samples = {name: (field.dims, _sample(field, field.dims)) for name, field in fields.items()}
        self.slack = {name: slack(layout.coords[name].values) for name in fields}

    def check(self, contents: Contents, path: str) -> set[str]:
        """Refuse another grid. Returns the names of the scalar coordinates that differ, which are harmless."""
        layout, field = self.layout, contents.fields[self.layout.name]
        sizes = {dim: size for dim, size in zip(field.dims, field.shape, strict=True) if dim != layout.time}
        if sizes != layout.sizes:
            raise self._refusal(path, f"its sizes are {sizes}, not {layout.sizes}")
        differing = set()
        for name, (dims, expected) in self.samples.items():
            other = contents.fields.get(name)
            present = other is not None and set(other.dims) == set(dims)
            if other is not None and present and close(_sample(other, dims), expected, self.slack[name]):
                continue
            if dims:
                raise self._refusal(path, f"its coordinate {name!r} {'has other values' if present else 'is missing'}")
            differing.add(name)
        for name, attrs in self.mappings.items():
            if name in contents.fields and (key := mapping_difference(contents.fields[name].attrs, attrs)):
                raise self._refusal(path, f"its projection {name!r} has another {key}")
        return differing

    def _refusal(self, path: str, reason: str) -> Refusal:
        return Refusal(f"The grid of {path} is not that of {self.layout.path}: {reason}. Regrid it or leave it out.")


def slack(values: np.ndarray) -> float:
    """How far a coordinate may be off: a small share of its step."""
    if values.dtype.kind not in "iuf":
        return 0.0
    steps = [np.abs(np.diff(values.astype(float), axis=axis)) for axis in range(values.ndim)]
    return TOLERANCE * max((float(np.median(s[np.isfinite(s)])) for s in steps if np.isfinite(s).any()), default=0.0)


def close(values: np.ndarray, expected: np.ndarray, allowed: float) -> bool:
    """Whether coordinates agree within ``allowed``, or within the rounding of float32."""
    if values.shape != expected.shape:
        return False
    if np.array_equal(values, expected):
        return True
    if not {values.dtype.kind, expected.dtype.kind} <= set("iuf"):
        return False
    rounding = 1.2e-7 * (np.float32 in (values.dtype, expected.dtype) or not allowed)
    return bool(np.allclose(values, expected, rtol=rounding, atol=allowed, equal_nan=True))


def mapping_difference(attrs: Mapping[Any, Any], expected: Mapping[Any, Any]) -> str | None:
    """The first parameter in which two grid mappings differ. Their long texts count only if nothing else does."""
    shared = [key for key in expected if key in attrs and not key.startswith("_")]
    numbers = [key for key in shared if np.asarray(expected[key]).dtype.kind in "iuf"]
    for key in [*numbers, "grid_mapping_name"] if numbers else ["grid_mapping_name", "crs_wkt"]:
        if key in shared and not close(np.ravel(attrs[key]), np.ravel(expected[key]), 1e-4):
            return key
    return None


def _sample(field: Field, dims: tuple[str, ...]) -> np.ndarray:
    """A vector whole, and of a plane only its corners, edges and centre; unpacked."""
    key = tuple(slice(None, None, max((size - 1) // 2, 1)) for size in field.shape) if len(dims) > 1 else None
    values = field.read(key).transpose([field.dims.index(dim) for dim in dims])
    if values.dtype.kind in "iu" and ("scale_factor" in field.attrs or "add_offset" in field.attrs):
        values = values * np.float64(field.attrs.get("scale_factor", 1)) + np.float64(field.attrs.get("add_offset", 0))
    return values
