"""New scales: changes of the lowest value, the first one above it and the highest, in products that keep them fixed."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import Edge
from xsop.audit.series.steps import MIN_SIDE, exact_steps

REACH = 12  # frames with structure on each side of a new level
MIN_CHANGE = 0.02  # of a frame's usual range; a smaller one is a matter of rounding
STEADY_FLOOR = 0.8  # of the frames keep the lowest value of the one before, where the product has a floor
SAME_RESOLUTION = (0.8, 1.25)  # ratios of the first steps above the floor that rounding can give


@dataclass(frozen=True)
class NewLevel:
    """The measure was ``old`` in every frame, and is now ``new``. For the second-lowest value, ``floor`` is below."""

    old: float
    new: float
    floor: float = np.nan


def find_new_levels(context: Context) -> Iterator[Edge]:
    """An exact edge at each change."""
    record = context.record
    is_finite = np.isfinite(record["minimum"]) & np.isfinite(record["maximum"])
    frames = np.flatnonzero(record.structured & is_finite)
    if frames.size < 2 * MIN_SIDE:
        return
    lowest = record["minimum"][frames]
    highest = record["maximum"][frames]

    def edge(position: int, measure: str, level: NewLevel) -> Edge:
        return Edge(int(frames[position]), score=np.inf, measure=measure, reach=REACH, lasting=level)

    min_change = MIN_CHANGE * np.median(highest - lowest)
    for measure, values in (("minimum", lowest), ("maximum", highest)):
        for position, old, new in exact_steps(values, REACH):
            if abs(new - old) > min_change:
                yield edge(position, measure, NewLevel(old, new))

    if np.mean(lowest[1:] == lowest[:-1]) <= STEADY_FLOOR:
        return
    for position, old, new in exact_steps(record["next_minimum"][frames], REACH):
        old_resolution = old - lowest[position - 1]
        new_resolution = new - lowest[position]
        finer, coarser = SAME_RESOLUTION
        if not finer * old_resolution < new_resolution < coarser * old_resolution:
            yield edge(position, "next_minimum", NewLevel(old, new, lowest[position]))


# Dry frames do not count, so the sides of a change may lie at any distance.
CHECK = Check("new_levels", find_new_levels, reach=None)
