"""From a scanned archive to a lazy cube. One task reads many frames, even if each has a file of its own."""

import functools
import hashlib
import itertools
import math
import pickle
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import dask.array as dsa
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task

from xsop.cube.stored import DecodingLayer, Origin
from xsop.io.archive.blocks import Block, Reading, Run, grid_digest
from xsop.io.archive.first_file import FileLayout
from xsop.io.archive.headers import Archive
from xsop.io.archive.packing import Decoder, Form, choose_form

CELLS_PER_TASK = 8_000_000
FILES_PER_TASK = 128
_CHUNKS_PER_TASK = 2048  # Zarr starts a coroutine for each
_PIECES_PER_FRAME = 256  # a frame in more chunks than this, or in rows, is lost whole if one is damaged


class _Graph(NamedTuple):
    name: str
    tasks: dict[Any, Task]
    chunks: tuple[tuple[int, ...], ...]
    dtype: np.dtype

    def array(self, origin: Origin | None = None) -> dsa.Array:
        layer = self.tasks if origin is None else DecodingLayer(self.tasks, origin)
        graph = HighLevelGraph({self.name: layer}, {self.name: set()})
        return dsa.Array(graph, self.name, self.chunks, meta=np.empty((0,) * len(self.chunks), self.dtype))


def lazy_cube(archive: Archive, frames: Any = slice(None), *, decoded: bool) -> xr.DataArray:
    """The chosen frames, with the dimensions (time, further ones, y, x)."""
    layout, time, skip = archive.layout, archive.time, archive.request.skip_damaged
    position = archive.position[frames]
    coords = {key: c.isel({time: position}) if time in c.dims else c for key, c in archive.coords.items()}
    if time is not None:
        coords.pop(time, None)
    if archive.times is not None:
        coords[str(time)] = xr.Variable(time, archive.times[frames], archive.time_attrs)

    dims = (*([] if time is None else [time]), *_dims(layout))
    form = choose_form(archive.packings, layout.name, decoded, skip)
    graph, origin = _graph(archive, frames, form), None
    if (cells := form.decoders[0].cells) and form.decoders == [Decoder(cells)]:
        stored = choose_form(archive.packings, layout.name, False, skip)
        if stored.decoders == [Decoder()]:
            labels: dict[Hashable, np.ndarray] = {dim: coords[dim].values for dim in dims if dim in coords}
            make = functools.cache(lambda: _graph(archive, frames, stored))
            origin = Origin(dims, graph.chunks, form.dtype, labels, cells, lambda: make().array())
    variable = xr.Variable(dims, graph.array(origin))
    cube = xr.DataArray(variable, coords, name=layout.name, attrs={**layout.attrs, **form.attrs})
    cube.encoding = dict(form.encoding)
    return cube


def _dims(layout: FileLayout) -> list[str]:
    return [*(dim for dim in layout.sizes if dim not in (layout.y, layout.x)), layout.y, layout.x]


def _graph(archive: Archive, frames: Any, form: Form) -> _Graph:
    layout, request, dims = archive.layout, archive.request, _dims(archive.layout)
    steps, length = _block_shape(layout, int(archive.position.max()) + 1)
    cuts = [[slice(k, min(k + steps[dim], layout.sizes[dim])) for k in range(0, layout.sizes[dim] or 1, steps[dim])]
            for dim in dims]  # fmt: skip
    groups = list(_group_runs(archive, form, frames, length)) or [()]

    source, position = archive.source[frames], archive.position[frames]
    stamps = [archive.files[k].stamp or np.random.default_rng().random() for k in np.unique(source)]
    identity = pickle.dumps((stamps, source, position, request, layout.name, dims, steps, length, form))
    name = f"open_cube-{hashlib.blake2b(identity, digest_size=16).hexdigest()}"
    blank = form.blank if request.skip_damaged else None
    reading = Reading(
        request, layout.access, layout.name, layout.time, grid_digest(layout), form.dtype, blank, _pieces(layout)
    )
    timed, tasks = archive.time is not None, {}
    for t, runs in enumerate(groups):
        for cell in itertools.product(*map(enumerate, cuts)):
            place, parts = zip(*cell, strict=True)
            block = Block(reading, runs, dict(zip(dims, parts, strict=True)))
            key = (name, t, *place) if timed else (name, *place)
            tasks[key] = Task(key, block) if timed else Task(key, _only_frame, block)
    chunks = [[sum(run.stop - run.start for run in runs) for runs in groups]] * timed
    chunks += [[part.stop - part.start for part in cut] for cut in cuts]
    return _Graph(name, tasks, tuple(map(tuple, chunks)), form.dtype)


def _only_frame(block: Block) -> np.ndarray:
    return block()[0]


def _block_shape(layout: FileLayout, longest: int) -> tuple[dict[str, int], int]:
    """Cells per task along each dimension, and frames. Both are whole chunks on disk, so none is unpacked twice."""
    dims = _dims(layout)
    steps = {dim: max(1, min(layout.chunks[dim], layout.sizes[dim])) for dim in dims}
    length = min(layout.chunks.get(layout.time, 1), longest)
    for dim in reversed(dims):
        room = max(1, CELLS_PER_TASK // (length * math.prod(steps.values())))
        if dim == layout.x and room < 4 and steps[dim] * room < layout.sizes[dim]:
            return steps, length  # large chunks side by side are not worth a copy
        steps[dim] = max(1, min(steps[dim] * room, layout.sizes[dim]))
    room = CELLS_PER_TASK // (length * math.prod(steps.values()))
    return steps, length * max(1, min(room, _CHUNKS_PER_TASK))


def _pieces(layout: FileLayout) -> dict[str, int]:
    frame = {dim: max(1, layout.sizes[dim]) for dim in (layout.y, layout.x)}
    many = math.prod(size / layout.chunks[dim] for dim, size in frame.items()) > _PIECES_PER_FRAME
    return layout.chunks | frame if many or layout.chunks[layout.y] == 1 else layout.chunks


def _group_runs(archive: Archive, form: Form, frames: Any, length: int) -> Iterator[tuple[Run, ...]]:
    """The runs of each task: at most ``length`` frames. Long runs are cut where chunks on disk end."""
    source, position = archive.source[frames], archive.position[frames]
    times, packings = None if archive.times is None else archive.times[frames], [p.key for p in archive.packings]
    apart = (np.diff(source) != 0) | (np.diff(position) != 1) | (position[1:] % length == 0)
    starts = [0, *(np.flatnonzero(apart) + 1).tolist()][: source.size]
    runs: list[Run] = []
    held = 0
    for start, stop in itertools.pairwise([*starts, source.size]):
        if runs and (held + stop - start > length or len(runs) == FILES_PER_TASK):
            yield tuple(runs)
            runs, held = [], 0
        file, first = archive.files[source[start]], int(position[start])
        labels = None if times is None else times[start:stop]
        runs.append(Run(file, form.decoders[file.packing], first, first + stop - start, labels, packings[file.packing]))
        held += stop - start
    if runs:
        yield tuple(runs)
