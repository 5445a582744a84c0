"""Pictures of a station network: the fitted mean, and what drove a chart."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke

from xsop.cube.network import as_network, names_of, places_of
from xsop.plot.axes import FAINT, LIMIT, LINE, frame_at, frame_number, label_of, new_axes, plain, time_axis, time_text
from xsop.results.chart import is_chart, time_of

_NAMED = 5  # stations on a map


def plot_stations(chart: xr.Dataset | xr.DataArray, at: object = None, ax: Axes | None = None) -> Axes:
    """Map the shift, or else the contributions, at ``at``: by default the first alarm, or the strongest step."""
    if not isinstance(chart, xr.Dataset) or not is_chart(chart) or "contribution" not in chart:
        raise ValueError("plot_stations() needs the chart of a station model, from model.chart().")
    time = time_of(chart)
    sign = -1 if chart.attrs.get("side") == "lower" else 1
    if at is None:
        lines = chart[["alarm", "statistic"]].compute()
        alarm, strength = lines["alarm"].values == 1, np.nan_to_num(sign * lines["statistic"].values, nan=-np.inf)
        frame = chart.isel({time: int(alarm.argmax() if alarm.any() else strength.argmax())})
    else:
        frame = chart.isel({time: frame_number(chart.get_index(time), at)})
    name = "shift" if "shift" in frame else "contribution"
    frame = frame[[name, "contribution", "alarm"]].compute()
    values = frame[name].values.ravel()
    reach = np.abs(np.nan_to_num(values)).max() or 1
    ax = new_axes(ax, (6.5, 5.5))
    gridded = _map(ax, frame, values, label_of(frame[name]), cmap="RdBu_r", vmin=-reach, vmax=reach)

    if not gridded:
        _name_strongest(ax, frame, np.nan_to_num(sign * frame["contribution"].values))
    when = time_text(frame[time].values[()]) if time in frame.coords else ""
    state = "alarm" if frame["alarm"] else "no alarm"
    ax.set_title(f"{str(chart.attrs.get('method', '')).upper()} {when}: {state}", loc="left", fontsize="medium")
    return ax


def plot_mean(
    mean: xr.Dataset | xr.DataArray, observed: xr.DataArray | None = None, at: object = None
) -> tuple[Axes, Axes]:
    """The mean along time, over the ``observed`` average, and its map at ``at`` or averaged over time."""
    if not isinstance(mean, xr.DataArray) or not isinstance(observed, xr.DataArray | None):
        raise ValueError("plot_mean() needs the result of model.mean(), and a DataArray as observed=.")
    x, y = mean.attrs["positions"].split(", ") if "positions" in mean.attrs else (None, None)
    network = as_network(mean, x=x, y=y)
    time = network.time
    values = xr.DataArray(np.asarray(network.values), {time: network.layout.get_index(time)}, (time, "station"))
    shown = values.mean([time]) if at is None else frame_at(values, time, at)
    actual = None if observed is None else xr.DataArray(network.align("observed", observed), dims=values.dims)
    import matplotlib.pyplot as plt

    left, right = plt.subplots(1, 2, figsize=(12, 4.5), layout="constrained", width_ratios=(3, 2))[1]
    t = time_axis(left.xaxis, values, time)
    if actual is not None:
        left.plot(t, actual.mean("station"), ".", color=FAINT, label="observed")
    low, high = np.fmin.reduce(values.values, axis=1), np.fmax.reduce(values.values, axis=1)
    left.fill_between(t, low, high, color=LINE, alpha=0.15, linewidth=0, label="range of the stations' means")
    left.plot(t, values.mean("station"), color=LINE, label="mean")
    left.set(xlabel=plain(time), ylabel=_wrapped(label_of(mean)))
    left.set_title("average over the stations", loc="left", fontsize="medium")
    left.spines[["top", "right"]].set_visible(False)
    left.legend(fontsize="small", frameon=False)
    _map(right, network.stations, shown.values, label_of(mean), cmap="viridis")
    right.set_title(
        "average over time" if at is None else time_text(shown[time].values[()]), loc="left", fontsize="medium"
    )
    return left, right


def _name_strongest(ax: Axes, stations: xr.Dataset, push: np.ndarray) -> None:
    """A name that would run into that of a stronger station is left out."""
    places, names = places_of(stations), names_of(stations)
    named: list[int] = []
    room = np.ptp(places, axis=0).max() * np.array([0.2, 0.045])
    style: dict[str, Any] = {"fontsize": "small", "path_effects": [withStroke(linewidth=2.5, foreground="white")]}
    for k in np.argsort(-push)[:_NAMED]:
        if push[k] > 0.05 * push.max() and not (np.abs(places[named] - places[k]) < room).all(axis=1).any():
            label = plain(stations["station"].values[k] if names is None else names[k])
            ax.annotate(label, places[k], xytext=(0, 7), textcoords="offset points", ha="center", **style)
            named.append(k)


def _wrapped(label: str) -> str:
    return textwrap.fill(label, 48)


def _map(ax: Axes, stations: xr.Dataset, values: np.ndarray, label: str, **colours: Any) -> bool:
    """Dots at the stations, or cells if they fill a lattice. Returns whether they did."""
    x, y = places_of(stations).T
    xs, ys = pd.unique(x), pd.unique(y)
    gridded = min(len(xs), len(ys)) > 1 and len(xs) * len(ys) == len(x) and len(set(zip(x, y, strict=True))) == len(x)
    if gridded:
        xs, ys = np.sort(xs), np.sort(ys)
        cells = np.empty((len(ys), len(xs)))
        cells[np.searchsorted(ys, y), np.searchsorted(xs, x)] = values
        drawn: Any = ax.pcolormesh(xs, ys, cells, shading="nearest", rasterized=True, **colours)
    else:
        ax.margins(0.1)
        size, gaps = np.clip(9000 / len(x), 4, 110), np.isnan(values)
        ax.scatter(x[gaps], y[gaps], size / 3, color=FAINT, marker="x", linewidths=0.8)
        order = np.flatnonzero(~gaps)[np.argsort(np.abs(values[~gaps]))]  # the strongest on top
        edge = 0.4 if len(x) < 1000 else 0
        drawn = ax.scatter(x[order], y[order], size, values[order], edgecolors=LIMIT, linewidths=edge, **colours)
    ax.figure.colorbar(drawn, ax=ax, label=_wrapped(label), shrink=0.85)
    names = [str(stations[f"station_{axis}"].attrs.get("long_name", axis)) for axis in "xy"]
    degrees = names[1].lower() in ("lat", "latitude") and np.abs(y).max() <= 90
    ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
    ax.set_aspect(1 / max(np.cos(np.radians(y.mean())), 0.2) if degrees else 1, "box" if gridded else "datalim")
    return gridded
