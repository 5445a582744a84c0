"""The audit as a Dataset: made from a cube, carried on from an earlier one, and read back."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.array as dsa
import numpy as np
import pandas as pd
import xarray as xr

from xsop.audit.measure.blocks import Counter, period_length
from xsop.audit.measure.graph import Start, measure
from xsop.audit.measure.measures import HISTORY
from xsop.audit.measure.tasks import Array
from xsop.audit.measure.upgrade import is_outdated, upgraded
from xsop.audit.measure.variables import (
    ALL_VARIABLES,
    ALONG_TIME,
    COMPRESSED,
    FOR_APPENDING,
    FRAME_FORMAT_ATTRS,
    MAPS_ATTRS,
    OWN_DIMS,
    SINCE_FORMAT_2,
    STILL_ATTRS,
    TILE_DIMS,
)
from xsop.cube.axes import time_coordinate
from xsop.cube.blockwise import regular, whole_frames
from xsop.cube.earth import sweep_of
from xsop.cube.frames import Frames, as_frames
from xsop.cube.metadata import AUDIT_FORMAT, check_free, from_attrs, own_coords, placed, to_attrs
from xsop.cube.missing import check_missing
from xsop.cube.times import in_memory
from xsop.kernels.audit.counts import STILL
from xsop.kernels.audit.planes import FIGURES
from xsop.options import Missing, Valid, take_over
from xsop.patterns.options import GridInfo, Selection

OWN = ("n_cells", "checksum", *FIGURES)  # each depends on one frame alone

# Rays go all the way round if they span more than this many degrees; a few may be missing. With fewer rays than
# MIN_RAYS, a cell would be its own neighbour at distance 2.
FULL_CIRCLE = 360
NEARLY_FULL_CIRCLE = 357
MIN_RAYS = 5

_EARLIER = "the earlier audit"


@dataclass(frozen=True)
class AuditInfo:
    """The settings of an audit."""

    grid: GridInfo
    missing: Missing | None
    valid: Valid | None
    no_echo: float | None

    @classmethod
    def of(cls, audit: object) -> Self:
        """Those of a stored audit. Anything else is refused."""
        if not isinstance(audit, xr.Dataset) or audit.attrs.get("xsop_kind") != "audit":
            raise ValueError("This is not an audit. Make one with .sop.audit(), and keep its attributes.")
        if int(audit.attrs.get("xsop_format", AUDIT_FORMAT)) > AUDIT_FORMAT:
            raise ValueError(f"This audit is from xsop {audit.attrs.get('xsop_version')}. Upgrade xsop to read it.")
        not_due = SINCE_FORMAT_2 if is_outdated(audit) else ()
        lost = [name for name in ALL_VARIABLES if name not in audit and name not in not_due]
        if lost:
            raise ValueError(f"This audit has lost its variable {lost[0]!r}. Pass it whole.")
        settings = from_attrs(audit.attrs)
        missing, valid = check_missing(settings.get("missing"), settings.get("valid"))
        return cls(GridInfo.from_attrs(audit.attrs), missing, valid, settings.get("no_echo"))


def audit(
    cube: xr.DataArray | xr.Dataset,
    *,
    var: Hashable | None = None,
    time: Hashable | None = None,
    y: Hashable | None = None,
    x: Hashable | None = None,
    missing: Missing | None = None,
    valid: Valid | None = None,
    resume: xr.Dataset | None = None,
) -> xr.Dataset:
    """Measure a cube, lazily if it is lazy. With ``resume``, its frames follow those of that audit.

    The variables along time then cover the new frames, and the others all frames.
    """
    missing, valid = check_missing(missing, valid)
    rules: dict[str, Any] = {"missing": missing, "valid": valid}
    selection = Selection(var, time, y, x)
    if resume is not None:
        earlier = AuditInfo.of(resume)
        resume = upgraded(resume)
        rules = take_over(rules, {"missing": earlier.missing, "valid": earlier.valid}, _EARLIER)
        selection = selection.or_recorded(earlier.grid, cube)

    frames = as_frames(cube, **vars(selection), **rules)
    frames = _along_time(frames, may_be_empty=resume is not None)
    grid = GridInfo.of(frames, frames.data.name)
    if resume is not None:
        _check_fit(frames, grid, resume, earlier.grid)

    settings = {
        "xsop_kind": "audit",
        **grid.to_attrs(),
        **rules,
        "units": frames.data.attrs.get("units"),
        "no_echo": frames.data.attrs.get("no_echo"),
    }
    result = _measured(frames, resume)
    return placed(result.assign_attrs(to_attrs(settings), xsop_format=AUDIT_FORMAT))


def rewind(stored: xr.Dataset, frame: int, read: Callable[[int, int], xr.DataArray]) -> tuple[int, xr.Dataset | None]:
    """How many frames to keep of ``stored`` so as to do ``frame`` again, and what to resume from after them.

    The maps cannot forget single frames, so the last period goes whole, unless only empty frames are dropped.
    ``read(start, stop)`` gives those stored frames of the cube; the last few that are kept are read again.
    """
    info = AuditInfo.of(stored)
    time = info.grid.time_dim
    period = int(in_memory(stored["period_length"]))
    dropped_cells = in_memory(stored["n_cells"].isel({time: slice(frame, None)}))
    keep = frame
    if dropped_cells.values.any():
        keep -= frame % period
    if keep == 0:
        return 0, None

    kept = stored.isel({time: slice(keep - 1, keep), "period": slice(math.ceil(keep / period))})
    # The first of the frames that the next ones are compared with needs the frame before it too.
    last_frames = read(max(keep - HISTORY - 1, 0), keep)
    again = audit(last_frames, time=time, y=info.grid.y_dim, x=info.grid.x_dim, missing=info.missing, valid=info.valid)
    return keep, kept.assign({name: again[name].variable for name in FOR_APPENDING})


def _along_time(frames: Frames, may_be_empty: bool) -> Frames:
    """``frames`` with a time dimension. Unlike a chart, an audit takes times that repeat or go back."""
    data = frames.data
    time = frames.time
    if time is None:
        time = time_coordinate(data, None)
        if data.ndim > 2 and time is None:
            raise ValueError(
                f".audit() runs along time, and none of {frames.dims} is known as time. Name it with time=."
            )
        time = time or "time"
        data = data.expand_dims(time)
    if data.sizes[time] == 0 and not may_be_empty:
        raise ValueError(f"There are no frames along {time!r}. Check the selection.")
    if time in data.indexes:
        undated = np.flatnonzero(pd.isna(np.asarray(data.indexes[time])))
        if undated.size:
            raise ValueError(f"Frame {undated[0]} (from 0) has no {time}. Give it one, or drop that frame.")
    check_free(OWN_DIMS, data.dims)
    return replace(frames, data=data.drop_vars([*ALL_VARIABLES, *OWN_DIMS], errors="ignore"), time=time)


def _check_fit(frames: Frames, new: GridInfo, resume: xr.Dataset, old: GridInfo) -> None:
    new.check_follows(old, _EARLIER, "audit")
    if not resume.sizes.get(old.time_dim):
        raise ValueError(f"The audit in resume= has no frames along {old.time_dim!r}. Pass it whole.")
    further_dims = {*frames.dims[1:], *resume["n_cells"].dims} - {old.time_dim}
    for dim in further_dims:
        in_both = dim in frames.dims and dim in resume.dims
        if not in_both or not np.array_equal(frames.data[dim], resume[dim]):
            raise ValueError(f"The new frames and {_EARLIER} differ along {dim!r}. Select the same slices of both.")


def _measured(frames: Frames, resume: xr.Dataset | None) -> xr.Dataset:
    data = whole_frames(frames.data)
    position = 0
    earlier_period = 0
    if resume is not None:
        position = int(in_memory(resume["frame_number"][-1])) + 1
        earlier_period = int(in_memory(resume["period_length"]))
    period = max(earlier_period, period_length(position + len(data), frames.shape))
    counter = Counter(frames.cells, frames.shape, _is_ring(frames), period)

    further_sizes = data.shape[1:-2]
    if 0 in further_sizes:
        raise ValueError(f"There is nothing to audit: the sizes are {dict(data.sizes)}. Check the selection.")
    slices = []
    for index in np.ndindex(further_sizes):
        at = dict(zip(frames.dims[1:], index, strict=True))
        start = _start(counter, position, resume, at)
        slices.append(measure(data.variable.isel(at), counter, start))

    arrays = {}
    for name in slices[0]:
        axis = 0 if name in FOR_APPENDING else 1  # the others begin with time or period
        arrays[name] = _stacked([part[name] for part in slices], further_sizes, axis)
    arrays["frame_number"] = position + np.arange(len(data))
    return _labelled(arrays, frames, data, period)


def _stacked(arrays: list[Array], further_sizes: tuple[int, ...], axis: int) -> Array:
    """The arrays of all slices as one, with the further dimensions at this axis."""
    arrays = [regular(array, [0]) for array in arrays]
    if not further_sizes:
        return arrays[0]
    whole = np.stack(arrays, axis)
    if len(further_sizes) == 1:
        return whole
    shape = arrays[0].shape
    return whole.reshape(*shape[:axis], *further_sizes, *shape[axis:])


def _labelled(arrays: dict[str, Array], frames: Frames, data: xr.DataArray, period: int) -> xr.Dataset:
    time, *further = frames.dims
    grid = frames.y, frames.x
    units = {"units": str(data.attrs["units"])} if "units" in data.attrs else {}

    variables = {}
    for name, layout in ALONG_TIME.items():
        attrs = layout.attrs | (units if name in FIGURES else {})
        variables[name] = xr.Variable((time, *further, *layout.dims), arrays[name], attrs)
    variables |= {
        "frame_number": xr.Variable(time, arrays["frame_number"], {"long_name": "frames before this one"}),
        "frame_format": xr.Variable(time, np.full(len(data), AUDIT_FORMAT, np.uint8), FRAME_FORMAT_ATTRS),
        "maps": xr.Variable(("period", *further, "mark", *grid), arrays["maps"][..., :STILL, :, :], MAPS_ATTRS),
        "still_maps": xr.Variable(("period", *further, *grid), arrays["maps"][..., STILL, :, :], STILL_ATTRS),
        "period_length": xr.Variable((), np.int64(period), {"long_name": "frames in a period of the maps"}),
        "last_frame": xr.Variable((*further, *grid), arrays["last_frame"], {"long_name": "last frame", **units}),
        "last_tiles": xr.Variable((*further, *TILE_DIMS), arrays["last_tiles"], {"long_name": "last counts by tile"}),
    }
    for name in COMPRESSED:
        variables[name].encoding = {"zlib": True, "complevel": 1, "shuffle": True}

    coords = own_coords(data, frames.dims) | own_coords(data, [*further, *grid])
    return xr.Dataset(variables, {name: coord for name, coord in coords.items() if name not in variables})


def _start(counter: Counter, position: int, resume: xr.Dataset | None, at: dict[Hashable, int]) -> Start:
    if resume is None:
        no_history = np.zeros((HISTORY, *counter.tile_grid), np.int32)
        return Start(0, None, no_history, [])

    def stored(name: str) -> Array:
        data = resume[name].variable.isel(at).data
        return data if isinstance(data, dsa.Array) else np.asarray(data)

    # If the period has doubled, several stored maps fall into each new one.
    merged = counter.period // int(in_memory(resume["period_length"]))
    maps = np.concatenate([stored("maps"), stored("still_maps")[:, None]], axis=1)
    by_period = [maps[first : first + merged] for first in range(0, len(maps), merged)]
    return Start(position, stored("last_frame"), stored("last_tiles"), by_period)


def _is_ring(frames: Frames) -> bool:
    """Whether the rows are rays that go all the way round."""
    sweep = sweep_of(frames.data, frames.y, frames.x)
    if sweep is None or sweep.azimuth != frames.y:
        return False
    azimuths = frames.axes[frames.y]
    if azimuths is None or azimuths.size < MIN_RAYS:
        return False
    ray_width = np.median(np.diff(azimuths) % FULL_CIRCLE)
    return bool(ray_width * azimuths.size > NEARLY_FULL_CIRCLE)
