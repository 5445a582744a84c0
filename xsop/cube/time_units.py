"""Dates from numbers with CF units, such as "hours since 2020-01-01 06:00 -6:00"."""

import datetime
import re
import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

_UNDATED = "xsop_undated"  # marks times that the user has been told of
_ZONED = re.compile(
    r"(?P<local>.*\d-\d\d?-\d\d?(?:[T ]\s*\d\d?(?::\d\d?){0,2}(?:\.\d*)?)?)"
    r"(?:\s*(?:UTC|GMT|Z)|(?:\s*(?:UTC|GMT)?(?P<sign>[-+])|\s+)(?P<hours>\d\d??)(?::?(?P<minutes>\d\d))?)",
    re.IGNORECASE,
)


def split_zone(text: str) -> tuple[str, datetime.timedelta]:
    """A date, or units that end in one, without its zone; and how far that zone is ahead of UTC."""
    found = _ZONED.fullmatch(text.strip())
    clocked = found and re.search(r"-\d\d?[T ]\s*\d", found["local"])
    if not found or (found["hours"] and not found["sign"] and not clocked):  # "2020-01-01 06:00" has no zone
        return text, datetime.timedelta()
    ahead = datetime.timedelta(hours=int(found["hours"] or 0), minutes=int(found["minutes"] or 0))
    return found["local"], -ahead if found["sign"] == "-" else ahead


def decode_dates(variable: xr.Variable, use_cftime: bool | None = None) -> xr.Variable | None:
    """The dates in UTC, or None if the units or the calendar give none. xarray itself misreads some zones."""
    units, ahead = split_zone(str(variable.attrs.get("units", "")))
    local = xr.Variable(variable.dims, variable.values, {**variable.attrs, "units": units}, variable.encoding)
    coder = xr.coders.CFDatetimeCoder(use_cftime=use_cftime)
    try:
        with warnings.catch_warnings(action="ignore"):  # notes on falling back to cftime
            dates = xr.decode_cf(xr.Dataset({"dates": local}), decode_times=coder).variables["dates"].load()
    except (ValueError, OverflowError):
        return None
    if dates.dtype.kind not in "MO":
        return None
    if ahead:
        dates = dates.copy(data=dates.values - (np.timedelta64(ahead) if dates.dtype.kind == "M" else ahead))
    return dates


def noted_as_undated(attrs: Mapping[str, object]) -> dict[str, object]:
    """The attributes of times that stay numbers. If their units speak of dates, the user is warned once."""
    units = str(attrs.get("units", ""))
    if _UNDATED in attrs or not (" since " in units or " as %" in units):
        return dict(attrs)
    calendar = f" of the calendar {attrs['calendar']!r}" if "calendar" in attrs else ""
    warnings.warn(
        f"The times are in {units!r}{calendar}, which cannot be turned into dates. They are kept as numbers, so give "
        "any span of time as numbers too.",
        stacklevel=1,
    )
    return {**attrs, _UNDATED: "true"}


def warn_if_zone_misread(labels: xr.Variable) -> None:
    """For dates that xarray has decoded."""
    units = str(labels.encoding.get("units", ""))
    if split_zone(units)[0] == units or re.search(r"(Z|UTC|[-+]\d\d:\d\d)$", units):
        return
    origin = xr.Variable((), 0, {"units": units, "calendar": labels.encoding.get("calendar", "standard")})
    ours = decode_dates(origin)
    with warnings.catch_warnings(action="ignore"):
        theirs = xr.coders.CFDatetimeCoder().decode(origin)
        misread = ours is not None and ours.values != theirs.values
    if misread:
        warnings.warn(
            f"xarray misreads the zone in the time units {units!r}. Open the data with xsop.open_cube, or with "
            "decode_times=False.",
            stacklevel=1,
        )
