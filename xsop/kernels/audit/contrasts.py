"""Comparing groups of frames tile by tile, over the whole grid and in windows of it (Mantel and Haenszel, 1959).

Tiles are gathered in SIDE x SIDE regions. The loops run along the regions, so that the compiler can vectorise
them without changing the order of any sum.
"""

import numpy as np
from numba import float32, uint64

from xsop.kernels.compile import inner, jit

SIDE = 6
# What is kept of a comparison: the difference in binomial standard errors, and the tiles' dispersion about it.
PARTS = ("z", "dispersion", "local_z", "local_dispersion", "window")

_LANES = 40  # the regions, padded
_HALVES = 3 * _LANES
_WHOLE = _HALVES + 4
_SLOTS = _WHOLE + 4
# One flat array holds rows of _SLOTS: the sums of w, u, v, uu, uw and ww, then two figures. Fixed offsets let the
# compiler see that they do not overlap.
_W, _U, _V, _UU, _UW, _WW, _DISPERSION, _STRENGTH, _END = range(0, 9 * _SLOTS, _SLOTS)
_LEAST_WEIGHT, _LEAST_VARIANCE, _LEAST_TILES = 50, 5, 4
LEAST_DISPERSION = 0.1  # neighbouring cells make some counts steadier than binomial ones


def _windows() -> np.ndarray:
    windows = np.zeros((_SLOTS, 4), np.int64)
    for size in (1, 2, 3):
        for row, column in np.ndindex(SIDE - size + 1, SIDE - size + 1):
            windows[(size - 1) * _LANES + row * SIDE + column] = row, column, size, size
    windows[_HALVES:_WHOLE] = (0, 0, 3, 6), (3, 0, 3, 6), (0, 0, 6, 3), (0, 3, 6, 3)
    return windows


WINDOWS = _windows()  # first row and column of regions, and their numbers; unused rows are 0
_USED = (WINDOWS[:, 2] > 0).astype(np.float32)


def regions_along(tiles: int) -> np.ndarray:
    """The region of each tile along one axis."""
    return np.arange(tiles) * SIDE // tiles


def contrast_frames(tiles: np.ndarray, first: int, recipes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """PARTS (frame, measure, contrast, part) for the frames of ``tiles`` (frame, tally, row, column) from ``first``.

    ``recipes`` (measure, 2, tally) make each measure's k and n of the tallies. ``groups`` (measure, contrast, 3)
    count back from the frame: those from the first number to before the second are compared with the others
    before the third. The dispersion is 0 where there is too little to compare.
    """
    rows, columns = map(regions_along, tiles.shape[2:])
    regions = (rows[:, None] * SIDE + columns).ravel()
    order = np.argsort(regions, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(order.size) - np.searchsorted(regions[order], regions[order])
    found = np.zeros((len(tiles) - first, *groups.shape[:2], len(PARTS)), np.float32)
    flat = np.ascontiguousarray(tiles).reshape(*tiles.shape[:2], regions.size)
    if found.size:
        _contrast_frames(flat, first, ranks * _LANES + regions, (ranks.max() + 1) * _LANES, recipes, groups, found)
    return found


@jit
def _contrast_frames(
    tiles: np.ndarray, first: int, places: np.ndarray, size: int, recipes: np.ndarray, groups: np.ndarray,
    found: np.ndarray,
) -> None:  # fmt: skip
    depth = groups.max() + 1
    running = np.zeros((len(recipes), depth, 2, size), np.int32)  # sums up to each frame; they may wrap around
    laid, sums = np.zeros((tiles.shape[1], size), np.int32), np.zeros(_END, np.float32)
    bits, back = sums.view(np.int32), np.zeros(depth, np.uint64)
    for t in range(len(tiles)):
        for lag in range(depth):
            back[lag] = (t - lag) % depth
        for tally in range(len(laid)):
            for tile in range(places.size):
                laid[uint64(tally), uint64(places[tile])] = tiles[uint64(t), uint64(tally), uint64(tile)]
        _contrast_frame(laid, running, back, recipes, groups, t >= first, sums, bits, found[max(t - first, 0)])


@inner
def _contrast_frame(
    laid: np.ndarray, running: np.ndarray, back: np.ndarray, recipes: np.ndarray, groups: np.ndarray, wanted: bool,
    sums: np.ndarray, bits: np.ndarray, found: np.ndarray,
) -> None:  # fmt: skip
    """``back`` says where in the ring of ``running`` each of the last frames lies."""
    for measure in range(len(recipes)):
        ring = running[measure]
        _advance(ring[back[0]], ring[back[1]], laid, recipes[measure])
        for contrast in range(groups.shape[1] if wanted else 0):
            near, far, oldest = groups[measure, contrast, 0], groups[measure, contrast, 1], groups[measure, contrast, 2]
            if oldest:
                _sum_regions(ring[back[0]], ring[back[near]], ring[back[far]], ring[back[oldest]], sums)
                _sum_windows(sums)
                _judge(sums, bits, found[measure, contrast])


@inner
def _advance(now: np.ndarray, before: np.ndarray, laid: np.ndarray, recipe: np.ndarray) -> None:
    for side in range(2):
        own = now[side]
        for k in range(own.size):
            own[k] = before[side, k]
        for tally in range(len(laid)):
            factor, counts = recipe[side, tally], laid[tally]
            if factor:
                for k in range(own.size):
                    own[k] += np.int32(factor * counts[k])


@inner
def _sum_regions(now: np.ndarray, near: np.ndarray, far: np.ndarray, oldest: np.ndarray, sums: np.ndarray) -> None:
    one = float32(1)
    for row in range(_W, _DISPERSION, _SLOTS):
        for lane in range(_LANES):
            sums[uint64(row + lane)] = 0
    for start in range(0, now.shape[1], _LANES):
        for lane in range(_LANES):
            at = uint64(start + lane)
            ka, na = float32(np.int32(near[0, at] - far[0, at])), float32(np.int32(near[1, at] - far[1, at]))
            k, n = float32(np.int32(now[0, at] - oldest[0, at])), float32(np.int32(now[1, at] - oldest[1, at]))
            share = one / max(n, one)
            w, u, p = na * (n - na) * share, (ka * (n - na) - (k - ka) * na) * share, k * share
            sums[_W + lane] += w
            sums[_U + lane] += u
            sums[_V + lane] += w * p * (one - p)
            sums[_UU + lane] += u * u
            sums[_UW + lane] += u * w
            sums[_WW + lane] += w * w


@inner
def _sum_windows(sums: np.ndarray) -> None:
    for row in range(_W, _DISPERSION, _SLOTS):
        own = sums[row:]
        for k in range(32):
            own[_LANES + k] = (own[k] + own[k + 1]) + (own[k + SIDE] + own[k + SIDE + 1])
        for k in range(24):
            edge = (
                (own[k + 2] + own[k + SIDE + 2]) + (own[k + 2 * SIDE] + own[k + 2 * SIDE + 1]) + own[k + 2 * SIDE + 2]
            )
            own[2 * _LANES + k] = own[_LANES + k] + edge
        a, b, c, d = own[2 * _LANES], own[2 * _LANES + 3], own[2 * _LANES + 18], own[2 * _LANES + 21]
        own[_HALVES], own[_HALVES + 1], own[_HALVES + 2], own[_HALVES + 3] = a + b, c + d, a + c, b + d
        own[_WHOLE] = (a + b) + (c + d)


@inner
def _judge(sums: np.ndarray, bits: np.ndarray, found: np.ndarray) -> None:
    """Fill PARTS, for the whole grid and for the window with the firmest difference. ``bits`` views ``sums``."""
    if sums[_W + _WHOLE] < _LEAST_WEIGHT or sums[_V + _WHOLE] < _LEAST_VARIANCE:
        return
    for k in range(_SLOTS):
        w, u, v, uu, uw, ww = sums[_W + k], sums[_U + k], sums[_V + k], sums[_UU + k], sums[_UW + k], sums[_WW + k]
        dispersion = (uu * w * w - u * ((uw + uw) * w - u * ww)) / ((w * w - ww) * v)
        enough = (w >= float32(_LEAST_WEIGHT)) & (v >= float32(_LEAST_VARIANCE)) & (w * w >= float32(_LEAST_TILES) * ww)
        sums[_DISPERSION + k] = max(dispersion, float32(LEAST_DISPERSION)) if enough else float32(0)
    overall = sums[_DISPERSION + _WHOLE]
    for k in range(_SLOTS):
        u, dispersion = sums[_U + k], sums[_DISPERSION + k]
        strength = _USED[k] * u * u / (sums[_V + k] * max(dispersion, overall))
        sums[_STRENGTH + k] = strength if dispersion else float32(0)
    most = np.int32(0)
    for k in range(_SLOTS):  # floats from 0 up order as their bits do; the last bits carry the window
        most = max(most, np.int32(bits[_STRENGTH + k] & -_SLOTS | k))
    best = most & (_SLOTS - 1)
    if overall:
        found[0], found[1] = sums[_U + _WHOLE] / np.sqrt(sums[_V + _WHOLE]), overall
    if most >= _SLOTS:
        found[2], found[3], found[4] = sums[_U + best] / np.sqrt(sums[_V + best]), sums[_DISPERSION + best], best
