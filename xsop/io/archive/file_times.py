"""Where files keep their times, and turning those of many files into one axis."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.axes import holds_dates, time_coordinate
from xsop.cube.time_units import decode_dates
from xsop.io.formats.common.base import Contents, DamagedFile, StoredVariable
from xsop.io.formats.common.name_dates import date_in_name, parse_date
from xsop.message import Message

_ATTRIBUTES = (
    "nominal_product_time", "time_coverage_start", "valid_time", "nominal_time", "time", "datetime", "start_time",
    "start_datetime", "time_coverage_end",
)  # fmt: skip
_USUAL = ("time", "valid_time", "times", "t", "date", "datetime")


class Labels(NamedTuple):
    """The times of one file as they are stored. Decoding waits, since it is far quicker for many at once."""

    values: np.ndarray
    units: str = ""
    calendar: str = "standard"


@dataclass(frozen=True)
class TimeSource:
    """``kind`` says where the times stand; ``name`` says in which, or is the format of the file name.

    The "start" of a variable is the earliest of the times of its rays or scan lines.
    """

    kind: Literal["variable", "start", "attribute", "name"]
    name: Any = None

    def __str__(self) -> str:
        return "the file name" if self.kind == "name" else f"the {self.kind.replace('start', 'start of')} {self.name!r}"

    def read(self, contents: Contents, path: str) -> Labels | None:
        """The times of an open file, or None if they are not there."""
        if self.kind == "variable":
            return _labels(contents.fields[self.name], path) if self.name in contents.fields else None
        if self.kind == "start":
            lines = _labels(contents.fields[self.name], path, gaps=True) if self.name in contents.fields else None
            return lines and lines._replace(values=np.sort(lines.values)[:1])
        named = self.kind == "name"
        date = date_in_name(path, self.name) if named else parse_date(str(contents.attrs.get(self.name, "")))
        return None if date is None else Labels(np.array([date]))

    def lack(self, contents: Contents) -> str:
        """What is wrong, if a file's frames get no times."""
        if self.kind == "attribute" and self.name in contents.attrs:
            return f"is {contents.attrs[self.name]!r}, which does not give the time of each frame"
        return "does not give the time of each frame"


def find_clock(
    ds: xr.Dataset, da: xr.DataArray, dim: str | None, path: str, time: str | None, time_format: str | None
) -> TimeSource | None:
    """Where the times of ``da`` stand, along ``dim`` or (None) as one frame. ``ds`` is its whole file.

    Dates in a variable come first, then those in an attribute or the file name, then plain numbers.
    """
    single = dim is None or da.sizes[dim] == 1
    if time_format or (time is not None and time not in ds.dims):
        clock = _chosen(ds, time, time_format)
        if not single and (clock.kind != "variable" or ds[clock.name].dims[:1] != (dim,)):
            raise ValueError(f"{path} has {da.sizes[dim]} frames, but {clock} does not give a time for each.")
        return clock

    dated = _dated(ds)
    along = [name for name in dated if ds[name].dims[:1] == (dim,)]
    if not single and dim in along:
        others = {name: ds.variables[name] for name in along if ds[name].ndim == 1}
        return TimeSource("variable", time_coordinate(xr.Dataset(coords=others), dim))
    alone = [name for name in dated if ds[name].size == 1 and single]
    for names in (along, alone):
        if names:
            return TimeSource("variable", _best(ds, names, dim, path))
    if single:
        dates = {str(key).lower(): key for key, value in ds.attrs.items() if parse_date(str(value)) is not None}
        if attribute := next((dates[name] for name in _ATTRIBUTES if name in dates), None):
            return TimeSource("attribute", attribute)
        if date_in_name(path) is not None:
            return TimeSource("name")
        lines = [name for name in dated if ds[name].ndim == 1 and ds[name].dims[0] in da.dims and dim is None]
        if len(lines) == 1:
            return TimeSource("start", lines[0])
    name = "time" if dim is None else dim
    numbered = name in ds.variables and ds[name].dims == (() if dim is None else (dim,))
    return TimeSource("variable", name) if numbered else None


def decode(labels: Sequence[Labels], paths: Sequence[str]) -> list[np.ndarray | DamagedFile]:
    """The times of each file, all of one kind, or the reason why a file has none."""
    times = _decode_groups(labels, paths, None)
    if len({values.dtype.kind for values in times if isinstance(values, np.ndarray)} & {"M", "O"}) == 2:
        times = _decode_groups(labels, paths, True)  # some dates may lie beyond NumPy's range
    kinds: dict[str, str] = {}
    for values, raw, path in zip(times, labels, paths, strict=True):
        if isinstance(values, np.ndarray) and values.size:
            kinds.setdefault(_kind(values, raw), path)
    if len(kinds) > 1:
        (kind, path), (other_kind, other_path), *_ = kinds.items()
        raise ValueError(f"The times of {other_path} are {other_kind}, but those of {path} {kind}. Convert them.")
    return times


def _chosen(ds: xr.Dataset, time: str | None, time_format: str | None) -> TimeSource:
    if time_format or (time == "filename" and time not in ds.variables):
        return TimeSource("name", time_format)
    if time in ds.variables:
        return TimeSource("variable", time)
    if time in ds.attrs:
        return TimeSource("attribute", time)
    choices = ", ".join(map(repr, dict.fromkeys([*ds.dims, *_dated(ds), "filename"])))
    raise ValueError(
        Message(
            "`time={time!r}` is no dimension, variable or attribute. Choose from: {choices}.",
            time=time,
            choices=choices,
        )
    )


def _dated(ds: xr.Dataset) -> list[Hashable]:
    bounds = {v.attrs.get(link) for v in ds.variables.values() for link in ("bounds", "climatology")}
    return [
        name
        for name, v in ds.variables.items()
        if name not in bounds and v.size and v.ndim <= 1
        if holds_dates(v) or (v.dtype.kind in "OSUT" and parse_date(_texts(v.values)[0]) is not None)
    ]


def _best(ds: xr.Dataset, names: list[Hashable], dim: str | None, path: str) -> Hashable:
    marked = [n for n in names if ds[n].attrs.get("standard_name") == "time" or ds[n].attrs.get("axis") == "T"]
    best = marked or [name for name in names if str(name).lower() in _USUAL] or names
    best = [dim] if dim in best else [name for name in best if str(name).lower() in _USUAL] or best
    if len(best) > 1:
        raise ValueError(
            Message(
                "The time of {path} could be {best}. Name one with `time=`.",
                path=path,
                best=" or ".join(map(repr, best)),
            )
        )
    return best[0]


def _labels(field: StoredVariable, path: str, gaps: bool = False) -> Labels:
    values, attrs = field.read(), field.attrs
    if values.dtype.kind in "OSUT":
        texts = _texts(values)
        dates = [parse_date(text) for text in texts]
        return Labels(np.array(texts if any(date is None for date in dates) else dates))
    values = values.ravel()
    units = str(attrs.get("units", ""))
    absent = pd.isna(values)
    if values.dtype.kind in "if" and values.itemsize >= 4:  # NaT, and what NetCDF leaves in unwritten cells
        absent |= (values < -9.2e18) | (values > 9.9e36) | (values == -2147483647)
    for key in ("_FillValue", "missing_value"):
        if key in attrs and np.any(attrs[key]):  # Zarr 2 declares 0 by default, which is a good time
            absent |= np.isin(values, attrs[key])
    if gaps:
        values = values[~absent]
    elif absent.any():
        raise DamagedFile(path, f"its frame {absent.argmax()} (from 0) has no time")
    if "scale_factor" in attrs or "add_offset" in attrs:
        values = values * np.float64(attrs.get("scale_factor", 1)) + np.float64(attrs.get("add_offset", 0))
    if str(attrs.get("dtype")).startswith("timedelta"):  # lead times, as xarray saves them
        return Labels(xr.coders.CFTimedeltaCoder().decode(xr.Variable("time", values, attrs)).values)
    return Labels(values, units, str(attrs.get("calendar", "standard")).lower())


def _texts(values: np.ndarray) -> list[str]:
    return [text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in values.ravel()]


def _decode_groups(
    labels: Sequence[Labels], paths: Sequence[str], cftime: bool | None
) -> list[np.ndarray | DamagedFile]:
    groups: dict[tuple[str, str, np.dtype], list[int]] = {}
    for k, raw in enumerate(labels):
        groups.setdefault((raw.units, raw.calendar, raw.values.dtype), []).append(k)
    times: list[Any] = [raw.values for raw in labels]
    for (units, calendar, _), members in groups.items():
        if " since " not in units:
            continue
        parts = [labels[k].values for k in members]
        dates = _dates(np.concatenate(parts), units, calendar, cftime)
        if dates is None and _dates(np.zeros(1), units, calendar, cftime) is None:
            continue  # numbers such as "months since 2000" still order the frames
        for k, end in zip(members, np.cumsum([part.size for part in parts]), strict=True):
            own = _dates(times[k], units, calendar, cftime) if dates is None else dates[end - times[k].size : end]
            times[k] = DamagedFile(paths[k], f"its times are not dates in {units}") if own is None else own
    return times


def _dates(numbers: np.ndarray, units: str, calendar: str, cftime: bool | None) -> np.ndarray | None:
    decoded = decode_dates(xr.Variable("time", numbers, {"units": units, "calendar": calendar}), cftime)
    if decoded is None:
        return None
    dates = decoded.values
    if numbers.dtype.kind == "f" and dates.dtype.kind == "M":  # fractions of a day miss their second by a little
        second, microsecond = (pd.DatetimeIndex(dates).round(unit).to_numpy() for unit in ("s", "us"))
        dates = np.where(abs(dates - second) < np.timedelta64(100, "us"), second, microsecond)
    return dates


def _kind(values: np.ndarray, raw: Labels) -> str:
    if values.dtype.kind in "MO":
        return "dates" if values.dtype.kind == "M" else f"dates of the calendar {values[0].calendar}"
    if values.dtype.kind == "m":
        return "durations"
    return "text" if values.dtype.kind == "U" else f"numbers in {raw.units}" if raw.units else "numbers"
