"""Running the audit's steps over one (time, y, x) array: lazily on dask, or a few frames at a time in memory."""

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, pairwise
from operator import getitem
from typing import NamedTuple

import dask.array as dsa
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import TaskRef

from xsop.audit.measure.blocks import Counter, Counts, Marks, history_after, join, join_marks
from xsop.audit.measure.measures import HISTORY
from xsop.audit.measure.tasks import Array, Output, Tasks, only_chunk
from xsop.kernels.audit.counts import MARKS, sum_marks

# An unchunked cube is counted in parts of at most this size, so that its copies stay small.
EAGER_BYTES = 2**27
EAGER_FRAMES = 512
# Blocks are compared in groups, to save tasks. Either number fills a group, and both exceed HISTORY.
GROUP_FRAMES = 256
GROUP_BLOCKS = 32
FAN_IN = 4  # maps that one task sums, and so holds at once


class Start(NamedTuple):
    """Where an audit goes on: after ``position`` frames, with what was stored of them."""

    position: int
    frame: Array | None  # the last one, in physical units
    history: Array
    maps: Sequence[Array]  # for each period, the stored ones that lie within it

    def stored_maps(self, period: int) -> Array | None:
        """Those that lie within a period; None if it is new."""
        return self.maps[period] if period < len(self.maps) else None


def measure(cube: xr.Variable, counter: Counter, start: Start) -> dict[str, Array]:
    """The variables along time, and ``maps``, ``last_frame`` and ``last_tiles``."""
    if not len(cube):
        return _without_frames(counter, start)
    if cube.chunks is None:
        return _in_memory(cube, counter, start)
    return _lazily(cube.data, counter, start)


def _empty_variables(counter: Counter) -> dict[str, np.ndarray]:
    """The variables for no frames, without compiling a kernel."""
    counts = counter.no_counts()
    return counter.variables(counts, counts.tiles)


def _period_count(counter: Counter, start: Start, frames: int) -> int:
    return math.ceil((start.position + frames) / counter.period)


def _in_numpy(array: Array | None) -> np.ndarray | None:
    return None if array is None else np.asarray(array)


def _last_frame(block: np.ndarray) -> np.ndarray:
    return np.asanyarray(block)[-1].copy()


def _maps_in_memory(counter: Counter, start: Start, period_count: int, marks: Marks) -> np.ndarray:
    """The maps of all periods. ``marks`` is emptied on the way, to save memory."""
    maps: np.ndarray = np.empty((period_count, len(MARKS), *counter.shape), counter.map_type)
    for period in range(period_count):
        maps[period] = counter.maps(_in_numpy(start.stored_maps(period)), marks.pop(period, None))
    return maps


def _without_frames(counter: Counter, start: Start) -> dict[str, Array]:
    return {
        **_empty_variables(counter),
        "maps": _maps_in_memory(counter, start, len(start.maps), {}),
        "last_frame": np.full(counter.shape, np.nan) if start.frame is None else start.frame,
        "last_tiles": start.history,
    }


def _in_memory(cube: xr.Variable, counter: Counter, start: Start) -> dict[str, Array]:
    frame_bytes = math.prod(counter.shape) * cube.dtype.itemsize
    step = max(EAGER_BYTES // frame_bytes, 1)
    step = min(step, EAGER_FRAMES)

    before = _in_numpy(start.frame)
    history = np.asarray(start.history)
    marks = Marks()
    parts = []
    for first in range(0, len(cube), step):
        block = cube[first : first + step].values
        counts = counter.count(block, start.position + first, before, resumed=first == 0)
        parts.append(counter.variables(counts, history))
        before = _last_frame(block)
        history = history_after(counts, history)
        marks = join_marks([marks, counts.marks])

    return {
        **{name: np.concatenate([part[name] for part in parts]) for name in parts[0]},
        "maps": _maps_in_memory(counter, start, _period_count(counter, start, len(cube)), marks),
        "last_frame": counter.cells.as_float(_last_frame(block)),
        "last_tiles": history,
    }


def _lazily(data: dsa.Array, counter: Counter, start: Start) -> dict[str, Array]:
    if 0 in data.chunks[0]:
        data = data.rechunk({0: tuple(size for size in data.chunks[0] if size)})
    tasks = Tasks(f"audit-{tokenize(data, counter, tuple(start))}", data)
    positions = list(accumulate(data.chunks[0], initial=start.position))  # of each block, and of the end

    # Count each block, given the last frame of the one before.
    before = tasks.given(start.frame)
    counted = []
    for index, position in enumerate(positions[:-1]):
        block = TaskRef((data.name, index, 0, 0))
        counted.append(tasks.add("count", (index,), counter.count, block, position, before, index == 0))
        before = tasks.add("last", (index,), _last_frame, block)

    # Compare the frames of each group of blocks, given the tiles of the frames before.
    history = tasks.given(start.history)
    empty_variables = _empty_variables(counter)
    marks: defaultdict[int, list[TaskRef]] = defaultdict(list)
    group_sizes = []
    for group, (first_block, stop_block) in enumerate(pairwise(_group_bounds(positions))):
        first = positions[first_block]
        stop = positions[stop_block]
        group_sizes.append(stop - first)
        counts = tasks.add("join", (group,), join, *counted[first_block:stop_block])
        variables = tasks.add("compare", (group,), counter.variables, counts, history)
        needed_history = history if stop - first < HISTORY else None  # without it, groups run side by side
        history = tasks.add("history", (group,), history_after, counts, needed_history)
        for name, empty in empty_variables.items():
            tasks.add(name, (group, *only_chunk(empty.ndim - 1)), getitem, variables, name)
        for period in range(first // counter.period, math.ceil(stop / counter.period)):
            marks[period].append(tasks.add("marks", (period, group), _marks_of, counts, period))

    # Sum the marks of each period, and keep what an append needs.
    period_count = _period_count(counter, start, len(data))
    for period in range(period_count):
        stored = tasks.given(start.stored_maps(period))
        tasks.add("maps", (period, 0, 0, 0), counter.maps, stored, _total(tasks, period, marks[period]))
    tasks.add("last_frame", (0, 0), counter.cells.as_float, before)
    tasks.add("last_tiles", only_chunk(start.history.ndim), np.asarray, history)

    outputs = {
        name: Output((tuple(group_sizes), *empty.shape[1:]), empty.dtype) for name, empty in empty_variables.items()
    }
    outputs["maps"] = Output(((1,) * period_count, len(MARKS), *counter.shape), counter.map_type)
    outputs["last_frame"] = Output(counter.shape, np.float64)
    outputs["last_tiles"] = Output(start.history.shape, np.int32)
    return tasks.arrays(outputs)


def _group_bounds(positions: list[int]) -> list[int]:
    """The blocks at which groups start, and the number of blocks."""
    block_count = len(positions) - 1
    bounds = [0]
    for block in range(1, block_count):
        blocks = block - bounds[-1]
        frames = positions[block] - positions[bounds[-1]]
        if blocks >= GROUP_BLOCKS or frames >= GROUP_FRAMES:
            bounds.append(block)
    return [*bounds, block_count]


def _total(tasks: Tasks, period: int, parts: list[TaskRef]) -> TaskRef | None:
    """The sum of a period's marks, by a tree of tasks."""
    while len(parts) > 1:
        level = len(parts)
        starts = range(0, level, FAN_IN)
        parts = [tasks.add("sum", (period, level, start), _sum, *parts[start : start + FAN_IN]) for start in starts]
    return parts[0] if parts else None


def _marks_of(counts: Counts, period: int) -> np.ndarray:
    return counts.marks[period]


def _sum(*marks: np.ndarray) -> np.ndarray:
    return functools.reduce(sum_marks, marks)
