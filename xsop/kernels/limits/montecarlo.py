"""Statistics of simulated frames of independent cells.

Random numbers are SplitMix64 outputs, counted on from ``position``, so any stretch of frames can be made
anywhere. Ordinal statistics need only order: their cells are random integers, and 64 frames lie side by
side, one to a bit, so that one operation on a word serves them all.
"""

import numpy as np
from numba import uint64

from xsop.kernels.bits import LANES, at_most
from xsop.kernels.compile import inner, jit
from xsop.kernels.keys import scramble
from xsop.kernels.splitmix import GOLDEN

_LOW_BITS = np.uint64(0x0101010101010101)
_SPARE = 16  # loops over squares run on to a multiple of this, so that they end on a whole vector


@inner
def fill_random(words: np.ndarray, position: np.uint64) -> np.uint64:
    """Fill ``words`` with random bits, and return the position after them."""
    for k in range(words.size):
        position += GOLDEN
        words[k] = scramble(position)
    return position


@inner
def _compare(cells: np.ndarray, first: int, second: int, out: np.ndarray) -> None:
    """Word k tells, for each frame, whether cell k + first ranks below cell k + second."""
    for k in range(cells.size // LANES - second):
        out[k] = at_most(cells, (k + first) * LANES, (k + second) * LANES)


@inner
def _mark_squares(rows: int, columns: int, dy: int, dx: int, out: np.ndarray) -> None:
    """Set every bit of the cells at which a square starts."""
    for i in range(rows - dy):
        for j in range(columns - dx):
            out[i * columns + j] = ~uint64(0)


@inner
def _tally(marks: np.ndarray, squares: np.ndarray, weight: float, totals: np.ndarray) -> None:
    """Add to each frame's total the weight times the number of its marked squares.

    The totals come out in another order than the bits, which makes no odds to independent frames.
    """
    for start in range(0, marks.size, 240):
        part, inside = marks[start : start + 240], squares[start:]
        # Each sum is eight counters of one byte.
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = uint64(0)
        for k in range(part.size):
            word = part[k] & inside[k]
            s0, s1 = s0 + (word & _LOW_BITS), s1 + (word >> uint64(1) & _LOW_BITS)
            s2, s3 = s2 + (word >> uint64(2) & _LOW_BITS), s3 + (word >> uint64(3) & _LOW_BITS)
            s4, s5 = s4 + (word >> uint64(4) & _LOW_BITS), s5 + (word >> uint64(5) & _LOW_BITS)
            s6, s7 = s6 + (word >> uint64(6) & _LOW_BITS), s7 + (word >> uint64(7) & _LOW_BITS)
        for bit, counters in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            for byte in range(8):
                totals[8 * bit + byte] += weight * np.int32(counters >> uint64(8 * byte) & uint64(255))


@inner
def _find_type(across: np.ndarray, down: np.ndarray, below: int, dx: int, flip: np.uint64, marks: np.ndarray) -> None:
    """Mark the squares of type 3, or those of type 1 if ``flip`` has every bit set."""
    bottom, right = across[below:], down[dx:]
    for k in range(marks.size):
        marks[k] = (across[k] ^ bottom[k] ^ flip) & (down[k] ^ right[k] ^ flip)


@inner
def _find_pattern(rising: np.ndarray, flips: np.ndarray, marks: np.ndarray) -> None:
    """Also mark the squares with one more pattern."""
    ab, ac, ad, bc, bd, cd = flips[0], flips[1], flips[2], flips[3], flips[4], flips[5]
    for k in range(marks.size):
        first = (rising[0, k] ^ ab) & (rising[1, k] ^ ac) & (rising[2, k] ^ ad)
        marks[k] |= first & (rising[3, k] ^ bc) & (rising[4, k] ^ bd) & (rising[5, k] ^ cd)


@jit
def type_frames(
    position: np.uint64, rows: int, columns: int, delays: np.ndarray, weights: np.ndarray, out: np.ndarray
) -> np.uint64:
    """Fill ``out`` (frames in multiples of 64, delays) with a type statistic. The delays are sorted."""
    size, narrowest = rows * columns + _SPARE, delays[0, 1]
    words = np.empty(rows * columns * LANES // 2, np.uint64)
    cells = words.view(np.int32)
    across, down = np.zeros((delays[-1, 1] - narrowest + 1, size), np.uint64), np.zeros(size, np.uint64)
    squares, marks, totals = np.zeros((len(delays), size), np.uint64), np.empty(size, np.uint64), np.empty(LANES)
    for k in range(len(delays)):
        _mark_squares(rows, columns, delays[k, 0], delays[k, 1], squares[k])
    centre = (weights[0] + weights[2] - 2 * weights[1]) / 3
    for first in range(0, out.shape[0], LANES):
        position = fill_random(words, position)
        for k in range(across.shape[0]):
            _compare(cells, 0, narrowest + k, across[k])
        for k in range(len(delays)):
            dy, dx = delays[k, 0], delays[k, 1]
            if k == 0 or dy != delays[k - 1, 0]:
                _compare(cells, 0, dy * columns, down)
            used = marks[: -((dx - (rows - dy) * columns) // _SPARE) * _SPARE]
            totals.fill(0)
            for kind in (0, 2):  # type 2 is what is left
                if weights[kind] != weights[1]:
                    _find_type(across[dx - narrowest], down, dy * columns, dx, uint64(kind // 2 - 1), used)
                    _tally(used, squares[k], weights[kind] - weights[1], totals)
            share = 1 / ((rows - dy) * (columns - dx))
            for lane in range(LANES):
                out[uint64(first + lane), k] = totals[lane] * share - centre
    return position


@jit
def class_frames(
    position: np.uint64, rows: int, columns: int, dy: int, dx: int, flips: np.ndarray, out: np.ndarray
) -> np.uint64:
    """Fill ``out`` (frames in multiples of 64, classes) with the classes' shares less their mean.

    ``flips`` (classes, patterns, 6) has every bit set for the pairs of corners that a pattern has in falling order.
    """
    size = -((dy - rows) * columns // _SPARE) * _SPARE
    words = np.empty(rows * columns * LANES // 2, np.uint64)
    cells = words.view(np.int32)
    corners = (0, dx, dy * columns, dy * columns + dx)
    rising = np.zeros((6, rows * columns + _SPARE), np.uint64)
    squares, marks, totals = np.zeros(size, np.uint64), np.empty(size, np.uint64), np.empty(LANES)
    _mark_squares(rows, columns, dy, dx, squares)
    share = 1 / ((rows - dy) * (columns - dx))
    for first in range(0, out.shape[0], LANES):
        position = fill_random(words, position)
        pair = 0
        for one in range(3):
            for other in range(one + 1, 4):
                _compare(cells, corners[one], corners[other], rising[pair])
                pair += 1
        for kind in range(flips.shape[0]):
            marks.fill(0)
            totals.fill(0)
            for pattern in range(flips.shape[1]):
                _find_pattern(rising, flips[kind, pattern], marks)
            _tally(marks, squares, 1.0, totals)
            for lane in range(LANES):
                out[first + lane, kind] = totals[lane] * share - 1 / flips.shape[0]
    return position


@jit(fastmath={"reassoc", "contract"})
def acf_frames(
    position: np.uint64, rows: int, columns: int, lags: np.ndarray, quantiles: np.ndarray, out: np.ndarray
) -> np.uint64:
    """Fill ``out`` (frames, lags) with autocorrelations of cells drawn from 65,536 quantiles; 0 if constant."""
    size, stride = rows * columns, columns + np.abs(lags[:, 1]).max()
    words = np.empty((size + 3) // 4, np.uint64)
    picks, cells = words.view(np.uint16), np.empty(size, np.float32)
    # Zeros after each row and after the frame make every lag one product of whole vectors.
    shifts = np.abs(lags[:, 0] * stride + lags[:, 1]).astype(np.uint64)
    length = uint64((rows * stride + 31) // 32 * 32)
    padded = np.zeros(length + shifts.max(), np.float32)
    for frame in range(out.shape[0]):
        position = fill_random(words, position)
        origin, total = quantiles[picks[0]], np.float32(0)
        for k in range(size):
            cells[k] = quantiles[picks[k]] - origin
        for k in range(size):
            total += cells[k]
        mean = total / np.float32(size)
        for i in range(rows):
            for j in range(columns):
                padded[uint64(i * stride + j)] = cells[uint64(i * columns + j)] - mean
        squares = np.float32(0)
        for k in range(length):
            squares += padded[k] * padded[k]
        scale = 1 / squares if squares > 0 else 0.0
        for lag in range(shifts.size):
            shift, products = shifts[lag], np.float32(0)
            for k in range(length):
                products += padded[k] * padded[k + shift]
            out[frame, lag] = products * scale
    return position
