"""The laws of innovations and outliers: the two that scipy.stats lacks, and quick draws from any."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from xsop.kernels.fields.draws import alias_table, fill_normal, fill_tabled
from xsop.limits.marginal import NORMAL, frozen_law, law_text
from xsop.options import check_number

_OUTCOMES = 2**16  # the most that a table holds

Law = object  # a frozen scipy.stats law, its text such as "poisson(5)", or anything with their methods


@dataclass(frozen=True)
class ZeroInflatedPoisson:
    """Zero with chance ``zeros``, and otherwise Poisson, so that the mean of all draws is ``average``.

    Examples
    --------
    >>> from xsop.processes import ZeroInflatedPoisson
    >>> ZeroInflatedPoisson(0.9, 5).ppf([0.5, 0.95])  # the other tenth is Poisson(50)
    array([ 0., 50.])
    """

    zeros: float
    average: float

    def __post_init__(self) -> None:
        if not 0 <= check_number("zeros", self.zeros) < 1:
            raise ValueError(f"zeros must be a chance from 0 up to, but not including, 1, not {self.zeros!r}.")
        check_number("average", self.average, above=0, most=1e9)

    def mean(self) -> float:
        """The mean of the law.

        Examples
        --------
        >>> ZeroInflatedPoisson(0.9, 5).mean()
        5
        """
        return self.average

    def pmf(self, k: ArrayLike) -> np.ndarray:
        """The chance of each count.

        Examples
        --------
        >>> ZeroInflatedPoisson(0.9, 5).pmf([0, 1]).round(3)
        array([0.9, 0. ])
        """
        return self.zeros * np.equal(k, 0) + (1 - self.zeros) * self._poisson().pmf(k)

    def ppf(self, q: ArrayLike) -> np.ndarray:
        """The quantile function.

        Examples
        --------
        >>> ZeroInflatedPoisson(0.5, 2).ppf([0.4, 0.75])
        array([0., 4.])
        """
        return np.maximum(self._poisson().ppf(np.maximum(np.subtract(q, self.zeros), 0) / (1 - self.zeros)), 0)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: int | np.random.Generator | None = None
    ) -> np.ndarray:
        """Random draws.

        Examples
        --------
        >>> ZeroInflatedPoisson(0.9, 5).rvs((2, 3), random_state=0).shape
        (2, 3)
        """
        rng = np.random.default_rng(random_state)
        return rng.poisson(self.average / (1 - self.zeros), size) * (rng.random(size) >= self.zeros)

    def _poisson(self) -> Any:
        return frozen_law("poisson(1)").dist(self.average / (1 - self.zeros))


@dataclass(frozen=True)
class NormalMixture:
    """An equal mixture of normal laws with these ``means`` and one standard deviation.

    Examples
    --------
    >>> from xsop.processes import NormalMixture
    >>> NormalMixture((-9, 9)).ppf([0.25, 0.75]).round(6)
    array([-9.,  9.])
    """

    means: tuple[float, ...]
    sd: float = 1.0

    def __post_init__(self) -> None:
        if np.ndim(self.means) != 1 or not len(self.means):
            raise ValueError(f"means must be a list of numbers, such as (-9, 9), not {self.means!r}.")
        object.__setattr__(self, "means", tuple(check_number("Each of means", mean) for mean in self.means))
        check_number("sd", self.sd, above=0)

    def mean(self) -> float:
        """The mean of the law.

        Examples
        --------
        >>> NormalMixture((0, 9)).mean()
        4.5
        """
        return sum(self.means) / len(self.means)

    def ppf(self, q: ArrayLike) -> np.ndarray:
        """The quantile function, by bisection between those of the outermost parts.

        Examples
        --------
        >>> NormalMixture((0, 2)).ppf([0.5]).round(6)
        array([1.])
        """
        from scipy.special import ndtr, ndtri

        low, high = (mean + self.sd * ndtri(np.asarray(q)) for mean in (min(self.means), max(self.means)))
        for _ in range(55):
            middle = (low + high) / 2
            short = np.mean([ndtr((middle - mean) / self.sd) for mean in self.means], axis=0) < np.asarray(q)
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return high

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: int | np.random.Generator | None = None
    ) -> np.ndarray:
        """Random draws.

        Examples
        --------
        >>> NormalMixture((-9, 9)).rvs((2, 3), random_state=0).shape
        (2, 3)
        """
        rng = np.random.default_rng(random_state)
        return rng.normal(rng.choice(self.means, size), self.sd)


class Sampler:
    """Draws from a user's law: "normal", a frozen scipy.stats law, its text, or one of the laws above."""

    def __init__(self, law: Any):
        self._law: Any = None
        self._table: tuple[np.ndarray, float] | None = None
        self.text, self.centre, self.whole, self.counts = repr(NORMAL), 0.0, False, False
        if isinstance(law, str) and law.strip() == NORMAL:
            return
        law = frozen_law(law)
        try:
            self.text = repr(law_text(law))
        except ValueError:
            self.text = repr(law)
        if self.text == repr(NORMAL):
            return
        mean = float(law.mean()) if hasattr(law, "mean") else math.nan
        self.centre = mean if math.isfinite(mean) else float(law.ppf(0.5))
        self._law = law
        if hasattr(law, "pmf"):
            low, high = float(law.ppf(1e-15)), float(law.ppf(0.999))
            spots = np.r_[low, high, getattr(getattr(law, "dist", law), "xk", [])]
            self.whole = bool((spots % 1 == 0).all())
            self.counts = self.whole and low >= 0
            if self.whole and high - low < _OUTCOMES:
                self._tabulate(low)

    def _tabulate(self, lowest: float) -> None:
        """Use a table, unless the tail that it would cut off matters."""
        chances = self._law.pmf(lowest + np.arange(_OUTCOMES))
        if chances[-1] < 1e-18 and abs(chances.sum() - 1) < 1e-10:
            self._table = alias_table(chances[: np.flatnonzero(chances >= 1e-18)[-1] + 1]), lowest
            self._law = None  # it is slow to send to workers

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """A new float64 array."""
        if self._law is None:
            out = np.empty(shape)
            if self._table is None:
                fill_normal(state_from(rng), out.ravel())
            else:
                fill_tabled(state_from(rng), *self._table, out.ravel())
            return out
        if hasattr(self._law, "rvs"):
            return np.array(self._law.rvs(size=shape, random_state=rng), np.float64, order="C")
        return np.array(self._law.ppf(rng.random(shape)), np.float64, order="C")

    def __repr__(self) -> str:
        return self.text


def state_from(rng: np.random.Generator) -> np.uint64:
    """A start for the kernels' own generator."""
    return rng.integers(2**64, dtype=np.uint64)
