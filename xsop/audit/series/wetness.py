"""How wet each block of the thumbnails is, and how seldom a block as wet is dry one frame earlier or later."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from xsop.audit.measure.portraits import NO_DATA
from xsop.audit.series.record import FRAMES_AT_ONCE, Record
from xsop.results.audit import Box
from xsop.results.timeline import HOUR

MIN_DRY_CELLS = 16  # fewer have a frame's lowest value by chance
MIN_DRY_SHARE = 0.01
FULL_BOX = 0.6  # in a field that is seldom dry, the dry cells fill this share of their box, unless they are weather

CLASSES = 8  # of wetness, each with as many wet blocks
FAINT_CLASSES = 2  # the first few hold only speckle and the fringes of showers
CLASS_FRAMES = 2000  # at the most, which set the classes and how often each goes dry
# A block's surprise is the logarithm of the odds against it going dry, less what is plain. Neighbouring blocks die
# with one shower, so none counts for much by itself.
PLAIN_SURPRISE = 1.5
MAX_SURPRISE = 3
MIN_TOGETHER = 4  # of 3 x 3 blocks must change together, since speckle comes and goes too
RAIN_SECONDS = 3 * HOUR  # for which an area of rain, and the dry area beside it, keep their place
MIN_RAIN_FRAMES = 3
MAX_LAPSE = 2.5  # usual steps; across more, the weather is another


@dataclass(frozen=True, eq=False)
class Wetness:
    """The blocks of the usable ``frames``. Positions count along these."""

    frames: np.ndarray
    classes: np.ndarray  # from 1 for the wet blocks; 0 for those that are dry or have no data
    is_dry: np.ndarray
    is_steady: np.ndarray  # whether each position follows the one before without a long gap
    surprise: np.ndarray  # of each class
    frames_of_a_rain: int  # so many share their weather

    @classmethod
    def of(cls, record: Record, unusable: np.ndarray) -> "Wetness | None":
        """None if no frame has a dry part."""
        frames = np.flatnonzero(record.portrayed & (record["n_cells"] > 0) & ~unusable)
        has_dry_part = _has_dry_part(record)
        if len(frames) < 3 or not has_dry_part[frames].any():
            return None

        def heights(part: np.ndarray) -> np.ndarray:
            above = record.block_means(part) - record["minimum"][part, None, None].astype(np.float32)
            least = np.where(has_dry_part[part], 0, np.finfo(float).tiny)
            return np.maximum(above, least[:, None, None])

        sample = heights(frames[:: len(frames) // CLASS_FRAMES + 1])
        sample = sample[(sample > 0) & np.isfinite(sample)]
        if not sample.size:
            return None
        bounds = np.r_[0, np.quantile(sample, np.arange(1, CLASSES) / CLASSES)]
        parts = np.split(frames, range(FRAMES_AT_ONCE, len(frames), FRAMES_AT_ONCE))
        classes = np.concatenate([bounds.searchsorted(np.nan_to_num(heights(part))).astype(np.uint8) for part in parts])
        is_dry = (classes == 0) & (record.thumbnails(frames) != NO_DATA)

        lapses = np.abs(np.diff(record.time.ticks[frames], prepend=-np.inf)) / record.time.step
        is_steady = lapses < MAX_LAPSE
        frames_of_a_rain = round(
            RAIN_SECONDS / record.time.step if record.time.dated else MIN_RAIN_FRAMES * record.dwell
        )
        surprise = _surprise_by_class(classes, is_dry, is_steady)
        return cls(frames, classes, is_dry, is_steady, surprise, max(frames_of_a_rain, MIN_RAIN_FRAMES))

    def __len__(self) -> int:
        return len(self.frames)

    def gone(self, position: int, other: int) -> np.ndarray:
        """The surprise of each block that is dry at a position, given how wet it is at the next or the last."""
        if not (0 <= other < len(self) and self.is_steady[max(position, other)]):
            return np.zeros(self.classes.shape[1:])
        return self._between(slice(position, position + 1), slice(other, other + 1))[0]

    def totals(self) -> tuple[np.ndarray, np.ndarray]:
        """For each position, the surprise of all blocks that have just gone dry, and of all that are soon wet."""
        going = np.zeros(len(self))
        coming = np.zeros(len(self))
        for start in range(0, len(self) - 1, FRAMES_AT_ONCE):
            earlier = slice(start, min(start + FRAMES_AT_ONCE, len(self) - 1))
            later = slice(earlier.start + 1, earlier.stop + 1)
            going[later] = self._between(later, earlier).sum(axis=(1, 2)) * self.is_steady[later]
            coming[earlier] = self._between(earlier, later).sum(axis=(1, 2)) * self.is_steady[later]
        return going, coming

    def _between(self, dry: slice, wet: slice) -> np.ndarray:
        changed = self.is_dry[dry] & (self.classes[wet] > 0)
        together = ndimage.convolve(changed.astype(np.uint8), np.ones((1, 3, 3), np.uint8), mode="constant")
        return self.surprise[self.classes[wet]] * (changed & (together >= MIN_TOGETHER))


def _has_dry_part(record: Record) -> np.ndarray:
    size, top, bottom, left, right = record.patch("lowest").T
    is_large = size >= np.maximum(MIN_DRY_CELLS, MIN_DRY_SHARE * record["n_cells"])
    is_block = size > FULL_BOX * (bottom - top + 1) * (right - left + 1)
    return is_large & (is_block | record.has_dry_cells)


def _surprise_by_class(classes: np.ndarray, is_dry: np.ndarray, is_steady: np.ndarray) -> np.ndarray:
    later = np.flatnonzero(is_steady)
    later = later[:: len(later) // CLASS_FRAMES + 1]
    wet_side = np.r_[classes[later - 1], classes[later]]
    other_is_dry = np.r_[is_dry[later], is_dry[later - 1]]
    cases = np.bincount(wet_side.ravel(), minlength=CLASSES + 1)
    hits = np.bincount(wet_side[other_is_dry], minlength=CLASSES + 1)
    surprise = np.clip(np.log((cases + 1) / (hits + 1)) - PLAIN_SURPRISE, 0, MAX_SURPRISE)
    surprise[: 1 + FAINT_CLASSES] = 0
    return surprise


def best_rectangle(weights: np.ndarray, allowed: np.ndarray) -> tuple[Box, float]:
    """The smallest rectangle of allowed blocks with the greatest sum of weights, and that sum."""
    penalty = 2 * weights.sum() + 1
    gains = np.where(allowed, weights - 1e-6, -penalty)
    sums = np.pad(gains.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    tops, belows = np.triu_indices(len(sums), 1)
    lefts, beyonds = np.triu_indices(sums.shape[1], 1)
    bands = sums[belows] - sums[tops]
    totals = bands[:, beyonds] - bands[:, lefts]
    rows, columns = np.unravel_index(np.argmax(totals), totals.shape)
    box = Box(int(tops[rows]), int(belows[rows]) - 1, int(lefts[columns]), int(beyonds[columns]) - 1)
    return box, float(totals.max())
