"""The layout that the first file of an archive sets: variable, axes, coordinates and clock."""

import dataclasses
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.axes import find_axes, find_variable, holds_dates
from xsop.io.archive.choice import choose_variable, outline
from xsop.io.archive.file_times import TimeSource, find_clock
from xsop.io.formats.common.base import POSITIONS, Access, Contents
from xsop.io.formats.common.name_dates import check_time_format
from xsop.io.formats.engine import check_engine
from xsop.io.formats.registry import open_file
from xsop.message import Message
from xsop.options import check_flag

PACKING = (
    "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned", "valid_range", "valid_min", "valid_max",
    "nodata", "nodatavals", "_Undetect", "signedness",
)  # fmt: skip


@dataclass(frozen=True)
class OpenOptions:
    """The options of ``open_cube``."""

    var: str | None = None
    time: str | None = None
    y: str | None = None
    x: str | None = None
    group: str | None = None
    time_format: str | None = None
    skip_damaged: bool = False
    keep_zeros: bool = False
    sweep: int | None = None
    engine: str | None = None
    storage_options: Mapping[str, object] | None = dataclasses.field(default=None, repr=False, hash=False)

    def __post_init__(self) -> None:
        for name in ("var", "time", "y", "x", "group", "engine"):
            if not isinstance(value := getattr(self, name), str | None):
                raise ValueError(Message("`{name}` must be one name, not {value!r}.", name=name, value=value))
        check_flag("skip_damaged", self.skip_damaged)
        check_flag("keep_zeros", self.keep_zeros)
        if self.time_format is not None:
            check_time_format(self.time_format)
        if self.engine is not None:
            check_engine(self.engine)
        whole = isinstance(self.sweep, int | np.integer) and not isinstance(self.sweep, bool)
        if self.sweep is not None and not (whole and self.sweep >= 0):
            raise ValueError(
                Message("`sweep` must be one whole number, counted from 0, not {sweep!r}.", sweep=self.sweep)
            )
        if not isinstance(self.storage_options, Mapping | None):
            raise ValueError(Message("`storage_options` must be a dict, such as {{'anon': True}}."))

    @property
    def access(self) -> Access:
        """How to open the root of a file."""
        return Access(self.group or "" if self.engine else "", self.sweep, self.engine)


@dataclass(frozen=True)
class FileLayout:
    """What all files of an archive share. ``sizes`` has the variable's dimensions but time, as stored."""

    path: str
    access: Access
    name: str
    time: Any  # the time dimension within the files, or None
    y: str
    x: str
    clock: TimeSource | None
    sizes: dict[str, int]
    chunks: dict[str, int]  # on disk
    attrs: dict[str, Any]  # without the packing
    time_attrs: dict[str, object]
    coords: dict[str, xr.Variable]  # decoded, of the first file
    mappings: tuple[str, ...]  # the names of the grid mappings

    @property
    def group(self) -> str:
        return self.access.group


def find_layout(path: str, request: OpenOptions, member: str | None = None) -> FileLayout:
    """Look at one file closely."""
    access, ds, var = choose_variable(path, request.var, request.group, replace(request.access, member=member))
    da = _with_companions(ds, var)
    if da.dtype.kind not in "biuf":
        raise ValueError(
            Message(
                "The cells of {name!r} in {path} are not real numbers. Pick another `var=`.", name=da.name, path=path
            )
        )
    dim: Hashable = request.time
    if dim not in da.dims:  # it may name a variable along time, or a single time
        dim = next((along for along in ds[dim].dims[:1] if along in da.dims), None) if dim in ds.variables else None
    axes = da
    if dim is None and request.time in ds.variables and not ds[request.time].ndim:  # as the start of a forecast
        axes = da.drop_vars([n for n, c in da.coords.items() if n not in da.dims and holds_dates(c.variable)])
    time, y, x = find_axes(axes, dim, request.y, request.x)
    if time is None and "time" in (y, x):  # the frames' own axis would get the same name
        raise ValueError(
            Message(
                "'time' cannot be a spatial axis of {path}. Name others of {dims} with `y=` and `x=`, or rename it.",
                path=path,
                dims=da.dims,
            )
        )
    clock = find_clock(ds, da, time, name_of(path, member), request.time, request.time_format)

    def wanted(name: Hashable, coord: xr.DataArray) -> bool:
        if time in coord.dims:
            return coord.ndim == 1 and name != time
        return coord.ndim > 0 or not (holds_dates(coord.variable) or name == (clock and clock.name))

    with open_file(path, access) as contents:
        stored = {
            name: xr.Variable(coord.dims, contents.fields[str(name)].read(), coord.attrs)
            for name, coord in da.coords.items()
            if wanted(name, coord)
        }
        chunks = contents.fields[str(da.name)].find_chunks()
    if not isinstance(chunks, list | tuple):  # contiguous
        chunks = [1] * (da.ndim - 1) + [da.shape[-1]]
    clock_attrs = ds[clock.name].attrs if clock and clock.kind == "variable" else {}
    return FileLayout(
        path, access, str(da.name), time, y, x, clock,
        sizes={str(dim): size for dim, size in da.sizes.items() if dim != time},
        chunks=dict(zip(map(str, da.dims), chunks, strict=True)),
        attrs={key: value for key, value in da.attrs.items() if key not in (*PACKING, "coordinates", "dtype")},
        time_attrs={key: clock_attrs[key] for key in ("long_name", "standard_name", "axis") if key in clock_attrs},
        coords=_decoded(stored),
        mappings=tuple(name for name in str(da.attrs.get("grid_mapping", "")).replace(":", " ").split()
                       if name in stored and not stored[name].dims),
    )  # fmt: skip


def with_names_of(layout: FileLayout, contents: Contents) -> Contents:
    """A further file with its axes named as in the first, such as ``latitude`` as ``lat``."""
    if set(contents.fields[layout.name].dims) - {layout.time} == set(layout.sizes):
        return contents
    try:
        axes = find_axes(_with_companions(outline(contents), layout.name))
    except ValueError:
        return contents
    names = {old: new for old, new in zip(axes, (layout.time, layout.y, layout.x), strict=True) if old and new}
    fields = {
        names.get(name, name): replace(field, dims=tuple(names.get(dim, dim) for dim in field.dims))
        for name, field in contents.fields.items()
    }
    return replace(contents, fields=fields)


def name_of(path: str, member: str | None) -> str:
    """The name of a file that may lie in a bundle."""
    return f"{path}/{member}" if member else path


def _with_companions(ds: xr.Dataset, var: str) -> xr.DataArray:
    """The variable, with the positions and dates beside it as coordinates."""
    da = find_variable(ds, var)
    beside = [
        name
        for name, other in ds.data_vars.items()
        if name != var and other.dims and set(other.dims) <= set(da.dims)
        if str(name).lower() in POSITIONS or (other.ndim == 1 and holds_dates(other.variable))
    ]
    return da.assign_coords({name: ds.variables[name] for name in beside})


def _decoded(stored: dict[Hashable, xr.Variable]) -> dict[str, xr.Variable]:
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
