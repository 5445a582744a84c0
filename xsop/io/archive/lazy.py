"""From a scanned archive to a lazy cube. One task reads many frames, even if each has a file of its own."""

import hashlib
import itertools
import math
import pickle
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask.array
import numpy as np
import xarray as xr

from xsop.cube.archive import Archive, File
from xsop.cube.contents import DamagedFile
from xsop.cube.layout import Layout
from xsop.cube.packing import Decoder, Form, choose_form
from xsop.cube.readers import read_slab

CELLS_PER_TASK = 8_000_000
FILES_PER_TASK = 128
_CHUNKS_PER_TASK = 2048  # Zarr starts a coroutine for each


class Run(NamedTuple):
    """Frames that follow each other in one file."""

    file: File
    decoder: Decoder
    start: int
    stop: int


@dataclass(frozen=True)
class _Block:
    """One task. It holds no open file, so it can be sent to any worker."""

    group: str
    name: str
    time: Any
    runs: tuple[Run, ...]
    window: dict[str, slice]
    dtype: np.dtype
    blank: Any  # for frames that cannot be read; None if they stop the job

    def __call__(self) -> np.ndarray:
        if len(self.runs) == 1:
            return np.ascontiguousarray(self._read(self.runs[0]), self.dtype)
        block = np.empty(self._shape(sum(run.stop - run.start for run in self.runs)), self.dtype)
        end = 0
        for run in self.runs:
            start, end = end, end + run.stop - run.start
            block[start:end] = self._read(run)
        return block

    def _shape(self, frames: int) -> tuple[int, ...]:
        return frames, *(part.stop - part.start for part in self.window.values())

    def _read(self, run: Run) -> np.ndarray:
        parts = {self.time: slice(run.start, run.stop), **self.window}
        shape = self._shape(run.stop - run.start)
        file, key = run.file, tuple(parts[dim] for dim in run.file.dims)
        try:
            stored = read_slab(file.path, self.group, self.name, key) if file.cells is None else file.cells[key]
            if stored.shape != tuple(part.stop - part.start for part in key):
                raise DamagedFile(file.path, "it has changed since it was opened")
        except DamagedFile as error:
            if self.blank is None:
                raise
            _warn(f"Skipped {error.path}: {error.reason}. Its unreadable frames count as missing.")
            return np.full(shape, self.blank, self.dtype)
        order = [file.dims.index(dim) for dim in parts if dim in file.dims]
        return run.decoder(stored.transpose(order).reshape(shape))


def lazy_cube(archive: Archive, frames: Any = slice(None), *, decoded: bool) -> xr.DataArray:
    """The chosen frames, with the dimensions (time, further ones, y, x)."""
    layout, time = archive.layout, archive.time
    form = choose_form(archive.packings, layout.name, decoded, archive.request.skip_damaged)
    dims = [*(dim for dim in layout.sizes if dim not in (layout.y, layout.x)), layout.y, layout.x]
    steps, length = _block_shape(layout, dims, int(archive.position.max()) + 1)
    cuts = [[slice(k, min(k + steps[dim], layout.sizes[dim])) for k in range(0, layout.sizes[dim] or 1, steps[dim])]
            for dim in dims]  # fmt: skip
    source, position = archive.source[frames], archive.position[frames]
    groups = list(_group_runs(archive, form, source, position, length)) or [()]

    stamps = [archive.files[k].stamp or np.random.default_rng().random() for k in np.unique(source)]
    identity = pickle.dumps((stamps, source, position, archive.request, layout.name, dims, steps, form))
    name = f"open_cube-{hashlib.blake2b(identity, digest_size=16).hexdigest()}"
    blank = form.blank if archive.request.skip_damaged else None
    graph = {}
    for t, runs in enumerate(groups):
        for cell in itertools.product(*map(enumerate, cuts)):
            place, parts = zip(*cell, strict=True)
            window = dict(zip(dims, parts, strict=True))
            graph[name, t, *place] = (_Block(layout.group, layout.name, layout.time, runs, window, form.dtype, blank),)
    chunks = [[sum(run.stop - run.start for run in runs) for runs in groups]]
    chunks += [[part.stop - part.start for part in cut] for cut in cuts]
    data = dask.array.Array(graph, name, tuple(map(tuple, chunks)), meta=np.empty((0,) * len(chunks), form.dtype))

    coords = {key: c.isel({time: position}) if time in c.dims else c for key, c in archive.coords.items()}
    if time is not None:
        coords.pop(time, None)
    if archive.times is not None:
        coords[str(time)] = xr.Variable(time, archive.times[frames], archive.time_attrs)
    variable = xr.Variable(dims, data[0]) if time is None else xr.Variable([time, *dims], data)
    cube = xr.DataArray(variable, coords, name=layout.name, attrs={**layout.attrs, **form.attrs})
    cube.encoding = dict(form.encoding)
    return cube


def _block_shape(layout: Layout, dims: list[str], longest: int) -> tuple[dict[str, int], int]:
    """Cells per task along ``dims``, and frames. Both are whole chunks on disk, so none is unpacked twice."""
    steps = {dim: max(1, min(layout.chunks[dim], layout.sizes[dim])) for dim in dims}
    length = min(layout.chunks.get(layout.time, 1), longest)
    for dim in reversed(dims):
        room = max(1, CELLS_PER_TASK // (length * math.prod(steps.values())))
        steps[dim] = max(1, min(steps[dim] * room, layout.sizes[dim]))
    room = CELLS_PER_TASK // (length * math.prod(steps.values()))
    return steps, length * max(1, min(room, _CHUNKS_PER_TASK))


def _group_runs(
    archive: Archive, form: Form, source: np.ndarray, position: np.ndarray, length: int
) -> Iterator[tuple[Run, ...]]:
    """The runs of each task: at most ``length`` frames. Long runs are cut where chunks on disk end."""
    apart = (np.diff(source) != 0) | (np.diff(position) != 1) | (position[1:] % length == 0)
    starts = [0, *(np.flatnonzero(apart) + 1).tolist()][: source.size]
    runs: list[Run] = []
    held = 0
    for start, stop in itertools.pairwise([*starts, source.size]):
        if runs and (held + stop - start > length or len(runs) == FILES_PER_TASK):
            yield tuple(runs)
            runs, held = [], 0
        file, first = archive.files[source[start]], int(position[start])
        runs.append(Run(file, form.decoders[file.packing], first, first + stop - start))
        held += stop - start
    if runs:
        yield tuple(runs)


def _warn(message: str) -> None:
    """Warn the user, who on a cluster sits at the client."""
    warn: Any = sys.modules["distributed"].warn if "distributed" in sys.modules else warnings.warn
    warn(message, UserWarning)
