"""Frames whose values lie outside the declared valid range, as after a change of unit. A reader shows them as empty."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xsop.audit.causes.level import Rescaled
from xsop.audit.causes.units import known_factor, known_temperature
from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import SAME_FAULT
from xsop.audit.series.record import Record
from xsop.audit.series.track import UNKNOWN, Estimate
from xsop.results.audit import Finding
from xsop.results.timeline import runs

MIN_SHARE = 0.05  # of the cells, beyond those that lie outside in any frame, such as flags for land
NEARLY_ALL = 0.9  # of the cells; with fewer outside, their median is not that of the field
NEIGHBOURS = 3  # frames on each side, whose values are compared
LEVEL_ERROR = 0.03  # of the level; medians of a few hundred cells in two different frames agree no better
OFFSET_ERROR = 4  # kelvin; the same for a temperature


@dataclass(frozen=True)
class OutsideRange:
    """Up to this ``share`` of the cells lie outside, with values from ``low`` to ``high``."""

    share: float
    low: float
    high: float
    rescaled: Rescaled | None = None


def find_outside_range(context: Context) -> Iterator[Finding]:
    """A finding for each run of frames with many such cells, unless these hold only a few codes."""
    record = context.record
    outside, low, median, high = record["outside"].T
    has_data = record["n_cells"] > 0
    usual = np.nanmin(np.quantile(np.nan_to_num(outside[has_data]), 0.25)) if has_data.any() else 0
    shares = (outside - usual) / np.maximum(outside - usual + record["n_cells"], 1)
    is_outside = (shares > MIN_SHARE) & (low < median) & (median < high)
    for frames in runs(is_outside):
        symptom = OutsideRange(float(shares[frames].max()), float(low[frames].min()), float(high[frames].max()))
        rescaled = _change_of_unit(record, frames) if symptom.share > NEARLY_ALL else None
        finding = Finding.of_frames(
            "frame" if len(frames) <= SAME_FAULT else "spell",
            frames,
            measure="n_cells",
            symptom=replace(symptom, rescaled=rescaled),
            cause="impossible",
            confirmed=True,
        )
        yield replace(finding, cause=rescaled.cause, magnitude=rescaled.magnitude) if rescaled else finding


def _change_of_unit(record: Record, frames: np.ndarray) -> Rescaled | None:
    """The known change of unit that takes the median of the frames beside them to theirs."""
    if frames[0] > 0:
        own = frames[:NEIGHBOURS]
        beside = slice(max(frames[0] - NEIGHBOURS, 0), frames[0])
    else:
        own = frames[-NEIGHBOURS:]
        beside = slice(frames[-1] + 1, frames[-1] + 1 + NEIGHBOURS)
    olds = record.sample_value("q50")[beside]
    olds = olds[np.isfinite(olds)]
    if not olds.size:
        return None
    old = float(np.median(olds))
    new = float(np.median(record["outside"][own, 2]))

    step = Estimate(new - old, OFFSET_ERROR)
    unit = known_temperature(old, step, UNKNOWN)
    if unit is None and old * new > 0:
        step = Estimate(float(np.log(new / old)), LEVEL_ERROR)
        unit = known_factor(step)
    return Rescaled.of_unit(unit, step) if unit else None


CHECK = Check("outside_range", find_outside_range, reach=NEIGHBOURS)
