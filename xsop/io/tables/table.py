"""Users' tables, as CSV text or a DataFrame: reading their columns as numbers, times or text.

The package reads CSV nowhere else. However a table was saved, it gives the same values, or an error that names
the line, the value and the option that settles it.
"""

import functools
import os
import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import IO, TypeAlias

import numpy as np
import pandas as pd

from xsop.io.paths import Place, full_name, is_url, read_bytes
from xsop.io.tables.columns import STORM_TIME, Columns, Names, known_names, listed, usual_name
from xsop.io.tables.csv_text import CsvText
from xsop.io.tables.dates import (
    ORDERS,
    SERIALS,
    Zone,
    check_timezone,
    from_serials,
    in_years,
    parse_dates,
    storm_offsets,
    to_utc,
)
from xsop.io.tables.numbers import NO_VALUE, RowError, decimal_marks, parse_numbers
from xsop.message import Message
from xsop.options import check_choice

TableSource: TypeAlias = pd.DataFrame | Place | IO[str] | IO[bytes]

_SUFFIXES = tuple(f".{text}{packed}" for text in ("csv", "tsv", "txt") for packed in ("", ".gz", ".bz2", ".xz", ".zip"))
_CLOCK = re.compile(r"\d\d?:\d.*|\d{4}|\d{6}")


def is_table(source: object) -> bool:
    """Whether this is a DataFrame, or a path that is named like CSV text."""
    named = isinstance(source, str | os.PathLike) and full_name(source).lower().endswith(_SUFFIXES)
    return named or isinstance(source, pd.DataFrame)


class Table(Columns):
    """A table whose columns are read on demand. Find all columns first: a file is then read once.

    Parameters
    ----------
    source : DataFrame, path, URL or open file
        CSV text may be packed with gzip, bzip2, xz or zip.
    names : iterable
        Column names that the user gave; other entries are ignored. They help to tell the header from titles.
    encoding, sep, decimal, date_format, timezone : str, optional
        Needed only where an error asks for them. ``timezone`` is that of times which name none.
    """

    def __init__(
        self,
        source: TableSource,
        *,
        names: Iterable[Names] = (),
        encoding: str | None = None,
        sep: str | None = None,
        decimal: str | None = None,
        date_format: str | None = None,
        timezone: Zone = None,
    ):
        sep = "\t" if sep in ("\\t", "tab") else sep
        if sep is not None and not (isinstance(sep, str) and len(sep) == 1 and sep not in '"\r\n'):
            raise ValueError(
                Message("`sep` must be one character, such as ',' or ';', or 'tab', not {sep!r}.", sep=sep)
            )
        if date_format is not None and not (isinstance(date_format, str) and _is_format(date_format)):
            raise ValueError(
                Message(
                    "`date_format` must be a spelling with a year, such as '%d/%m/%Y', or one of {names}, not "
                    "{date_format!r}.",
                    names=", ".join(map(repr, ORDERS | SERIALS)),
                    date_format=date_format,
                )
            )
        self._decimal = check_choice("decimal", decimal, (None, ".", ","))
        self._date_format, self._zone = date_format, check_timezone(timezone)
        self._cells: dict[int, np.ndarray] = {}
        self._lines = np.zeros(0, np.int64)
        self._file: CsvText | None = None
        if isinstance(source, pd.DataFrame):
            self._labels, self._frame = source.index, _with_index(source)
            dated = [name for name, dtype in self._frame.dtypes.items() if dtype.kind == "M"]
            super().__init__("the table", list(self._frame.columns), dated, from_text=False)
        else:
            known, (name, data) = known_names(names), _read_bytes(source)
            self._file = CsvText(data, name, encoding, sep, lambda cell: usual_name(cell) in known)
            super().__init__(name, self._file.header, [], from_text=True)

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

    def times(self, names: tuple[Hashable, ...]) -> np.ndarray:
        """The columns of ``find_time`` as datetime64[us] in UTC, NaT where there is no value.

        A DataFrame's column of cftime dates comes back as it is. Storm Events name the zone of each row.
        """
        zones = (
            self.named(["cztimezone"])
            if self._zone is None and usual_name(names[0]).startswith(("begin", "end"))
            else []
        )
        years = self.named(["year"]) if "%y" in (self._date_format or "") else []
        self.wanted.update(map(self.columns.index, zones + years))
        times = self._written_times(names)
        if "%y" in (self._date_format or ""):
            times = in_years(times, self.numbers(years[0]) if years and self.is_numeric(years[0]) else None, self.where)
        return times - storm_offsets(self.text(zones[0]), self.where) if zones else times

    def _written_times(self, names: tuple[Hashable, ...]) -> np.ndarray:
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

    def differing(self, row: int, other: int) -> list[Hashable]:
        """The columns in which two rows differ, for a message. All are read, so a very long table gives none."""
        if len(self._lines) * len(self.columns) > 10**7:
            return []
        self.wanted.update(range(len(self.columns)))
        return [name for name in self.columns if len(set(map(str, self._column(name)[[row, other]]))) > 1]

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
            unread = sorted((self.wanted | {k}) - set(self._cells))
            self._lines, cells = self._file.read(unread)
            self._cells.update(zip(unread, cells, strict=True))
        return self._cells[k]

    def _joined(self, names: tuple[Hashable, ...], parts: list[np.ndarray], spelling: str | None) -> np.ndarray:
        """One text from the columns of a date and those of a time of day; empty if any of them is."""
        gaps = np.logical_or.reduce([np.isin(np.strings.lower(part), list(NO_VALUE)) for part in parts])
        if tuple(map(usual_name, names)) == STORM_TIME:  # as numbers, which a spreadsheet may have dressed
            month, day, *rest = (_as_text(self.numbers(name)) for name in names)
            day = month + np.strings.zfill(day, 2)
        elif len(parts) == 2 or usual_name(names[1]) == "hour":
            day, rest = np.strings.replace(np.strings.replace(parts[0], "T00:00:00", ""), " 00:00:00", ""), parts[1:]
        else:
            day, rest = parts[0] + "-" + parts[1] + "-" + parts[2], parts[3:]
        if not rest:
            return np.where(gaps, "", day)
        clock, name = functools.reduce(lambda a, b: a + ":" + b, rest), usual_name(names[-1])
        if name in ("acqtime", "hhmm", "begintime"):  # 42 is 00:42
            clock = np.where(np.strings.isdigit(clock), np.strings.zfill(clock, 4), clock)
        elif name != "hour" and spelling in (None, *ORDERS):
            for cell in pd.unique(clock[~gaps].astype(object)):
                if not _CLOCK.fullmatch(cell):
                    cure = Message("Write it as 09:30, or name the one column that holds the time with `time=`.")
                    raise self._refusal(names[-1])(
                        int((clock == cell).argmax()), Message("is not a time of day. {cure}", cure=cure)
                    )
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

    def _refusal(self, *names: Hashable) -> RowError:
        def refuse(row: int, problem: str) -> ValueError:
            value = " ".join(str(self._column(name)[row]) for name in names)
            if "\ufffd" in value and self._file is not None:
                problem = Message(
                    "is not {encoding} text. Name the code page, as in `encoding='cp1252'` or 'gbk'.",
                    encoding=self._file.encoding,
                )
            return ValueError(
                Message(
                    "On {where}, {value!r} in column {names} {problem}",
                    where=self.where(row),
                    value=value[:60],
                    names=listed(names),
                    problem=problem,
                )
            )

        return refuse


def _read_bytes(source: TableSource) -> tuple[str, bytes]:
    if hasattr(source, "read"):
        data = source.read()
        return str(getattr(source, "name", "the file")), data.encode("utf-8-sig") if isinstance(data, str) else data
    if not isinstance(source, str | os.PathLike):
        raise ValueError(
            f"The table must be a pandas DataFrame or the path of a CSV file, not {type(source).__name__}."
        )
    if not is_url(source) and not os.path.exists(full_name(source)):
        raise FileNotFoundError(f"There is no file {os.fspath(source)}.")
    return full_name(source) if is_url(source) else os.fspath(source), read_bytes(source)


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
