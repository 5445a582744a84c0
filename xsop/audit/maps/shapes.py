"""Finding the cells, lines and patches that stand out on maps of counts."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xsop.results.audit import Box

_CLIP = 4  # so that a few strong cells make no line
_LINE, _LONG_LINE, _DIRECTIONS = 32, 128, 32
_BLOCK = 16  # cells across the neighbourhood that a cell is compared with
COARSE = 3  # cells across the blocks in which patches are looked for
_JOIN = 3  # cells this far apart, twice over, belong together
_FAINT = 0.7  # of the threshold: a line goes on where it is this faint
_MOST_LINES = 50


class Piece(NamedTuple):
    """``cells`` marks it within ``box``. The score is negative for a trough or a hole."""

    box: Box
    cells: np.ndarray
    score: float

    @property
    def points(self) -> np.ndarray:
        """The row and column of each cell."""
        return np.argwhere(self.cells) + self.box[::2]


def relief(judged: np.ndarray, peaks: np.ndarray, pits: np.ndarray) -> np.ndarray:
    """How much more often each cell is a peak than a pit, beside its neighbourhood and in units of their spread.

    Cells that were seldom judged get 0.
    """
    most = max(int(judged.max()), 1)
    known = 2 * judged >= most
    factor = np.float32(most) * known / np.maximum(judged, 1).astype(np.float32)
    lift = 2 * (np.sqrt(peaks * factor + np.float32(3 / 8)) - np.sqrt(pits * factor + np.float32(3 / 8)))
    lift[~known] = np.nan
    rest = lift - _around(lift, 0.5)
    # Each of the two roots has a variance of about 1, unless its count is nearly always 0.
    least = np.sqrt(1 + np.minimum(ndimage.uniform_filter(np.minimum(peaks, pits), 5), 1.5))
    return np.nan_to_num(rest / np.maximum(_around(np.abs(rest), 0.6) / np.float32(0.84), least))


def _around(values: np.ndarray, quantile: float) -> np.ndarray:
    """A quantile of the known values near each cell."""
    blocks = _block_quantiles(values, quantile, _BLOCK)
    known = np.isfinite(blocks)
    weights = [_between_blocks(size, count) for size, count in zip(values.shape, blocks.shape, strict=True)]
    total, cover = (weights[0] @ part @ weights[1].T for part in (np.where(known, blocks, 0), known.astype(np.float32)))
    return total / np.maximum(cover, np.float32(1e-6))


def _between_blocks(cells: int, blocks: int) -> np.ndarray:
    """The weights that interpolate from the middles of blocks to cells."""
    places = np.clip((np.arange(cells) + 0.5) / _BLOCK - 0.5, 0, blocks - 1)
    return np.maximum(1 - np.abs(places[:, None] - np.arange(blocks)), 0).astype(np.float32)


def _block_quantiles(values: np.ndarray, quantile: float, size: int) -> np.ndarray:
    """A quantile of the known values in each block. Those at the far edges reach back, to be as large."""
    rows, columns = (
        (np.minimum(np.arange(0, cells, size), max(cells - size, 0))[:, None] + np.arange(min(size, cells))).ravel()
        for cells in values.shape
    )
    blocks = values[rows][:, columns].reshape(
        -(-len(values) // size), -1, -(-values.shape[1] // size), min(size, values.shape[1])
    )
    ranked = np.sort(blocks.swapaxes(1, 2).reshape(len(blocks), blocks.shape[2], -1))
    ranks = (quantile * np.isfinite(ranked).sum(axis=-1, keepdims=True)).astype(int)
    return np.take_along_axis(ranked, ranks, axis=-1)[..., 0]


def straight_lines(heights: np.ndarray, threshold: float) -> Iterator[Piece]:
    """The ridges and troughs of a ``relief`` that reach the threshold somewhere, strongest first."""
    return _traced(*_along_lines(heights, _FAINT * threshold), threshold)


def _along_lines(heights: np.ndarray, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """The signed score of the best line through each cell, where it exceeds ``threshold``, and its angle.

    Weather leaves tracks too, side by side. So each direction is judged against its own spread nearby.
    """
    pad = _LONG_LINE // 2
    padded = np.pad(np.clip(heights, -_CLIP, _CLIP), ((pad, pad + 1), (pad, 0)))
    stride, (best, directions) = padded.shape[1], np.zeros((2, *heights.shape), np.float32)
    angles = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    for angle, length in [*((angle, _LINE) for angle in angles), (0, _LONG_LINE), (np.pi / 2, _LONG_LINE)]:
        step = np.array([np.sin(angle), np.cos(angle)]) / max(np.sin(angle), abs(np.cos(angle)))
        sums, middle = padded.ravel(), np.zeros(2)
        for reach in 2 ** np.arange(length.bit_length() - 1):
            down, right = np.round(reach * step)
            middle += down / 2, right / 2
            offset = int(down * stride + right)
            sums = sums[:-offset] + sums[offset:] if offset > 0 else sums[-offset:] + sums[:offset]
            middle += (0, offset) if offset < 0 else (0, 0)
        start = int((pad - np.floor(middle[0])) * stride + pad - np.floor(middle[1]))
        z = sums[start : start + len(heights) * stride].reshape(-1, stride)[:, : heights.shape[1]]
        least = threshold * np.sqrt(length)
        if max(z.max(), -z.min()) <= least:
            continue
        rows, columns = np.nonzero(np.abs(z) > least)
        usual = _block_quantiles(np.abs(z[::2, ::2]), 0.68, _LINE // 2)
        scores = z[rows, columns] / np.maximum(usual[rows // _LINE, columns // _LINE], np.sqrt(length))
        keep = np.abs(scores) > np.maximum(threshold, np.abs(best[rows, columns]))
        keep &= np.sign(scores) * heights[rows, columns] > 0.5
        best[rows[keep], columns[keep]], directions[rows[keep], columns[keep]] = scores[keep], angle
    return best, directions


def _traced(best: np.ndarray, directions: np.ndarray, threshold: float) -> Iterator[Piece]:
    """Follow each line from its strongest cell. Lines that cross stay apart."""
    points = np.argwhere(best)
    scores, angles, free = best[*points.T], directions[*points.T], np.ones(len(points), bool)
    for _ in range(_MOST_LINES):
        if not free.any() or np.abs(scores[seed := np.argmax(np.abs(scores) * free)]) <= threshold:
            return
        middle, angle = points[seed], angles[seed]
        for _ in range(3):  # each pass finds the direction better, and so reaches further
            along, across = ((points - middle) @ [[np.sin(angle), np.cos(angle)], [np.cos(angle), -np.sin(angle)]]).T
            alike = free & (scores * scores[seed] > 0) & (np.abs(np.sin(angles - angle)) < 0.25)
            own = np.flatnonzero(alike & (np.abs(across) <= 2.5))
            own = np.union1d(own, [seed])
            own = own[np.argsort(along[own], kind="stable")]
            parts = np.cumsum(np.r_[0, np.diff(along[own]) > _LINE / 2])
            own = own[parts == parts[own == seed]]
            if np.ptp(along[own]) >= _LINE / 2:
                middle, angle = points[own].mean(axis=0), np.arctan2(*np.linalg.eigh(np.cov(points[own].T))[1][:, 1])
        free &= (
            (np.abs(across) > 5)
            | (along < along[own].min() - 5)
            | (along > along[own].max() + 5)
            | ~alike & (np.abs(across) > 3)
        )
        free[own] = False
        if len(own) >= 8 and np.ptp(along[own]) >= 10:
            yield piece_of(points[own], scores[seed])


def groups(scores: np.ndarray, threshold: float) -> Iterator[Piece]:
    """The groups of cells above the threshold that lie close together."""
    labels = ndimage.label(ndimage.maximum_filter(np.abs(scores) > threshold, 2 * _JOIN + 1))[0]
    for label, around in enumerate(ndimage.find_objects(labels), 1):
        own = np.where(labels[around] == label, scores[around], 0)
        score = own.flat[np.argmax(np.abs(own))]
        yield piece_of(np.argwhere(np.sign(score) * own > threshold) + np.array([s.start for s in around]), score)


def piece_of(points: np.ndarray, score: float) -> Piece:
    """The piece that has these cells, as rows and columns."""
    low, high = points.min(axis=0), points.max(axis=0)
    cells = np.zeros(high - low + 1, bool)
    cells[*(points - low).T] = True
    return Piece(Box(int(low[0]), int(high[0]), int(low[1]), int(high[1])), cells, float(score))


def coarsened(values: np.ndarray, size: int) -> np.ndarray:
    """The means of blocks of ``size`` x ``size`` cells; those at the edges may be smaller."""
    for axis in (0, 1):
        starts = np.arange(0, values.shape[axis], size)
        counts = np.diff(starts, append=values.shape[axis]).astype(np.float32)
        values = np.add.reduceat(values, starts, axis, np.float32) / np.expand_dims(counts, 1 - axis)
    return values


def patches(judged: np.ndarray, echoes: np.ndarray) -> np.ndarray:
    """Signed scores for the patches that hold an echo several times as often as all around them, or as seldom.

    They are at most a quarter of the grid across. All other cells get 0.
    """
    most, shape = max(int(judged.max()), 1), judged.shape
    judged, echoes = coarsened(judged, COARSE), coarsened(echoes, COARSE)
    known = 2 * judged >= most
    share = np.where(known, echoes / np.maximum(judged, 1), 0)
    size, scores = max(min(share.shape) // 4 | 1, 3), np.zeros(share.shape, np.float32)
    smooth = ndimage.uniform_filter(share, 3) / np.maximum(ndimage.uniform_filter(known.astype(np.float32), 3), 1e-3)
    inner = (slice(size, -size),) * 2
    # Beyond the data a patch may go on, so nothing is known to surround it there.
    below = ndimage.grey_opening(np.pad(np.where(known, smooth, 1), size, constant_values=1), size)[inner]
    above = ndimage.grey_closing(np.pad(np.where(known, smooth, 0), size), size)[inner]
    for around, odd in (
        (below, (share > 4 * below) & (share > 0.25)),
        (above, (4 * share < above) & (above * most > 100)),
    ):
        lift = 2 * (np.sqrt(share * most + 3 / 8) - np.sqrt(np.maximum(around, 0) * most + 3 / 8))
        if (odd := odd & known).any():
            scores[odd] = lift[odd] / max(np.median(np.abs(lift[known])) / 0.67, 1)
    return scores.repeat(COARSE, 0).repeat(COARSE, 1)[: shape[0], : shape[1]]
