"""A seeded stream of in-control frames for a design, reduced to the numbers that its chart smooths."""

import itertools

import numpy as np

from xsop.kernels.limits import montecarlo
from xsop.kernels.patterns import theory
from xsop.kernels.splitmix import mix, seed_key
from xsop.limits.design import Design


class SimulatedFrames:
    """Stream number ``stream`` of a seed. The chart's statistic is ``score`` of the smoothed parts."""

    def __init__(self, design: Design, seed: int, stream: int) -> None:
        self.design = design
        self.position = np.uint64(mix(seed_key(seed) ^ mix(stream)))
        self.delays = np.array(design.delays)
        self.score = design.side if design.linear else design.measure.form
        self.parts = design.measure.n_parts
        if design.measure.divergent:
            kinds = theory.class_of(design.classes)
            first, second = np.array(list(itertools.combinations(range(4), 2))).T
            falling = (theory.PATTERNS[:, first] > theory.PATTERNS[:, second])[np.argsort(kinds, kind="stable")]
            self.flips = np.ascontiguousarray(falling.reshape(self.parts, -1, 6) * ~np.uint64(0))

    def draw(self, count: int) -> np.ndarray:
        """The next frames, as (count, parts), with 0 as the in-control value."""
        design, out = self.design, np.empty((-(-count // montecarlo.LANES) * montecarlo.LANES, self.parts))
        start = (self.position, *design.shape)
        if not design.measure.ordinal:
            position = montecarlo.acf_frames(*start, self.delays, design.marginal.quantiles(), out[:count])
            if design.window:
                out[:count] *= 2**0.5  # each lag stands for its mirror image too
        elif design.measure.divergent:
            position = montecarlo.class_frames(*start, *design.delay, self.flips, out)
        else:
            position = montecarlo.type_frames(*start, self.delays, theory.WEIGHTS[design.statistic], out)
        self.position = np.uint64(position)
        return out[:count]
