"""The spatial autocorrelation of each frame, per zone."""

import functools
from collections.abc import Sequence

import numpy as np
from numpy import uint64

from xsop.kernels.compile import entry, frozen

FIELDS = ("rho", "pairs", "cells", "kurtosis")
_BATCH = 2**16  # cells that are converted at a time


def autocorrelate(
    values: np.ndarray,
    lags: Sequence[tuple[int, int]],
    labels: np.ndarray | None = None,
    zones: int = 1,
    gaps: np.ndarray | None = None,
    packing: tuple[float, float] = (1.0, 0.0),
) -> np.ndarray:
    """The ``FIELDS`` of frames (..., y, x), with the shape (..., zone, lag, 4).

    Cells that are not finite, lie in one of the spans ``gaps``, or have the label -1, are left out. The others are
    scaled and offset by ``packing``. A pair counts if both cells lie in one zone. Each zone has its own mean.
    A constant zone has rho 0, and one without cells NaN.
    """
    shape = values.shape[-2:]
    out = np.empty((*values.shape[:-2], zones, len(lags), len(FIELDS)))
    if not out.size:
        return out
    frames, tables = frozen(values).reshape(-1, *shape), out.reshape(-1, *out.shape[-3:])
    gaps = frozen(np.empty((0, 2), values.dtype) if gaps is None else gaps)
    runs, steps = _runs(shape, labels), np.array(lags)
    batch = min(max(_BATCH // frames[0].size, 1), len(frames))
    floats, room = np.empty((batch, *shape)), (np.full(shape, -1, np.int32), np.empty((zones, len(FIELDS))))
    for start in range(0, len(frames), batch):
        part = slice(start, start + batch)
        _unpack(frames[part].reshape(-1), gaps, *packing, floats.reshape(-1))
        _autocorrelate(floats, steps, runs, *room, tables[part])
    return out


def _runs(shape: tuple[int, ...], labels: np.ndarray | None) -> np.ndarray:
    """The stretches of a row that lie in one zone, as (row, first column, end column, zone)."""
    if labels is None:
        return np.arange(shape[0])[:, None] * [1, 0, 0, 0] + [0, 0, shape[1], 0]
    cut = np.ones(shape, bool)
    cut[:, 1:] = labels[:, 1:] != labels[:, :-1]
    starts = np.flatnonzero(cut)
    rows, columns = np.divmod(starts, shape[1])
    runs = np.stack([rows, columns, columns + np.diff(starts, append=cut.size), labels[rows, columns]], axis=1)
    return runs[runs[:, 3] >= 0]


@entry
def _unpack(cells: np.ndarray, gaps: np.ndarray, scale: float, offset: float, floats: np.ndarray) -> None:
    for k in range(cells.size):
        floats[k] = np.float64(cells[k]) * scale + offset
    for gap in range(gaps.shape[0]):
        low, high = gaps[gap, 0], gaps[gap, 1]
        for k in range(cells.size):
            floats[k] = np.nan if (low <= cells[k]) & (cells[k] <= high) else floats[k]


@functools.partial(entry, fastmath={"reassoc"})  # sums may be regrouped to fill vector lanes; NaN stays NaN
def _autocorrelate(
    frames: np.ndarray, lags: np.ndarray, runs: np.ndarray, owner: np.ndarray, sums: np.ndarray, tables: np.ndarray
) -> None:
    """Centre each frame in place, and fill its table."""
    height, width = owner.shape
    cells, origin, total, squares = sums[:, 0], sums[:, 1], sums[:, 2], sums[:, 3]
    for t in range(tables.shape[0]):
        frame, out = frames[t], tables[t]
        sums[:], out[:] = 0.0, 0.0
        for r in range(runs.shape[0]):
            i, start, stop, zone = runs[r, 0], uint64(runs[r, 1]), uint64(runs[r, 2]), runs[r, 3]
            if cells[zone] == 0:  # measure from one of the cells, so that a constant zone is exactly 0
                for j in range(start, stop):
                    if np.isfinite(frame[i, j]):
                        origin[zone] = frame[i, j]
                        break
            count, first, shifted = 0, origin[zone], 0.0
            for j in range(start, stop):
                present = abs(frame[i, j]) < np.inf
                frame[i, j] = z = frame[i, j] - first if present else 0.0
                owner[i, j] = zone if present else -1
                count += present
                shifted += z
            cells[zone] += count
            total[zone] += shifted
        for r in range(runs.shape[0]):
            i, zone = runs[r, 0], runs[r, 3]
            mean, second, fourth = total[zone] / cells[zone], 0.0, 0.0
            for j in range(uint64(runs[r, 1]), uint64(runs[r, 2])):
                frame[i, j] = z = frame[i, j] - mean if owner[i, j] >= 0 else 0.0
                second += z * z
                fourth += z * z * z * z
            squares[zone] += second
            out[zone, 0, 3] += fourth
        for r in range(runs.shape[0]):
            i, zone, label = runs[r, 0], runs[r, 3], np.int32(runs[r, 3])
            for lag in range(lags.shape[0]):
                row, dx = i + lags[lag, 0], lags[lag, 1]
                if 0 <= row < height:
                    begin, products, pairs = max(runs[r, 1], -dx), 0.0, 0
                    for k in range(min(runs[r, 2], width - dx) - begin):
                        one, other = uint64(begin + k), uint64(begin + k + dx)
                        paired = (owner[i, one] == label) & (owner[row, other] == label)
                        product = frame[i, one] * frame[row, other]
                        products += product if paired else 0.0
                        pairs += paired
                    out[zone, lag, 0] += products
                    out[zone, lag, 1] += pairs
        for zone in range(out.shape[0]):
            kurtosis = out[zone, 0, 3] * cells[zone] / squares[zone] ** 2
            for lag in range(lags.shape[0]):
                rho = out[zone, lag, 0] / squares[zone] if squares[zone] > 0 else 0.0
                out[zone, lag, 0] = rho if cells[zone] else np.nan
                out[zone, lag, 2], out[zone, lag, 3] = cells[zone], kurtosis
