"""From the bytes of a CSV file to its cells: compression, encoding, separator, header and the rows that are data."""

import bz2
import codecs
import contextlib
import csv
import gzip
import io
import itertools
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import numpy as np

from xsop.message import Message

_HEAD = 500  # lines in which the header is looked for
_BATCH = 256  # rows held as Python objects at a time; more would keep the garbage collector busy
_MARKS = {  # UTF-32 first: its mark starts like that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PACKED: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_NOT_TEXT = {b"\x89HDF": "NetCDF", b"CDF\x01": "NetCDF", b"CDF\x02": "NetCDF", b"\xd0\xcf\x11\xe0": "Excel",
             b"PAR1": "Parquet"}  # fmt: skip
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale|totaal|合计|合計):?", re.IGNORECASE)
_FIGURE = re.compile(r"[-+−]?[.,]?\d")


class CsvText:
    """A CSV file whose header has been found. ``known`` says whether a cell is a column name that is looked for."""

    def __init__(self, data: bytes, name: str, encoding: str | None, sep: str | None, known: Callable[[str], bool]):
        self.name, self._data = name, data
        with self._unpacked() as stream:
            self.encoding = _find_encoding(stream.read(4096), name, encoding)
        with self._lines() as lines:
            head = list(itertools.islice(lines, _HEAD))
        if not "".join(head).strip():
            raise ValueError(f"{name} is empty. Export the table again.")
        if told := re.fullmatch(r'"?sep=(.)"?[,;\t ]*\s*', head[0], re.IGNORECASE):
            sep = sep or told[1]
        self.sep, self._header_line, header = _find_header(head, sep, known)
        self.header = [cell.strip() for cell in header]
        self._width = max((k + 1 for k, cell in enumerate(self.header) if cell), default=0)
        self._known = [k for k, cell in enumerate(self.header) if known(cell)]
        self.sample = [row for line, row in _sample(head, self.sep) if line > self._header_line]

    def read(self, columns: Sequence[int]) -> tuple[np.ndarray, list[np.ndarray]]:
        """The line on which each row of data starts, and the text of these columns."""
        lines = [np.zeros(0, np.int64)]
        parts = [[np.zeros(0, "T")] for _ in columns]
        rows = self._data_rows()
        while batch := list(itertools.islice(rows, _BATCH)):
            lines.append(np.array([line for line, _ in batch]))
            for k, part in zip(columns, parts, strict=True):
                part.append(np.array([row[k].strip() for _, row in batch], "T"))
        return np.concatenate(lines), [np.concatenate(part) for part in parts]

    def _data_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Rows below the header, without a row of units at the top and a row of totals at the bottom."""
        rows = self._full_rows()
        held = next(rows, None)
        if held and self._is_units(held[1]):
            held = next(rows, None)
        for row in rows:
            assert held is not None
            yield held
            held = row
        if held and not self._is_total(held[1]):
            yield held

    def _is_units(self, row: list[str]) -> bool:
        """Units may hold a digit, as in "m2" or "1", but neither a time, a place nor a measurement."""
        placed = any(_FIGURE.match(row[k].strip()) or re.search(r"\d\d", row[k]) for k in self._known)
        return bool(self._known) and not placed and not any(re.fullmatch(r"-?\d+[.,]?\d+", cell) for cell in row)

    def _is_total(self, row: list[str]) -> bool:
        """A station may be called "Total", but then it has a time and a place."""
        labelled = any(_TOTAL.fullmatch(cell.strip()) for cell in row)
        return labelled and any(not re.search(r"\d", row[k]) for k in self._known)

    def _full_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Rows with a field for each column, without blank rows, comments and repeats of the header."""
        header, width, end = self.header, self._width, 0
        with self._lines() as lines:
            reader = _reader(lines, self.sep)
            try:
                for row in reader:
                    line, end = end + 1, reader.line_num
                    if line <= self._header_line:
                        continue
                    if end > line and any(part.count(self.sep) >= width - 1 for part in _later_lines(row)):
                        raise csv.Error
                    first = row[0].strip(" \t\ufeff") if row else ""
                    if len(row) == width and first and first != header[0] and first[0] not in "#`":
                        yield line, row
                        continue
                    filled = [cell for cell in row if cell.strip(" \t\xa0\0\x1a")]
                    remark = first.startswith(("#", "```")) and (len(filled) == 1 or len(row) < width)
                    if not filled or remark or [first, *map(str.strip, row[1:width])] == header[:width]:
                        continue
                    if len(row) < width or any(cell.strip() for cell in row[len(header) :]):
                        raise self._ragged(line, row)
                    yield line, row
            except csv.Error:
                start = line if reader.line_num == end else end + 1
                raise ValueError(
                    f"Line {start} of {self.name} opens a quote that it does not close. Mend it."
                ) from None

    def _ragged(self, line: int, row: list[str]) -> ValueError:
        cure = (
            f"Put quotes around values that hold {self.sep!r}, such as numbers with a decimal comma"
            if len(row) > self._width
            else "Complete or delete the line"
        )
        return ValueError(
            Message(
                "Line {line} of {name} has {count} fields, but the header on line {header_line} has {width}: {row!r}. "
                "{cure}, or name another separator with `sep=`.",
                line=line,
                name=self.name,
                count=len(row),
                header_line=self._header_line,
                width=self._width,
                row=self.sep.join(row)[:80],
                cure=cure,
            )
        )

    @contextlib.contextmanager
    def _lines(self) -> Iterator[IO[str]]:
        # Bytes that do not decode become U+FFFD. They matter only if a column that is used holds one.
        with self._unpacked() as stream, io.TextIOWrapper(stream, self.encoding, "replace", newline=None) as text:
            yield text

    @contextlib.contextmanager
    def _unpacked(self) -> Iterator[Any]:
        stream = io.BytesIO(self._data)
        unpack = next((opener for mark, opener in _PACKED.items() if self._data.startswith(mark)), None)
        try:
            if self._data.startswith(b"PK\x03\x04"):
                with zipfile.ZipFile(stream) as archive, archive.open(_only_table(archive, self.name)) as member:
                    yield member
            else:
                with unpack(stream) if unpack else stream as plain:
                    yield plain
        except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise ValueError(f"{self.name} is damaged or cut short ({error}). Copy or export it again.") from None


def _only_table(archive: zipfile.ZipFile, name: str) -> str:
    members = [member for member in archive.namelist() if not member.startswith("__MACOSX")]
    tables = [member for member in members if member.lower().endswith((".csv", ".tsv"))]
    if len(tables or members) != 1:
        raise ValueError(f"{name} is a workbook, or an archive without exactly one CSV file. Save the table as CSV.")
    return (tables or members)[0]


def _find_encoding(start: bytes, name: str, given: str | None) -> str:
    if kind := next((kind for mark, kind in _NOT_TEXT.items() if start.startswith(mark)), None):
        raise ValueError(f"{name} is a {kind} file, not CSV text. Save the table as CSV, or pass a DataFrame.")
    if marked := next((encoding for mark, encoding in _MARKS.items() if start.startswith(mark)), None):
        return marked
    if given is not None:
        try:
            "".encode(given)
        except (LookupError, TypeError):
            raise ValueError(
                Message("`encoding` must name one, such as 'utf-8', 'cp1252' or 'gbk', not {given!r}.", given=given)
            ) from None
        if codecs.lookup(given).name not in ("utf-16", "utf-32"):  # these two need a mark
            return given
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _reader(lines: Any, sep: str) -> Any:
    return csv.reader(map(str.strip, lines) if sep == " " else lines, delimiter=sep, skipinitialspace=True)


def _later_lines(row: list[str]) -> list[str]:
    return [part for cell in row for part in cell.split("\n")[1:]]


def _sample(head: list[str], sep: str) -> list[tuple[int, list[str]]]:
    """The rows that are not blank, each with the line on which it ends."""
    rows = []
    reader = _reader(head, sep)
    with contextlib.suppress(csv.Error):  # reported with its line when the rows are read
        for row in reader:
            if any(cell.strip() for cell in row):
                rows.append((reader.line_num, row))
    return rows


def _find_header(head: list[str], sep: str | None, known: Callable[[str], bool]) -> tuple[str, int, list[str]]:
    """The separator, line and cells of the row that holds most known names, and that the rows below it fit."""
    found: list[tuple[tuple[int, ...], str, int, list[str]]] = []
    for mark in sep or ",;\t| ":
        if mark == " " and not sep and any(score[0] > 0 and score[1] for score, *_ in found):
            break  # any title splits at spaces, so they are the last resort
        rows = _sample(head, mark)
        for k, (line, row) in enumerate(rows):
            filled = [cell.strip() for cell in row if cell.strip()]
            figures = sum(bool(_FIGURE.match(cell)) for cell in filled)
            names = sum(map(known, filled)) if 2 * figures < len(filled) else 0
            fits = len(filled) > 1 and all(abs(len(below) - len(row)) < 2 for _, below in rows[k + 1 : k + 2])
            found.append(((names, fits, len(filled) - figures if names else len(filled), -line), mark, line, row))
    if not found:
        return sep or ",", len(head), []
    return max(found, key=lambda candidate: candidate[0])[1:]
