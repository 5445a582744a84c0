"""Spatial moving averages of powers of the innovations. With squares, cells can be dependent but uncorrelated."""

from collections.abc import Sequence

import numpy as np

from xsop.kernels.fields.draws import thinning_table
from xsop.kernels.fields.recursions import thin
from xsop.options import MAX_DELAY, check_int
from xsop.processes.base import Process, Shape, check_coefs, check_thinning
from xsop.processes.laws import Law, Sampler, state_from

MAX_POWER = 10
_MAX_COUNT = 1e10  # beyond this, thinning takes too long and loses digits


class _Average(Process):
    coefs: tuple[float, ...]
    powers: tuple[int, ...]
    dist: Sampler
    _offsets: tuple[Shape, ...]  # of each term's innovation, from the cell

    def sample(self, rng: np.random.Generator, frames: int, shape: Shape) -> np.ndarray:
        before, after = -int(np.min(self._offsets)), max(int(np.max(self._offsets)), 0)
        noise = self.dist.draw(rng, (frames, shape[0] + before + after, shape[1] + before + after))

        def at(down: int, right: int) -> np.ndarray:
            return noise[:, before + down :, before + right :][:, : shape[0], : shape[1]]

        fields = at(0, 0).copy()
        for coef, power, offset in zip(self.coefs, self.powers, self._offsets, strict=True):
            fields += self._weighted(rng, at(*offset) ** power, coef)
        return fields

    def _weighted(self, rng: np.random.Generator, term: np.ndarray, coef: float) -> np.ndarray:
        term *= coef
        return term


class SQMA(_Average):
    """Unilateral moving average: Y[i,j] = a1 e[i−d,j]^k1 + a2 e[i,j−d]^k2 + a3 e[i−d,j−d]^k3 + e[i,j].

    Parameters
    ----------
    coefs : (a1, a2, a3)
    powers : (k1, k2, k3)
        Whole numbers from 1. The powers are not centred.
    lag : int, default 1
        The distance d to the innovations that are added.
    dist : str or law, default "normal"
        The law of the innovations e, as for ``IID``.

    References
    ----------
    Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

    Examples
    --------
    >>> from xsop import processes
    >>> processes.SQMA((0.8, 0.8, 0.8), (2, 2, 2))
    SQMA(coefs=(0.8, 0.8, 0.8), powers=(2, 2, 2), lag=1, dist='normal')
    """

    def __init__(self, coefs: Sequence[float], powers: Sequence[int], lag: int = 1, *, dist: Law = "normal"):
        self.coefs, self.powers = check_coefs(coefs, 3), _check_powers(powers, 3)
        self.lag = lag = check_int("lag", lag, most=MAX_DELAY)
        self.dist = Sampler(dist)
        self._offsets = (-lag, 0), (0, -lag), (-lag, -lag)


class SQINMA(_Average):
    """Moving average of counts: Y[i,j] = a1 ∘ e[i−1,j]^k1 + a2 ∘ e[i,j−1]^k2 + a3 ∘ e[i−1,j−1]^k3 + e[i,j].

    Here a ∘ K is a Binomial(K, a) draw, made afresh for every term after the power is taken.

    Parameters
    ----------
    coefs : (a1, a2, a3)
        Chances from 0 to 1.
    powers : (k1, k2, k3)
        Whole numbers from 1.
    dist : str or law, default "poisson(5)"
        The law of the innovations e, which are counts.

    References
    ----------
    Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

    Examples
    --------
    >>> from xsop import processes
    >>> processes.SQINMA((0.8, 0.8, 0.8), (1, 1, 2))
    SQINMA(coefs=(0.8, 0.8, 0.8), powers=(1, 1, 2), dist='poisson(5)')
    """

    whole = True
    _offsets = (-1, 0), (0, -1), (-1, -1)

    def __init__(self, coefs: Sequence[float], powers: Sequence[int], *, dist: Law = "poisson(5)"):
        sampler = Sampler(dist)
        self.coefs, self.powers, self.dist = check_thinning(coefs, sampler), _check_powers(powers, 3), sampler

    def _weighted(self, rng: np.random.Generator, term: np.ndarray, coef: float) -> np.ndarray:
        if term.size and term.max() > _MAX_COUNT:
            raise ValueError(f"{self!r} has to thin counts of over {_MAX_COUNT:g}. Use smaller powers or counts.")
        thin(state_from(rng), term.ravel(), coef, thinning_table(coef))
        return term


class BilateralSQMA(_Average):
    """Moving average of the four diagonal neighbours.

    Y[i,j] = a1 e[i−1,j−1]^k1 + a2 e[i+1,j−1]^k2 + a3 e[i+1,j+1]^k3 + a4 e[i−1,j+1]^k4 + e[i,j].

    Parameters
    ----------
    coefs : (a1, a2, a3, a4)
    powers : (k1, k2, k3, k4)
        Whole numbers from 1. The powers are not centred.
    dist : str or law, default "normal"
        The law of the innovations e, as for ``IID``.

    References
    ----------
    Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

    Examples
    --------
    >>> from xsop import processes
    >>> processes.BilateralSQMA((0.8, 0.8, 0.8, 0.8), (2, 1, 2, 1)).powers
    (2, 1, 2, 1)
    """

    _offsets = (-1, -1), (1, -1), (1, 1), (-1, 1)

    def __init__(self, coefs: Sequence[float], powers: Sequence[int], *, dist: Law = "normal"):
        self.coefs, self.powers, self.dist = check_coefs(coefs, 4), _check_powers(powers, 4), Sampler(dist)


def _check_powers(powers: Sequence[int], count: int) -> tuple[int, ...]:
    if np.ndim(powers) != 1 or len(powers) != count:
        raise ValueError(f"powers must be {count} whole numbers, one for each of coefs, not {powers!r}.")
    return tuple(check_int("Each of powers", power, most=MAX_POWER) for power in powers)
