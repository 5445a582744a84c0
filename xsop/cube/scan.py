"""Running a recursion along time, chunk after chunk, with its state handed on."""

import math
import operator
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import dask.array as dsa
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize

from xsop.cube.axes import time_coordinate
from xsop.cube.times import check_order
from xsop.message import Message

_MOST_VALUES = 2**20  # in one chunk of the table
_MOST_MERGED = 64  # chunks of the cube in one of the result, so that a result's start needs little reading

Step = Callable[..., dict[str, np.ndarray]]


def along_time(
    table: xr.DataArray, time: Hashable, method: str, may_be_empty: bool = False
) -> tuple[xr.DataArray, Hashable]:
    """``table`` with a checked time dimension first, and its name. A single frame gains one of length 1."""
    if time is None:
        time = time_coordinate(table, None)
        further = [dim for dim in table.dims if not str(dim).startswith(("_", "tile_")) and dim != "region"]
        if further and time is None:
            raise ValueError(
                Message(
                    ".{method}() runs along time, and none of {further} is known as time. Name it with `time=`.",
                    method=method,
                    further=tuple(further),
                )
            )
        time = time or "time"
        table = table.expand_dims(time)
    if table.sizes[time] == 0 and not may_be_empty:
        raise ValueError(f"There are no frames along {time!r}. Check the selection.")
    check_order(table, time)
    return table, time


def scan(step: Step, table: Any, per_frame: np.ndarray, state: Any, constant: Any) -> dict[str, Any]:
    """Call ``step(table, per_frame, state, constant)``: at once, or lazily if any argument is lazy.

    It returns arrays along time by name. The last frame of the one named "state" starts the next chunk.
    """
    if not any(isinstance(array, dsa.Array) for array in (table, state, constant)):
        return step(table, per_frame, state, constant)
    no_frames = np.zeros((0, *table.shape[1:]), table.dtype), per_frame[:0]
    samples = step(*no_frames, np.zeros(state.shape), np.ones(constant.shape))
    if len(table) == 0:
        return samples
    table, state, constant = dsa.asarray(table), _one_chunk(state), _one_chunk(constant)
    length = min(_MOST_VALUES // math.prod(table.shape[1:]), _MOST_MERGED * max(table.chunks[0]))
    if length >= max(table.chunks[0]):
        length -= length % max(table.chunks[0])
    table = table.rechunk((max(length, 1), *table.shape[1:]), method="tasks")

    name = f"chart-{tokenize(step, table, per_frame, state, constant)}"
    graph: dict[Any, Any] = {}
    last, first = _key(state), 0
    for k, frames in enumerate(table.chunks[0]):
        labels = per_frame[first : first + frames]
        graph[name, k] = Task((name, k), step, TaskRef(_key(table, k)), labels, TaskRef(last), TaskRef(_key(constant)))
        last, first = (f"state-{name}", k), first + frames
        graph[last] = Task(last, _last_state, TaskRef((name, k)))
    steps = HighLevelGraph.from_collections(name, graph, dependencies=[table, state, constant])
    return {field: _output(field, sample, steps, name, table.chunks[0]) for field, sample in samples.items()}


def _one_chunk(array: Any) -> dsa.Array:
    return array.rechunk(-1, method="tasks") if isinstance(array, dsa.Array) else dsa.from_array(array, chunks=-1)


def _key(array: dsa.Array, first: int = 0) -> tuple[str | int, ...]:
    return (array.name, first, *[0] * array.ndim)[: array.ndim + 1]


def _last_state(results: Mapping[str, np.ndarray]) -> np.ndarray:
    return results["state"][-1].copy()


def _output(field: str, sample: np.ndarray, steps: HighLevelGraph, name: str, chunks: tuple[int, ...]) -> dsa.Array:
    own, pick = f"{field}-of-{name}", operator.itemgetter(field)
    keys = [(own, k, *[0] * (sample.ndim - 1)) for k in range(len(chunks))]
    layer: dict[Any, Any] = {key: Task(key, pick, TaskRef((name, k))) for k, key in enumerate(keys)}
    graph = HighLevelGraph({**steps.layers, own: layer}, {**steps.dependencies, own: {name}})
    return dsa.Array(graph, own, (chunks, *((size,) for size in sample.shape[1:])), meta=sample)
