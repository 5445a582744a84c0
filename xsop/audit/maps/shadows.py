"""Shadows: wedges that hardly ever hold an echo, with straight, sharp sides. A hill or a mast blocks the beam there."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from xsop.audit.maps.relief import stabilised
from xsop.audit.maps.shapes import Piece, grown, main_axes

MAX_WIDTH = 0.15  # of the grid; a wider hole is filled only at its narrow end, which is enough
MIN_WIDTH = 9  # cells
DARK = 0.25  # of the echoes around, at the most
MIN_ECHOES = 3  # frames; around a shadow there are at least so many
MIN_CELLS = 30
MIN_LENGTH = 20  # cells
ELONGATED = 2.5  # times as long as wide
MAX_WINDING = 0.12  # of its mean width, by which its two sides may scatter about straight lines; or one cell
SIDE = 4  # cells beside it, within which the echoes are back
BRIGHT = 0.5  # of those further around


def shadows(judged: np.ndarray, echoes: np.ndarray, dwell: float) -> Iterator[Piece]:
    """Each with a negative score: by how much the rains that its sides have had exceed its own."""
    known = 2 * judged >= max(judged.max(), 1)
    counts = np.where(known, echoes * judged.max() / np.maximum(judged, 1), 0)
    width = max(int(MAX_WIDTH * min(counts.shape)), MIN_WIDTH) | 1
    around = ndimage.grey_closing(ndimage.minimum_filter(counts, 3), width)
    is_dark = known & (counts < DARK * around)
    # Two wedges may touch at their wide ends, where echoes are rare all around. They part nearer to the radar.
    known_cells = np.zeros(counts.shape, bool)
    for min_echoes in (MIN_ECHOES, 2 * MIN_ECHOES):
        for piece in _wedges(is_dark & (around >= min_echoes) & ~known_cells, counts, around, known, dwell):
            known_cells[piece.box.cells] |= piece.cells
            yield piece


def _wedges(
    is_dark: np.ndarray, counts: np.ndarray, around: np.ndarray, known: np.ndarray, dwell: float
) -> Iterator[Piece]:
    labels, _ = ndimage.label(is_dark)
    large = np.flatnonzero(np.bincount(labels.ravel())[1:] >= MIN_CELLS)
    boxes = ndimage.find_objects(labels)

    for index in large.tolist():
        rows, columns = boxes[index]
        points = np.argwhere(labels[rows, columns] == index + 1) + np.array([rows.start, columns.start])
        if not _is_wedge(points):
            continue
        wide = Piece.of(points, 0).with_margin(SIDE, counts.shape)
        beside = grown(wide.cells, SIDE) & ~grown(wide.cells, 1) & known[wide.box.cells]
        own = counts[wide.box.cells]
        if not beside.any() or np.median(own[beside]) < BRIGHT * np.median(around[wide.box.cells][wide.cells]):
            continue
        # Each stretch of its length has had rains of its own.
        stretches = max(wide.box.shape) / MIN_LENGTH
        excess = stabilised(np.median(own[beside]) / dwell) - stabilised(own[wide.cells].mean() / dwell)
        yield Piece.of(points, -excess * np.sqrt(stretches))


def _is_wedge(points: np.ndarray) -> bool:
    variances, direction = main_axes(points)
    along = points @ direction
    across = points @ np.array([direction[1], -direction[0]])
    if np.ptp(along) < MIN_LENGTH or variances[1] < ELONGATED**2 * variances[0]:
        return False

    # Its ends are cut off at any angle, so look at the sides of its middle.
    sections = np.round(along - along.min()).astype(int)
    middle = np.arange(int(0.1 * sections.max()), int(0.75 * sections.max()))
    if np.ptp(across[sections < sections.max() / 2]) > np.ptp(across[sections > sections.max() / 2]):
        middle = sections.max() - middle
    middle = middle[np.isin(middle, sections)]
    sides = np.array([extreme(across, sections, middle) for extreme in (ndimage.minimum, ndimage.maximum)])
    _, misfits, *_ = np.polyfit(middle, sides.T, 1, full=True)
    winding = np.sqrt(misfits.max() / len(middle))
    return bool(winding <= max(MAX_WINDING * np.mean(sides[1] - sides[0]), 1))
