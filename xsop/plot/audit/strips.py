"""The wide, low panels of a finding: its measure, its cycle, its history, or the frames around it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from xsop.plot.audit.clock import Clock
from xsop.plot.audit.timeline import along_time, draw_series, mark, tidy
from xsop.plot.audit.views import shown_frame
from xsop.plot.axes import FAINT, LIMIT, LINE, label_of, plain
from xsop.results.audit import Finding, Review
from xsop.results.kinds import KINDS, Kind

_CONTEXT = 24  # frames on each side of a finding, at least


class Strip(NamedTuple):
    """How to draw one, and what it shows."""

    draw: Callable[[Axes, Review, Clock, Finding], None]
    caption: str
    height: float = 0.9  # inches


def strips_of(review: Review, clock: Clock, finding: Finding) -> list[Strip]:
    """Those that a finding has the makings of."""
    if finding.kind == "file" and finding.span is None:
        return [Strip(_order, "The time of each frame, in the order of the archive.", 1.2)]
    if KINDS[finding.kind].picture == "times":
        return [Strip(_around, "Each stroke is a frame that is there.", 0.35)] if clock.span(finding) else []
    strips = []
    if finding.profile is not None:
        strips.append(Strip(_profile, "The bars show the cycle."))
    if finding.history is not None and finding.history.size > 1:
        strips.append(Strip(_history, "The steps show its strength over time."))
    if finding.measure in review.series and KINDS[finding.kind].picture != "maps":
        medians = ", with its medians in black" * (finding.kind == "break")
        strips.append(Strip(_measure, f"The line is the measure that shows it{medians}."))
    return strips


def draw_tally(ax: Axes, clock: Clock, starts: Sequence[float], kind: Kind) -> None:
    """How many findings start in each period."""
    t = np.r_[clock.numbers, starts]
    edges, period = clock.bins(t.min(), t.max())
    ax.stairs(np.histogram(starts, edges)[0], edges, fill=True, color=KINDS[kind].colour)
    clock.tick(ax.xaxis)
    tidy(ax, f"how many start in each {period}")
    ax.locator_params(axis="y", integer=True)
    ax.margins(x=0.01)


def _measure(ax: Axes, review: Review, clock: Clock, finding: Finding) -> None:
    series, first, last = along_time(review.series[finding.measure], finding.at), finding.first, finding.last
    reach = max(_CONTEXT * (3 if finding.kind == "break" else 1), 4 * finding.reach, (last - first) // 2)
    if finding.kind == "cycle" and finding.frames is not None and finding.frames.size > 1:
        first = last = shown_frame(finding)
        reach = max(3 * int(np.median(np.diff(finding.frames))) + 2, _CONTEXT)
    start, stop = max(first - reach, 0), min(last + reach + 1, series.shape[0])
    draw_series(ax, clock, series, slice(start, stop))
    ax.set_xlim(clock.numbers[start:stop].min() - clock.step, clock.numbers[start:stop].max() + clock.step)
    clock.tick(ax.xaxis, start)
    _ignore_outliers(ax, series.values[start:stop], series.values[max(first - 1, 0) : last + 2])
    mark(ax, clock, finding, series)
    if finding.kind == "break" and series.ndim == 1:
        far = max(finding.reach, 6)
        for low, high in (max(first - far, 0), first), (first, min(first + far, stop)):
            if (known := series.values[low:high][np.isfinite(series.values[low:high])]).size:
                ax.hlines(np.median(known), *clock.numbers[[low, high - 1]], color=LIMIT, linewidth=1.6)


def _ignore_outliers(ax: Axes, values: np.ndarray, own: np.ndarray) -> None:
    """Keep another finding's spike from flattening this one."""
    values, own = values[np.isfinite(values)].astype(float), own[np.isfinite(own)]
    if values.size:
        kept = np.r_[np.percentile(values, (5, 95), method="nearest"), own]
        if np.ptp(values) > 5 * np.ptp(kept) > 0:
            ax.set_ylim(kept.min() - np.ptp(kept) / 3, kept.max() + np.ptp(kept) / 3)


def _profile(ax: Axes, _review: Review, _clock: Clock, finding: Finding) -> None:
    assert finding.profile is not None
    values, phases = np.nan_to_num(finding.profile.values), finding.profile[finding.profile.dims[0]]
    colours = np.where(np.abs(values) >= np.abs(values).max() / 2, KINDS["cycle"].colour, FAINT).tolist()
    ax.bar(range(values.size), values, color=colours, edgecolor=colours, linewidth=0.5)
    names = [plain(phase) for phase in phases.values]
    shown = range(0, values.size, -(-values.size // (12 if max(map(len, names)) <= 3 else 6)))
    ax.set_xticks(shown, [names[k] for k in shown])
    ax.axhline(0, color=FAINT, linewidth=0.6)
    what = finding.profile.attrs.get("long_name", "usual change, in scores")
    tidy(ax, plain(f"{what}, by {phases.attrs['long_name']}" if "long_name" in phases.attrs else what))


def _history(ax: Axes, _review: Review, clock: Clock, finding: Finding) -> None:
    history, t = finding.history, clock.numbers
    assert history is not None
    edges = np.maximum.accumulate(np.r_[t[history[history.dims[0]].values.astype(int)], t[-1] + clock.step])
    ax.stairs(np.nan_to_num(history.values), edges, fill=True, color=KINDS["fixed"].colour, alpha=0.55)
    ax.axvspan(t[finding.first], t[finding.last], color=KINDS["fixed"].colour, alpha=0.08, linewidth=0)
    clock.tick(ax.xaxis)
    ax.margins(x=0.01)
    tidy(ax, label_of(history) if history.attrs.get("long_name") else "its strength")


def _around(ax: Axes, _review: Review, clock: Clock, finding: Finding) -> None:
    t, step, (start, end) = clock.numbers, clock.step, clock.span(finding) or (0, 0)
    reach = max(_CONTEXT * step, (end - start) / 2)
    near = np.flatnonzero((t >= start - reach) & (t <= end + reach))
    ax.vlines(t[near[:: 1 + near.size // 2000]], 0, 1, color=LINE, linewidth=1.2)
    ax.axvspan(start - step / 2, end + step / 2, color=KINDS["break"].colour, alpha=0.2, linewidth=0)
    clock.tick(ax.xaxis, int(near[0]) if near.size else 0)
    tidy(ax, "")
    ax.set(xlim=(start - reach - step / 2, end + reach + step / 2), yticks=[])
    ax.spines["left"].set_visible(False)


def _order(ax: Axes, _review: Review, clock: Clock, finding: Finding) -> None:
    frames = np.arange(max(finding.first - _CONTEXT // 2, 0), min(finding.last + _CONTEXT // 2 + 1, clock.numbers.size))
    own = slice(finding.first, finding.last + 1)
    ax.plot(frames, clock.numbers[frames], ".-", color=LINE, linewidth=0.8, markersize=4)
    ax.plot(range(own.start, own.stop), clock.numbers[own], "o", color=KINDS["break"].colour, markerfacecolor="none")
    tidy(ax, "time, by position in the archive")
    clock.tick(ax.yaxis, int(frames[0]))
    ax.yaxis.get_offset_text().set_visible(False)
    ax.locator_params(axis="x", integer=True)
