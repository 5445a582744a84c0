"""Bootstrap series: rows drawn singly or in blocks, and fed through an autoregression."""

import numpy as np
from numba import uint64

from xsop.kernels.compile import jit
from xsop.kernels.limits.montecarlo import fill_random


@jit
def resample_rows(
    position: np.uint64, rows: np.ndarray, block: int, coefficients: np.ndarray, out: np.ndarray
) -> np.uint64:
    """Fill ``out`` (frames, parts) after its first frames, which hold the past, one per row of ``coefficients``.

    Blocks of ``rows`` wrap around its end. Returns the position in the random stream.
    """
    order, parts = coefficients.shape
    words = np.empty((out.shape[0] - order) // (2 * block) + 1, np.uint64)
    position = fill_random(words, position)
    picks, count = words.view(np.uint32), uint64(rows.shape[0])
    used, left, row = uint64(0), 0, uint64(0)
    for t in range(order, out.shape[0]):
        if left == 0:
            row, used, left = (uint64(picks[used]) * count) >> uint64(32), used + uint64(1), block
        for k in range(parts):
            value = rows[row, k]
            for lag in range(order - 1, -1, -1):  # the newest last, since it has to be waited for
                value += coefficients[uint64(lag), k] * out[uint64(t - 1 - lag), k]
            out[uint64(t), k] = value
        row, left = uint64(0) if row + uint64(1) == count else row + uint64(1), left - 1
    return position
