"""Counting the six patterns of three successive values, for every pixel at once."""

import numpy as np
from numba import uint8, uint64

from xsop.kernels.compile import jit
from xsop.kernels.keys import cell_key, column_word, row_words

_FLUSH = 255  # steps that a byte can count
_STRIP = 4096  # pixels that are followed through time together


@jit
def count_triples(
    values: np.ndarray, gaps: np.ndarray, frames: np.ndarray, corner: tuple[int, int], delay: int, skip: int
) -> np.ndarray:
    """Counts with the shape (8, slices, rows, columns), from values with the shape (time, slices, rows, columns).

    They are the patterns 123, 132, 213, 231, 312 and 321, then the pairs of complete windows one delay and
    two delays apart. A window or pair counts if it ends after the first ``skip`` steps. ``gaps`` come
    from ``Cells.ordered``. ``frames`` (time, slices) holds the tie-breaking keys, or nothing if earlier ties
    rank lower, and ``corner`` is the block's first row and column in the grid.
    """
    steps, slices, rows, columns = values.shape
    flat = values.reshape(steps, slices, rows * columns)
    counts = np.zeros((8, slices, rows * columns), np.int32)
    words = np.zeros((steps if frames.size else 0, columns), np.uint32)
    height = max(1, _STRIP // columns)
    for s in range(slices):
        for t in range(len(words)):
            for j in range(columns):
                words[t, j] = column_word(frames[t, s], corner[1] + j)
        for top in range(0, rows, height):
            start, stop = top * columns, min(top + height, rows) * columns
            keys = np.zeros((3, stop - start), np.uint32)
            patterns = np.zeros(stop - start, np.uint8)
            for phase in range(min(delay, steps)):  # windows of different phases share no value
                history, packed = np.zeros(stop - start, np.uint8), np.zeros(stop - start, np.uint64)
                for n, t in enumerate(range(phase, steps, delay)):
                    last = flat[t, s, start:stop]
                    _remember(history, last, gaps)
                    if frames.size:
                        _draw(keys[n % 3], words[t], frames[t, s], corner[0] + top)
                    if n >= 2 and t >= skip:
                        first, middle = flat[t - 2 * delay, s, start:stop], flat[t - delay, s, start:stop]
                        _classify(patterns, first, middle, last, keys[(n - 2) % 3], keys[(n - 1) % 3], keys[n % 3])
                        _tally(packed, patterns, history)
                    if (n + 1) % _FLUSH == 0 or t + delay >= steps:
                        for k in range(8):
                            _unpack(counts[k, s, start:stop], packed)
    return counts.reshape(8, slices, rows, columns)


@jit
def _remember(history: np.ndarray, values: np.ndarray, gaps: np.ndarray) -> None:
    """Shift in one bit per pixel that says whether it holds data."""
    for j in range(values.size):
        history[j] = uint8(history[j] << 1) | uint8(values[j] == values[j])
    for gap in range(len(gaps)):
        low, high = gaps[gap, 0], gaps[gap, 1]
        for j in range(values.size):
            history[j] &= uint8(~uint8((values[j] >= low) & (values[j] <= high)))


@jit
def _draw(keys: np.ndarray, words: np.ndarray, frame: np.uint64, top: int) -> None:
    for i in range(keys.size // words.size):
        word, factor = row_words(frame, top + i)
        start = uint64(i * words.size)  # unsigned, or numba would check each index for a sign
        for j in range(words.size):
            keys[start + uint64(j)] = cell_key(words[j], word, factor)


@jit
def _classify(
    patterns: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, ka: np.ndarray, kb: np.ndarray, kc: np.ndarray
) -> None:
    for j in range(patterns.size):
        ab = (a[j] > b[j]) | ((a[j] == b[j]) & (ka[j] > kb[j]))
        ac = (a[j] > c[j]) | ((a[j] == c[j]) & (ka[j] > kc[j]))
        bc = (b[j] > c[j]) | ((b[j] == c[j]) & (kb[j] > kc[j]))
        patterns[j] = uint8(2 * uint8(ab) + 2 * uint8(ac) + uint8(bc))


@jit
def _tally(packed: np.ndarray, patterns: np.ndarray, history: np.ndarray) -> None:
    """Add to eight counters of one byte each. Three, four and five values in a row make a window and its pairs."""
    for j in range(packed.size):
        seen = history[j]
        window = uint64((seen & 7) == 7) << uint64(8 * patterns[j])
        packed[j] += window | (uint64((seen & 15) == 15) << uint64(48)) | (uint64((seen & 31) == 31) << uint64(56))


@jit
def _unpack(counts: np.ndarray, packed: np.ndarray) -> None:
    """Move the lowest counter out."""
    for j in range(counts.size):
        counts[j] += uint8(packed[j])
        packed[j] >>= uint64(8)
