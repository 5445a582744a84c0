"""Converting the times of new files to the type of the stored times. The same instant can have several types."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from xsop.cube.times import format_time

# The unit and origin of NumPy's type "M8[us]", in the words of cftime.
_NUMPY_UNITS = "microseconds since 1970-01-01"

# These calendars all describe the days of the real world, so their dates can be converted to each other.
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def like_stored(times: np.ndarray, attrs: Mapping[str, object], stored: xr.DataArray, path: str) -> np.ndarray:
    """``times``, which have the attributes ``attrs``, in the type and calendar of the ``stored`` times."""
    stored_times = stored.values
    kind = _describe(times, attrs)
    stored_kind = _describe(stored_times, stored.attrs)

    # Stored numbers without a unit cannot contradict the unit of the new ones.
    only_adds_unit = stored_kind == "numbers" and kind.startswith("numbers")
    if kind != stored_kind and not only_adds_unit:
        raise ValueError(
            f"The new times, such as {format_time(times[0])}, are {kind}, but those of {path} are {stored_kind}. "
            "Convert them to its kind and calendar, or write a new output."
        )
    if kind != "dates" or _calendar(times) == _calendar(stored_times):
        return times
    return _convert_dates(times, _calendar(stored_times))


def _convert_dates(dates: np.ndarray, calendar: str | None) -> np.ndarray:
    """The same instants as cftime dates of this calendar, or as NumPy dates if it is None."""
    import cftime

    if dates.dtype.kind == "M":
        microseconds = dates.astype("M8[us]").astype(np.int64)
    else:
        microseconds = np.asarray(cftime.date2num(dates, _NUMPY_UNITS), np.int64)

    if calendar is None:
        return microseconds.astype("M8[us]")
    return cftime.num2date(microseconds, _NUMPY_UNITS, calendar)


def _calendar(times: np.ndarray) -> str | None:
    """The calendar of cftime dates. None for all other times."""
    return getattr(times[0], "calendar", None)


def _describe(times: np.ndarray, attrs: Mapping[str, object]) -> str:
    """The kind of these times, in words. Times of the same kind can be compared."""
    if times.dtype.kind in "iuf":
        if not attrs.get("units"):
            return "numbers"
        units = " ".join(str(attrs["units"]).split())
        return f"numbers in {units}"

    calendar = _calendar(times)
    if times.dtype.kind == "M" or calendar in _REAL_CALENDARS:
        return "dates"
    if calendar:
        return f"dates of the calendar {calendar}"
    if times.dtype.kind == "m":
        return "durations"
    return "text"
