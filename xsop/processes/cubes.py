"""Lazy cubes of simulated frames."""

import functools

import dask.array
import numpy as np
import xarray as xr

from xsop.cube.metadata import to_attrs
from xsop.options import Pair, check_int, check_pair, check_seed
from xsop.processes.base import IID, Function, Process, ProcessLike, Shape, as_process

MAX_CELLS = 2**28  # in one frame
MAX_FRAMES = 10**8
_CHUNK = 2**22  # cells


def simulate(
    process: ProcessLike,
    shape: Pair,
    frames: int,
    seed: int = 0,
    *,
    change_at: int | None = None,
    before: ProcessLike | None = None,
    chunks: int | None = None,
) -> xr.DataArray:
    """A lazy cube of independent frames, whose process may change at a given frame.

    Parameters
    ----------
    process : Process or function
        One of ``xsop.processes``, or a function of ``(rng, shape)`` that returns one frame.
    shape : int or (int, int)
        Cells along y and x.
    frames : int
        The length of the cube. A longer cube with the same seed starts with the same frames.
    seed : int, default 0
    change_at : int, optional
        The number, counted from 0, of the first frame that comes from ``process``.
    before : Process or function, optional
        The process up to ``change_at``. The default is independent normal cells.
    chunks : int, optional
        Frames in a chunk. The values do not depend on it.

    Returns
    -------
    DataArray
        Dimensions (time, y, x), each numbered from 0. Counts are int64, and other values float64.

    Examples
    --------
    >>> import xsop
    >>> cube = xsop.simulate(xsop.processes.SAR((0.4, 0.3, 0.1)), (20, 30), 100, change_at=60)
    >>> dict(cube.sizes)
    {'time': 100, 'y': 20, 'x': 30}
    """
    shape = check_shape(shape)
    frames, seed = check_int("frames", frames, most=MAX_FRAMES), check_seed(seed)
    change = check_change(change_at, before, most=frames - 1)
    stages = as_process("before", IID() if before is None else before, shape), as_process("process", process, shape)
    if any(isinstance(stage, Function) and stage.yields for stage in stages):
        raise ValueError("A lazy cube makes its frames in any order, so the function must return a frame, not yield.")
    if chunks is None:
        block = stages[1]._block(shape)
        chunks = block * max(_CHUNK // (block * shape[0] * shape[1]), 1)
    dtype = np.dtype(np.int64 if stages[1].whole and (stages[0].whole or not change) else np.float64)

    numbers = dask.array.arange(frames, chunks=check_int("chunks", chunks))
    data = numbers.map_blocks(
        functools.partial(_frames, stages, change, shape, seed, dtype),
        new_axis=(1, 2),
        chunks=(*numbers.chunks, *shape),
        meta=np.zeros((0, 0, 0), dtype),
    )
    coords = {
        dim: (dim, np.arange(size), {"long_name": name, "units": "1"})
        for dim, size, name in zip(("time", "y", "x"), data.shape, ("frame", "row", "column"), strict=True)
    }
    settings = {"process": stages[1], "before": stages[0] if change else None, "change_at": change_at, "seed": seed}
    attrs = {"long_name": "simulated field", "units": "1", **to_attrs(settings)}
    return xr.DataArray(data, coords, list(coords), "field", attrs)


def check_shape(shape: object) -> Shape:
    """The size of a frame that fits in memory."""
    rows, columns = check_pair("shape", shape)
    if rows * columns > MAX_CELLS:
        raise ValueError(f"A frame of {rows:,} x {columns:,} cells is over the limit of {MAX_CELLS:,} for simulation.")
    return rows, columns


def check_change(change_at: object, before: object, most: int) -> int:
    """The number of frames before the change."""
    if change_at is None and before is not None:
        raise ValueError("before= is the process up to a change. Say when that comes with change_at=.")
    return 0 if change_at is None else check_int("change_at", change_at, least=0, most=most)


def _frames(
    stages: tuple[Process, Process], change: int, shape: Shape, seed: int, dtype: np.dtype, numbers: np.ndarray
) -> np.ndarray:
    """The frames with these consecutive numbers. Each fixed block of frames has its own random stream."""
    out = np.empty((numbers.size, *shape), dtype)
    start, stop = int(numbers[0]), int(numbers[-1]) + 1
    for stage, (low, high) in enumerate([(start, min(stop, change)), (max(start, change), stop)]):
        process = stages[stage]
        size = process._block(shape)
        for first in range(low // size * size, high if low < high else 0, size):
            rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stage, first)))
            a, b = max(low, first), min(high, first + size)
            out[a - start : b - start] = process.sample(rng, size, shape)[a - first : b - first]
    return out
