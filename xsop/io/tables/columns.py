"""Finding a table's columns by the names that users give, or by their usual ones."""

import itertools
import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence

from xsop.message import Message

Names = Hashable | Sequence[Hashable]  # of one column, or of several that belong together

# Names as ``usual_name`` gives them.
_DATES = ("date", "acqdate", "obsdate", "eventdate", "datum", "fecha")
_OTHER_DATES = ("datelocal", "begindate")  # the EPA's and those of Storm Events, if there is none of the above
_CLOCKS = ("time", "acqtime", "obstime", "eventtime", "hhmm", "zeit", "uhrzeit", "heure", "hora")
_STAMPS = ("datetime", "timestamp", "validtime", "messdatum", "utc")
_PARTS = ("year", "month", "day", "hour", "minute", "second")
USUAL_NAMES = {
    "lon": ("lon", "long", "lng", "longitude", "decimallongitude", "länge", "laenge", "longitud"),
    "lat": ("lat", "latitude", "decimallatitude", "breite", "latitud"),
}
_OTHER_NAMES = {"lon": ("sitelongitude", "beginlon"), "lat": ("sitelatitude", "beginlat")}
STORM_TIME = ("beginyearmonth", "beginday", "begintime")
_KNOWN = {*_OTHER_DATES, *_OTHER_NAMES["lon"], *_OTHER_NAMES["lat"]}
_KNOWN |= {*_DATES, *_CLOCKS, *_STAMPS, *_PARTS, *USUAL_NAMES["lon"], *USUAL_NAMES["lat"]}
_SHORT = {"yr": "year", "mon": "month", "hr": "hour", "min": "minute", "sec": "second"}


class Columns:
    """The column names of the table ``name``. ``dated`` are those whose type is dates; ``wanted`` have been found."""

    def __init__(self, name: str, columns: Sequence[Hashable], dated: Sequence[Hashable], from_text: bool) -> None:
        self.name, self.columns = name, list(columns)
        self.wanted: set[int] = set()
        self._dated, self._from_text = list(dated), from_text

    def find(self, option: str, given: Hashable = None, usual: Iterable[str] = (), required: bool = True) -> Hashable:
        """The column that the user has ``given`` for ``option``, else the only one with a usual name.

        Case, spaces and units in brackets do not matter. "lon" and "lat" have their usual names built in.
        Returns None if nothing was given or found and the column is not ``required``.
        """
        if given is None:
            found = self.named([*map(usual_name, usual), *USUAL_NAMES.get(option, ())])
            axis = next((axis for axis, names in USUAL_NAMES.items() if names == usual), option)
            found = found or self.named(_OTHER_NAMES.get(axis, ()))
        else:
            found = [name for name in self.columns if name == given]
            found = found or [name for name in self.columns if _spelling(name) == _spelling(given)]
            found = found or [name for name in self.columns if usual_name(name) == _spelling(given)]
        if len(found) > 1:
            cure = "Rename one." if found[0] == found[1] else Message("Name one with `{option}=`.", option=option)
            raise ValueError(
                Message(
                    "In {name}, each of {found} could be the {option} column. {cure}",
                    name=self.name,
                    found=listed(found),
                    option=option,
                    cure=cure,
                )
            )
        if not found and (required or given is not None):
            raise self._no_column(option, given)
        self.wanted.update(map(self.columns.index, found))
        return found[0] if found else None

    def find_time(self, given: Names = None) -> tuple[Hashable, ...]:
        """The columns that hold the time: one, or a date and a time of day, or year, month, day and so on."""
        if given is None:
            groups = self._usual_time()
            if not groups[0]:
                raise self._no_column("time", None)
            if many := next((group for group in groups if len(group) > 1), None):
                raise ValueError(
                    Message(
                        "In {name}, each of {many} could be the time. Name one with `time=`.",
                        name=self.name,
                        many=listed(many),
                    )
                )
            given = [group[0] for group in groups]
        elif isinstance(given, str) and "," in given and given not in self.columns:
            given = given.split(",")
        names = list(given) if isinstance(given, tuple | list) else [given]
        if not 1 <= len(names) <= len(_PARTS):
            raise ValueError(
                Message(
                    "`time` must name one column, a date and a time of day, or year to second, not {given!r}.",
                    given=given,
                )
            )
        return tuple(self.find("time", name) for name in names)

    def _usual_time(self) -> list[list[Hashable]]:
        """The candidates for each of the columns that make up the time."""

        def leading(parts: Iterable[str]) -> list[list[Hashable]]:
            return list(itertools.takewhile(bool, (self.named([part]) for part in parts)))

        if stamps := self.named(_STAMPS):
            return [stamps]
        dates, clocks, calendar = self.named(_DATES), self.named(_CLOCKS), leading(_PARTS[:3])
        if len(dates) > 1 or self.named(_OTHER_DATES):  # in English, "Datum" is that of the positions
            dates = [name for name in dates if usual_name(name) != "datum"]
        if all(storm := [self.named([name]) for name in STORM_TIME]) and not dates:
            return storm
        if not dates and (other := self.named(_OTHER_DATES)):
            return [other, *filter(None, [self.named(["timelocal", "begintime"])])]
        if dates or len(calendar) == 3:
            return ([dates] if dates else calendar) + ([clocks] if clocks else leading(_PARTS[3:]))
        return [clocks or self._dated or self.named(["day"]) or self.named(["begindatetime"])]

    def named(self, usual: Iterable[str]) -> list[Hashable]:
        """The columns that have one of these usual names."""
        names = set(usual)
        return [name for name in self.columns if usual_name(name) in names]

    def _no_column(self, option: str, given: Hashable) -> ValueError:
        cure = (
            Message("Name it with `{option}=`.", option=option)
            if given is None
            else Message("Set `{option}=` to one of them.", option=option)
        )
        if any("\ufffd" in str(name) for name in self.columns):
            cure = Message("{cure} If the names look wrong, name the code page, as in `encoding='cp1252'`.", cure=cure)
        elif self._from_text and (len(self.columns) < 2 or any(re.match(r"-?\d", str(name)) for name in self.columns)):
            cure = Message(
                "{cure} The file needs a line of column names; if they run together, give the separator with `sep=`.",
                cure=cure,
            )
        what = f"{option} column" if given is None else f"column {given!r}"
        return ValueError(
            Message(
                "Found no {what} in {name}, whose columns are {columns}. {cure}",
                what=what,
                name=self.name,
                columns=listed(self.columns),
                cure=cure,
            )
        )


def known_names(given: Iterable[Names]) -> set[str]:
    """The usual names, and those that the user gave, by which a header is told from titles."""
    names = [part for name in given for part in (name if isinstance(name, tuple | list) else [name])]
    return _KNOWN | {usual_name(name) for name in names if isinstance(name, str)}


def _spelling(name: object) -> str:
    return re.sub(r"[\s_\-./#\ufeff]", "", unicodedata.normalize("NFKC", str(name)).casefold())


def usual_name(name: object) -> str:
    """A name without case, spacing and units: "Longitude (°E)" and "longitude_deg" are "longitude"."""
    word = _spelling(re.sub(r"(?i)(?<=.)(\s*[(\[].*|[\s_](utc|gmt|deg|degrees|dd|wgs84))$", "", str(name).strip()))
    return _SHORT.get(word, word)


def listed(names: Iterable[Hashable]) -> str:
    shown = [repr(str(name)[:40]) for name in names]
    return ", ".join(shown[:25]) + ", ..." * (len(shown) > 25)
