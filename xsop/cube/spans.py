"""Spans of time that users type, and gaps between frames."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsop.message import Message

_LONG_STEP = 1.5  # times the usual one; months differ by less


class Gaps(NamedTuple):
    """Steps that are much longer than the usual one. Gap k lies between ``before[k]`` and ``after[k]``."""

    step: np.number | np.timedelta64
    before: np.ndarray
    after: np.ndarray


def parse_span(text: str, times: np.ndarray | None, option: str) -> slice:
    """START/END as a slice of labels like ``times``. Either end may be left open.

    One time, such as 2013 or 2013-05, is both ends. START..END does too, and START:END if there is no time of day.
    """
    separator = "/" if "/" in text else ".." if ".." in text or re.search(r"\d[T ]\d", text) else ":"
    ends: list[Any] = [end.strip() or None for end in text.split(separator)]
    ends *= 2 if len(ends) == 1 and ends[0] else 1
    dated = times is not None and times.dtype.kind in "MO"
    example = "2020, 2020-10 or 2020-10-01/2020-10-31T12:00" if dated else "0/99"
    try:
        if len(ends) != 2 or (dated and not all(end[:4].isdigit() for end in ends if end)):  # 01.02.2020 is unclear
            raise ValueError(text)
        if times is None or times.dtype.kind in "iuf":
            ends = [end and (int(end) if end.lstrip("-").isdigit() else float(end)) for end in ends]
        if times is not None:
            within_span(times[:1], slice(*ends))
    except (ValueError, TypeError, KeyError):
        shown = text.removesuffix("/")
        raise ValueError(
            Message(
                "{option} takes times such as {example}; {shown!r} is not a range of times.",
                option=option,
                example=example,
                shown=shown,
            )
        ) from None
    return slice(*ends)


def within_span(times: np.ndarray, span: slice) -> np.ndarray:
    """Which of the sorted ``times`` lie in a span. As in xarray, an end such as 2020-10 takes in its whole month."""
    places = xr.DataArray(np.arange(times.size), {"time": times}).sel(time=span).values
    return np.isin(np.arange(times.size), places)


def find_gaps(times: np.ndarray, first: int = 0) -> Gaps | None:
    """The gaps that end at frame ``first`` or later. Earlier frames help to tell the usual step."""
    if times.dtype.kind not in "MmOiuf" or times.size < 3:
        return None
    steps = np.diff(times)
    steps = pd.to_timedelta(steps).to_numpy() if times.dtype.kind == "O" else steps
    usual = np.sort(steps)[(steps.size - 1) // 2]
    at = np.flatnonzero(steps / usual > _LONG_STEP)
    at = at[at + 1 >= first]
    return Gaps(usual, times[at], times[at + 1]) if at.size else None
