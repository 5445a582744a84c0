"""Running a kernel over a cube block by block: lazily on dask, or a few frames at a time in memory.

A kernel gets a block (..., y, x), its frames' keys (..., seed), and its span along y and along x. A block is
extended downwards and to the right by ``halo`` cells of its neighbours, so a frame never has to fit in a chunk.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import dask.array as dsa
import numpy as np
import xarray as xr
from dask.array.core import slices_from_chunks
from dask.array.overlap import ensure_minimum_chunksize, overlap
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from xsop.charts.zones import Span

Kernel = Callable[[np.ndarray, np.ndarray, Span, Span], Any]
_EAGER_BYTES = 2**27  # how much of an unchunked cube is read, and perhaps converted, at a time


def map_blocks(kernel: Kernel, cube: xr.DataArray, keys: np.ndarray, halo: tuple[int, int]) -> Any:
    """Join the uint8 maps that ``kernel`` makes. Each has a value for every square that its block completes."""
    if cube.chunks is None:
        return _join([kernel(*block) for block in _slices(cube, keys)])
    data, spans = _extended(cube.data, halo, least=(halo[0] + 1, halo[1] + 1))
    name = f"squares-{tokenize(kernel, data, keys)}"
    tasks = {(name, *frames, *at): task for frames, blocks in _tasks(kernel, data, keys, spans) for at, task in blocks}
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
    data, spans = _extended(cube.data, halo, least=halo)
    tasks: dict[Any, Any] = {}
    name, origin = f"counts-{tokenize(kernel, data, keys)}", [0] * len(zones + fields)
    for frames, blocks in _tasks(kernel, data, keys, spans):
        if len(blocks) == 1:
            tasks[name, *frames, *origin] = (gather, blocks[0][1])
        else:
            parts = {(f"block-{name}", *frames, *at): task for at, task in blocks}
            tasks |= {**parts, (name, *frames, *origin): (gather, *parts)}
    return regular(_array(name, tasks, data, [(size,) for size in zones + fields], dtype), range(data.ndim - 2))


def regular(array: Any, axes: Any) -> Any:
    """``array`` with equal chunks along these axes, but for a smaller last one, as Zarr needs them."""
    if not isinstance(array, dsa.Array):
        return array
    chunks = array.chunks
    uneven = [k for k in axes if len(set(chunks[k][:-1])) > 1 or chunks[k][-1] > chunks[k][0]]
    return array.rechunk({k: max(*chunks[k], 1) for k in uneven}, method="tasks") if uneven else array


def whole_frames(cube: xr.DataArray) -> xr.DataArray:
    """``cube`` with each frame in one chunk, for kernels whose sums must not depend on the chunks."""
    if cube.chunks is None or all(len(chunks) == 1 for chunks in cube.chunks[-2:]):
        return cube
    frames = max(1, _EAGER_BYTES // (8 * cube.shape[-2] * cube.shape[-1]))
    first = {cube.dims[0]: min(frames, max(cube.chunks[0]))} if cube.ndim > 2 else {}
    return cube.chunk({**first, cube.dims[-2]: -1, cube.dims[-1]: -1})


def _slices(cube: xr.DataArray, keys: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, Span, Span]]:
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


def _extended(data: dsa.Array, halo: tuple[int, int], least: tuple[int, int]) -> tuple[dsa.Array, list[list[Span]]]:
    """``data`` with the halo added to its blocks, and their spans. Chunks thinner than ``least`` are merged."""
    axes = (data.ndim - 2, data.ndim - 1)
    own = {
        k: ensure_minimum_chunksize(min(max(n, 1), data.shape[k]), data.chunks[k])
        for k, n in zip(axes, least, strict=True)
    }
    data = data.rechunk(own, method="tasks")
    depth = {k: (0, extra) for k, extra in zip(axes, halo, strict=True) if len(own[k]) > 1}
    if depth:
        data = overlap(data, depth, boundary="none", allow_rechunk=False)
    starts = {k: np.cumsum((0, *own[k][:-1])).tolist() for k in axes}
    return data, [list(zip(starts[k], own[k], data.chunks[k], strict=True)) for k in axes]


def _tasks(
    kernel: Kernel, data: dsa.Array, keys: np.ndarray, spans: list[list[Span]]
) -> Iterator[tuple[Any, list[Any]]]:
    """For each chunk of frames, its index and a task for each of its spatial blocks, beside that block's index.

    These are plain tasks, which dask builds and optimises several times faster than those of ``map_blocks``.
    """
    places = [((i, j), (rows, columns)) for i, rows in enumerate(spans[0]) for j, columns in enumerate(spans[1])]
    runs = [(at, functools.partial(_run, kernel, *span)) for at, span in places]
    for frames, part in zip(np.ndindex(data.numblocks[:-2]), slices_from_chunks(data.chunks[:-2]), strict=True):
        yield frames, [(at, (run, (data.name, *frames, *at), keys[part])) for at, run in runs]


def _run(kernel: Kernel, rows: Span, columns: Span, block: np.ndarray, keys: np.ndarray) -> Any:
    return kernel(np.asanyarray(block), keys, rows, columns)


def _array(name: str, tasks: dict[Any, Any], data: Any, chunks: list[tuple[int, ...]], dtype: Any) -> dsa.Array:
    """The array that has the frames of ``data``, and then these chunks."""
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[data])
    return dsa.Array(
        graph, name, (*data.chunks[:-2], *chunks), meta=np.empty((0,) * (data.ndim - 2 + len(chunks)), dtype)
    )


def _gather(*blocks: tuple[np.ndarray, np.ndarray], zones: tuple[int, ...], fields: tuple[int, ...], dtype: Any) -> Any:
    touched, table = blocks[0]
    frames = table.shape[: -1 - len(fields)]
    if len(blocks) > 1 or touched.size < math.prod(zones):
        table = np.zeros((*frames, math.prod(zones), *fields), dtype)
        for touched, found in blocks:
            np.moveaxis(table, len(frames), 0)[touched] += np.moveaxis(found, len(frames), 0)
    return table.reshape(*frames, *zones, *fields)
