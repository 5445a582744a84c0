"""From the bit planes of frames to the audit's counts: by tile, by frame, and by cell over many frames."""

import numpy as np
from numba import uint64

from xsop.kernels.audit.bits import add_bits, add_ones, highest_bit, lowest_bit
from xsop.kernels.audit.planes import (
    CROSS,
    FELL,
    HIGH,
    LOW,
    PRESENT,
    ROSE,
    X2_DOWN,
    X2_UP,
    X_DOWN,
    X_UP,
    Y2_DOWN,
    Y2_UP,
    Y_DOWN,
    Y_UP,
    back,
    further,
)
from xsop.kernels.bits import LANES, ones
from xsop.kernels.compile import allocating, entry, frozen, inner, jit

# Counted in each tile. The first OWN_TALLIES need one frame, the others also the frame before.
TALLIES = (
    *("complete", "active", "untied", "rough", "second", "rows_differ", "x_steps", "y_steps", "x_zigzag", "y_zigzag"),
    *("x_pairs", "x_kept", "y_pairs", "y_kept", "changed", "rose"),
)
OWN_TALLIES = 10
# Sets of cells, each with a count and a box: top, bottom, left, right. "kept" are the pairs of unequal neighbours
# along x of which neither changed. Like "cells", it has no box.
PATCHES = ("cells", "lowest", "highest", "lost", "gained", "row", "column", "kept")
# Counted for each cell: the frames in which its four neighbours at distance 2 hold data, and among these the frames
# in which it is above two opposite ones, below them, above the frame's least value, and both that and the same as
# in the frame before.
MARKS = ("judged", "peak", "pit", "echo", "still")

CELLS, LOWEST, _HIGHEST, _LOST, GAINED, _ROW, _COLUMN, KEPT = range(len(PATCHES))
_TALLIES, _MARKS = len(TALLIES), len(MARKS)
_ECHO, STILL = MARKS.index("echo"), MARKS.index("still")
_RUN = 4  # cells in a row that make part of a line
_EVEN = np.uint64(0x5555555555555555)


@allocating
def count_planes(
    planes: np.ndarray, earlier: np.ndarray, ring: bool, rows: int, columns: int, t: int, tiles: np.ndarray,
    patches: np.ndarray, marks: np.ndarray,
) -> None:  # fmt: skip
    """Fill the tallies and the patches of the frame ``t``, and add its marks."""
    height, words = planes.shape[0], planes.shape[1] - 1
    row = np.zeros((words, _TALLIES), np.uint64)
    octets, sums = row.reshape(-1).view(np.uint8), np.zeros(8 * row.size, np.uint16)
    marked, nothing = np.zeros((height, words, _MARKS), np.uint64), np.zeros_like(planes[0])
    runs, lines = np.zeros((2, words), np.uint64), np.zeros((2, words * LANES), np.int32)
    _count_rows(planes, earlier, nothing, ring, rows, columns, row, octets, sums, marked, runs, lines, tiles, patches)
    _place_column(lines, height, patches[_COLUMN])
    carry = marked.reshape(-1)
    for digit in range(highest_bit(uint64(t + 1)) + 1):
        _add_digit(marks[digit].reshape(-1), carry)


@inner
def _count_rows(
    planes: np.ndarray, earlier: np.ndarray, nothing: np.ndarray, ring: bool, rows: int, columns: int, row: np.ndarray,
    octets: np.ndarray, sums: np.ndarray, marked: np.ndarray, runs: np.ndarray, lines: np.ndarray, tiles: np.ndarray,
    patches: np.ndarray,
) -> None:  # fmt: skip
    height = planes.shape[0]
    for y in range(height):
        last = y + 1 == height
        low, old_low = nothing if last else planes[y + 1], nothing if last else earlier[y + 1]
        _tally_row(planes[y], low, earlier[y], old_low, uint64(-(y & 1)), row)
        for k in range(0, octets.size, LANES):
            add_ones(sums, k, octets, k)
        if last or (y + 1) % rows == 0:
            _empty_into(sums, columns // 8, y // rows, tiles)
        above = planes[y - 2] if y >= 2 or ring else nothing
        beneath = planes[(y + 2) % height] if y + 2 < height or ring else nothing
        _mark_row(y, planes[y], above, beneath, marked[y], runs, lines, patches[_ROW])
        _extend_patches(y, planes[y], earlier[y], marked[y], patches)


@inner
def _extend_patches(y: int, row: np.ndarray, earlier: np.ndarray, marked: np.ndarray, patches: np.ndarray) -> None:
    """Add a row to the patches, and mark its still cells."""
    cells = kept = lowest = last_low = 0
    first_low = marked.shape[0]
    for w in range(marked.shape[0]):
        present, was = row[w, PRESENT], earlier[w, PRESENT]
        cells += ones(present)
        if row[w, LOW]:  # most words have such cells, so only the row's first and last are placed
            lowest += ones(row[w, LOW])
            first_low, last_low = min(first_low, w), w
        if row[w, HIGH] | (was ^ present):
            _extend(patches[_HIGHEST], y, w, row[w, HIGH])
            _extend(patches[_LOST], y, w, was & ~present)
            _extend(patches[GAINED], y, w, present & ~was)
        steps = row[w, X_UP] | row[w, X_DOWN]
        still = _still(row, earlier, w)
        if steps:
            next_still = (still >> uint64(1)) | (_still(row, earlier, w + 1) << uint64(LANES - 1))
            kept += ones(steps & still & next_still)
        marked[w, STILL] = marked[w, _ECHO] & still
    if lowest:
        lowest += patches[LOWEST, 0]
        _extend(patches[LOWEST], y, first_low, row[first_low, LOW])
        _extend(patches[LOWEST], y, last_low, row[last_low, LOW])
        patches[LOWEST, 0] = lowest
    patches[CELLS, 0] += cells
    patches[KEPT, 0] += kept


@inner
def _place_column(lines: np.ndarray, height: int, longest: np.ndarray) -> None:
    for k in range(lines.size):
        x = k // 2
        if _RUN * lines[k & 1, x] > longest[0]:
            _place(longest, _RUN * lines[k & 1, x], 0, height - 1, x, x)


@inner
def _still(row: np.ndarray, earlier: np.ndarray, w: int) -> np.uint64:
    """The cells that are the same as in the frame before."""
    return row[w, PRESENT] & earlier[w, PRESENT] & ~(row[w, ROSE] | row[w, FELL])


@inner
def _tally_row(
    top: np.ndarray, low: np.ndarray, old: np.ndarray, old_low: np.ndarray, odd: np.uint64, out: np.ndarray
) -> None:
    """The bits of TALLIES for a row, ``odd`` in all bits or none. A square or pair stands at its first cell."""
    for w in range(out.shape[0]):
        present, was = top[w, PRESENT], old[w, PRESENT]
        x_up, y_up = top[w, X_UP], top[w, Y_UP]
        x_pair, y_pair = present & further(top, w, PRESENT, 1), present & low[w, PRESENT]
        complete = x_pair & y_pair & further(low, w, PRESENT, 1)
        x_step, y_step = x_pair & (x_up | top[w, X_DOWN]), y_pair & (y_up | top[w, Y_DOWN])
        low_step = low[w, X_UP] | low[w, X_DOWN]
        rose, fell = present & was & top[w, ROSE], present & was & top[w, FELL]
        own = out[w]
        own[0], own[1] = complete, complete & (x_step | y_step | low_step)
        own[14], own[15] = rose | fell, rose
        if not x_step | y_step:  # most words of a radar's frame are dry
            for tally in range(2, 14):
                own[tally] = 0
            continue
        right_up = further(top, w, Y_UP, 1)
        right_step = right_up | further(top, w, Y_DOWN, 1)
        untied = complete & x_step & y_step & low_step & right_step & ~top[w, CROSS]
        rows_differ, columns_differ = untied & (x_up ^ low[w, X_UP]), untied & (y_up ^ right_up)
        x_both = x_step & was & further(old, w, PRESENT, 1) & (old[w, X_UP] | old[w, X_DOWN])
        y_both = y_step & was & old_low[w, PRESENT] & (old[w, Y_UP] | old[w, Y_DOWN])
        x_kept, y_kept = x_both & ~(x_up ^ old[w, X_UP]), y_both & ~(y_up ^ old[w, Y_UP])
        own[2] = untied
        own[3], own[4], own[5] = (
            rows_differ | columns_differ,
            rows_differ ^ columns_differ,
            rows_differ & ~columns_differ,
        )
        own[6], own[7] = x_step & complete, y_step & complete
        own[8], own[9] = x_step & complete & (x_up ^ _EVEN), y_step & complete & (y_up ^ odd)
        own[10], own[11], own[12], own[13] = x_both, x_kept, y_both, y_kept


@inner
def _empty_into(sums: np.ndarray, octets: int, band: int, tiles: np.ndarray) -> None:
    """Move the counts of a band of rows, one for each 8 columns, to its tiles."""
    most = sums.size // _TALLIES
    for column in range(tiles.shape[2]):
        for octet in range(column * octets, min((column + 1) * octets, most)):
            at = (octet >> 3) * 8 * _TALLIES + (octet & 7)
            for tally in range(_TALLIES):
                tiles[uint64(tally), uint64(band), uint64(column)] += sums[uint64(at + 8 * tally)]
    for k in range(sums.size):
        sums[k] = 0


@inner
def _mark_row(
    y: int, row: np.ndarray, above: np.ndarray, beneath: np.ndarray, out: np.ndarray, runs: np.ndarray,
    lines: np.ndarray, longest: np.ndarray,
) -> None:  # fmt: skip
    """The bits of MARKS for one row, and its share of lines: runs of peaks or pits, along the row and across it."""
    ridge = trough = 0
    for w in range(out.shape[0]):
        present = row[w, PRESENT]
        along_x = present & back(row, w, PRESENT, 2) & further(row, w, PRESENT, 2)
        along_y = present & above[w, PRESENT] & beneath[w, PRESENT]
        judged, own = along_x & along_y, out[w]
        own[0], own[3] = judged, judged & ~row[w, LOW]
        if not row[w, X2_UP] | row[w, X2_DOWN] | row[w, Y2_UP] | row[w, Y2_DOWN]:  # as where it is dry
            own[1] = own[2] = runs[0, w] = runs[1, w] = 0
            continue
        x_peak, x_pit = (
            along_x & row[w, X2_DOWN] & back(row, w, X2_UP, 2),
            along_x & row[w, X2_UP] & back(row, w, X2_DOWN, 2),
        )
        y_peak, y_pit = along_y & row[w, Y2_DOWN] & above[w, Y2_UP], along_y & row[w, Y2_UP] & above[w, Y2_DOWN]
        own[1], own[2] = judged & (x_peak | y_peak), judged & (x_pit | y_pit)
        ridge, trough = ridge + _runs(y_peak), trough + _runs(y_pit)
        if y % _RUN:
            x_peak, x_pit = x_peak & runs[0, w], x_pit & runs[1, w]
        runs[0, w], runs[1, w] = x_peak, x_pit
        if y % _RUN == _RUN - 1 and x_peak | x_pit:
            add_bits(lines[0], w * LANES, x_peak)
            add_bits(lines[1], w * LANES, x_pit)
    if _RUN * max(ridge, trough) > longest[0]:
        _place(longest, _RUN * max(ridge, trough), y, y, 0, out.shape[0] * LANES - 1)


@inner
def _runs(word: np.uint64) -> int:
    """How many of the word's 16 groups of four bits are full."""
    pairs = word & (word >> uint64(1))
    return ones(pairs & (pairs >> uint64(2)) & uint64(0x1111111111111111))


@inner
def _place(patch: np.ndarray, count: int, top: int, bottom: int, left: int, right: int) -> None:
    patch[0], patch[1], patch[2], patch[3], patch[4] = count, top, bottom, left, right


@inner
def _extend(patch: np.ndarray, y: int, w: int, word: np.uint64) -> None:
    """Add a word's cells to a patch. Rows come in order."""
    if word:
        left, right = w * LANES + lowest_bit(word), w * LANES + highest_bit(word)
        if patch[0]:
            _place(patch, patch[0] + ones(word), patch[1], y, min(left, patch[3]), max(right, patch[4]))
        else:
            _place(patch, ones(word), y, y, left, right)


@inner
def _add_digit(digit: np.ndarray, carry: np.ndarray) -> None:
    for k in range(carry.size):
        digit[k], carry[k] = digit[k] ^ carry[k], digit[k] & carry[k]


def sum_marks(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of two sets of marks, in the same form."""
    longer, shorter = (first, second) if len(first) >= len(second) else (second, first)
    total = np.concatenate([longer, np.zeros((1, *longer.shape[1:]), np.uint64)])
    _add_digits(total.reshape(len(total), -1), frozen(shorter).reshape(len(shorter), total[0].size))
    return total if total[-1].any() else total[:-1]


@jit
def _add_digits(total: np.ndarray, part: np.ndarray) -> None:
    carry = np.zeros(total.shape[1], np.uint64)
    for digit in range(len(total)):
        own = total[digit]
        if digit < len(part):
            for k in range(carry.size):
                a, b, c = own[k], part[digit, k], carry[k]
                own[k], carry[k] = a ^ b ^ c, (a & b) | (c & (a ^ b))
        else:
            _add_digit(own, carry)


def add_marks(marks: np.ndarray, sums: np.ndarray) -> None:
    """Add the counts in the marks of ``measure_frames`` to ``sums`` (mark, y, x)."""
    _add_marks(sums, frozen(marks), np.zeros(marks.shape[2] * LANES, np.uint8))


@entry
def _add_marks(sums: np.ndarray, marks: np.ndarray, counts: np.ndarray) -> None:
    """Eight binary digits at a time, so that bytes hold them."""
    for lowest in range(0, len(marks), 8):
        for y in range(marks.shape[1]):
            for mark in range(_MARKS):
                for k in range(counts.size):
                    counts[k] = 0
                for digit in range(min(lowest + 8, len(marks)) - 1, lowest - 1, -1):
                    for k in range(counts.size):
                        counts[k] += counts[k]
                    for w in range(marks.shape[2]):
                        add_bits(counts, w * LANES, marks[digit, y, w, mark])
                own = sums[mark, y]
                for x in range(own.size):
                    own[x] += np.uint32(counts[x]) << np.uint32(lowest)
