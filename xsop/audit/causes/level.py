"""Another unit or gain. A factor moves the level and the spread of the values alike, and an offset only the level.

Either leaves the order of the cells as it was, so the frames still follow from each other.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xsop.audit.causes.base import CLEAR, LIKELY, SAME_SIZE, Diagnosis, Suspect, agree, cancel
from xsop.audit.causes.units import UnitChange, known_factor, known_temperature
from xsop.audit.series.scores import WHOLE
from xsop.audit.series.steps import is_exact
from xsop.audit.series.track import UNKNOWN, Estimate
from xsop.results.audit import Distortion
from xsop.results.kinds import Cause

LEVEL_FRAMES = 3  # on each side, whose mean tells where the values lay
BORNE_OUT = 0.5  # of a factor's logarithm, which a second measure of size must show
EXACT_ERROR = 0.002  # of a logarithm that was rounded to three digits
MAX_MISFIT = 4  # spreads by which the frames may be less alike than usual
UNDONE = 0.5  # of the difference between the thumbnails may be left
MOST_BLOCKS = 0.75  # the quantile of that difference; a front may pass through the other blocks
REACHES = (1, 12, 48)  # frames on each side, whose mean thumbnails are compared
PROPORTIONAL = 0.1  # of their size, within which two measures of one factor agree
LEAST_FACTOR_OF_RAIN = 1.25  # storms grow and decay by less at any time
BEYOND_STORMS = 8  # times; the usual rain of many frames does not change so much at once
FEW_DRY = 0.1  # of the cells at the lowest value; an offset keeps them all
MORE_RISE = 1.5  # as a score


@dataclass(frozen=True)
class Rescaled(Diagnosis):
    """The values are ``factor`` times what they were, plus ``offset``.

    ``step`` is what was measured: the factor's logarithm, or the offset if there is no factor.
    """

    factor: float
    offset: float
    step: Estimate
    unit: UnitChange | None = None

    @classmethod
    def of_unit(cls, unit: UnitChange, step: Estimate) -> Self:
        """A known change of unit, which has exact numbers."""
        return cls(unit.factor, unit.offset, step, unit)

    @property
    def cause(self) -> Cause:
        return "offset" if self.factor == 1 else "scaled"

    @property
    def measure(self) -> str:
        return "mean"

    @property
    def magnitude(self) -> float:
        return self.offset if self.factor == 1 else self.factor

    @property
    def distortion(self) -> Distortion:
        return Distortion(factor=self.factor, offset=self.offset)

    @property
    def doubt(self) -> float:
        return 0 if self.unit else self.step.error

    def reversed(self) -> Self:
        step = self.step._replace(size=-self.step.size)
        return type(self)(1 / self.factor, -self.offset / self.factor + 0.0, step, self.unit and self.unit.reversed())

    def undoes(self, earlier: Diagnosis) -> bool:
        if not isinstance(earlier, Rescaled):
            return False
        if earlier.cause != self.cause:  # a small factor and an offset look alike
            return earlier.step.size * self.step.size < 0 and not (earlier.unit or self.unit)
        return cancel(earlier.step, self.step)


def as_rescaled(suspect: Suspect) -> Rescaled | None:
    """A factor, an offset or both, if the picture stays as it was."""
    if _picture_changes(suspect):
        return None
    return _of_rain(suspect) if suspect.record.has_dry_cells else _of_field(suspect)


def _picture_changes(suspect: Suspect) -> bool:
    pictures = suspect.ordinary.likeness
    position = int(np.searchsorted(pictures.frames, suspect.frame))
    if not pictures.reaches or not 0 < position < len(pictures) or not pictures.is_steady[position]:
        return False
    plain = pictures.across(1).plain
    has_halved = plain.value[position - 1] < plain.level[position - 1] / 2
    return bool(has_halved and plain.excess[position - 1] < -MAX_MISFIT)


def _of_rain(suspect: Suspect) -> Rescaled | None:
    """Where many cells are dry, a factor changes how hard it rains, and not where."""
    old_floor, new_floor = suspect.levels(suspect.record["minimum"], LEVEL_FRAMES)
    dry_cells = suspect.levels(suspect.record.patch_sizes("lowest"), 1)
    if old_floor != new_floor and min(dry_cells) < FEW_DRY * max(dry_cells):
        return None  # the lowest value rose because it rains everywhere
    log_factor = _factor_of_rain(suspect)
    if log_factor is None:
        floor = suspect.step("minimum")
        moves_all = abs(floor.z) > CLEAR and agree(floor, suspect.step("mean"), SAME_SIZE)
        return Rescaled(1, new_floor - old_floor, floor) if moves_all else None

    unit = known_factor(log_factor)
    factor = unit.factor if unit else float(np.exp(log_factor.size))
    offset = new_floor - factor * old_floor
    if np.isclose(new_floor, factor * old_floor, rtol=SAME_SIZE):
        offset = 0
    return Rescaled(factor, offset, log_factor, None if offset else unit)


def _factor_of_rain(suspect: Suspect) -> Estimate | None:
    amount = suspect.step("amount")
    intensity = suspect.step("intensity")
    area = suspect.step("wet_area")
    best = min(amount, intensity, key=lambda estimate: estimate.error)
    if not (agree(amount, intensity, SAME_SIZE) and amount.size * intensity.size > 0):
        return None
    if abs(area.z) > 1 and abs(area.size) > SAME_SIZE * abs(best.size):
        return None

    # The smallest rain that the product can tell grows by the same factor, and has no weather in it.
    exact = _first_step(suspect)
    if agree(best, exact) and abs(best.z) > LIKELY and abs(best.size - exact.size) < SAME_SIZE * abs(exact.size):
        return exact
    is_borne_out = min(abs(amount.size), abs(intensity.size)) > BORNE_OUT * abs(best.size)
    return best if abs(best.z) > CLEAR and is_borne_out and _cells_agree(suspect, best) else None


def _cells_agree(suspect: Suspect, log_factor: Estimate) -> bool:
    """One storm that grows can double all rain. A factor also raises more cells than usual, all over the grid."""
    if abs(log_factor.size) > np.log(BEYOND_STORMS):
        return True
    if abs(log_factor.size) < np.log(LEAST_FACTOR_OF_RAIN):
        return False
    rises = suspect.ordinary.scores.jumps("rise")[WHOLE, suspect.frame]
    amount = suspect.ordinary.track("amount")
    at_once = amount.step(amount.position(suspect.frame), reach=1) / log_factor.size
    return bool(np.sign(log_factor.size) * rises > MORE_RISE and at_once > 1 - SAME_SIZE)


def _first_step(suspect: Suspect) -> Estimate:
    track = suspect.ordinary.track("next_minimum")
    step = suspect.step("next_minimum")
    if is_exact(track, track.position(suspect.frame)) or (step.error == track.least_error and abs(step.z) > CLEAR):
        record = suspect.record
        old, new = suspect.levels(record["next_minimum"] - record["minimum"], LEVEL_FRAMES)
        return Estimate(float(np.log(new / old)), EXACT_ERROR)
    return UNKNOWN


def _of_field(suspect: Suspect) -> Rescaled | None:
    """Without dry cells, the spread of the values tells a factor from an offset."""
    rescaled = _by_mean_and_spread(suspect)
    return rescaled if rescaled and _undoes_the_change(suspect, rescaled.distortion) else None


def _by_mean_and_spread(suspect: Suspect) -> Rescaled | None:
    step = suspect.step("mean")
    stretch = _stretch(suspect)
    old, _ = suspect.levels(suspect.record["mean"], LEVEL_FRAMES)
    has_moved = abs(step.z) > CLEAR
    is_stretched = abs(stretch.z) > CLEAR
    if not (has_moved or is_stretched) or not np.isfinite(old + step.size):
        return None
    unit = known_temperature(old, step, stretch) if has_moved else None
    if unit:
        return Rescaled.of_unit(unit, step if unit.factor == 1 else stretch)

    ratio = suspect.step("size")
    is_proportional = agree(ratio, stretch, share=PROPORTIONAL)
    is_likelier = abs(stretch.size) - abs(stretch.size - ratio.size) > LIKELY * stretch.error
    if is_proportional and (is_stretched or is_likelier):
        log_factor = min(ratio, stretch, key=lambda estimate: estimate.error)
        unit = known_factor(log_factor)
        return Rescaled.of_unit(unit, log_factor) if unit else Rescaled(float(np.exp(log_factor.size)), 0, log_factor)
    if is_stretched:
        factor = float(np.exp(stretch.size))
        return Rescaled(factor, old + step.size - factor * old, stretch)
    return Rescaled(1, step.size, step)


def _stretch(suspect: Suspect) -> Estimate:
    """The step in the logarithm of the spread, as far as both the range and the neighbours' differences show it."""
    whole = suspect.step("spread")
    fine = suspect.step("gradient")
    if agree(whole, fine, share=PROPORTIONAL) and abs(suspect.step("detail").z) < CLEAR:
        return min(whole, fine, key=lambda estimate: estimate.error)
    return Estimate(
        min(whole.size, fine.size, key=abs), max(whole.error, fine.error, abs(whole.size - fine.size) / CLEAR)
    )


def _undoes_the_change(suspect: Suspect, distortion: Distortion) -> bool:
    """Whether the thumbnails come far closer once it is undone, as they do not if only a part of the grid is wrong."""
    frames = suspect.ordinary.likeness.frames
    start, position, stop = np.searchsorted(frames, [suspect.sides.start, suspect.frame, suspect.sides.stop]).tolist()
    room = min(position - start, stop - position)
    if room < 1:
        return bool(suspect.record.portrayed[suspect.frame])
    # Two frames share their weather, and the means of many have none.
    for reach in sorted({min(room, reach) for reach in REACHES}):
        before = suspect.record.block_means(frames[position - reach : position]).mean(axis=0)
        after = suspect.record.block_means(frames[position : position + reach]).mean(axis=0)
        known = np.isfinite(before + after)
        if not known.any():
            return True
        # In the units of the side with the smaller values, undoing a factor would shrink any difference.
        left = np.abs(distortion.undone(after) - before)[known] * np.sqrt(distortion.factor)
        if np.quantile(left, MOST_BLOCKS) < UNDONE * np.quantile(np.abs(after - before)[known], MOST_BLOCKS):
            return True
    return False
