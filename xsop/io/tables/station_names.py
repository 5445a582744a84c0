"""What the stations of a table are called: the columns that tell them apart, and one spelling for each."""

import functools
import re
import unicodedata
import warnings
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from xsop.io.tables.table import Table
from xsop.message import Message

MONITOR = "poc"  # the EPA's number for each instrument at a site

_STATIONS = ("stationid", "stationsid", "station", "siteid", "site", "stationname", "sitename")
_EPA_SITE = ("statecode", "countycode", "sitenum")
_CODES = ("id", "code", "no", "nr", "number", "stn", "wmo", "wmoid", "stationcode", "stationno", "sitecode", "siteno")


def station_columns(table: Table, given: Hashable | Sequence[Hashable] | None) -> tuple[Hashable, ...]:
    """The columns that the user has named, also as "a,b", or else those with a usual name. There may be none."""
    if isinstance(given, str) and "," in given and given not in table.columns:
        given = given.split(",")
    if given is not None:
        several = isinstance(given, tuple | list) and given not in table.columns
        return tuple(table.find("station", name) for name in (given if several else [given]))  # type: ignore[union-attr]
    for names in (*([name] for name in _STATIONS), _EPA_SITE):
        if all(table.named([name]) for name in names):
            return tuple(table.find("station", None, [name]) for name in names)
    return ()


def naming_column(table: Table, columns: list[Hashable], places: np.ndarray, rows: np.ndarray) -> tuple[Hashable, ...]:
    """The first column with one value of its own for each position: text such as a county's name, or else an id."""
    spots, texts = pd.DataFrame(places[rows]), [name for name in columns if not table.is_numeric(name)]
    for name in (*texts, *(name for name in table.named(_CODES) if name in columns and name not in texts)):
        if table.columns.count(name) == 1:
            try:
                pairs = spots.assign(label=station_labels(table, [name], rows)).drop_duplicates()
            except ValueError as error:  # an unknown code page; the values do not depend on it
                warnings.warn(
                    Message("The column {name!r} cannot name the stations. {error}", name=name, error=error),
                    stacklevel=2,
                )
                continue
            if pairs["label"].is_unique and not pairs.duplicated([0, 1]).any() and (pairs["label"] != "").all():
                return (name,)
    return ()


def station_labels(table: Table, columns: Sequence[Hashable], rows: np.ndarray) -> np.ndarray:
    """Each row's station. Names that differ only in what cannot be seen get the commonest of their spellings."""
    codes, names = pd.factorize(functools.reduce(lambda a, b: a + "-" + b, (table.text(c)[rows] for c in columns)))
    spellings: dict[str, str] = {}
    for k in np.argsort(-np.bincount(codes), kind="stable"):
        spellings.setdefault(_as_seen(names[k]), names[k])
    return np.array([spellings[_as_seen(name)] for name in names], object)[codes]


def warn_of_twins(labels: np.ndarray, spots: np.ndarray) -> None:
    """Of two stations in one place whose names differ only in case, punctuation or leading zeros."""
    seen: dict[Hashable, str] = {}
    for label, spot in zip(labels, spots.tolist(), strict=True):
        key = (*re.findall(r"[^\W\d_]|[1-9]\d*", re.sub(r"\.0+$", "", label.casefold())), *spot)
        if (twin := seen.setdefault(key, label)) != label:
            warnings.warn(
                f"{twin!r} and {label!r} are in one place, and count as two stations. If they are one, spell it alike.",
                stacklevel=2,
            )
            return


def _as_seen(name: str) -> str:
    return " ".join("".join(letter for letter in name if unicodedata.category(letter) != "Cf").split())
