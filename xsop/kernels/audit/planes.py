"""The audit's loops over all cells: each frame becomes bit planes and a few plain figures.

Planes have the shape (row, word, plane). Every row starts a word, and ends with one that stays empty.
"""

import numpy as np
from numba import uint64

from xsop.kernels.audit.bits import below, equal, figures, figures_of, matches
from xsop.kernels.bits import LANES, between, numbers, prefetch
from xsop.kernels.compile import inner

# A cell is below (_UP) or above (_DOWN) the one that lies 1 or 2 further along x or y. ROSE and FELL compare it with
# the frame before. CROSS marks squares with a tie along a diagonal, LOW and HIGH the frame's extremes.
PRESENT, X_UP, X_DOWN, Y_UP, Y_DOWN, X2_UP, X2_DOWN, Y2_UP, Y2_DOWN, ROSE, FELL, CROSS, LOW, HIGH = range(14)
PLANES = 14
SLACK = LANES + 2  # cells that are read beyond a frame's end
FIGURES = ("minimum", "maximum", "next_minimum", "next_maximum", "mean")

_ALL = ~np.uint64(0)
_AHEAD = 4096


@inner
def further(row: np.ndarray, w: int, plane: int, step: int) -> np.uint64:
    """The bits of the cells ``step`` further along x."""
    return (row[w, plane] >> uint64(step)) | (row[w + 1, plane] << uint64(LANES - step))


@inner
def back(row: np.ndarray, w: int, plane: int, step: int) -> np.uint64:
    """The bits of the cells ``step`` back along x. The word before the first is the empty one at the row's end."""
    return (row[w, plane] << uint64(step)) | (row[w - 1, plane] >> uint64(LANES - step))


@inner
def compare_cells(
    cells: np.ndarray, before: np.ndarray, gaps: np.ndarray, width: int, ring: bool, planes: np.ndarray,
    ends: np.ndarray,
) -> float:  # fmt: skip
    """Fill all planes but LOW and HIGH, and the least and greatest cell of each word. Returns the cells' sum.

    Bits that compare with a cell without data mean nothing. In a ``ring`` the first row follows the last.
    """
    height, words = planes.shape[0], planes.shape[1] - 1
    last = _ALL >> uint64(words * LANES - width)
    total = 0.0
    for y in range(height):
        down = width if y + 1 < height else 0
        down2 = 2 * width if y + 2 < height else (2 - height) * width if ring else 0
        for w in range(words):
            k, own = y * width + w * LANES, planes[y, w]
            prefetch(cells, k + 2 * width + _AHEAD)
            present = numbers(cells, k) & (last if w == words - 1 else _ALL)
            for gap in range(gaps.shape[0]):
                present &= ~between(cells, k, gaps[gap, 0], gaps[gap, 1])
            own[PRESENT] = present
            if not present:
                continue
            least, most, part = figures(cells, k) if present == _ALL else figures_of(cells, k, present)
            ends[y, w, 0], ends[y, w, 1] = least, most
            total += part
            # All loads come before the stores, which the compiler must assume to change the cells.
            x_up, x_down = below(cells, k, cells, k + 1), below(cells, k + 1, cells, k)
            y_up, y_down = below(cells, k, cells, k + down), below(cells, k + down, cells, k)
            own[X_UP], own[X_DOWN], own[Y_UP], own[Y_DOWN] = x_up, x_down, y_up, y_down
            if (x_up | x_down) & (y_up | y_down):
                own[CROSS] = equal(cells, k, cells, k + down + 1) | equal(cells, k + 1, cells, k + down)
            own[X2_UP], own[X2_DOWN] = below(cells, k, cells, k + 2), below(cells, k + 2, cells, k)
            own[Y2_UP], own[Y2_DOWN] = below(cells, k, cells, k + down2), below(cells, k + down2, cells, k)
            own[ROSE], own[FELL] = below(before, k, cells, k), below(cells, k, before, k)
    return total


@inner
def mark_extremes(cells: np.ndarray, width: int, planes: np.ndarray, ends: np.ndarray, found: np.ndarray) -> None:
    """Fill LOW and HIGH, and put the first four of FIGURES in ``found``."""
    height, words = planes.shape[0], planes.shape[1] - 1
    least = most = cells[0]
    seen = False
    for y in range(height):
        for w in range(words):
            if planes[y, w, PRESENT]:
                least = min(least, ends[y, w, 0]) if seen else ends[y, w, 0]
                most = max(most, ends[y, w, 1]) if seen else ends[y, w, 1]
                seen = True
    second, last_but_one = most, least
    for y in range(height):
        for w in range(words):
            own, low, high = planes[y, w], ends[y, w, 0], ends[y, w, 1]
            present = own[PRESENT]
            own[LOW] = own[HIGH] = 0
            if not present:
                continue
            k = y * width + w * LANES
            if low == least:
                own[LOW] = present if high == low else present & matches(cells, k, least)
            if high == most:
                own[HIGH] = present if high == low else present & matches(cells, k, most)
            rest = present & ~(own[LOW] | own[HIGH])
            if rest:
                if rest != present:
                    low, high, _ = figures_of(cells, k, rest)
                second, last_but_one = min(second, low), max(last_but_one, high)
    found[0] = found[1] = found[2] = found[3] = np.nan
    if seen:
        found[0], found[1], found[2], found[3] = least, most, second, last_but_one
