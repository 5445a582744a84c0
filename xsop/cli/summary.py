"""What ``xsop chart`` prints."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.spans import find_gaps
from xsop.cube.times import format_time
from xsop.results.chart import time_of
from xsop.results.timeline import counted

_LISTED = 5
_VALUES_AT_ONCE = 2**21
_HISTORY = 1000  # earlier frames that help to tell the usual step


@dataclass
class Tally:
    """How many frames of a chart alarmed or were skipped, and which of its slices ever alarmed."""

    frames: int = 0
    alarmed: int = 0
    skipped: int = 0
    charts_alarmed: np.ndarray | np.bool | bool = False

    @classmethod
    def of(cls, chart: xr.Dataset) -> Self:
        """Count piece by piece, since a stored chart may not fit in memory."""
        tally, time = cls(), time_of(chart)
        step = max(_VALUES_AT_ONCE * chart.sizes[time] // chart["alarm"].size, 1)
        for start in range(0, chart.sizes[time], step):
            part = chart[["alarm", "raw"]].isel({time: slice(start, start + step)})
            alarm, raw = (part[name].values.reshape(part.sizes[time], -1) for name in ("alarm", "raw"))
            tally.frames += len(alarm)
            tally.alarmed += int(alarm.any(axis=1).sum())
            tally.skipped += int(np.isnan(raw).all(axis=1).sum())
            tally.charts_alarmed = tally.charts_alarmed | alarm.any(axis=0)
        return tally


def summary(chart: xr.Dataset, kept: np.ndarray, events: pd.DataFrame) -> list[str]:
    """Lines about ``chart``, whose frames follow the times ``kept``."""
    attrs, times, tally = chart.attrs, chart[time_of(chart)].values, Tally.of(chart)
    frames = counted(tally.frames, "new frame" if kept.size else "frame")
    settings = [
        f"{name} = {attrs[name]:g}" for name in ("lam", "arl0", "assurance", "limit", "window") if name in attrs
    ]
    lines = [
        headline(chart, frames, times),
        f"Chart of {', '.join([attrs['statistic'], *settings])}{_slices(chart)}",
    ]
    lines += _gap_lines(kept[-_HISTORY:], times)
    if tally.skipped:
        lines.append(f"{counted(tally.skipped, 'frame')} skipped: too few complete squares, or no limit.")
    if not tally.alarmed:
        return [*lines, "No alarms."]
    where = f" and {np.sum(tally.charts_alarmed):,} of the charts" if chart["alarm"].ndim > 1 else ""
    longest = f" The {_LISTED} longest:" if len(events) > _LISTED else ""
    lines.append(f"Alarms in {tally.alarmed:,} of {frames}{where}, in {counted(len(events), 'event')}.{longest}")
    lines += [f"  {_event(row)}" for row in events.nlargest(_LISTED, "frames").sort_index().to_dict("records")]
    lines.append(_meaning(chart))
    if "baseline" not in attrs and 2 * tally.alarmed > tally.frames - tally.skipped:
        lines.append("Most frames alarm. To find faults of the instrument or the processing, run xsop audit.")
    return lines


def headline(result: xr.Dataset, frames: str, times: np.ndarray) -> str:
    """What was read: the variable, these frames, their size and their span."""
    shape = " x ".join(map(str, np.ravel(result.attrs["shape"])))
    return f"{result.attrs.get('variable', 'cube')}: {frames} of {shape} cells, {_from_to(times[0], times[-1])}"


def _gap_lines(before: np.ndarray, times: np.ndarray) -> list[str]:
    gaps = find_gaps(np.concatenate([before, times]) if before.size else times, before.size)
    if gaps is None:
        return []
    k = int(np.argmax(gaps.after - gaps.before))
    step = str(pd.Timedelta(gaps.step)).removeprefix("0 days ") if gaps.step.dtype.kind == "m" else f"{gaps.step:g}"
    return [
        f"{counted(gaps.before.size, 'gap')} in time (the usual step is {step.removesuffix(' 00:00:00')}), "
        f"{'the longest ' * (gaps.before.size > 1)}between {format_time(gaps.before[k])} and "
        f"{format_time(gaps.after[k])}. Each frame counts as one step."
    ]


def _slices(chart: xr.Dataset) -> str:
    sizes = {dim: size for dim, size in chart["alarm"].sizes.items() if dim != time_of(chart)}
    along = ", ".join(f"{dim}: {size}" for dim, size in sizes.items())
    return f"; {counted(math.prod(sizes.values()), 'chart')} ({along})" if sizes else ""


def _event(row: dict[Any, Any]) -> str:
    parts = [_from_to(row.pop("start"), row.pop("end")), counted(row.pop("frames"), "frame"), f"peak {row['peak']:.3g}"]
    if "n_tiles" in row:
        parts.append(counted(row["n_tiles"], "tile"))
        parts += [f"{axis} {row[f'{axis}_min']:g} to {row[f'{axis}_max']:g}" for axis in "yx"]
    own = ("peak", "peak_time", "n_tiles", "tile_y", "tile_x", "y_min", "y_max", "x_min", "x_max")
    rest = {name: f"{value:.5g}" if isinstance(value, float) else value for name, value in row.items()}
    return ", ".join([*parts, *(f"{name} {value}" for name, value in rest.items() if name not in own)])


def _meaning(chart: xr.Dataset) -> str:
    attrs = chart.attrs
    text = "An alarm means that the statistic has left the limit that was given."
    if "baseline" in attrs:
        text = f"An alarm means that the spatial structure differs from that of the baseline ({attrs['baseline']})."
    elif "limit" not in attrs and "center" not in attrs:
        text = (
            "An alarm means that neighbouring cells are not independent, so any rain or other smooth field sets it "
            "off.\nTo find changes from the usual structure instead, give --baseline START/END."
        )
    if chart["alarm"].ndim > 1 and attrs.get("scope") == "each" and "arl0" in attrs:
        zoned = "tile" in attrs or "regions" in attrs
        text += f"\nEach chart may raise a false alarm once in {attrs['arl0']:g} frames."
        text += " With --scope any that holds for all together." * zoned
    return text


def _from_to(first: object, last: object) -> str:
    return format_time(first) if first == last else f"{format_time(first)} to {format_time(last)}"
