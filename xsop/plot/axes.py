"""What all pictures share: colours, new axes, time axes of any calendar, and text that stays text."""

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes

LINE, ALARM, LIMIT, FAINT = "#1f5fa8", "#d1321f", "#333333", "#b5bcc4"


def new_axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """``ax``, or the axes of a new figure of this size in inches."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def plain(text: Any) -> str:
    """Text that matplotlib will not read as a formula."""
    return str(text).replace("$", r"\$")


def label_of(array: xr.DataArray) -> str:
    """An axis label from an array's long name and units."""
    units = str(array.attrs.get("units", "1"))
    return plain(f"{array.attrs.get('long_name', array.name)}{'' if units in ('1', '') else f' ({units})'}")


def time_text(label: Any) -> str:
    """A frame's label without the parts that are zero."""
    if isinstance(label, np.datetime64):
        label = pd.Timestamp(label)
    return plain(str(label).removesuffix(" 00:00:00").removesuffix(":00") if hasattr(label, "year") else label)


def time_axis(axis: Any, obj: xr.DataArray | xr.Dataset, time: Hashable) -> np.ndarray:
    """Numbers at which to draw the frames. ``axis`` gets ticks that show them as their labels."""
    index = obj.get_index(time)
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        axis.axis_date()
        axis.set_major_locator(locator)
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return dates.date2num(index.to_numpy())
    if isinstance(index, xr.CFTimeIndex):
        first = index[0]
        days = np.array([(date - first) / datetime.timedelta(days=1) for date in index])
        style = "%Y-%m-%d" if days[-1] > 6 else "%Y-%m-%d\n%H:%M"
        axis.set_major_locator(ticker.MaxNLocator(6, integer=days[-1] > 6))
        axis.set_major_formatter(lambda day, _: (first + datetime.timedelta(days=float(day))).strftime(style))
        return days
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=index.dtype.kind != "f"))
    if index.dtype.kind in "iuf":
        return index.to_numpy()
    axis.set_major_formatter(lambda k, _: plain(index[int(k)]) if 0 <= k < index.size else "")
    return np.arange(index.size)


def frame_at(obj: Any, time: Hashable, at: Any) -> Any:
    """The frame with the label ``at``, or the nearest one if ``at`` lies between frames."""
    index = obj.get_index(time)
    try:
        if isinstance(at, xr.DataArray):
            at = at.values[()]
        if isinstance(at, str) and isinstance(index, xr.CFTimeIndex):
            at = xr.date_range(at, periods=1, calendar=index.calendar, use_cftime=True)[0]
        elif isinstance(index, pd.DatetimeIndex):
            at = pd.Timestamp(at)
        if at in index:
            return obj.isel({time: index.get_loc(at)})
        if index[0] <= at <= index[-1]:
            return obj.isel({time: int(index.get_indexer([at], method="nearest")[0])})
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
