"""Values on a network of stations, or on a grid taken as one: finding time and place, and the way back."""

import math
import warnings
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.axes import DEGREE_UNITS, find_time, find_variable, holds_dates, time_coordinate
from xsop.cube.metadata import own_coords
from xsop.cube.missing import MissingRule, find_cells
from xsop.cube.savable import savable
from xsop.cube.times import check_order, in_memory, with_time_labels
from xsop.message import Message
from xsop.options import Missing, Valid

if TYPE_CHECKING:
    import dask.array

Array: TypeAlias = "np.ndarray | dask.array.Array"
_Labelled = TypeVar("_Labelled", xr.DataArray, xr.Dataset)

# What marks a position, in order of preference: standard name, start of the units, usual names.
_MARKS = {
    "x": [
        ("longitude", tuple(DEGREE_UNITS["x"]), {"lon", "long", "lng", "longitude"}),
        ("projection_x_coordinate", (), {"x", "easting", "station_x", "rlon"}),
    ],
    "y": [
        ("latitude", tuple(DEGREE_UNITS["y"]), {"lat", "latitude"}),
        ("projection_y_coordinate", (), {"y", "northing", "station_y", "rlat"}),
    ],
}
_NAMES = ("name", "station_name", "station", "site")


@dataclass(frozen=True)
class Network:
    """``layout`` is the input with time first and in order; ``stations`` has coordinates along ``station`` alone."""

    layout: xr.DataArray
    values: Array  # (time, station), float64 with NaN for gaps; lazy if the input is
    stations: xr.Dataset
    positions: tuple[str, str]  # the names of x and y in ``layout``

    @property
    def time(self) -> Hashable:
        """The time dimension."""
        return self.layout.dims[0]

    @property
    def is_grid(self) -> bool:
        """Whether the stations are the cells of a grid."""
        return self.layout.ndim == 3

    def restore(self, values: Array, long_name: str, units: str = "1") -> xr.DataArray:
        """``values`` (time, station) laid out like the input, with its coordinates and grid mapping."""
        layout = self.layout
        attrs = {"long_name": long_name, "units": units, "positions": ", ".join(self.positions)}
        mapping = layout.attrs.get("grid_mapping", layout.encoding.get("grid_mapping"))
        if mapping in layout.coords:
            attrs["grid_mapping"] = str(mapping)
        coords = {name: _with_text(coord) for name, coord in own_coords(layout, layout.dims).items()}
        return xr.DataArray(values.reshape(layout.shape), coords, layout.dims, layout.name, attrs)

    def align(self, name: Hashable, other: xr.DataArray) -> Array:
        """Another variable as (time, station). It may vary in time alone, and may cover further times."""
        if not set(other.dims) <= set(self.layout.dims):
            raise ValueError(
                f"{name!r} has dimensions {other.dims}, but the data have {self.layout.dims}. Rename them."
            )
        if self.time in other.dims:
            other = _ordered(with_time_labels(periods_as_dates(other), self.time), self.time)
        other = as_float(other, name)
        for dim in other.dims:
            if dim in other.indexes and dim in self.layout.indexes:
                other = self._matched(name, other, dim)
            elif other.sizes[dim] != self.layout.sizes[dim]:
                raise ValueError(f"{name!r} has another length along {dim!r} than the data. Label {dim!r} in both.")
        return _flat(other.variable.set_dims(dict(self.layout.sizes)).data)

    def _matched(self, name: Hashable, other: xr.DataArray, dim: Hashable) -> xr.DataArray:
        have, want = other.indexes[dim], self.layout.indexes[dim]
        if have.equals(want):
            return other
        if not have.is_unique:
            raise ValueError(f"{name!r} has {dim} {have[have.duplicated()][0]} twice. Keep one.")
        absent = ~want.isin(have)
        if absent.all():
            raise ValueError(f"{name!r} has no values for {dim} {want[0]} to {want[-1]}. Pass it for all of the data.")
        if absent.any():
            warnings.warn(
                f"{name!r} counts as missing for {absent.sum()} labels of {dim!r}, first {want[absent][0]}.",
                stacklevel=2,
            )
        return other.reindex({dim: want})


def as_network(
    obj: xr.DataArray | xr.Dataset,
    *,
    var: Hashable | None = None,
    time: Hashable | None = None,
    x: Hashable | None = None,
    y: Hashable | None = None,
    missing: Missing | None = None,
    valid: Valid | None = None,
    most: float = math.inf,
) -> Network:
    """Find the variable, its time and the position of each station. Reads no value, and refuses more than ``most``."""
    if isinstance(obj, xr.Dataset):
        obj = _with_station_coords(obj, var, (x, y))
    da = periods_as_dates(find_variable(obj, var, grid=False))
    x, y = _positions(da, x, y)
    space = [dim for dim in da.dims if dim in (*da[y].dims, *da[x].dims)]
    if da.ndim == len(space) and (scalar := time_coordinate(da, None)) is not None:
        da = da.expand_dims(scalar)  # one step, picked without a list
    others = [dim for dim in da.dims if dim not in space]
    time = find_time(da, time, taken=space) or (others[0] if len(others) == 1 else None)
    if others != [time] or len(space) not in (1, 2):
        raise ValueError(
            f"Station data need the dimensions (time, station) or (time, y, x), and positions {x!r} and {y!r} that "
            f"do not change in time, but the dimensions are {da.dims}. Select or average over any others."
        )
    if da.size == 0:
        raise ValueError(f"There are no data: the sizes are {dict(da.sizes)}. Check the dates that you selected.")
    if da.size > most:
        raise ValueError(
            f"The data may hold at most {most:,} values, not {da.size:,}. Take a region or a coarser grid."
        )
    da = _ordered(with_time_labels(da, time).transpose(time, *space), time)
    values = _flat(as_float(da, da.name, missing, valid).data)
    return Network(da, values, _stations(da, x, y), (str(x), str(y)))


def periods_as_dates(da: xr.DataArray) -> xr.DataArray:
    """``da`` with each of pandas' periods, such as a month, as the date on which it starts."""
    periods = {name: c for name, c in da.coords.variables.items() if isinstance(c.dtype, pd.PeriodDtype)}
    return da.assign_coords({name: savable(c.to_base_variable()) for name, c in periods.items()}) if periods else da


def in_time_order(ds: xr.Dataset, time: Hashable | None = None) -> tuple[xr.Dataset, Hashable]:
    """``ds`` with its times as a sorted index, and their dimension. ``time`` may have named a table's column."""
    named = time if time in ds.dims or time in ds.variables else None
    ds = ds.set_coords(
        [name for name, other in ds.data_vars.items() if other.ndim == 1 and holds_dates(other.variable)]
    )
    found = find_time(ds, named)
    if found is None:
        raise ValueError(Message("Cannot tell which of {dims} is time. Name it with `time=`.", dims=tuple(ds.dims)))
    return _ordered(with_time_labels(ds, found), found), found  # type: ignore[arg-type, return-value]


def stations_in(result: xr.Dataset) -> xr.Dataset:
    """The coordinates along ``station`` of a model or a chart, without the encoding of its file."""
    along = {name: c for name, c in own_coords(result, ["station"]).items() if c.ndim}
    return xr.Dataset(coords={name: _with_text(in_memory(coord)) for name, coord in along.items()})


def places_of(stations: xr.Dataset) -> np.ndarray:
    """The positions as (station, x and y)."""
    return np.column_stack([stations.variables["station_x"].values, stations.variables["station_y"].values])


def names_of(stations: xr.Dataset | xr.DataArray) -> np.ndarray | None:
    """The stations' names, if they have any."""
    along = {name: c for name, c in stations.coords.variables.items() if c.dims == ("station",)}
    marked = [c for c in along.values() if c.attrs.get("cf_role") == "timeseries_id"]
    named = marked or [along[name] for name in _NAMES if name in along and along[name].dtype.kind in "OUT"]
    return _with_text(named[0]).values.astype(str) if named else None


def match_stations(stations: xr.Dataset, known: xr.Dataset) -> np.ndarray:
    """The index in ``known`` of each station, or -1: by name if both have distinct names, else by position."""
    names, known_names = names_of(stations), names_of(known)
    if names is not None and known_names is not None and all(len(set(n)) == len(n) for n in (names, known_names)):
        found = _look_up(names.tolist(), known_names.tolist())
        if (found >= 0).any():
            return found
    places = [list(map(tuple, places_of(some).astype(np.float32).tolist())) for some in (stations, known)]
    crowded = {place for some in places for place, count in Counter(some).items() if count > 1}
    keys = [  # stations in one place differ by their labels
        [
            (place, label if place in crowded else None)
            for place, label in zip(spots, some["station"].values, strict=True)
        ]
        for spots, some in zip(places, (stations, known), strict=True)
    ]
    return _look_up(*keys)


def _look_up(keys: Sequence[Hashable], known: Sequence[Hashable]) -> np.ndarray:
    index = {key: k for k, key in enumerate(known)}
    return np.array([index.get(key, -1) for key in keys])


def _ordered(obj: _Labelled, time: Hashable) -> _Labelled:
    index = obj.get_index(time)
    if index.inferred_type == "string":
        raise ValueError(f"The labels of {time!r} are text. Convert them with pandas.to_datetime.")
    if getattr(index, "tz", None) is not None:  # in UTC, like the times of tables and files
        obj = obj.assign_coords({time: index.tz_convert(None)})
    if not index.is_monotonic_increasing:
        obj = obj.sortby(time)
    check_order(obj, time)
    return obj


def _with_station_coords(ds: xr.Dataset, var: Hashable | None, given: tuple[Hashable, Hashable]) -> xr.Dataset:
    """Files often hold positions, names and dates as plain variables."""
    rank = min(max((other.ndim for other in ds.data_vars.values()), default=0), 2)
    wanted = [
        name
        for name, other in ds.data_vars.items()
        if name in given
        or (other.ndim < rank and (other.ndim or holds_dates(other.variable)))
        or "cf_role" in other.attrs
        or any(_marked(name, other.attrs, _MARKS[axis][0]) for axis in "xy")
    ]
    return ds.set_coords([name for name in wanted if name != var])


def _marked(name: Hashable, attrs: Mapping[Hashable, object], mark: tuple[str, tuple[str, ...], set[str]]) -> bool:
    standard, units, usual = mark
    by_units = str(attrs.get("units", "")).lower().startswith(units)
    return attrs.get("standard_name") == standard or by_units or str(name).lower() in usual


def _positions(da: xr.DataArray, x: Hashable | None, y: Hashable | None) -> tuple[Hashable, Hashable]:
    found = []
    for axis, given in (("x", x), ("y", y)):
        names = [given] if given in da.coords else []
        for mark in _MARKS[axis] if given is None else ():
            names = names or [name for name, coord in da.coords.items() if _marked(name, coord.attrs, mark)]
        if len(names) != 1:
            problem = (
                f"Cannot tell the stations' {axis} position"
                if given is None
                else Message("`{axis}={given!r}` is not", axis=axis, given=given)
            )
            raise ValueError(
                Message(
                    "{problem} among the coordinates {coords}. Give the stations coordinates lon and lat, or name "
                    "theirs with `x=` and `y=`.",
                    problem=problem,
                    coords=list(da.coords),
                )
            )
        found += names
    if found[0] == found[1]:
        raise ValueError(Message("`x=` and `y=` must name different coordinates, not both {found!r}.", found=found[0]))
    return found[0], found[1]


def _stations(da: xr.DataArray, x: Hashable, y: Hashable) -> xr.Dataset:
    space = {dim: da.sizes[dim] for dim in da.dims[1:]}
    coords: dict[Hashable, Any] = {"station": np.arange(math.prod(space.values()))}
    if len(space) == 1:
        if da.dims[1] in da.indexes and not da.indexes[da.dims[1]].is_unique:
            twice = da.indexes[da.dims[1]][da.indexes[da.dims[1]].duplicated()][0]
            raise ValueError(f"The station {twice!r} occurs twice. Keep one with .drop_duplicates({da.dims[1]!r}).")
        for name, coord in own_coords(da, space).items():
            if coord.ndim and not isinstance(da.indexes.get(name), pd.MultiIndex):
                coord = _with_text(in_memory(coord))
                coords["station" if name in space else name] = ("station", coord.data, coord.attrs)
    for axis, name in (("x", x), ("y", y)):
        values = in_memory(as_float(da[name], name)).set_dims(space).values.ravel()
        if np.isnan(values).any():
            raise ValueError(
                f"Station {np.isnan(values).argmax()} (from 0) has no {name}. Give it a position, or drop it."
            )
        coords[f"station_{axis}"] = ("station", values, {"long_name": str(name)})
    if len(space) == 2:
        cells = zip(coords["station_x"][1], coords["station_y"][1], strict=True)
        coords["name"] = ("station", np.array([f"{x}={u:g} {y}={v:g}" for u, v in cells], object))
    return xr.Dataset(coords=coords)


def _with_text(coord: xr.Variable) -> xr.Variable:
    """Names as Python strings, which every format stores."""
    if coord.dtype.kind not in "SUT":
        return coord
    values = np.strings.decode(coord.values, errors="replace") if coord.dtype.kind == "S" else coord.values
    return xr.Variable(coord.dims, values.astype(object), coord.attrs)


def as_float(
    da: xr.DataArray, name: Hashable, missing: Missing | None = None, valid: Valid | None = None
) -> xr.DataArray:
    """Physical values as float64, with NaN for gaps and infinities, and without attributes."""
    cells = find_cells(da.rename(name), missing, valid)
    return xr.apply_ufunc(
        _finite, da, kwargs={"cells": cells}, dask="parallelized", output_dtypes=[float], keep_attrs="drop_conflicts"
    ).drop_attrs(deep=False)


def _finite(block: np.ndarray, cells: MissingRule) -> np.ndarray:
    values = cells.as_float(np.atleast_1d(block)).reshape(np.shape(block))
    values[np.isinf(values)] = np.nan
    return values


def _flat(values: Array) -> Array:
    if hasattr(values, "rechunk"):
        values = values.rechunk(dict.fromkeys(range(1, values.ndim), -1))
    return values.reshape(len(values), -1)
