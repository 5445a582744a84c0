"""Running the audit's steps over one (time, y, x) array: lazily on dask, or a few frames at a time in memory."""

from collections.abc import Callable, Iterator
from itertools import accumulate, pairwise
from operator import getitem
from typing import NamedTuple

import dask.array as dsa
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from xsop.audit.measure.blocks import Counter, Counts, Marks, history_after, join, join_marks
from xsop.audit.measure.measures import HISTORY
from xsop.kernels.audit.counts import MARKS, PATCHES, sum_marks
from xsop.kernels.audit.planes import FIGURES

Array = np.ndarray | dsa.Array

_EAGER_BYTES, _EAGER_FRAMES = 2**27, 512  # of an unchunked cube at a time
_GROUP_FRAMES, _GROUP_BLOCKS = 256, 32  # either fills a group of blocks; both exceed HISTORY
_FAN_IN = 4


class Start(NamedTuple):
    """Where an audit goes on: after ``position`` frames, with what was stored of them."""

    position: int
    frame: Array | None  # the last one, in physical units
    history: Array
    maps: list[Array]  # for each period, the stored ones that lie within it


def measure(cube: xr.Variable, counter: Counter, start: Start) -> dict[str, Array]:
    """The variables along time, and ``maps``, ``last_frame`` and ``last_tiles``."""
    if not len(cube):
        frame = np.full(counter.shape, np.nan) if start.frame is None else start.frame
        maps = [counter.maps(np.asarray(earlier), None) for earlier in start.maps] or [counter.maps(None, None)[:0]]
        return {**_samples(counter), "maps": np.concatenate(maps), "last_frame": frame, "last_tiles": start.history}
    return (_in_memory if cube.chunks is None else _lazily)(cube, counter, start)


def _samples(counter: Counter) -> dict[str, np.ndarray]:
    """The variables for no frames, without compiling a kernel."""
    tiles = np.zeros((0, *counter.tile_grid), np.int32)
    return counter.variables(
        Counts(tiles, np.zeros((0, len(PATCHES), 5), np.int32), np.zeros((0, len(FIGURES))), {}), tiles
    )


def _periods(counter: Counter, start: Start, frames: int) -> Iterator[tuple[int, Array | None]]:
    for period in range(-(-(start.position + frames) // counter.period)):
        yield period, start.maps[period] if period < len(start.maps) else None


def _in_memory(cube: xr.Variable, counter: Counter, start: Start) -> dict[str, Array]:
    step = min(max(1, _EAGER_BYTES // (cube.size // len(cube) * cube.dtype.itemsize)), _EAGER_FRAMES)
    before, history = None if start.frame is None else np.asarray(start.frame), np.asarray(start.history)
    parts, marks = [], Marks()
    for first in range(0, len(cube), step):
        block = cube[first : first + step].values
        counts = counter.count(block, start.position + first, before, resumed=not first)
        parts.append(counter.variables(counts, history))
        before, history, marks = _last(block), history_after(counts, history), join_marks([marks, counts.marks])
    periods = list(_periods(counter, start, len(cube)))
    maps: np.ndarray = np.empty((len(periods), len(MARKS), *counter.shape), counter.map_type)
    for period, earlier in periods:
        maps[period] = counter.maps(None if earlier is None else np.asarray(earlier), marks.pop(period, None))
    found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {**found, "maps": maps, "last_frame": counter.cells.as_float(_last(block)), "last_tiles": history}


def _last(block: np.ndarray) -> np.ndarray:
    return np.asanyarray(block)[-1].copy()


class _Graph:
    """Tasks under one name, and the arrays that they draw on."""

    def __init__(self, name: str, data: dsa.Array) -> None:
        self.name, self.needs = name, [data]
        self.tasks: dict[Key, Task] = {}

    def add(
        self, step: str, index: int | tuple[int, ...], function: Callable[..., object], *arguments: object
    ) -> TaskRef:
        key = (f"{step}-{self.name}", *np.atleast_1d(index).tolist())
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def given(self, array: Array | None) -> TaskRef | None:
        if array is None:
            return None
        self.needs.append(array.rechunk(-1) if isinstance(array, dsa.Array) else dsa.from_array(array, chunks=-1))
        return TaskRef((self.needs[-1].name, *[0] * array.ndim))

    def total(self, period: int, parts: list[TaskRef]) -> TaskRef | None:
        """The sum of a period's marks, by a tree of tasks."""
        while len(parts) > 1:
            level = len(parts)
            parts = [
                self.add("sum", (period, level, k), _sum, *parts[k : k + _FAN_IN]) for k in range(0, level, _FAN_IN)
            ]
        return parts[0] if parts else None


def _lazily(cube: xr.Variable, counter: Counter, start: Start) -> dict[str, Array]:
    data = cube.data if all(cube.data.chunks[0]) else cube.data.rechunk({0: tuple(filter(None, cube.data.chunks[0]))})
    graph = _Graph(f"audit-{tokenize(data, counter, tuple(start))}", data)
    firsts = list(accumulate(data.chunks[0], initial=start.position))
    before, history, counted = graph.given(start.frame), graph.given(start.history), []
    for k, position in enumerate(firsts[:-1]):
        block = TaskRef((data.name, k, 0, 0))
        counted.append(graph.add("count", k, counter.count, block, position, before, k == 0))
        before = graph.add("last", k, _last, block)

    groups, marks = list(pairwise(_group_edges(firsts))), dict[int, list[TaskRef]]()
    samples, shapes = _samples(counter), dict[str, tuple[tuple, object]]()
    for k, (a, b) in enumerate(groups):
        counts = graph.add("join", k, join, *counted[a:b])
        variables = graph.add("compare", k, counter.variables, counts, history)
        history = graph.add("history", k, history_after, counts, history if firsts[b] - firsts[a] < HISTORY else None)
        for name, sample in samples.items():
            graph.add(name, (k, *[0] * (sample.ndim - 1)), getitem, variables, name)
        for period in range(firsts[a] // counter.period, (firsts[b] - 1) // counter.period + 1):
            marks.setdefault(period, []).append(graph.add("marks", (period, k), _marks_of, counts, period))
    for name, sample in samples.items():
        shapes[name] = (tuple(firsts[b] - firsts[a] for a, b in groups), *sample.shape[1:]), sample.dtype

    for period, earlier in _periods(counter, start, len(cube)):
        graph.add(
            "maps", (period, 0, 0, 0), counter.maps, graph.given(earlier), graph.total(period, marks.get(period, []))
        )
    graph.add("last_frame", (0, 0), counter.cells.as_float, before)
    graph.add("last_tiles", (0, 0, 0, 0), np.asarray, history)
    shapes["maps"] = ((1,) * (period + 1), len(MARKS), *counter.shape), counter.map_type
    shapes["last_frame"], shapes["last_tiles"] = (counter.shape, np.float64), (start.history.shape, np.int32)
    return _arrays(graph, shapes)


def _group_edges(firsts: list[int]) -> list[int]:
    """The blocks at which groups start, and their number."""
    edges = [0]
    for k in range(1, len(firsts)):
        if k == len(firsts) - 1 or k - edges[-1] >= _GROUP_BLOCKS or firsts[k] - firsts[edges[-1]] >= _GROUP_FRAMES:
            edges.append(k)
    return edges


def _arrays(graph: _Graph, shapes: dict[str, tuple[tuple, object]]) -> dict[str, Array]:
    """An array for each name, from its chunks and type. Each has its own layer, on top of the shared tasks."""
    layers: dict[str, dict[Key, Task]] = {f"{name}-{graph.name}": {} for name in shapes}
    shared: dict[Key, Task] = {}
    for key, task in graph.tasks.items():
        layers.get(key[0], shared)[key] = task  # type: ignore[index, arg-type]
    steps = HighLevelGraph.from_collections(graph.name, shared, dependencies=graph.needs)  # type: ignore[arg-type]
    arrays: dict[str, Array] = {}
    for (name, (chunks, dtype)), (own, layer) in zip(shapes.items(), layers.items(), strict=True):
        needs = {graph.name, *(array.name for array in graph.needs)}
        whole = HighLevelGraph({**steps.layers, own: layer}, {**steps.dependencies, own: needs})
        chunks = tuple(sizes if isinstance(sizes, tuple) else (sizes,) for sizes in chunks)
        arrays[name] = dsa.Array(whole, own, chunks, meta=np.empty((0,) * len(chunks), dtype))  # type: ignore[call-overload]
    return arrays


def _marks_of(counts: Counts, period: int) -> np.ndarray:
    return counts.marks[period]


def _sum(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    for other in others:
        first = sum_marks(first, other)
    return first
