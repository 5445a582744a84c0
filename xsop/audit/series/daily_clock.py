"""The sun as a clock: the hour at which the mean's daily cycle peaks, day by day."""

import numpy as np

from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import SURE, spread
from xsop.audit.series.track import Track
from xsop.results.timeline import DAY, HOUR

HOURS = DAY // HOUR
MIN_FRAMES_A_DAY = 4  # to tell the phase of a wave from its height
COMPLETE = 0.9  # of its frames, for a day to count
MIN_DAYS = 8
MAX_SCATTER = 1.5  # hours from day to day; with more, the weather outweighs the sun
LEAST_HOURS = 0.7  # a little under the hour of a time zone


def daily_clock(record: Record, faulty: np.ndarray) -> Track | None:
    """A track with the first frame of each complete day. None unless the cycle is clear."""
    time = record.time
    frames_a_day = DAY / time.step
    if not time.dated or frames_a_day < MIN_FRAMES_A_DAY or (np.diff(time.ticks) < 0).any():
        return None
    # The changes from frame to frame have the same cycle, and the weather's slow swings hardly enter it.
    changes = np.diff(record["mean"], prepend=np.nan)
    usable = np.isfinite(changes) & (time.stretch == 1) & ~faulty & ~np.roll(faulty, 1)
    frames = np.flatnonzero(usable)
    if frames.size < MIN_DAYS * frames_a_day:
        return None
    limit = SURE * spread(changes[frames]) / 2  # so that a jump of the level does not turn its day
    waves = np.clip(changes[frames], -limit, limit) * np.exp(2j * np.pi * time.ticks[frames] / DAY)

    days, starts, counts = np.unique(time.ticks[frames] // DAY, return_index=True, return_counts=True)
    complete = counts >= COMPLETE * frames_a_day
    hours = np.angle(np.add.reduceat(waves, starts)[complete]) * HOURS / (2 * np.pi)
    if hours.size < MIN_DAYS:
        return None
    hours = _uncut(hours)
    if not 0 < spread(np.diff(hours)) < MAX_SCATTER:
        return None
    return Track("clock", frames[starts[complete]], hours, days[complete], LEAST_HOURS / SURE)


def _uncut(hours: np.ndarray) -> np.ndarray:
    """The hours, counted from the time of day at which the fewest lie."""
    ranked = np.sort(hours)
    widest_gap = np.argmax(np.diff(ranked, append=ranked[0] + HOURS))
    start = ranked[(widest_gap + 1) % len(ranked)]
    return (hours - start) % HOURS
