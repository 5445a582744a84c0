"""A fixed mask that has moved. How many cells were lost and gained, and where, tells to the cell how it did."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from xsop.audit.series.likeness import TURNS
from xsop.audit.series.record import Record
from xsop.results.audit import Distortion

MIN_CELLS = 4  # fewer may come and go by chance
BALANCE = 0.8  # a mask that moves gains about as many cells as it loses; a shift loses a few at the border
TOLERANCE = 0.02  # of the cells; a few may be missing for other reasons
MAX_SHIFTS = 16  # the shortest that lose the right number of cells are tried
MAX_CELLS = 5_000_000  # of the grid; beyond, the transform takes too much memory


def move_of_mask(record: Record, frame: int) -> Distortion | None:
    """The turn or shift that makes the last frame's mask lose and gain the cells that this frame did."""
    lost = record.patch("lost")[frame]
    gained = record.patch("gained")[frame]
    if min(lost[0], gained[0]) < max(MIN_CELLS, BALANCE * max(lost[0], gained[0])):
        return None
    mask = ~np.isnan(record["last_frame"])
    for move in (*TURNS, *_shifts(mask, int(lost[0]))):
        back = move._replace(shift=(-move.shift[0], -move.shift[1]))
        # The last frame may lie on either side of the change.
        for old, new in ((mask, back.undone(mask) > 0), (move.undone(mask) > 0, mask)):
            if _is_patch(old & ~new, lost) and _is_patch(new & ~old, gained):
                return move
    return None


def _shifts(mask: np.ndarray, lost: int) -> Iterator[Distortion]:
    if mask.size > MAX_CELLS:
        return
    spectrum = fft.rfft2(mask)
    losses = mask.sum() - fft.irfft2(spectrum * spectrum.conj(), mask.shape)
    misfits = np.abs(losses - lost).round()
    shifts = np.argwhere(misfits <= min(misfits.min(), TOLERANCE * lost))
    shifts -= np.array(mask.shape) * (shifts > np.array(mask.shape) // 2)
    for down, right in shifts[np.argsort(np.abs(shifts).sum(axis=1), kind="stable")][:MAX_SHIFTS].tolist():
        yield Distortion(shift=(down, right))


def _is_patch(cells: np.ndarray, patch: np.ndarray) -> bool:
    size, *box = patch
    if abs(cells.sum() - size) > TOLERANCE * size:
        return False
    rows = np.flatnonzero(cells.any(axis=1))
    columns = np.flatnonzero(cells.any(axis=0))
    return [rows[0], rows[-1], columns[0], columns[-1]] == box
