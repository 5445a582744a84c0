"""Finding and dating steps in a series. Positions count along the values that are given, and not along time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xsop.results.timeline import runs

# Of the steps between neighbours that fit a change equally well, the nearest is taken.
NEARNESS_WEIGHT = 0.01

STEADY_SHARE = 0.9  # of the values of a steady series equal their running median
STEADY_SHARE_OF_SIDE = 0.8  # and this share on each side of a new value
MIN_SIDE = 4  # values; fewer may be odd frames at an end of the series

SHARP_PART = 4  # a step that is no drift shows between stretches this many times shorter
SHARP_SHARE = 0.5  # with at least this share of its size


class Step(NamedTuple):
    """From ``position`` on, a series lies at the level ``new``."""

    position: int
    old: float
    new: float


class Split(NamedTuple):
    """A step between two long stretches, at ``position``, which was judged on the values ``judged``."""

    position: int
    size: float
    score: float
    judged: slice


class Run(NamedTuple):
    """The values from ``start`` to before ``stop``, and the sums of those before and after them."""

    start: int
    stop: int
    before: float
    after: float


def median_step(values: np.ndarray, position: int, reach: int) -> float:
    """The median of ``reach`` values from this position on, less that of as many before; NaN if a side has none."""
    before, after = sides(values, position, reach)
    if not before.size or not after.size:
        return np.nan
    return float(np.median(after) - np.median(before))


def sides(values: np.ndarray, position: int, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Up to ``reach`` values before a position, and as many from it on."""
    start = max(position - reach, 0)
    return values[start:position], values[position : position + reach]


def level_steps(values: np.ndarray, level: np.ndarray, min_size: float, reach: int) -> list[Step]:
    """The steps of ``level``, the running median of the values over ``reach`` on each side, in order.

    Moves in one direction that follow each other within ``reach`` are one step.
    """
    moves = np.diff(level, prepend=level[0])
    jumps = np.diff(values, prepend=values[0])
    steps = []
    for direction in (-1, 1):
        for run in runs(direction * moves >= min_size, within=reach):
            old = level[run[0] - 1]
            new = level[run[-1]]
            # Date the step by the jump nearby that is most like it.
            first = max(run[0] - reach, 1)
            last = min(run[-1] + reach, len(values) - 1)
            nearby = np.arange(first, last + 1)
            misfit = np.abs(jumps[nearby] - (new - old))
            distance = NEARNESS_WEIGHT * abs(new - old) * np.abs(nearby - run[0])
            position = nearby[np.argmin(misfit + distance)]
            steps.append(Step(int(position), float(old), float(new)))
    return sorted(steps)


def exact_steps(values: np.ndarray, reach: int) -> Iterator[Step]:
    """Where a series that nearly always repeats its value takes a new one, for about ``reach`` values or more."""
    reach = min(reach, len(values) // 2)
    level = ndimage.median_filter(values, 2 * reach + 1, mode="mirror")
    if np.mean(values == level) < STEADY_SHARE:
        return
    for last_old in np.flatnonzero(level[1:] != level[:-1]).tolist():
        old = level[last_old]
        new = level[last_old + 1]
        # Date the step so that most old values lie before it, and most new ones after.
        start = max(last_old + 1 - reach, 0)
        nearby = values[start : last_old + 1 + reach]
        votes = (nearby == old).astype(int) - (nearby == new)
        position = int(start + np.argmax(np.cumsum(votes)) + 1)

        before, after = sides(values, position, reach)
        if _keeps(before, old) and _keeps(after, new):
            yield Step(position, float(old), float(new))


def _keeps(side: np.ndarray, value: float) -> bool:
    return len(side) >= MIN_SIDE and bool(np.mean(side == value) > STEADY_SHARE_OF_SIDE)


def sharp_splits(
    values: np.ndarray, sizes: np.ndarray, scores: np.ndarray, threshold: float, *, block: int, side: int
) -> Iterator[Split]:
    """The steps between long stretches that score above the threshold and are no drift, the greatest first.

    ``sizes[k]`` and ``scores[k]`` compare the ``side`` blocks from block k on with the ``side`` blocks after them.
    Each block has ``block`` values.
    """
    scores = scores.copy()
    while scores.max() > threshold:
        best = int(np.argmax(scores))
        score = float(scores[best])
        scores[max(best - side, 0) : best + side] = 0  # the same step raises its neighbours

        judged = slice(best * block, (best + 2 * side) * block)
        position = judged.start + _best_split(values[judged])
        nearby_size = median_step(values, position, side * block // SHARP_PART)
        if nearby_size / sizes[best] > SHARP_SHARE:
            yield Split(position, float(sizes[best]), score, judged)


def _best_split(values: np.ndarray) -> int:
    """Where the values go from the median of their first third to that of their last, with the least absolute error."""
    old = np.median(values[: len(values) // 3])
    new = np.median(values[-len(values) // 3 :])
    cost_of_old = np.abs(values - old) - np.abs(values - new)
    costs = np.cumsum(cost_of_old)[:-1]
    return int(np.argmin(costs)) + 1


def best_run(gains: np.ndarray) -> Run:
    """The unbroken run of values with the greatest sum. It is empty if no value is positive."""
    sums = np.r_[0, np.cumsum(gains)]
    lowest_so_far = np.minimum.accumulate(sums)
    stop = int(np.argmax(sums - lowest_so_far))
    start = int(np.argmin(sums[: stop + 1]))
    return Run(start, stop, before=sums[start], after=sums[-1] - sums[stop])
