"""A frame's statistic, and its spread under independence, from its row of the table."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xsop.charts.counting import delays_of, overlaps
from xsop.kernels import theory

LONG_NAMES = {
    "tau_hat": "share of type 1 less 1/3",
    "kappa_hat": "share of type 2 less type 3",
    "tau_tilde": "share of type 3 less 1/3",
    "kappa_tilde": "share of type 1 less type 2",
    "acf": "spatial autocorrelation",
    "entropy": "loss of entropy",
    "extropy": "loss of extropy",
    "distance": "squared distance to equal shares",
}


@dataclass(frozen=True)
class Measure:
    """A statistic on tables (..., delay, field). Its parts, one per delay or per class, are 0 under independence."""

    statistic: str
    classes: str | None
    delays: tuple[tuple[int, int], ...]
    summed: bool  # Box–Pierce

    @classmethod
    def of(cls, settings: Mapping[str, Any]) -> "Measure":
        """The measure that a chart's settings describe."""
        return cls(settings["statistic"], settings["classes"], delays_of(settings), settings["window"] is not None)

    @property
    def divergent(self) -> bool:
        """Whether the parts are shares, and the statistic their divergence from equal ones."""
        return self.statistic in theory.DIVERGENCES

    @property
    def stretch(self) -> float:
        """The factor from a statistic to its part. The lags of a window stand for their opposites too."""
        return math.sqrt(2) if self.statistic == "acf" and self.summed else 1.0

    @property
    def long_name(self) -> str:
        """The statistic in words."""
        name = f"{self.statistic}: {LONG_NAMES[self.statistic]}"
        return f"Box–Pierce sum of {self.statistic}" if self.summed else name

    def size(self, table: np.ndarray) -> np.ndarray:
        """The complete squares at each delay, or for "acf" the complete pairs."""
        return table[..., 1] if self.statistic == "acf" else _total(self._counts(table))

    def parts(self, table: np.ndarray) -> np.ndarray:
        """The parts along the last axis; NaN where there is no square."""
        if self.statistic == "acf":
            return table[..., 0] * self.stretch
        counts, size = self._counts(table), self._size_or_nan(table)
        if self.divergent:
            return counts[..., 0, :] / size - 1 / counts.shape[-1]
        weights = theory.WEIGHTS[self.statistic]
        return sum(counts[..., k] * weights[k] for k in np.flatnonzero(weights)) / size - weights.sum() / 3

    def sd(self, table: np.ndarray) -> np.ndarray:
        """The standard deviation at each delay. For shares it is the root of their summed variances."""
        size = self._size_or_nan(table)
        if self.statistic == "acf":
            return np.sqrt(size) / table[..., 2]
        pairs = table[..., -len(overlaps(self.classes)) :]
        if not self.divergent:
            return theory.type_sd(self.statistic, size, pairs[..., 0] + pairs[..., 1])
        alone, *shared = np.trace(theory.covariance_terms(self.classes), axis1=1, axis2=2).tolist()
        return np.sqrt(size * alone + sum(pairs[..., k] * shared[k] for k in range(pairs.shape[-1]))) / size

    def complete(self, shape: tuple[int, int]) -> np.ndarray:
        """A table with the sizes of a grid without gaps."""
        rows = []
        for dy, dx in self.delays:
            squares, pairs = theory.complete_grid(shape, (abs(dy), abs(dx)))
            rows.append(self.row(squares, pairs, shape[0] * shape[1]))
        return np.array(rows)

    def row(self, size: Any, pairs: Any, cells: Any) -> list[Any]:
        """The fields of a table that has these sizes, whatever its values."""
        if self.statistic == "acf":
            return [0 * size, size, cells, 0 * size]
        return [size, *[0 * size] * int(theory.class_of(self.classes).max()), *pairs[: len(overlaps(self.classes))]]

    def _counts(self, table: np.ndarray) -> np.ndarray:
        return table[..., : -len(overlaps(self.classes))]

    def _size_or_nan(self, table: np.ndarray) -> np.ndarray:
        size = self.size(table)
        return np.where(size > 0, size, np.nan)


def _total(counts: np.ndarray) -> np.ndarray:
    """The sum along the last axis. NumPy's own is several times slower on so short a one."""
    return functools.reduce(np.add, np.moveaxis(counts, -1, 0))
