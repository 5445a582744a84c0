"""Finding the variable, the time axis and the two spatial axes. Never a guess between two readings."""

import re
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsop.message import Message

DEGREE_UNITS = {  # of CF, in lower case
    "y": {"degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn", "degreen"},
    "x": {"degrees_east", "degree_east", "degrees_e", "degree_e", "degreese", "degreee"},
}
# What marks an axis: CF attributes first, then the usual names.
_CF = {
    "time": {"axis": {"t"}, "standard_name": {"time"}, "_CoordinateAxisType": {"time"}},
    "y": {
        "axis": {"y"},
        "standard_name": {"latitude", "grid_latitude", "projection_y_coordinate", "projection_y_angular_coordinate"},
        "units": DEGREE_UNITS["y"],
    },
    "x": {
        "axis": {"x"},
        "standard_name": {"longitude", "grid_longitude", "projection_x_coordinate", "projection_x_angular_coordinate"},
        "units": DEGREE_UNITS["x"],
    },
}  # fmt: skip
_NAMES = {
    "time": {"time", "t", "times", "valid_time", "date", "datetime", "frame"},
    "y": {"y", "ny", "yc", "lat", "latitude", "rlat", "row", "rows", "northing", "south_north"},
    "x": {"x", "nx", "xc", "lon", "longitude", "rlon", "col", "cols", "column", "easting", "west_east"},
}
_LINES = {"azimuth", "ray", "rays", "line", "lines", "scanline", "scan_line", "nscan"}


def find_variable(obj: xr.DataArray | xr.Dataset, var: Hashable | None = None, grid: bool = True) -> xr.DataArray:
    """The variable to work on, with its grid mapping and its scalar time as coordinates.

    Without ``var`` it is the only grid, or with ``grid=False`` the only numeric array. Bounds, grid
    mappings, cell areas, flags named as ancillary, and arrays of latitude and longitude do not count.
    """
    if isinstance(obj, xr.DataArray):
        if var is not None and var != obj.name:
            raise ValueError(
                Message(
                    "`var={var!r}` picks a variable of a Dataset, but this is the array {name!r}.",
                    var=var,
                    name=obj.name,
                )
            )
        return obj
    if var is None:
        found = candidates(obj, grid)
        if not found:
            kind = "a grid with two spatial dimensions" if grid else "a numeric array"
            raise ValueError(
                Message(
                    "None of the variables ({data_vars}) is {kind}. Name one with `var=`.",
                    data_vars=_listed(obj.data_vars),
                    kind=kind,
                )
            )
        if len(found) > 1:
            raise ValueError(
                Message("Several variables could be meant: {found}. Name one with `var=`.", found=_listed(found))
            )
        var = found[0]
    elif var not in obj.data_vars:
        raise ValueError(
            Message(
                "There is no variable {var!r}. Set `var=` to one of: {data_vars}.",
                var=var,
                data_vars=_listed(obj.data_vars),
            )
        )
    companions = _named_by(obj.variables[var], "grid_mapping") | _named_by(obj.variables[var], "coordinates")
    companions |= {name for name, other in obj.variables.items() if other.ndim < 2 and _marked(other, "time")}
    return obj.set_coords([name for name in obj.data_vars if name in companions and name != var])[var]


def find_time(obj: xr.DataArray | xr.Dataset, time: Hashable | None = None, taken: Iterable[Hashable] = ()) -> Any:
    """The name of the time dimension, or None if there is none. ``taken`` dimensions cannot be it."""
    if time is not None:
        return _given(obj, "time", time)
    free = [dim for dim in obj.dims if dim not in taken]
    along = {dim: [c.variable for c in obj.coords.values() if c.dims == (dim,)] for dim in free}
    named = [dim for dim in free if str(dim).lower() in _NAMES["time"]]
    dated = [dim for dim in free if any(holds_dates(c) for c in along[dim])]
    marked = [dim for dim in free if any(_marked(c, "time") for c in along[dim])]
    return _only("time", marked or [dim for dim in named if dim in dated] or named or dated)


def find_axes(
    da: xr.DataArray, time: Hashable | None = None, y: Hashable | None = None, x: Hashable | None = None
) -> tuple[Any, Any, Any]:
    """The names of the dimensions (time, y, x). Time is None if no dimension is known as time."""
    axes = {axis: _given(da, axis, name) for axis, name in (("time", time), ("y", y), ("x", x)) if name is not None}
    if len(set(axes.values())) < len(axes):
        raise ValueError(Message("`time=`, `y=` and `x=` must name different dimensions, not {axes}.", axes=axes))
    axes["time"] = find_time(da, time, taken=[*axes.values(), *_scanned(da)])
    if da.ndim - (axes["time"] is not None) < 2:
        raise ValueError(f"A grid needs two spatial dimensions beside time, but the dimensions are {da.dims}.")
    for axis in ("y", "x"):
        if axis not in axes:
            free = [dim for dim in da.dims if dim not in axes.values()]
            marked = [dim for dim in free if any(c.dims == (dim,) and _marked(c, axis) for c in da.coords.values())]
            axes[axis] = _only(axis, marked or [dim for dim in free if str(dim).lower() in _NAMES[axis]])

    unknown = [axis for axis in ("y", "x") if axes[axis] is None]
    left = [dim for dim in da.dims if dim not in axes.values()]
    if unknown and len(left) > len(unknown):  # two-dimensional latitude and longitude show the way
        planes = {c.dims for name, c in da.coords.items() if c.ndim == 2 and _is_position(name, c.variable)}
        left = [dim for dim in left if len(planes) == 1 and dim in next(iter(planes))]
    listed = any(dim in da.indexes and da.indexes[dim].inferred_type == "string" for dim in left)  # names, not places
    if unknown and (len(left) != len(unknown) or listed):
        raise ValueError(
            Message(
                "Cannot tell which of {dims} are spatial. Name them with `y=` and `x=`, and time with `time=`.",
                dims=da.dims,
            )
        )
    axes.update(zip(unknown, left, strict=False))
    return axes["time"], axes["y"], axes["x"]


def _scanned(da: xr.DataArray) -> list[Hashable]:
    """The dimensions of scan lines and rays, which are spatial although each line may have a time."""
    names = [str(dim).lower() for dim in da.dims]
    planes = {dim for name, c in da.coords.items() if c.ndim == 2 and _is_position(name, c.variable) for dim in c.dims}
    found = []
    for dim, name in zip(da.dims, names, strict=True):
        index = da.coords[dim].variable if dim in da.coords else None
        rays = "range" in names and "azimuth" in da.coords and da.coords["azimuth"].dims == (dim,)
        if rays and (name not in _NAMES["time"] or (da.ndim == 2 and _one_turn(da.coords["azimuth"]))):
            found.append(dim)
        elif name not in _NAMES["time"] and not (index is not None and holds_dates(index)):
            named = any(name in usual and len(usual & set(names)) == 1 for usual in (_NAMES["y"], _NAMES["x"], _LINES))
            marked = index is not None and (_marked(index, "y") or _marked(index, "x"))
            found += [dim] * (named or marked or dim in planes or da.ndim == 2)
    return found


def _one_turn(azimuths: xr.DataArray) -> bool:
    """Whether these are the rays of one sweep, and not of a whole volume."""
    return azimuths.chunks is None and np.nansum(np.abs((np.diff(azimuths) + 180) % 360 - 180)) < 400


def time_coordinate(obj: xr.DataArray | xr.Dataset, time: Hashable | None) -> Hashable | None:
    """The coordinate that labels the frames: along ``time``, or a scalar if ``time`` is None.

    Dates win over an index that only counts, or that repeats one value.
    """
    dims = () if time is None else (time,)
    dated = [name for name, c in obj.coords.items() if c.dims == dims and holds_dates(c.variable)]
    if time in dated and (len(dated) == 1 or obj.sizes[time] < 2 or obj.indexes[time].nunique() > 1):
        return time
    dated = [name for name in dated if name != time]
    best = [
        name for name in dated if _marked(obj.variables[name] if isinstance(obj, xr.Dataset) else obj[name], "time")
    ]
    best = best or [name for name in dated if str(name).lower() in _NAMES["time"]] or dated
    if len(best) > 1 and time is not None:
        raise ValueError(f"The times could be {_listed(best)}. Choose with .swap_dims({{{time!r}: {best[0]!r}}}).")
    if len(best) == 1:
        return best[0]
    index = "time" if time is None else time
    return index if index in obj.coords and obj[index].dims == dims else None


def holds_dates(variable: xr.Variable) -> bool:
    """Whether these are dates: NumPy's, cftime's, or numbers with units such as "hours since 2020"."""
    if variable.dtype.kind == "O":
        return variable.size > 0 and variable.chunks is None and hasattr(variable.values.flat[0], "year")
    return variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units", ""))


def candidates(ds: xr.Dataset, grid: bool) -> list[Hashable]:
    """The variables that may be meant. One that serves another, as its bounds or its quality, is not."""
    links = ("bounds", "climatology", "grid_mapping", "coordinates", "ancillary_variables", "cell_measures")
    served = {name: set().union(*(_named_by(v, link) for link in links)) for name, v in ds.variables.items()}
    helpers = {helper for name, named in served.items() for helper in named if name not in served.get(helper, ())}
    timelike = {dim for dim in ds.dims if str(dim).lower() in _NAMES["time"]}
    lines = {dim for dim in ds.dims if str(dim).lower() in _NAMES["y"] | _NAMES["x"] | _LINES}
    lines |= {dim for name, v in ds.variables.items() if v.ndim == 2 and _is_position(name, v) for dim in v.dims}
    timelike |= {v.dims[0] for v in ds.variables.values() if v.ndim == 1 and holds_dates(v)} - lines
    return [
        name
        for name, da in ds.data_vars.items()
        if da.dtype.kind in "biuf"
        and (len(set(da.dims) - timelike) >= 2 if grid else da.ndim > 0)
        and not (name in helpers or str(name).endswith(("_bnds", "_bounds")))
        and not (_is_position(name, da.variable) or holds_dates(da.variable))
    ]


def named_by(attrs: Mapping[Any, object], link: str) -> set[str]:
    """The names in an attribute such as ``coordinates``, ``grid_mapping`` ("crs: x y") or ``cell_measures``."""
    names = str(attrs.get(link) or "")
    return set((re.sub(r"\w+\s*:", " ", names) if link == "cell_measures" else names.replace(":", " ")).split())


def marks_axis(attrs: Mapping[Any, object], axis: str) -> bool:
    """Whether CF attributes mark a coordinate as "time", "y" or "x"."""
    return any(str(attrs.get(key, "")).lower() in values for key, values in _CF[axis].items())


def _named_by(variable: xr.Variable, link: str) -> set[Hashable]:
    return {*(named_by(variable.attrs, link) or named_by(variable.encoding, link))}


def _marked(variable: xr.Variable | xr.DataArray, axis: str) -> bool:
    return marks_axis(variable.attrs, axis)


def _is_position(name: Hashable, variable: xr.Variable) -> bool:
    usual = str(name).lower() in ("lat", "lon", "latitude", "longitude")
    return usual or _marked(variable, "y") or _marked(variable, "x")


def _given(obj: xr.DataArray | xr.Dataset, axis: str, name: Hashable) -> Hashable:
    if name in obj.dims:
        return name
    if name in obj.coords and obj[name].ndim == 1:
        return obj[name].dims[0]
    raise ValueError(
        Message(
            "`{axis}={name!r}` is not a dimension. Choose from: {dims}.", axis=axis, name=name, dims=_listed(obj.dims)
        )
    )


def _only(axis: str, dims: list[Hashable]) -> Hashable | None:
    if len(dims) > 1:
        raise ValueError(
            Message("Each of {dims} could be the {axis} axis. Name it with `{axis}=`.", dims=_listed(dims), axis=axis)
        )
    return dims[0] if dims else None


def _listed(names: Iterable[Hashable]) -> str:
    return ", ".join(map(repr, names))
