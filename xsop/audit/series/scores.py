"""From the stored contrasts to scores, for every measure and frame."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from xsop.audit.measure.blocks import STEPS_PER_UNIT
from xsop.audit.measure.measures import CONTRASTS, JUMP, LONG, MEASURES, NAMES, SHORT, Contrast, Measure, window_box
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import NORMAL, running, spread, tail_scale
from xsop.audit.series.seasons import Folding
from xsop.kernels.audit.contrasts import WINDOWS
from xsop.results.audit import Box

WHOLE, LOCAL = 0, 1
_USUAL = NORMAL, 2.6  # the 75% points: of one size, and of the greatest among the windows
_WINDOW = 49  # frames that set the usual dispersion
_LONGEST_STRETCH = 6  # no contrast reaches across a longer gap
_JOINT_SPREAD = 1.9  # 2.4 for three overlapping contrasts of spread 1; scaling by the tails leaves them at most 0.8
_NEARBY = 60
_CONCENTRATED = 1.1


@dataclass(frozen=True, eq=False)
class Scores:
    """``z`` (measure, contrast, WHOLE or LOCAL, frame) is signed, and NaN where nothing could be compared.

    It stands at the frame in question: the odd one, or the first after a change.
    """

    record: Record
    z: np.ndarray

    @classmethod
    def of(cls, record: Record) -> "Scores":
        """The contrasts in units of the tiles' dispersion; ``calibrate`` makes scores of them."""
        z = np.full((len(MEASURES), len(CONTRASTS), 2, len(record)), np.nan, np.float32)
        for m, c, measure, contrast in series():
            parts = _unpacked(record["contrasts"][contrast.lag :, m, c, :4].T)
            parts[1::2][parts[1::2] == 0] = np.nan
            # A fault in part of the grid spreads the tiles, and would hide itself if that counted in full.
            usual = running(np.where(np.isnan(parts[1]), parts[3], parts[1]), _WINDOW)
            own = parts[::2] / np.sqrt(np.clip(parts[1::2], usual, 2 * usual))
            z[m, c, :, : own.shape[1]] = own / _unevenness(record.time.stretch, measure, contrast)[contrast.lag :]
            if c >= SHORT:
                z[m, c, :, : contrast.far] = np.nan  # too few frames came before
        z[NAMES.index("rise"), JUMP, :, :2] = np.nan  # with one neighbour only, a trend would pass for a jump
        return cls(record, z)

    def calibrate(self, season: Folding | None, cycles: list[Folding], explained: np.ndarray) -> None:
        """Take out the seasons and the cycles, and scale each series by its own tail, ``explained`` frames aside."""
        for m, c, _, contrast in series():
            aside = ndimage.maximum_filter1d(explained, 2 * contrast.lag + 3)
            for scope, z in enumerate(self.z[m, c]):
                if season and scope == WHOLE:
                    z[:] = season.removed(z)
                for cycle in cycles:
                    z /= cycle.excess(z)
                ordinary = np.abs(z) if aside.mean() > 0.5 else np.where(aside, np.nan, np.abs(z))
                z /= tail_scale(ordinary, _USUAL[scope], contrast.frames - contrast.lag)
                if scope == LOCAL or c >= SHORT or NAMES[m] in ("activity", "rise"):
                    z /= self._caution(MEASURES[m])
        for measure, z in zip(MEASURES, self.z[:, :, WHOLE], strict=True):
            # A true step shows at every range at once. Weather seldom does, but for the area that it covers.
            if not measure.again and measure.name != "activity":
                joint = z[[JUMP, SHORT, LONG]].sum(axis=0) / _JOINT_SPREAD
                joint /= tail_scale(np.abs(joint), reach=6) * self._caution(measure)
                np.copyto(z[LONG], joint, where=np.abs(joint) > np.abs(z[LONG]))

    def _caution(self, measure: Measure) -> float:
        """Among squares without ties, roughness belongs to the product, whatever storm passes."""
        return 1 if measure.name == "roughness" else self.record.caution

    def settled(self, m: int, c: int, scope: int, frame: int) -> float:
        """A score, lowered if those of the frames around it are unusually spread too."""
        z, reach = self.z[m, c, scope], MEASURES[m].contrasts[c].far + 1
        sides = z[max(frame - reach - _NEARBY, 0) : max(frame - reach, 0)], z[frame + reach + 1 :][:_NEARBY]
        widths = [spread(side) * NORMAL / _USUAL[scope] for side in sides if np.isfinite(side).sum() >= 3 * reach + 6]
        return abs(float(z[frame])) / max(1, 0.8 * max(widths, default=0))

    def raw(self, m: int, c: int, frames: np.ndarray | int) -> np.ndarray:
        """The whole grid's and the best window's difference in binomial standard errors, along the last axis."""
        at = np.add(frames, MEASURES[m].contrasts[c].lag)
        stored = self.record["contrasts"][np.minimum(at, len(self.record) - 1), m, c, :4:2]
        return _unpacked(stored) * (at < len(self.record))[..., None]

    def box(self, m: int, c: int, frame: int) -> Box | None:
        """The window in which a difference is concentrated, if there is one."""
        whole, local = np.abs(self.raw(m, c, frame))
        if local <= _CONCENTRATED * whole:
            return None
        window = self.record["contrasts"][frame + MEASURES[m].contrasts[c].lag, m, c, 4]
        return window_box(WINDOWS[window], self.record.shape)

    def of_mean(self, season: Folding | None) -> np.ndarray:
        """A score for each jump of the mean. Ranks hardly see the level of fields that change much between frames.

        The mean has a long tail, so it counts only as far as the share of rising cells agrees.
        """
        record = self.record
        with np.errstate(all="ignore"):
            level = record["mean"] if record.floor is None else np.log(record["mean"] - record.floor)
            jumps = np.r_[np.nan, np.diff(np.where(record.structured & np.isfinite(level), level, np.nan))]
        jumps[record.time.stretch != 1] = np.nan
        jumps = season.removed(jumps) if season else jumps
        jumps -= running(jumps, 9)
        scale = np.maximum(running(np.abs(jumps), 25, 0.75) / NORMAL, spread(jumps))
        z = np.divide(jumps, scale, out=np.full(len(jumps), np.nan), where=scale > 0)
        z /= tail_scale(np.abs(z)) * record.caution
        agreed = np.nan_to_num(self.z[NAMES.index("rise"), JUMP] * np.sign(z)).max(axis=0)
        return np.sign(z) * np.minimum(np.abs(z), 3 * np.maximum(agreed, 0) * np.maximum(1, np.abs(z) / 50))


def series() -> Iterator[tuple[int, int, Measure, Contrast]]:
    """Each measure and contrast, after their positions."""
    for m, measure in enumerate(MEASURES):
        for c, contrast in enumerate(measure.contrasts):
            yield m, c, measure, contrast


def _unpacked(stored: np.ndarray) -> np.ndarray:
    return np.sinh(stored.astype(np.float32) / STEPS_PER_UNIT)


def _unevenness(stretch: np.ndarray, measure: Measure, contrast: Contrast) -> np.ndarray:
    """How much more a contrast that ends at each frame may differ, since it spans a gap. NaN rules it out."""
    steps = contrast.frames - (not measure.again)
    if (stretch == 1).all():
        return stretch
    extra = np.where(
        (stretch > _LONGEST_STRETCH) | bool(measure.again) & (stretch != 1), 1e9, np.maximum(stretch - 1, 0)
    )
    spanned = np.convolve(extra, np.ones(steps))[: len(extra)]
    return np.where(spanned < 1e8, 1 + spanned / steps, np.nan)
