"""Going through the headers of an archive once, to learn which frame is where."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.clocks import Labels, decode, spelled
from xsop.cube.contents import DamagedFile
from xsop.cube.grids import Grid
from xsop.cube.layout import Layout, Request, find_layout
from xsop.cube.packing import Packing
from xsop.cube.readers import open_file, stamp
from xsop.progress import active_client, compute

_FILES_PER_TASK = 200
_FILES_AHEAD, _BYTES_AHEAD = 500, 100e6
_NAMED = 10  # damaged files in one warning each; the rest share one


class File(NamedTuple):
    """What reading a file needs. ``packing`` counts in the archive's packings."""

    path: str
    stamp: int
    dims: tuple[str, ...]
    packing: int
    cells: np.ndarray | None  # if they were read ahead


@dataclass(frozen=True)
class Archive:
    """The frames of all files in time order: frame k is ``position[k]`` of ``files[source[k]]``."""

    layout: Layout
    request: Request
    files: list[File]
    packings: list[Packing]
    source: np.ndarray
    position: np.ndarray
    times: np.ndarray | None
    time_attrs: dict[str, Any]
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


class _Job(NamedTuple):
    grid: Grid
    request: Request
    room: float  # bytes per file for reading ahead


def scan(
    paths: Sequence[str], request: Request, advance: Callable[[int], None] = lambda _: None, read_ahead: bool = False
) -> Archive:
    """Read each file's header, check it against the first, and sort the frames. ``advance`` hears how many.

    With ``read_ahead`` a small archive of single frames is read at once, which saves opening each file twice.
    """
    damaged: list[DamagedFile] = []
    try:
        grid = _first_grid(paths, request, damaged)
        room = _BYTES_AHEAD / len(paths) if read_ahead and len(paths) <= _FILES_AHEAD and not active_client() else 0
        headers = []
        for part in _all_headers(paths[len(damaged) :], _Job(grid, request, room)):
            headers += _usable(part, request, damaged)
            advance(len(headers) + len(damaged))
        times = None
        if grid.layout.clock is not None:
            decoded = decode([h.labels for h in headers if h.labels], [h.path for h in headers])
            headers = [h for h, values in zip(headers, decoded, strict=True) if not isinstance(values, DamagedFile)]
            times = [values for values in _usable(decoded, request, damaged) if values.size]
    finally:
        _report(damaged)
    headers = [header for header in headers if header.frames]
    if not headers:
        raise ValueError(f"There are no frames in {_span(paths)}.")
    return _assemble(grid.layout, request, headers, None if times is None else np.concatenate(times))


def _first_grid(paths: Sequence[str], request: Request, damaged: list[DamagedFile]) -> Grid:
    for path in paths:
        try:
            layout = find_layout(path, request)
            with open_file(path, layout.group) as contents:
                return Grid(layout, contents)
        except DamagedFile as error:
            _usable([error], request, damaged)
    raise ValueError(f"No file of {_span(paths)} can be read.")


def _usable(results: Any, request: Request, damaged: list[DamagedFile]) -> list[Any]:
    usable = []
    for result in results:
        if isinstance(result, DamagedFile) and request.skip_damaged:
            damaged.append(result)
        elif isinstance(result, Exception):
            raise result
        else:
            usable.append(result)
    return usable


def _all_headers(paths: Sequence[str], job: _Job) -> Iterable[list[Any]]:
    """On a cluster the workers share the files. Threads would gain nothing, as NetCDF takes one at a time."""
    parts = [tuple(paths[k : k + _FILES_PER_TASK]) for k in range(0, len(paths), _FILES_PER_TASK)]
    if len(parts) > 1 and active_client() is not None:
        shared = dask.delayed(job, traverse=False)
        return compute(*(dask.delayed(_headers)(part, shared) for part in parts), progress=False)
    return (_headers(part, job) for part in parts)


def _headers(paths: Sequence[str], job: _Job) -> list[_Header | ValueError]:
    """A header or an error for each file. Equal parts are kept once, so that memory stays flat."""
    headers: list[_Header | ValueError] = []
    seen: dict[Any, Any] = {}
    for path in paths:
        try:
            header = _header(path, *job)
        except ValueError as error:
            headers.append(error.with_traceback(None))
            continue
        shared = {name: seen.setdefault(getattr(header, name), getattr(header, name)) for name in ("dims", "differing")}
        headers.append(header._replace(packing=seen.setdefault(header.packing.key, header.packing), **shared))
    return headers


def _header(path: str, grid: Grid, request: Request, room: float) -> _Header:
    layout, clock = grid.layout, grid.layout.clock
    state = stamp(path)  # before reading, so that a file that changes meanwhile counts as changed
    with open_file(path, layout.group) as contents:
        if layout.name not in contents.fields:
            raise DamagedFile(path, f"it has no variable {layout.name!r}")
        field = contents.fields[layout.name]
        differing = grid.check(contents, path)
        frames = field.shape[field.dims.index(layout.time)] if layout.time in field.dims else 1
        labels = clock.read(contents, path) if clock else None
        packing, units = Packing.of(field, request.keep_zeros), str(field.attrs.get("units", ""))
        cells = None
        if frames == 1 and math.prod(field.shape) * field.dtype.itemsize <= room:
            with contextlib.suppress(OSError, RuntimeError):  # damage is dealt with when the frame's turn comes
                cells = field.read()
    if clock and (labels is None or labels.values.size != frames):
        raise DamagedFile(path, f"{clock} does not give the time of each frame")
    return _Header(path, state, field.dims, frames, labels, packing, units, frozenset(differing), cells)


def _assemble(layout: Layout, request: Request, headers: list[_Header], times: np.ndarray | None) -> Archive:
    counts = np.array([header.frames for header in headers])
    source = np.repeat(np.arange(len(headers)), counts)
    position = np.arange(source.size) - np.repeat(np.cumsum(counts) - counts, counts)
    if times is not None:
        order = np.arange(times.size) if times.dtype.kind == "U" else np.argsort(times, kind="stable")
        times, source, position = times[order], source[order], position[order]
        _check_distinct(times, source, headers, layout)
    elif len(headers) > 1:
        warnings.warn(
            f"No time was found in {layout.path} or its name, so the files are taken in the order of their names. "
            "Say where the time stands with time= or time_format=.",
            stacklevel=4,
        )
    if odd := next((header for header in headers if header.units != headers[0].units), None):
        warnings.warn(
            f"The units of {odd.path} are {odd.units!r}, but those of {headers[0].path} are {headers[0].units!r}. "
            "The values are not converted.",
            stacklevel=4,
        )

    numbers: dict[str, int] = {}
    files = [File(h.path, h.stamp, h.dims, numbers.setdefault(h.packing.key, len(numbers)), h.cells) for h in headers]
    packings = list({file.packing: header.packing for file, header in zip(files, headers, strict=True)}.values())
    differing = frozenset().union(*(header.differing for header in headers))
    alone = [header.path for header in headers] == [layout.path]
    coords = {n: c for n, c in layout.coords.items() if n not in differing and (alone or layout.time not in c.dims)}
    time_attrs = layout.time_attrs
    if times is not None and times.dtype.kind in "MO":
        time_attrs = {**time_attrs, "standard_name": "time"}
    elif (labels := headers[0].labels) and labels.units:
        time_attrs = {**time_attrs, "units": labels.units}
    return Archive(layout, request, files, packings, source, position, times, time_attrs, coords)


def _check_distinct(times: np.ndarray, source: np.ndarray, headers: list[_Header], layout: Layout) -> None:
    repeated = np.flatnonzero(pd.Index(times).duplicated())
    if repeated.size:
        later = repeated[0]
        paths = dict.fromkeys(headers[source[k]].path for k in (np.argmax(times == times[later]), later))
        raise ValueError(
            f"The time {spelled(times[later])} occurs twice, in {' and '.join(paths)}. Leave one frame out. If "
            f"{layout.clock} is not the time, name another variable or attribute, or 'filename', with time=."
        )


def _report(damaged: list[DamagedFile]) -> None:
    for error in damaged[:_NAMED]:
        warnings.warn(f"Skipped {error.path}: {error.reason}.", stacklevel=4)
    if rest := damaged[_NAMED:]:
        warnings.warn(f"Skipped {len(rest)} more damaged files: {', '.join(e.path for e in rest)}.", stacklevel=4)


def _span(paths: Sequence[str]) -> str:
    return paths[0] if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
