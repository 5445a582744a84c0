"""What NetCDF files and Zarr stores that grow along time have in common."""

import contextlib
import math
import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsop.io.output.atomic import without_codecs

_VALUES_PER_CHUNK = 2**16  # an append rewrites the last chunk, so it must stay small
_FRAMES_PER_CHUNK = 2**13


def with_room(batch: xr.Dataset, time: Hashable, key: str, **codecs: object) -> xr.Dataset:
    """The first batch, with the encoding ``key`` set to chunks that suit a long series."""
    batch = without_codecs(batch)
    for variable in batch.variables.values():
        if time in variable.dims and variable.dtype.kind not in "UT":
            width = math.prod(size for dim, size in variable.sizes.items() if dim != time)
            length = min(max(_VALUES_PER_CHUNK // max(width, 1), 1), _FRAMES_PER_CHUNK)
            chunks = tuple(length if dim == time else max(size, 1) for dim, size in variable.sizes.items())
            variable.encoding |= {key: chunks, **codecs}
    return batch


def open_saved(source: Any, **options: Any) -> xr.Dataset:
    """Open a result. Times that xarray has no dates for, such as months since a date, stay numbers."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", xr.SerializationWarning)  # of far centuries, which become cftime's dates
        with contextlib.suppress(ValueError, OverflowError):
            return xr.open_dataset(source, **options)
        with xr.open_dataset(source, decode_times=False, **options) as plain:
            decoded = {name: _has_dates(variable) for name, variable in plain.variables.items()}
        return xr.open_dataset(source, decode_times=decoded, **options)  # type: ignore[arg-type]


def renewable(batch: xr.Dataset, time: Hashable) -> dict[Hashable, xr.Variable]:
    """The variables without time that a batch brings anew. A chart keeps the coordinates that it began with."""
    names = batch.variables if batch.attrs.get("xsop_kind") == "audit" else batch.data_vars
    return {name: batch.variables[name] for name in names if time not in batch.variables[name].dims}


def renewed(earlier: xr.Dataset, batch: xr.Dataset, time: Hashable) -> xr.Dataset:
    """``earlier`` with the attributes of ``batch``, and what that brings anew without time."""
    new = renewable(batch, time)
    coords = {name: variable for name, variable in new.items() if name in batch.coords}
    rest = earlier.drop_vars(list(new), errors="ignore").assign_attrs(batch.attrs)
    return rest.assign_coords(coords).assign({name: new[name] for name in new if name not in coords})


def as_stored(batch: xr.Dataset, stored: xr.Dataset, time: Hashable, path: str) -> dict[str, np.ndarray]:
    """The values of ``batch`` along time, encoded as those of ``stored`` are. Anything lossy is refused."""
    ours, theirs = ({n: v for n, v in ds.variables.items() if time in v.dims} for ds in (batch, stored))
    cure = "Write a new output under another name."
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


def _has_dates(variable: xr.Variable) -> bool:
    with contextlib.suppress(ValueError, OverflowError):
        return xr.coders.CFDatetimeCoder().decode(variable.to_base_variable()) is not None
    return False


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
