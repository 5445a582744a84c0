"""How much weather a baseline has seen, told by its number of tie-free squares, which is the wet area.

Texture differs from storm to storm far more than within one, and in light rain the noise of counting hides it. So the
statistic of a single storm can look like many independent stretches. The wet area shows that it is only one.
"""

import math

import numpy as np
from scipy.special import chdtri

ENOUGH = 15  # independent stretches that a limit needs
_FEWEST = 4  # that the margin reckons with; with fewer it would grow until nothing is ever found
_RANGE = 3  # the factor that the area has to span to be weather, and not a field that is always there
_JUMP = 1.5  # a factor with no frame within it is lost coverage, and does not count towards that range
_LASTING = 0.5  # the correlation of successive frames, below which each has weather of its own


def count_spells(squares: np.ndarray) -> float:
    """In how many spells the area doubles or halves. Infinite where it does not come and go as weather does."""
    logs = np.log(squares)
    logs = np.median([logs[:-2], logs[1:-1], logs[2:]], axis=0)  # a single broken frame is no spell
    gaps, centred = np.diff(np.sort(logs)), np.log(squares) - np.log(squares).mean()
    if gaps[gaps < math.log(_JUMP)].sum() < math.log(_RANGE):
        return math.inf
    if centred[1:] @ centred[:-1] < _LASTING * (centred @ centred):
        return math.inf
    low = high = float(logs[0])
    spells = direction = 0
    for level in logs.tolist():
        low, high = min(low, level), max(high, level)
        if direction <= 0 and level - low >= math.log(2):
            spells, direction, high = spells + 1, 1, level
        elif direction >= 0 and high - level >= math.log(2):
            spells, direction, low = spells + 1, -1, level
    return spells


def spell_margin(spells: float, stretches: float, assurance: float) -> float:
    """The factor on a squared limit that allows for so many ``stretches``, if there are only so many ``spells``."""

    def bound(count: float) -> float:
        """On the mean squared distance of a new normal value from the mean of so many, in their variances."""
        count = min(max(count, _FEWEST), ENOUGH)
        return float((count + 1) / chdtri(count - 1, assurance))

    return max(bound(spells) / bound(stretches), 1.0)
