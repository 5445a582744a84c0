"""Frames in which about as many cells gained data as lost it: the grid was shifted or flipped."""

from collections.abc import Iterator

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.coverage import smallest_change, swapped_cells
from xsop.audit.checks.edges import SAME_FAULT, Edge

BALANCE = 0.8  # the smaller of loss and gain is this share of the greater; a shift loses a little at the border


def find_moved_masks(context: Context) -> Iterator[Edge]:
    """An exact edge at each such frame."""
    record = context.record
    if len(record) < 2:
        return
    swapped = swapped_cells(record)
    changed = np.maximum(record.patch_sizes("lost"), record.patch_sizes("gained"))
    moved = swapped >= smallest_change(record, swapped[1:])
    moved &= swapped >= BALANCE * changed
    moved &= ~context.ordinary.explained[:-1]
    for frame in np.flatnonzero(moved).tolist():
        yield Edge(frame, score=np.inf, measure="n_cells")


CHECK = Check("moved_mask", find_moved_masks, reach=SAME_FAULT)
