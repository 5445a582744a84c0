"""How far the content of a frame lies from that of the frame before, along y and along x.

A profile sums, across a band of the grid, whether the field rises or falls along one axis. The lag at which the
profiles of two frames agree best is the motion. It needs no unit, and a mask or a coast counts as much as a storm.
"""

import numpy as np
from numba import uint64

from xsop.kernels.audit.bits import DOT_LENGTH, add_bits, dot
from xsop.kernels.audit.planes import PRESENT, X2_DOWN, X2_UP, Y2_DOWN, Y2_UP, further
from xsop.kernels.bits import LANES, ones
from xsop.kernels.compile import allocating, apart, inner

# The lag in cells, and the correlations in percent at that lag and at none.
MOTION_PARTS = ("lag", "match", "match_in_place")
BANDS = 4  # with one, a coast and the weather beside it hide each other; more cost time

_MAX_ROWS = 64  # that are summed for the profiles along x
NEAR = 8  # lags on each side that are tried first
_GOOD_MATCH = 0.5  # no further lag is tried after such a one; two unrelated fields seldom reach it
_LAGS_PER_CELL_ACROSS = 8  # this bounds the time on a long, narrow grid


def empty_profiles(shape: tuple[int, int]) -> np.ndarray:
    """Room for the profiles of two frames, as (frame, axis, copy, cell and band)."""
    return np.zeros((2, 2, 2, 2 * BANDS * max(shape) + DOT_LENGTH), np.int16)


@allocating
def find_motion(planes: np.ndarray, width: int, own: np.ndarray, earlier: np.ndarray, motion: np.ndarray) -> None:
    """Fill a frame's ``own`` profiles, and MOTION_PARTS for y and for x."""
    height = planes.shape[0]
    _profile_along_y(planes, width, own[0, 0, : BANDS * height])
    _profile_along_x(planes, width, np.zeros((2, LANES * planes.shape[1]), np.uint8), own[1, 0])
    _best_lag(own[0], earlier[0], height, _LAGS_PER_CELL_ACROSS * width, motion[0])
    _best_lag(own[1], earlier[1], width, _LAGS_PER_CELL_ACROSS * height, motion[1])


@inner
def _slopes(present: np.uint64, other: np.uint64, up: np.uint64, down: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Where the field rises and falls towards the ``other`` cells. No data count as lower than any value."""
    return other & (up | ~present), present & (down | ~other)


@inner
def _profile_along_y(planes: np.ndarray, width: int, profile: np.ndarray) -> None:
    """Of each band, the columns count that share a word with its middle."""
    for k in range(profile.size):
        profile[k] = 0
    for band in range(BANDS):
        left, right = band * width // BANDS, (band + 1) * width // BANDS
        word = (left + right) // 2 // LANES
        bits = uint64(0)
        for x in range(max(left - word * LANES, 0), min(right - word * LANES, LANES)):
            bits |= uint64(1) << uint64(x)
        for y in range(profile.size // BANDS - 2):
            own = planes[y, word]
            rises, falls = _slopes(own[PRESENT], planes[y + 2, word, PRESENT], own[Y2_UP], own[Y2_DOWN])
            profile[uint64(BANDS * y + band)] = ones(rises & bits) - ones(falls & bits)


@inner
def _profile_along_x(planes: np.ndarray, width: int, sums: np.ndarray, profile: np.ndarray) -> None:
    height, words = planes.shape[0], planes.shape[1] - 1
    row_step = (height - 1) // _MAX_ROWS + 1
    for band in range(BANDS):
        for y in range(band * height // BANDS, (band + 1) * height // BANDS, row_step):
            row = planes[y]
            for word in range(words):
                other = further(row, word, PRESENT, 2)
                rises, falls = _slopes(row[word, PRESENT], other, row[word, X2_UP], row[word, X2_DOWN])
                if rises | falls:
                    add_bits(sums[0], word * LANES, rises)
                    add_bits(sums[1], word * LANES, falls)
        for x in range(width - 2):  # the last two cells have nothing to rise to
            profile[uint64(BANDS * x + band)] = np.int16(sums[0, x]) - np.int16(sums[1, x])
        for side in range(2):
            for x in range(sums.shape[1]):
                sums[side, x] = 0


@apart
def _best_lag(own: np.ndarray, earlier: np.ndarray, cells: int, max_lag: int, found: np.ndarray) -> None:
    """Each profile lies in row 0 with zeros after it. Row 1 gets it twice, so that it can be rolled."""
    size = BANDS * cells
    profile = own[0]
    twice = own[1]
    old = earlier[0]
    for copy in range(2):
        half = twice[copy * size :]
        for k in range(size):
            half[k] = profile[k]

    # Take out each band's mean, which a slope across the whole grid gives.
    shared = 0.0
    own_power = float(_product(profile, 0, profile, size))
    old_power = float(_product(old, 0, old, size))
    for band in range(BANDS):
        own_sum = old_sum = 0
        for cell in range(cells):
            own_sum += profile[uint64(BANDS * cell + band)]
            old_sum += old[uint64(BANDS * cell + band)]
        shared += own_sum * old_sum / cells
        own_power -= own_sum * own_sum / cells
        old_power -= old_sum * old_sum / cells
    power = np.sqrt(own_power * old_power)
    if not power > 0:
        return

    in_place = best = _product(twice, 0, old, size)
    best_lag = 0
    for turn in range(2, 2 * min(cells // 2, max_lag) + 2):
        if turn == 2 * NEAR + 2 and abs(best_lag) < NEAR and best - shared > _GOOD_MATCH * power:
            break
        lag = -(turn // 2) if turn & 1 else turn // 2
        product = _product(twice, BANDS * (lag if lag > 0 else cells + lag), old, size)
        if product > best:
            best, best_lag = product, lag
    found[0] = best_lag
    found[1] = round(100 * (best - shared) / power)
    found[2] = round(100 * (in_place - shared) / power)


@inner
def _product(values: np.ndarray, first: int, profile: np.ndarray, size: int) -> int:
    total = 0
    for k in range(0, size, DOT_LENGTH):
        total += dot(values, first + k, profile, k)
    return total
