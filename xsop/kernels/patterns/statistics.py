"""The statistics of a frame, one class for each family, on tables (..., delay, field) of counts or sums.

A statistic has parts, one per delay or per class, which are 0 under independence. A new contrast is one line in
``STATISTICS`` and its weights. A new family is one class, and needs its own kernel and null law.
"""

import abc
import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from xsop.kernels.patterns import theory
from xsop.message import Message
from xsop.options import Side, check_delay


@dataclass(frozen=True)
class Measure(abc.ABC):
    """A statistic at some delays."""

    statistic: str
    meaning: str
    classes: str | None = None
    delays: tuple[tuple[int, int], ...] = ((1, 1),)
    summed: bool = False  # Box–Pierce

    ordinal: ClassVar[bool] = True  # whether it counts squares, or else needs the cells' values
    divergent: ClassVar[bool] = False  # whether the parts are shares, and the statistic their distance from equal ones
    counted: ClassVar[tuple[str, str]] = ("n_squares", "complete squares")  # the name and long name of ``size``

    def at(self, delay: object = 1, window: int | None = None, classes: str | None = None) -> Self:
        """This statistic at one delay, or at all of a window. Options that do not go with it are refused."""
        pair = check_delay(delay, signed=not self.ordinal)
        if window and pair != (1, 1):
            raise ValueError(
                Message("`window=` covers every delay up to {window}. Leave out `delay=` or `window=`.", window=window)
            )
        if window and self.divergent:
            raise ValueError(
                Message(
                    "`window=` goes with the type statistics and 'acf'. It does not go with {statistic!r}.",
                    statistic=self.statistic,
                )
            )
        if classes and not self.divergent:
            raise ValueError(
                Message(
                    "`classes=` goes with a distance from equal shares, not with {statistic!r}. So `classes=` needs "
                    "one of the statistics {names}.",
                    statistic=self.statistic,
                    names=", ".join(theory.DIVERGENCES),
                )
            )
        delays = theory.window_delays(window, self.statistic) if window else [pair]
        return dataclasses.replace(self, classes=classes, delays=tuple(delays), summed=window is not None)

    def check_limit(self, side: Side, marginal: object) -> None:
        """Refuse options of the limit against independence that do not go with this statistic."""
        if side == "lower" and self.form != "signed":
            raise ValueError(Message("This statistic has an upper limit only. Leave out `side=`."))
        if marginal is not None and self.ordinal:
            raise ValueError(
                Message(
                    "`marginal=` is for `statistic='acf'`. The limit of {statistic!r} holds for every law. Leave it "
                    "out.",
                    statistic=self.statistic,
                )
            )

    @property
    def form(self) -> str:
        """How the smoothed parts become the statistic: one of ``kernels.smoothing.FORMS``."""
        return "squares" if self.summed else "signed"

    @property
    def n_parts(self) -> int:
        """The number of parts."""
        return len(self.delays)

    @property
    def freedom(self) -> int:
        """The number of parts that are free to vary."""
        return self.n_parts

    @property
    def stretch(self) -> float:
        """The factor from a statistic to its part."""
        return 1.0

    @property
    def long_name(self) -> str:
        """The statistic in words."""
        return f"Box–Pierce sum of {self.statistic}" if self.summed else f"{self.statistic}: {self.meaning}"

    @abc.abstractmethod
    def size(self, table: np.ndarray) -> np.ndarray:
        """The complete squares, or pairs of cells, at each delay."""

    @abc.abstractmethod
    def parts(self, table: np.ndarray) -> np.ndarray:
        """The parts along the last axis; NaN where the size is 0."""

    @abc.abstractmethod
    def sd(self, table: np.ndarray) -> np.ndarray:
        """The standard deviation at each delay under independence. For shares, the root of their summed variances."""

    @abc.abstractmethod
    def row(self, size: ArrayLike, pairs: Sequence[ArrayLike], cells: ArrayLike) -> list[ArrayLike]:
        """The fields of a table that has these sizes, whatever its values."""

    @abc.abstractmethod
    def counting_noise(self, total: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variance of ``values`` over ``size`` separate squares, and the power of 1 / size that it goes with.

        ``total`` is the sum of the tables of frames with the texture in question.
        """

    def values(self, table: np.ndarray) -> np.ndarray:
        """What is held against a baseline: the statistic at each delay."""
        return self.parts(table)

    def mask_bias(self, table: np.ndarray) -> np.ndarray:
        """A number for each delay that says how the mask moves the mean of ``values``."""
        return np.zeros(table.shape[:-1])

    def with_bias(self, values: np.ndarray, table: np.ndarray, bias: np.ndarray) -> np.ndarray:
        """``values`` as they would be under a mask with this ``mask_bias``."""
        return values

    def complete(self, shape: tuple[int, int]) -> np.ndarray:
        """A table with the sizes of a grid without gaps."""
        grids = (theory.complete_grid(shape, (abs(dy), abs(dx))) for dy, dx in self.delays)
        return np.array([self.row(squares, pairs, shape[0] * shape[1]) for squares, pairs in grids])

    def _size_or_nan(self, table: np.ndarray) -> np.ndarray:
        size = self.size(table)
        return np.where(size > 0, size, np.nan)


class _OfCounts(Measure):
    """The fields are the count of each class, then the pairs of squares of each of ``theory.overlaps``."""

    def counts(self, table: np.ndarray) -> np.ndarray:
        """The squares of each class."""
        return table[..., : -len(theory.overlaps(self.classes))]

    def size(self, table: np.ndarray) -> np.ndarray:
        # NumPy's own sum is several times slower on so short an axis.
        return functools.reduce(np.add, np.moveaxis(self.counts(table), -1, 0))

    def row(self, size: ArrayLike, pairs: Sequence[ArrayLike], cells: ArrayLike) -> list[ArrayLike]:
        others = [np.zeros_like(size)] * int(theory.class_of(self.classes).max())
        return [size, *others, *pairs[: len(theory.overlaps(self.classes))]]

    def _shares(self, total: np.ndarray) -> np.ndarray:
        """The shares of the classes, none of them quite 0."""
        counts = self.counts(total) + 0.5
        return counts / counts.sum(axis=-1, keepdims=True)


class TypeContrast(_OfCounts):
    """A weighted sum of the three types' shares (Bandt and Wittfeld 2023)."""

    def parts(self, table: np.ndarray) -> np.ndarray:
        counts, weights = self.counts(table), theory.WEIGHTS[self.statistic]
        total = sum(counts[..., k] * weights[k] for k in np.flatnonzero(weights))
        return total / self._size_or_nan(table) - weights.sum() / 3

    def sd(self, table: np.ndarray) -> np.ndarray:
        return theory.type_sd(self.statistic, self._size_or_nan(table), table[..., -2] + table[..., -1])

    def counting_noise(self, total: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares, weights = self._shares(total), theory.WEIGHTS[self.statistic]
        return (shares @ weights**2 - (shares @ weights) ** 2) / size, np.ones(len(size))


class Divergence(_OfCounts):
    """A distance of the classes' shares from equal ones (Weiß and Kim 2025)."""

    divergent = True

    @property
    def form(self) -> str:
        return "squares" if self.statistic == "distance" else self.statistic

    @property
    def n_parts(self) -> int:
        return int(theory.class_of(self.classes).max()) + 1

    @property
    def freedom(self) -> int:
        return self.n_parts - 1

    def parts(self, table: np.ndarray) -> np.ndarray:
        return self.counts(table)[..., 0, :] / self._size_or_nan(table) - 1 / self.n_parts

    def sd(self, table: np.ndarray) -> np.ndarray:
        size, pairs = self._size_or_nan(table), table[..., self.n_parts :]
        alone, *shared = np.trace(theory.covariance_terms(self.classes), axis1=1, axis2=2).tolist()
        return np.sqrt(size * alone + sum(pairs[..., k] * shared[k] for k in range(pairs.shape[-1]))) / size

    def counting_noise(self, total: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shares = self._shares(total)[0]
        step = 1e-3 * shares.min()
        moved = shares + step * (np.eye(len(shares)) - shares)  # towards each class
        slopes = (theory.divergence(self.statistic, moved) - theory.divergence(self.statistic, shares)) / step
        linear, square = shares @ slopes**2 / size, 2 * self.freedom / (self.n_parts * size) ** 2
        return linear + square, 1 + square / (linear + square)

    def values(self, table: np.ndarray) -> np.ndarray:
        return theory.divergence(self.statistic, self.parts(table) + 1 / self.n_parts)[..., None]

    def mask_bias(self, table: np.ndarray) -> np.ndarray:
        return self.sd(table) ** 2  # noise adds its variance to a squared distance

    def with_bias(self, values: np.ndarray, table: np.ndarray, bias: np.ndarray) -> np.ndarray:
        return values + (bias - self.mask_bias(table))


class Autocorrelation(Measure):
    """The sample autocorrelation at a lag. The fields are those of ``kernels.patterns.acf``."""

    ordinal = False
    counted = ("n_pairs", "complete pairs")

    @property
    def stretch(self) -> float:
        return math.sqrt(2) if self.summed else 1.0  # the lags of a window stand for their opposites too

    def size(self, table: np.ndarray) -> np.ndarray:
        return table[..., 1]

    def parts(self, table: np.ndarray) -> np.ndarray:
        return table[..., 0] * self.stretch

    def sd(self, table: np.ndarray) -> np.ndarray:
        return np.sqrt(self._size_or_nan(table)) / table[..., 2]

    def counting_noise(self, total: np.ndarray, size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Products of neighbouring cells are more alike than types are, by about this factor on simulated fields.
        return 2 * self.stretch**2 / size, np.ones(len(size))

    def mask_bias(self, table: np.ndarray) -> np.ndarray:
        return self._size_or_nan(table) / table[..., 2]  # the sum runs over pairs, and is divided by one over cells

    def with_bias(self, values: np.ndarray, table: np.ndarray, bias: np.ndarray) -> np.ndarray:
        return values * (bias / self.mask_bias(table))

    def row(self, size: ArrayLike, pairs: Sequence[ArrayLike], cells: ArrayLike) -> list[ArrayLike]:
        return [np.zeros_like(size), size, cells, np.zeros_like(size)]


STATISTICS: dict[str, Measure] = {
    measure.statistic: measure
    for measure in (
        TypeContrast("tau_hat", "share of type 1 less 1/3"),
        TypeContrast("kappa_hat", "share of type 2 less type 3"),
        TypeContrast("tau_tilde", "share of type 3 less 1/3"),
        TypeContrast("kappa_tilde", "share of type 1 less type 2"),
        Autocorrelation("acf", "spatial autocorrelation"),
        Divergence("entropy", "loss of entropy"),
        Divergence("extropy", "loss of extropy"),
        Divergence("distance", "squared distance to equal shares"),
    )
}
