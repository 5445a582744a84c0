"""How a baseline's statistic depends on the number of squares, so that a radar that is out raises no alarm.

A frame's variance is t + c / n. The texture itself varies by t, and c / n is the noise of counting n squares.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from xsop.kernels.patterns.statistics import Measure

FIELDS = 5
# Neighbouring squares are alike, so counts vary more than those of separate squares would: 0.9 to 1.5 times on most
# simulated fields, and up to 3 times on very smooth ones. Too high a guess only costs power.
_DISPERSION = 1.5
_DOUBT = 0.5  # the standard deviation of the log of that guess


@dataclass(frozen=True)
class Coverage:
    """Arrays along (..., part)."""

    usual: np.ndarray  # the baseline's median number of squares, at which the scale is 1
    most: np.ndarray  # its largest. More squares do not narrow the limits, as nothing is known of them.
    share: np.ndarray  # of the variance at ``usual`` that is the noise of counting
    power: np.ndarray  # of 1 / n in that noise: 1, or up to 2 for a divergence near equal shares
    bias: np.ndarray  # the median of ``Measure.mask_bias``

    @classmethod
    def fit(cls, measure: Measure, table: np.ndarray, values: np.ndarray, lam: float) -> Self:
        """The rule for the usable frames of one zone: their table (frame, delay, field) and values (frame, part)."""
        sizes, bias = measure.size(table), np.median(measure.mask_bias(table), axis=0)
        usual, values = np.median(sizes, axis=0), measure.with_bias(values, table, bias)
        noise, power = measure.counting_noise(table.sum(axis=0), usual)
        columns = zip(values.T, (usual / sizes).T ** power[:, None], _DISPERSION * noise, strict=True)
        return cls(usual, sizes.max(axis=0), np.array([_share(*column, lam) for column in columns]), power, bias)

    @classmethod
    def unpack(cls, packed: np.ndarray) -> Self:
        """The rule in a chart's variable ``norm_size``."""
        return cls(*np.split(packed, FIELDS, axis=-1))

    def pack(self) -> np.ndarray:
        """The variable ``norm_size``: field after field along the last axis."""
        return np.concatenate(list(vars(self).values()), axis=-1)

    def adjust(self, measure: Measure, table: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values as under the baseline's usual mask, and their standard deviation relative to that under it."""
        fewer = self.usual / np.minimum(np.maximum(measure.size(table), 1), self.most)
        return measure.with_bias(values, table, self.bias), np.sqrt(1 + self.share * (fewer**self.power - 1))


def _share(values: np.ndarray, fewer: np.ndarray, noise: float, lam: float) -> float:
    """The likeliest share of the noise. As far as the number of squares does not tell, it is that of ``noise``."""
    if not np.ptp(values):
        return 1.0
    if not np.ptp(fewer):
        return min(noise / values.var(), 1.0)
    scaled = (values - np.average(values, weights=1 / fewer)) / np.sqrt(fewer)
    alike = (scaled[1:] @ scaled[:-1] / (scaled @ scaled)) ** 2
    independent = len(values) * (1 - alike) / (1 + alike)  # frames, as far as a variance is concerned

    def of_frames(logs: np.ndarray) -> np.ndarray:
        weights, departures = _departures(logs, values, fewer)
        variances = (departures**2).mean(axis=1)
        guess = np.log(np.clip(noise / variances, 1e-300, 1))
        return independent * (np.log(variances) - 2 * np.log(weights).mean(axis=1)) + ((logs - guess) / _DOUBT) ** 2

    def of_chart(logs: np.ndarray) -> np.ndarray:
        """Texture lasts and noise does not, so the noise has a smaller share in the smoothed values."""
        from xsop.kernels.smoothing import smooth

        both = np.stack(_departures(logs, values, fewer), axis=-1).swapaxes(0, 1)
        start = np.stack(np.broadcast_arrays(both[0, :, 0], 0, np.nan), axis=-1)
        weights, levels, _ = smooth(both, start, lam)[1].T
        misfit = np.log((levels**2).mean(axis=1)) - 2 * np.log(weights).mean(axis=1)
        return min(len(values) * lam / (2 - lam), independent) * misfit + (logs - first) ** 2

    first = _least(of_frames)
    return float(np.exp(_least(of_chart)))


def _departures(logs: np.ndarray, values: np.ndarray, fewer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each log of a share, one over each frame's scale, and its distance from the centre times that."""
    weights = 1 / np.sqrt(1 + np.exp(logs)[:, None] * (fewer - 1))
    return weights, weights * (values - (weights @ values / weights.sum(axis=1))[:, None])


def _least(misfit: Callable[[np.ndarray], np.ndarray]) -> float:
    """The log of the share with the least misfit, from ever finer grids."""
    best = -6.0
    for reach in (6, 1, 1 / 6):
        logs = np.minimum(best + np.linspace(-reach, reach, 13), 0)
        best = float(logs[np.argmin(misfit(logs))])
    return best
