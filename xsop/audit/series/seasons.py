"""Folding a series by the hour, the day, the month or the year."""

import calendar
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xsop.audit.series.robust_scale import spread
from xsop.results.timeline import DAY, HOUR, LONGEST_MONTH, MINUTE, Period, Timeline

MIN_TURNS = 4  # of a period, before anything is said to recur

# For each period: the time steps in seconds between which a cycle can show, and the fewest phases that it needs.
CYCLE_STEPS: dict[Period, tuple[float, float]] = {
    "hour": (0, 0.6 * HOUR),
    "day": (50, 0.1 * DAY),
    "month": (0.9 * DAY, 11 * DAY),
    "year": (0.9 * DAY, 11 * DAY),
}
MIN_PHASES: dict[Period, int] = {"hour": 2, "day": 12, "month": 28, "year": 36}

DAILY_SEASON_STEPS = (DAY / 50, 0.6 * DAY)  # at shorter steps, the day moves too little from frame to frame
MIN_YEARLY_SEASON_PHASES = 3
MIN_DAILY_SEASON_PHASES = 2
MIN_YEARS = 3  # the fewest turns of which a median is not moved by one that is wrong
MAX_BINS = 48  # of the course through a day or a year; a finer one would follow the weather
CLEARLY_LESS_SPREAD = 0.9  # a season is taken out only if it explains something, since that adds noise
CLEARLY_WIDER = 1.3  # phases differ in width by this much by chance
MIN_USUAL_WIDTH = 0.5  # scores narrower than this are quiet, however they compare

# The width of a phase is a high quantile of its sizes. A few turns give only a lower one reliably.
MANY_TURNS = 20
WIDTH_OF_MANY_TURNS = 0.9
WIDTH_OF_FEW_TURNS = 0.6


@dataclass(frozen=True, eq=False)
class Folding:
    """The frames by their phase in a period. ``index`` points into the sorted ``phases``."""

    period: Period
    phases: np.ndarray
    index: np.ndarray

    @classmethod
    def of(cls, time: Timeline, period: Period, min_phases: int) -> "Folding | None":
        """None unless there are that many phases, and most of them come round MIN_TURNS times."""
        phase_of_frame = time.phases(period)
        if phase_of_frame is None:
            return None
        phases, index = np.unique(phase_of_frame, return_inverse=True)
        recurring = np.sum(np.bincount(index) >= MIN_TURNS)
        if recurring < max(min_phases, len(phases) / 2):
            return None
        return cls(period, phases, index)

    @functools.cached_property
    def size(self) -> int:
        """How many phases there are."""
        return len(self.phases)

    def phase_name(self, phase: int) -> str:
        """Such as ":50" in the hour, "04:45" in the day, "1" in the month, or "1 January" in the year."""
        value = int(self.phases[phase])
        if self.period == "hour":
            minute, second = divmod(value, MINUTE)
            needs_seconds = self.size > HOUR // MINUTE
            return f":{minute:02}:{second:02}" if needs_seconds else f":{minute:02}"
        if self.period == "day":
            hour, seconds = divmod(value, HOUR)
            return f"{hour:02}:{seconds // MINUTE:02}"
        if self.period == "month":
            return str(value + 1)
        month, day = divmod(value, LONGEST_MONTH)
        return f"{day + 1} {calendar.month_name[month + 1]}"

    def quantiles(self, values: np.ndarray, quantile: float) -> np.ndarray:
        """A quantile of the known values in each phase."""
        by_phase = pd.Series(values).groupby(self.index)
        return by_phase.quantile(quantile).to_numpy()

    def medians(self, values: np.ndarray) -> np.ndarray:
        """The median of the known values in each phase; 0 where there is none."""
        return np.nan_to_num(self.quantiles(values, 0.5))

    def means(self, values: np.ndarray) -> np.ndarray:
        """The mean of the known values in each phase; 0 where there is none."""
        sums = np.bincount(self.index, np.nan_to_num(values), self.size)
        return sums / np.maximum(self.counts(values), 1)

    def counts(self, values: np.ndarray) -> np.ndarray:
        """The number of known values in each phase."""
        known = np.isfinite(values)
        return np.bincount(self.index[known], minlength=self.size)

    def removed(self, values: np.ndarray) -> np.ndarray:
        """The values without this season, if that leaves clearly less spread. Otherwise they stay as they are."""
        rest = values.copy()
        rest -= self._median_of_others(values)
        if spread(rest) < CLEARLY_LESS_SPREAD * spread(values):
            return rest
        return values

    def _median_of_others(self, values: np.ndarray) -> np.ndarray:
        """For each value, the median of the others in its phase; 0 if they are too few."""
        known = np.flatnonzero(np.isfinite(values))
        order = known[np.lexsort((values[known], self.index[known]))]
        ranked = values[order]
        phase = self.index[order]

        counts = self.counts(values)
        phase_start = (np.cumsum(counts) - counts)[phase]
        others = counts[phase] - 1
        own_rank = np.arange(order.size) - phase_start

        def other_value(rank: np.ndarray) -> np.ndarray:
            skipping_own = rank + (rank >= own_rank)
            return ranked[phase_start + np.minimum(skipping_own, others)]

        lower = other_value((others - 1) // 2)
        upper = other_value(others // 2)
        medians = np.zeros_like(values)
        medians[order] = np.where(others >= MIN_TURNS - 1, (lower + upper) / 2, 0)
        return medians

    def excess(self, values: np.ndarray) -> np.ndarray:
        """For each frame, how much wider its phase spreads than the usual phase; at least 1."""
        counts = self.counts(values)
        recurs = counts >= MIN_TURNS
        if not recurs.any():
            return np.ones(len(values))
        has_many_turns = np.median(counts) >= MANY_TURNS
        quantile = WIDTH_OF_MANY_TURNS if has_many_turns else WIDTH_OF_FEW_TURNS
        widths = self.quantiles(np.abs(values), quantile)
        usual_width = max(np.median(widths[recurs]), MIN_USUAL_WIDTH)
        ratio = widths / usual_width
        is_wider = recurs & (ratio > CLEARLY_WIDER)
        return np.where(is_wider, ratio, 1)[self.index]


@dataclass(frozen=True, eq=False)
class Recurrence:
    """When a fault recurs. ``phases`` are positions in those of the folding."""

    folding: Folding
    phases: np.ndarray


def natural_season(time: Timeline) -> Folding | None:
    """The cycle that nature itself drives hard from one frame to the next: the year, or else the day."""
    if time.monthly:
        return Folding.of(time, "year", MIN_YEARLY_SEASON_PHASES)
    shortest, longest = DAILY_SEASON_STEPS
    if shortest < time.step < longest:
        return Folding.of(time, "day", MIN_DAILY_SEASON_PHASES)
    return None


def without_natural_cycles(time: Timeline, frames: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values of these frames, less their usual course through the day and the year.

    The course is taken around the running level, so that a step or a drift stays as it is.
    """
    ticks = time.ticks[frames]
    if not time.dated or len(frames) < MIN_TURNS or (np.diff(ticks) < 0).any():
        return values
    for period, min_turns in ((DAY, MIN_TURNS), (time.year, MIN_YEARS)):
        bins = min(round(period / time.step), MAX_BINS)
        if bins < MIN_DAILY_SEASON_PHASES or np.ptp(ticks) + time.step < (min_turns - 0.1) * period:
            continue
        departures = values - _running_mean(ticks, values, period)
        course = _usual_course(ticks / period % 1, departures, bins)
        if spread(departures - course) < CLEARLY_LESS_SPREAD * spread(departures):
            values = values - course
    return values


def _running_mean(ticks: np.ndarray, values: np.ndarray, period: float) -> np.ndarray:
    """The mean over one period around each value. Near the ends it is that of the first or last period."""
    starts = np.clip(ticks - period / 2, ticks[0], ticks[-1] - period)
    first, stop = np.searchsorted(ticks, [starts, starts + period])
    sums = np.r_[0, np.cumsum(values)]
    return (sums[stop] - sums[first]) / np.maximum(stop - first, 1)


def _usual_course(phases: np.ndarray, departures: np.ndarray, bins: int) -> np.ndarray:
    """For each phase from 0 to 1, the median departure, interpolated between those of equal bins."""
    shifted = (phases * bins + 0.5) % bins  # the first frame lies in the middle of its bin
    by_bin = pd.DataFrame({"place": shifted, "departure": departures}).groupby(shifted.astype(int))
    middles = by_bin.median()[by_bin.size() >= MIN_YEARS]
    if middles.empty:
        return np.zeros_like(departures)
    return np.interp(shifted, middles["place"], middles["departure"], period=bins)


def cycle_foldings(time: Timeline) -> Iterator[Folding]:
    """The periods that the archive is long and dense enough for, shortest first."""
    for period, (shortest, longest) in CYCLE_STEPS.items():
        if shortest < time.step < longest:
            folding = Folding.of(time, period, MIN_PHASES[period])
            if folding:
                yield folding
