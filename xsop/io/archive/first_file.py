"""The layout that the first file of an archive sets: variable, axes, coordinates and clock."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.axes import candidates, find_axes, find_variable, holds_dates
from xsop.cube.clocks import Clock, find_clock
from xsop.cube.contents import POSITIONS, Contents, DamagedFile, Field
from xsop.cube.dates import check_time_format
from xsop.cube.readers import open_file
from xsop.options import check_flag

PACKING = (
    "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "valid_range", "valid_min", "valid_max",
)  # fmt: skip


@dataclass(frozen=True)
class Request:
    """The options of ``open_cube``."""

    var: Any = None
    time: Any = None
    y: Any = None
    x: Any = None
    group: str | None = None
    time_format: str | None = None
    skip_damaged: bool = False
    keep_zeros: bool = False

    def __post_init__(self) -> None:
        for name in ("var", "time", "y", "x", "group"):
            if not isinstance(value := getattr(self, name), str | None):
                raise ValueError(f"{name} must be one name, not {value!r}.")
        check_flag("skip_damaged", self.skip_damaged)
        check_flag("keep_zeros", self.keep_zeros)
        if self.time_format is not None:
            check_time_format(self.time_format)


@dataclass(frozen=True)
class Layout:
    """What all files of an archive share. ``sizes`` has the variable's dimensions but time, as stored."""

    path: str
    group: str
    name: str
    time: Any  # the time dimension within the files, or None
    y: Any
    x: Any
    clock: Clock | None
    sizes: dict[str, int]
    chunks: dict[str, int]  # on disk
    attrs: dict[str, Any]  # without the packing
    time_attrs: dict[str, Any]
    coords: dict[str, xr.Variable]  # decoded, of the first file
    mappings: tuple[str, ...]  # the names of the grid mappings


def find_layout(path: str, request: Request) -> Layout:
    """Look at one file closely."""
    group, ds, da = _find_group(path, request)
    if da.dtype.kind not in "biuf":
        raise ValueError(f"The cells of {da.name!r} in {path} are not real numbers. Pick another var=.")
    dim = request.time
    if dim not in da.dims:  # it may name a variable along time, or a single time
        dim = next((along for along in ds[dim].dims[:1] if along in da.dims), None) if dim in ds.variables else None
    time, y, x = find_axes(da, dim, request.y, request.x)
    clock = find_clock(ds, da, time, path, request.time, request.time_format)

    def wanted(name: Any, coord: xr.DataArray) -> bool:
        if time in coord.dims:
            return coord.ndim == 1 and name != time
        return coord.ndim > 0 or not (holds_dates(coord.variable) or name == (clock and clock.name))

    with open_file(path, group) as contents:
        stored = {
            name: xr.Variable(coord.dims, contents.fields[str(name)].read(), coord.attrs)
            for name, coord in da.coords.items()
            if wanted(name, coord)
        }
        chunks = contents.fields[str(da.name)].find_chunks()
    if not isinstance(chunks, list | tuple):  # contiguous
        chunks = [1] * (da.ndim - 1) + [da.shape[-1]]
    clock_attrs = ds[clock.name].attrs if clock and clock.kind == "variable" else {}
    return Layout(
        path, group, str(da.name), time, y, x, clock,
        sizes={str(dim): size for dim, size in da.sizes.items() if dim != time},
        chunks=dict(zip(map(str, da.dims), chunks, strict=True)),
        attrs={key: value for key, value in da.attrs.items() if key not in (*PACKING, "coordinates", "dtype")},
        time_attrs={key: clock_attrs[key] for key in ("long_name", "standard_name", "axis") if key in clock_attrs},
        coords=_decoded(stored),
        mappings=tuple(name for name in str(da.attrs.get("grid_mapping", "")).replace(":", " ").split()
                       if name in stored and not stored[name].dims),
    )  # fmt: skip


def _find_group(path: str, request: Request) -> tuple[str, xr.Dataset, xr.DataArray]:
    """The group, its outline and the variable. Groups are searched if the root does not have it."""
    inner, _, name = (request.var or "").rpartition("/")
    group = "/".join(part for part in f"{request.group or ''}/{inner}".split("/") if part)

    def names(ds: xr.Dataset) -> list[Any]:
        return [name] * (name in ds.data_vars) if name else candidates(ds, grid=True)

    with open_file(path) as contents:
        ds, groups = _outline(contents), []
        if group or not names(ds):
            groups = contents.find_groups()
    if not ds.variables and not groups:
        raise DamagedFile(path, "it holds no variables")
    if group and group not in groups:
        raise ValueError(f"{path} has no group {group!r}. Its groups are: {', '.join(map(repr, groups)) or 'none'}.")
    outlines = {}
    for each in [group] if group else groups if request.group is None else []:
        with open_file(path, each) as contents:
            outlines[each] = _outline(contents)
    if not group:
        found = [f"{each}/{var}" for each, outline in outlines.items() for var in names(outline)]
        if len(found) > 1 or (outlines and name and not found):
            found = found or [
                f"{each}/{var}" for each, outline in outlines.items() for var in candidates(outline, grid=True)
            ]
            raise ValueError(f"Name one variable of {path} with var=: {', '.join(map(repr, found))}.")
        group = found[0].rpartition("/")[0] if found else ""
    ds = outlines.get(group, ds)
    if not name:
        _refuse_result(ds, path)
    try:
        da = find_variable(ds, name or None)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    beside = [
        name
        for name, other in ds.data_vars.items()
        if name != da.name and other.dims and set(other.dims) <= set(da.dims)
        if str(name).lower() in POSITIONS or (other.ndim == 1 and holds_dates(other.variable))
    ]
    return group, ds, da.assign_coords({name: ds.variables[name] for name in beside})


def _refuse_result(ds: xr.Dataset, path: str) -> None:
    """A saved chart or table of shares has small arrays that could pass for a grid."""
    steps = {str(da.attrs.get("xsop_step")) for da in ds.data_vars.values()} & {"frequencies", "ewma"}
    if {"chart", "xsop_format"} <= set(ds.attrs):
        raise ValueError(
            f"{path} is a chart, not an archive. Read it with xarray's open_dataset, or extend it with "
            f"xsop chart NEW_FRAMES -o {path} --append."
        )
    if steps:
        raise ValueError(
            f"{path} holds the shares of .{steps.pop()}(), not an archive. Give the archive, or go on from the shares "
            "in Python: xr.open_dataset(path).sop.chart()."
        )


def _outline(contents: Contents) -> xr.Dataset:
    """The file as a Dataset in which only scalars and vectors hold their values."""

    def variable(field: Field) -> xr.Variable:
        values = field.read() if len(field.dims) < 2 else np.broadcast_to(np.zeros((), field.dtype), field.shape)
        return xr.Variable(field.dims, values, field.attrs)

    plain = {name: field for name, field in contents.fields.items() if len(set(field.dims)) == len(field.dims)}
    dims = {dim for field in plain.values() for dim in field.dims}
    variables = {name: variable(field) for name, field in plain.items() if field.dims or name not in dims}
    return xr.Dataset(variables, attrs=contents.attrs)


def _decoded(stored: dict[Any, xr.Variable]) -> dict[str, xr.Variable]:
    coords = {}
    for name, variable in stored.items():
        attrs = {key: value for key, value in variable.attrs.items() if key not in ("bounds", "climatology")}
        if not np.any(attrs.get("_FillValue", 1)):  # the default of Zarr 2; 0 is a good coordinate
            del attrs["_FillValue"]
        ds = xr.Dataset({"stored": (variable.dims, variable.values, attrs)})
        durations = str(attrs.get("dtype")).startswith("timedelta")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            try:
                ds = xr.decode_cf(ds, decode_coords=False, decode_timedelta=durations).load()
            except (ValueError, OverflowError):
                ds = xr.decode_cf(ds, decode_coords=False, decode_times=False).load()
        coords[str(name)] = ds.variables["stored"]
        coords[str(name)].encoding = {}
    return coords
