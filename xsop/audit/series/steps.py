"""The step finder. It serves every series that has a level: shares, amplitudes, means, extremes and areas.

A step is a difference between the two sides of an edge that is far beyond what the same track shows elsewhere, at the
same reach and across as long a time. It must also be sharp, or it is a drift.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xsop.audit.series.robust_scale import SURE
from xsop.audit.series.track import LONG_SIDE, Track

SHARP_PART = 4  # a step that is no drift shows between sides this many times shorter
SHARP_SHARE = 0.5  # with at least this share of its size
CLEAR = 3  # errors, for the return from a known step

# A step is exact if this share of the values on each side equals the side's level.
STEADY_SHARE = 0.8
MIN_STEADY_SIDE = 4  # values; fewer may be odd frames at an end of the track


class Step(NamedTuple):
    """From ``frame`` on, a track lies ``size`` higher. The last usable frame before it is ``last_before``."""

    frame: int
    last_before: int
    size: float
    score: float  # infinite if the track was constant on both sides
    reach: int


class Run(NamedTuple):
    """The values from ``start`` to before ``stop``, and the sums of those before and after them."""

    start: int
    stop: int
    before: float
    after: float


def find_steps(track: Track, threshold: float, reach: int, known: Iterable[int] = ()) -> list[Step]:
    """The steps that score above the threshold between sides of ``reach`` values, in their order.

    A comparison that spans one of the ``known`` frames, at which something has changed, gives no further step.
    """
    if len(track) <= reach + (reach > 1):
        return []
    comparison = track.comparison(reach)
    scores = comparison.scores
    for frame in known:
        position = track.position(frame)
        scores[max(position - reach + 1, 0) : position + reach] = 0

    # An exact step counts at any threshold, so look at all that are clear.
    peaks = np.flatnonzero(scores > min(threshold, SURE))
    seen = np.zeros(len(scores), bool)
    steps: dict[int, Step] = {}
    for peak in peaks[np.argsort(-scores[peaks], kind="stable")].tolist():
        if seen[peak]:
            continue
        size = float(comparison.sizes[peak])
        spanned = slice(max(peak - reach + 1, 0), peak + reach)
        seen[spanned] |= np.sign(comparison.sizes[spanned]) == np.sign(size)
        position = _dated(track, peak, reach)
        score = np.inf if is_exact(track, position) else float(scores[peak])
        if score > threshold and _is_sharp(track, position, reach, size):
            step = Step(int(track.frames[position]), int(track.frames[position - 1]), size, score, reach)
            steps.setdefault(position, step)
    return sorted(steps.values())


def _dated(track: Track, peak: int, reach: int) -> int:
    """Where the values go from the level before a peak to that after it, with the least absolute error."""
    if reach == 1:
        return peak
    start = max(peak - reach, 0)
    gains = _gains(track.values[start : peak + reach], *track.levels(peak, reach))
    return start + 1 + int(np.argmin(np.cumsum(gains)[:-1]))


def _gains(values: np.ndarray, old: float, new: float) -> np.ndarray:
    """How much nearer each value lies to the new level than to the old."""
    return np.abs(values - old) - np.abs(values - new)


def _is_sharp(track: Track, position: int, reach: int, size: float) -> bool:
    return reach == 1 or track.step(position, max(reach // SHARP_PART, 1)) / size > SHARP_SHARE


def is_exact(track: Track, position: int) -> bool:
    """Whether a track keeps one value before an edge, and another after it."""
    old, new = track.levels(position, LONG_SIDE)
    before = track.values[max(position - LONG_SIDE, 0) : position]
    after = track.values[position : position + LONG_SIDE]
    if not track.is_steady or old == new or min(len(before), len(after)) < MIN_STEADY_SIDE:
        return False
    is_dated = before[-1] != new and after[0] != old
    return bool(is_dated and np.mean(before == old) > STEADY_SHARE and np.mean(after == new) > STEADY_SHARE)


def find_return(track: Track, frame: int, size: float, sides: range) -> int | None:
    """The frame at which a known step is undone, or which it undoes, though too faintly to be found by itself.

    It is looked for within ``sides``, where the values that are nearer to the other level end.
    """
    position = track.position(frame)
    start = track.position(sides.start)
    stop = track.position(sides.stop)
    if not start < position < stop:
        return None
    before = track.values[start:position]
    after = track.values[position:stop]
    old = float(np.median(before[-LONG_SIDE:]))
    new = float(np.median(after[:LONG_SIDE]))
    ahead = position + 1 + int(np.argmax(np.cumsum(_gains(after, old, old + size))))
    behind = position - 1 - int(np.argmax(np.cumsum(_gains(before[::-1], new, new - size))))

    for other in sorted((ahead, behind), key=lambda other: abs(other - position)):
        if not start < other < stop:
            continue
        other_frame = int(track.frames[other])
        own_sides = range(frame, sides.stop) if other > position else range(sides.start, frame)
        back = track.estimate(other_frame, own_sides)
        if abs(back.z) > CLEAR and abs(back.size + size) < SHARP_SHARE * abs(size):
            return other_frame
    return None


def best_run(gains: np.ndarray) -> Run:
    """The unbroken run of values with the greatest sum. It is empty if no value is positive."""
    sums = np.r_[0, np.cumsum(gains)]
    lowest_so_far = np.minimum.accumulate(sums)
    stop = int(np.argmax(sums - lowest_so_far))
    start = int(np.argmin(sums[: stop + 1]))
    return Run(start, stop, before=sums[start], after=sums[-1] - sums[stop])
