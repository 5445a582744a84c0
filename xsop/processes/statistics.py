"""From simulated frames to the numbers that a chart smooths, by the code that charts real archives."""

import numpy as np

from xsop.kernels.patterns import theory
from xsop.kernels.patterns.acf import autocorrelate
from xsop.kernels.patterns.layout import make_layout
from xsop.kernels.patterns.maps import map_squares
from xsop.kernels.patterns.squares import count_codes, count_types
from xsop.kernels.smoothing import FORMS
from xsop.limits.design import Design
from xsop.patterns.options import MIN_SQUARES

_NO_GAPS = np.zeros((0, 2))


class FrameStatistic:
    """Each frame's parts, as distances from their in-control values. ``form`` says how they become one number."""

    def __init__(self, design: Design, ties: str, center: float, gaps_allowed: bool):
        self.design, self.ties, self.gaps_allowed = design, ties, gaps_allowed
        self.measure = design.measure
        self.size, self.form = self.measure.n_parts, FORMS.index(self.measure.form)
        self.center = center * self.measure.stretch
        if self.measure.ordinal:
            self.layout = make_layout(design.shape, design.delays)

    def __call__(self, frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The parts (frames, part); NaN for a frame that a chart skips."""
        table = self._table(frames, rng)
        parts = np.ascontiguousarray(self.measure.parts(table) - self.center)
        terms = self.measure.size(table[:, -1])  # at the longest delay
        if (terms < self.design.terms).any():
            if not self.gaps_allowed:
                raise ValueError("The frames have missing cells. That needs a given limit=, and no window=.")
            parts[terms < min(MIN_SQUARES, self.design.terms)] = np.nan
        return parts

    def _table(self, frames: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(frames, delay, field)."""
        if not self.measure.ordinal:
            return autocorrelate(frames, self.design.delays)[:, 0]
        keys = rng.integers(2**64, size=len(frames), dtype=np.uint64)  # drawn always, so both rules see the same frames
        random = self.ties == "random"
        if self.design.classes is None:
            return count_types(frames, _NO_GAPS, keys[:, None] if random else None, self.layout)[:, 0, 0]
        classes = theory.class_of(self.design.classes)
        codes = map_squares(frames, _NO_GAPS, keys if random else None, self.design.delay, classes)
        return count_codes(codes, self.size, self.layout)[:, 0, 0]
