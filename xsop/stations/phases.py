"""Where in its period each time lies."""

import datetime

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.network import Network
from xsop.cube.times import in_memory
from xsop.message import Message
from xsop.options import check_number

PeriodLike = float | str | datetime.timedelta | np.timedelta64

_DAYS_BEFORE = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])  # each month of a leap year
_FIXED_YEARS = {"360_day": 360, "noleap": 365, "365_day": 365}


def check_period(period: PeriodLike | None) -> float | str | None:
    """A number, or a duration as text."""
    if period is None:
        return None
    if not isinstance(period, str | datetime.timedelta | np.timedelta64):
        return check_number("period", period, above=0)
    try:
        duration = pd.Timedelta(period)
    except ValueError:
        duration = pd.Timedelta(0)
    if not duration >= pd.Timedelta(seconds=1):
        raise ValueError(
            Message(
                "`period` must be a number or a duration such as '7D', not {period!r}. Leave it out for a year.",
                period=period,
            )
        )
    return str(duration)


def find_phases(network: Network, phase: xr.DataArray | None, period: float | str | None) -> tuple[np.ndarray, str]:
    """The phase of each step, and what it was taken from: "phase", "dates" or "numbers"."""
    index = network.layout.indexes.get(network.time)
    dated = phase is None and isinstance(index, pd.DatetimeIndex | xr.CFTimeIndex)
    if period is not None and dated != isinstance(period, str):
        kind = "a duration such as '7D', since the times are dates" if dated else "a number, in the units of the times"
        raise ValueError(Message("`period` must be {kind}, not {period!r}.", kind=kind, period=period))
    if dated:
        return (_of_year(index) if period is None else _of_duration(index, pd.Timedelta(period))), "dates"
    if phase is not None:
        return reduced(_per_step(network, phase) / float(period or 1)), "phase"
    if index is None or index.dtype.kind not in "iuf":
        raise ValueError(
            Message(
                "The dimension {time!r} has no dates. Give it some, or name a coordinate with `phase=`.",
                time=network.time,
            )
        )
    return reduced(index.to_numpy(float) / float(period or 1)), "numbers"


def reduced(periods: np.ndarray) -> np.ndarray:
    """Into (0, 1], and rounded so that equal phases of different periods are pooled."""
    phases = np.round(periods % 1, 12)
    return np.where(phases == 0, 1.0, phases)


def _of_year(dates: pd.DatetimeIndex | xr.CFTimeIndex) -> np.ndarray:
    """The day's number over the year's length. Calendars with leap years count as if every year were one."""
    length = _FIXED_YEARS.get(getattr(dates, "calendar", ""))
    day = np.asarray(dates.dayofyear) if length else _DAYS_BEFORE[np.asarray(dates.month) - 1] + np.asarray(dates.day)
    seconds = 3600 * np.asarray(dates.hour) + 60 * np.asarray(dates.minute) + np.asarray(dates.second)
    return (day + seconds / 86400) / (length or 366)


def _of_duration(dates: pd.DatetimeIndex | xr.CFTimeIndex, period: pd.Timedelta) -> np.ndarray:
    """Counted from 5 January 1970, so that weeks begin on Mondays."""
    step = period.to_pytimedelta()
    dates = dates.tz_localize(None).to_pydatetime() if isinstance(dates, pd.DatetimeIndex) else dates
    start = dates[0].replace(year=1970, month=1, day=5, hour=0, minute=0, second=0, microsecond=0)
    return reduced(np.array([(date - start) % step / step for date in dates]))


def _per_step(network: Network, phase: xr.DataArray) -> np.ndarray:
    """A table repeats the phase in each station's row."""
    loaded = phase.reset_coords(drop=True).copy(data=in_memory(phase).data)
    values = np.asarray(network.align(phase.name, loaded))
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    if (unclear := low != high).any():
        raise ValueError(
            Message(
                "`phase={name!r}` needs one value for each time, which step {step} has not.",
                name=phase.name,
                step=unclear.argmax(),
            )
        )
    return low
