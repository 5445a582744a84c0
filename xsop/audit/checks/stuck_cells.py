"""Cells that keep one value while those around them change."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.fixed_features import MAX_GROUP_SHARE, sound_periods
from xsop.audit.maps.periods import ECHO, JUDGED, Periods
from xsop.audit.maps.pictures import still_map
from xsop.audit.maps.shapes import Piece, groups, grown
from xsop.audit.series.robust_scale import SURE
from xsop.results.audit import Finding

SURE_FRAMES = 24  # without a change, for which no weather holds a cell beside changing ones
NEARLY_ALWAYS = 0.9  # of a period's frames
MAX_AROUND = 0.3  # of their echoes, in which the cells around stay the same; coarse classes do so more often
RING = 5  # cells
MAX_PIECES = 200  # to bound the time
MAX_ROWS = 3  # more places share one row


@dataclass(frozen=True)
class Stuck:
    """So many cells in so many places never change."""

    cells: int
    places: int = 1


def find_stuck_cells(context: Context) -> Iterator[Finding]:
    """A finding for each place, or one for all if they are many."""
    periods = sound_periods(context)
    still = _still_frames(context, periods)
    is_stuck = (still >= NEARLY_ALWAYS * periods.lengths[:, None, None]) & (still > 0)
    stuck_frames = np.sum(periods.still, axis=0, where=is_stuck, dtype=np.float32)
    if not stuck_frames.any():
        return
    scores = SURE * np.sqrt(stuck_frames / SURE_FRAMES)
    pieces = sorted(groups(scores, context.threshold), key=lambda piece: -piece.score)[:MAX_PIECES]
    found = [finding for piece in pieces if (finding := _finding(context, periods, still, is_stuck, piece))]
    picture = (still_map(context.record, periods),)
    if len(found) > MAX_ROWS:
        found = [Finding.of_members(found, context.record.shape, MAX_GROUP_SHARE)]
        found = [replace(found[0], symptom=Stuck(int(found[0].size), len(found[0].members)))]
    for finding in found:
        yield replace(finding, maps=picture)


def _still_frames(context: Context, periods: Periods) -> np.ndarray:
    """The maps leave out a frame's lowest cells, as dry ones. But by day, a stuck cell may well be the coldest."""
    if context.record.has_dry_cells:
        return periods.still
    as_lowest = periods.maps[:, JUDGED] - periods.maps[:, ECHO]
    return periods.still + as_lowest * (periods.still > 0)


def _finding(
    context: Context, periods: Periods, still: np.ndarray, is_stuck: np.ndarray, piece: Piece
) -> Finding | None:
    record = context.record
    wide = piece.with_margin(RING, periods.shape)
    during = np.flatnonzero(is_stuck[:, *wide.box.cells][:, wide.cells].any(axis=1))
    still = still[:, *wide.box.cells]
    ring = grown(wide.cells, RING) & ~wide.cells
    echoes_around = periods.maps[:, ECHO, *wide.box.cells][during][:, ring].sum(dtype=float)
    if still[during][:, ring].sum(dtype=float) > MAX_AROUND * echoes_around or not ring.any():
        return None

    # The periods beside the full ones have as many such frames as they have still ones.
    counts = still[:, wide.cells].mean(axis=1)
    first = periods.bounds[during[0]] - (counts[during[0] - 1] + 1 if during[0] else 0)
    stop = periods.bounds[during[-1] + 1] + (counts[during[-1] + 1] if during[-1] + 1 < len(periods) else 0)
    first, last = max(round(first), 0), min(round(stop), len(record)) - 1
    is_throughout = (first, last) == (0, len(record) - 1)
    if is_throughout and any(fault.kind == "code" and not fault.faulty_frames.size for fault in context.faults):
        return None  # it has its row as a code
    cells = int(piece.cells.sum())
    return Finding(
        kind="fixed",
        first=first,
        last=last,
        score=piece.score,
        measure="still",
        symptom=Stuck(cells),
        cause="clutter" if is_throughout and record.has_dry_cells else "stale",
        confirmed=True,
        size=cells,
        box=piece.box,
        cells=piece.cells,
    )


CHECK = Check("stuck_cells", find_stuck_cells, reach=None)
