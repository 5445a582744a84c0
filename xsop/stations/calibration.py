"""From the steps of an in-control period to a chart's limit."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from xsop.stations.bootstrap import BLOCK, Limit, Recursion, bootstrap_limit, choose_block, draw_starts
from xsop.stations.monitors import Monitor
from xsop.stations.streams import Arrays

MIN_STEPS = 20
NUMBERS = ("limit", "bootstrap_arl", "block_length")  # beside the monitor's own
_UNFINISHED = 0.1  # the share of resampled runs that may go without an alarm unremarked


def check_length(steps: int, settings: Mapping[str, Any]) -> None:
    """Refuse a calibration period from which no limit can come."""
    block = BLOCK if settings["block"] == "auto" else settings["block"]
    longest = max(settings["arl0"], settings.get("covariate_arl0", 0))
    needed = max(MIN_STEPS, 2 * block, int(longest / (2 * block)) + 1)
    if steps < needed:
        raise ValueError(
            f"The calibration period is too short: it has {steps} usable steps, and arl0={longest:g} with blocks of "
            f"{block} needs at least {needed}, better a whole period. Pass more in-control data, or lower arl0."
        )


def calibrate(monitor: Monitor, settings: Mapping[str, Any], measured: Arrays, signature: np.ndarray) -> Arrays:
    """The limit and the numbers that go with it. ``signature`` has each step's least and greatest value."""
    inputs = np.array([measured[name] for name in monitor.inputs])
    inputs = inputs[:, ~np.isnan(inputs[0])]
    check_length(inputs.shape[1], settings)
    if np.nanmin(signature) == np.nanmax(signature):
        raise ValueError(f"All calibration values are {np.nanmin(signature) + 0:g}. Calibrate on data that vary.")
    if np.isnan(inputs).all(axis=1).any():
        raise ValueError("The covariates have no usable values in the calibration period. Pass them for it too.")
    block = settings["block"]
    if block == "auto":
        block = max(choose_block(series[~np.isnan(series)]) for series in inputs)
    starts = draw_starts(inputs.shape[1], block, settings["replications"], settings["seed"])

    def find(series: np.ndarray, recursion: Recursion, arl0: float) -> Limit:
        return bootstrap_limit(series, recursion, starts, block, arl0)

    recursion, numbers = monitor.prepare(inputs, find)
    if "limit" in settings:
        return {**numbers, "limit": settings["limit"], "bootstrap_arl": np.nan, "block_length": block}
    limit = find(inputs, recursion, settings["arl0"])
    if limit.unfinished > _UNFINISHED:
        warnings.warn(
            f"The limit is uncertain: {limit.unfinished:.0%} of the runs resampled from the {inputs.shape[1]} "
            f"calibration steps never pass it, so they say little about arl0={settings['arl0']:g}. Calibrate on a "
            "longer period, or lower arl0.",
            stacklevel=2,
        )
    return {**numbers, "limit": limit.value, "bootstrap_arl": limit.arl, "block_length": block}


def step_signature(values: Any) -> Any:
    """The least and the greatest value of each step of (time, station), as (time, 2); lazy if the values are."""
    if hasattr(values, "map_blocks"):
        return values.map_blocks(step_signature, chunks=(values.chunks[0], (2,)), meta=np.empty((0, 2)))
    return np.column_stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])


def warn_if_fitted_on(fit: np.ndarray, phases: np.ndarray, signature: np.ndarray) -> None:
    """Warn if most calibration steps are among those of ``fit``, which has each step's phase and signature."""
    steps = np.column_stack([phases, signature])[signature[:, 0] < signature[:, 1]]
    known = set(map(tuple, fit.tolist()))
    if 2 * sum(tuple(step) in known for step in steps.tolist()) > len(steps):
        warnings.warn(
            "The limit is calibrated on the data that the model was fitted on, so false alarms will come sooner than "
            "arl0 says. Pass another in-control period as calibration=.",
            stacklevel=2,
        )
