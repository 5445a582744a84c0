"""Seams between tiles that have each their own calibration."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.fixed_features import MIN_CELLS, blocked_sectors, sound_periods
from xsop.audit.maps.features import feature_of
from xsop.audit.maps.periods import JUDGED, PEAK, PIT, Periods
from xsop.audit.maps.pictures import share_map
from xsop.audit.maps.relief import relief
from xsop.audit.maps.seams import seams
from xsop.audit.maps.shapes import Piece
from xsop.results.audit import Finding

MIN_TOTAL = 24  # cells of all seams together; a coast may run straight for fewer


@dataclass(frozen=True)
class Seams:
    """So many straight steps."""

    count: int


def find_seams(context: Context) -> Iterator[Finding]:
    """One finding for all seams."""
    record = context.record
    if min(record.shape) < MIN_CELLS:
        return
    periods = sound_periods(context)
    counts = periods.total(slice(None))
    pieces = [
        piece for piece in seams(relief(counts[JUDGED], counts[PEAK], counts[PIT])) if piece.score > context.threshold
    ]
    lost_parts = [fault.box for fault in context.faults if fault.cause == "zeroed" and fault.box]
    if pieces:  # the side of a shadow is a straight step too
        lost_parts += [sector.box for sector in blocked_sectors(context, periods)]
    pieces = [
        piece for piece in pieces if not any(box.padded(2, 2, record.shape).meets(piece.box) for box in lost_parts)
    ]
    if sum(max(piece.box.shape) for piece in pieces) < MIN_TOTAL:
        return
    members = [_seam(periods, piece) for piece in pieces]
    picture = share_map(record, periods, np.ones(len(periods), bool), PEAK, "all frames")
    row = Finding.of_members(members, record.shape, max_share=1.1)
    yield replace(row, symptom=Seams(len(members)), maps=(picture,))


def _seam(periods: Periods, piece: Piece) -> Finding:
    # Its higher side is a line of peaks, which tells its dates.
    counts = periods.maps[..., *piece.box.cells].sum(axis=0, dtype=float)
    is_higher = piece.cells & (counts[PEAK] > counts[PIT])
    side = Piece(piece.box, is_higher if is_higher.any() else piece.cells, piece.score)
    first, last = feature_of(periods, "line", side).history.span
    size = int(piece.cells.sum())
    return Finding(
        "fixed",
        first,
        last,
        piece.score,
        "peaks",
        cause="seam",
        confirmed=True,
        size=size,
        box=piece.box,
        cells=piece.cells,
    )


CHECK = Check("seams", find_seams, reach=None)
