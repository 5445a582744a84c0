"""A few cells with values that the quantity cannot have, such as negative rain.

The units tell the bounds where they exist. Without them, a field that starts at exactly 0 is taken to be an amount.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.results.audit import Finding
from xsop.results.timeline import runs

NEVER_NEGATIVE = re.compile(r"(%|percent|K|kelvin|mm|mm ?/ ?\w+|mm \w+-1|kg m-2 s-1)$")
PERCENT = re.compile(r"(%|percent)$")
ROUNDING = 0.005  # of the usual range; packed values and models overshoot a little
MOST_FRAMES = 0.5  # what more of the frames do belongs to the product: it may be an anomaly, or a flux
FEW_CELLS = 0.1  # of a frame at the most have its extreme; more are a code or an offset
OFTEN = 0.2  # of the frames start at 0 in an amount, even if the others all have negative cells
SAME_SPELL = 3  # frames apart


@dataclass(frozen=True)
class BeyondBound:
    """Some values lie beyond ``bound``, as far as ``worst``."""

    bound: float
    worst: float


def find_impossible_values(context: Context) -> Iterator[Finding]:
    """A finding for each run of frames with such cells."""
    record = context.record
    starts_at_zero = record.floor == 0 or (np.mean(record["minimum"] == 0) > OFTEN and record.has_dry_cells)
    if starts_at_zero or NEVER_NEGATIVE.match(record.units):
        yield from _beyond(context, bound=0, sign=-1)
    if PERCENT.match(record.units):
        yield from _beyond(context, bound=100, sign=1)


def _beyond(context: Context, bound: float, sign: int) -> Iterator[Finding]:
    record = context.record
    measure, patch, quantile = ("maximum", "highest", "q75") if sign > 0 else ("minimum", "lowest", "q05")
    extremes = record[measure]
    is_beyond = sign * (extremes - bound) > ROUNDING * record.usual_range
    # If much of a frame lies beyond, its level or its unit is wrong, and not its cells.
    is_beyond &= ~(sign * (record.sample_value(quantile) - bound) > 0) & record.portrayed
    is_beyond &= record.patch_sizes(patch) <= FEW_CELLS * record["n_cells"]
    is_new = is_beyond & ~context.ordinary.faulty & ~np.isin(extremes.astype(np.float32), context.codes)
    if is_beyond.mean() > MOST_FRAMES and record.floor != 0 and not record.has_dry_cells:
        return
    for frames in runs(is_new, within=SAME_SPELL):
        worst = int(frames[np.argmax(sign * extremes[frames])])
        yield Finding.of_frames(
            "cells",
            frames,
            measure=measure,
            symptom=BeyondBound(bound, float(extremes[worst])),
            cause="impossible",
            confirmed=True,
            frames=frames,
            box=record.patch_box(patch, frames),
            example=worst,
            value=float(extremes[worst]),
        )


CHECK = Check("impossible_values", find_impossible_values, reach=SAME_SPELL)
