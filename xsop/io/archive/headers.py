"""Going through the headers of an archive once, to learn which frame is where."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.time_units import noted_as_undated
from xsop.cube.times import format_time
from xsop.io.archive.choice import other_quantity
from xsop.io.archive.file_times import Labels, decode
from xsop.io.archive.first_file import FileLayout, OpenOptions, find_layout, name_of, with_names_of
from xsop.io.archive.packing import Packing
from xsop.io.archive.same_grid import GridCheck
from xsop.io.formats.common.base import DamagedFile, LockedFile, OtherQuantity
from xsop.io.formats.common.bundles import IsBundle
from xsop.io.formats.common.zarr_chunks import array_stamp
from xsop.io.formats.containers import NETCDF
from xsop.io.formats.registry import open_file, stamp
from xsop.io.remote import fetched_ahead
from xsop.message import Message
from xsop.progress import active_client, compute

_FILES_PER_TASK = 200
_FILES_AHEAD, _BYTES_AHEAD = 500, 100e6
_NAMED = 10  # damaged files in one warning each; the rest share one

_Found = TypeVar("_Found")
Excuse = Callable[[str, Exception], bool]


class File(NamedTuple):
    """What reading a file needs. ``packing`` counts in the archive's packings."""

    path: str
    stamp: int
    dims: tuple[str, ...]
    packing: int
    cells: np.ndarray | None  # if they were read ahead
    member: str | None = None  # if the file is a bundle, which then has an entry for each member
    array_stamp: int = 0  # of a local store, which has no stamp of its own


@dataclass(frozen=True)
class Archive:
    """The frames of all files in time order: frame k is ``position[k]`` of ``files[source[k]]``."""

    layout: FileLayout
    request: OpenOptions
    files: list[File]
    packings: list[Packing]
    source: np.ndarray
    position: np.ndarray
    times: np.ndarray | None
    time_attrs: dict[str, object]
    coords: dict[str, xr.Variable]  # those that hold for all files

    @property
    def time(self) -> str | None:
        """The cube's time dimension. Only a single file without any time has none."""
        if self.layout.time is not None:
            return self.layout.time
        return None if self.times is None and len(self.files) == 1 else "time"


class _Header(NamedTuple):
    path: str
    stamp: int
    dims: tuple[str, ...]
    frames: int
    labels: Labels | None
    packing: Packing
    units: str
    differing: frozenset[str]
    cells: np.ndarray | None
    member: str | None
    array_stamp: int


class _HeaderRequest(NamedTuple):
    grid: GridCheck
    request: OpenOptions
    room: float  # bytes per file for reading ahead


def read_headers(
    paths: Sequence[str],
    request: OpenOptions,
    advance: Callable[[int], None] = lambda _: None,
    read_ahead: bool = False,
    excuse: Excuse = lambda *_: False,
    repeats: bool = False,
) -> Archive:
    """Read each file's header, check it against the first, and sort the frames. ``advance`` hears how many.

    With ``read_ahead`` a small archive of single frames is read at once, which saves opening each file twice.
    ``excuse`` gets the path and the error of each file that cannot be used, and says whether to leave it out.
    With ``repeats`` a time may occur twice.
    """
    damaged: list[DamagedFile] = []

    def leave_out(path: str, error: Exception) -> None:
        if (isinstance(error, OtherQuantity) and request.var) or excuse(path, error):
            return
        if not (isinstance(error, DamagedFile) and request.skip_damaged):
            raise error
        damaged.append(error)

    try:
        first, grid = _first_grid(paths, request, leave_out)
        room = _BYTES_AHEAD / len(paths) if read_ahead and len(paths) <= _FILES_AHEAD and not active_client() else 0
        headers, done = [], first
        for part in _all_headers(paths[first:], _HeaderRequest(grid, request, room)):
            for found in part:
                headers += _usable(found, [paths[done]] * len(found), leave_out)
                done += 1
            advance(done)
        times = None
        if grid.layout.clock is not None:
            decoded = decode([h.labels for h in headers if h.labels], [h.path for h in headers])
            times = [values for values in _usable(decoded, [h.path for h in headers], leave_out) if values.size]
            headers = [h for h, values in zip(headers, decoded, strict=True) if not isinstance(values, DamagedFile)]
    finally:
        _report(damaged)
    headers = [header for header in headers if header.frames]
    if not headers:
        raise ValueError(f"There are no frames in {_span(paths)}.")
    return _assemble(grid.layout, request, headers, None if times is None else np.concatenate(times), repeats)


def _first_grid(
    paths: Sequence[str], request: OpenOptions, leave_out: Callable[[str, Exception], None]
) -> tuple[int, GridCheck]:
    other = None
    for k, path in enumerate(paths):
        errors = []
        for found in _each(path, partial(_grid, path, request)):
            if isinstance(found, GridCheck):
                return k, found
            errors.append(found)
        for error in errors:
            other = other or (error if isinstance(error, OtherQuantity) else None)
            leave_out(path, error)
    raise other or ValueError(f"No file of {_span(paths)} can be read.")


def _grid(path: str, request: OpenOptions, member: str | None) -> GridCheck:
    layout = find_layout(path, request, member)
    with open_file(path, layout.access) as contents:
        return GridCheck(layout, contents)


def _each(path: str, read: Callable[[str | None], _Found], member: str | None = None) -> Iterator[_Found | Exception]:
    """What ``read`` gives or raises for a file, or for each member if it is a bundle."""
    try:
        yield read(member)
    except IsBundle as bundle:
        for name in bundle.members:
            yield from _each(path, read, name)
        if bundle.damage:
            yield DamagedFile(path, bundle.damage)
    except (ValueError, LockedFile) as error:
        yield error.with_traceback(None)


def _usable(
    results: Sequence[_Found | Exception], paths: Sequence[str], leave_out: Callable[[str, Exception], None]
) -> list[_Found]:
    usable = []
    for result, path in zip(results, paths, strict=True):
        if isinstance(result, Exception):
            leave_out(path, result)
        else:
            usable.append(result)
    return usable


def _all_headers(paths: Sequence[str], job: _HeaderRequest) -> Iterable[list[list[_Header | Exception]]]:
    """On a cluster the workers share the files. Threads would gain nothing, as NetCDF takes one at a time."""
    parts = [tuple(paths[k : k + _FILES_PER_TASK]) for k in range(0, len(paths), _FILES_PER_TASK)]
    if len(parts) > 1 and active_client() is not None:
        shared = dask.delayed(job, traverse=False)
        return compute(*(dask.delayed(_headers)(part, shared) for part in parts), progress=False)
    return (_headers(part, job) for part in parts)


def _headers(paths: Sequence[str], job: _HeaderRequest) -> list[list[_Header | Exception]]:
    """The headers or errors of each file. Equal parts are kept once, so that memory stays flat."""
    seen: dict[object, Any] = {}

    def read(path: str, member: str | None) -> _Header:
        header = _header(path, member, *job)
        shared = {name: seen.setdefault(getattr(header, name), getattr(header, name)) for name in ("dims", "differing")}
        return header._replace(packing=seen.setdefault(header.packing.key, header.packing), **shared)

    return [list(_each(path, partial(read, path))) for path in fetched_ahead(paths)]


def _header(path: str, member: str | None, grid: GridCheck, request: OpenOptions, room: float) -> _Header:
    layout, clock, name = grid.layout, grid.layout.clock, name_of(path, member)
    state = stamp(path)  # before reading, so that a file that changes meanwhile counts as changed
    array = 0 if state else array_stamp(path, layout.access, layout.name)
    with open_file(path, replace(layout.access, member=member)) as contents:
        if layout.name not in contents.fields:
            if "xsop_reader" in layout.attrs and any(len(field.dims) > 1 for field in contents.fields.values()):
                raise other_quantity(name, layout.name, contents.fields)
            raise DamagedFile(path, f"it has no variable {layout.name!r}", member)
        contents = with_names_of(layout, contents)
        field = contents.fields[layout.name]
        differing = grid.check(contents, name)
        frames = field.shape[field.dims.index(layout.time)] if layout.time in field.dims else 1
        labels = clock.read(contents, name) if clock else None
        packing = Packing.of(field, request.keep_zeros, netcdf=contents.format is NETCDF)
        units = str(field.attrs.get("units", ""))
        cells = None
        if frames == 1 and math.prod(field.shape) * field.dtype.itemsize <= room and not member:
            with contextlib.suppress(OSError, RuntimeError, ValueError):  # damage is dealt with in the frame's turn
                cells = field.read()
        if clock and (labels is None or labels.values.size != frames):
            raise DamagedFile(path, f"{clock} {clock.lack(contents)}", member)
    return _Header(path, state, field.dims, frames, labels, packing, units, frozenset(differing), cells, member, array)


def _assemble(
    layout: FileLayout, request: OpenOptions, headers: list[_Header], times: np.ndarray | None, repeats: bool
) -> Archive:
    counts = np.array([header.frames for header in headers])
    source = np.repeat(np.arange(len(headers)), counts)
    position = np.arange(source.size) - np.repeat(np.cumsum(counts) - counts, counts)
    if times is not None:
        order = np.arange(times.size) if times.dtype.kind == "U" else np.argsort(times, kind="stable")
        times, source, position = times[order], source[order], position[order]
        if not repeats:
            _check_distinct(times, source, headers, layout)
    elif len(headers) > 1:
        warnings.warn(
            Message(
                "No time was found in {path} or its name, so the files are taken in the order of their names. Say "
                "where the time stands with `time=` or `time_format=`.",
                path=layout.path,
            ),
            stacklevel=4,
        )
    if odd := next((header for header in headers if header.units != headers[0].units), None):
        warnings.warn(
            f"The units of {odd.path} are {odd.units!r}, but those of {headers[0].path} are {headers[0].units!r}. "
            "The values are not converted.",
            stacklevel=4,
        )

    numbers: dict[str, int] = {}
    files = [
        File(h.path, h.stamp, h.dims, numbers.setdefault(h.packing.key, len(numbers)), h.cells, h.member, h.array_stamp)
        for h in headers
    ]
    packings = list({file.packing: header.packing for file, header in zip(files, headers, strict=True)}.values())
    differing = frozenset().union(*(header.differing for header in headers))
    alone = [header.path for header in headers] == [layout.path]
    coords = {n: c for n, c in layout.coords.items() if n not in differing and (alone or layout.time not in c.dims)}
    time_attrs = layout.time_attrs
    if times is not None and times.dtype.kind in "MO":
        time_attrs = {**time_attrs, "standard_name": "time"}
    elif (labels := headers[0].labels) and labels.units:
        calendar = {"calendar": labels.calendar} if labels.calendar != "standard" else {}
        time_attrs = noted_as_undated({**time_attrs, "units": labels.units, **calendar})
    return Archive(layout, request, files, packings, source, position, times, time_attrs, coords)


def _check_distinct(times: np.ndarray, source: np.ndarray, headers: list[_Header], layout: FileLayout) -> None:
    repeated = np.flatnonzero(pd.Index(times).duplicated())
    if repeated.size:
        later = repeated[0]
        twins = (headers[source[k]] for k in (np.argmax(times == times[later]), later))
        paths = dict.fromkeys(name_of(h.path, h.member) for h in twins)
        raise ValueError(
            Message(
                "The time {time} occurs twice, in {paths}. Leave one frame out. If {clock} is not the time, name "
                "another variable or attribute, or 'filename', with `time=`.",
                time=format_time(times[later]),
                paths=" and ".join(paths),
                clock=layout.clock,
            )
        )


def _report(damaged: list[DamagedFile]) -> None:
    for error in damaged[:_NAMED]:
        warnings.warn(f"Skipped {error.path}: {error.reason}.", stacklevel=4)
    if rest := damaged[_NAMED:]:
        warnings.warn(f"Skipped {len(rest)} more damaged files: {', '.join(e.path for e in rest)}.", stacklevel=4)


def _span(paths: Sequence[str]) -> str:
    return paths[0] if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
