"""The times of an audit's frames: their steps, their place in the hour, day and year, and their names."""

import datetime
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

Period = Literal["hour", "day", "month", "year"]

MINUTE, HOUR, DAY = 60, 3600, 86400
LONGEST_MONTH = 31  # days; the phases of a year give each month as many
_UNITS = (("year", 365.25 * DAY), ("month", 30.44 * DAY), ("day", DAY), ("hour", HOUR), ("minute", 60), ("second", 1))
_DAYS_OF_YEAR: dict[str | None, float] = {"360_day": 360, "noleap": 365, "all_leap": 366, "julian": 365.25}
_FORMATS = ((27 * DAY, "%Y-%m"), (0.9 * DAY, "%Y-%m-%d"), (59, "%Y-%m-%d %H:%M"), (0.9, "%Y-%m-%d %H:%M:%S"))


@dataclass(frozen=True, eq=False)
class Timeline:
    """``labels`` are dates, durations, numbers or text; or positions, if not ``labelled``."""

    labels: np.ndarray
    labelled: bool = True
    zone: datetime.tzinfo | None = None  # in which dates are spelled; the labels are in UTC

    def __len__(self) -> int:
        return len(self.labels)

    @functools.cached_property
    def dated(self) -> bool:
        """Whether the labels are dates, in any calendar."""
        return self.labels.dtype.kind == "M" or hasattr(self.labels[0], "strftime")

    @property
    def ordered(self) -> bool:
        """Whether the labels can be compared and subtracted, as text cannot."""
        return self.dated or self.labels.dtype.kind in "miuf"

    @functools.cached_property
    def ticks(self) -> np.ndarray:
        """Seconds since the first frame, or the labels' own numbers, or else positions."""
        if self.labels.dtype.kind in "Mm":
            return (self.labels - self.labels[0]) / np.timedelta64(1, "s")
        if self.dated:
            return np.array([span.total_seconds() for span in self.labels - self.labels[0]])
        return self.labels.astype(float) if self.labels.dtype.kind in "iuf" else np.arange(len(self), dtype=float)

    @functools.cached_property
    def steps(self) -> np.ndarray:
        """The step that leads to each frame; the usual one for the first."""
        return np.r_[self.step, np.diff(self.ticks)]

    @functools.cached_property
    def step(self) -> float:
        """The usual step: the median, or a common shorter one that the median is a multiple of."""
        steps = np.abs(np.diff(self.ticks))
        if not (steps := steps[steps > 0]).size:
            return 1.0
        low, middle = np.quantile(steps, [0.25, 0.5], method="lower")
        return float(low if middle >= 1.9 * low and abs(middle / low - round(middle / low)) < 0.05 else middle)

    @property
    def monthly(self) -> bool:
        """Whether the frames have dates, a month or more apart."""
        return self.dated and self.step > 27 * DAY

    @property
    def year(self) -> float:
        """The seconds in a year of the labels' calendar."""
        calendar = getattr(self.labels[0], "calendar", None)
        return _DAYS_OF_YEAR.get(calendar, 365.2425) * DAY

    @functools.cached_property
    def regular(self) -> bool:
        """Whether frames come at a steady pace, gaps aside."""
        return bool(np.mean(np.abs(np.abs(self.steps) / self.step - 1) < 0.2) >= 0.25 + 0.15 * (not self._on_grid))

    @property
    def _on_grid(self) -> bool:
        multiples = self.steps / self.step
        return bool(np.mean(np.abs(multiples - np.round(multiples)) < 0.05) > 0.9)

    @functools.cached_property
    def stretch(self) -> np.ndarray:
        """Each step as a multiple of the pace at its time. It is infinite where time stands or goes back."""
        from scipy import ndimage  # not at the top, since importing xsop imports this module

        steps = self.steps * (-1 if np.median(self.steps) < 0 else 1)
        steady = 1.25 * ndimage.minimum_filter1d(steps, 9) > ndimage.maximum_filter1d(steps, 9)
        steady = ndimage.maximum_filter1d(steady, 9)
        pace = np.where(steady & np.r_[True, steady[:-1]], np.r_[steps[0], steps[:-1]], self.step)
        ratio = np.where(steps > 0, steps / np.maximum(pace, self.step / 1000), np.inf)
        return np.where((ratio < 1.5) & (ratio > 0.6) if self.regular else ratio < 5, 1, ratio)

    def phases(self, period: Period) -> np.ndarray | None:
        """Each frame's place in the period: seconds, a day of the month from 0, or a day or month of the year."""
        if not self.dated:
            return None
        local = (
            pd.DatetimeIndex(self.labels, tz="UTC").tz_convert(self.zone).tz_localize(None)
            if self.zone
            else self.labels
        )
        clock = xr.DataArray(local).dt
        if period == "month":
            return clock.day.values - 1
        if period == "year":
            month = clock.month.values - 1
            return month if self.monthly else LONGEST_MONTH * month + clock.day.values - 1
        seconds = (clock.hour.values * 60 + clock.minute.values) * 60 + clock.second.values
        step = max(round(self.step / 60) * 60 if self.step > 50 else round(self.step), 1)
        start = np.angle(np.exp(2j * np.pi * seconds / step).mean()) * step / (2 * np.pi)  # scans start off the minute
        on_grid = np.round((seconds - start) / step) * step + round(start)
        return on_grid.astype(np.int64) % (HOUR if period == "hour" else DAY)

    def name(self, frame: int) -> str:
        """A frame's time, no finer than the archive needs."""
        return self.spell(self.labels[frame])

    def spell(self, label: object, form: str | None = None) -> str:
        """Any time, in the manner of ``name``. A date may be given a ``form`` of strftime's instead."""
        if not self.labelled:
            return f"position {label}"
        if isinstance(label, np.timedelta64):
            return str(pd.Timedelta(label))
        date = pd.Timestamp(label) if isinstance(label, np.datetime64) else label
        if not hasattr(date, "strftime"):
            return f"time {label:.10g}" if isinstance(label, int | float | np.number) else str(label)
        step = self.step if len(self) > 1 else 60
        if self.zone and isinstance(date, pd.Timestamp) and not date.tzinfo:
            date = date.tz_localize("UTC").tz_convert(self.zone)
        form = form or next((fitting for least, fitting in _FORMATS if step >= least), None)
        return date.strftime(form) if form else str(date)

    def between(self, first: int, last: int) -> str:
        """ "at ..." or "from ... to ..."."""
        return f"at {self.name(first)}" if first == last else f"from {self.name(first)} to {self.name(last)}"

    def length(self, ticks: float) -> str:
        """A span of time in words."""
        if not (self.dated or self.labels.dtype.kind == "m"):
            return f"{ticks:.6g}"
        for unit, seconds in _UNITS:
            count = ticks / seconds
            if count >= 3 or (count > 0.9 and abs(count - round(count)) < (0.09 if seconds > DAY else 0.02)):
                return counted(round(count), unit)
        return f"{ticks:.3g} seconds"

    def moved(self, frame: int, steps: int) -> object:
        """The time a few usual steps after a frame."""
        label, ticks = self.labels[frame], steps * self.step
        if self.labels.dtype.kind == "M" and self.monthly and self.step < 32 * DAY:
            return (pd.Timestamp(label) + pd.DateOffset(months=steps)).to_datetime64().astype(self.labels.dtype)
        if self.labels.dtype.kind in "Mm":
            return (label + np.timedelta64(round(ticks * 1e6), "us")).astype(self.labels.dtype)
        return label + datetime.timedelta(seconds=ticks) if self.dated else type(label)(label + ticks)


def counted(number: int, noun: str, plural: str = "") -> str:
    """ "1 frame", "2,000 frames"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def listed(names: Sequence[str]) -> str:
    """Names with commas between them, and "and" before the last."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def percent(part: float, whole: float) -> str:
    """A share, to two digits."""
    share = 100 * part / whole
    return f"{share:.0f}%" if share >= 10 else f"{share:.2g}%"


def runs(flags: np.ndarray, within: int = 1) -> list[np.ndarray]:
    """The positions of the true flags, in groups whose members lie at most ``within`` apart."""
    at = np.flatnonzero(flags)
    return np.split(at, np.flatnonzero(np.diff(at) > within) + 1) if at.size else []
