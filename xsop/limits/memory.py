"""Long memory in a baseline: swings of every length, as weather has, of which a baseline holds only the short ones.

An autoregression takes such a baseline to be more typical than it is. So models whose memory is short are held against
the same with fractional integration, by Whittle's likelihood.
"""

from dataclasses import dataclass

import numpy as np

_DEGREES = np.linspace(0, 0.45, 19)  # of fractional integration; from 0.5 a series has no mean
# Short memory is an AR(1) series, or one that fades within some 7 frames and is seen through white noise.
_PLAIN = [(carry, 0.0) for carry in (*np.linspace(-0.8, 0.8, 33), *(1 - np.geomspace(0.17, 0.01, 12)))]
_NOISY = [(carry, noise) for carry in (0.4, 0.6, 0.7, 0.8, 0.85) for noise in np.geomspace(0.1, 50, 16)]
_SHORT = np.array(_PLAIN + _NOISY)
_EVIDENCE = 3.0  # twice the log of the likelihood ratio that a richer model needs
_PLAUSIBLE = 2.0  # the same for a longer memory than the likeliest, whose degree is itself an estimate
_REACH = 40  # swings go on growing up to this many times the baseline's length


@dataclass(frozen=True)
class Memory:
    """An AR(1) series in white noise, whose spectrum rises further by a power towards low frequencies."""

    degree: float  # of fractional integration; 0 for a short memory
    carry: float  # the coefficient of the autoregression
    noise: float  # its variance, to that of the innovations
    variance: float  # of the innovations
    frames: int

    def spectrum(self, angles: np.ndarray) -> np.ndarray:
        """The spectrum, whose mean from 0 to pi is the variance."""
        cosines, slowest = np.cos(angles), 2 * np.pi / (_REACH * self.frames)
        rising = (2 - 2 * cosines + slowest**2) ** -self.degree
        return self.variance * rising * (_carried(self.carry, cosines) + self.noise)

    def color(self, noise: np.ndarray) -> np.ndarray:
        """A series with this spectrum, from white noise that is much longer than the baseline."""
        from scipy import fft

        size = fft.next_fast_len(len(noise), real=True)
        waves = fft.rfft((noise - noise.mean()) / noise.std(), size)
        return fft.irfft(waves * np.sqrt(self.spectrum(2 * np.pi * fft.rfftfreq(size))), size)[: len(noise)]

    def smoothed_variance(self, lam: float) -> float:
        """The variance of the settled EWMA."""
        angles = np.geomspace(0.01 / (_REACH * self.frames), np.pi, 400)
        smoothed = self.spectrum(angles) * lam**2 * _carried(1 - lam, np.cos(angles)) / np.pi
        return float((smoothed[1:] + smoothed[:-1]) @ np.diff(angles) / 2)


def find_memory(series: np.ndarray, evidence: float = _EVIDENCE) -> Memory | None:
    """The model with the longest memory that is plausible; None if an AR(1) fits as well.

    ``evidence`` is by how much a richer model has to fit better, as twice the log of the likelihood ratio.
    """
    n = len(series)
    power = np.abs(np.fft.rfft(series)[1:]) ** 2 / n
    cosines = np.cos(2 * np.pi * np.arange(1, len(power) + 1) / n)
    rising, short = (2 - 2 * cosines) ** -_DEGREES[:, None], _carried(_SHORT[:, :1], cosines) + _SHORT[:, 1:]
    variances = (power / rising) @ (1 / short).T / len(power)  # (degree, short model)
    misfits = 2 * (len(power) * np.log(variances) + np.log(rising).sum(axis=1)[:, None] + np.log(short).sum(axis=1))
    least = misfits.min(axis=1)
    long = least.min() + evidence < least[0]
    if not long and least[0] + evidence > misfits[0, : len(_PLAIN)].min():
        return None
    degree = np.flatnonzero(least <= least.min() + _PLAUSIBLE)[-1] if long else 0
    model = misfits[degree].argmin()
    carry, noise = _SHORT[model]
    return Memory(_DEGREES[degree], carry, noise, variances[degree, model], n)


def _carried(carry: np.ndarray | float, cosines: np.ndarray) -> np.ndarray:
    """The spectrum of an AR(1) series."""
    return 1 / (1 + carry**2 - 2 * carry * cosines)
