"""Counting the patterns of two to four successive values, for every pixel at once."""

import numpy as np
from numba import uint8, uint64

from xsop.kernels.compile import jit
from xsop.kernels.keys import cell_key, column_word, row_words

_FLUSH = 255  # steps that a byte can count
_STRIP = 4096  # pixels that are followed through time together


@jit
def count_patterns(
    values: np.ndarray, gaps: np.ndarray, frames: np.ndarray, corner: tuple[int, int], order: int, delay: int, skip: int
) -> np.ndarray:
    """Counts with the shape (kind, slices, rows, columns), from values with the shape (time, slices, rows, columns).

    The kinds are the patterns in lexicographic order, then the pairs of complete windows 1 to ``order`` - 1 delays
    apart. A window or pair counts if it ends after the first ``skip`` steps. ``gaps`` come
    from ``MissingRule.ordered``. ``frames`` (time, slices) holds the tie-breaking keys, or nothing if earlier ties
    rank lower, and ``corner`` is the block's first row and column in the grid.
    """
    kinds = (2, 6, 24)[order - 2] + order - 1
    steps, slices, rows, columns = values.shape
    flat = values.reshape(steps, slices, rows * columns)
    counts = np.zeros((kinds, slices, rows * columns), np.int32)
    words = np.zeros((steps if frames.size else 0, columns), np.uint32)
    height = max(1, _STRIP // columns)
    for s in range(slices):
        for t in range(len(words)):
            for j in range(columns):
                words[t, j] = column_word(frames[t, s], corner[1] + j)
        for top in range(0, rows, height):
            start, stop = top * columns, min(top + height, rows) * columns
            keys = np.zeros((order, stop - start), np.uint32)
            patterns = np.zeros(stop - start, np.uint8)
            for phase in range(min(delay, steps)):  # windows of different phases share no value
                history, packed = np.zeros(stop - start, np.uint8), np.zeros(stop - start, np.uint64)
                for n, t in enumerate(range(phase, steps, delay)):
                    last = flat[t, s, start:stop]
                    _remember(history, last, gaps)
                    if frames.size:
                        _draw(keys[n % order], words[t], frames[t, s], corner[0] + top)
                    if n >= order - 1 and t >= skip:
                        _classify(patterns, flat, t, s, start, delay, keys, n)
                        if order == 3:
                            _tally_packed(packed, patterns, history)
                        else:
                            _tally(counts, s, start, patterns, history, order)
                    if order == 3 and ((n + 1) % _FLUSH == 0 or t + delay >= steps):
                        for k in range(kinds):
                            _unpack(counts[k, s, start:stop], packed)
    return counts.reshape(kinds, slices, rows, columns)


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
    patterns: np.ndarray, flat: np.ndarray, t: int, s: int, start: int, delay: int, keys: np.ndarray, n: int
) -> None:
    """The number of the pattern that ends at step ``t``. Row ``n`` of ``keys``, counted round, belongs to that step."""
    order, stop = len(keys), start + patterns.size
    c, kc = flat[t, s, start:stop], keys[n % order]
    b, kb = flat[t - delay, s, start:stop], keys[(n - 1) % order]
    if order == 2:
        patterns[:] = 0
        _add_if_greater(patterns, 1, b, c, kb, kc)
        return
    a, ka = flat[t - 2 * delay, s, start:stop], keys[(n - 2) % order]
    _classify_three(patterns, a, b, c, ka, kb, kc)
    if order == 4:
        first, key = flat[t - 3 * delay, s, start:stop], keys[(n - 3) % order]
        for later, later_key in ((a, ka), (b, kb), (c, kc)):
            _add_if_greater(patterns, 6, first, later, key, later_key)


@jit
def _add_if_greater(
    patterns: np.ndarray, worth: int, a: np.ndarray, b: np.ndarray, ka: np.ndarray, kb: np.ndarray
) -> None:
    for j in range(patterns.size):
        patterns[j] += uint8(worth) * uint8((a[j] > b[j]) | ((a[j] == b[j]) & (ka[j] > kb[j])))


@jit
def _classify_three(
    patterns: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, ka: np.ndarray, kb: np.ndarray, kc: np.ndarray
) -> None:
    for j in range(patterns.size):
        ab = (a[j] > b[j]) | ((a[j] == b[j]) & (ka[j] > kb[j]))
        ac = (a[j] > c[j]) | ((a[j] == c[j]) & (ka[j] > kc[j]))
        bc = (b[j] > c[j]) | ((b[j] == c[j]) & (kb[j] > kc[j]))
        patterns[j] = uint8(2 * uint8(ab) + 2 * uint8(ac) + uint8(bc))


@jit
def _tally(counts: np.ndarray, s: int, start: int, patterns: np.ndarray, history: np.ndarray, order: int) -> None:
    """``order`` values in a row make a window, and each further one a pair that lies a delay further apart."""
    for j in range(patterns.size):
        counts[patterns[j], s, start + j] += (history[j] & (2**order - 1)) == 2**order - 1
    for apart in range(1, order):
        pairs, whole = counts[len(counts) - order + apart, s, start:], uint8(2 ** (order + apart) - 1)
        for j in range(patterns.size):
            pairs[j] += (history[j] & whole) == whole


@jit
def _tally_packed(packed: np.ndarray, patterns: np.ndarray, history: np.ndarray) -> None:
    """The same for order 3, whose eight counters fit into one word."""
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
