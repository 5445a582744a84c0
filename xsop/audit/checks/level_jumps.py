"""Jumps from one usable frame to the next in what ranks do not see: the level, spread and precision of the values.

Unlike the comparison of tiles, this reaches across gaps, empty frames and dry spells.
"""

from collections.abc import Iterator

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import Edge
from xsop.audit.series.ordinary import is_slight_loss
from xsop.audit.series.steps import find_steps

OF_ANY_FIELD = ("detail", "resolution")
OF_RAIN = ("amount", "intensity")
OF_OTHER_FIELDS = ("mean", "spread", "gradient")
# Weather moves these as it likes, so only a change from one constant value to another counts.
FIXED_BY_THE_PRODUCT = ("minimum", "maximum", "next_minimum")
GROSS = 3  # times the threshold; such a jump is worth a row even without a cause


def find_level_jumps(context: Context) -> Iterator[Edge]:
    """An edge for each jump. A storm can make the same, so most need a cause."""
    record = context.record
    known = [fault.first for fault in context.faults if fault.is_step and not is_slight_loss(fault)]
    for name in (*OF_ANY_FIELD, *(OF_RAIN if record.has_dry_cells else OF_OTHER_FIELDS), *FIXED_BY_THE_PRODUCT):
        track = context.ordinary.track(name)
        for step in find_steps(track, context.threshold, 1, known):
            if np.isinf(step.score):
                yield Edge.of(name, step)
            elif name not in FIXED_BY_THE_PRODUCT:
                is_gross = step.score > GROSS * context.threshold and not record.has_dry_cells
                yield Edge.of(name, step, needs_cause=not is_gross)
            elif name == "minimum" and record.has_dry_cells:  # the dry cells have another value
                yield Edge.of(name, step, needs_cause=True)


# Dry frames do not count, so the sides of a change may lie at any distance.
CHECK = Check("level_jumps", find_level_jumps, reach=None)
