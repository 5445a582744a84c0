"""What is kept of each frame so that a cause can be tested later: its thumbnail, and the distribution of its values."""

import math

import numpy as np

from xsop.cube.missing import MissingRule
from xsop.kernels.audit.frames import Measured
from xsop.kernels.audit.rows import AMPLITUDES
from xsop.kernels.audit.sample import describe_samples

# A thumbnail has a byte for each block. The lowest block is 0 and the highest TOP, and the bytes go with the root of
# the height between them, so that light rain is not lost beside a storm.
TOP = 254
NO_DATA = 255

# Of the cells outside the valid range: about how many there are, and their lowest, middle and highest value.
OUTSIDE_PARTS = ("cells", "low", "median", "high")
OUTSIDE_SAMPLE = 16  # cells along each axis that are looked at


def portraits(measured: Measured, lowest: np.ndarray) -> dict[str, np.ndarray]:
    """The variables of the thumbnails, amplitudes and samples. ``lowest`` is each frame's lowest physical value."""
    values, counts = describe_samples(measured.samples)
    thumbnails, ends = _packed(measured.thumbnails)
    with np.errstate(over="ignore"):
        base = lowest.astype(np.float32)
    base[~np.isfinite(base)] = 0  # as the kernel did
    return {
        "thumbnail": thumbnails,
        "thumbnail_range": base[:, None].astype(float) + ends,
        **dict(zip(AMPLITUDES, measured.amplitudes.T, strict=True)),
        "sample_values": values,
        "sample_counts": counts,
    }


def _packed(thumbnails: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bytes of the thumbnails, and the lowest and highest block of each. ``thumbnails`` is overwritten."""
    unknown = ~np.isfinite(thumbnails)
    thumbnails[unknown] = np.nan
    low = np.fmin.reduce(thumbnails, axis=(1, 2))
    high = np.fmax.reduce(thumbnails, axis=(1, 2))
    with np.errstate(all="ignore"):  # a frame may be flat
        thumbnails -= low[:, None, None]
        thumbnails /= np.where(high > low, high - low, 1)[:, None, None]
        heights = np.ceil(TOP * np.sqrt(thumbnails))
    heights[~np.isfinite(heights)] = NO_DATA
    return heights.astype(np.uint8), np.stack([low, high], axis=1)


def unpacked(thumbnails: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The block means in physical units, with NaN for no data."""
    heights = np.maximum(thumbnails - 0.5, 0) / TOP  # the bytes were rounded up
    low = ends[..., 0, None, None]
    high = ends[..., 1, None, None]
    return np.where(thumbnails == NO_DATA, np.nan, low + (high - low) * heights**2)


def outside_values(block: np.ndarray, cells: MissingRule) -> np.ndarray:
    """OUTSIDE_PARTS for each frame, from a coarse sample. Fill values do not count."""
    found = np.full((len(block), len(OUTSIDE_PARTS)), np.nan, np.float32)
    found[:, 0] = 0
    if not cells.has_range:
        return found
    row_step, column_step = (math.ceil(size / OUTSIDE_SAMPLE) for size in block.shape[1:])
    sample = cells.outside_range(block[:, row_step // 2 :: row_step, column_step // 2 :: column_step])
    sample = np.sort(sample.reshape(len(block), -1), axis=1)  # NaN goes last
    counts = np.sum(~np.isnan(sample), axis=1)
    ranks = np.maximum(np.stack([0 * counts, counts // 2, counts - 1], axis=1), 0)
    found[:, 0] = counts / sample.shape[1] * math.prod(block.shape[1:])
    with np.errstate(over="ignore"):
        found[:, 1:] = np.take_along_axis(sample, ranks, axis=1)
    return found
