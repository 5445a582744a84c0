"""The factors and offsets that are known changes of unit."""

import re
from typing import NamedTuple

import numpy as np

from xsop.audit.causes.base import LIKELY, WITHIN
from xsop.audit.series.track import Estimate

FREEZING = 273.15
MAX_SNAP = 0.25  # in the logarithm: however unsure a factor is, one further off is not taken for a known one
MAX_ERROR = 0.05  # of the logarithm, for a factor below GREAT_FACTOR to be named
GREAT_FACTOR = 70
MIN_SNAP = 0.01
MIN_OFFSET_SNAP = 1.5  # kelvin; two frames differ by as much, however quiet their neighbours are
MAX_OFFSET_SNAP = 15


class UnitChange(NamedTuple):
    """Values in the unit ``new`` are ``factor`` times those in ``old``, plus ``offset``."""

    factor: float
    offset: float = 0.0
    old: str = ""  # no text for a plain power of ten
    new: str = ""
    units: str = ""  # a pattern that the units of such a quantity contain

    @property
    def is_power_of_ten(self) -> bool:
        """As between the prefixes of one unit."""
        return bool(np.isclose(np.log10(self.factor), round(np.log10(self.factor))))

    def reversed(self) -> "UnitChange":
        """The way back."""
        return UnitChange(1 / self.factor, -self.offset / self.factor + 0.0, self.new, self.old, self.units)

    def may_apply_to(self, units: str) -> bool:
        """Whether a variable with these units may be such a quantity. A temperature is never in millimetres."""
        return not units or re.search(self.units, units) is not None


_LENGTH = r"\b(m|mm|in)\b|met(re|er)|inch"
_RATE = rf"{_LENGTH}|/|-1"
_UPWARDS = (
    UnitChange(1, FREEZING, "°C", "K"),
    UnitChange(1.8, 32, "°C", "°F"),
    UnitChange(1 / 1.8, FREEZING - 32 / 1.8, "°F", "K"),
    UnitChange(3.6, 0, "m/s", "km/h", _RATE),
    UnitChange(9.80665, 0, "geopotential height", "geopotential", "m"),
    UnitChange(12, 0, "sums over 5 minutes", "rates per hour", _RATE),
    UnitChange(24, 0, "rates per hour", "rates per day", _RATE),
    UnitChange(25.4, 0, "inches", "millimetres", _LENGTH),
    UnitChange(60, 0, "rates per minute", "rates per hour", _RATE),
    UnitChange(100, 0, "fractions", "percent", "^1$|%|percent|fraction"),
    UnitChange(1000, 0, "metres", "millimetres", _LENGTH),
    UnitChange(3600, 0, "rates per second", "rates per hour", _RATE),
    UnitChange(86400, 0, "rates per second", "rates per day", _RATE),
    UnitChange(3.6e6, 0, "metres per second", "millimetres per hour", _RATE),
    *(UnitChange(10.0**power) for power in (1, *range(4, 13))),
)
UNIT_CHANGES = (*_UPWARDS, *(change.reversed() for change in _UPWARDS))


def known_factor(log_factor: Estimate) -> UnitChange | None:
    """The change of unit that a factor fits, if it fits one. Where it fits two, a power of ten is the likelier."""
    allowed = np.clip(LIKELY * log_factor.error, MIN_SNAP, MAX_SNAP)

    def misfit(change: UnitChange) -> float:
        return abs(np.log(change.factor) - log_factor.size)

    def order(change: UnitChange) -> float:
        return misfit(change) - change.is_power_of_ten * min(log_factor.error, MAX_SNAP / 2)

    fitting = [change for change in UNIT_CHANGES if not change.offset and misfit(change) <= allowed]
    if log_factor.error > MAX_ERROR and abs(log_factor.size) < np.log(GREAT_FACTOR):
        fitting = []  # small factors lie close together, and a new sensor may give any
    return min(fitting, key=order, default=None)


def known_temperature(old_mean: float, step: Estimate, log_spread: Estimate) -> UnitChange | None:
    """The change between two scales of temperature that takes the mean and the spread where they went."""
    allowed = np.clip(WITHIN * step.error, MIN_OFFSET_SNAP, MAX_OFFSET_SNAP)
    for change in UNIT_CHANGES:
        expected_step = (change.factor - 1) * old_mean + change.offset
        fits_spread = abs(np.log(change.factor) - log_spread.size) < min(WITHIN * log_spread.error + MAX_SNAP / 2, 0.3)
        is_plain_offset = change.factor == 1 and not abs(log_spread.z) > WITHIN
        if change.offset and abs(step.size - expected_step) <= allowed and (fits_spread or is_plain_offset):
            return change
    return None
