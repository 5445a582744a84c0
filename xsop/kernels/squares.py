"""Counting the squares of each frame by type or class, and the pairs of squares that overlap.

A frame is read once and turned into bit planes (see ``layout``): which cells hold data, and for each delay
whether a cell ranks below the one to its right and the one beneath. A square's type is two XORs of those
bits, so all that follows handles 64 squares in one instruction.
"""

import numpy as np
from numba import uint64

from xsop.kernels.bits import (
    LANES,
    at_most,
    at_most_keyed,
    at_most_stepped,
    between,
    numbers,
    ones,
    prefetch,
    steppable,
)
from xsop.kernels.compile import gufunc, inner
from xsop.kernels.keys import fill_columns, fill_keys
from xsop.kernels.layout import Layout

_STRETCH = 16384  # cells compared at a time, so that they and their keys stay in the cache
_ALL = ~np.uint64(0)
_AHEAD = 4096  # cells between those that are compared and those that are fetched


def count_types(
    values: np.ndarray, gaps: np.ndarray, keys: np.ndarray | None, layout: Layout, origin: tuple[int, int] = (0, 0)
) -> np.ndarray:
    """Counts (..., zone, seed, delay, 5): the three types, and the horizontal and the vertical pairs.

    ``values`` (..., y, x) and ``gaps`` come from ``Cells.ordered``. ``keys`` (..., seed) are the frames' keys,
    or None for ``ties="first"``. ``origin`` is the block's first row and column on the whole grid.
    """
    height, width = values.shape[-2:]
    # Delays share their planes: a window of 3 has nine delays, but three steps down and three to the right.
    (down, down_plane), (right, right_plane) = (np.unique(part, return_inverse=True) for part in layout.delays.T)
    count = max(down.size, right.size)
    steps = np.stack([part.take(range(count), mode="clip") for part in (down * width, right)], axis=1)
    reach = int(steps.max())
    stretch = min(max(_STRETCH, 8 * reach), height * width) // LANES * LANES + LANES
    words = layout.inside.shape[1] + (reach + width) // LANES + 2
    room = (
        np.zeros((2 * count + 1, words), np.uint64),
        np.zeros((5, words), np.uint64),
        np.zeros(stretch + reach, values.dtype),
        np.zeros(stretch + reach + 3 * width, np.uint32),
    )
    random, keys = keys is not None, np.zeros(1, np.uint64) if keys is None else np.ascontiguousarray(keys)
    counts = np.empty((*values.shape[:-2], layout.zones.size, keys.shape[-1], len(layout.delays), 5), np.int64)
    if counts.size:
        place = np.array(origin), steps, np.stack([down_plane, right_plane], axis=1)
        _count_types(np.ascontiguousarray(values), gaps, keys, random, *place, *layout[1:5], *room, counts)
    return counts


def count_codes(codes: np.ndarray, classes: int, layout: Layout, beside: Layout | None = None) -> np.ndarray:
    """Counts (..., zone, 1, 1, classes + 4) of a uint8 map of classes from 1, then of each overlap's pairs.

    The map has the shape of the block's cells, with each square at its first corner. An antidiagonal pair
    stands at the corner of its bounding box, which belongs to neither square. Unless the zones are
    rectangles, pass ``beside``: the layout that gives each cell the zone one delay to its right.
    """
    height, width = codes.shape[-2:]
    size = layout.inside.shape[1]
    flat = np.zeros((*codes.shape[:-2], size * LANES), np.uint8)
    flat[..., : height * width] = codes.reshape(*codes.shape[:-2], height * width)
    down, right = layout.delays[0] * (width, 1)
    fields = np.zeros((classes + 4, size + (down + right) // LANES + 2), np.uint64)
    counts = np.empty((*codes.shape[:-2], layout.zones.size, classes + 4), np.int64)
    if counts.size:
        _count_codes(flat, down, right, layout.inside[0], *layout[2:5], fields, np.zeros_like(fields[0]), counts)
        if beside is not None:
            again = np.empty_like(counts)
            _count_codes(flat, down, right, layout.inside[0], *beside[2:5], fields, np.zeros_like(fields[0]), again)
            counts[..., -1] = again[..., -1]
    return counts[..., None, None, :]


@inner
def _shifted(plane: np.ndarray, word: int, offset: int) -> np.uint64:
    """The bits of the cells that lie ``offset`` after those of this word."""
    at, bit = uint64(word) + uint64(offset >> 6), uint64(offset & 63)
    return (plane[at] >> bit) | ((plane[at + uint64(1)] << uint64(1)) << (uint64(63) - bit))


@inner
def _compare(
    cells: np.ndarray, keys: np.ndarray, random: bool, down: int, right: int, count: int,
    downward: np.ndarray, across: np.ndarray, present: np.ndarray,
) -> None:  # fmt: skip
    """Fill ``count`` words of three planes. This loop takes most of the time."""
    for w in range(count):
        k = w * LANES
        prefetch(cells, k + down + _AHEAD)
        if not random:
            downward[w], across[w] = at_most(cells, k, k + down), at_most(cells, k, k + right)
            present[w] = numbers(cells, k)
            continue
        easy = steppable(cells, k)
        present[w] = held = easy if easy == _ALL else numbers(cells, k)
        if easy != held:
            downward[w], across[w] = at_most_keyed(cells, keys, k, k + down), at_most_keyed(cells, keys, k, k + right)
        elif held:  # no square uses the bits of cells without data
            downward[w], across[w] = (
                at_most_stepped(cells, keys, k, k + down),
                at_most_stepped(cells, keys, k, k + right),
            )


@inner
def _fill_planes(
    frame: np.ndarray, gaps: np.ndarray, key: np.uint64, random: bool, origin: np.ndarray, steps: np.ndarray,
    planes: np.ndarray, tail: np.ndarray, room: np.ndarray, height: int, width: int,
) -> None:  # fmt: skip
    """Planes 2n and 2n + 1 compare along ``steps[n]``. The last marks the cells with data."""
    reach = steps[-1, 0]
    stretch = tail.size - reach
    columns, keys = room[:width], room[width:]
    if random:
        fill_columns(columns, key, origin[1])
    for start in range(0, frame.size, stretch):
        cells = frame[start:]
        first, count = start // LANES, min(stretch, cells.size + LANES - 1) // LANES
        if cells.size < tail.size:  # the comparisons would read past the frame's end
            for k in range(cells.size):
                tail[k] = cells[k]
            cells = tail
        row = start // width
        if random:
            last = min((start + stretch + reach) // width + 1, height)
            fill_keys(keys, columns, key, origin[0] + row, last - row)
        present = planes[-1][first:]
        for n in range(steps.shape[0]):
            downward, across = planes[2 * n][first:], planes[2 * n + 1][first:]
            _compare(
                cells, keys[start - row * width :], random, steps[n, 0], steps[n, 1], count, downward, across, present
            )
        for gap in range(gaps.shape[0]):
            for w in range(count):
                present[w] &= ~between(cells, w * LANES, gaps[gap, 0], gaps[gap, 1])


@inner
def _mark_types(
    present: np.ndarray, across: np.ndarray, downward: np.ndarray, inside: np.ndarray, down: int, right: int,
    fields: np.ndarray,
) -> None:  # fmt: skip
    """Planes of the complete squares, of types 2 and 3, and of the squares that start a pair."""
    whole, second, third, beside, beneath = fields[0], fields[1], fields[2], fields[3], fields[4]
    for w in range(inside.size):
        top = present[w] & _shifted(present, w, right)
        whole[w] = inside[w] & top & _shifted(present, w, down) & _shifted(present, w, down + right)
    for w in range(inside.size):
        rows_differ = across[w] ^ _shifted(across, w, down)
        columns_differ = downward[w] ^ _shifted(downward, w, right)
        second[w] = whole[w] & (rows_differ ^ columns_differ)
        third[w] = whole[w] & rows_differ & columns_differ
    for w in range(inside.size):
        beside[w] = whole[w] & _shifted(whole, w, right)
        beneath[w] = whole[w] & _shifted(whole, w, down)


@inner
def _tally(fields: np.ndarray, words: np.ndarray, masks: np.ndarray, counts: np.ndarray) -> None:
    """Count the bits of each plane in one zone's pieces. No ``words`` means all of them, in order."""
    if words.size == 0:
        for f in range(counts.size):
            plane, total = fields[f], 0
            for w in range(masks.size):
                total += ones(plane[w] & masks[w])
            counts[f] = total
        return
    for start in range(0, counts.size, 5):  # five at a time share the reading of the pieces
        f = min(start, counts.size - 5)
        a = b = c = d = e = 0
        for piece in range(words.size):
            w, mask = uint64(words[piece]), masks[piece]
            a += ones(fields[f][w] & mask)
            b += ones(fields[f + 1][w] & mask)
            c += ones(fields[f + 2][w] & mask)
            d += ones(fields[f + 3][w] & mask)
            e += ones(fields[f + 4][w] & mask)
        counts[f], counts[f + 1], counts[f + 2], counts[f + 3], counts[f + 4] = a, b, c, d, e


@gufunc(
    "(y,x),(r,two),(s),(),(two),(o,two),(d,two),(d,w),(q),(p),(z,two),(n,v),(f,v),(t),(k)->(z,s,d,f)",
    "T[:,::1], T[:,::1], uint64[::1], boolean, int64[::1], int64[:,::1], int64[:,::1], uint64[:,::1], int64[::1],"
    "uint64[::1], int64[:,::1], uint64[:,::1], uint64[:,::1], T[::1], uint32[::1], int64[:,:,:,::1]",
)
def _count_types(  # type: ignore[no-untyped-def]
    _, frame, gaps, keys, random, origin, steps, step_of, inside, words, masks, pieces, planes, fields, tail,
    room, counts, __,
):  # fmt: skip
    cells = frame.ravel()
    for s in range(keys.size):
        _fill_planes(cells, gaps, keys[s], random, origin, steps, planes, tail, room, *frame.shape)
        for d in range(step_of.shape[0]):
            n, m = step_of[d, 0], step_of[d, 1]
            _mark_types(planes[-1], planes[2 * m + 1], planes[2 * n], inside[d], steps[n, 0], steps[m, 1], fields)
            for z in range(pieces.shape[0]):
                start, stop, zone = pieces[z, 0], pieces[z, 1], counts[z, s, d]
                _tally(fields, words[start:stop], masks[start:stop], zone)
                zone[0] -= zone[1] + zone[2]


@gufunc(
    "(c),(),(),(w),(q),(p),(z,two),(f,v),(v)->(z,f)",
    "T[::1], int64, int64, uint64[::1], int64[::1], uint64[::1], int64[:,::1], uint64[:,::1], uint64[::1],int64[:,::1]",
)
def _count_codes(  # type: ignore[no-untyped-def]
    _, codes, down, right, inside, words, masks, pieces, fields, whole, counts, __
):  # fmt: skip
    classes = fields.shape[0] - 4
    for w in range(inside.size):
        whole[w] = inside[w] & between(codes, w * LANES, 1, classes)
        for code in range(1, classes + 1):
            fields[code - 1, w] = inside[w] & between(codes, w * LANES, code, code)
    for w in range(inside.size):
        fields[classes, w] = whole[w] & _shifted(whole, w, right)
        fields[classes + 1, w] = whole[w] & _shifted(whole, w, down)
        fields[classes + 2, w] = whole[w] & _shifted(whole, w, down + right)
        fields[classes + 3, w] = _shifted(whole, w, right) & _shifted(whole, w, down)
    for z in range(pieces.shape[0]):
        start, stop = pieces[z, 0], pieces[z, 1]
        _tally(fields, words[start:stop], masks[start:stop], counts[z])
