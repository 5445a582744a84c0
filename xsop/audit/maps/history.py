"""How strong a fixed feature is in each period of the maps, and from that when it begins and ends."""

import functools
from dataclasses import dataclass

import numpy as np

from xsop.audit.series.steps import best_run

CLEAR = 3  # times its noise, for a strength to be more than chance
LIKELY = 2  # the same, where other evidence agrees

# A feature comes back if the rest of the archive has this share of its best two periods, and outlasts so many showers.
RETURN_SHARE = 0.5
RETURN_SHOWERS = 3
# It stays if it outlasts this many showers, or fills this share of its best two periods, which is more than one frame.
STAY_SHOWERS = 12
STAY_SHARE = 0.25
MIN_STAY_FRAMES = 1.5

MIN_PERIODS = 3  # to date a feature
STRONG_SHARE = 0.25  # of the greatest strength: such periods set the usual one
PRESENT_SHARE = 0.3  # of the usual strength, for a period to have the feature
MAIN_SHARE = 0.65  # of all strength must lie in one run of periods, for the others to be strays
BEYOND_WEATHER = 3  # times the activity around it: such a feature shows in any weather
MIN_ABSENT_FRAMES = 16  # fewer cannot show that a feature is gone
FULL_PERIOD = 0.8  # of the full strength: the feature may then reach into the period beyond
FAINT_SHARE = 0.1  # of the full strength, which that period must have

START = -1
END = 1


@dataclass(frozen=True, eq=False)
class History:
    """The arrays run along the periods, which start and end at the frames ``bounds``."""

    bounds: np.ndarray
    strength: np.ndarray  # the excess of its cells over those around, in counts per frame
    noise: np.ndarray  # of the strength; infinite where the cells were not judged
    activity: np.ndarray  # the counts per frame of the cells around
    is_share: bool  # the strength is a share of the frames, as for a patch of echoes

    @property
    def lengths(self) -> np.ndarray:
        """The number of frames in each period."""
        return np.diff(self.bounds)

    @property
    def excess(self) -> np.ndarray:
        """In how many more frames of each period a cell of the feature stood out than the cells around."""
        return self.strength * self.lengths

    def _excess_noise(self, periods: np.ndarray | slice) -> float:
        """The noise of the summed excess of these periods."""
        noise = np.where(np.isfinite(self.noise), self.noise, 0) * self.lengths
        return float(np.sqrt(np.sum(noise[periods] ** 2)))

    def outlasts_weather(self, dwell: float) -> bool:
        """Whether it comes back, or stays far longer than a shower, which holds a cell for ``dwell`` frames."""
        # A shower may fall across two periods, so look at pairs. Pair k holds the periods k - 1 and k.
        pair_excess = np.convolve(self.excess, [1, 1])
        pair_frames = np.convolve(self.lengths, [1, 1])
        best = int(np.argmax(pair_excess))
        others = np.ones(len(self.strength), bool)
        others[max(best - 1, 0) : best + 1] = False

        to_return = max(RETURN_SHARE * pair_excess[best], CLEAR * self._excess_noise(others), RETURN_SHOWERS * dwell)
        comes_back = self.excess[others].sum() > to_return
        to_fill = max(STAY_SHARE * pair_frames[best], MIN_STAY_FRAMES)
        stays = pair_excess[best] > min(STAY_SHOWERS * dwell, to_fill)
        return bool(comes_back or stays)

    @functools.cached_property
    def span(self) -> tuple[int, int]:
        """Its first and last frame: those of the archive, unless it is clearly absent there."""
        start = 0
        stop = int(self.bounds[-1])
        present = self._present
        if present.size and self._is_absent(slice(present[0])):
            start = round(self._end(present[0], START))
        if present.size and self._is_absent(slice(present[-1] + 1, None)):
            stop = round(self._end(present[-1], END))
        return start, max(stop - 1, start)

    @property
    def _clear(self) -> np.ndarray:
        return self.strength > CLEAR * self.noise

    @functools.cached_property
    def _level(self) -> float:
        """Its usual strength where it is clear."""
        clear = self.strength[self._clear]
        return float(np.median(clear[clear > STRONG_SHARE * clear.max()]))

    @functools.cached_property
    def _present(self) -> np.ndarray:
        """The periods that have it."""
        strength = self.strength
        if len(strength) < MIN_PERIODS or not self._clear.any():
            return np.arange(0)
        present = np.flatnonzero(self._clear & (strength > PRESENT_SHARE * self._level))
        # A stray period far from the others is more likely something else in the same place.
        run = best_run(np.clip(strength / self._level, 0, 1) - PRESENT_SHARE)
        main = present[(present >= run.start) & (present < run.stop)]
        return main if strength[main].sum() > MAIN_SHARE * strength[present].sum() else present

    def _is_absent(self, periods: slice) -> bool:
        """Whether these periods have clearly less than half of what the feature would give."""
        usual_activity = max(float(np.median(self.activity[self._present])), 1e-9)
        expected = np.full_like(self.strength, self._level)
        if self._level <= BEYOND_WEATHER * usual_activity:
            # A feature that shows only in the weather cannot be missed while there is none.
            expected *= np.minimum(2 * self.activity / usual_activity, 1)
        judged_frames = (self.lengths * np.isfinite(self.noise))[periods]
        lacking = (expected / 2 - self.strength)[periods]
        is_clear = np.sum(lacking * judged_frames) > LIKELY * self._excess_noise(periods)
        return bool(is_clear and judged_frames.sum() >= MIN_ABSENT_FRAMES)

    def _end(self, period: int, side: int) -> float:
        """The frame of its START or END. A period that is only partly as strong is only partly covered."""
        full = self._full_strength(period, side)
        share = min(self.strength[period] / full, 1)
        beyond = period + side
        needed = max(LIKELY * self.noise[beyond], FAINT_SHARE * full)
        if share > FULL_PERIOD and self.strength[beyond] > needed:
            period = beyond
            share = min(self.strength[beyond] / full, 1)
        covered = share * self.lengths[period]
        if side == START:
            return float(self.bounds[period + 1] - covered)
        return float(self.bounds[period] + covered)

    def _full_strength(self, period: int, side: int) -> float:
        """The strength that the outermost period would have if the feature covered all of it."""
        own = self.strength[period]
        if self.is_share and len(self._present) <= 2:
            # No period is sure to be full. Take the middle between an echo in every frame and an even spread.
            return own / np.sqrt(min(own, 1))
        inner = period - side
        if inner in self._present:
            return min(self.strength[inner], 2 * self._level)
        return max(own, self._level)
