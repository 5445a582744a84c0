"""Holding the times of new files against stored ones, which may be of another type for the same instants."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xsop.cube.times import format_time

_SINCE = "microseconds since 1970-01-01"
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")  # they name the same days


def like_stored(times: np.ndarray, attrs: Mapping[str, object], stored: xr.DataArray, path: str) -> np.ndarray:
    """``times``, which have the attributes ``attrs``, in the type and calendar of the ``stored`` ones."""
    old = stored.values
    kinds = [_kind(times, attrs), _kind(old, stored.attrs)]
    if kinds[0] != kinds[1] and not (kinds[1] == "numbers" and kinds[0].startswith("numbers")):
        raise ValueError(
            f"The new times, such as {format_time(times[0])}, are {kinds[0]}, but those of {path} are {kinds[1]}. "
            "Convert them to its kind and calendar, or write a new output."
        )
    if kinds[0] != "dates" or _calendar(times) == _calendar(old):
        return times
    import cftime

    ticks = times.astype("M8[us]").astype(np.int64) if times.dtype.kind == "M" else cftime.date2num(times, _SINCE)
    ticks = np.asarray(ticks, np.int64)
    return ticks.astype("M8[us]") if old.dtype.kind == "M" else cftime.num2date(ticks, _SINCE, old[0].calendar)


def _calendar(times: np.ndarray) -> str | None:
    return getattr(times[0], "calendar", None)


def _kind(times: np.ndarray, attrs: Mapping[str, object]) -> str:
    if times.dtype.kind in "iuf":
        return f"numbers in {' '.join(str(attrs['units']).split())}" if attrs.get("units") else "numbers"
    if times.dtype.kind == "M" or _calendar(times) in _REAL_CALENDARS:
        return "dates"
    if _calendar(times):
        return f"dates of the calendar {_calendar(times)}"
    return "durations" if times.dtype.kind == "m" else "text"
