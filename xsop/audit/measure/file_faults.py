"""Input files that an audit could not use, kept in the stored audit."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr

FaultKind = Literal["damaged", "repeated", "grid"]

VARIABLE = "file_faults"
MOST_NAMED = 1000  # of each kind
_LONGEST_TEXT = 400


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


def record(audit: xr.Dataset, faults: Iterable[FileFault]) -> xr.Dataset:
    """``audit`` with these faults in place of earlier ones. They are JSON text, in a variable without time."""
    rows = [
        [_clipped(fault.file), fault.kind, _clipped(fault.reason), _plain(fault.first), _plain(fault.last), fault.count]
        for fault in _bounded(sorted(set(faults), key=lambda fault: (fault.file, fault.reason)))
    ]
    text = np.frombuffer(json.dumps(rows, separators=(",", ":")).encode("ascii"), np.uint8).copy()
    attrs = {"long_name": "files that could not be used, as the bytes of JSON text"}
    return audit.drop_vars(VARIABLE, errors="ignore").assign({VARIABLE: (f"{VARIABLE}_byte", text, attrs)})


def recorded(audit: xr.Dataset) -> list[FileFault]:
    """The faults kept in ``audit``, by kind and name. An audit of a cube has none."""
    if VARIABLE not in audit:
        return []
    rows = json.loads(audit[VARIABLE].values.astype(np.uint8).tobytes())
    return [FileFault(file, kind, why, _label(first), _label(last), n) for file, kind, why, first, last, n in rows]


def _bounded(faults: list[FileFault]) -> Iterator[FileFault]:
    for kind in get_args(FaultKind):
        alike = [fault for fault in faults if fault.kind == kind]
        yield from alike[:MOST_NAMED]
        if rest := alike[MOST_NAMED:]:
            yield replace(rest[0], last=rest[-1].last, count=sum(fault.count for fault in rest))


def _clipped(text: str) -> str:
    half = _LONGEST_TEXT // 2
    return text if len(text) <= _LONGEST_TEXT else f"{text[: half - 3]}...{text[-half:]}"


def _plain(label: Any) -> Any:
    """A time label as JSON. Dates and durations become a pair: their type or calendar, and their numbers."""
    if isinstance(label, np.datetime64 | np.timedelta64):
        return [label.dtype.name, int(label.astype(np.int64))]
    if hasattr(label, "calendar"):
        return [label.calendar, [*label.timetuple()[:6], label.microsecond]]
    return label.item() if isinstance(label, np.generic) else label


def _label(plain: Any) -> Any:
    if not isinstance(plain, list):
        return plain
    kind, numbers = plain
    if isinstance(numbers, int):
        return np.int64(numbers).astype(kind)
    return type(xr.date_range("2000", periods=1, calendar=kind, use_cftime=True)[0])(*numbers)
