"""Counting the squares of each frame by type or class, and the pairs of squares that overlap.

A frame is read once and turned into bit planes (see ``planes``). A square's type is two XORs of their bits, so
all that follows handles 64 squares in one instruction. The corners of a square are a, b above c, d.
"""

import itertools
import math

import numpy as np
from numpy import uint64

from xsop.kernels.bits import LANES, between, ones
from xsop.kernels.compile import entry, frozen, inner
from xsop.kernels.patterns.layout import SquareMasks
from xsop.kernels.patterns.planes import STRETCH, fill_planes
from xsop.kernels.patterns.theory import REFINEMENTS

_ROTATION, _DIRECTION = REFINEMENTS.index("rotation"), REFINEMENTS.index("direction")
_BATCH = 2**20  # cells whose planes are filled before they are counted


def count_types(
    values: np.ndarray,
    gaps: np.ndarray,
    keys: np.ndarray | None,
    layout: SquareMasks,
    origin: tuple[int, int] = (0, 0),
    drop: bool = False,
    classes: str | None = None,
) -> np.ndarray:
    """Counts (..., zone, seed, delay, 5): the three types, and the horizontal and the vertical pairs.

    ``values`` (..., y, x) and ``gaps`` come from ``MissingRule.ordered``. ``keys`` (..., seed) are the frames' keys.
    Without them the earlier of two equal cells ranks lower, or with ``drop`` their square is left out.
    ``origin`` is the block's first row and column on the whole grid.

    With ``classes`` there are 10 fields, as from ``count_codes``, and the zones must be rectangles.
    """
    *leading, height, width = values.shape
    seeds, fields = 1 if keys is None else keys.shape[-1], 10 if classes else 5
    counts = np.empty((*leading, layout.zones.size, seeds, len(layout.delays), fields), np.int64)
    if not counts.size:
        return counts
    steps, step_of = _steps(layout.delays * (width, 1), diagonals=drop or bool(classes))
    ranked = len(steps) if classes else int(step_of[:, :2].max()) + 1
    reach = int(steps.max())
    stretch = min(max(STRETCH, 8 * reach), height * width) // LANES * LANES + LANES
    words = layout.inside.shape[1] + (reach + width) // LANES + 2
    frames, tables = frozen(values).reshape(-1, height * width), counts.reshape(-1, *counts.shape[-4:])
    keys = None if keys is None else frozen(np.broadcast_to(keys, (*leading, seeds)).reshape(-1, seeds).T)
    batch = min(max(_BATCH // (words * LANES), 1), len(frames))
    below, present = np.zeros((batch, ranked, 2, words), np.uint64), np.zeros((batch, words), np.uint64)
    unequal = np.zeros((batch, len(steps), 2, words), np.uint64) if drop else None
    tail, marks = np.zeros(stretch + reach, values.dtype), np.zeros((fields, words), np.uint64)
    room = tail, np.zeros(width, np.uint32), np.zeros(tail.size + 2 * width, np.int32)
    gaps, place = frozen(gaps), (int(origin[0]), int(origin[1]), width, reach)
    refinement = REFINEMENTS.index(classes) if classes else None
    for start, seed in itertools.product(range(0, len(frames), batch), range(seeds)):
        part = slice(start, start + batch)
        used = None if keys is None else keys[seed, part]
        fill_planes(frames[part], gaps, used, place, steps, below, unequal, present, *room)
        _count_types(below, unequal, present, steps, step_of, refinement, *_zones(layout), marks, seed, tables[part])
    counts[..., 0] -= counts[..., 1] + counts[..., 2]
    return _split_types(counts) if classes else counts


def _zones(layout: SquareMasks) -> tuple[np.ndarray, np.ndarray | None, np.ndarray, np.ndarray]:
    return layout.inside, layout.words if layout.words.size else None, layout.masks, layout.pieces


def _split_types(counts: np.ndarray) -> np.ndarray:
    """Turn the counts of the ten planes into those of six classes and four kinds of pair."""
    counts[..., 5] -= counts[..., 6] + counts[..., 7]
    counts[..., :3] -= counts[..., 5:8]
    return counts[..., [0, 5, 1, 6, 2, 7, 3, 4, 8, 9]]


def _steps(delays: np.ndarray, diagonals: bool) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of distances at which cells are compared, and each delay's pair for down, right and its diagonals.

    Delays share their planes: a window of 3 has nine delays, but three steps down and three to the right.
    """
    (down, down_plane), (right, right_plane) = (np.unique(part, return_inverse=True) for part in delays.T)
    count = max(down.size, right.size)
    steps = np.stack([part.take(range(count), mode="clip") for part in (down, right)], axis=1)
    if diagonals:
        steps = np.r_[steps, delays @ [[1, 1], [1, -1]]]
    return steps, np.stack([down_plane, right_plane, count + np.arange(len(delays))], axis=1)


def count_codes(codes: np.ndarray, classes: int, layout: SquareMasks, beside: SquareMasks | None = None) -> np.ndarray:
    """Counts (..., zone, 1, 1, classes + 4) of a uint8 map of classes from 1, then of each overlap's pairs.

    The map has the shape of the block's cells, with each square at its first corner. An antidiagonal pair
    stands at the corner of its bounding box, which belongs to neither square. Unless the zones are
    rectangles, pass ``beside``: the layout that gives each cell the zone one delay to its right.
    """
    height, width = codes.shape[-2:]
    size = layout.inside.shape[1]
    flat = np.zeros((math.prod(codes.shape[:-2]), size * LANES), np.uint8)
    flat[:, : height * width] = codes.reshape(len(flat), height * width)
    down, right = layout.delays[0] * (width, 1)
    fields = np.zeros((classes + 4, size + (down + right) // LANES + 2), np.uint64)
    counts = np.empty((len(flat), layout.zones.size, classes + 4), np.int64)
    if counts.size:
        _count_codes(flat, down, right, *_zones(layout), fields, np.zeros_like(fields[0]), counts)
        if beside is not None:
            again = np.empty_like(counts)
            _count_codes(flat, down, right, layout.inside, *_zones(beside)[1:], fields, np.zeros_like(fields[0]), again)
            counts[..., -1] = again[..., -1]
    return counts.reshape(*codes.shape[:-2], layout.zones.size, 1, 1, classes + 4)


@inner
def _shifted(plane: np.ndarray, word: int, offset: int) -> np.uint64:
    """The bits of the cells that lie ``offset`` after those of this word."""
    at, bit = uint64(word) + uint64(offset >> 6), uint64(offset & 63)
    return (plane[at] >> bit) | ((plane[at + uint64(1)] << uint64(1)) << (uint64(63) - bit))


@inner
def _mark_untied(
    downward: np.ndarray, across: np.ndarray, falling: np.ndarray, rising: np.ndarray, down: int, right: int,
    whole: np.ndarray, count: np.uint64,
) -> None:  # fmt: skip
    """Keep the squares whose corners differ along all four sides and both diagonals."""
    for w in range(count):
        sides = across[w] & _shifted(across, w, down) & downward[w] & _shifted(downward, w, right)
        whole[w] &= sides & falling[w] & _shifted(rising, w, right)


@inner
def _mark_halves(
    downward: np.ndarray, across: np.ndarray, falling: np.ndarray, rising: np.ndarray, down: int, right: int,
    refinement: int, fields: np.ndarray, count: np.uint64,
) -> None:  # fmt: skip
    """Planes 5 to 9: the second class of the whole, of type 2 and of type 3, and the pairs that share a corner."""
    whole, second, third, half = fields[0], fields[1], fields[2], fields[5]
    for w in range(count):
        ab, cd, ac, bd = across[w], _shifted(across, w, down), downward[w], _shifted(downward, w, right)
        ad, bc = falling[w], _shifted(rising, w, right)
        b_or_c = (ab & ~bd & ~bc) | (ac & bc & ~cd)  # is the highest
        if refinement == _ROTATION:
            half[w] = whole[w] & (ad ^ bc ^ b_or_c ^ second[w] ^ third[w])
        elif refinement == _DIRECTION:
            half[w] = whole[w] & ((third[w] & ~b_or_c) | (~third[w] & (ad ^ bc)))
        else:
            half[w] = whole[w] & b_or_c
    second_half, third_half, diagonal, antidiagonal = fields[6], fields[7], fields[8], fields[9]
    for w in range(count):
        second_half[w], third_half[w] = second[w] & half[w], third[w] & half[w]
    for w in range(count):
        diagonal[w] = whole[w] & _shifted(whole, w, down + right)
        antidiagonal[w] = _shifted(whole, w, right) & _shifted(whole, w, down)


@inner
def _tally(
    fields: np.ndarray, words: np.ndarray | None, masks: np.ndarray, start: int, stop: int, counts: np.ndarray
) -> None:
    """Count the bits of each plane in one zone's pieces. No ``words`` means all of them, in order."""
    if words is not None:
        for group in range(0, counts.size, 5):  # five at a time share the reading of the pieces
            f = uint64(group if group + 5 < counts.size else counts.size - 5)
            a = b = c = d = e = 0
            for piece in range(uint64(start), uint64(stop)):
                w, mask = uint64(words[piece]), masks[piece]
                a += ones(fields[f, w] & mask)
                b += ones(fields[f + 1, w] & mask)
                c += ones(fields[f + 2, w] & mask)
                d += ones(fields[f + 3, w] & mask)
                e += ones(fields[f + 4, w] & mask)
            counts[f], counts[f + 1], counts[f + 2], counts[f + 3], counts[f + 4] = a, b, c, d, e
        return
    for plane in range(counts.size):
        total = 0
        for word in range(uint64(stop)):
            total += ones(fields[plane, word] & masks[word])
        counts[plane] = total


@entry
def _count_types(
    below: np.ndarray, unequal: np.ndarray | None, present: np.ndarray, steps: np.ndarray, step_of: np.ndarray,
    refinement: int | None, inside: np.ndarray, words: np.ndarray | None, masks: np.ndarray, pieces: np.ndarray,
    fields: np.ndarray, seed: int, counts: np.ndarray,
) -> None:  # fmt: skip
    """Mark and count five planes: complete squares, types 2 and 3, and the starts of the two kinds of pair."""
    whole, second, third, beside, beneath = fields[0], fields[1], fields[2], fields[3], fields[4]
    count = uint64(inside.shape[1])
    for t in range(counts.shape[0]):
        for d in range(step_of.shape[0]):
            n, m, k = uint64(step_of[d, 0]), uint64(step_of[d, 1]), uint64(step_of[d, 2])
            down, right, fits, held = steps[n, 0], steps[m, 1], inside[d], present[t]
            downward, across = below[t, n, 0], below[t, m, 1]
            for w in range(count):
                top = held[w] & _shifted(held, w, right)
                whole[w] = fits[w] & top & _shifted(held, w, down) & _shifted(held, w, down + right)
            if unequal is not None:
                apart = unequal[t]
                _mark_untied(apart[n, 0], apart[m, 1], apart[k, 0], apart[k, 1], down, right, whole, count)
            for w in range(count):
                rows_differ = across[w] ^ _shifted(across, w, down)
                columns_differ = downward[w] ^ _shifted(downward, w, right)
                second[w] = whole[w] & (rows_differ ^ columns_differ)
                third[w] = whole[w] & rows_differ & columns_differ
            for w in range(count):
                beside[w] = whole[w] & _shifted(whole, w, right)
                beneath[w] = whole[w] & _shifted(whole, w, down)
            if refinement is not None:
                _mark_halves(downward, across, below[t, k, 0], below[t, k, 1], down, right, refinement, fields, count)
            for z in range(pieces.shape[0]):
                _tally(fields, words, masks, pieces[z, 0], pieces[z, 1], counts[t, z, seed, d])


@entry
def _count_codes(
    frames: np.ndarray, down: int, right: int, inside: np.ndarray, words: np.ndarray | None, masks: np.ndarray,
    pieces: np.ndarray, fields: np.ndarray, whole: np.ndarray, counts: np.ndarray,
) -> None:  # fmt: skip
    classes, fits = fields.shape[0] - 4, inside[0]
    for t in range(frames.shape[0]):
        codes = frames[t]
        for w in range(fits.size):
            whole[w] = fits[w] & between(codes, w * LANES, 1, classes)
            for code in range(1, classes + 1):
                fields[code - 1, w] = fits[w] & between(codes, w * LANES, code, code)
        for w in range(fits.size):
            fields[classes, w] = whole[w] & _shifted(whole, w, right)
            fields[classes + 1, w] = whole[w] & _shifted(whole, w, down)
            fields[classes + 2, w] = whole[w] & _shifted(whole, w, down + right)
            fields[classes + 3, w] = _shifted(whole, w, right) & _shifted(whole, w, down)
        for z in range(pieces.shape[0]):
            _tally(fields, words, masks, pieces[z, 0], pieces[z, 1], counts[t, z])
