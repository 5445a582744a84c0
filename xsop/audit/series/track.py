"""A series along time, and how much it differs across each edge, beside what is ordinary for it.

Positions count along the usable frames of a track. Edge k lies before position k.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xsop.audit.series.robust_scale import NORMAL_QUARTILE, near_the_greatest, spread, tail_scale

# Values on each side of an edge. The numbers are odd, so that each side has a median of its own. Longer sides are
# made of LONG_SIDE blocks of 2, 4, 8 ... values.
SHORT_SIDES = (1, 3, 7)
LONG_SIDE = 13
MIN_SIDES = 7  # must fit into a track, so that most of it shows what is ordinary

TREND_SIDES = 9  # around an edge, whose differences show the trend: a growing storm rises several times in a row
NEARBY_SIDES = 25  # around an edge, which show how restless its time is
NEARBY_WEIGHT = 0.8  # the spread of so few is often above the usual by chance
ALIKE_VALUES = 61  # with about as much weather, which show the noise at that amount of weather
QUARTILE_PERCENT = 75
MAX_FAULTS = 3  # that are set aside before the ordinary spread is taken
OUTSTANDING = 5  # times the median size; a normal variable seldom goes so far
MEDIAN_ERROR = 1.1  # times that of a mean, for sides of a few values
SIDES_PER_FAULT = 4  # but no more than leave half of the track
STEADY_MOVES = 0.05  # of the edges of a steady track, at the most
LONG_LAPSE = 1.5  # times the usual time between the two sides, from which on a gap counts
LONGEST_LAG = 1 / 3  # of the track; longer ones have too few pairs


class Estimate(NamedTuple):
    """A step, and the standard deviation that it would have if nothing had happened."""

    size: float
    error: float

    @property
    def z(self) -> float:
        """The size in errors; 0 if it is not known."""
        return self.size / self.error if np.isfinite(self.size) and self.error > 0 else 0.0


UNKNOWN = Estimate(np.nan, np.inf)


class Comparison(NamedTuple):
    """The median of ``reach`` values after each edge, less that of as many before. NaN where a side is too short."""

    reach: int
    sizes: np.ndarray
    errors: np.ndarray
    tail: float  # times the errors: how far the ordinary sizes reach beyond a normal tail

    @property
    def scores(self) -> np.ndarray:
        """Without their signs; 0 where they are not known."""
        return np.nan_to_num(np.abs(self.sizes) / self.errors) / self.tail

    def scores_near(self, position: int) -> float:
        """The highest score at which the medians could have a step at this position."""
        near = slice(max(position - self.reach // 2, 0), position + self.reach // 2 + 1)
        return float(np.nan_to_num(np.abs(self.sizes[near]) / self.errors[near]).max()) / self.tail


@dataclass(frozen=True, eq=False)
class Track:
    """The ``values`` of the usable ``frames``, less their natural cycles. ``times`` are in usual steps."""

    name: str
    frames: np.ndarray
    values: np.ndarray
    times: np.ndarray
    least_error: float  # of a step: what counting or rounding alone gives, or what nobody would care about
    weather: np.ndarray | None = None  # how much lies behind each value, where that varies
    is_exact: bool = False  # the values have no noise beyond ``least_error``
    inexperience: float = 0  # values; a track with only so many has errors twice as great as it shows
    _comparisons: dict[int, Comparison] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frames)

    def position(self, frame: int) -> int:
        """That of the first usable frame from this one on."""
        return int(np.searchsorted(self.frames, frame))

    @functools.cached_property
    def reaches(self) -> tuple[int, ...]:
        """Those that the track is long enough for."""
        return tuple(self._reaches())

    def _reaches(self) -> Iterator[int]:
        if len(self) > 1:
            yield 1
        yield from (side for side in SHORT_SIDES[1:] if MIN_SIDES * side <= len(self))
        reach = LONG_SIDE
        while MIN_SIDES * reach <= len(self):
            yield reach
            reach *= 2

    @functools.cached_property
    def is_steady(self) -> bool:
        """Whether it nearly always repeats its value."""
        moves = int(np.count_nonzero(np.diff(self.values)))
        return self.is_exact or moves <= max(STEADY_MOVES * len(self), 2 * MAX_FAULTS)

    @functools.cached_property
    def _flicker(self) -> float:
        """Half of its usual move, if it goes to and fro among a few values. Its spread would then be 0."""
        moves = np.abs(np.diff(self.values))
        return 0.0 if self.is_steady or np.mean(moves == 0) < 1 / 3 else float(np.median(moves[moves > 0])) / 2

    def comparison(self, reach: int) -> Comparison:
        """All edges at one of the ``reaches``."""
        if reach not in self._comparisons:
            self._comparisons[reach] = self._compared(reach)
        return self._comparisons[reach]

    def estimate(self, frame: int, sides: range) -> Estimate:
        """The step just before a frame, at the reach that tells it best. Only the frames in ``sides`` are used."""
        position = self.position(frame)
        room = min(position - self.position(sides.start), self.position(sides.stop) - position)
        best = UNKNOWN
        for reach in self.reaches:
            if reach > room:
                break
            comparison = self.comparison(reach)
            error = float(comparison.errors[position])
            if error < best.error:
                size = comparison.sizes[position] if reach <= LONG_SIDE else self.step(position, reach)
                best = Estimate(float(size), error)
        return best

    def restlessness(self, start: int, stop: int) -> float:
        """How many times as far as usual it moves from value to value between two positions; at least 1."""
        moves = np.abs(np.diff(self.values))
        own = moves[start : stop - 1]
        usual = max(spread(moves), self.least_error)
        return max(spread(own) / usual, 1) if own.size and usual else 1

    def levels(self, position: int, reach: int) -> tuple[float, float]:
        """The medians of up to ``reach`` values before an edge, and after it."""
        before = self.values[max(position - reach, 0) : position]
        after = self.values[position : position + reach]
        if not before.size or not after.size:
            return np.nan, np.nan
        return float(np.median(before)), float(np.median(after))

    def step(self, position: int, reach: int) -> float:
        """The difference between the ``levels``."""
        before, after = self.levels(position, reach)
        return after - before

    def _compared(self, reach: int) -> Comparison:
        block = max(reach // LONG_SIDE, 1)
        side = reach // block
        count = len(self) // block
        values = self.values
        if block > 1:
            values = np.median(values[: count * block].reshape(count, block), axis=1)
        medians = ndimage.median_filter(values, side, mode="mirror")
        edges = np.arange(side // 2 + 1, count - side // 2)
        before = edges - side // 2 - 1
        after = edges + side // 2
        sizes = medians[after] - medians[before]

        errors = np.full(len(sizes), self.least_error)
        tail = 1.0
        if not self.is_exact:
            # Where a smooth cycle turns, some of it is left beside the trend. Noise alone gives less than its spread.
            bending = spread(np.diff(sizes)) / 2 if len(sizes) >= TREND_SIDES else 0
            if len(sizes) >= TREND_SIDES:
                sizes -= ndimage.median_filter(sizes, min(TREND_SIDES * side, len(sizes)) | 1, mode="mirror")
            lapses = self.times[block * after] - self.times[block * before]
            growth = _growth_across_gaps(medians, side, lapses / max(np.median(lapses), 1))
            weather = None
            if self.weather is not None:
                usual_weather = ndimage.median_filter(self.weather[: count * block : block], side, mode="mirror")
                weather = np.minimum(usual_weather[before], usual_weather[after])

            is_ordinary = _ordinary_places(np.abs(sizes) / growth, side)
            usual = _usual_errors(np.abs(sizes) / growth, side, is_ordinary, weather)
            usual = np.maximum(usual, max(self._flicker, self._error_of_noise(reach), bending))
            errors = np.maximum(errors, growth * usual * (1 + self.inexperience / len(self)))
            ordinary_scores = np.where(is_ordinary, np.abs(sizes) / errors, np.nan)
            tail = tail_scale(ordinary_scores, reach=side, faults=int(is_ordinary.all()))

        def at_all_edges(known: np.ndarray) -> np.ndarray:
            whole = np.full(len(self) + 1, np.nan)
            start = block * edges[0] - block // 2
            whole[start : start + block * len(known)] = known.repeat(block)
            return whole

        return Comparison(reach, at_all_edges(sizes), at_all_edges(errors), tail)

    def _error_of_noise(self, reach: int) -> float:
        """That of a step between two medians, if the values were independent. A few long sides may show less."""
        if reach == 1:
            return 0.0
        return MEDIAN_ERROR * float(np.nanmedian(self.comparison(1).errors)) / np.sqrt(reach)


def _ordinary_places(sizes: np.ndarray, side: int) -> np.ndarray:
    """All but those around the few greatest sizes, as far as these stand out, so that faults do not hide each other."""
    faults = int(np.clip(len(sizes) // (SIDES_PER_FAULT * side), 1, MAX_FAULTS))
    outstanding = np.where(sizes > OUTSTANDING * np.median(sizes), sizes, np.nan)
    return ~near_the_greatest(outstanding, side, faults)


def _usual_errors(sizes: np.ndarray, side: int, is_ordinary: np.ndarray, weather: np.ndarray | None) -> np.ndarray:
    """The spread of the sizes in the whole track, or at the same amount of weather, or nearby if that is greater."""
    usual = np.full(len(sizes), spread(sizes[is_ordinary]) if is_ordinary.any() else np.inf)
    if weather is not None:
        # What is measured on a few showers scatters more, as any mean of fewer cases does.
        usual *= np.sqrt(np.maximum(np.median(weather) / np.maximum(weather, 1), 1))
        if len(sizes) >= 2 * ALIKE_VALUES * side:
            order = np.argsort(weather, kind="stable")
            usual[order] = _running_spread(sizes[order], ALIKE_VALUES * side)
    if len(sizes) >= 2 * NEARBY_SIDES * side:
        usual = np.maximum(usual, NEARBY_WEIGHT * _running_spread(sizes, NEARBY_SIDES * side))
    return usual


def _running_spread(sizes: np.ndarray, window: int) -> np.ndarray:
    return ndimage.percentile_filter(sizes, QUARTILE_PERCENT, window, mode="mirror") / NORMAL_QUARTILE


def _growth_across_gaps(medians: np.ndarray, side: int, lapses: np.ndarray) -> np.ndarray:
    """How many times as much the two sides usually differ, when they lie so many times as far apart in time."""
    if lapses.max() < LONG_LAPSE:
        return np.ones(len(lapses))
    multiples = [1]
    while multiples[-1] < lapses.max() and 2 * multiples[-1] * side < LONGEST_LAG * len(medians):
        multiples.append(2 * multiples[-1])
    # The median size, since the longer lags all span any great step.
    sizes = np.array([np.median(np.abs(medians[side * k :] - medians[: -side * k])) for k in multiples])
    if not sizes[0] > 0:
        return np.ones(len(lapses))
    growth = np.interp(lapses, multiples, np.maximum.accumulate(sizes) / sizes[0])
    # Beyond what the track can show, allow for a random walk.
    return growth * np.sqrt(np.maximum(lapses / multiples[-1], 1))
