"""Patches that hold an echo several times as often as all around them, or as seldom."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from xsop.audit.maps.relief import stabilised
from xsop.audit.maps.shapes import Piece, groups, main_axes

COARSE = 3  # cells across the blocks in which patches are looked for
SMOOTHING = 3  # blocks across, so that single blocks do not set the surroundings
MAX_WIDTH = 0.25  # of the grid; anything wider is climate
CONTRAST = 4  # times as often, or as seldom: more than hills do to rain
MIN_ECHO_SHARE = 0.25  # of the frames, for a patch of echoes
MIN_ECHOES_AROUND = 100  # frames, for a hole to be more than a dry spell
MEDIAN_SIZE = 0.67  # of a standard normal variable

MIN_CELLS = 100  # anything smaller is a spot
# A patch is a line if it is this many times as long as wide, and also thin: its cells scatter at most this far across.
LINE_SHAPE = 3
LINE_WIDTH = 3


def patches(judged: np.ndarray, echoes: np.ndarray, threshold: float) -> Iterator[Piece]:
    """The patches that score above the threshold."""
    rows, columns = judged.shape
    scores = _block_scores(judged, echoes)
    scores = scores.repeat(COARSE, axis=0).repeat(COARSE, axis=1)
    for piece in groups(scores[:rows, :columns], threshold):
        if _is_round(piece):
            yield piece


def _block_scores(judged: np.ndarray, echoes: np.ndarray) -> np.ndarray:
    """Signed scores for the blocks that lie in a patch. All others get 0."""
    frames = max(int(judged.max()), 1)
    judged = _block_means(judged)
    known = 2 * judged >= frames
    share = np.where(known, _block_means(echoes) / np.maximum(judged, 1), 0)
    around_peaks, around_holes = _surroundings(share, known)

    is_frequent = (share > CONTRAST * around_peaks) & (share > MIN_ECHO_SHARE)
    is_rare = (CONTRAST * share < around_holes) & (around_holes * frames > MIN_ECHOES_AROUND)
    scores = np.zeros(share.shape, np.float32)
    for around, odd in ((around_peaks, is_frequent & known), (around_holes, is_rare & known)):
        if odd.any():
            excess = stabilised(share * frames) - stabilised(np.maximum(around, 0) * frames)
            spread = np.median(np.abs(excess[known])) / MEDIAN_SIZE
            scores[odd] = excess[odd] / max(spread, 1)
    return scores


def _surroundings(share: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The map with its patches cut off, and with its holes filled."""
    known_nearby = ndimage.uniform_filter(known.astype(np.float32), SMOOTHING)
    smooth = ndimage.uniform_filter(share, SMOOTHING) / np.maximum(known_nearby, 1e-3)
    width = int(MAX_WIDTH * min(share.shape))
    width = max(width | 1, SMOOTHING)  # an odd number has a middle
    inner = slice(width, -width)

    # Beyond the data a patch may go on, so nothing is known to surround it there.
    high_outside = np.pad(np.where(known, smooth, 1), width, constant_values=1)
    low_outside = np.pad(np.where(known, smooth, 0), width)
    cut_off = ndimage.grey_opening(high_outside, width)
    filled = ndimage.grey_closing(low_outside, width)
    return cut_off[inner, inner], filled[inner, inner]


def _block_means(values: np.ndarray) -> np.ndarray:
    """The means of blocks of COARSE x COARSE cells; those at the edges may be smaller."""
    for axis in (0, 1):
        starts = np.arange(0, values.shape[axis], COARSE)
        counts = np.diff(starts, append=values.shape[axis]).astype(np.float32)
        sums = np.add.reduceat(values, starts, axis, np.float32)
        values = sums / np.expand_dims(counts, 1 - axis)
    return values


def _is_round(piece: Piece) -> bool:
    """Whether a patch is too large for a spot and too wide for a line."""
    if piece.cells.sum() < MIN_CELLS:
        return False
    variances, _ = main_axes(piece.points)
    width, length = np.sqrt(np.abs(variances))
    return bool(length < LINE_SHAPE * width or width > LINE_WIDTH)
