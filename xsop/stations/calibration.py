"""From the steps of an in-control period to a chart's limit."""

import math
import warnings
from functools import partial

import numpy as np

from xsop.message import Message
from xsop.stations.bootstrap import BLOCK, BootstrapLimit, Rule, bootstrap_limit, choose_block, draw_starts
from xsop.stations.chart_options import StationOptions
from xsop.stations.monitors import Monitor
from xsop.stations.sieve import sieve_limit
from xsop.stations.streams import Arrays

MIN_STEPS = 20
NUMBERS = ("limit", "bootstrap_arl", "block_length")  # beside the monitor's own
_UNFINISHED = 0.1  # the share of resampled runs that may go without an alarm unremarked
_MOST_DRAWS = 2 * 10**8  # replications x the steps of the calibration or of a run; 1.6 GB of block starts


def check_length(steps: int, options: StationOptions) -> None:
    """Refuse a calibration period from which no limit can come, and more resampling than can be done."""
    block = BLOCK if options.block == "auto" else options.block
    longest = max(options.arl0, options.covariate_arl0)
    needed = max(MIN_STEPS, 2 * block, int(longest / (2 * block)) + 1)
    if steps < needed:
        cure = "block" if needed == 2 * block > MIN_STEPS else "arl0"
        raise ValueError(
            Message(
                "The calibration period is too short: it has {steps} usable steps, and `arl0={longest:g}` with blocks "
                "of {block} needs at least {needed}, better a whole period. Pass more in-control data, or lower "
                "`{cure}=`.",
                steps=steps,
                longest=longest,
                block=block,
                needed=needed,
                cure=cure,
            )
        )
    if options.replications * max(steps, longest) > _MOST_DRAWS:
        raise ValueError(
            Message(
                "`replications` must be at most {most:,} for {steps:,} calibration steps and `arl0={longest:g}`, not "
                "{replications:,}.",
                most=int(_MOST_DRAWS / max(steps, longest)),
                steps=steps,
                longest=longest,
                replications=options.replications,
            )
        )


def calibrate(monitor: Monitor, options: StationOptions, measured: Arrays, reach: float) -> dict[str, float]:
    """The limit and the numbers that go with it. The seasonal norm was smoothed over ``reach`` steps on either side."""
    inputs = np.array([measured[name] for name in monitor.inputs])
    inputs = inputs[:, ~np.isnan(inputs[0])]
    if np.isnan(inputs).all(axis=1).any():
        raise ValueError("The covariates have no usable values in the calibration period. Pass them for it too.")
    block = max(choose_block(row[~np.isnan(row)]) for row in inputs) if options.block == "auto" else options.block
    by_model = partial(sieve_limit, reach=reach, block=block, runs=options.replications, seed=options.seed)

    def by_blocks(series: np.ndarray, rule: Rule, arl0: float) -> BootstrapLimit:
        starts = draw_starts(series.shape[1], block, options.replications, options.seed)
        return bootstrap_limit(series, rule.step, starts, block, arl0)

    def inner_limit(series: np.ndarray, rule: Rule, arl0: float) -> float:
        """It shapes the statistic, which is to be that of the papers unless assurance is asked for."""
        if options.assurance is None:
            return by_blocks(series, rule, arl0).value
        return by_model(series, rule, arl0, assurance=options.assurance)

    inputs, rule, numbers = monitor.prepare(inputs, inner_limit)
    if options.limit is not None:
        limit, arl = options.limit, math.nan
    elif options.resample == "sieve":
        limit, arl = by_model(inputs, rule, options.arl0, assurance=options.assurance), options.arl0
    else:
        found = by_blocks(inputs, rule, options.arl0)
        limit, arl = found.value, found.arl
        if found.unfinished > _UNFINISHED:
            warnings.warn(
                Message(
                    "The limit is uncertain: {unfinished:.0%} of the runs resampled from the {steps} calibration "
                    "steps never pass it, so they say little about `arl0={arl0:g}`. Calibrate on a longer period, or "
                    "lower arl0.",
                    unfinished=found.unfinished,
                    steps=inputs.shape[1],
                    arl0=options.arl0,
                ),
                stacklevel=2,
            )
    return {**numbers, "limit": limit, "bootstrap_arl": arl, "block_length": block}
