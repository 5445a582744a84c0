"""The shift map of the exponentially weighted spatial LASSO (Qiu and Yang, 2023)."""

import numpy as np

PENALTIES = np.array([0.5, 1.0, 2.0, 4.0, 8.0])  # beside none
_FLOOR = 1e-8  # of the adaptive weights' divisors
_NONZERO = 1e-4


def lasso_maps(
    rough: np.ndarray, weight: np.ndarray, kernel: np.ndarray, penalties: np.ndarray = PENALTIES
) -> np.ndarray:
    """For each ψ, the θ that minimises Σ weight (θ - rough)² + ψ Σ |θ| / |rough| + ψ Σ |Hθ| / |H rough|.

    Hθ is θ less its average under ``kernel``.
    """
    from xsop.kernels.stations_lasso import lasso_path

    root = np.sqrt(weight)
    contrast = np.eye(len(rough)) - kernel / kernel.sum(axis=1, keepdims=True)
    contrast = contrast[np.diag(contrast) > 0]  # a station without neighbours has none
    rows = contrast / root
    length = np.linalg.norm(rows, axis=1)
    costs = np.concatenate([1 / root, length]) / np.maximum(np.abs(np.concatenate([rough, contrast @ rough])), _FLOOR)
    path = lasso_path(rows / length[:, None], costs / 2, root * rough, penalties)
    if np.isnan(path).any():
        raise ValueError("The shift map cannot be solved for: rounding errors keep it from settling. Change radius=.")
    return path / root


def shift_map(sums: np.ndarray, kernel: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The map with the least BIC at the stations ``present``, and the variance of the unpenalised one.

    ``sums`` holds, for each station, the sums over time of the weights, the weighted values and the squared weights.
    """
    near = kernel[present]
    weight = near @ sums[0]
    rough, variance = near @ sums[1] / weight, near**2 @ sums[2] / weight**2
    maps = np.vstack([rough, lasso_maps(rough, weight, near[:, present])])
    scores = ((maps - rough) ** 2 / variance).sum(axis=1) + np.log(len(rough)) * (np.abs(maps) > _NONZERO).sum(axis=1)
    return maps[scores.argmin()], variance
