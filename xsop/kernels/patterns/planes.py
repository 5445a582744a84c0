"""From the cells of a frame to bit planes (see ``layout``), which say how each cell compares with later ones."""

import numpy as np
from numpy import intp, uint64

from xsop.kernels.bits import (
    LANES,
    at_most,
    at_most_keyed,
    at_most_stepped,
    between,
    differ,
    numbers,
    prefetch,
    steppable,
)
from xsop.kernels.compile import entry
from xsop.kernels.keys import fill_columns, fill_keys

STRETCH = 16384  # cells compared at a time, so that they and their keys stay in the cache
_ALL = ~np.uint64(0)
# Processors compare signed numbers quicker. A key's factor is odd, so flipping this bit in its column's word flips
# it in the key, which then has the same rank as an int32.
_SIGN = np.uint32(2**31)
_AHEAD = 4096  # cells between those that are compared and those that are fetched


@entry
def fill_planes(
    frames: np.ndarray, gaps: np.ndarray, keys: np.ndarray | None, place: tuple[int, int, int, int], steps: np.ndarray,
    below: np.ndarray, unequal: np.ndarray | None, present: np.ndarray,
    tail: np.ndarray, columns: np.ndarray, cell_keys: np.ndarray,
) -> None:  # fmt: skip
    """Compare the cells of flat frames with those that lie ``steps[n, k]`` later, for as many n as there are planes.

    ``below[t, n, k]`` marks the cells that rank lower, ``unequal[t, n, k]`` those that are no tie, and ``present[t]``
    those with data. Without ``keys`` the earlier of two equal cells ranks lower. ``place`` is the frames' first row and
    column on the grid, their width, and the longest step. ``tail`` has room for a stretch of cells and that step,
    ``columns`` for a row of keys, and the int32 ``cell_keys`` for those of ``tail`` and two more rows.

    This takes most of the time. It is one function, as numba would compile each part twice. It compiles no branch
    that an argument of None rules out.
    """
    first_row, first_column, width, reach = place
    size, stretch = frames.shape[1], tail.size - reach
    for t in range(uint64(frames.shape[0])):
        if keys is not None:
            fill_columns(columns, keys[t], first_column)
            for j in range(uint64(width)):
                columns[j] ^= _SIGN
        start = 0
        while start < size:
            cells, first, left = frames[t, start:], uint64(start // LANES), size - start
            count = uint64((stretch if stretch < left else left + LANES - 1) // LANES)
            if left < tail.size:  # the comparisons would read past the frame's end
                for j in range(uint64(left)):
                    tail[j] = cells[j]
                cells = tail
            row, held = start // width, present[t]
            if keys is not None:
                end = start + tail.size if tail.size < left else size - 1
                fill_keys(cell_keys, columns, keys[t], first_row + row, end // width + 1 - row)
            deciding = cell_keys[start - row * width :]
            for n in range(uint64(below.shape[1])):
                far, near, farther, nearer = steps[n, 0], steps[n, 1], below[t, n, 0], below[t, n, 1]
                for word in range(count):
                    w, k = first + word, intp(word) * LANES
                    prefetch(cells, k + far + _AHEAD)
                    if keys is None:
                        farther[w], nearer[w] = at_most(cells, k, k + far), at_most(cells, k, k + near)
                        held[w] = numbers(cells, k) if unequal is None else _ALL  # NaN differs from nothing
                    if unequal is not None:
                        unequal[t, n, 0, w], unequal[t, n, 1, w] = differ(cells, k, k + far), differ(cells, k, k + near)
                    if keys is not None:
                        easy = steppable(cells, k)
                        held[w] = filled = easy if easy == _ALL else numbers(cells, k)
                        if easy != filled:
                            farther[w] = at_most_keyed(cells, deciding, k, k + far)
                            nearer[w] = at_most_keyed(cells, deciding, k, k + near)
                        elif filled:  # no square uses the bits of cells without data
                            farther[w] = at_most_stepped(cells, deciding, k, k + far)
                            nearer[w] = at_most_stepped(cells, deciding, k, k + near)
            if unequal is not None:
                for n in range(below.shape[1], unequal.shape[1]):
                    far, near, farther, nearer = steps[n, 0], steps[n, 1], unequal[t, n, 0], unequal[t, n, 1]
                    for word in range(count):
                        w, k = first + word, intp(word) * LANES
                        if below.shape[1] > 1 or unequal[t, 0, 0, w]:  # else these cells are in no untied square
                            farther[w], nearer[w] = differ(cells, k, k + far), differ(cells, k, k + near)
            for gap in range(gaps.shape[0]):
                low, high = gaps[gap, 0], gaps[gap, 1]
                for word in range(count):
                    held[first + word] &= ~between(cells, intp(word) * LANES, low, high)
            start += stretch
