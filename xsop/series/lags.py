"""Reading series once into their semivariances and autocorrelations.

Time is cut into stretches whose length follows from the cube's shape and the number of lags alone, so that
rounding is the same for any chunks. With few lags the stretches are short, and memory does not grow with
the series. With many, one stretch holds it all.
"""

from collections.abc import Callable
from dataclasses import dataclass

import dask.array
import numpy as np
import xarray as xr

from xsop.cube.missing import MissingRule
from xsop.cube.network import Array
from xsop.series.along import LEAST_STEPS, Series, in_blocks, with_halo

LEAST_VALUES = 4
_STRETCH_CELLS = 2**22
_STRIP_CELLS = 2**16  # turned into float64 at a time
_FAN = 4  # stretches joined at a time


@dataclass(frozen=True)
class Lags:
    """One row per series, and one column per lag from 1. All but the counts are NaN for too short a series."""

    n: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # the sum of squares about the mean
    moving_range: np.ndarray
    pairs: np.ndarray
    semivariance: np.ndarray
    decorrelation: np.ndarray  # 1 - autocorrelation


Finish = Callable[[Lags], np.ndarray]  # returns one row of results per series


def reduce_lags(series: Series, lags: int, finish: Finish, width: int) -> Array:
    """Apply ``finish`` to every series. Time gives way to a last axis of ``width`` results; lazy if the input is."""
    array = series.data.data
    if series.data.chunks is None:
        array = dask.array.from_array(array, chunks=-1, name=False, asarray=False)
    steps = len(array)
    length = max(LEAST_STEPS, 16 * lags, _STRETCH_CELLS * steps // array.size)
    whole = max(1, steps // length) - 1
    array = with_halo(in_blocks(array, (length,) * whole + (steps - length * whole,)), lags)

    def mapped(
        function: Callable[..., np.ndarray], source: dask.array.Array, last: bool, **options: object
    ) -> dask.array.Array:
        numbers = width if last else 4 + 4 * lags
        chunks = (1, *array.chunks[1:], numbers)
        meta = np.empty((0,) * len(chunks))
        return source.map_blocks(function, finish=finish if last else None, chunks=chunks, meta=meta, **options)

    stack = mapped(_summarize_block, array, not whole, new_axis=array.ndim, cells=series.cells, lags=lags)
    while len(stack) > 1:
        stack = mapped(_join_block, stack.rechunk({0: _FAN}), len(stack) <= _FAN)
    return stack[0].compute(scheduler="synchronous") if series.data.chunks is None else stack[0]


def as_variable(series: Series, array: Array, *further: str) -> xr.Variable:
    """Name the dimensions of a part of what ``reduce_lags`` returned."""
    return xr.Variable((*series.data.dims[1:], *further), array)


def _summarize_block(
    block: np.ndarray, cells: MissingRule, lags: int, finish: Finish | None, block_id: tuple[int, ...] = (0,)
) -> np.ndarray:
    from xsop.kernels.series.variogram import summarize

    columns = block.reshape(len(block), -1)
    width = max(16, _STRIP_CELLS // len(block))
    parts = []
    for start in range(0, columns.shape[1], width):
        rows = np.ascontiguousarray(cells.as_float(columns[:, start : start + width]).T)
        summaries = summarize(rows, lags, lags if block_id[0] else 0)
        parts.append(_finished(summaries, finish))
    return np.concatenate(parts).reshape(1, *block.shape[1:], -1)


def _join_block(stack: np.ndarray, finish: Finish | None) -> np.ndarray:
    from xsop.kernels.series.variogram import join

    summaries = join(np.ascontiguousarray(stack).reshape(len(stack), -1, stack.shape[-1]))
    return _finished(summaries, finish).reshape(1, *stack.shape[1:-1], -1)


def _finished(summaries: np.ndarray, finish: Finish | None) -> np.ndarray:
    if finish is None:
        return summaries
    n, mean, squares, ranges = summaries[:, :4].T
    differences, pairs, first, last = np.split(summaries[:, 4:], 4, axis=1)
    usable = np.where((n >= LEAST_VALUES) & np.isfinite(squares), 1.0, np.nan)
    later = n[:, None] - np.arange(1, pairs.shape[1] + 1)
    with np.errstate(all="ignore"):  # a lag without pairs, or a constant series, gives 0 / 0
        semivariance = differences / (2 * pairs) * usable[:, None]
        # This identity gives the usual autocorrelation without gaps, and with gaps keeps it below 1.
        ends = ((first - mean[:, None]) ** 2 + (last - mean[:, None]) ** 2).cumsum(axis=1)
        decorrelation = np.where(later > 0, (later * semivariance + ends / 2) / squares[:, None], np.nan)
        moving_range = ranges / pairs[:, 0] * usable
        return finish(Lags(n, mean * usable, squares * usable, moving_range, pairs, semivariance, decorrelation))
