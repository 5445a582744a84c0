"""Dates written as text, in attributes and file names. A text with two readings is refused."""

import datetime
import os
import re

import numpy as np

from xsop.cube.time_units import split_zone
from xsop.io.formats.common.base import FileMismatch
from xsop.message import Message, Phrase

_FULL = re.compile(
    r"(?<!\d)(?P<Y>(?:1[6-9]|2[01])\d\d)(?P<s>[-_./:]?)(?P<m>\d\d)(?P=s)(?P<d>\d\d)"
    r"(?:(?:[-_.Tt ]|-S|_T|__)?(?P<H>\d\d)(?:(?P<c>[-_.:h]?)(?P<M>\d\d)(?:(?:(?P=c)|m)(?P<S>\d\d))?)?"
    r"(?!min|km))?(?!\d)"
)
_BY_DAY = re.compile(  # the starts of GOES scans and of MODIS granules
    r"(?:_s|(?<![A-Za-z])A)(?P<Y>\d{4})(?P<j>\d{3})(?:\.?(?P<H>\d\d)(?P<M>\d\d)(?:(?P<S>\d\d)\d?)?)?(?!\d)"
)
_SHORT_YEAR = re.compile(r"(?<!\d)(?P<y>\d\d)(?P<m>\d\d)(?P<d>\d\d)(?P<H>\d\d)(?P<M>\d\d)(?!\d)")  # RADOLAN
_MONTH = re.compile(r"(?<!\d)(?<!\d[-_.]\d\d[-_.])(?P<Y>(?:19|20)\d\d)[-_.]?(?P<m>\d\d)(?![-_.]?\d)")
_CODES = {"Y": 4, "y": 2, "m": 2, "d": 2, "j": 3, "H": 2, "M": 2, "S": 2}


def parse_date(text: str) -> np.datetime64 | None:
    """The instant in UTC that an ISO 8601 text, or a near relative, spells. None if it is no such text."""
    text, ahead = split_zone(re.sub(r"\s*(UTC|GMT)$", "", text.strip()))
    text = re.sub(r"(?<=:59):60(\.\d*)?", ":59.999", text)  # a leap second, for which NumPy has no place
    try:
        if not re.match(r"\d{4}-|\d{8}(\D|$)", text):  # Python reads 2020103112 with 1 as a separator
            raise ValueError(text)
        date = datetime.datetime.fromisoformat(text) - ahead
    except (ValueError, OverflowError):
        match = _FULL.fullmatch(text.removesuffix("Z"))
        local = _date(match) if match else None
        return None if local is None else local - np.timedelta64(ahead)
    return _instant(date.astimezone(datetime.UTC).replace(tzinfo=None) if date.tzinfo else date)


def check_time_format(time_format: str) -> re.Pattern[str]:
    """The expression that finds a pattern such as ``%Y%m%d_%H%M`` in a path."""
    pieces = re.split("(%.)", time_format) if isinstance(time_format, str) else []
    codes = [piece[1] for piece in pieces[1::2]]
    if not set(codes) <= set(_CODES) or len(set(codes)) < len(codes) or not {"Y", "y"} & set(codes):
        raise ValueError(
            Message(
                "`time_format` must hold the year and use each of %{codes} at most once, as in '%Y%m%d_%H%M', not "
                "{time_format!r}.",
                codes=" %".join(_CODES),
                time_format=time_format,
            )
        )
    parts = (rf"(?P<{p[1]}>\d{{{_CODES[p[1]]}}})" if k % 2 else re.escape(p) for k, p in enumerate(pieces))
    return re.compile(r"(?<!\d)" * (not pieces[0]) + "".join(parts) + r"(?!\d)" * (not pieces[-1]))


def date_in_name(path: str, time_format: str | None = None) -> np.datetime64 | None:
    """The date in a file's name, or None. A ``time_format`` with slashes takes in as many folders."""
    inner = next((link for link in path.split("::") if "://" in link), path)  # of zip://name::bundle
    parts = inner.replace(os.sep, "/").split("/")
    if time_format:
        found = _dates(check_time_format(time_format), "/".join(parts[-1 - time_format.count("/") :]))
    else:
        name = parts[-1]
        found = _dates(_BY_DAY, name) or _dates(_FULL, name) + _dates(_SHORT_YEAR, name) or _dates(_MONTH, name)
    if len(set(found)) > 1:
        first, second, *_ = (date.astype("M8[s]") for date in dict.fromkeys(found))
        # An audit stores the text for Python, and its command prints that as a finding.
        flag = Phrase(python=" (--time-format)", command_line="")
        raise FileMismatch(
            Message(
                "The name of {path} could mean {first} or {second}. Say where the time stands with "
                "`time_format=`{flag}, such as 'rain_%Y%m%d%H'.",
                path=path,
                first=first,
                second=second,
                flag=flag,
            )
        )
    return found[0] if found else None


def _dates(pattern: re.Pattern[str], text: str) -> list[np.datetime64]:
    return [date for date in map(_date, pattern.finditer(text)) if date is not None]


def _date(match: re.Match[str]) -> np.datetime64 | None:
    part = {code: int(digits) for code, digits in match.groupdict().items() if digits and code in _CODES}
    year = part["Y"] if "Y" in part else part["y"] + (2000 if part["y"] < 69 else 1900)
    clock = [part.get(code, 0) for code in "HMS"]
    midnight = clock == [24, 0, 0]
    try:
        date = datetime.datetime(year, part.get("m", 1), part.get("d", 1), *(() if midnight else clock))
        date += datetime.timedelta(days=part.get("j", 1) - 1)
    except (ValueError, OverflowError):
        return None
    return _instant(date + datetime.timedelta(days=midnight)) if date.year == year else None


def _instant(date: datetime.datetime) -> np.datetime64 | None:
    return np.datetime64(date, "ns") if 1678 <= date.year <= 2261 else None
