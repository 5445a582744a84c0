"""Sequential decorrelation under the covariance diag(d) + a aᵀ, at a cost that is linear in the stations."""

from dataclasses import dataclass

import numpy as np

from xsop.stations.smoothing import own_variance

_SPACING = 1 / 3  # of the quadrature; its error is about exp(-π² / spacing)


@dataclass(frozen=True)
class RankOne:
    """Conditions each step on the ``memory`` steps before. Its state holds Σ a²/d and Σ a r/d for each of them."""

    memory: int
    _frozen: bool = False  # scale every step like the first, as SpTe2M does; only to compare with it

    def start(self) -> np.ndarray:
        """The state before the first step."""
        return np.zeros((self.memory, 2))

    def run(
        self, residuals: np.ndarray, loading: np.ndarray, variance: np.ndarray, state: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Decorrelated values (time, station), and the state after each step. An empty step leaves it as it is."""
        values, states = np.full(residuals.shape, np.nan), np.empty((len(residuals), *state.shape))
        own, scaling = own_variance(loading, variance), None
        for i, present in enumerate(~np.isnan(residuals)):
            if present.any():
                r, a, d = residuals[i, present], loading[i, present], own[i, present]
                precision, evidence = state.sum(axis=0)
                doubt = 1 / (1 + precision)
                if scaling is None or not self._frozen:
                    scaling = d, np.sqrt(doubt) * a
                values[i, present] = inverse_root(*scaling, r - doubt * evidence * a)
                state = np.vstack([[(a * a / d).sum(), (a * r / d).sum()], state])[:-1]
            states[i] = state
        return values, states


def inverse_root(diagonal: np.ndarray, spike: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """C^(-1/2) ``vector`` with the symmetric root of C = diag(``diagonal``) + ``spike spikeᵀ``.

    C^(-1/2) is 2/π times the integral of (C + t²)⁻¹ over t > 0, and each inverse is the diagonal's less a term of
    rank one. That term is summed by the trapezoid rule in s, where t = √(least eigenvalue) sinh s.
    """
    least, most = diagonal.min(), diagonal.max() + spike @ spike
    s = np.arange(_SPACING / 2, np.arcsinh(np.sqrt(most / least)) + 10, _SPACING)
    solved = spike / (diagonal + least * np.sinh(s)[:, None] ** 2)
    weights = 2 / np.pi * _SPACING * np.sqrt(least) * np.cosh(s)
    return vector / np.sqrt(diagonal) - (weights * (solved @ vector) / (1 + solved @ spike)) @ solved
