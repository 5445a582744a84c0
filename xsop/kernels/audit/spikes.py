"""The cells that stand out most from the rows around them, upwards and downwards.

Each word's extreme is set against those of the words two rows above and below, which costs little.
"""

import numpy as np
from numba import uint64

from xsop.kernels.audit.bits import highest_bit, lowest_bit, matches
from xsop.kernels.audit.planes import PRESENT
from xsop.kernels.bits import LANES, ones
from xsop.kernels.compile import inner

# The greatest jump and that cell's value; then the number of cells that jump at least half as far, and their box.
SPIKE_PARTS = ("jump", "value", "size", "top", "bottom", "left", "right")
_JUMP, _VALUE, _SIZE, _TOP, _BOTTOM, _LEFT, _RIGHT = range(len(SPIKE_PARTS))

_DISTANCE = 2  # rows, so that a spike may be two cells high
_MAX_LOCATED = 64  # words; with more, the jumps are the field's own


@inner
def find_spikes(cells: np.ndarray, width: int, planes: np.ndarray, ends: np.ndarray, found: np.ndarray) -> None:
    """Fill SPIKE_PARTS for pits and for peaks, in the cells' own units. ``ends`` has the extremes of each word."""
    height, words = planes.shape[0], planes.shape[1] - 1
    if height <= 2 * _DISTANCE:
        return
    # A jump is kept if it is half the greatest so far. The few that later prove too small are forgotten at once.
    needed_down = needed_up = 0.0
    for y in range(height):
        above = y - _DISTANCE if y >= _DISTANCE else y + _DISTANCE
        beneath = y + _DISTANCE if y + _DISTANCE < height else y - _DISTANCE
        for word in range(words):
            down = np.float64(min(ends[above, word, 0], ends[beneath, word, 0])) - np.float64(ends[y, word, 0])
            up = np.float64(ends[y, word, 1]) - np.float64(max(ends[above, word, 1], ends[beneath, word, 1]))
            if down <= needed_down and up <= needed_up:
                continue
            if not _is_surrounded(planes, y, above, beneath, word):
                continue
            if down > needed_down:
                needed_down = _note(cells, width, planes, y, word, ends[y, word, 0], down, found[0])
            if up > needed_up:
                needed_up = _note(cells, width, planes, y, word, ends[y, word, 1], up, found[1])


@inner
def _is_surrounded(planes: np.ndarray, y: int, above: int, beneath: int, word: int) -> bool:
    """Whether the three words have data in many of the same columns."""
    own = planes[y, word, PRESENT]
    shared = own & planes[above, word, PRESENT] & planes[beneath, word, PRESENT]
    return 2 * ones(shared) > ones(own)


@inner
def _note(
    cells: np.ndarray, width: int, planes: np.ndarray, y: int, word: int, value: float, jump: float, found: np.ndarray
) -> float:
    """Add a word's extreme cells to the spikes. Gives the jump that further ones need."""
    if jump > 2 * found[_JUMP]:
        found[_SIZE] = 0
    if jump > found[_JUMP]:
        found[_JUMP], found[_VALUE] = jump, value
    if found[_SIZE] < _MAX_LOCATED:
        bits = planes[y, word, PRESENT] & matches(cells, uint64(y * width + word * LANES), value)
        left, right = word * LANES + lowest_bit(bits), word * LANES + highest_bit(bits)
        if found[_SIZE]:
            found[_LEFT], found[_RIGHT] = min(found[_LEFT], left), max(found[_RIGHT], right)
        else:
            found[_TOP], found[_LEFT], found[_RIGHT] = y, left, right
        found[_SIZE] += ones(bits)
    found[_BOTTOM] = y
    return found[_JUMP] / 2
