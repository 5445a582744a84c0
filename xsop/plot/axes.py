"""What all pictures share: colours, new axes, time axes of any calendar, and text that stays text."""

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

LINE, ALARM, LIMIT, FAINT = "#1f5fa8", "#d1321f", "#333333", "#b5bcc4"


def new_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """``ax``, or the axes of a new figure of this size in inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def plain(text: object) -> str:
    """Text that matplotlib can draw, and will not read as a formula."""
    return "".join(sign if sign.isprintable() or sign == "\n" else " " for sign in str(text)).replace("$", r"\$")


def label_of(array: xr.DataArray) -> str:
    """An axis label from an array's long name and units."""
    units = str(array.attrs.get("units", "1"))
    label = f"{array.attrs.get('long_name', array.name)}{'' if units in ('1', '') else f' ({units})'}"
    return plain(" ".join(label.split())[:200])


def time_text(label: object) -> str:
    """A frame's label without the parts that are zero."""
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    if not hasattr(label, "year") or getattr(label, "tzinfo", None):
        return plain(label)
    return str(label).removesuffix(" 00:00:00").removesuffix(":00")


def time_axis(axis: Axis, obj: xr.DataArray | xr.Dataset, time: Hashable) -> np.ndarray:
    """Numbers at which to draw the frames. ``axis`` gets ticks that show them as their labels."""
    index = obj.get_index(time)
    numbers, locator, formatter = time_scale(index)
    if isinstance(index, pd.DatetimeIndex):
        axis.axis_date()
    axis.set_major_locator(locator)
    axis.set_major_formatter(formatter)
    return numbers


def time_scale(index: pd.Index) -> tuple[np.ndarray, ticker.Locator, ticker.Formatter]:
    """The frames' labels as numbers, and where and how to tick those."""
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        return dates.date2num(index.to_numpy()), locator, _Dates(locator, index[0])
    if isinstance(index, xr.CFTimeIndex):
        days = np.array([(date - index[0]) / datetime.timedelta(days=1) for date in index])
        style = "%Y-%m-%d" if days[-1] > 6 else "%Y-%m-%d\n%H:%M"
        text = ticker.FuncFormatter(lambda day, _: (index[0] + datetime.timedelta(days=float(day))).strftime(style))
        return days, ticker.MaxNLocator(6, integer=days[-1] > 6), text
    whole = ticker.MaxNLocator("auto", integer=index.dtype.kind != "f", steps=[1, 2, 5, 10])
    if index.dtype.kind in "iuf":
        return index.to_numpy(), whole, ticker.ScalarFormatter()
    names = ticker.FuncFormatter(lambda k, _: plain(index[int(k)]) if 0 <= k < index.size else "")
    return np.arange(index.size), whole, names


class _Dates(dates.ConciseDateFormatter):
    """Short dates. The corner names the first frame's day; matplotlib's would name the last tick's."""

    def __init__(self, locator: ticker.Locator, first: pd.Timestamp) -> None:
        super().__init__(locator)
        self.first = first

    def get_offset(self) -> str:
        return f"from {self.first:%Y-%m-%d}" if super().get_offset() else ""


def frame_at(obj: xr.DataArray, time: Hashable, at: object) -> xr.DataArray:
    """The frame with the label ``at``, or the nearest one if ``at`` lies between frames."""
    return obj.isel({time: frame_number(obj.get_index(time), at)})


def frame_number(index: pd.Index, at: Any) -> int:
    """The position of the frame that ``frame_at`` gives."""
    try:
        if isinstance(at, xr.DataArray):
            at = at.values[()]
        text = isinstance(at, str)
        if text and isinstance(index, xr.CFTimeIndex):
            at = xr.date_range(at, periods=1, calendar=index.calendar, use_cftime=True)[0]
        elif isinstance(index, pd.DatetimeIndex):
            at = pd.Timestamp(at)
            if (at.tz is None) != (index.tz is None):  # text is local time, NumPy's dates are UTC
                at = at.tz_localize(index.tz if text else "UTC") if index.tz else at.tz_convert(None)
        if at in index:
            return index.get_loc(at)
        if index[0] <= at <= index[-1]:
            return int(index.get_indexer([at], method="nearest")[0])
    except (TypeError, ValueError):
        pass
    raise ValueError(f"at={at!r} is not among the times, which run from {index[0]} to {index[-1]}.")


def describe(result: xr.DataArray | xr.Dataset) -> str:
    """A title: the variable, and the settings that matter most."""
    attrs = result.attrs
    parts = [f"{name} = {attrs[name]:g}" for name in ("lam", "arl0") if name in attrs]
    parts += [f"{name} = {attrs[name]}" for name in ("window", "classes", "method", "estimator") if name in attrs]
    parts += ["against a baseline"] * ("baseline" in attrs)
    return plain(": ".join(filter(None, [str(attrs.get("variable", "")), ", ".join(parts)])))
