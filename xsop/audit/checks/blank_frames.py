"""Frames that are flat all over, between busy ones: data that were lost, but stored as zeros."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.passing_spokes import Spokes
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import SURE
from xsop.results.audit import Finding
from xsop.results.timeline import HOUR, runs

# A dry spell begins and ends with little. So the frames beside it must have this many active squares, and this
# share of the grid, for it to score SURE.
MIN_SQUARES = 100
MIN_SHARE = 0.03
# With this many flat spells, the archive shows how its dry spells begin, and a fault must lie far beyond most.
MANY_SPELLS = 10
SPELL_QUANTILE = 0.9
BEYOND_SPELLS = 4
ONE_SIDE_ONLY = 10  # times as many squares are needed at an end of the archive

# Where frames are unrelated and this far apart, a dry one may follow any but rain nearly everywhere.
UNRELATED_DWELL = 1.1
UNRELATED_STEP = 3 * HOUR
NEARLY_EVERYWHERE = 0.9


@dataclass(frozen=True)
class Blank:
    """Every cell of the frames has this value."""

    value: float


def find_blank_frames(context: Context) -> Iterator[Finding]:
    """A finding for each flat spell that begins and ends too abruptly."""
    record = context.record
    is_flat = (record.active_squares == 0) & (record.complete_squares > 0)
    if is_flat.all():
        return
    spells = runs(is_flat)
    neighbours = [_neighbours(spell, len(record)) for spell in spells]
    weather = np.where(context.frames_of(Spokes) & context.ordinary.unusable, 0, record.active_squares)
    depths = [weather[frames].min() for frames in neighbours]
    limit = _limit(record, depths)

    for spell, frames, depth in zip(spells, neighbours, depths, strict=True):
        own_limit = limit if len(frames) == 2 else ONE_SIDE_ONLY * limit
        score = SURE * np.sqrt(depth / own_limit)
        is_known = context.ordinary.faulty[spell].all()
        if score > context.threshold and not is_known:
            blank = Blank(record["minimum"][spell[0]])
            yield Finding.of_frames(
                "frame", spell, score=float(score), measure="activity", symptom=blank, cause="zeroed", confirmed=True
            )


def _neighbours(spell: np.ndarray, frame_count: int) -> list[int]:
    """The frame before a spell and the one after it, as far as the archive has them."""
    return [frame for frame in (spell[0] - 1, spell[-1] + 1) if 0 <= frame < frame_count]


def _limit(record: Record, depths: list[int]) -> float:
    """The active squares beside a flat spell at which it scores SURE."""
    limit = max(MIN_SHARE * record.complete_squares.max(), MIN_SQUARES)
    if len(depths) >= MANY_SPELLS:
        return max(limit, BEYOND_SPELLS * np.quantile(depths, SPELL_QUANTILE))
    if record.dwell < UNRELATED_DWELL and record.time.step > UNRELATED_STEP:
        return max(limit, NEARLY_EVERYWHERE * np.median(record.complete_squares))
    return limit


# A flat spell may have any length.
CHECK = Check("blank_frames", find_blank_frames, reach=None)
