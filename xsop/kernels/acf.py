"""The spatial autocorrelation of each frame, per zone."""

from collections.abc import Sequence

import numpy as np

from xsop.kernels.compile import gufunc

FIELDS = ("rho", "pairs", "cells", "kurtosis")


def autocorrelate(
    values: np.ndarray, lags: Sequence[tuple[int, int]], labels: np.ndarray | None = None, zones: int = 1
) -> np.ndarray:
    """The ``FIELDS`` of float frames (..., y, x), with the shape (..., zone, lag, 4).

    Cells that are not finite, or have the label -1, are left out. A pair counts if both cells lie in one
    zone. Each zone has its own mean. A constant zone has rho 0, and one without cells NaN.
    """
    shape = values.shape[-2:]
    labels = np.zeros(shape, np.int32) if labels is None else np.ascontiguousarray(labels, np.int32)
    cut = np.ones(shape, bool)
    cut[:, 1:] = labels[:, 1:] != labels[:, :-1]
    starts = np.flatnonzero(cut)
    rows, columns = np.divmod(starts, shape[1])
    runs = np.stack([rows, columns, columns + np.diff(starts, append=cut.size), labels[rows, columns]], axis=1)
    out = np.empty((*values.shape[:-2], zones, len(lags), len(FIELDS)))
    if out.size:
        room = np.zeros(shape), np.full(shape, -1, np.int32), np.empty((zones, len(FIELDS)))
        _autocorrelate(np.ascontiguousarray(values, float), np.array(lags), runs[runs[:, 3] >= 0], *room, out)
    return out


# A run is (row, first column, end column, zone). Sums may be regrouped to fill vector lanes; NaN stays NaN.
@gufunc(
    "(y,x),(l,two),(r,f),(y,x),(y,x),(z,f)->(z,l,f)",
    "T[:,::1], int64[:,::1], int64[:,::1], float64[:,::1], int32[:,::1], float64[:,::1], float64[:,:,::1]",
    fastmath={"reassoc"},
)
def _autocorrelate(_, frame, lags, runs, centred, owner, sums, out, __):  # type: ignore[no-untyped-def]
    height, width = frame.shape
    sums[:], out[:] = 0.0, 0.0
    cells, origin, total, squares = sums[:, 0], sums[:, 1], sums[:, 2], sums[:, 3]
    for r in range(runs.shape[0]):
        i, zone = runs[r, 0], runs[r, 3]
        count, first, shifted = cells[zone], origin[zone], 0.0
        for j in range(np.uint64(runs[r, 1]), np.uint64(runs[r, 2])):
            present = np.isfinite(frame[i, j])
            if present and count == 0:  # measure from one of the cells, so that a constant zone is exactly 0
                first = frame[i, j]
            centred[i, j] = frame[i, j] - first if present else 0.0
            owner[i, j] = zone if present else -1
            count += present
            shifted += centred[i, j]
        cells[zone], origin[zone] = count, first
        total[zone] += shifted
    for r in range(runs.shape[0]):
        i, zone = runs[r, 0], runs[r, 3]
        mean, second, fourth = total[zone] / cells[zone], 0.0, 0.0
        for j in range(np.uint64(runs[r, 1]), np.uint64(runs[r, 2])):
            z = centred[i, j] - mean if owner[i, j] >= 0 else 0.0
            centred[i, j] = z
            second += z * z
            fourth += z * z * z * z
        squares[zone] += second
        out[zone, 0, 3] += fourth
    for r in range(runs.shape[0]):
        i, zone = runs[r, 0], runs[r, 3]
        for lag in range(lags.shape[0]):
            row, dx = i + lags[lag, 0], lags[lag, 1]
            if 0 <= row < height:
                start, products, pairs = max(runs[r, 1], -dx), 0.0, 0
                for k in range(min(runs[r, 2], width - dx) - start):
                    j, other = np.uint64(start + k), np.uint64(start + k + dx)
                    paired = (owner[i, j] == zone) & (owner[row, other] == zone)
                    products += centred[i, j] * centred[row, other] * paired
                    pairs += paired
                out[zone, lag, 0] += products
                out[zone, lag, 1] += pairs
    for zone in range(out.shape[0]):
        kurtosis = out[zone, 0, 3] * cells[zone] / squares[zone] ** 2
        for lag in range(lags.shape[0]):
            rho = out[zone, lag, 0] / squares[zone] if squares[zone] > 0 else 0.0
            out[zone, lag, 0] = rho if cells[zone] else np.nan
            out[zone, lag, 2], out[zone, lag, 3] = cells[zone], kurtosis
