"""Pictures along time: one chart, the alarms of many, and the shares of the types."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from xsop.plot.axes import ALARM, FAINT, LIMIT, LINE, describe, label_of, new_axes, plain, time_axis

_SIZE = (9, 4)
_MOST_COLUMNS = 2000  # of the picture of many charts


def plot_chart(chart: xr.Dataset, time: Hashable, ax: Axes | None) -> Axes:
    """The statistic with its limits and alarms, over the frames' own values."""
    names = ("raw", "statistic", "lower", "upper", "center", "alarm", "band_lower", "band_upper")
    lines = {name: array.values for name, array in chart[[name for name in names if name in chart]].compute().items()}
    ax = new_axes(ax, _SIZE)
    t, alarm = time_axis(ax.xaxis, chart, time), lines["alarm"] == 1
    dots = 3 if t.size < 2000 else 1
    if "band_lower" in lines:
        band = (lines["band_lower"], lines["band_upper"])
        ax.fill_between(t, *band, color=LINE, alpha=0.2, linewidth=0, label="90% of tie-breakings")
    ax.plot(
        t, lines["statistic"], color=LINE, linewidth=1.4, marker="." if t.size < 30 else "", label="statistic", zorder=3
    )
    ax.plot(t, lines["center"], color=LIMIT, linewidth=0.5)
    for k, limit in enumerate(lines[side] for side in ("upper", "lower") if np.isfinite(lines[side]).any()):
        ax.plot(t, limit, "--", color=LIMIT, linewidth=1, drawstyle="steps-mid", label=None if k else "limit")
    ax.plot(
        t[alarm],
        lines["statistic"][alarm],
        "o",
        color=ALARM,
        markersize=dots + 0.5,
        label=f"alarm ({alarm.sum():,})",
        zorder=4,
    )
    low, high = ax.get_ylim()
    if not np.array_equal(lines["raw"], lines["statistic"], equal_nan=True):
        ax.plot(t, lines["raw"], ".", color=FAINT, markersize=dots, label="single frames", zorder=1)
        # Single frames may widen the view, but not so far that the chart is lost.
        margin = 3 * (high - low)
        ax.set_ylim(max(ax.get_ylim()[0], low - margin), min(ax.get_ylim()[1], high + margin))
    return _finish(ax, chart, time, label_of(chart["statistic"]))


def plot_alarms(chart: xr.Dataset, time: Hashable, ax: Axes | None) -> Axes:
    """A row for each chart, marked where it alarms."""
    dims = [dim for dim in chart["alarm"].dims if dim != time]
    alarm = chart["alarm"].reset_coords(drop=True).transpose(*dims, time).drop_vars([time], errors="ignore")
    merged = -(-chart.sizes[time] // _MOST_COLUMNS)
    rows = alarm.astype(np.float32).coarsen({time: merged}, boundary="pad").max().values  # type: ignore[attr-defined]
    rows = rows.reshape(-1, rows.shape[-1])
    ax = new_axes(ax, _SIZE)
    t = time_axis(ax.xaxis, chart, time)[::merged]
    ax.pcolormesh(t, np.arange(len(rows)), rows, cmap="Reds", vmin=0, vmax=1.3, shading="nearest", rasterized=True)
    shown = np.arange(0, len(rows), -(-len(rows) // 20))
    places = np.unravel_index(shown, alarm.shape[:-1])
    labels = zip(*(chart.get_index(dim)[index] for dim, index in zip(dims, places, strict=True)), strict=True)
    ax.set_yticks(shown, [plain(", ".join(map(str, label))) for label in labels])
    ax.set_title("frames in alarm", loc="right", fontsize="medium", color=ALARM)
    return _finish(ax, chart, time, plain(", ".join(map(str, dims))))


def plot_shares(shares: xr.DataArray, time: Hashable, ax: Axes | None) -> Axes:
    """A line for each type, and the share that independence gives."""
    ax = new_axes(ax, _SIZE)
    t = time_axis(ax.xaxis, shares, time)
    for kind, values in zip(shares["type"].values, shares.transpose("type", time).values, strict=True):
        ax.plot(t, values, linewidth=1.2, label=f"type {kind}")
    equal = 1 / (6 if "classes" in shares.attrs else 3)
    ax.axhline(equal, linestyle="--", color=LIMIT, linewidth=1, label="independence")
    return _finish(ax, shares, time, label_of(shares))


def _finish(ax: Axes, result: xr.DataArray | xr.Dataset, time: Hashable, y_label: str) -> Axes:
    ax.set(xlabel=plain(time), ylabel=y_label)
    ax.set_title(describe(result), loc="left", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.margins(x=0.01)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            fontsize="small",
            framealpha=0.85,
            edgecolor="none",
            loc="best" if result.sizes[time] < 20_000 else "upper right",
        )
    return ax
