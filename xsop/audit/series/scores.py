"""From the stored contrasts between frames to scores, for every measure and frame."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xsop.audit.measure.blocks import STEPS_PER_UNIT
from xsop.audit.measure.measures import CONTRASTS, JUMP, LONG, MEASURES, NAMES, SHORT, Contrast, Measure, window_box
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import NORMAL_QUARTILE, running_median, spread, tail_scale
from xsop.audit.series.seasons import Folding
from xsop.kernels.audit.contrasts import WINDOWS
from xsop.results.audit import Box

# A contrast is stored for two scopes: the whole grid, and the window of it that differs most.
WHOLE = 0
LOCAL = 1
# The upper quartile of a score's size on noise. The greatest of many windows is larger than one alone.
USUAL_QUARTILE = {WHOLE: NORMAL_QUARTILE, LOCAL: 2.6}

# The parts of a stored contrast. The first two slices hold the two scopes.
DIFFERENCES = slice(0, 4, 2)
DISPERSIONS = slice(1, 4, 2)
WINDOW = 4

DISPERSION_FRAMES = 49  # around each frame, which set the usual dispersion of the tiles
MAX_DISPERSION = 2  # times the usual one: a fault in part of the grid spreads the tiles, and must not hide itself
MAX_GAP = 6  # usual steps; across a longer gap the weather is new
JOINT_SPREAD = 1.9  # 2.4 for three overlapping contrasts of spread 1; scaling by the tails leaves them at most 0.8
JOINT_REACH = 6  # frames around a step whose joint scores it raises
NEARBY_FRAMES = 60  # on each side, which show whether a score falls in a restless time
RESTLESS_WEIGHT = 0.8  # the spread of so few frames is often above 1 by chance
CONCENTRATED = 1.1  # times the whole grid's difference, for a window to hold the fault


class Series(NamedTuple):
    """One series of scores along time: a measure's position in MEASURES, a contrast's in CONTRASTS, and a scope."""

    measure_index: int
    contrast_index: int
    scope: int = WHOLE

    @property
    def measure(self) -> Measure:
        """What is compared."""
        return MEASURES[self.measure_index]

    @property
    def contrast(self) -> Contrast:
        """Which frames are compared."""
        return self.measure.contrasts[self.contrast_index]

    @property
    def jumps(self) -> "Series":
        """The same measure and scope, from one frame to the next."""
        return self._replace(contrast_index=JUMP)

    def edges_spanned(self, frame: int) -> slice:
        """The edges between frames that the score at this frame reaches across. Edge k lies before frame k."""
        last = frame + self.contrast.lag
        first = last - _steps_compared(self) + 1
        return slice(max(first, 0), last + 1)


class Peak(NamedTuple):
    """A score above the threshold."""

    score: float
    series: Series
    frame: int


@dataclass(frozen=True, eq=False)
class Scores:
    """``values`` (measure, contrast, scope, frame) are signed, and NaN where nothing could be compared.

    A score stands at the frame in question: the odd one, or the first after a change.
    """

    record: Record
    values: np.ndarray

    def __getitem__(self, series: Series) -> np.ndarray:
        return self.values[series]

    def jumps(self, measure: str) -> np.ndarray:
        """A measure's scores from one frame to the next, as (scope, frame)."""
        return self.values[NAMES.index(measure), JUMP]

    def steps(self, measure: str, frame: int, room: int) -> np.ndarray:
        """A measure's scores for a step before a frame, from all contrasts that need at most ``room`` on each side."""
        index = NAMES.index(measure)
        fitting = [k for k in (JUMP, SHORT, LONG) if MEASURES[index].contrasts[k].far <= max(room, 1)]
        return self.values[index, fitting, :, frame].ravel()

    def peaks(self, contrast_indexes: Sequence[int], threshold: float) -> list[Peak]:
        """The scores of these contrasts that exceed the threshold, the greatest first."""
        peaks = []
        for series in _all_series():
            if series.contrast_index not in contrast_indexes:
                continue
            above = np.abs(self[series]) > threshold
            for frame in np.flatnonzero(above).tolist():
                score = self._among_nearby(series, frame)
                if score > threshold:
                    peaks.append(Peak(score, series, frame))
        return sorted(peaks, reverse=True)

    def _among_nearby(self, series: Series, frame: int) -> float:
        """The size of a score, lowered if those of the frames around it are unusually spread too."""
        values = self[series]
        reach = series.contrast.far + 1
        before = values[: max(frame - reach, 0)][-NEARBY_FRAMES:]
        after = values[frame + reach + 1 :][:NEARBY_FRAMES]
        needed = 3 * (reach + 2)  # three comparisons that do not overlap
        restlessness = 1.0
        for side in (before, after):
            if np.isfinite(side).sum() >= needed:
                width = spread(side) * NORMAL_QUARTILE / USUAL_QUARTILE[series.scope]
                restlessness = max(restlessness, RESTLESS_WEIGHT * width)
        return abs(float(values[frame])) / restlessness

    def box(self, series: Series, frame: int) -> Box | None:
        """The window in which a difference is concentrated, if there is one."""
        stored = _stored(self.record, series)[frame]
        whole, local = np.abs(_unpacked(stored[DIFFERENCES]))
        if local <= CONCENTRATED * whole:
            return None
        return window_box(WINDOWS[stored[WINDOW]], self.record.shape)


def raw_scores(record: Record) -> Scores:
    """The contrasts in units of the tiles' dispersion. They do not yet know what is ordinary in the archive."""
    shape = (len(MEASURES), len(CONTRASTS), len(USUAL_QUARTILE), len(record))
    values = np.full(shape, np.nan, np.float32)
    for series in _all_series(scopes=[WHOLE]):
        both_scopes = values[series.measure_index, series.contrast_index]
        known = _by_dispersion(_stored(record, series))
        allowance = _gap_allowance(record.time.stretch, series)
        both_scopes[:, : known.shape[1]] = known / allowance[series.contrast.lag :]
        if series.contrast_index >= SHORT:
            both_scopes[:, : series.contrast.far] = np.nan  # too few frames came before
    scores = Scores(record, values)
    scores.jumps("rise")[:, :2] = np.nan  # with one neighbour only, a trend would pass for a jump
    return scores


def calibrated_scores(raw: Scores, cycles: Sequence[Folding], explained: np.ndarray) -> Scores:
    """Take out the seasons and the cycles, and scale each series by its own tail, ``explained`` frames aside."""
    record = raw.record
    scores = Scores(record, raw.values.copy())
    for series in _all_series():
        values = scores[series]
        if series.scope == WHOLE:
            values[:] = record.without_season(values)
        for cycle in cycles:
            values /= cycle.excess(values)
        values /= _ordinary_scale(values, series, explained)
        if _weather_can_mimic(series):
            values /= _caution(record, series.measure)
    for measure_index, measure in enumerate(MEASURES):
        # A true step shows at every range at once. Weather seldom does, but for the area that it covers.
        if not measure.again and measure.name != "activity":
            _join_ranges(scores.values[measure_index, :, WHOLE], _caution(record, measure))
    return scores


def _all_series(scopes: Sequence[int] = (WHOLE, LOCAL)) -> Iterator[Series]:
    for measure_index, measure in enumerate(MEASURES):
        for contrast_index in range(len(measure.contrasts)):
            for scope in scopes:
                yield Series(measure_index, contrast_index, scope)


def _stored(record: Record, series: Series) -> np.ndarray:
    """The stored parts of a contrast, at the frame in question. The last few frames have none yet."""
    contrasts = record["contrasts"][series.contrast.lag :]
    return contrasts[:, series.measure_index, series.contrast_index]


def _unpacked(stored: np.ndarray) -> np.ndarray:
    return np.sinh(stored.astype(np.float32) / STEPS_PER_UNIT)


def _by_dispersion(stored: np.ndarray) -> np.ndarray:
    """The differences (scope, frame), each divided by the scatter of its tiles."""
    differences = _unpacked(stored[:, DIFFERENCES].T)
    dispersions = _unpacked(stored[:, DISPERSIONS].T)
    dispersions[dispersions == 0] = np.nan
    whole = dispersions[WHOLE]
    local = dispersions[LOCAL]
    known = np.where(np.isnan(whole), local, whole)
    usual = running_median(known, DISPERSION_FRAMES)
    bounded = np.clip(dispersions, usual, MAX_DISPERSION * usual)
    return differences / np.sqrt(bounded)


def _steps_compared(series: Series) -> int:
    """How many time steps a contrast spans. A measure that looks at the frame before spans one more."""
    frames = series.contrast.frames
    return frames if series.measure.again else frames - 1


def _gap_allowance(stretch: np.ndarray, series: Series) -> np.ndarray:
    """How much more a contrast that ends at each frame may differ, since it spans a gap. NaN rules it out."""
    if (stretch == 1).all():
        return stretch
    steps = _steps_compared(series)
    unusable = stretch > MAX_GAP
    if series.measure.again:
        unusable |= stretch != 1  # such a measure depends on the length of the step itself

    def sum_over_contrast(values: np.ndarray) -> np.ndarray:
        return np.convolve(values, np.ones(steps))[: len(values)]

    missing_steps = np.where(unusable, 0, np.maximum(stretch - 1, 0))
    allowance = 1 + sum_over_contrast(missing_steps) / steps
    return np.where(sum_over_contrast(unusable) > 0, np.nan, allowance)


def _ordinary_scale(values: np.ndarray, series: Series, explained: np.ndarray) -> float:
    """The scale of a series, from the frames that no known fault reaches, if those are the majority."""
    contrast = series.contrast
    reach = contrast.lag + 1
    near_fault = ndimage.maximum_filter1d(explained, 2 * reach + 1)
    sizes = np.abs(values)
    if near_fault.mean() <= 0.5:
        sizes[near_fault] = np.nan
    return tail_scale(sizes, USUAL_QUARTILE[series.scope], contrast.frames - contrast.lag)


def _weather_can_mimic(series: Series) -> bool:
    """A storm can change a part of the grid, a stretch of frames, the wet area or the level."""
    is_local = series.scope == LOCAL
    is_pooled = series.contrast_index >= SHORT
    return is_local or is_pooled or series.measure.name in ("activity", "rise")


def _caution(record: Record, measure: Measure) -> float:
    """Among squares without ties, roughness belongs to the product, whatever storm passes."""
    return 1 if measure.name == "roughness" else record.caution


def _join_ranges(by_contrast: np.ndarray, caution: float) -> None:
    """Put the sum of the three contrasts of a step in place of the long one, where it is stronger."""
    joint = by_contrast[[JUMP, SHORT, LONG]].sum(axis=0) / JOINT_SPREAD
    joint /= tail_scale(np.abs(joint), reach=JOINT_REACH) * caution
    is_stronger = np.abs(joint) > np.abs(by_contrast[LONG])
    by_contrast[LONG, is_stronger] = joint[is_stronger]
