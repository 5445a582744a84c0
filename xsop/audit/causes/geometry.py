"""A grid that is upside down, mirrored or shifted. Once that is undone, the frames follow from those before."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from xsop.audit.causes.base import CLEAR, Diagnosis, Suspect
from xsop.audit.causes.masks import move_of_mask
from xsop.audit.series.likeness import FLIPPED, MIRRORED, TURNS, Across, Likeness, likeness, rolled_likeness
from xsop.audit.series.ordinary import Ordinary
from xsop.audit.series.record import Record
from xsop.kernels.audit.rows import BLOCKS
from xsop.results.audit import Distortion
from xsop.results.kinds import Cause

MIN_GAIN = 0.2  # in likeness: less is within what two thumbnails of showers reach by chance
REGAINED = 0.55  # of the likeness that was lost; the blocks of a rolled grid hold other cells, so not all comes back
MIN_DROP = 1.5  # spreads by which the frames are less alike than usual
MIN_USUAL = 0.2  # likeness between two frames; with less, they cannot show which way round they lie
MIN_GEOGRAPHY = 0.6  # the same between means of frames, of which weather that stays gives some
MAX_LAPSE = 6  # usual steps between two frames of rain
MIN_ROLL = 1.5  # blocks; weather moves less between two frames that are alike
HALF_TURN = 0.5  # blocks from half of the grid, within which a roll is taken to be that
SECOND_AXIS = 3  # the score at which a shift counts along the other axis too
SAME_SHIFT = 0.2  # of a shift, by which the way back may differ beyond one cell


@dataclass(frozen=True)
class Misplaced(Diagnosis):
    """The content lies elsewhere on the grid. The correlations with the frames before are as it is, and undone."""

    moved: Distortion
    correlation: float
    undone: float
    is_exact: bool = True  # False if a shift is known only from the thumbnails

    @property
    def cause(self) -> Cause:
        if self.moved.flipped:
            return "flipped"
        return "mirrored" if self.moved.mirrored else "shifted"

    @property
    def measure(self) -> str:
        return "persistence"

    @property
    def distortion(self) -> Distortion:
        return self.moved

    @property
    def doubt(self) -> float:
        return float(np.nan_to_num(1 - self.undone)) + (not self.is_exact)

    def reversed(self) -> Self:
        down, right = self.moved.shift
        return type(self)(self.moved._replace(shift=(-down, -right)), self.correlation, self.undone, self.is_exact)

    def undoes(self, earlier: Diagnosis) -> bool:
        if not isinstance(earlier, Misplaced) or self.moved[:2] != earlier.moved[:2]:
            return False
        own = np.array(self.moved.shift)
        other = np.array(earlier.moved.shift)
        allowed = 1 + SAME_SHIFT * np.abs(other)
        # Half of the grid is its own way back.
        is_half = isinstance(self, HalfRoll) and isinstance(earlier, HalfRoll)
        return bool((np.abs(own + other) <= allowed).all() or (is_half and (own == other).all()))


class HalfRoll(Misplaced):
    """A roll by half of the grid, as between longitudes from 0 and from -180."""

    def reversed(self) -> Self:
        return self


class Fit(NamedTuple):
    """A diagnosis, and by how much it exceeds chance."""

    score: float
    diagnosis: Misplaced


def as_misplaced(suspect: Suspect) -> Misplaced | None:
    """By the two frames at the edge, or else by the means of ever more."""
    fit = shift_at(suspect.ordinary, suspect.frame)
    pictures = suspect.ordinary.likeness
    start, position, stop = np.searchsorted(pictures.frames, [suspect.sides.start, suspect.frame, suspect.sides.stop])
    for reach in pictures.reaches:
        if reach > min(position - start, stop - position):
            break
        by_thumbnails = fit_between(pictures, pictures.across(reach), position - reach, position)
        # A turn goes first, since a mirrored profile may match at some lag.
        is_turn = by_thumbnails and by_thumbnails.diagnosis.cause != "shifted"
        if by_thumbnails and by_thumbnails.score > CLEAR:
            if is_turn:
                return by_thumbnails.diagnosis
            if not (fit and fit.score > CLEAR and _is_within_blocks(suspect.record, fit, by_thumbnails)):
                fit = by_thumbnails
            break
    moved = move_of_mask(suspect.record, suspect.frame)
    if moved and any(moved.shift):
        return _shifted(suspect.record.shape, np.array(moved.shift), np.nan, np.nan, tolerance=-1)
    if moved:
        return Misplaced(moved, np.nan, np.nan)
    return fit.diagnosis if fit and fit.score > CLEAR else None


def _is_within_blocks(record: Record, exact: Fit, rough: Fit) -> bool:
    """Whether the thumbnails bear out a shift. The motion may miss one axis, if the other has a great one."""
    shape = np.array(record.shape)
    apart = np.subtract(exact.diagnosis.moved.shift, rough.diagnosis.moved.shift) % shape
    return bool((np.minimum(apart, shape - apart) <= MIN_ROLL * np.maximum(shape / BLOCKS, 1)).all())


def shift_at(ordinary: Ordinary, frame: int) -> Fit | None:
    """The shift that the motion of the fine structure shows, to the cell."""
    scores = ordinary.motion.scores[frame]
    if not scores.any():
        return None
    axis = int(np.argmax(scores))
    shift = np.where(scores >= min(SECOND_AXIS, scores[axis]), ordinary.motion.excess[frame], 0)
    _, match, in_place = ordinary.record["motion"][frame, axis] / 100
    return Fit(float(scores[axis]), _shifted(ordinary.record.shape, shift, in_place, match, tolerance=1))


def fit_between(pictures: Likeness, across: Across, before: int, after: int) -> Fit | None:
    """The turn or roll that makes the mean picture from ``after`` on most like that from ``before`` on."""
    earlier = pictures.picture(before, across.reach)
    later = pictures.picture(after, across.reach)
    nearest = min(before // across.reach, len(across.before) - 1)
    plain = float(likeness(earlier, later))
    lost = across.plain.level[nearest] - plain
    drop = lost / across.plain.spread[nearest]
    if drop < MIN_DROP or across.plain.level[nearest] < (MIN_USUAL if across.reach == 1 else MIN_GEOGRAPHY):
        return None

    if across.reach == 1 and pictures.record.has_dry_cells and pictures.lapse(after) > MAX_LAPSE:
        return None  # other showers may lie in any way

    def regains(undone: float) -> bool:
        return undone - plain > max(MIN_GAIN, REGAINED * lost)

    fits = []
    for turn, usual in zip(TURNS, across.turned, strict=True):
        undone = float(likeness(earlier, turn.undone(later)))
        rise = (undone - usual.level[nearest]) / usual.spread[nearest]
        if regains(undone):
            # A gap lowers the likeness too, so the drop counts only as far as the rise does.
            score = (rise + min(drop, rise)) / np.sqrt(2)
            fits.append(Fit(score, Misplaced(turn, np.tanh(plain), np.tanh(undone))))

    shape = pictures.record.shape
    block = np.array(shape) / earlier.shape
    shift, undone = _best_roll(rolled_likeness(earlier, later), shape)
    if regains(undone) and (np.abs(shift) >= MIN_ROLL * block).any():
        # The best of many rolls is high by chance, and weather does move. So both figures must be clear.
        by_chance = across.turned[FLIPPED if shift[0] else MIRRORED].spread[nearest]
        diagnosis = _shifted(shape, shift, np.tanh(plain), np.tanh(undone), HALF_TURN * block, is_exact=False)
        fits.append(Fit(min(drop, (undone - plain) / by_chance), diagnosis))
    return max(fits, key=lambda fit: fit.diagnosis.undone, default=None)


def _best_roll(by_roll: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, float]:
    """The roll in cells, and its likeness. One along both axes must be clearly better than one along a single axis."""
    rolls = np.array(by_roll.shape)
    along_one = max((int(by_roll[:, 0].argmax()), 0), (0, int(by_roll[0].argmax())), key=lambda roll: by_roll[roll])
    along_both = np.unravel_index(by_roll.argmax(), by_roll.shape)
    best = np.array(along_both if by_roll[along_both] > by_roll[along_one] + 2 * MIN_GAIN else along_one)
    signed = best - rolls * (best > rolls // 2)
    return signed * np.array(shape) / rolls, float(by_roll[*best])


def _shifted(
    shape: tuple[int, int],
    shift: np.ndarray,
    correlation: float,
    undone: float,
    tolerance: float | np.ndarray,
    is_exact: bool = True,
) -> Misplaced:
    halves = np.array(shape) // 2
    is_half = np.abs(np.abs(shift) - halves) <= np.minimum(tolerance + 1, halves // 4)
    down, right = np.where(is_half, halves, np.round(shift)).astype(int).tolist()
    kind = HalfRoll if is_half.any() else Misplaced
    return kind(Distortion(shift=(down, right)), float(correlation), float(undone), is_exact or bool(is_half.any()))
