"""From the bit planes of frames to the audit's counts: by tile, by frame, and by cell over many frames."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from xsop.kernels.audit.bits import add_bits, add_ones, highest_bit, lowest_bit
from xsop.kernels.audit.planes import (
    CROSS,
    FELL,
    FIGURES,
    HIGH,
    LOW,
    PLANES,
    PRESENT,
    ROSE,
    SLACK,
    X2_DOWN,
    X2_UP,
    X_DOWN,
    X_UP,
    Y2_DOWN,
    Y2_UP,
    Y_DOWN,
    Y_UP,
    compare_cells,
    mark_extremes,
)
from xsop.kernels.bits import LANES, ones
from xsop.kernels.compile import entry, frozen, inner, jit, known_options

# Counted in each tile. The first OWN_TALLIES need one frame, the others also the frame before.
TALLIES = (
    *("complete", "active", "untied", "rough", "second", "rows_differ", "x_steps", "y_steps", "x_zigzag", "y_zigzag"),
    *("x_pairs", "x_kept", "y_pairs", "y_kept", "changed", "rose"),
)
OWN_TALLIES = 10
# Sets of cells, each with a count and a box: top, bottom, left, right.
PATCHES = ("cells", "lowest", "highest", "lost", "gained", "row", "column")
# Counted for each cell: the frames in which its four neighbours at distance 2 hold data, and among these the frames
# in which it is above two opposite ones, below them, and above the frame's least value.
MARKS = ("judged", "peak", "pit", "echo")

_CELLS, _LOWEST, _HIGHEST, _LOST, _GAINED, _ROW, _COLUMN = range(len(PATCHES))
_TALLIES, _MARKS, _FIGURES, _PATCHES = len(TALLIES), len(MARKS), len(FIGURES), len(PATCHES)
_RUN = 4  # cells in a row that make part of a line
_EVEN = np.uint64(0x5555555555555555)


class Counted(NamedTuple):
    """What a block of frames is reduced to."""

    tiles: np.ndarray  # (frame, tally, tile row, tile column)
    patches: np.ndarray  # (frame, patch, 5)
    figures: np.ndarray  # (frame, figure), in the cells' own units
    marks: np.ndarray  # (binary digit, row, word, mark): a bit for each cell


def count_frames(
    values: np.ndarray, before: np.ndarray | None, gaps: np.ndarray, tile: tuple[int, int], ring: bool = False
) -> Counted:
    """Count frames (time, y, x), which follow the frame ``before``.

    ``values`` and ``gaps`` come from ``MissingRule.ordered``. The tiles' width is a multiple of 8.
    """
    frames, height, width = values.shape
    words = -(-width // LANES)
    spare = np.zeros((2, height * width + SLACK), values.dtype)
    if before is not None:
        spare[1, : height * width] = before.ravel()
    counted = Counted(
        np.zeros((frames, _TALLIES, -(-height // tile[0]), -(-width // tile[1])), np.int32),
        np.zeros((frames, _PATCHES, 5), np.int32),
        np.full((frames, _FIGURES), np.nan),
        np.zeros((frames.bit_length(), height, words, _MARKS), np.uint64),
    )
    planes, ends = np.zeros((2, height, words + 1, PLANES), np.uint64), np.zeros((height, words + 1, 2), values.dtype)
    cells, follows, wraps = frozen(values).reshape(-1), before is not None, bool(ring and height > 4)
    _count_frames(cells, spare, follows, frozen(gaps), width, wraps, *tile, planes, ends, *counted)
    return counted


@entry
def _count_frames(
    cells: np.ndarray, spare: np.ndarray, follows: bool, gaps: np.ndarray, width: int, ring: bool, rows: int,
    columns: int, planes: np.ndarray, ends: np.ndarray, tiles: np.ndarray, patches: np.ndarray, figures: np.ndarray,
    marks: np.ndarray,
) -> None:  # fmt: skip
    size = planes.shape[1] * width
    fixed = cells[:0]
    before = spare[1] if size else fixed  # this gives both kinds of array one type
    for t in range(-1 if follows else 0, len(tiles)):
        frame, own = before if t < 0 else cells[t * size :], planes[t & 1]
        if frame.size < size + SLACK:
            for k in range(size):
                spare[t & 1, k] = frame[k]
            frame = spare[t & 1]
        total = compare_cells(frame, before, gaps, width, ring, own, ends)
        if t >= 0:
            mark_extremes(frame, width, own, ends, figures[t])
            _count_planes(own, planes[1 - (t & 1)], ring, rows, columns, t, tiles[t], patches[t], marks)
            figures[t, -1] = total / patches[t, _CELLS, 0]
        before = frame
    if not follows and len(tiles):
        _place(patches[0, _GAINED], 0, 0, 0, 0, 0)


@jit(None, **dict.fromkeys(known_options("_nrt"), True))  # it allocates, though its caller may not
def _count_planes(
    planes: np.ndarray, earlier: np.ndarray, ring: bool, rows: int, columns: int, t: int, tiles: np.ndarray,
    patches: np.ndarray, marks: np.ndarray,
) -> None:  # fmt: skip
    """All that follows the comparisons. It is compiled once, whatever the type of the cells."""
    height, words = planes.shape[0], planes.shape[1] - 1
    row = np.zeros((words, _TALLIES), np.uint64)
    octets, sums = row.reshape(-1).view(np.uint8), np.zeros(8 * row.size, np.uint16)
    marked, nothing = np.zeros((height, words, _MARKS), np.uint64), np.zeros_like(planes[0])
    runs, lines = np.zeros((2, words), np.uint64), np.zeros((2, words * LANES), np.int32)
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
        for w in range(words):
            present, was = planes[y, w, PRESENT], earlier[y, w, PRESENT]
            patches[_CELLS, 0] += ones(present)
            _extend(patches[_LOWEST], y, w, planes[y, w, LOW])
            _extend(patches[_HIGHEST], y, w, planes[y, w, HIGH])
            _extend(patches[_LOST], y, w, was & ~present)
            _extend(patches[_GAINED], y, w, present & ~was)
    for k in range(lines.size):
        x = k // 2
        if _RUN * lines[k & 1, x] > patches[_COLUMN, 0]:
            _place(patches[_COLUMN], _RUN * lines[k & 1, x], 0, height - 1, x, x)
    carry = marked.reshape(-1)
    for digit in range(highest_bit(uint64(t + 1)) + 1):
        _add_digit(marks[digit].reshape(-1), carry)


@inner
def _next(row: np.ndarray, w: int, plane: int, step: int = 1) -> np.uint64:
    """The bits of the cells ``step`` further along x."""
    return (row[w, plane] >> uint64(step)) | (row[w + 1, plane] << uint64(LANES - step))


@inner
def _back(row: np.ndarray, w: int, plane: int) -> np.uint64:
    """The bits of the cells 2 back along x. The word before the first is the empty one at the row's end."""
    return (row[w, plane] << uint64(2)) | (row[w - 1, plane] >> uint64(LANES - 2))


@inner
def _tally_row(
    top: np.ndarray, low: np.ndarray, old: np.ndarray, old_low: np.ndarray, odd: np.uint64, out: np.ndarray
) -> None:
    """The bits of TALLIES for a row, ``odd`` in all bits or none. A square or pair stands at its first cell."""
    for w in range(out.shape[0]):
        present, was = top[w, PRESENT], old[w, PRESENT]
        x_up, y_up = top[w, X_UP], top[w, Y_UP]
        x_pair, y_pair = present & _next(top, w, PRESENT, 1), present & low[w, PRESENT]
        complete = x_pair & y_pair & _next(low, w, PRESENT, 1)
        x_step, y_step = x_pair & (x_up | top[w, X_DOWN]), y_pair & (y_up | top[w, Y_DOWN])
        right_up = _next(top, w, Y_UP, 1)
        low_step, right_step = low[w, X_UP] | low[w, X_DOWN], right_up | _next(top, w, Y_DOWN, 1)
        untied = complete & x_step & y_step & low_step & right_step & ~top[w, CROSS]
        rows_differ, columns_differ = untied & (x_up ^ low[w, X_UP]), untied & (y_up ^ right_up)
        x_both = x_step & was & _next(old, w, PRESENT, 1) & (old[w, X_UP] | old[w, X_DOWN])
        y_both = y_step & was & old_low[w, PRESENT] & (old[w, Y_UP] | old[w, Y_DOWN])
        x_kept, y_kept = x_both & ~(x_up ^ old[w, X_UP]), y_both & ~(y_up ^ old[w, Y_UP])
        rose, fell = present & was & top[w, ROSE], present & was & top[w, FELL]
        own = out[w]
        own[0], own[1], own[2] = complete, complete & (x_step | y_step | low_step), untied
        own[3], own[4], own[5] = (
            rows_differ | columns_differ,
            rows_differ ^ columns_differ,
            rows_differ & ~columns_differ,
        )
        own[6], own[7] = x_step & complete, y_step & complete
        own[8], own[9] = x_step & complete & (x_up ^ _EVEN), y_step & complete & (y_up ^ odd)
        own[10], own[11], own[12], own[13] = x_both, x_kept, y_both, y_kept
        own[14], own[15] = rose | fell, rose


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
        along_x = present & _back(row, w, PRESENT) & _next(row, w, PRESENT, 2)
        along_y = present & above[w, PRESENT] & beneath[w, PRESENT]
        x_peak, x_pit = (
            along_x & row[w, X2_DOWN] & _back(row, w, X2_UP),
            along_x & row[w, X2_UP] & _back(row, w, X2_DOWN),
        )
        y_peak, y_pit = along_y & row[w, Y2_DOWN] & above[w, Y2_UP], along_y & row[w, Y2_UP] & above[w, Y2_DOWN]
        judged, own = along_x & along_y, out[w]
        own[0], own[1], own[2] = judged, judged & (x_peak | y_peak), judged & (x_pit | y_pit)
        own[3] = judged & ~row[w, LOW]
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
    """The sum of two ``Counted.marks``, in the same form."""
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
    """Add the counts in ``Counted.marks`` to ``sums`` (mark, y, x)."""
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
