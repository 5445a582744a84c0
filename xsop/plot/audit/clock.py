"""An audit's frames along a time axis."""

import datetime
import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axis import Axis

from xsop.plot.axes import time_scale
from xsop.results.audit import Finding
from xsop.results.timeline import DAY, Timeline

_PERIODS = {"minute": 1 / 1440, "10 minutes": 1 / 144, "hour": 1 / 24, "6 hours": 1 / 4, "day": 1, "week": 7}
_PERIODS |= {"30 days": 30, "365 days": 365}


@dataclass(frozen=True, eq=False)
class Clock:
    """Numbers and ticks for labels of any calendar, which may be repeated or out of order."""

    time: Timeline

    @functools.cached_property
    def index(self) -> pd.Index:
        """The labels. Durations are drawn as hours."""
        labels = self.time.labels
        if labels.dtype.kind == "m":
            return pd.Index(labels / np.timedelta64(1, "h"))
        return xr.CFTimeIndex(labels) if hasattr(labels[0], "calendar") else pd.Index(labels)

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        """Where each frame is drawn; in days if the labels are dates."""
        return time_scale(self.index)[0].astype(float)

    @functools.cached_property
    def step(self) -> float:
        """The usual distance between frames."""
        if self.time.dated:
            return max(self.time.step, 60 * (len(self.time) == 1)) / DAY
        return self.time.step / (3600 if self.time.labels.dtype.kind == "m" else 1)

    def tick(self, axis: Axis, first: int = 0) -> None:
        """Give an axis, which starts at the frame ``first``, ticks that show labels."""
        plain_dates = isinstance(self.index, pd.DatetimeIndex)
        _, locator, formatter = time_scale(self.index[first : first + 1] if plain_dates else self.index)
        if isinstance(formatter, dates.ConciseDateFormatter):
            formatter.formats[2] = formatter.zero_formats[2] = formatter.zero_formats[3] = "%b %d"
        axis.set_major_locator(locator)
        axis.set_major_formatter(formatter)

    def bins(self, start: float, end: float) -> tuple[np.ndarray, str]:
        """The edges of at most 200 periods of a round length, and its name."""
        least = max((end - start) / 200, self.step)
        length = 10 ** np.ceil(np.log10(least))
        fitting = [(name, days) for name, days in _PERIODS.items() if self.time.dated and days >= 0.99 * least]
        name, length = fitting[0] if fitting else (f"{length:g}{' days' * self.time.dated}", length)
        return np.arange(start // length, end // length + 2) * length, name

    def span(self, finding: Finding) -> tuple[float, float] | None:
        """Where a finding starts and ends on the axis, if it has a time."""
        if finding.span is None:
            ends = self.numbers[[finding.first, finding.last]]
            return float(ends.min()), float(ends.max())
        start, end = map(self._number, finding.span)
        return None if start is None else (start, start if end is None else end)

    def _number(self, label: object) -> float | None:
        if pd.isna(label):
            return None
        if isinstance(label, np.timedelta64):
            return float(label / np.timedelta64(1, "h"))
        try:
            since = (pd.Timestamp(label) if isinstance(label, np.datetime64) else label) - self.index[0]
        except (TypeError, ValueError):  # a file of another calendar
            return None
        return float(self.numbers[0] + (since / datetime.timedelta(days=1) if self.time.dated else since))
