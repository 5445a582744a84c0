"""Numbers as people and spreadsheets write them. A column is read in one convention, and never by a guess."""

import re
import unicodedata
from collections.abc import Callable, Iterable

import numpy as np

from xsop.message import Message

RowError = Callable[[int, str], ValueError]  # makes the error for a row, from what is wrong with its value

NO_VALUE = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "-", "--", "–", "—", "."})
_FORMS = {
    mark: re.compile(rf"[-+]?((\d+|[1-9]\d{{0,2}}([{group} ']\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)(e[-+]?\d+)?")
    for mark, group in (".,", ",.")
}
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "’": "'", "°": None, "\0": None})


def plain(cell: str) -> str:
    """Lower case, with full-width digits, no-break spaces and typographic signs as ASCII."""
    return (cell if cell.isascii() else unicodedata.normalize("NFKC", cell)).translate(_TYPOGRAPHY).strip().lower()


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove: 12,5 can only have a comma, while 1,250 proves nothing."""
    fitting = ([mark for mark, form in _FORMS.items() if form.fullmatch(plain(cell))] for cell in cells)
    return {marks[0] for marks in fitting if len(marks) == 1}


def parse_numbers(
    cells: np.ndarray, decimal: str | None, likely: str | None, within: tuple[float, float], refuse: RowError
) -> np.ndarray:
    """Floats, NaN where a cell has no value.

    ``decimal`` is the user's word. Without it, the column's own cells decide, then the range ``within``, then
    the mark that is ``likely`` from the rest of the table.
    """
    if (mark := decimal or likely) and (quick := _parse_plain(cells, mark)) is not None:
        return quick
    texts = [plain(cell) for cell in cells.tolist()]
    given = np.array([text not in NO_VALUE for text in texts], bool)
    readings = {mark: _reading(texts, mark) for mark in decimal or ".,"}
    unread = {mark: given & np.isnan(values) for mark, values in readings.items()}
    if (hopeless := np.logical_and.reduce(list(unread.values()))).any():
        kind = Message("a number with `decimal={decimal!r}`", decimal=decimal) if decimal else "a number"
        raise refuse(int(hopeless.argmax()), Message("is not {kind}. Correct it, or leave the cell empty.", kind=kind))
    marks = [mark for mark in readings if not unread[mark].any()]
    if not marks:
        row = max(int(rows.argmax()) for rows in unread.values())
        raise refuse(row, "has another decimal mark than the values above it. Use one mark in the whole column.")
    inside = [mark for mark in marks if not ((readings[mark] < within[0]) | (readings[mark] > within[1])).any()]
    marks = inside or marks
    if len(marks) == 2 and (differ := given & (readings["."] != readings[","])).any():
        if likely is not None:
            return readings[likely]
        row = int(differ.argmax())
        point, comma = readings["."][row], readings[","][row]
        raise refuse(
            row,
            Message(
                "is {point:g} with `decimal='.'` and {comma:g} with `decimal=','`. Say which.", point=point, comma=comma
            ),
        )
    return readings[marks[0]]


def _parse_plain(cells: np.ndarray, mark: str) -> np.ndarray | None:
    """The quick way, for a column of nothing but numbers as programs write them, and gaps."""
    if (np.strings.find(cells, "_") >= 0).any():  # Python reads 1_0 as 10
        return None
    if mark == ",":
        if (np.strings.find(cells, ".") >= 0).any():
            return None
        cells = np.strings.replace(cells, ",", ".")
    try:
        return np.where((cells == "") | (cells == "NA"), "nan", cells).astype(np.float64)
    except ValueError:
        return None


def _reading(texts: list[str], mark: str) -> np.ndarray:
    fits = _FORMS[mark].fullmatch
    table = str.maketrans({**dict.fromkeys(".,' "), mark: "."})
    return np.array([float(text.translate(table)) if fits(text) else np.nan for text in texts], np.float64)
