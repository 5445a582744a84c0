"""An even sample of each frame's cells above its lowest value, and what it shows of their distribution."""

import numpy as np
from numba import float32, uint64

from xsop.kernels.audit.bits import lowest_bit
from xsop.kernels.audit.planes import LOW, PRESENT
from xsop.kernels.bits import LANES
from xsop.kernels.compile import inner, jit

SAMPLE_SIZE = 512  # at the most; a value that 3% of the cells share then stands out
QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)

# "resolution" is the smallest difference between two values. "commonest" is the value that stands out most from the
# two next to it in how often it occurs.
VALUES = (*(f"q{round(100 * quantile):02}" for quantile in QUANTILES), "resolution", "commonest")
# The cells in the sample, its distinct values, the cells with the commonest value, and the geometric mean of those
# with the two next values.
COUNTS = ("cells", "levels", "commonest", "beside")

_RESOLUTION, _COMMONEST = len(QUANTILES), len(QUANTILES) + 1
_ROUNDING = 5e-7  # of a value: sums of equal numbers differ by so much in float32
_PHASE_STEP = 67  # a prime above LANES, so that the rows go through all phases of any comb
# Comb k has a bit for every k-th cell of a word.
_COMBS = np.array([sum(1 << bit for bit in range(0, LANES, max(step, 1))) for step in range(LANES + 1)], np.uint64)


@inner
def sample_cells(
    cells: np.ndarray, width: int, planes: np.ndarray, wanted: int, scale: float, offset: float, out: np.ndarray
) -> None:
    """Put every so many of the ``wanted`` cells above the lowest value in ``out``, which holds NaN."""
    height, words = planes.shape[0], planes.shape[1] - 1
    step = wanted * 9 // (8 * out.size) + 1  # with some room, since the combs meet more cells in some frames
    row_step = (step - 1) // LANES + 1
    column_step = (step - 1) // row_step + 1
    comb = _COMBS[column_step]
    taken = 0
    phase = 0
    for y in range(row_step // 2, height, row_step):
        for word in range(words):
            chosen = planes[y, word, PRESENT] & ~planes[y, word, LOW] & (comb << uint64(phase))
            while chosen and taken < out.size:
                cell = y * width + word * LANES + lowest_bit(chosen)
                out[uint64(taken)] = float32(cells[uint64(cell)] * scale + offset)
                taken += 1
                chosen &= chosen - uint64(1)
        phase = (phase + _PHASE_STEP) % column_step


def describe_samples(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """VALUES and COUNTS for each row of ``samples``, which is sorted in place."""
    samples.sort(axis=1)  # NaN goes last
    values = np.full((len(samples), len(VALUES)), np.nan, np.float32)
    counts = np.zeros((len(samples), len(COUNTS)), np.int16)
    if len(samples):
        _describe_samples(samples, values, counts)
    return values, counts


@jit
def _describe_samples(samples: np.ndarray, values: np.ndarray, counts: np.ndarray) -> None:
    starts = np.zeros(samples.shape[1] + 2, np.int64)
    for t in range(len(samples)):
        sample = samples[t]
        size = sample.size
        while size and np.isnan(sample[size - 1]):
            size -= 1
        if size:
            _describe_sample(sample[:size], starts, values[t], counts[t])


@inner
def _describe_sample(sample: np.ndarray, starts: np.ndarray, values: np.ndarray, counts: np.ndarray) -> None:
    for k in range(len(QUANTILES)):
        values[k] = sample[int(QUANTILES[k] * sample.size)]

    # Find where each level starts. This has no branch, since the processor could not foresee it.
    levels = 1
    starts[0] = 0
    resolution = float32(np.inf)
    for k in range(1, sample.size):
        gap = sample[k] - sample[k - 1]
        is_new = gap > float32(_ROUNDING) * abs(sample[k])
        starts[uint64(levels)] = k
        levels += is_new
        resolution = min(resolution, gap if is_new else float32(np.inf))
    starts[levels] = starts[levels + 1] = sample.size
    if levels > 1:
        values[_RESOLUTION] = resolution

    best = best_count = below = 0
    best_beside = 0.0
    for level in range(levels):
        count = starts[level + 1] - starts[level]
        above = starts[level + 2] - starts[level + 1]
        if count > best_count - best_beside:
            beside = np.sqrt(below * above) if below and above else float(below + above)
            if count - beside > best_count - best_beside:
                best, best_count, best_beside = level, count, beside
        below = count
    values[_COMMONEST] = sample[starts[best]]
    counts[0], counts[1], counts[2], counts[3] = sample.size, levels, best_count, round(best_beside)
