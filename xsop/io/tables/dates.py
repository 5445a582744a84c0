"""Dates as people and spreadsheets write them. A column is read in one convention, and never by a guess."""

import datetime
import re
import warnings
import zoneinfo
from collections.abc import Callable

import numpy as np
import pandas as pd

from xsop.io.tables.numbers import NO_VALUE, RowError, plain
from xsop.message import Message

Zone = str | datetime.tzinfo | None

# Dates that are numbers: the origin, and the microseconds in one unit.
SERIALS = {"excel": ("1899-12-30", 86_400e6), "unix": ("1970-01-01", 1e6), "unix_ms": ("1970-01-01", 1e3)}

# For a/b/2024: the names of the fields that hold the day and the month.
ORDERS = {"day_first": ("a", "b"), "month_first": ("b", "a")}

_US_ZONES = {"GMT": 0, "UTC": 0, "AST": -4, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8,
             "PDT": -7, "AKST": -9, "HST": -10}  # fmt: skip
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september", "october",
           "november", "december")  # fmt: skip
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_PLAIN_CLOCK = re.compile(r"\d\d:\d\d(:\d\d(\.\d{1,6})?)?")
_CLOCK = (
    r"(?:(?:t|,? +|_)(?P<H>\d\d?)(?::?(?P<M>\d\d|(?<=:)\d)(?::?(?P<S>(?:\d\d|(?<=:)\d)(?:[.,]\d+)?))?)?"
    r" *(?P<half>[ap])?(?(half)\.?m\.?))?"
    r" *(?P<zone>z|utc|gmt)?(?(H)(?P<offset> ?[-+]\d\d?(?::?\d\d)?)?)"
)
_SPELLINGS = [
    re.compile(rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?{day}{_CLOCK}")
    for day in (
        r"(?P<Y>\d{4})[-/.年] ?(?P<m>\d\d?|[a-z]{3,})[-/.月] ?(?P<d>\d\d?)[.日]?",
        r"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<Y>\d{4})",
        r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[-/ ]?(?P<m>[a-z]{3,})[.,]?[-/ ]?(?P<Y>\d{4})",
        r"(?P<m>[a-z]{3,})\.?[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<Y>\d{4})",
        r"(?P<Y>[12]\d{3})(?P<m>\d\d)(?P<d>\d\d)",
    )
] + [
    re.compile(r"(?P<Y>[12]\d{3})(?P<m>\d\d)(?P<d>\d\d)(?P<H>\d\d):?(?P<M>\d\d)(?P<S>\d\d)?(?P<zone>z)?"),
    re.compile(r"(?P<Y>\d{4})-(?P<m>\d\d)"),
]
_EXAMPLE = Message("Correct it, or give the spelling with `date_format=`, such as '%d/%m/%y %H:%M'.")


def check_timezone(timezone: Zone) -> datetime.tzinfo | None:
    """A zone from its name or its offset from UTC."""
    if timezone is None or isinstance(timezone, datetime.tzinfo):
        return timezone
    if offset := re.fullmatch(r"(?:utc|gmt)?([-+](?:0?\d|1[0-4])(?::?[0-5]\d)?)?", str(timezone).lower()):
        return datetime.timezone(_offset(offset[1]))
    try:
        return zoneinfo.ZoneInfo(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(
            Message("`timezone` must be like 'UTC', 'Europe/Berlin' or '+10:00', not {timezone!r}.", timezone=timezone)
        ) from None


def parse_dates(
    cells: np.ndarray, date_format: str | None, zone: datetime.tzinfo | None, refuse: RowError
) -> np.ndarray:
    """Instants in UTC as datetime64[us], NaT where a cell has no value. ``zone`` is for cells that name none."""
    codes, distinct = pd.factorize(cells.astype(object))

    def refuse_distinct(k: int, problem: str) -> ValueError:
        return refuse(int((codes == k).argmax()), problem)

    dates, zoned = _parse_distinct(distinct.tolist(), date_format, refuse_distinct)
    bare = ~zoned & ~np.isnat(dates)
    if zone is None and zoned.any() and bare.any():
        raise refuse_distinct(
            int(bare.argmax()), Message("names no time zone, while other times do. Give it with `timezone=`.")
        )
    return np.where(bare, to_utc(np.where(bare, dates, np.datetime64("NaT", "us")), zone, refuse_distinct), dates)[
        codes
    ]


def from_serials(numbers: np.ndarray, date_format: str, refuse: RowError) -> np.ndarray:
    """Dates from counts of days or seconds. A spreadsheet's fractions of a day are rounded to whole seconds."""
    origin, unit = SERIALS[date_format]
    ticks = np.round(numbers * unit, -6 if date_format == "excel" else 0)
    if (far := np.abs(ticks) > 1e16).any():
        raise refuse(
            int(far.argmax()),
            Message(
                "is over 300 years from {origin}, the origin of `date_format={date_format!r}`.",
                origin=origin,
                date_format=date_format,
            ),
        )
    return np.datetime64(origin, "us") + ticks.astype("m8[us]")


def to_utc(dates: np.ndarray, zone: datetime.tzinfo | None, refuse: RowError) -> np.ndarray:
    """UTC from the times that clocks in ``zone`` showed."""
    if zone is None:
        return dates
    local = pd.DatetimeIndex(dates).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    if (unclear := local.isna() & ~np.isnat(dates)).any():
        problem = f"came twice or never in {zone}, as the clocks changed."
        raise refuse(
            int(unclear.argmax()),
            Message("{problem} Write its offset, or use a fixed one such as `timezone='+01:00'`.", problem=problem),
        )
    return local.tz_convert(None).to_numpy("M8[us]")


def in_years(dates: np.ndarray, years: np.ndarray | None, where: Callable[[int], str]) -> np.ndarray:
    """Dates whose years had two digits, moved to the century of ``years``. Those left in the future draw a warning."""
    if years is not None:
        months = dates.astype("M8[M]")
        centuries = np.round((years - 1970 - months.astype(np.int64) / 12) / 100)
        shift = np.where(np.isnat(dates) | ~((years > 1000) & (years < 3000)), 0, centuries).astype(np.int64) * 1200
        dates = (months + shift.astype("m8[M]")).astype("M8[us]") + (dates - months)
    if years is None and (ahead := dates > np.datetime64("now") + np.timedelta64(366, "D")).any():
        warnings.warn(
            f"Years of two digits up to 68 are taken as 2000 to 2068, which puts {where(int(ahead.argmax()))} at "
            f"{dates[ahead][0].astype('M8[D]')}. If that is wrong, write four digits, or add a column 'year'.",
            stacklevel=2,
        )
    return dates


def storm_offsets(zones: np.ndarray, where: Callable[[int], str]) -> np.ndarray:
    """How far the zones of NOAA's Storm Events, such as "CST-6" or "CST", are ahead of UTC; NaT if that is unknown."""
    codes, names = pd.factorize(zones)
    written = [re.fullmatch(r"[A-Z]+([-+]?(?:1[0-4]|\d))", name.upper()) for name in names]
    hours = [
        int(found[1]) if found else _US_ZONES.get(name.upper()) for name, found in zip(names, written, strict=True)
    ]
    offsets = np.array(hours, "m8[h]")[codes]
    if (unknown := np.isnat(offsets)).any():
        warnings.warn(
            Message(
                "{count:,} rows have no known time zone, and so no time: {where} has {zone!r}. Correct it, or give "
                "one zone for all rows with `timezone=`.",
                count=unknown.sum(),
                where=where(int(unknown.argmax())),
                zone=zones[unknown][0],
            ),
            stacklevel=2,
        )
    return offsets


def _parse_distinct(cells: list[str], date_format: str | None, refuse: RowError) -> tuple[np.ndarray, np.ndarray]:
    """The dates, and which of them named their zone and so are in UTC already."""
    spelling = None if date_format in ORDERS else date_format
    if spelling is None and all(map(_ISO.fullmatch, bare := [cell.removesuffix("Z") for cell in cells])):
        try:
            return np.array(bare, "M8[us]"), np.array([cell[-1] == "Z" for cell in cells], bool)
        except ValueError:
            pass  # the slow way names the cell
    if spelling is None and (quick := _parse_apart(cells, date_format)) is not None:
        return quick, np.zeros(len(cells), bool)
    texts = {k: text for k, cell in enumerate(cells) if (text := plain(cell)) not in NO_VALUE}
    dates: list[datetime.datetime | None] = [None] * len(cells)
    if spelling is None:
        fields = {k: _fields(text, k, refuse) for k, text in texts.items()}
        day, month = ORDERS[date_format] if date_format else _day_and_month(fields, refuse)
    for k in texts:
        try:
            if spelling is None:
                dates[k] = _assemble(fields[k], day, month)
            else:
                dates[k] = datetime.datetime.strptime(cells[k], spelling)
        except (ValueError, OverflowError, re.error):
            problem = (
                Message("does not fit `date_format={date_format!r}`.", date_format=date_format)
                if date_format
                else Message("is no date. {example}", example=_EXAMPLE)
            )
            raise refuse(k, problem) from None
    zoned = np.array([date is not None and date.tzinfo is not None for date in dates], bool)
    naive = [date.astimezone(datetime.UTC).replace(tzinfo=None) if date and date.tzinfo else date for date in dates]
    return np.array(naive, "M8[us]"), zoned


def _parse_apart(cells: list[str], date_format: str | None) -> np.ndarray | None:
    """The quick way for days followed by a plain time of day: long tables have few of either."""
    halves = [cell.rpartition(" ") for cell in cells]
    (day, days), (clock, clocks) = (pd.factorize(np.array([half[k] for half in halves], object)) for k in (0, 2))
    if not all(map(_PLAIN_CLOCK.fullmatch, clocks)) or not all(text and ":" not in text for text in days):
        return None
    try:
        midnights, zoned = _parse_distinct(days.tolist(), date_format, lambda *_: ValueError())
        since = np.array([f"1970-01-01T{text}" for text in clocks], "M8[us]") - np.datetime64("1970-01-01")
    except ValueError:  # the slow way names the cell
        return None
    return None if zoned.any() or (midnights != midnights.astype("M8[D]")).any() else midnights[day] + since[clock]


def _fields(text: str, k: int, refuse: RowError) -> dict[str, str]:
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            return {name: value for name, value in found.groupdict().items() if value}
    if re.fullmatch(r"[-+]?\d+([.,]\d*)?( [\d:]+)?", text):
        raise refuse(
            k,
            Message(
                "is a number, not a date. Say what it counts with `date_format='excel'` (spreadsheet days), 'unix' "
                "(seconds), 'unix_ms', or a spelling such as '%Y%m%d%H'."
            ),
        )
    if named := re.search(r":\d\d *([a-z]{3,5})$", text):
        raise refuse(
            k,
            Message(
                "ends in {zone}, and such names stand for several zones. Give the spelling, as in "
                "`date_format={spelling!r}`, and the offset with `timezone=`.",
                zone=named[1].upper(),
                spelling=f"%Y-%m-%d %H:%M {named[1].upper()}",
            ),
        )
    raise refuse(k, Message("is not a date with a four-digit year in a known spelling. {example}", example=_EXAMPLE))


def _day_and_month(fields: dict[int, dict[str, str]], refuse: RowError) -> tuple[str, str]:
    """Which of the numbers a and b in a/b/2024 is the day, and which the month."""
    pairs = {k: (int(found["a"]), int(found["b"])) for k, found in fields.items() if "a" in found}
    proofs = [next((k for k, pair in pairs.items() if pair[i] > 12 >= pair[1 - i]), None) for i in (0, 1)]
    if proofs[0] is not None and proofs[1] is not None:
        raise refuse(
            max(proofs[0], proofs[1]), "has day and month in another order than dates above it. Use one order."
        )
    if proofs == [None, None]:
        for k, (a, b) in pairs.items():
            if a != b and max(a, b) <= 12 and fields[k]["mark"] != ".":  # with points, the day comes first everywhere
                raise refuse(
                    k,
                    Message(
                        "could be in {one_month} or in {other_month}, and no other date settles it. Say which with "
                        "`date_format='day_first'` or 'month_first'.",
                        one_month=_MONTHS[b - 1].title(),
                        other_month=_MONTHS[a - 1].title(),
                    ),
                )
    return ORDERS["day_first" if proofs[1] is None else "month_first"]


def _assemble(found: dict[str, str], day: str, month: str) -> datetime.datetime:
    name = found.get("m") or found[month]
    number = int(name) if name.isdigit() else [full.startswith(name) for full in _MONTHS].index(True) + 1
    hour, minute = int(found.get("H", 0)), int(found.get("M", 0))
    second = float(found.get("S", "0").replace(",", "."))
    if minute > 59 or second >= 61 or (hour, minute, second) > ((12, 59, 61) if "half" in found else (24, 0, 0)):
        raise ValueError
    if "half" in found:
        hour = hour % 12 + 12 * (found["half"] == "p")
    zone = datetime.timezone(_offset(found.get("offset"))) if "zone" in found or "offset" in found else None
    midnight = datetime.datetime(int(found["Y"]), number, int(found.get("d") or found.get(day, "1")), tzinfo=zone)
    return midnight + datetime.timedelta(hours=hour, minutes=minute, seconds=second)


def _offset(text: str | None) -> datetime.timedelta:
    if not text:
        return datetime.timedelta(0)
    digits = text.strip()[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
    return (-1 if "-" in text else 1) * datetime.timedelta(hours=int(hours), minutes=int(minutes))
