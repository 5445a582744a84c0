"""Coordinates and attributes in types that NetCDF and Zarr both hold."""

import contextlib
import datetime
import json
import numbers
from collections.abc import Hashable, Mapping
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

_ZONE = "shown_in_time_zone"
_OF_DATES = ("units", "calendar", "_FillValue", "missing_value", "dtype")  # which xarray writes itself


def savable_name(name: Hashable) -> str:
    """A variable's name as text without slashes, which would make it a path."""
    return str(name).replace("/", "_")


def savable(coord: xr.Variable) -> xr.Variable:
    """``coord`` in a plain type. Periods become their starts, odd objects text, and zoned times UTC with their zone."""
    attrs = _savable_attrs(coord.attrs)
    if isinstance(coord.dtype, pd.DatetimeTZDtype):
        zoned = pd.DatetimeIndex(coord.data)
        attrs[_ZONE] = str(zoned.tz)
        coord = xr.Variable(coord.dims, zoned.tz_convert(None).to_numpy("M8[ns]" if zoned.unit == "ns" else "M8[us]"))
    elif isinstance(coord.dtype, pd.PeriodDtype):
        coord = xr.Variable(coord.dims, pd.PeriodIndex(coord.data).to_timestamp().to_numpy("M8[us]"))
    elif not isinstance(coord.dtype, np.dtype) or (coord.dtype.kind in "OVc" and coord.chunks is None):
        coord = xr.Variable(coord.dims, _plain_values(coord.values))
    elif coord.dtype == np.float16:
        coord = coord.astype(np.float32)
    elif coord.dtype in (np.dtype("M8[s]"), np.dtype("M8[ms]")):
        coord = coord.astype("M8[us]")  # xarray writes NaT if the units are finer than the type
    coord = coord.copy(deep=False)
    dated = coord.dtype.kind in "Mm" or (coord.dtype.kind == "O" and coord.chunks is None and _is_cftime(coord.values))
    coord.attrs = {key: value for key, value in attrs.items() if not (dated and key in _OF_DATES)}
    return coord


def in_local_time(obj: Labelled) -> Labelled:
    """A result with its times in the zone that its input had, to select by or to show."""
    for name, index in obj.indexes.items():
        if _ZONE in obj[name].attrs and isinstance(index, pd.DatetimeIndex) and index.tz is None:
            with contextlib.suppress(KeyError, ValueError):  # a zone that has no name
                local = index.tz_localize("UTC").tz_convert(obj[name].attrs[_ZONE])
                obj = obj.assign_coords({name: (name, local, obj[name].attrs)})
    return obj


def _is_cftime(values: np.ndarray) -> bool:
    return values.size > 0 and hasattr(values.flat[0], "calendar")


def _plain_values(values: np.ndarray) -> np.ndarray:
    if _is_cftime(values):
        return values
    cells = values.ravel().tolist()
    gaps = [
        cell is None or cell is pd.NA or cell is pd.NaT or (isinstance(cell, float) and cell != cell) for cell in cells
    ]
    filled = [cell for cell, gap in zip(cells, gaps, strict=True) if not gap]
    if values.dtype.kind in "biufMm" or any(all(isinstance(cell, kind) for cell in filled) for kind in (str, bytes)):
        return values
    if all(isinstance(cell, datetime.date) for cell in filled):
        plain = pd.to_datetime(cells, utc=True).tz_convert(None).to_numpy("M8[us]")
    elif all(isinstance(cell, numbers.Real) and abs(cell) < 2**63 for cell in filled):  # type: ignore[operator]
        plain = np.array([np.nan if gap else cell for cell, gap in zip(cells, gaps, strict=True)])
    else:
        plain = np.array(["" if gap else _text(cell) for cell, gap in zip(cells, gaps, strict=True)], object)
    return plain.reshape(values.shape)


def _savable_attrs(attrs: Mapping[Hashable, object]) -> dict[str, object]:
    return {savable_name(key): _plain_attr(value) for key, value in attrs.items() if value is not None}


def _plain_attr(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, list | tuple | np.ndarray):
        items = value.tolist() if isinstance(value, np.ndarray) and value.ndim else value
        if isinstance(value, np.ndarray) and not value.ndim:
            return _plain_attr(value[()])
        if all(type(item) in (int, float) or isinstance(item, np.integer | np.floating) for item in items):
            return value
        return list(items) if all(isinstance(item, str) for item in items) else _text(items)
    if isinstance(value, int):
        return value if abs(value) < 2**63 else str(value)
    return value if isinstance(value, str | float | np.integer | np.floating) else _text(value)


def _text(value: object) -> str:
    """The same text in every run, as two results are compared by it."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, set | frozenset):
        value = sorted(value, key=repr)
    if isinstance(value, dict):
        value = {str(key): item for key, item in value.items()}
    return json.dumps(value, default=str, skipkeys=True) if isinstance(value, dict | list | tuple) else str(value)
