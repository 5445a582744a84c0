"""What ``xsop chart`` prints."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsop.charts.form import time_of
from xsop.cube.clocks import spelled
from xsop.cube.spans import find_gaps

_LISTED = 5
_HISTORY = 1000  # earlier frames that help to tell the usual step


@dataclass
class Tally:
    """Counts over the batches of a run."""

    frames: int = 0
    alarmed: int = 0
    skipped: int = 0
    charts_alarmed: Any = False

    def counting(self, batches: Iterator[xr.Dataset]) -> Iterator[xr.Dataset]:
        for batch in batches:
            alarm, raw = (batch[name].values.reshape(len(batch[name]), -1) for name in ("alarm", "raw"))
            self.frames += len(alarm)
            self.alarmed += int(alarm.any(axis=1).sum())
            self.skipped += int(np.isnan(raw).all(axis=1).sum())
            self.charts_alarmed = self.charts_alarmed | alarm.any(axis=0)
            yield batch


def summary(chart: xr.Dataset, kept: np.ndarray, tally: Tally, events: pd.DataFrame) -> list[str]:
    """Lines about ``chart``, whose frames follow the times ``kept``."""
    attrs, times = chart.attrs, chart[time_of(chart)].values
    shape = " x ".join(map(str, np.ravel(attrs["shape"])))
    frames = many(tally.frames, "new frame" if kept.size else "frame")
    settings = [f"{name} = {attrs[name]:g}" for name in ("lam", "arl0", "limit", "window") if name in attrs]
    lines = [
        f"{attrs.get('variable', 'cube')}: {frames} of {shape} cells, {_from_to(times[0], times[-1])}",
        f"Chart of {', '.join([attrs['statistic'], *settings])}{_slices(chart)}",
    ]
    lines += _gap_lines(kept[-_HISTORY:], times)
    if tally.skipped:
        lines.append(f"{many(tally.skipped, 'frame')} skipped: too few complete squares, or no limit.")
    if not tally.alarmed:
        return [*lines, "No alarms."]
    where = f" and {np.sum(tally.charts_alarmed):,} of the charts" if chart["alarm"].ndim > 1 else ""
    longest = f" The {_LISTED} longest:" if len(events) > _LISTED else ""
    lines.append(f"Alarms in {tally.alarmed:,} of {frames}{where}, in {many(len(events), 'event')}.{longest}")
    lines += [f"  {_event(row)}" for row in events.nlargest(_LISTED, "frames").sort_index().to_dict("records")]
    return [*lines, _meaning(chart)]


def _gap_lines(before: np.ndarray, times: np.ndarray) -> list[str]:
    gaps = find_gaps(np.concatenate([before, times]) if before.size else times, before.size)
    if gaps is None:
        return []
    k = int(np.argmax(gaps.after - gaps.before))
    step = str(pd.Timedelta(gaps.step)).removeprefix("0 days ") if gaps.step.dtype.kind == "m" else f"{gaps.step:g}"
    return [
        f"{many(gaps.before.size, 'gap')} in time (the usual step is {step.removesuffix(' 00:00:00')}), "
        f"{'the longest ' * (gaps.before.size > 1)}between {spelled(gaps.before[k])} and {spelled(gaps.after[k])}. "
        "Each frame counts as one step."
    ]


def _slices(chart: xr.Dataset) -> str:
    sizes = {dim: size for dim, size in chart["alarm"].sizes.items() if dim != time_of(chart)}
    along = ", ".join(f"{dim}: {size}" for dim, size in sizes.items())
    return f"; {many(math.prod(sizes.values()), 'chart')} ({along})" if sizes else ""


def _event(row: dict[Any, Any]) -> str:
    parts = [_from_to(row.pop("start"), row.pop("end")), many(row.pop("frames"), "frame"), f"peak {row['peak']:.3g}"]
    if "n_tiles" in row:
        parts.append(many(row["n_tiles"], "tile"))
        parts += [f"{axis} {row[f'{axis}_min']:g} to {row[f'{axis}_max']:g}" for axis in "yx"]
    own = ("peak", "peak_time", "n_tiles", "tile_y", "tile_x", "y_min", "y_max", "x_min", "x_max")
    return ", ".join([*parts, *(f"{name} {value}" for name, value in row.items() if name not in own)])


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


def _from_to(first: Any, last: Any) -> str:
    return spelled(first) if first == last else f"{spelled(first)} to {spelled(last)}"


def many(count: int, thing: str) -> str:
    """A count with its noun, in the plural unless there is one."""
    return f"{count:,} {thing}{'s' * (count != 1)}"
