"""Leave-one-out kriging under a covariance that is a diagonal plus a matrix of rank one."""

import numpy as np

from xsop.kernels.compile import jit

Neighbours = tuple[np.ndarray, np.ndarray, np.ndarray]  # where each list starts, the members, their kernel weights


@jit
def kriging_errors(
    residuals: np.ndarray,
    rows: np.ndarray,
    pooled: np.ndarray,
    sums: np.ndarray,
    in_time: Neighbours,
    in_space: Neighbours,
    floor: float,
) -> np.ndarray:
    """Each residual (time, station) less its prediction from its neighbours. NaN if its window holds no other.

    ``pooled`` has the number, sum and sum of squares of the residuals by (phase, station), ``sums`` their kernel
    sums, and ``rows`` the phase of each time. The residual itself is taken out of all of them.
    """
    time_starts, phases, time_weights = in_time
    space_starts, stations, space_weights = in_space
    errors = np.full(residuals.shape, np.nan)
    for i in range(residuals.shape[0]):
        row = rows[i]
        for j in range(residuals.shape[1]):
            value = residuals[i, j]
            if np.isnan(value):
                continue
            loading, evidence, precision = np.nan, 0.0, 1.0
            for p in range(time_starts[row], time_starts[row + 1]):
                for q in range(space_starts[j], space_starts[j + 1]):
                    u, v = phases[p], stations[q]
                    weight = time_weights[p] * space_weights[q]
                    left = sums[0, u, v] - weight
                    if left <= 1e-9 * weight:
                        continue
                    a = (sums[1, u, v] - weight * value) / left
                    variance = (sums[2, u, v] - weight * value * value) / left
                    count, total = pooled[0, u, v], pooled[1, u, v]
                    if u == row and v == j:
                        loading, count, total = a, count - 1, total - value
                    if variance > 0:
                        ratio = a / max(variance - a * a, floor * variance)
                        evidence += ratio * total
                        precision += ratio * a * count
            errors[i, j] = value - loading * evidence / precision
    return errors
