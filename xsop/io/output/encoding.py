"""What NetCDF files and Zarr stores that grow along time have in common."""

import math
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.writing import without_codecs

_VALUES_PER_CHUNK = 2**16  # an append rewrites the last chunk, so it must stay small
_FRAMES_PER_CHUNK = 2**13


def with_room(batch: xr.Dataset, time: Hashable, key: str, **codecs: Any) -> xr.Dataset:
    """The first batch, with the encoding ``key`` set to chunks that suit a long series."""
    batch = without_codecs(batch)
    for variable in batch.variables.values():
        if time in variable.dims and variable.dtype.kind not in "UT":
            width = math.prod(size for dim, size in variable.sizes.items() if dim != time)
            length = min(max(_VALUES_PER_CHUNK // max(width, 1), 1), _FRAMES_PER_CHUNK)
            chunks = tuple(length if dim == time else max(size, 1) for dim, size in variable.sizes.items())
            variable.encoding |= {key: chunks, **codecs}
    return batch


def as_stored(batch: xr.Dataset, stored: xr.Dataset, time: Hashable, path: Any) -> dict[str, np.ndarray]:
    """The values of ``batch`` along time, encoded as those of ``stored`` are. Anything lossy is refused."""
    ours, theirs = ({n: v for n, v in ds.variables.items() if time in v.dims} for ds in (batch, stored))
    cure = "Write a new chart under another name."
    if odd := sorted(map(str, ours.keys() ^ theirs.keys())):
        raise ValueError(f"Only one of {path} and the new frames has the variable {odd[0]!r}. {cure}")
    arrays = {}
    for name, old in theirs.items():
        new = ours[name]
        if {**new.sizes, time: 0} != {**old.sizes, time: 0}:
            raise ValueError(f"{name!r} has the sizes {dict(old.sizes)} in {path}, but {dict(new.sizes)} now. {cure}")
        values = _encoded(new.transpose(*old.dims).to_base_variable(), old.encoding)
        if values is None:
            raise ValueError(f"{path} stores {name!r} too coarsely to hold the new values exactly. {cure}")
        arrays[str(name)] = values
    return arrays


def _encoded(variable: xr.Variable, encoding: Mapping[Any, Any]) -> np.ndarray | None:
    values = variable.values
    if not values.size or values.dtype.kind in "UT" or (values.dtype.kind == "O" and "units" not in encoding):
        return values
    if "scale_factor" in encoding or "add_offset" in encoding:
        return None
    if values.dtype.kind in "MmO" and "units" in encoding:
        rule = {key: encoding[key] for key in ("units", "calendar") if key in encoding}
        coder = xr.coders.CFTimedeltaCoder() if values.dtype.kind == "m" else xr.coders.CFDatetimeCoder()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it turns to floats if the units are too coarse, which shows below
            values = coder.encode(xr.Variable(variable.dims, values, encoding=rule)).values
    with np.errstate(invalid="ignore", over="ignore"):
        cast = values.astype(encoding.get("dtype", values.dtype))
    return cast if np.array_equal(cast, values, equal_nan=values.dtype.kind == "f") else None
