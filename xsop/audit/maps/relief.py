"""Scores for single cells that are peaks or pits far more often than their neighbours."""

import numpy as np
from scipy import ndimage

BLOCK = 16  # cells across the neighbourhood that a cell is compared with
ANSCOMBE = 3 / 8  # added to a Poisson count, so that twice its root has a variance of 1
NOISE_CELLS = 5  # across the square in which the counts are averaged, to judge their noise
MAX_ADDED_VARIANCE = 1.5  # from the second of two counts; a little over 1, since peaks and pits exclude each other
# The spread nearby is this quantile of the sizes, which lies at this many standard deviations of a normal variable.
SPREAD_QUANTILE = 0.6
SPREAD_DEVIATIONS = 0.84


def relief(judged: np.ndarray, peaks: np.ndarray, pits: np.ndarray) -> np.ndarray:
    """How much more often each cell is a peak than a pit, beside its neighbourhood and in units of their spread.

    Cells that were judged in under half as many frames as the best get 0.
    """
    frames = max(int(judged.max()), 1)
    known = 2 * judged >= frames
    to_all_frames = frames / np.maximum(judged, 1)
    excess = stabilised(peaks * to_all_frames) - stabilised(pits * to_all_frames)
    excess[~known] = np.nan
    excess -= _quantile_nearby(excess, 0.5)

    # Each of the two roots has a variance of about 1, unless its count is nearly always 0.
    rarer_count = ndimage.uniform_filter(np.minimum(peaks, pits), NOISE_CELLS)
    noise = np.sqrt(1 + np.minimum(rarer_count, MAX_ADDED_VARIANCE))
    spread = _quantile_nearby(np.abs(excess), SPREAD_QUANTILE) / SPREAD_DEVIATIONS
    return np.nan_to_num(excess / np.maximum(spread, noise))


def stabilised(counts: np.ndarray) -> np.ndarray:
    """Counts on a scale on which their noise is about 1, whatever their size."""
    return 2 * np.sqrt(counts + ANSCOMBE)


def _quantile_nearby(values: np.ndarray, quantile: float) -> np.ndarray:
    """A quantile of the known values near each cell, interpolated between those of the blocks."""
    blocks = block_quantiles(values, quantile, BLOCK)
    known = np.isfinite(blocks)
    along_y = _block_weights(values.shape[0], blocks.shape[0])
    along_x = _block_weights(values.shape[1], blocks.shape[1])
    sums = along_y @ np.where(known, blocks, 0) @ along_x.T
    weights = along_y @ known.astype(np.float32) @ along_x.T
    return sums / np.maximum(weights, 1e-6)  # where nothing is known, the sum is 0 too


def _block_weights(cells: int, blocks: int) -> np.ndarray:
    """The weights (cell, block) that interpolate from the middles of blocks to cells."""
    middles = np.arange(cells) + 0.5
    in_blocks = np.clip(middles / BLOCK - 0.5, 0, blocks - 1)
    distances = np.abs(in_blocks[:, None] - np.arange(blocks))
    return np.maximum(1 - distances, 0).astype(np.float32)


def block_quantiles(values: np.ndarray, quantile: float, size: int) -> np.ndarray:
    """A quantile of the known values in each block of ``size`` x ``size`` cells."""
    rows = _block_members(values.shape[0], size)
    columns = _block_members(values.shape[1], size)
    tiled = values[rows.ravel()][:, columns.ravel()]
    tiled = tiled.reshape(*rows.shape, *columns.shape)
    blocks = tiled.swapaxes(1, 2).reshape(len(rows), len(columns), -1)

    ranked = np.sort(blocks)  # NaN goes last
    known = np.isfinite(ranked).sum(axis=-1, keepdims=True)
    ranks = (quantile * known).astype(int)
    return np.take_along_axis(ranked, ranks, axis=-1)[..., 0]


def _block_members(cells: int, size: int) -> np.ndarray:
    """The positions (block, member) along one axis. The last block reaches back, to be as large as the others."""
    size = min(size, cells)
    starts = np.minimum(np.arange(0, cells, size), cells - size)
    return starts[:, None] + np.arange(size)
