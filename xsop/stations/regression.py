"""Semiparametric regression: y = smooth mean + X β + noise."""

import warnings
from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from xsop.message import Message

Regression = Literal["speckman", "iterate"]
_ROUNDS = 1000
_NEGLIGIBLE = 1e-6  # float32 storage leaves a tenth of this between covariates that are really collinear


def regress(
    values: np.ndarray,
    covariates: np.ndarray,
    names: Sequence[str],
    smooth: Callable[[np.ndarray], np.ndarray],
    method: Regression,
    rounds: int = _ROUNDS,
) -> tuple[np.ndarray, np.ndarray]:
    """β, and the β whose effect is taken off before the smooth mean is fitted.

    ``covariates`` is (covariate, time, station), and ``smooth`` gives the fitted values of a (time, station) array.
    Only observations that have all covariates count. The two results differ for the iteration alone, which ends
    with the mean of its last round but one.
    """
    complete = ~np.isnan(values) & ~np.isnan(covariates).any(axis=0)
    if complete.sum() <= len(names):
        raise ValueError(f"Only {complete.sum()} observations have all the covariates {list(names)}. Leave some out.")

    def rough(field: np.ndarray) -> np.ndarray:
        return (field - smooth(np.where(complete, field, np.nan)))[complete]

    x, rough_y = covariates[:, complete].T, rough(values)
    rough_x = np.column_stack([rough(field) for field in covariates])
    _check_identifiable(x, rough_x, names)
    if method == "speckman":
        beta = _least_squares(rough_x, rough_y[:, None])[:, 0]
        return beta, beta

    # A round adds the regression on X of what the smoother leaves of y - X β, which is linear in β.
    solved = _least_squares(x, np.column_stack([rough_y, rough_x]))
    beta = before = np.zeros(len(names))
    for _ in range(rounds):
        before, beta = beta, beta + solved[:, 0] - solved[:, 1:] @ beta
        if np.abs(beta - before).sum() <= 1e-4 * np.abs(before).sum():
            break
    else:
        warnings.warn(
            Message(
                "The regression has not converged in {rounds} rounds. Centre the covariates, or use the default "
                "`regression='speckman'`.",
                rounds=rounds,
            ),
            stacklevel=4,
        )
    return beta, before


def _least_squares(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    size = np.linalg.norm(x, axis=0)  # so that the covariates' units do not matter
    return np.linalg.lstsq(x / size, y)[0] / size[:, None]


def _check_identifiable(x: np.ndarray, rough: np.ndarray, names: Sequence[str]) -> None:
    size = np.linalg.norm(rough, axis=0)
    least = _NEGLIGIBLE * np.linalg.norm(x - x.mean(axis=0), axis=0) + 1e-12 * np.linalg.norm(x, axis=0)
    if (smooth := size <= least).any():
        raise ValueError(
            f"The smooth mean reproduces the covariate {names[smooth.argmax()]!r}, as it does a constant or a linear "
            "trend, so its effect cannot be told from the mean. Leave it out, or widen mean_bandwidth."
        )
    _, spectrum, directions = np.linalg.svd(rough / size, full_matrices=False)
    if spectrum[-1] <= 10 * _NEGLIGIBLE:
        tied = [name for name, part in zip(names, directions[-1], strict=True) if abs(part) > 1e-3]
        raise ValueError(f"The covariates {tied} are collinear, so their effects cannot be told apart. Leave one out.")
