"""The form that every chart in the package has, and the checks for resuming one.

All state for ``resume=`` is stored per frame, in variables named ``state*``. Each frame's state is thus
stamped with its own time: a chart that was cut or joined resumes from its last frame, and appending only
extends the time dimension. The attributes, and the variables without that dimension, never change.
"""

import warnings
from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xsop.cube.axes import holds_dates
from xsop.cube.metadata import from_attrs, is_grid_mapping, named, own_coords, to_attrs
from xsop.cube.times import in_memory
from xsop.message import Message, Phrase

# The chart that new frames follow. A command finds it in its output.
RESUMED_CHART = Phrase(python="chart in resume=", command_line="stored chart")

_CORE = ("raw", "statistic", "lower", "upper", "center", "alarm")


def make_chart(
    *,
    raw: xr.DataArray,
    statistic: xr.DataArray,
    lower: xr.DataArray | float,
    upper: xr.DataArray | float,
    center: xr.DataArray | float,
    time: Hashable,
    kind: str,
    long_name: str,
    units: str = "1",
    settings: Mapping[str, Any],
    alarm: xr.DataArray | None = None,
    extra: Mapping[str, xr.DataArray] | None = None,
) -> xr.Dataset:
    """Put a chart together, lazily if its parts are lazy.

    The limits and the centre are broadcast against ``statistic``; NaN means no limit on that side. Unless
    given, a frame alarms if it was not skipped (``raw`` is not NaN) and its statistic is strictly outside.
    ``extra`` variables keep their own attributes. ``kind`` is "patterns", "series" or "stations".
    """
    statistic = statistic.transpose(time, ...)
    lines = {"lower": (lower, "lower limit"), "upper": (upper, "upper limit"), "center": (center, "in-control value")}
    variables = {
        "raw": named(raw.transpose(*statistic.dims), f"{long_name} of the frame", units),
        "statistic": named(statistic, long_name, units),
        **{name: named(_like(line, statistic), text, units) for name, (line, text) in lines.items()},
    }
    if alarm is None:
        alarm = ((statistic > variables["upper"]) | (statistic < variables["lower"])) & variables["raw"].notnull()
    variables["alarm"] = named(alarm, "statistic outside its limits")
    if clash := {*variables, *(extra or {})} & set(statistic.coords):
        raise ValueError(f"A chart has a variable {clash.pop()!r}, and so has the input as a coordinate. Rename that.")
    chart = xr.Dataset({**variables, **(extra or {})})
    bare = {name: array.variable for name, array in chart.data_vars.items()}
    attrs = to_attrs({"chart": kind, "time_dim": time, **settings})
    return xr.Dataset(bare, own_coords(chart, chart.dims), attrs)


def is_chart(obj: Any) -> bool:
    """Whether ``obj`` has the variables of a chart."""
    return isinstance(obj, xr.Dataset) and all(name in obj for name in _CORE)


def time_of(chart: xr.Dataset) -> Hashable:
    """The chart's time dimension. It is the first of ``statistic`` if the name in the attributes is gone."""
    dims = chart["statistic"].dims
    time = chart.attrs.get("time_dim")
    if time in dims:
        return time
    if not dims or time in chart.coords:
        raise ValueError(f"This chart has lost its time dimension. Select with a list: .isel({time}=[-1]).")
    return dims[0]


def last_frame(earlier: Any, kind: str) -> tuple[xr.Dataset, dict[str, Any]]:
    """The last frame of a chart that is to be resumed, without a time dimension, and its settings.

    The frame stays lazy if the chart is.
    """
    if not is_chart(earlier) or earlier.attrs.get("chart") != kind:
        raise ValueError(
            Message("`resume=` needs an earlier chart of {kind}, with its attributes, as a Dataset.", kind=kind)
        )
    settings = from_attrs(earlier.attrs)
    time = time_of(earlier)
    if earlier.sizes[time] == 0 or not any(str(name).startswith("state") for name in earlier.data_vars):
        raise ValueError(
            Message("The {chart} has no frames, or has lost its state variables. Pass it whole.", chart=RESUMED_CHART)
        )
    index = earlier.get_index(time)
    if index.inferred_type != "string" and not index.is_monotonic_increasing:
        raise ValueError(
            Message("The {chart} is not in time order. Sort it with .sortby({time!r}).", time=time, chart=RESUMED_CHART)
        )
    return earlier.isel({time: -1}), settings


def warn_of_other_slice(earlier: xr.Dataset, new: xr.DataArray | xr.Dataset) -> None:
    """Compare scalar coordinates such as a member. They may also be notes that vary by file, so nothing is refused."""
    for name, coord in new.coords.items():
        if coord.ndim or name not in earlier.coords or earlier[name].ndim or is_grid_mapping(coord):
            continue
        before, now = in_memory(earlier[name]), in_memory(coord)
        if not (holds_dates(now) or now.equals(before)):
            warnings.warn(
                Message(
                    "The new frames have {name}={now}, and the {chart} has {name}={before}. Check that they belong "
                    "together.",
                    name=name,
                    now=now.values,
                    before=before.values,
                    chart=RESUMED_CHART,
                ),
                stacklevel=2,
            )


def check_later(earlier: xr.Dataset, new: xr.DataArray | xr.Dataset, time: Hashable) -> None:
    """Refuse new frames that do not all come after the last frame of the earlier chart."""
    old_time = time_of(earlier)
    if (old_time in earlier.indexes) != (time in new.indexes):
        raise ValueError(
            Message("Only one of the {chart} and the new frames has time labels. Label both.", chart=RESUMED_CHART)
        )
    if time not in new.indexes or new.sizes[time] == 0:
        return
    old, index = earlier.indexes[old_time], new.indexes[time]
    if old.inferred_type == index.inferred_type == "string":  # names have no order
        if (seen := index[index.isin(old)]).size:
            raise ValueError(
                Message(
                    "The frame {seen!r} is in the {chart} already. Pass only new frames.",
                    seen=seen[0],
                    chart=RESUMED_CHART,
                )
            )
        return
    last, first = old[-1], index[0]
    try:
        later = bool(first > last)
    except TypeError:
        raise ValueError(f"The new time {first!r} is of another kind or calendar than {last!r}. Convert it.") from None
    if not later:
        raise ValueError(
            Message(
                "The frame at {first} is not later than {last}, where the {chart} ends. Pass only later frames, or "
                "cut the chart to end before this one.",
                first=first,
                last=last,
                chart=RESUMED_CHART,
            )
        )


def _like(line: xr.DataArray | float, statistic: xr.DataArray) -> xr.DataArray:
    """``line`` with the dimensions and chunks of ``statistic``."""
    if isinstance(line, xr.DataArray) and line.dims == statistic.dims:
        return line
    return (xr.zeros_like(statistic, dtype=float) + line).transpose(*statistic.dims)
