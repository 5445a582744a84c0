"""Users' tables, as CSV text or a DataFrame: finding columns by their usual names, and reading them.

The package reads CSV nowhere else. However a table was saved, it gives the same values, or an error that names
the line, the value and the option that settles it.
"""

import functools
import itertools
import os
import re
import unicodedata
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xsop.cube.tables_dates import ORDERS, SERIALS, check_timezone, from_serials, parse_dates, to_utc
from xsop.cube.tables_layout import CsvText
from xsop.cube.tables_numbers import NO_VALUE, Refusal, decimal_marks, parse_numbers
from xsop.options import check_choice

# Names as ``_usual`` gives them.
_DATES = ("date", "acqdate", "obsdate", "eventdate", "datum", "fecha")
_CLOCKS = ("time", "acqtime", "obstime", "eventtime", "hhmm", "zeit", "uhrzeit", "heure", "hora")
_STAMPS = ("datetime", "timestamp", "validtime", "messdatum", "utc")
_PARTS = ("year", "month", "day", "hour", "minute", "second")
USUAL_NAMES = {
    "lon": ("lon", "long", "lng", "longitude", "decimallongitude", "länge", "laenge", "longitud"),
    "lat": ("lat", "latitude", "decimallatitude", "breite", "latitud"),
}
_KNOWN = {*_DATES, *_CLOCKS, *_STAMPS, *_PARTS, *USUAL_NAMES["lon"], *USUAL_NAMES["lat"]}
_SUFFIXES = tuple(f".{text}{packed}" for text in ("csv", "tsv", "txt") for packed in ("", ".gz", ".bz2", ".xz", ".zip"))
_CLOCK = re.compile(r"\d\d?:\d.*|\d{4}|\d{6}")
_SHORT = {"yr": "year", "mon": "month", "hr": "hour", "min": "minute", "sec": "second"}


def is_table(source: Any) -> bool:
    """Whether this is a DataFrame, or a path that is named like CSV text."""
    named = isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(_SUFFIXES)
    return named or isinstance(source, pd.DataFrame)


class Table:
    """A table whose columns are read on demand. Find all columns first: a file is then read once.

    Parameters
    ----------
    source : DataFrame, path or open file
        CSV text may be packed with gzip, bzip2, xz or zip.
    names : iterable
        Column names that the user gave; other entries are ignored. They help to tell the header from titles.
    encoding, sep, decimal, date_format, timezone : str, optional
        Needed only where an error asks for them. ``timezone`` is that of times which name none.
    """

    def __init__(
        self,
        source: Any,
        *,
        names: Iterable[Any] = (),
        encoding: str | None = None,
        sep: str | None = None,
        decimal: str | None = None,
        date_format: str | None = None,
        timezone: Any = None,
    ):
        sep = "\t" if sep in ("\\t", "tab") else sep
        if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
            raise ValueError(f"sep must be one character, such as ',' or ';', or 'tab', not {sep!r}.")
        if date_format is not None and not (isinstance(date_format, str) and _is_format(date_format)):
            raise ValueError(
                f"date_format must be a spelling with a year, such as '%d/%m/%Y', or one of "
                f"{', '.join(map(repr, ORDERS | SERIALS))}, not {date_format!r}."
            )
        self._decimal = check_choice("decimal", decimal, (None, ".", ","))
        self._date_format, self._zone = date_format, check_timezone(timezone)
        self._wanted: set[int] = set()
        self._cells: dict[int, np.ndarray] = {}
        self._lines = np.zeros(0, np.int64)
        self._file: CsvText | None = None
        self.columns: list[Any]
        if isinstance(source, pd.DataFrame):
            self.name, self._labels, self._frame = "the table", source.index, _with_index(source)
            self.columns = list(self._frame.columns)
        else:
            given = [part for name in names for part in (name if isinstance(name, tuple | list) else [name])]
            known = _KNOWN | {_usual(name) for name in given if isinstance(name, str)}
            self.name, data = _read_bytes(source)
            self._file = CsvText(data, self.name, encoding, sep, lambda cell: _usual(cell) in known)
            self.columns = list(self._file.header)

    def find(self, option: str, given: Any = None, usual: Iterable[str] = (), required: bool = True) -> Any:
        """The column that the user has ``given`` for ``option``, else the only one with a usual name.

        Case, spaces and units in brackets do not matter. "lon" and "lat" have their usual names built in.
        Returns None if nothing was given or found and the column is not ``required``.
        """
        if given is None:
            found = self._named([*map(_usual, usual), *USUAL_NAMES.get(option, ())])
        else:
            found = [name for name in self.columns if name == given]
            found = found or [name for name in self.columns if _spelling(name) == _spelling(given)]
            found = found or [name for name in self.columns if _usual(name) == _spelling(given)]
        if len(found) > 1:
            cure = "Rename one." if found[0] == found[1] else f"Name one with {option}=."
            raise ValueError(f"In {self.name}, each of {_listed(found)} could be the {option} column. {cure}")
        if not found and (required or given is not None):
            raise self._no_column(option, given)
        self._wanted.update(map(self.columns.index, found))
        return found[0] if found else None

    def find_time(self, given: Any = None) -> tuple[Any, ...]:
        """The columns that hold the time: one, or a date and a time of day, or year, month, day and so on."""
        if given is None:
            groups = self._usual_time()
            if not groups[0]:
                raise self._no_column("time", None)
            if many := next((group for group in groups if len(group) > 1), None):
                raise ValueError(f"In {self.name}, each of {_listed(many)} could be the time. Name one with time=.")
            given = [group[0] for group in groups]
        elif isinstance(given, str) and "," in given and given not in self.columns:
            given = given.split(",")
        names = list(given) if isinstance(given, tuple | list) else [given]
        if not 1 <= len(names) <= len(_PARTS):
            raise ValueError(f"time must name one column, a date and a time of day, or year to second, not {given!r}.")
        return tuple(self.find("time", name) for name in names)

    def numbers(self, name: Hashable, within: tuple[float, float] = (-np.inf, np.inf)) -> np.ndarray:
        """A column as float64, NaN where it has no value. Infinity and values not ``within`` are refused."""
        column, refuse = self._column(name), self._refusal(name)
        if column.dtype == np.float32:  # 0.7 stays 0.7, as in the table's CSV, and so on its side of an edge
            values = column.astype(str).astype(np.float64)
        elif column.dtype.kind in "biuf":
            values = column.astype(np.float64)
        else:
            values = parse_numbers(_as_text(column), self._decimal, self._likely_decimal, within, refuse)
        if (endless := np.isinf(values)).any():
            raise refuse(int(endless.argmax()), "is not a finite number. Correct it, or leave the cell empty.")
        if (outside := (values < within[0]) | (values > within[1])).any():
            problem = f"is not between {within[0]:g} and {within[1]:g}. Correct it, or check that this column is meant."
            raise refuse(int(outside.argmax()), problem)
        return values

    def times(self, names: tuple[Any, ...]) -> np.ndarray:
        """The columns of ``find_time`` as datetime64[us] in UTC, NaT where there is no value.

        A DataFrame's column of cftime dates comes back as it is.
        """
        refuse = self._refusal(*names)
        column = self._column(names[0])
        if len(names) == 1 and column.dtype.kind == "M":
            zoned = getattr(self._frame[names[0]].dtype, "tz", None) is not None
            return to_utc(column.astype("M8[us]"), None if zoned else self._zone, refuse)
        if len(names) == 1 and column.dtype.kind == "O" and column.size and hasattr(column[0], "calendar"):
            return column
        if len(names) == 1 and self._date_format in SERIALS:
            dates = from_serials(self.numbers(names[0]), str(self._date_format), refuse)
            return to_utc(dates, self._zone if self._date_format == "excel" else None, refuse)
        parts, spelling = [_as_text(self._column(name)) for name in names], self._date_format
        if len(names) == 1:
            return parse_dates(parts[0], spelling, self._zone, refuse)
        if spelling and spelling not in ORDERS and not re.search("%[HI]", spelling):  # it is the date's alone
            if spelling in SERIALS:
                days = from_serials(self.numbers(names[0]), spelling, refuse)
            else:
                days = parse_dates(parts[0], spelling, None, refuse)
            parts[0], spelling = _as_text(days), None
        return parse_dates(self._joined(names, parts, spelling), spelling, self._zone, refuse)

    def text(self, name: Hashable) -> np.ndarray:
        """A column as an object array of str, trimmed, with accents in one form; "" where it is empty."""
        codes, distinct = pd.factorize(_as_text(self._column(name)).astype(object))
        for k, cell in enumerate(distinct):
            if "\ufffd" in cell and self._file is not None:
                raise self._refusal(name)(int((codes == k).argmax()), "")
        return np.array([unicodedata.normalize("NFC", cell).strip("\0 ") for cell in distinct], object)[codes]

    def is_numeric(self, name: Hashable) -> bool:
        """Whether most filled cells near the top of a column are numbers. It does not read the file."""
        k = self.columns.index(name)
        if self._file is None:
            cells = _as_text(self._column(name)[:500]).tolist()
        else:
            cells = [row[k].strip() for row in self._file.sample if k < len(row)]
        filled = [cell for cell in cells if cell.lower() not in NO_VALUE]
        return 2 * sum(bool(re.fullmatch(r"[-+−]?[.,]?\d[\d.,\s']*([eE][-+]?\d+)?", cell)) for cell in filled) > len(
            filled
        )

    def where(self, row: int) -> str:
        """Where the user finds a row of the columns that were read, as in "line 7 of fires.csv"."""
        if self._file is None:
            return f"row {self._labels[row]} of {self.name}"
        return f"line {self._lines[row]} of {self.name}"

    def _column(self, name: Hashable) -> np.ndarray:
        k = self.columns.index(name)
        if self._file is None:
            series = self._frame.iloc[:, k]
            if getattr(series.dtype, "tz", None) is not None:
                series = series.dt.tz_convert(None)
            nullable = series.dtype.kind in "biuf" and series.hasnans
            return series.to_numpy(np.float64, na_value=np.nan) if nullable else series.to_numpy()
        if k not in self._cells:
            unread = sorted((self._wanted | {k}) - set(self._cells))
            self._lines, cells = self._file.read(unread)
            self._cells.update(zip(unread, cells, strict=True))
        return self._cells[k]

    def _usual_time(self) -> list[list[Any]]:
        """The candidates for each of the columns that make up the time."""

        def leading(parts: Iterable[str]) -> list[list[Any]]:
            return list(itertools.takewhile(bool, (self._named([part]) for part in parts)))

        if stamps := self._named(_STAMPS):
            return [stamps]
        dates, clocks, calendar = self._named(_DATES), self._named(_CLOCKS), leading(_PARTS[:3])
        if dates or len(calendar) == 3:
            return ([dates] if dates else calendar) + ([clocks] if clocks else leading(_PARTS[3:]))
        typed = [] if self._file else [name for name, dtype in self._frame.dtypes.items() if dtype.kind == "M"]
        return [clocks or typed or self._named(["day"])]

    def _joined(self, names: tuple[Any, ...], parts: list[np.ndarray], spelling: str | None) -> np.ndarray:
        """One text from the columns of a date and those of a time of day; empty if any of them is."""
        gaps = np.logical_or.reduce([np.isin(np.strings.lower(part), list(NO_VALUE)) for part in parts])
        if len(parts) == 2 or _usual(names[1]) == "hour":
            day, rest = np.strings.replace(np.strings.replace(parts[0], "T00:00:00", ""), " 00:00:00", ""), parts[1:]
        else:
            day, rest = parts[0] + "-" + parts[1] + "-" + parts[2], parts[3:]
        if not rest:
            return np.where(gaps, "", day)
        clock, name = functools.reduce(lambda a, b: a + ":" + b, rest), _usual(names[-1])
        if name in ("acqtime", "hhmm"):  # 42 is 00:42
            clock = np.where(np.strings.isdigit(clock), np.strings.zfill(clock, 4), clock)
        elif name != "hour" and spelling in (None, *ORDERS):
            for cell in pd.unique(clock[~gaps].astype(object)):
                if not _CLOCK.fullmatch(cell):
                    cure = "Write it as 09:30, or name the one column that holds the time with time=."
                    raise self._refusal(names[-1])(int((clock == cell).argmax()), f"is not a time of day. {cure}")
        return np.where(gaps, "", day + " " + clock)

    @functools.cached_property
    def _likely_decimal(self) -> str | None:
        """The mark that the top of the table proves, or the point where commas cannot be meant as readily."""
        if self._file is None:
            return "."
        marks = decimal_marks({cell for row in self._file.sample for cell in row})
        if len(marks) == 1:
            return marks.pop()
        grouped = any(re.fullmatch(r"-?\d+,\d{3}", cell.strip()) for row in self._file.sample for cell in row)
        return "." if self._file.sep == "," and not grouped else None

    def _refusal(self, *names: Hashable) -> Refusal:
        def refuse(row: int, problem: str) -> ValueError:
            value = " ".join(str(self._column(name)[row]) for name in names)
            if "\ufffd" in value and self._file is not None:
                problem = f"is not {self._file.encoding} text. Name the code page, as in encoding='cp1252' or 'gbk'."
            return ValueError(f"On {self.where(row)}, {value[:60]!r} in column {_listed(names)} {problem}")

        return refuse

    def _named(self, usual: Iterable[str]) -> list[Any]:
        names = set(usual)
        return [name for name in self.columns if _usual(name) in names]

    def _no_column(self, option: str, given: Any) -> ValueError:
        cure = f"Name it with {option}=." if given is None else f"Set {option}= to one of them."
        if any("\ufffd" in str(name) for name in self.columns):
            cure += " If the names look wrong, name the code page, as in encoding='cp1252'."
        elif self._file and (len(self.columns) < 2 or any(re.match(r"-?\d", name) for name in self.columns)):
            cure += " The file needs a line of column names; if they run together, give the separator with sep=."
        what = f"{option} column" if given is None else f"column {given!r}"
        return ValueError(f"Found no {what} in {self.name}, whose columns are {_listed(self.columns)}. {cure}")


def _read_bytes(source: Any) -> tuple[str, bytes]:
    if hasattr(source, "read"):
        data = source.read()
        return str(getattr(source, "name", "the file")), data.encode("utf-8-sig") if isinstance(data, str) else data
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"The table must be a pandas DataFrame or the path of a CSV file, not {type(source).__name__}."
        )
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"There is no file {os.fspath(source)}.")
    return os.fspath(source), path.read_bytes()


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame, with the named levels of its index, or an index of dates, among its columns."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame if any(dtype.kind == "M" for dtype in frame.dtypes) else frame.rename_axis("index")
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return frame.reset_index(levels) if levels else frame


def _as_text(column: np.ndarray) -> np.ndarray:
    """Cells as trimmed text. Whole numbers lose the ".0" that a gap in their column gave them."""
    if column.dtype.kind == "T":
        return column
    cells = column.astype("M8[us]").astype(object) if column.dtype.kind == "M" else column
    texts = [str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell) for cell in cells.tolist()]
    return np.where(pd.isna(column), "", np.strings.strip(np.array(texts, "T")))


def _is_format(date_format: str) -> bool:
    return date_format in ORDERS | SERIALS or any(code in date_format for code in ("%Y", "%y", "%G"))


def _spelling(name: Any) -> str:
    return re.sub(r"[\s_\-./#\ufeff]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def _usual(name: Any) -> str:
    """A name without case, spacing and units: "Longitude (°E)" and "longitude_deg" are "longitude"."""
    word = _spelling(re.sub(r"(?i)(?<=.)(\s*[(\[].*|[\s_](utc|gmt|deg|degrees|dd|wgs84))$", "", str(name).strip()))
    return _SHORT.get(word, word)


def _listed(names: Iterable[Any]) -> str:
    shown = [repr(str(name)[:40]) for name in names]
    return ", ".join(shown[:25]) + ", ..." * (len(shown) > 25)
