"""The recursions of simulated fields, on arrays (frame, y, x) of float64.

Coefficients belong to the cell above, the cell to the left, and the cell above and to the left.
"""

import numpy as np

from xsop.kernels.compile import jit
from xsop.kernels.fields.draws import thinned

Triple = tuple[float, float, float]
Tables = tuple[np.ndarray, np.ndarray, np.ndarray]


@jit
def autoregress(fields: np.ndarray, coefs: Triple, lag: int, level: float) -> None:
    """Turn innovations into the field, in place. The first ``lag`` rows and columns are set to ``level``."""
    frames, height, width = fields.shape
    for t in range(frames):
        field = fields[t]
        for i in range(height):
            for j in range(width if i < lag else lag):
                field[i, j] = level
        for i in range(lag, height):
            for first in range(lag):
                left, corner = level, level
                for j in range(lag + first, width, lag):
                    above = field[i - lag, np.uint64(j)]
                    left = (coefs[0] * above + coefs[2] * corner + field[i, np.uint64(j)]) + coefs[1] * left
                    field[i, np.uint64(j)], corner = left, above


@jit
def autoregress_counts(state: np.uint64, fields: np.ndarray, coefs: Triple, tables: Tables, level: float) -> None:
    """As ``autoregress`` at lag 1, with binomial thinning for each product."""
    frames, height, width = fields.shape
    for t in range(frames):
        for i in range(height):
            for j in range(width if i == 0 else 1):
                fields[t, i, j] = level
    for i in range(1, height):
        for first in range(0, frames, 4):  # a cell waits for the one to its left, so frames take turns
            for j in range(1, width):
                for t in range(first, min(first + 4, frames)):
                    state, above = thinned(state, fields[t, i - 1, j], coefs[0], tables[0])
                    state, left = thinned(state, fields[t, i, j - 1], coefs[1], tables[1])
                    state, corner = thinned(state, fields[t, i - 1, j - 1], coefs[2], tables[2])
                    fields[t, i, j] += above + left + corner


@jit
def thin(state: np.uint64, counts: np.ndarray, chance: float, table: np.ndarray) -> None:
    """Replace each count of a flat array by a Binomial(count, chance) draw."""
    for k in range(counts.size):
        state, counts[k] = thinned(state, counts[k], chance, table)
