"""A dask graph that is written task by task, and gives several arrays."""

from collections.abc import Callable
from typing import NamedTuple

import dask.array as dsa
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.typing import Key
from numpy.typing import DTypeLike

Array = np.ndarray | dsa.Array


class Output(NamedTuple):
    """An array that a graph gives. For each axis, ``chunks`` has its length, or the lengths of its chunks."""

    chunks: tuple[int | tuple[int, ...], ...]
    dtype: DTypeLike


class Tasks:
    """Tasks under one name, and the arrays that they draw on."""

    def __init__(self, name: str, data: dsa.Array) -> None:
        self.name = name
        self.inputs = [data]
        self.tasks: dict[Key, Task] = {}

    def add(self, step: str, index: tuple[int, ...], function: Callable[..., object], *arguments: object) -> TaskRef:
        """A task of this step. If the step is one of the outputs, ``index`` is that of its chunk."""
        key: tuple = (f"{step}-{self.name}", *index)
        self.tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def given(self, array: Array | None) -> TaskRef | None:
        """A whole array, as an argument for a task."""
        if array is None:
            return None
        whole = array.rechunk(-1) if isinstance(array, dsa.Array) else dsa.from_array(array, chunks=-1)
        self.inputs.append(whole)
        return TaskRef((whole.name, *only_chunk(whole.ndim)))

    def arrays(self, outputs: dict[str, Output]) -> dict[str, Array]:
        """An array for each output. Each has its own layer, on top of the tasks that they share."""
        own_layers: dict[str, dict[Key, Task]] = {f"{step}-{self.name}": {} for step in outputs}
        shared_layer: dict[Key, Task] = {}
        for key, task in self.tasks.items():
            layer = own_layers.get(key[0], shared_layer)  # type: ignore[index, arg-type]
            layer[key] = task
        shared = HighLevelGraph.from_collections(self.name, shared_layer, dependencies=self.inputs)  # type: ignore[arg-type]
        needs = {self.name, *(array.name for array in self.inputs)}

        arrays: dict[str, Array] = {}
        for step, output in outputs.items():
            name = f"{step}-{self.name}"
            graph = HighLevelGraph({**shared.layers, name: own_layers[name]}, {**shared.dependencies, name: needs})
            chunks = tuple(sizes if isinstance(sizes, tuple) else (sizes,) for sizes in output.chunks)
            meta = np.empty((0,) * len(chunks), output.dtype)
            arrays[step] = dsa.Array(graph, name, chunks, meta=meta)  # type: ignore[call-overload]
        return arrays


def only_chunk(axes: int) -> tuple[int, ...]:
    """The index along so many axes that have one chunk each."""
    return (0,) * axes
