"""Choosing the picture that fits a result."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.savable import in_local_time
from xsop.cube.zones import in_grid_order
from xsop.message import Message
from xsop.options import check_choice
from xsop.patterns.inputs import open_input
from xsop.patterns.options import MAPS, SHARES, Selection
from xsop.plot import lines, maps
from xsop.plot.axes import frame_at, time_text
from xsop.plot.planes import plane_of
from xsop.results.chart import is_chart, time_of

KINDS = ("alarm_share", "first_alarm", "timeline")


def plot(obj: xr.DataArray | xr.Dataset, ax: Any, kind: str | None, at: Any, field: object) -> Any:
    """Draw a chart, a map of squares, shares or a variogram, and return the axes."""
    obj = in_local_time(obj)  # type: ignore[type-var]
    if isinstance(obj, xr.Dataset) and is_chart(obj):
        return _plot_chart(in_grid_order(obj), ax, kind, at, field)
    if kind is not None or field is not None:
        raise ValueError(
            Message("`kind=` and field= choose among the pictures of a chart, and this is none. Leave them out.")
        )
    if isinstance(obj, xr.Dataset) and "semivariance" in obj:
        from xsop.plot.variogram import plot_variogram

        return plot_variogram(obj, ax=ax)
    arrays = [obj] if isinstance(obj, xr.DataArray) else obj.data_vars.values()
    if not any(array.attrs.get("xsop_step") in (*MAPS, *SHARES) for array in arrays):
        raise ValueError("plot() draws a chart, an audit, types, shares or a variogram. Make one first.")
    source = open_input(obj, Selection())
    data, time = source.data, source.time
    if source.grid is None:
        if time is None:
            raise ValueError("Shares are drawn along time, and these have no time dimension. Pass more frames.")
        return lines.plot_shares(_one_slice(data, [time, "type"]), time, ax)
    title = ""
    if time is not None:
        if at is None and data.sizes[time] > 1:
            raise ValueError(f"This map has {data.sizes[time]} frames. Choose one with at=.")
        data = frame_at(data, time, data.get_index(time)[0] if at is None else at)
        title = time_text(data[time].values[()]) if time in data.coords else ""
    y, x = source.grid.y, source.grid.x
    return maps.plot_codes(_one_slice(data, [y, x]), y, x, title, ax)


def _plot_chart(chart: xr.Dataset, ax: Any, kind: str | None, at: Any, field: object) -> Any:
    if kind is not None:
        check_choice("kind", kind, KINDS)
    if (kind is not None and at is not None) or (field is not None and at is None):
        raise ValueError(Message("A map at one or more times takes at= and perhaps field=, and no `kind=`."))
    if chart.attrs.get("time_dim") in chart.coords and chart[chart.attrs["time_dim"]].ndim == 0:
        chart = chart.expand_dims(chart.attrs["time_dim"])  # one frame, selected by the user
        at = chart.get_index(chart.attrs["time_dim"])[0] if kind is None and chart["alarm"].ndim > 1 else at
    time = time_of(chart)
    if chart.sizes[time] == 0:
        raise ValueError("This chart has no frames. Check the selection.")
    kept = (time, "tile_y", "tile_x", "region")
    chart = chart.squeeze([dim for dim in chart["alarm"].dims if dim not in kept and chart.sizes[dim] == 1])
    plane = plane_of(chart, time)
    if at is None and kind in (None, "timeline"):
        single = chart.squeeze([dim for dim in chart["alarm"].dims if dim != time and chart.sizes[dim] == 1])
        if single["alarm"].ndim == 1:
            return lines.plot_chart(single, time, ax)
        if plane is None or kind:
            return lines.plot_alarms(single, time, ax)
    if plane is None:
        raise ValueError(
            Message(
                "A map needs a chart of tiles, regions or pixels and no further dimension, not {dims}. Chart with "
                "`tile=`, or select one slice with .sel().",
                dims=chart["alarm"].dims,
            )
        )
    if at is None:
        return (maps.plot_first_alarm if kind == "first_alarm" else maps.plot_alarm_share)(chart, time, plane, ax)
    if np.size(at) == 0:
        raise ValueError("at= lists no time. Give at least one.")
    several = np.ndim(at) > 0
    axes = maps.plot_frames(chart, time, plane, list(at) if several else [at], field, ax)
    return axes if several else axes[0]


def _one_slice(data: xr.DataArray, dims: list[Hashable]) -> xr.DataArray:
    further = [dim for dim in data.dims if dim not in dims]
    if any(data.sizes[dim] > 1 for dim in further):
        raise ValueError(f"This result has the further dimensions {tuple(further)}. Select one slice with .sel().")
    return data.squeeze(further)
