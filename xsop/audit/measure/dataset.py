"""The audit as a Dataset: made from a cube, carried on from an earlier one, and read back."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.array as dsa
import numpy as np
import pandas as pd
import xarray as xr

from xsop.audit.measure.blocks import PATCHES, STEPS_PER_UNIT, Counter, period_length
from xsop.audit.measure.graph import Array, Start, measure
from xsop.audit.measure.measures import CONTRASTS, HISTORY, MEASURES, NAMES
from xsop.cube.axes import time_coordinate
from xsop.cube.blockwise import regular, whole_frames
from xsop.cube.earth import sweep_of
from xsop.cube.frames import Frames, as_frames
from xsop.cube.metadata import check_free, from_attrs, own_coords, placed, to_attrs
from xsop.cube.missing import check_missing
from xsop.cube.times import in_memory
from xsop.kernels.audit.contrasts import PARTS
from xsop.kernels.audit.counts import MARKS
from xsop.kernels.audit.planes import FIGURES
from xsop.options import Missing, Valid, take_over
from xsop.patterns.options import GridInfo, Selection

FORMAT = 1
OWN = ("n_cells", "checksum", *FIGURES)  # each depends on one frame alone

_EARLIER = "the earlier audit"
_STORED = f"{STEPS_PER_UNIT} times the inverse hyperbolic sine of all parts but the window"
# The dimensions after time and further ones, and the attributes.
_ALONG_TIME: dict[str, tuple[tuple[str, ...], dict[str, str]]] = {
    "n_cells": ((), {"long_name": "cells with data"}),
    "minimum": ((), {"long_name": "least value"}),
    "maximum": ((), {"long_name": "greatest value"}),
    "next_minimum": ((), {"long_name": "least value but one"}),
    "next_maximum": ((), {"long_name": "greatest value but one"}),
    "mean": ((), {"long_name": "mean value"}),
    **{measure.name: ((), {"long_name": f"{measure.name}: {measure.long_name}"}) for measure in MEASURES},
    "checksum": ((), {"long_name": "checksum of the order of the cells"}),
    "active": (("part_y", "part_x"), {"long_name": "root of the number of squares that are not flat"}),
    "n_cases": (("measure",), {"long_name": "cases behind each share", "measure": " ".join(NAMES)}),
    "patches": (
        ("patch", "patch_part"),
        {"long_name": "sets of cells", "patch": " ".join(PATCHES), "patch_part": "size top bottom left right"},
    ),
    "contrasts": (
        ("measure", "contrast", "contrast_part"),
        {"long_name": _STORED, "contrast": " ".join(CONTRASTS), "contrast_part": " ".join(PARTS)},
    ),
}
_TILES = ("lag", "tally", "tally_y", "tally_x")
_OWN_DIMS = (*dict.fromkeys(dim for dims, _ in _ALONG_TIME.values() for dim in dims), "period", "mark", *_TILES)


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
        if int(audit.attrs.get("xsop_format", FORMAT)) > FORMAT:
            raise ValueError(f"This audit is from xsop {audit.attrs.get('xsop_version')}. Upgrade xsop to read it.")
        needed = (*_ALONG_TIME, "frame_number", "maps", "period_length", "last_frame", "last_tiles")
        if lost := [name for name in needed if name not in audit]:
            raise ValueError(f"This audit has lost its variable {lost[0]!r}. Pass it whole.")
        settings = from_attrs(audit.attrs)
        rules = check_missing(settings.get("missing"), settings.get("valid"))
        return cls(GridInfo.from_attrs(audit.attrs), *rules, settings.get("no_echo"))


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
    rules: dict[str, Any] = dict(zip(("missing", "valid"), check_missing(missing, valid), strict=True))
    old, selection = None if resume is None else AuditInfo.of(resume), Selection(var, time, y, x)
    if old:
        rules = take_over(rules, {"missing": old.missing, "valid": old.valid}, _EARLIER)
        selection = selection.or_recorded(old.grid, cube)
    frames = _along_time(as_frames(cube, **vars(selection), **rules), may_be_empty=bool(old))
    grid = GridInfo.of(frames, frames.data.name)
    if old and resume is not None:
        _check_fit(frames, grid, resume, old.grid)
    settings = {"xsop_kind": "audit", **grid.to_attrs(), **rules}
    settings |= {name: frames.data.attrs.get(name) for name in ("units", "no_echo")}
    result = _measured(frames, resume)
    return placed(result.assign_attrs(to_attrs(settings), xsop_format=FORMAT))


def rewind(stored: xr.Dataset, frame: int, read: Callable[[int, int], xr.DataArray]) -> tuple[int, xr.Dataset | None]:
    """How many frames to keep of ``stored`` so as to do ``frame`` again, and what to resume from after them.

    The maps cannot forget single frames, so the last period goes whole, unless only empty frames are dropped.
    ``read(start, stop)`` gives those stored frames of the cube; the last few that are kept are read again.
    """
    info, length = AuditInfo.of(stored), int(in_memory(stored["period_length"]))
    time = info.grid.time_dim
    dropped = in_memory(stored["n_cells"].isel({time: slice(frame, None)})).values
    keep = frame - frame % length if dropped.any() else frame
    if keep == 0:
        return 0, None
    kept = stored.isel({time: slice(keep - 1, keep), "period": slice(-(-keep // length))})
    last = read(max(keep - HISTORY - 1, 0), keep)
    again = audit(last, time=time, y=info.grid.y_dim, x=info.grid.x_dim, missing=info.missing, valid=info.valid)
    return keep, kept.assign({name: again[name].variable for name in ("last_frame", "last_tiles")})


def _along_time(frames: Frames, may_be_empty: bool) -> Frames:
    """``frames`` with a time dimension. Unlike a chart, an audit takes times that repeat or go back."""
    data, time = frames.data, frames.time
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
    if time in data.indexes and (lost := np.flatnonzero(pd.isna(np.asarray(data.indexes[time])))).size:
        raise ValueError(f"Frame {lost[0]} (from 0) has no {time}. Give it one, or drop that frame.")
    check_free(_OWN_DIMS, data.dims)
    return replace(frames, data=data.drop_vars([*_ALONG_TIME, *_OWN_DIMS], errors="ignore"), time=time)


def _check_fit(frames: Frames, new: GridInfo, resume: xr.Dataset, old: GridInfo) -> None:
    new.check_follows(old, _EARLIER, "audit")
    if not resume.sizes.get(old.time_dim):
        raise ValueError(f"The audit in resume= has no frames along {old.time_dim!r}. Pass it whole.")
    for dim in {*frames.dims[1:], *resume["n_cells"].dims} - {old.time_dim}:
        if dim not in frames.dims or dim not in resume.dims or not np.array_equal(frames.data[dim], resume[dim]):
            raise ValueError(f"The new frames and {_EARLIER} differ along {dim!r}. Select the same slices of both.")


def _measured(frames: Frames, resume: xr.Dataset | None) -> xr.Dataset:
    data, (time, *further) = whole_frames(frames.data), frames.dims
    position, period = 0, 0
    if resume is not None:
        position = int(in_memory(resume["frame_number"][-1])) + 1
        period = int(in_memory(resume["period_length"]))
    period = max(period, period_length(position + len(data), frames.shape))
    counter = Counter(frames.cells, frames.shape, _is_ring(frames), period)
    sizes = data.shape[1:-2]
    places = [dict(zip(further, index, strict=True)) for index in np.ndindex(sizes)]
    if not places:
        raise ValueError(f"There is nothing to audit: the sizes are {dict(data.sizes)}. Check the selection.")
    parts = [measure(data.variable.isel(at), counter, _start(counter, position, resume, at)) for at in places]

    def stacked(name: str, axis: int) -> Array:
        arrays = [regular(part[name], [0]) for part in parts]
        whole = np.stack(arrays, axis) if sizes else arrays[0]
        return whole.reshape(*arrays[0].shape[:axis], *sizes, *arrays[0].shape[axis:]) if len(sizes) > 1 else whole

    units = {"units": str(data.attrs["units"])} if "units" in data.attrs else {}
    grid = frames.y, frames.x
    variables = {
        name: xr.Variable((time, *further, *dims), stacked(name, 1), attrs | (units if name in FIGURES else {}))
        for name, (dims, attrs) in _ALONG_TIME.items()
    }
    about = {"long_name": "frames in which a cell was judged, a peak, a pit or an echo", "mark": " ".join(MARKS)}
    variables |= {
        "frame_number": xr.Variable(time, position + np.arange(len(data)), {"long_name": "frames before this one"}),
        "maps": xr.Variable(("period", *further, "mark", *grid), stacked("maps", 1), about),
        "period_length": xr.Variable((), np.int64(period), {"long_name": "frames in a period of the maps"}),
        "last_frame": xr.Variable((*further, *grid), stacked("last_frame", 0), {"long_name": "last frame", **units}),
        "last_tiles": xr.Variable((*further, *_TILES), stacked("last_tiles", 0), {"long_name": "last counts by tile"}),
    }
    for name in ("contrasts", "patches", "maps", "last_frame", "last_tiles"):
        variables[name].encoding = {"zlib": True, "complevel": 1, "shuffle": True}
    coords = own_coords(data, frames.dims) | own_coords(data, [*further, *grid])
    return xr.Dataset(variables, {name: coord for name, coord in coords.items() if name not in variables})


def _start(counter: Counter, position: int, resume: xr.Dataset | None, at: dict[Hashable, int]) -> Start:
    if resume is None:
        return Start(0, None, np.zeros((HISTORY, *counter.tile_grid), np.int32), [])

    def stored(name: str) -> Array:
        data = resume[name].variable.isel(at).data
        return data if isinstance(data, dsa.Array) else np.asarray(data)

    maps, merged = stored("maps"), counter.period // int(in_memory(resume["period_length"]))
    return Start(position, stored("last_frame"), stored("last_tiles"), [
        maps[first : first + merged] for first in range(0, len(maps), merged)
    ])  # fmt: skip


def _is_ring(frames: Frames) -> bool:
    """Whether the rows are rays that go all the way round."""
    sweep, azimuths = sweep_of(frames.data, frames.y, frames.x), frames.axes[frames.y]
    if sweep is None or sweep.azimuth != frames.y or azimuths is None or azimuths.size < 5:
        return False
    return bool(np.median(np.diff(azimuths) % 360) * azimuths.size > 357)
