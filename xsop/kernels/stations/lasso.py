"""An exact solver for the generalised LASSO, by an active-set method on its dual.

The problem is to minimise ½‖φ − b‖² + Σ w_k |A_k·φ|, where the rows A_k have length one. Its solution is
φ = b − Σ z_k A_k, for the z with |z_k| ≤ w_k that makes ‖φ‖ least. The "free" rows are those held at A_k·φ = 0.
They stay independent, and their factors Q and R are updated as rows come and go.
"""

import numpy as np

from xsop.kernels.compile import jit

_TOLERANCE = 1e-11  # of |A_k·φ|, as a share of ‖b‖


@jit
def lasso_path(rows: np.ndarray, weights: np.ndarray, start: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """φ for each of the rising ``penalties``, which multiply the weights; NaN if rounding keeps it from ending.

    A is the identity with ``rows`` below it, and b is ``start``. Each solution starts from the one before.
    """
    m, n = len(start), len(weights)
    path = np.zeros((len(penalties), m))
    phi, z = start.copy(), np.zeros(n)
    q, r = np.zeros((m, m)), np.zeros((m, m))  # row i of each belongs to the i-th free row
    free, is_free = np.zeros(m, np.int64), np.zeros(n, np.bool_)
    slopes, work = np.zeros(n), np.zeros((2, m))
    tolerance = _TOLERANCE * np.sqrt(_dot(start, start))
    size, before = np.int64(0), 0.0
    for p in range(len(penalties)):
        bounds = penalties[p] * weights
        if before > 0:
            growth = penalties[p] / before
            for k in range(n):
                z[k] = np.sign(z[k]) * bounds[k] if abs(z[k]) == before * weights[k] else growth * z[k]
            for j in range(m):
                phi[j] = start[j] + growth * (phi[j] - start[j])
        before = penalties[p]
        for _ in range(50 * n):
            size = _descend(phi, z, bounds, q, r, free, is_free, size, work)
            chosen, steepest = -1, tolerance
            for k in range(n):
                if not is_free[k]:
                    slopes[k] = phi[k] if k < m else _dot(rows[k - m], phi)
                    if abs(slopes[k]) > steepest and np.sign(slopes[k]) * z[k] < bounds[k]:
                        chosen, steepest = k, abs(slopes[k])
            if chosen < 0 or size == m:
                break
            for j in range(m):
                q[size, j] = (1.0 if j == chosen else 0.0) if chosen < m else rows[chosen - m, j]
            _orthogonalise(q, r, size)
            free[size], is_free[chosen] = chosen, True
            size += 1
        else:
            path[p:] = np.nan
            break
        if _dot(phi, phi) <= tolerance**2:  # zero, and so for all greater penalties
            break
        for j in range(m):
            path[p, j] = phi[j] if abs(phi[j]) > tolerance else 0.0
    return path


@jit
def _descend(
    phi: np.ndarray,
    z: np.ndarray,
    bounds: np.ndarray,
    q: np.ndarray,
    r: np.ndarray,
    free: np.ndarray,
    is_free: np.ndarray,
    size: int,
    work: np.ndarray,
) -> int:
    """Move the free z to their best values, fixing each that meets its bound. Returns how many stay free."""
    along, move = work[0], work[1]
    while size > 0:
        for i in range(size):
            along[i] = move[i] = _dot(q[i], phi)
        share, blocked = 1.0, -1
        for i in range(size - 1, -1, -1):
            move[i] /= r[i, i]
            _subtract(move[:i], move[i], r[i, :i])
            room = max(bounds[free[i]] - np.sign(move[i]) * z[free[i]], 0.0)
            if room < share * abs(move[i]):
                share, blocked = room / abs(move[i]), i
        for i in range(size):
            z[free[i]] += share * move[i]
            if abs(along[i]) > 1e-15 * abs(along[size - 1]):
                _subtract(phi, share * along[i], q[i])
        if blocked < 0:
            break
        k = free[blocked]
        z[k], is_free[k] = np.sign(move[blocked]) * bounds[k], False
        size -= 1
        _remove(q, r, free, blocked, size)
    return size


@jit
def _orthogonalise(q: np.ndarray, r: np.ndarray, size: int) -> None:
    """Gram–Schmidt on row ``size`` of q. A second pass restores the digits that the first has cancelled."""
    new = q[size]
    for i in range(size):
        r[size, i] = 0.0
    for _ in range(2):
        for i in range(size):
            part = _dot(q[i], new)
            r[size, i] += part
            _subtract(new, part, q[i])
        if _dot(new, new) > 0.25:
            break
    r[size, size] = np.sqrt(_dot(new, new))
    for j in range(len(new)):
        new[j] /= r[size, size]


@jit
def _remove(q: np.ndarray, r: np.ndarray, free: np.ndarray, gone: int, size: int) -> None:
    """Close the gap left by free row ``gone``, and make r triangular again by Givens rotations."""
    for i in range(gone, size):
        free[i] = free[i + 1]
        for j in range(i + 2):
            r[i, j] = r[i + 1, j]
    for i in range(gone, size):
        length = np.hypot(r[i, i], r[i, i + 1])
        cos, sin = r[i, i] / length, r[i, i + 1] / length
        for k in range(i, size):
            r[k, i], r[k, i + 1] = cos * r[k, i] + sin * r[k, i + 1], cos * r[k, i + 1] - sin * r[k, i]
        upper, lower = q[i], q[i + 1]
        for j in range(len(upper)):
            upper[j], lower[j] = cos * upper[j] + sin * lower[j], cos * lower[j] - sin * upper[j]


@jit(fastmath={"reassoc", "contract"})
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total


@jit(fastmath={"contract"})
def _subtract(a: np.ndarray, factor: float, b: np.ndarray) -> None:
    for j in range(len(a)):
        a[j] -= factor * b[j]
