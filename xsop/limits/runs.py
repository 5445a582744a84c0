"""The mean run length as a step function of the limit, from the records of simulated runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xsop.kernels.limits import records
from xsop.limits.design import Limit, nearest

LimitRange = tuple[float, float]
BUFFER = 2**16  # numbers drawn at a time


def record_runs(
    draw: Callable[[int], np.ndarray], parts: int, lam: float, score: str, runs: int, span: LimitRange, horizon: int
) -> np.ndarray:
    """The rows of ``records.follow_runs`` for this many runs with frames from ``draw``, sorted by value."""
    level, run = np.zeros(parts), np.array([runs, 0, 0, span[0]])
    size, rows, out = 256, [], np.empty((2 * BUFFER, 4))
    while run[0]:
        count = records.follow_runs(draw(size), lam, records.SCORES.index(score), span, horizon, level, run, out)
        rows.append(out[:count].copy())
        # Draw about what the remaining runs need, since frames left over are wasted.
        size = min(2 * size if run[0] > runs / 2 else size, BUFFER // parts)
    found = np.concatenate(rows)
    return found.take(np.argsort(found[:, 0]), axis=0)


@dataclass(frozen=True)
class Curve:
    """For limits from each of ``levels`` up to the next: the mean run length, and its standard error.

    A run that reaches the horizon adds its frames but no alarm, which is unbiased for a geometric tail.
    """

    levels: np.ndarray
    arl: np.ndarray
    se: np.ndarray
    runs: int

    @classmethod
    def of(cls, rows: np.ndarray, runs: int, top: float = math.inf) -> "Curve":
        """Add up the rows of ``runs`` runs that stopped above ``top``."""
        values, *changes = np.ascontiguousarray(rows.T)
        order = np.argsort(values, kind="stable")  # it only has to merge the sorted batches
        values = values[order]
        # Values that differ by rounding alone are one level.
        ends = np.flatnonzero(np.diff(values, append=np.inf) > 1e-7 * np.abs(values))
        known = np.count_nonzero(values[ends] <= top)
        frames, squares, alarms = (np.cumsum(change[order])[ends[:known]] for change in changes)
        with np.errstate(divide="ignore", invalid="ignore"):
            arl = frames / alarms
            se = np.where(alarms < runs, arl, np.sqrt(np.maximum(squares / runs - arl**2, 0))) / np.sqrt(alarms)
        return cls(np.r_[values[ends], 1.1 * values[-1]][: known + 1], arl, np.where(alarms > 0, se, 0), runs)

    def midway(self, index: int) -> float:
        """A limit clear of the values of the statistic."""
        return float(self.levels[index] + self.levels[index + 1]) / 2

    def index(self, arl: float) -> int:
        """The first level with at least this run length, or the last one."""
        return min(int(np.searchsorted(self.arl, arl)), len(self.arl) - 1)

    def span(self, target: float, margin: float) -> LimitRange:
        """Limits whose run lengths enclose the target with this factor to spare."""
        floor = float(self.levels[max(self.index(target / margin) - 1, 0)])
        return floor * (1 + 1e-9), self.midway(self.index(target * margin))

    def limit(self, target: float, charts: int = 1) -> Limit:
        """The limit with the nearest attainable run length."""
        best = nearest(self.arl, target, charts)
        arl, se = float(self.arl[best]), float(self.se[best])
        near = np.flatnonzero((self.arl >= arl - se) & (self.arl <= arl + se))
        spread = (self.midway(near[-1]) - self.midway(near[0])) / 2
        return Limit(self.midway(best), arl, se, "simulate", spread, self.runs)
