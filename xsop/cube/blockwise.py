"""Running a kernel over a cube block by block: lazily on dask, or a few frames at a time in memory.

A kernel gets a block (..., y, x), its frames' keys (..., seed), and its span along y and along x. A block holds
``halo`` cells below and to the right of those it owns, so a frame never has to fit in a chunk.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import dask.array as dsa
import numpy as np
import xarray as xr
from dask.array.overlap import overlap
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize

from xsop.cube.seams import Rim, Seams
from xsop.cube.zones import BlockExtent

Kernel = Callable[[np.ndarray, np.ndarray, BlockExtent, BlockExtent], Any]
Found = tuple[np.ndarray, np.ndarray]  # the zones that a block touches, and its table for them
_EAGER_BYTES = 2**27  # how much of an unchunked cube is read, and perhaps converted, at a time


def map_blocks(kernel: Kernel, cube: xr.DataArray, keys: np.ndarray, halo: tuple[int, int]) -> Any:
    """Join the uint8 maps that ``kernel`` makes. Each has a value for every square that its block completes."""
    if cube.chunks is None:
        return _join([kernel(*block) for block in _slices(cube, keys)])
    data, spans = _extended(_thicker_than(cube.data, halo), halo)
    name = f"squares-{tokenize(kernel, data, keys)}"
    tasks = [task for *_, blocks in _tasks(name, kernel, data, keys, spans) for task in blocks]
    trimmed = [tuple(size - extra for _, _, size in axis) for axis, extra in zip(spans, halo, strict=True)]
    return regular(_array(name, tasks, data, trimmed, np.uint8), range(data.ndim))


def sum_blocks(
    kernel: Kernel,
    cube: xr.DataArray,
    keys: np.ndarray,
    halo: tuple[int, int],
    zones: tuple[int, ...],
    fields: tuple[int, ...],
    dtype: Any,
) -> Any:
    """Add up what ``kernel`` finds in the blocks of each frame, in a table (..., *zones, *fields).

    The kernel returns the numbers of the zones that its block touches, and its table (..., zone, *fields).
    """
    gather = functools.partial(_gather, zones=zones, fields=fields, dtype=dtype)
    if cube.chunks is None:
        return _join([gather(kernel(*block)) for block in _slices(cube, keys)])
    data = _thicker_than(cube.data, halo)
    seams, tasks = Seams(data.chunks[-2:], halo), list[Task]()
    name, origin = f"counts-{tokenize(kernel, data, keys)}", [0] * len(zones + fields)
    whole = data.numblocks[-2:] == (1, 1)
    first = kernel if whole else functools.partial(_with_rim, kernel, seams)
    last = functools.partial(_with_seams, kernel, seams, gather)
    for frames, part, blocks in _tasks(f"block-{name}", first, data, keys, [seams.insides(0), seams.insides(1)]):
        if whole:
            tasks.append(Task((name, *frames, *origin), gather, blocks[0]))
        else:
            tasks += [*blocks, Task((name, *frames, *origin), last, part, *(TaskRef(block.key) for block in blocks))]
    return regular(_array(name, tasks, data, [(size,) for size in zones + fields], dtype), range(data.ndim - 2))


def regular(array: Any, axes: Any) -> Any:
    """``array`` with equal chunks along these axes, but for a smaller last one, as Zarr needs them."""
    if not isinstance(array, dsa.Array):
        return array
    chunks = array.chunks
    uneven = [k for k in axes if len(set(chunks[k][:-1])) > 1 or chunks[k][-1] > chunks[k][0]]
    return array.rechunk({k: max(*chunks[k], 1) for k in uneven}, method="tasks") if uneven else array


def at_least(least: int, chunks: tuple[int, ...]) -> tuple[int, ...]:
    """``chunks`` with neighbours merged until each has ``least`` cells, or one is left."""
    merged = [chunks[0]]
    for size in chunks[1:]:
        if merged[-1] < max(least, 1):
            merged[-1] += size
        else:
            merged.append(size)
    if merged[-1] < max(least, 1):
        merged[-2:] = [sum(merged[-2:])]
    return tuple(merged)


def whole_frames(cube: xr.DataArray) -> xr.DataArray:
    """``cube`` with each frame in one chunk, for kernels whose sums must not depend on the chunks."""
    if cube.chunks is None or all(len(chunks) == 1 for chunks in cube.chunks[-2:]):
        return cube
    frames = max(1, _EAGER_BYTES // (8 * cube.shape[-2] * cube.shape[-1]))
    first = {cube.dims[0]: min(frames, max(cube.chunks[0]))} if cube.ndim > 2 else {}
    return cube.chunk({**first, cube.dims[-2]: -1, cube.dims[-1]: -1})


def _slices(cube: xr.DataArray, keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, BlockExtent, BlockExtent]]:
    height, width = cube.shape[-2:]
    spans = (0, height, height), (0, width, width)
    if cube.ndim == 2:
        yield cube.values, keys, *spans
        return
    step = max(1, _EAGER_BYTES // max(1, math.prod(cube.shape[1:]) * cube.dtype.itemsize))
    for start in range(0, max(len(cube), 1), step):
        yield cube.variable[start : start + step].values, keys[start : start + step], *spans


def _join(parts: list[np.ndarray]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _thicker_than(data: dsa.Array, halo: tuple[int, int]) -> dsa.Array:
    axes = (data.ndim - 2, data.ndim - 1)
    return data.rechunk({k: at_least(n + 1, data.chunks[k]) for k, n in zip(axes, halo, strict=True)}, method="tasks")


def _extended(data: dsa.Array, halo: tuple[int, int]) -> tuple[dsa.Array, list[list[BlockExtent]]]:
    """``data`` with the halo added to its blocks, and their spans."""
    axes, own = (data.ndim - 2, data.ndim - 1), data.chunks
    depth = {k: (0, extra) for k, extra in zip(axes, halo, strict=True) if len(own[k]) > 1}
    if depth:
        data = overlap(data, depth, boundary="none", allow_rechunk=False)
    starts = {k: np.cumsum((0, *own[k][:-1])).tolist() for k in axes}
    return data, [list(zip(starts[k], own[k], data.chunks[k], strict=True)) for k in axes]


def _tasks(
    name: str, kernel: Kernel, data: dsa.Array, keys: np.ndarray, spans: list[list[BlockExtent]]
) -> Iterator[tuple[Any, np.ndarray, list[Task]]]:
    """For each chunk of frames, its index, its keys, and a task for each of its spatial blocks.

    These are plain tasks, which dask builds and optimises several times faster than those of ``map_blocks``.
    """
    places = [((i, j), (rows, columns)) for i, rows in enumerate(spans[0]) for j, columns in enumerate(spans[1])]
    runs = [(at, functools.partial(_run, kernel, *span)) for at, span in places]
    edges = [itertools.pairwise(itertools.accumulate(chunks, initial=0)) for chunks in data.chunks[:-2]]
    parts = itertools.product(*([slice(*pair) for pair in pairs] for pairs in edges))
    for frames, part in zip(np.ndindex(data.numblocks[:-2]), parts, strict=True):
        yield (
            frames,
            keys[part],
            [Task((name, *frames, *at), run, TaskRef((data.name, *frames, *at)), keys[part]) for at, run in runs],
        )


def _run(kernel: Kernel, rows: BlockExtent, columns: BlockExtent, block: np.ndarray, keys: np.ndarray) -> Any:
    return kernel(np.asanyarray(block), keys, rows, columns)


def _with_rim(
    kernel: Kernel, seams: Seams, block: np.ndarray, keys: np.ndarray, rows: BlockExtent, columns: BlockExtent
) -> tuple[Found, Rim]:
    return kernel(block, keys, rows, columns), seams.rim(block)


def _with_seams(
    kernel: Kernel, seams: Seams, gather: Callable[..., np.ndarray], keys: np.ndarray, *blocks: tuple[Found, Rim]
) -> np.ndarray:
    found, rims = zip(*blocks, strict=True)
    return gather(*found, *(kernel(cells, keys, rows, columns) for cells, rows, columns in seams.between(rims)))


def _array(name: str, tasks: list[Task], data: Any, chunks: list[tuple[int, ...]], dtype: Any) -> dsa.Array:
    """The array that has the frames of ``data``, and then these chunks."""
    graph = HighLevelGraph.from_collections(name, {task.key: task for task in tasks}, dependencies=[data])
    return dsa.Array(
        graph, name, (*data.chunks[:-2], *chunks), meta=np.empty((0,) * (data.ndim - 2 + len(chunks)), dtype)
    )


def _gather(*blocks: Found, zones: tuple[int, ...], fields: tuple[int, ...], dtype: Any) -> Any:
    touched, table = blocks[0]
    frames = table.shape[: -1 - len(fields)]
    if len(blocks) > 1 or touched.size < math.prod(zones):
        table = np.zeros((*frames, math.prod(zones), *fields), dtype)
        for touched, found in blocks:
            np.moveaxis(table, len(frames), 0)[touched] += np.moveaxis(found, len(frames), 0)
    return table.reshape(*frames, *zones, *fields)
