"""Input files that an audit could not use, kept in the stored audit."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

FaultKind = Literal["damaged", "repeated", "grid"]

VARIABLE = "file_faults"
# These bound the size of the stored text.
MOST_NAMED = 1000  # files of each kind
MAX_TEXT = 400  # characters of a name or a reason
ELLIPSIS = "..."


@dataclass(frozen=True)
class FileFault:
    """A file that is damaged, repeats a time or has another grid.

    ``file`` is its path or URL, without secrets. ``reason`` is a clause such as "it is cut short". ``first`` and
    ``last`` label the frames concerned, if they are known. Where ``count`` exceeds 1, the fault stands for that many
    files, from ``file`` on, which were too many to name.
    """

    file: str
    kind: FaultKind
    reason: str
    first: Any = None
    last: Any = None
    count: int = 1

    @property
    def span(self) -> tuple[Any, Any]:
        """The labels of its first and last frame, or None twice if they are not known."""
        if self.first is None or self.last is None:
            return self.first, self.first
        return self.first, self.last


def record(audit: xr.Dataset, faults: Iterable[FileFault]) -> xr.Dataset:
    """``audit`` with these faults in place of earlier ones. They are JSON text, in a variable without time."""
    by_name = sorted(set(faults), key=lambda fault: (fault.file, fault.reason))
    rows = [_as_row(fault) for fault in _bounded(by_name)]
    text = json.dumps(rows, separators=(",", ":"))
    data = np.frombuffer(text.encode("ascii"), np.uint8).copy()
    attrs = {"long_name": "files that could not be used, as the bytes of JSON text"}
    without_earlier = audit.drop_vars(VARIABLE, errors="ignore")
    return without_earlier.assign({VARIABLE: (f"{VARIABLE}_byte", data, attrs)})


def recorded(audit: xr.Dataset) -> list[FileFault]:
    """The faults kept in ``audit``, by kind and name. An audit of a cube has none."""
    if VARIABLE not in audit:
        return []
    text = audit[VARIABLE].values.astype(np.uint8).tobytes()
    return [_from_row(row) for row in json.loads(text)]


def _as_row(fault: FileFault) -> list[Any]:
    file = _clipped(fault.file)
    reason = _clipped(fault.reason)
    return [file, fault.kind, reason, _plain(fault.first), _plain(fault.last), fault.count]


def _from_row(row: list[Any]) -> FileFault:
    file, kind, reason, first, last, count = row
    return FileFault(file, kind, reason, _label(first), _label(last), count)


def _bounded(faults: list[FileFault]) -> Iterator[FileFault]:
    """The first few of each kind, and one fault that stands for the rest."""
    for kind in get_args(FaultKind):
        alike = [fault for fault in faults if fault.kind == kind]
        yield from alike[:MOST_NAMED]
        rest = alike[MOST_NAMED:]
        if rest:
            yield replace(rest[0], last=rest[-1].last, count=sum(fault.count for fault in rest))


def _clipped(text: str) -> str:
    if len(text) <= MAX_TEXT:
        return text
    half = MAX_TEXT // 2
    return text[: half - len(ELLIPSIS)] + ELLIPSIS + text[-half:]


def _plain(label: Any) -> Any:
    """A time label as JSON. Dates and durations become a pair: their type or calendar, and their numbers."""
    if isinstance(label, np.datetime64 | np.timedelta64):
        return [label.dtype.name, int(label.astype(np.int64))]
    if hasattr(label, "calendar"):
        clock = label.hour, label.minute, label.second, label.microsecond
        return [label.calendar, [label.year, label.month, label.day, *clock]]
    return label.item() if isinstance(label, np.generic) else label


def _label(plain: Any) -> Any:
    if not isinstance(plain, list):
        return plain
    kind, numbers = plain
    if isinstance(numbers, int):
        return np.int64(numbers).astype(kind)
    any_date = xr.date_range("2000", periods=1, calendar=kind, use_cftime=True)[0]
    return type(any_date)(*numbers)
