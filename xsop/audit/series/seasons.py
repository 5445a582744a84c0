"""Folding a series by the hour, the day or the year."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xsop.audit.series.robust_scale import spread
from xsop.results.timeline import DAY, Period, Timeline

LEAST_TURNS = 4  # of a period, before anything is said to recur


@dataclass(frozen=True, eq=False)
class Folding:
    """The frames by their phase in a period. ``index`` points into the sorted ``phases``."""

    period: Period
    phases: np.ndarray
    index: np.ndarray

    @classmethod
    def of(cls, time: Timeline, period: Period, least_phases: int) -> "Folding | None":
        """None unless there are that many phases, and most of them come round LEAST_TURNS times."""
        if (phases := time.phases(period)) is None:
            return None
        folding = cls(period, *np.unique(phases, return_inverse=True))
        enough = np.bincount(folding.index) >= LEAST_TURNS
        return folding if enough.sum() >= max(least_phases, len(enough) / 2) else None

    @classmethod
    def natural(cls, time: Timeline) -> "Folding | None":
        """The cycle that nature itself drives hard from one frame to the next: the year, or else the day."""
        if time.monthly:
            return cls.of(time, "year", 3)
        return cls.of(time, "day", 2) if DAY / 50 < time.step < 0.6 * DAY else None

    @functools.cached_property
    def size(self) -> int:
        """How many phases there are."""
        return len(self.phases)

    def quantiles(self, values: np.ndarray, quantile: float) -> np.ndarray:
        """A quantile of the known values in each phase."""
        return pd.Series(values).groupby(self.index).quantile(quantile).to_numpy()

    def means(self, values: np.ndarray) -> np.ndarray:
        """The mean of the known values in each phase; 0 where there is none."""
        return np.bincount(self.index, np.nan_to_num(values), self.size) / np.maximum(self.counts(values), 1)

    def counts(self, values: np.ndarray) -> np.ndarray:
        """The number of known values in each phase."""
        return np.bincount(self.index[np.isfinite(values)], minlength=self.size)

    def removed(self, values: np.ndarray) -> np.ndarray:
        """Each value less the median of the others in its phase, if that leaves clearly less spread."""
        known = np.flatnonzero(np.isfinite(values))
        order = known[np.lexsort((values[known], self.index[known]))]
        counts, phase, ranked = self.counts(values), self.index[order], values[order]
        first, others = (np.cumsum(counts) - counts)[phase], counts[phase] - 1
        own = np.arange(order.size) - first
        middles = [np.minimum(first + k + (k >= own), first + others) for k in ((others - 1) // 2, others // 2)]
        rest = values.copy()
        rest[order] -= np.where(others >= LEAST_TURNS - 1, (ranked[middles[0]] + ranked[middles[1]]) / 2, 0)
        return rest if spread(rest) < 0.9 * spread(values) else values

    def excess(self, values: np.ndarray) -> np.ndarray:
        """For each frame, how much wider its phase spreads than the usual phase; at least 1."""
        counts = self.counts(values)
        if not (counts >= LEAST_TURNS).any():
            return np.ones(len(values))
        widths = self.quantiles(np.abs(values), 0.9 if np.median(counts) >= 20 else 0.6)
        ratio = widths / max(np.median(widths[counts >= LEAST_TURNS]), 0.5)
        return np.where((counts >= LEAST_TURNS) & (ratio > 1.3), ratio, 1)[self.index]
