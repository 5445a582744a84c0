"""Slow changes of the texture or the level, such as those of an ageing sensor.

The climate drifts too. It hardly changes the texture, so such a drift can be confirmed. One of the level is reported
only if it is quicker than any climate's, and stays unconfirmed.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.series.robust_scale import SURE, spread
from xsop.audit.series.seasons import MIN_YEARS
from xsop.audit.series.track import Track
from xsop.results.audit import Finding

PARTS = 12  # into which a stretch is cut; the drift must run through their medians
MIN_FRAMES = 5 * PARTS
MAX_START = 2 / 3  # of the stretch, by which a drift must have begun
LATE_START = 2.5  # times better it must fit; a steady drift bends too, in a logarithm
MAX_STEP = 0.4  # of the whole drift between two parts; more is a step
BEYOND_FRAMES = 3  # times the scatter of single frames, for a drift of the texture to score SURE
BEYOND_PARTS = 8  # times that of the parts about the line, for any drift
LEAST_TEXTURE = 0.1  # in the logarithm or log-odds
SEASON = 1.5  # years; in a shorter stretch, the seasons can make any drift of the texture of rain
# In standard deviations of the yearly means, each year. The warming of the globe has reached about 0.2.
QUICKEST_CLIMATE = 0.3


@dataclass(frozen=True)
class Drift:
    """A series went from ``old`` to ``new``, and so by ``rate`` in a year; or in a frame, without dates."""

    old: float
    new: float
    rate: float


class Ramp(NamedTuple):
    """From ``start`` on, a track rose by ``size``. The scatters about that are those of single values and of parts."""

    start: int
    size: float
    of_frames: float
    of_parts: float

    @property
    def score(self) -> float:
        """How straight it is."""
        return SURE * abs(self.size) / (BEYOND_PARTS * self.of_parts)


def find_drifts(context: Context) -> Iterator[Finding]:
    """In each stretch between lasting changes, at most one drift of the texture and one of the level."""
    bounds = np.unique([0, *context.lasting_changes, len(context.record)]).tolist()
    for start, stop in pairwise(bounds):
        if stop - start < MIN_FRAMES:
            continue
        for find in (_of_texture, _of_level):
            finding = find(context, range(start, stop))
            if finding and finding.score > context.threshold:
                yield finding


def _years(context: Context, first: int, last: int) -> float:
    time = context.time
    return float(abs(time.ticks[last] - time.ticks[first]) / time.year) if time.dated else np.nan


def _of_texture(context: Context, frames: range) -> Finding | None:
    ramps = [_ramp(context.ordinary.track(name), frames) for name in ("roughness", "detail")]
    by_ranks, by_sizes = ramps
    if not by_ranks or not by_sizes or by_ranks.size * by_sizes.size <= 0:
        return None
    best = max(by_ranks, by_sizes, key=lambda ramp: abs(ramp.size) / ramp.of_frames)
    if abs(best.size) < LEAST_TEXTURE:
        return None
    score = min(best.score, SURE * abs(best.size) / (BEYOND_FRAMES * best.of_frames))
    record = context.record
    may_be_season = record.has_dry_cells and not _years(context, best.start, frames[-1]) > SEASON
    finding = _finding(context, "curvature", record["curvature"], range(best.start, frames.stop), score)
    if may_be_season:
        return finding
    return replace(finding, cause="noisy" if best.size > 0 else "smoothed", confirmed=True)


def _of_level(context: Context, frames: range) -> Finding | None:
    years = _years(context, frames[0], frames[-1])
    ramp = _ramp(context.ordinary.track("mean"), frames) if years >= MIN_YEARS - 0.1 else None
    if not ramp:
        return None
    # A part of several years scatters less than one year does. A shorter part scatters no less.
    of_years = ramp.of_parts * np.sqrt(max(years / PARTS, 1))
    rate = abs(ramp.size) / _years(context, ramp.start, frames[-1])
    score = min(ramp.score, SURE * rate / (QUICKEST_CLIMATE * of_years))
    track = context.ordinary.track("mean")
    means = np.full(len(context.record), np.nan)
    means[track.frames] = track.values
    return _finding(context, "mean", means, range(ramp.start, frames.stop), score)


def _ramp(track: Track, frames: range) -> Ramp | None:
    """The straight rise, from the start or from some later part on, that fits the medians of the parts best."""
    own = slice(track.position(frames.start), track.position(frames.stop))
    values = track.values[own]
    if len(values) < MIN_FRAMES:
        return None
    times = track.times[own] - track.times[own][0]
    parts = np.array_split(np.arange(len(values)), PARTS)
    middles, medians = (np.array([np.median(series[part]) for part in parts]) for series in (times, values))

    fits = []
    for part in parts[: int(MAX_START * PARTS)]:
        elapsed = np.maximum(middles - times[part[0]], 0)
        slope, level = np.polyfit(elapsed, medians, 1)
        misfit = np.sqrt(np.sum((medians - level - slope * elapsed) ** 2) / (PARTS - 2))
        fits.append((misfit * (LATE_START if part[0] else 1), part[0], slope, level, misfit))
    _, start, slope, level, misfit = min(fits)
    size = slope * (times[-1] - times[start])
    if np.abs(np.diff(medians)).max() > MAX_STEP * abs(size) or not size:
        return None
    of_frames = max(spread(values - level - slope * np.maximum(times - times[start], 0)), track.least_error)
    of_parts = max(misfit, of_frames / np.sqrt(len(parts[0])))
    return Ramp(int(track.frames[own][start]), float(size), float(of_frames), float(of_parts))


def _finding(context: Context, measure: str, values: np.ndarray, frames: range, score: float) -> Finding:
    usable = np.array(frames)
    usable = usable[np.isfinite(values[usable]) & context.record.structured[usable] & ~context.ordinary.faulty[usable]]
    time = context.time
    elapsed = time.ticks[usable] / time.year if time.dated else usable.astype(float)
    line = np.polynomial.Polynomial.fit(elapsed, values[usable], 1).convert()
    old, new = line(elapsed[[0, -1]])
    rate = float((new - old) / (elapsed[-1] - elapsed[0]))
    return Finding(
        kind="drift",
        first=frames[0],
        last=frames[-1],
        score=float(score),
        measure=measure,
        symptom=Drift(float(old), float(new), rate),
        magnitude=rate if time.dated else np.nan,
    )


def why_not(context: Context) -> str | None:
    """A drift must show beside the weather."""
    if context.record.structured.sum() < MIN_FRAMES:
        return f"Drift was not looked for: that needs {MIN_FRAMES} frames with structure."
    return None


CHECK = Check("drift", find_drifts, reach=None, why_not=why_not, subject="drift")
