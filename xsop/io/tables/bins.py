"""The cells and periods that point events are counted in, and the one that each event falls into."""

import datetime
import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xsop.io.tables.dates import parse_dates
from xsop.message import Message
from xsop.options import check_number

Bounds = tuple[float, float, float, float]  # west, south, east, north

_SLACK = 1e-7  # of a cell: 0.3 lies on the edge 3 * 0.1, although 0.3 / 0.1 < 3 in floats
_SECONDS = {"s|sec|second": 1, "min|minute": 60, "h|hr|hour": 3600, "d|day": 86400, "w|week": 604800}
_MONTHS = {"M|MS|month": 1, "Y|YS|y|year": 12}
_MONDAY = np.datetime64("1969-12-29", "us")


@dataclass(frozen=True)
class Axis:
    """``size`` cells of one width from ``origin`` up. Each holds its lower edge, and the last its upper one too."""

    origin: float
    width: float
    size: int

    @classmethod
    def between(cls, low: float, high: float, width: float | None, size: int | None) -> "Axis":
        """Cells from ``low`` on that reach ``high``, given their width or their number."""
        if size is not None:
            return cls(low, (high - low) / size, size)
        assert width is not None
        return cls(low, width, max(math.ceil((high - low) / width - _SLACK), 1))

    @classmethod
    def around(cls, values: np.ndarray, width: float, end: float) -> "Axis":
        """The fewest cells with edges on multiples of ``width`` that hold the values, none starting at ``end``."""
        last = min(math.floor(values.max() / width + _SLACK), math.ceil(end / width - _SLACK) - 1)
        first = min(math.floor(values.min() / width + _SLACK), last)
        return cls(first * width, width, last - first + 1)

    @property
    def end(self) -> float:
        return self.origin + self.size * self.width

    def centres(self) -> np.ndarray:
        return np.round(self.origin + (np.arange(self.size) + 0.5) * self.width, 10)

    def index(self, values: np.ndarray, turn: float | None = None) -> np.ndarray:
        """The cell of each value, -1 outside. Values that differ by a ``turn`` are the same place."""
        offsets = values - self.origin + _SLACK * self.width
        places = (offsets if turn is None else offsets % turn) / self.width
        inside = (places >= 0) & (places <= self.size + 2 * _SLACK)
        return np.where(inside, np.minimum(places, self.size - 1), -1).astype(np.int64)


@dataclass(frozen=True)
class Period:
    """A number of calendar months ("M") or of microseconds ("us"), counted from ``origin``."""

    length: int
    unit: str
    origin: np.datetime64

    def index(self, times: np.ndarray | np.datetime64) -> np.ndarray:
        """The number of the period that holds each time."""
        return (np.asarray(times).astype(f"M8[{self.unit}]") - self.origin).astype(np.int64) // self.length

    def starts(self, first: int, count: int) -> np.ndarray:
        steps = ((first + np.arange(count)) * self.length).astype(f"m8[{self.unit}]")
        return (self.origin + steps).astype("M8[us]")


def check_period(period: object, start: np.datetime64 | None) -> Period:
    """Periods from ``start`` on. Without it they lie where any other table would put them too."""
    length, unit = _length(period)
    if not 0 < length < 2**60 // (1 if unit == "us" else 2**45):
        raise ValueError(
            Message(
                "`period` must be a length of time such as '10min', '1h', '1D', '1W' or '1M', not {period!r}.",
                period=period,
            )
        )
    weeks = unit == "us" and length % 604800_000000 == 0
    origin = start if start is not None else _MONDAY if weeks else np.datetime64("1970-01-01")
    rounded = origin.astype(f"M8[{unit}]")
    if rounded != origin:
        raise ValueError(
            Message(
                "With `period={period!r}`, start must be midnight UTC on the first of a month, not {start}.",
                period=period,
                start=start,
            )
        )
    return Period(length, unit, rounded)


def check_instant(name: str, value: object, zone: datetime.tzinfo | None) -> np.datetime64 | None:
    """``start`` or ``end`` in UTC."""
    if value is None:
        return None
    error = ValueError(
        Message(
            "`{name}` must be one clear date, such as '2024-03-01' or '2024-03-01T06:00Z', not {value!r}.",
            name=name,
            value=value,
        )
    )
    text = str(value.astype("M8[us]") if isinstance(value, np.datetime64) else value).strip()
    instant = parse_dates(np.array([text], "T"), None, zone, lambda *_: error)[0]
    if np.isnat(instant):
        raise error
    return instant


def check_bounds(bounds: Bounds | None) -> Bounds | None:
    """(west, south, east, north), with east beyond 180 if the region crosses the date line."""
    if bounds is None:
        return None
    if np.ndim(bounds) == 1 and len(bounds) == 4:
        west, south, east, north = (check_number("Each of bounds", edge) for edge in bounds)
        east += 360 * (west > east and (east <= 0 or west > 180))
        if -90 <= south < north <= 90 and -360 <= west <= 360 and 0 < east - west <= 360:
            return west, south, east, north
    raise ValueError(
        Message(
            "`bounds` must be (west, south, east, north) in degrees, such as (22, 44, 40.5, 52.5), not {bounds!r}.",
            bounds=bounds,
        )
    )


def unwrapped(lon: np.ndarray) -> np.ndarray:
    """Longitudes as given, unless another cut of the globe halves their range, as for events around Fiji."""
    other = min(lon % 360, (lon + 180) % 360 - 180, key=np.ptp)
    return other if np.ptp(other) < np.ptp(lon) / 2 or np.ptp(lon) > 360 else lon


def _length(period: object) -> tuple[int, str]:
    """The length and its unit; 0 if it is none. A lone "m" or "ms" could be minutes or months, and is refused."""
    if isinstance(period, datetime.timedelta | np.timedelta64) and not pd.isna(period):
        if isinstance(period, np.timedelta64) and np.datetime_data(period.dtype)[0] in "YM":
            return int(period.astype("m8[M]").astype(int)), "M"
        return pd.Timedelta(period) // pd.Timedelta(1, "us"), "us"
    if isinstance(period, str) and (found := re.fullmatch(r"\s*(\d{1,9})?\s*([a-zA-Z]+)\s*", period)):
        count, word = int(found[1] or 1), found[2]
        word = word.lower().removesuffix("s") if len(word) > 2 else word
        for names, months in _MONTHS.items():
            if word in names.split("|"):
                return count * months, "M"
        for names, seconds in _SECONDS.items():
            if word.lower() in names.split("|"):
                return count * seconds * 10**6, "us"
    return 0, "us"
