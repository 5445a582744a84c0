"""A clock that was changed: the daily cycle peaks at another hour, or the stamps have another time of day."""

from collections.abc import Iterator

import numpy as np

from xsop.audit.causes.clock import ClockChange
from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import Edge
from xsop.audit.series.robust_scale import SURE, running_median
from xsop.audit.series.steps import find_steps
from xsop.audit.series.track import Estimate, Track
from xsop.results.timeline import DAY, HOUR, MINUTE

MIN_SHARE_OF_STEP = 0.04  # an hour of a day; the stamps of scans wander by less
NEARBY = 9  # frames, whose median tells how well one frame follows from another at that time


def find_wrong_clocks(context: Context) -> Iterator[Edge]:
    """An edge for each change."""
    if context.time.dated:
        yield from _new_stamps(context)
        yield from _new_cycles(context)


def _new_stamps(context: Context) -> Iterator[Edge]:
    time = context.time
    period = min(time.step, DAY)
    if DAY % period or not time.regular:
        return
    frames = np.arange(len(time))
    seconds = np.round((time.ticks + period / 2) % period)  # the first stamp lies in the middle
    if time.zone:  # summer time moves local days against the labels
        return
    least_step = max(MIN_SHARE_OF_STEP * period, MINUTE)
    track = Track("stamps", frames, seconds, frames, least_step / SURE, is_exact=True)
    for step in find_steps(track, np.finfo(float).max, reach=1):
        hours = Estimate(step.size / HOUR, 0)
        yield Edge(step.frame, step.score, "", diagnosis=ClockChange(hours, by_cycle=False))


def _new_cycles(context: Context) -> Iterator[Edge]:
    clock = context.ordinary.clock
    if clock is None:
        return
    known = [edge.frame for edge in context.edges]
    persistence = context.record["persistence"]
    dips = np.nan_to_num(context.record.without_season(running_median(persistence, NEARBY) - persistence))
    jumps = np.flatnonzero(context.time.stretch > 1)
    for step in [step for reach in clock.reaches for step in find_steps(clock, context.threshold, reach)]:
        # The change lies in the first new day or the one before, where the frames follow from each other least.
        next_day = clock.position(step.frame) + 1
        stop = clock.frames[next_day] if next_day < len(clock) else len(dips)
        frame = step.last_before + int(np.argmax(dips[step.last_before : stop + 1]))
        # Stamps that jump ahead leave a gap, which tells the time better.
        nearest = jumps[np.argsort(np.abs(jumps - frame))[:1]]
        if nearest.size and abs(nearest[0] - frame) <= stop - step.last_before:
            frame = int(nearest[0])
        if all(abs(other - frame) > stop - step.last_before for other in known):
            known.append(frame)
            yield Edge(max(frame, 1), step.score, "persistence", sign=-1, needs_cause=True)


CHECK = Check("wrong_clock", find_wrong_clocks, reach=None)
