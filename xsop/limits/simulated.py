"""Limits by running the chart on simulated frames, in batches on dask.

The batches and their random streams follow from the design and the seed alone, so workers do not matter.
"""

import math
from functools import partial

import numpy as np

from xsop.limits import chain
from xsop.limits.batches import Workers
from xsop.limits.design import Design, Limit
from xsop.limits.frames import SimulatedFrames
from xsop.limits.runs import Curve, LimitRange, record_runs

MAX_BATCHES = 4096
STREAMS = 2**20  # set aside for each pass


def simulated_limit(design: Design, target: float, runs: int, seed: int, workers: Workers) -> Limit:
    """The limit at which one chart has the mean run length ``target``."""
    # Without a limit on one side, a chart may stay away on that side for many times 1 / lam frames.
    wander = min(1 / design.lam, 30 * target) if design.linear and design.side != "both" else 0

    def run(stage: int, count: int, span: LimitRange, lengths: float, label: str) -> Curve:
        horizon = math.ceil(lengths * (target + wander)) + 3
        batches = min(max(round(count * target * design.frame_cost / 0.05), 4), count // 8, MAX_BATCHES)
        jobs = [
            partial(_batch, design, seed, stage * STREAMS + k, size, span, horizon)
            for k, size in enumerate(np.diff(np.arange(batches + 1) * count // batches).tolist())
        ]
        return Curve.of(np.concatenate(workers.run(jobs, label)), count, span[1])

    # A few runs of fixed length find the span of limits for the rest, which then stop early.
    few = min(max(runs // 60, 64), 20_000)
    pilot = run(0, few, (0.0, math.inf), 2, "")
    if pilot.arl[0] > 1.5 * target:
        raise chain.too_short(design.arl0)
    margin = math.exp(0.03 + 3 / math.sqrt(few) + min(5 / target, 0.5))
    for stage in range(1, 5):
        span = pilot.span(target, margin)
        # A discrete statistic may have no level near the target, and runs at the next one would not end.
        lengths = 15 if pilot.arl[pilot.index(target * margin)] < 3 * margin * target else 3
        curve = run(stage, runs, span, lengths, f"Simulating {runs:,} runs")
        if curve.arl[-1] >= target and (curve.arl[0] <= target or span[0] == 0):
            break
        margin *= margin
    return curve.limit(target, design.charts)


def _batch(design: Design, seed: int, stream: int, runs: int, span: LimitRange, horizon: int) -> np.ndarray:
    frames = SimulatedFrames(design, seed, stream)
    return record_runs(frames.draw, frames.parts, design.lam, frames.score, runs, span, horizon)
