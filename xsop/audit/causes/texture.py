"""Another texture or precision. These cannot be undone, so each needs two measures that bear each other out."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from xsop.audit.causes.base import CLEAR, LIKELY, Diagnosis, Suspect
from xsop.audit.series.scores import WHOLE
from xsop.audit.series.track import Estimate
from xsop.kernels.audit.sample import QUANTILES
from xsop.results.kinds import Cause

SIDE_FRAMES = 7  # on each side, whose medians tell the sizes
MIN_COARSENING = 1.5  # times the step between values; rounding errors change it by less
MIN_GAPS = 8  # between quantiles, which must all be whole steps
WHOLE_STEP = 0.05  # of a step; by chance, one gap in ten lies so near to a whole number
FLOAT32_STEPS = 1e-6  # of a value; a finer step is that of the number type, and changes with the value
OTHER_WEATHER = 1.6  # times as much rain
LEAST_DETAIL = 0.05  # in the logarithm of the finest detail; nobody would act on less
LEAST_RETURN = 0.25  # of that logarithm; the same noise weighs less in rougher weather, but not so much less
MIN_STRIPES = 0.02  # of the steps
MIN_STREAKS = 0.15  # of the ridges; weather with fronts reaches less
MIN_RESAMPLING = 0.3  # in the log-odds of unequal neighbours


@dataclass(frozen=True)
class Rounded(Diagnosis):
    """The step between values went from ``old`` to ``new``."""

    old: float
    new: float

    @property
    def cause(self) -> Cause:
        return "rounded"

    @property
    def measure(self) -> str:
        return "resolution"

    @property
    def magnitude(self) -> float:
        return max(self.old, self.new)

    def reversed(self) -> Self:
        return type(self)(self.new, self.old)

    def undoes(self, earlier: Diagnosis) -> bool:
        return isinstance(earlier, Rounded) and (self.new - self.old) * (earlier.new - earlier.old) < 0


@dataclass(frozen=True)
class Retextured(Diagnosis):
    """The fields have more (``sign`` 1) or less (-1) of something. ``ratio`` is that of their fine detail."""

    what: Literal["noise", "stripes", "blocks"]
    sign: int
    shown_by: str
    ratio: float = np.nan

    @property
    def cause(self) -> Cause:
        if self.what == "stripes":
            return "striped"
        is_rougher = self.what == "noise" and self.sign > 0
        return "noisy" if is_rougher else "smoothed"

    @property
    def measure(self) -> str:
        return self.shown_by

    def reversed(self) -> Self:
        return type(self)(self.what, -self.sign, self.shown_by, 1 / self.ratio)

    def undoes(self, earlier: Diagnosis) -> bool:
        if not isinstance(earlier, Retextured) or earlier.what != self.what or earlier.sign == self.sign:
            return False
        sizes = np.abs(np.log([earlier.ratio, self.ratio]))
        return not sizes.min() < LEAST_RETURN * sizes.max()  # a size may be unknown


def as_rounded(suspect: Suspect) -> Rounded | None:
    """The values lie further apart, and neighbours are more often equal."""
    return _other_resolution(suspect, sign=1)


def as_finer(suspect: Suspect) -> Rounded | None:
    """The reverse. Most other faults make new values between the old ones too, so this is tested last."""
    return _other_resolution(suspect, sign=-1)


def _other_resolution(suspect: Suspect, sign: int) -> Rounded | None:
    coarsening = suspect.step("resolution")
    if sign * coarsening.z < CLEAR or sign * coarsening.size < np.log(MIN_COARSENING):
        return None
    old, new = suspect.levels(suspect.record.resolution, SIDE_FRAMES)
    more_ties = sign * _either(suspect, "ties").z
    if not max(old / new, new / old) > MIN_COARSENING or (more_ties < LIKELY and not _is_on_steps(suspect, old, new)):
        return None
    return Rounded(float(f"{old:.3g}"), float(f"{new:.3g}"))


def _is_on_steps(suspect: Suspect, old: float, new: float) -> bool:
    """Whether on the coarser side all values are whole steps apart, which classes and chance gaps are not."""
    record = suspect.record
    step = max(old, new)
    before = range(max(suspect.sides.start, suspect.frame - SIDE_FRAMES), suspect.frame)
    after = range(suspect.frame, min(suspect.sides.stop, suspect.frame + SIDE_FRAMES))
    quantiles = record["sample_values"][before if old > new else after, : len(QUANTILES)].astype(float)
    steps = np.diff(quantiles, axis=1) / step
    steps = steps[np.round(steps) > 1]
    is_finer_than_float32 = step < FLOAT32_STEPS * np.nanmax(np.abs(quantiles), initial=0)
    if len(steps) < MIN_GAPS or is_finer_than_float32:
        return False
    is_whole = np.abs(steps - np.round(steps)) < WHOLE_STEP
    return bool(is_whole.mean() > 1 - 2 * WHOLE_STEP)


def as_striped(suspect: Suspect) -> Retextured | None:
    """Every second row or column differs, or the ridges line up along one axis."""
    measure = max(("row_stripes", "column_stripes"), key=lambda name: abs(_either(suspect, name).z))
    more_stripes = _away_from_even(suspect, measure)
    if abs(_either(suspect, measure).z) > CLEAR and abs(more_stripes) > MIN_STRIPES and _weather_stays(suspect):
        return Retextured("stripes", int(np.sign(more_stripes)), measure)

    # Noise evens out the directions that geography has, and smoothing brings them out.
    more_streaks = _away_from_even(suspect, "direction")
    is_clear = abs(_either(suspect, "direction").z) > CLEAR and abs(more_streaks) > MIN_STREAKS
    if is_clear and _roughening(suspect) != -np.sign(more_streaks) and _weather_stays(suspect):
        return Retextured("stripes", int(np.sign(more_streaks)), "direction")
    return None


def _away_from_even(suspect: Suspect, measure: str) -> float:
    """By how much a share lies further from a half than before."""
    old, new = suspect.levels(suspect.record[measure], SIDE_FRAMES // 2)
    return abs(new - 0.5) - abs(old - 0.5)


def _weather_stays(suspect: Suspect) -> bool:
    """A storm that forms amid speckle brings another texture too, but also far more rain."""
    amount = suspect.ordinary.track("amount")
    if not suspect.record.has_dry_cells or suspect.record.time.monthly:
        return True
    return not abs(amount.step(amount.position(suspect.frame), reach=1)) > np.log(OTHER_WEATHER)


def as_resampled(suspect: Suspect) -> Retextured | None:
    """Many more neighbours are equal, though the values are as fine as they were: cells were copied to a finer grid."""
    steps = suspect.step("steps")
    detail = suspect.step("detail")
    # Copied cells make stairs, which bend more than slopes do.
    is_clear = np.sign(steps.size) * _either(suspect, "steps").z > CLEAR and abs(steps.size) > MIN_RESAMPLING
    if is_clear and -np.sign(steps.size) * detail.z > LIKELY and _weather_stays(suspect):
        is_rounded = abs(suspect.step("resolution").z) > CLEAR
        return None if is_rounded else Retextured("blocks", -int(np.sign(steps.size)), "steps")
    return None


def as_rougher_or_smoother(suspect: Suspect) -> Retextured | None:
    """The ranks and the sizes of the differences between neighbours tell the same."""
    sign = _roughening(suspect)
    if not sign or not _weather_stays(suspect):
        return None
    gradient = suspect.step("gradient")
    ratio = float(np.exp(suspect.step("detail").size + gradient.size))
    is_measured = gradient.error < LEAST_DETAIL or sign * gradient.z < -CLEAR
    if is_measured and sign * np.log(ratio) < LEAST_DETAIL:
        return None  # the fine detail stayed, and only the coarse pattern changed
    shown_by = max(("roughness", "detail"), key=lambda name: abs(_either(suspect, name).z))
    return Retextured("noise", sign, shown_by, ratio if sign * np.log(ratio) > 0 else np.nan)


def _roughening(suspect: Suspect) -> int:
    """1 if the fields are clearly rougher, -1 if smoother, and else 0."""
    by_ranks = _either(suspect, "roughness").z
    by_sizes = suspect.step("detail").z
    sign = int(np.sign(by_ranks + by_sizes))
    weaker, stronger = sorted([sign * by_ranks, sign * by_sizes])
    if not by_ranks:  # coarse values leave too few squares without ties
        weaker = sign * _either(suspect, "steps").z
    return sign if stronger > CLEAR and weaker > LIKELY else 0


def _either(suspect: Suspect, measure: str) -> Estimate:
    """A share's step: over the whole grid, or tile by tile between the two frames if that shows it better."""
    whole = suspect.step(measure)
    if measure == "detail":
        return whole
    scores = suspect.ordinary.scores.jumps(measure)[:, suspect.frame]
    room = min(suspect.frame - suspect.sides.start, suspect.sides.stop - suspect.frame)
    pooled = suspect.ordinary.scores.steps(measure, suspect.frame, room)
    if np.isnan(scores).all():
        return whole
    by_tile = Estimate(float(pooled[np.nanargmax(np.abs(pooled))]), 1)
    # One kind of rain after another changes the whole grid's share too, but not that of a tile at once.
    is_borne_out = not suspect.record.has_dry_cells or np.sign(whole.z) * np.nan_to_num(scores[WHOLE]) > 1
    return whole if abs(whole.z) > abs(by_tile.z) and is_borne_out else by_tile
