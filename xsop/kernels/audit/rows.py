"""What a few rows of each frame show of its values: a thumbnail, and the sizes of differences.

The sums run down the columns, so that the compiler can vectorise them without changing their order. To that end
the rows are padded with NaN to whole words.
"""

import numpy as np
from numba import float32, uint64

from xsop.kernels.audit.bits import figures, figures_of, lowest_bit
from xsop.kernels.audit.planes import PRESENT
from xsop.kernels.bits import LANES
from xsop.kernels.compile import allocating, inner

BLOCKS = 16  # along each side of a thumbnail
MAX_ROWS = 4 * BLOCKS  # more would cost time, and hardly change the means

# Mean sizes of differences: between neighbours along x, between a cell and the middle of its two neighbours along x,
# and between a cell and itself in the frame before.
AMPLITUDES = ("gradient", "curvature", "change")

# One flat array holds, for a word's columns, the sums and the counts of the amplitudes and then of each band. Fixed
# offsets let the compiler see that they do not overlap.
_PAIR = 2 * LANES
_GRADIENT, _CURVATURE, _CHANGE, _BANDS = range(0, 4 * _PAIR, _PAIR)
_BEYOND = 2  # cells after a word that its differences reach


def blocks_along(cells: int) -> np.ndarray:
    """The thumbnail's block for each cell along one axis. A short axis has one block for each cell."""
    middles = np.arange(cells) + 0.5
    return (middles * min(BLOCKS, cells) / cells).astype(np.int64)


def chosen_rows(height: int) -> np.ndarray:
    """For each row that is looked at: its position, and its block."""
    count = min(MAX_ROWS, height)
    rows = ((np.arange(count) + 0.5) * height / count).astype(np.int64)
    return np.stack([rows, blocks_along(height)[rows]], axis=1)


def empty_copies(rows: int, words: int) -> np.ndarray:
    """Room for the chosen rows of two frames."""
    return np.full((2, rows, words * LANES + _BEYOND), np.nan, np.float32)


@inner
def copy_rows(
    cells: np.ndarray, width: int, planes: np.ndarray, rows: np.ndarray, scale: float, offset: float, out: np.ndarray
) -> None:
    """Put the chosen rows in ``out``, in physical units and with NaN for no data."""
    for k in range(len(rows)):
        y = rows[k, 0]
        source = cells[y * width :]
        own = out[k]
        for x in range(width):
            own[x] = float32(source[x] * scale + offset)
        for word in range(planes.shape[1] - 1):
            start = word * LANES
            stop = min(start + LANES, width)
            if not planes[y, word, PRESENT]:
                for x in range(start, stop):
                    own[uint64(x)] = np.nan
                continue
            absent = ~planes[y, word, PRESENT] & (~uint64(0) >> uint64(start + LANES - stop))
            while absent:
                own[uint64(start + lowest_bit(absent))] = np.nan
                absent &= absent - uint64(1)


@allocating
def summarise_rows(
    values: np.ndarray, before: np.ndarray, rows: np.ndarray, columns: np.ndarray, lowest: float,
    thumbnail: np.ndarray, amplitudes: np.ndarray,
) -> None:  # fmt: skip
    """Fill the block means, less the frame's ``lowest`` value so that a dry block is exactly 0, and AMPLITUDES."""
    base = float32(lowest) if np.isfinite(float32(lowest)) else float32(0)
    sums = np.zeros(_BANDS + BLOCKS * _PAIR, np.float32)
    blocks = np.zeros((BLOCKS, 2 * BLOCKS), np.float32)  # (x, the sum and the count of each band)
    for start in range(0, columns.size, LANES):
        _sum_columns(values, before, start, rows, base, sums)
        _empty_bands(sums, start, columns, blocks)
    _divide(sums, blocks, thumbnail, amplitudes)


@inner
def _sum_columns(
    values: np.ndarray, before: np.ndarray, start: int, rows: np.ndarray, base: np.float32, sums: np.ndarray
) -> None:
    for k in range(len(rows)):
        row = values[k, start:]
        old = before[k, start:]
        band = sums[_BANDS + rows[k, 1] * _PAIR :]
        for x in range(LANES):
            _add(band, x, row[x] - base)
        for x in range(LANES):
            _add(sums, _GRADIENT + x, abs(row[x + 1] - row[x]))
            _add(sums, _CURVATURE + x, abs(row[x + 1] - float32(0.5) * (row[x] + row[x + 2])))
            _add(sums, _CHANGE + x, abs(row[x] - old[x]))


@inner
def _add(sums: np.ndarray, place: int, value: np.float32) -> None:
    is_known = abs(value) < float32(np.inf)
    sums[uint64(place)] += value if is_known else float32(0)
    sums[uint64(place + LANES)] += float32(1) if is_known else float32(0)


@inner
def _empty_bands(sums: np.ndarray, start: int, columns: np.ndarray, blocks: np.ndarray) -> None:
    """Move the bands' sums of a word's columns to their blocks."""
    bands = sums[_BANDS:]
    count = min(LANES, columns.size - start)
    members = uint64(0)
    for x in range(count):
        members |= uint64(1) << uint64(x)
        block = columns[start + x]
        if x + 1 == count or columns[start + x + 1] != block:
            for k in range(2 * BLOCKS):
                blocks[block, k] += figures_of(bands, k * LANES, members)[2]
            members = uint64(0)
    for k in range(bands.size):
        bands[k] = 0


@inner
def _divide(sums: np.ndarray, blocks: np.ndarray, thumbnail: np.ndarray, amplitudes: np.ndarray) -> None:
    for band in range(BLOCKS):
        for block in range(BLOCKS):
            thumbnail[band, block] = blocks[block, 2 * band] / blocks[block, 2 * band + 1]
    for amplitude in range(len(AMPLITUDES)):
        amplitudes[amplitude] = figures(sums, amplitude * _PAIR)[2] / figures(sums, amplitude * _PAIR + LANES)[2]
