"""An audit along time: a lane for each kind of finding, and the measures beneath."""

from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xsop.plot.audit.clock import Clock
from xsop.plot.audit.sheet import WIDTH
from xsop.plot.axes import LINE, label_of
from xsop.results.audit import Finding, Review
from xsop.results.kinds import KINDS, Kind

_COLUMNS = 800  # a longer series is drawn as its range in each
_MOST_LINES = 6
_USUAL = ("n_cells", "mean", "roughness", "persistence", "ties", "activity")
_LASTING, _MOST_LANES = ("fixed", "cycle", "drift", "spell", "cells"), 6

Spans = dict[int, tuple[float, float]]  # where the finding of each rank starts and ends


class _Lane(NamedTuple):
    kind: Kind
    name: str
    spans: Spans


def plot_review(review: Review, ax: Axes | Sequence[Axes] | None = None) -> np.ndarray:
    """The findings, then one measure in each further axes. Returns the axes."""
    names = measures(review)
    if ax is None:
        import matplotlib.pyplot as plt

        axes = timeline_axes(plt.figure(), review, len(names))
    else:
        axes = np.ravel(np.array(ax, object))
    draw_timeline(axes, review, names, range(1, 21))
    return axes


def measures(review: Review) -> list[str]:
    """The series that findings rest on, and then those of the usual ones that vary."""
    used = [finding.measure for finding in review.findings if finding.measure in review.series]
    usual = [name for name in _USUAL if name in review.series and _varies(review.series[name].values)]
    return list(dict.fromkeys([*used, *usual]))


def timeline_axes(figure: Figure, review: Review, count: int) -> np.ndarray:
    """Size a figure, and give it axes for the lanes and ``count`` measures."""
    heights = [0.23 * max(len(_lanes(review, Clock(review.time))), 1) + 0.1, *[0.62] * count]
    figure.set_size_inches(WIDTH, sum(heights) + 0.3 * count + 0.6)
    figure.set_layout_engine("constrained")
    return figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0]


def draw_timeline(axes: np.ndarray, review: Review, names: Sequence[str], ranks: Collection[int]) -> None:
    """Fill the axes. Findings with these ``ranks`` show their number, in a text with the rank as its gid."""
    clock = Clock(review.time)
    lanes = _lanes(review, clock)
    ends = [
        clock.numbers.min(),
        clock.numbers.max(),
        *(end for lane in lanes for span in lane.spans.values() for end in span),
    ]
    margin = max(float(np.ptp(ends)) * 0.015, clock.step / 2)
    for ax in axes:
        ax.set_xlim(min(ends) - margin, max(ends) + margin)
    _draw_lanes(axes[0], lanes, ranks)
    for ax, name in zip(axes[1:], names, strict=False):
        draw_series(ax, clock, review.series[name])
        for finding in [one for one in review.findings if one.measure == name and one.kind != "cycle"][:200]:
            mark(ax, clock, finding, along_time(review.series[name], finding.at))
    for ax in axes:
        clock.tick(ax.xaxis)
        ax.grid(axis="x", color="#e8ebee", linewidth=0.6)
        ax.set_axisbelow(True)


def along_time(series: xr.DataArray, at: Mapping[Hashable, int]) -> xr.DataArray:
    """The slice of a series that a finding is about."""
    return series.isel(at, missing_dims="ignore")


def draw_series(ax: Axes, clock: Clock, series: xr.DataArray, frames: slice = slice(None)) -> None:
    """A measure in these frames, as a line that stops at gaps."""
    t = clock.numbers[frames]
    order = np.argsort(t, kind="stable")
    lines = series.values[frames].astype(float).reshape(t.size, -1)[order].T[:_MOST_LINES]
    t = t[order]
    for values in np.where(np.isfinite(lines), lines, np.nan):
        if t.size > 2 * _COLUMNS:
            step = max(np.ptp(t) / _COLUMNS, clock.step)
            groups = pd.Series(values).groupby((t - t[0]) // step)
            at = pd.Series(t).groupby(groups.ngroup()).mean().to_numpy()
            ax.vlines(at, groups.min(), groups.max(), color=LINE, alpha=0.35, linewidth=0.9)
            ax.plot(*_broken(at, groups.median().to_numpy(), step), color=LINE, linewidth=0.7)
        else:
            dots = 4 if t.size <= 60 else 2 if t.size <= 200 else 0.7
            ax.plot(*_broken(t, values, clock.step), ".-", color=LINE, linewidth=0.8, markersize=dots)
    ax.margins(y=0.12)
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-5, 8))
    tidy(ax, label_of(series))


def mark(ax: Axes, clock: Clock, finding: Finding, series: xr.DataArray) -> None:
    """Show a finding on its measure: a line at a break, and rings around frames."""
    colour, t = KINDS[finding.kind].colour, clock.numbers
    frames = finding.touched
    if finding.is_step:
        ax.axvline((t[finding.first] + t[max(finding.first - 1, 0)]) / 2, color=colour, linewidth=1.2)
    elif KINDS[finding.kind].picture in ("times", "maps"):
        return
    elif frames.size > 30 and finding.frames is None:
        ax.axvspan(t[finding.first], t[finding.last], color=colour, alpha=0.13, linewidth=0)
    elif series.ndim == 1:
        low, high = ax.get_xlim()
        frames = frames[(t[frames] >= low) & (t[frames] <= high)]
        size, fill = (6, "none") if frames.size <= 30 else (1.3, colour)
        ax.plot(t[frames], series.values[frames], "o", color=colour, markerfacecolor=fill, markersize=size)


def tidy(ax: Axes, title: str) -> None:
    """The look of a small panel along time."""
    ax.set_title(title, loc="left", fontsize=9, pad=3, color="#30363d")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color("#9aa3ad")
    ax.tick_params(labelsize=8, color="#9aa3ad", length=2.5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(8)
    ax.locator_params(axis="y", nbins=3)


def _lanes(review: Review, clock: Clock) -> list[_Lane]:
    """A lane for each kind, and a few more for cycles and fixed features that would hide each other."""
    lanes = []
    for kind in KINDS:
        own = {rank: clock.span(finding) for rank, finding in enumerate(review.findings, 1) if finding.kind == kind}
        rows: list[Spans] = [{} for _ in range(_MOST_LANES if kind in _LASTING else 1)]
        for rank, span in own.items():
            if span:
                free = (
                    row for row in rows[:-1] if all(end < span[0] or start > span[1] for start, end in row.values())
                )
                next(free, rows[-1])[rank] = span
        lanes += [_Lane(kind, KINDS[kind].counted(len(own)), rows[0])] if own else []
        lanes += [_Lane(kind, "", row) for row in rows[1:] if row]
    return lanes


def _draw_lanes(ax: Axes, lanes: Sequence[_Lane], ranks: Collection[int]) -> None:
    room = float(np.ptp(ax.get_xlim()))
    for lane, (kind, _, timed) in enumerate(lanes):
        colour = KINDS[kind].colour
        bars = [(start - room / 1200, end - start + room / 600) for start, end in timed.values()]
        ax.axhline(lane, color="#e8ebee", linewidth=0.6, zorder=1)
        ax.broken_barh(bars, (lane - 0.22, 0.44), color=colour, alpha=0.4 if kind in _LASTING else 0.8, linewidth=0)
        pins: list[float] = []
        for rank, (start, end) in timed.items():
            places = np.arange(start, end + room / 80, room / 40) if rank in ranks else ()
            if free := [at for at in places if all(abs(at - pin) > room / 45 for pin in pins)]:
                pins.append(free[0])
                box = {"boxstyle": "round,pad=0.22,rounding_size=0.5", "fc": colour, "ec": "white", "lw": 0.6}
                style = {"color": "white", "size": 7.5, "weight": "bold", "ha": "center", "va": "center_baseline"}
                ax.text(free[0], lane, str(rank), style, bbox=box, gid=str(rank))
    tidy(ax, "")
    ax.set_yticks(range(len(lanes) or 1), [lane.name for lane in lanes] or ["no finding"], fontsize=9)
    ax.set_ylim(max(len(lanes), 1) - 0.4, -0.6)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)


def _varies(values: np.ndarray) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and known.min() < known.max())


def _broken(t: np.ndarray, values: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    gaps = np.flatnonzero(np.diff(t) > 1.9 * step) + 1
    return np.insert(t, gaps, t[gaps]), np.insert(values, gaps, np.nan)
