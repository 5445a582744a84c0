"""The shift map of the exponentially weighted spatial LASSO (Qiu and Yang, 2023)."""

import itertools

import numpy as np

from xsop.message import Message

Penalty = tuple[float | None, float | None]  # on the size of the map and on its roughness; None is searched for
_SEARCHED = (0.0, 0.5, 1.0, 2.0, 4.0, 8.0)
_FLOOR = 1e-8  # of the adaptive weights' divisors
_NONZERO = 1e-4


def candidates(penalty: Penalty | None) -> np.ndarray:
    """The pairs of penalties to choose from, as rows in rising order. By default the two are equal."""
    if penalty is None:
        return np.column_stack([_SEARCHED, _SEARCHED])
    return np.array(list(itertools.product(*(_SEARCHED if part is None else [part] for part in penalty))))


def lasso_maps(rough: np.ndarray, weight: np.ndarray, kernel: np.ndarray, penalties: np.ndarray) -> np.ndarray:
    """For each row (ψ₁, ψ₂), the θ that minimises Σ weight (θ - rough)² + ψ₁ Σ |θ| / |rough| + ψ₂ Σ |Hθ| / |H rough|.

    Hθ is θ less its average under ``kernel``. Pairs in one proportion are solved together, and must be in rising order.
    """
    from xsop.kernels.stations.lasso import lasso_path

    root = np.sqrt(weight)
    contrast = np.eye(len(rough)) - kernel / kernel.sum(axis=1, keepdims=True)
    contrast = contrast[np.diag(contrast) > 0]  # a station without neighbours has none
    rows = contrast / root
    length = np.linalg.norm(rows, axis=1)
    rows /= length[:, None]
    costs = np.concatenate([1 / root, length]) / np.maximum(np.abs(np.concatenate([rough, contrast @ rough])), _FLOOR)
    strength, rays = penalties.max(axis=1), dict[tuple[float, ...], list[int]]()
    for k in np.flatnonzero(strength):
        rays.setdefault(tuple(penalties[k] / strength[k]), []).append(int(k))
    maps = np.tile(rough, (len(penalties), 1))
    for ray, members in rays.items():
        shares = np.repeat(ray, [len(rough), len(rows)])
        maps[members] = lasso_path(rows, shares * costs / 2, root * rough, strength[members]) / root
    if np.isnan(maps).any():
        raise ValueError(
            Message("The shift map cannot be solved for: rounding errors keep it from settling. Change `radius=`.")
        )
    return maps


def shift_map(
    sums: np.ndarray, kernel: np.ndarray, present: np.ndarray, penalties: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The map with the least BIC at the stations ``present``, and the variance of the unpenalised one.

    ``sums`` holds, for each station, the sums over time of the weights, the weighted values and the squared weights.
    """
    near = kernel[present]
    weight = near @ sums[0]
    rough, variance = near @ sums[1] / weight, near**2 @ sums[2] / weight**2
    maps = lasso_maps(rough, weight, near[:, present], penalties)
    scores = ((maps - rough) ** 2 / variance).sum(axis=1) + np.log(len(rough)) * (np.abs(maps) > _NONZERO).sum(axis=1)
    return maps[scores.argmin()], variance
