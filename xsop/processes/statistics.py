"""From simulated frames to the numbers that a chart smooths, by the kernels that chart real archives."""

import math

import numpy as np

from xsop.kernels import theory
from xsop.kernels.acf import autocorrelate
from xsop.kernels.layout import make_layout
from xsop.kernels.maps import map_squares
from xsop.kernels.smoothing import FORMS
from xsop.kernels.squares import count_codes, count_types
from xsop.limits.design import Design

_FEWEST = 10  # complete squares or pairs; a frame with fewer is skipped
_NO_GAPS = np.zeros((0, 2))


class FrameStatistic:
    """Each frame's parts, as distances from their in-control values. ``form`` says how they become one number."""

    def __init__(self, design: Design, ties: str, center: float, gaps_allowed: bool):
        self.design, self.ties, self.center, self.gaps_allowed = design, ties, center, gaps_allowed
        divergence = design.statistic in theory.DIVERGENCES
        self.size = int(theory.class_of(design.classes).max()) + 1 if divergence else len(design.delays)
        form = design.statistic if design.statistic in FORMS else "signed" if design.linear else "squares"
        self.form = FORMS.index(form)
        if design.statistic != "acf":
            self.layout = make_layout(design.shape, design.delays)

    def __call__(self, frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The parts (frames, part); NaN for a frame that a chart skips."""
        design = self.design
        if design.statistic == "acf":
            found = autocorrelate(frames, design.delays)[:, 0]
            # A window sums over both half-planes of lags.
            parts, terms = found[..., 0] * math.sqrt(2 if design.window else 1), found[:, -1, 1]
        else:
            counts = self._counts(frames, rng)
            totals = counts.sum(axis=-1, keepdims=True)
            shares = counts / np.maximum(totals, 1) - 1 / counts.shape[-1]
            weights = theory.WEIGHTS.get(design.statistic)
            parts, terms = shares[:, 0] if weights is None else (shares * weights).sum(axis=-1), totals[:, -1, 0]
        if (terms < design.terms).any():
            if not self.gaps_allowed:
                raise ValueError("The frames have missing cells. That needs a given limit=, and no window=.")
            parts[terms < min(_FEWEST, design.terms)] = np.nan
        return np.ascontiguousarray(parts - self.center)

    def _counts(self, frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(frames, delay, class)."""
        keys = rng.integers(2**64, size=len(frames), dtype=np.uint64)  # drawn always, so both rules see the same frames
        random = self.ties == "random"
        if self.design.classes is None:
            return count_types(frames, _NO_GAPS, keys[:, None] if random else None, self.layout)[:, 0, 0, :, :3]
        classes = theory.class_of(self.design.classes)
        codes = map_squares(frames, _NO_GAPS, keys if random else None, self.design.delay, classes)
        return count_codes(codes, self.size, self.layout)[:, 0, 0, :, : self.size]
