"""Signs within a baseline that its limit will not hold."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from xsop.limits import sieve
from xsop.limits.memory import find_memory
from xsop.limits.spells import ENOUGH

_LEVEL = 5e-5  # of the test at one place in the baseline; over all places some 0.5% of sound baselines fail
_ENOUGH_ASSURED = 10  # independent stretches that an assured limit needs
_MARGIN_HOLDS = 200  # frames from which the margin for few spells was enough on real radars, with rare exceptions
_CORRELATED = 3  # frames to a stretch, below which a baseline is only short, as its user knows
_CLEAR_MEMORY = 10.0  # twice the log of its likelihood ratio


@dataclass(frozen=True)
class Doubt:
    """What is wrong with a baseline."""

    kind: Literal["break", "trend", "spells", "stretches", "memory"]
    frame: int = 0  # the first after a break
    stretches: float = 0.0


def count_stretches(series: np.ndarray) -> float:
    """How many independent frames would give the mean of these (frame, part) as well."""
    values = _main_axis(series)[1]
    return float(len(values) / sieve.long_run_variance(*sieve.fit(values[:, None]))[0])


def find_doubt(series: np.ndarray, lam: float, assured: bool, zones: int = 1, spells: float = math.inf) -> Doubt | None:
    """The gravest doubt about the frames (frame, part) of one of so many zones. Frames with a NaN are left out."""
    usable, values = _main_axis(series)
    n, enough = len(values), _ENOUGH_ASSURED if assured else ENOUGH

    # The step and the line that fit best, each with the variance that it explains.
    before = np.arange(edge := max(n // 20, 5), n - edge + 1)
    gains = np.cumsum(values)[before - 1] ** 2 / (before * (n - before))
    split = int(before[gains.argmax()])
    shapes = np.c_[np.arange(n) >= split, np.arange(n)].astype(float)
    shapes = (shapes - shapes.mean(axis=0)) / shapes.std(axis=0)
    sizes = values @ shapes / n
    misfits = n * np.log(np.maximum(1 - sizes**2, 1e-12))
    best = int(misfits[1] < misfits[0] + 4)  # a step was free to choose its place

    rest = values - sizes[best] * shapes[:, best]
    model = sieve.fit(np.c_[values, rest])
    lasting = sieve.long_run_variance(*model)
    stretches = n * np.array([1, rest.var()]) / lasting
    # As in a t test, an error that is estimated from few stretches needs a higher bar.
    bar = -NormalDist().inv_cdf(_LEVEL / 2 / zones)
    bar *= 1 + bar**2 / max(min(stretches[1], n / 2), 1)
    matters = sizes[best] ** 2 > 0.1 * sieve.smoothed_variance(*model, lam)[1]
    if matters and abs(sizes[best]) > bar * math.sqrt(lasting[1] / n):
        return Doubt("trend") if best else Doubt("break", int(usable[split]))
    if spells < enough and not (assured and n >= _MARGIN_HOLDS):
        return Doubt("spells", stretches=spells)
    if stretches[0] < min(enough, n / _CORRELATED):
        return Doubt("stretches", stretches=float(stretches[0]))
    memory = find_memory(values, _CLEAR_MEMORY) if not assured and lasting[0] > _CORRELATED else None
    return Doubt("memory") if memory and memory.degree else None


def _main_axis(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The usable frames, and their standardized values along the axis on which they vary most."""
    usable = np.flatnonzero(np.isfinite(series).all(axis=1))
    centred = series[usable] - series[usable].mean(axis=0)
    values = centred[:, 0] if series.shape[1] == 1 else centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return usable, values / values.std()
