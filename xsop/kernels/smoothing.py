"""The EWMA recursion of a chart, with its limits and alarms."""

import math

import numpy as np

from xsop.kernels.compile import gufunc, inner

# How the smoothed parts become one number. Entropy and extropy take them as shares less 1/q.
FORMS = ("signed", "squares", "entropy", "extropy")


def smooth(
    parts: np.ndarray,
    state: np.ndarray,
    lam: float,
    *,
    form: str = "squares",
    weight: np.ndarray | float = 1.0,
    weight_lam: float = 1.0,
    center: np.ndarray | float = 0.0,
    lower: np.ndarray | float = np.nan,
    upper: np.ndarray | float = np.nan,
    reset: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Smooth ``parts`` (time, ..., part). Returns (statistic, lower, upper, alarm) and the state, frame by frame.

    The parts and the two limits are distances from the centre, times ``weight``. The weight is smoothed too,
    at the rate ``weight_lam``, and divided out for display. A frame with a NaN part gives NaN, never alarms,
    and leaves the state alone. A fresh state has each part's level at 0, then NaN for the weight.
    """
    frames = np.stack(np.broadcast_arrays(weight, center, lower, upper, parts[..., 0])[:4], axis=-1)
    series, frames = (np.ascontiguousarray(np.moveaxis(array, 0, -2), float) for array in (parts, frames))
    lines, states = np.empty_like(frames), np.empty((*series.shape[:-1], series.shape[-1] + 1))
    if lines.size:
        _smooth(
            series, frames, np.ascontiguousarray(state, float), lam, weight_lam, FORMS.index(form), reset, lines, states
        )
    return np.moveaxis(lines, -2, 0), np.moveaxis(states, -2, 0)


@inner
def measure(levels: np.ndarray, form: int) -> float:
    if form == 0:
        return levels[0]
    q, total = levels.size, 0.0
    for level in levels:
        if form == 1:
            total += level * level
        else:
            expected = 1 / q if form == 2 else 1 - 1 / q
            p = expected + level if form == 2 else expected - level
            total += 2 * expected * p * math.log(p / expected) if p > 0 else 0.0
    return total


@gufunc(
    "(t,p),(t,f),(s),(),(),(),()->(t,f),(t,s)",
    "T[:,::1], float64[:,::1], float64[::1], float64, float64, int64, boolean, float64[:,::1], float64[:,::1]",
)
def _smooth(_, series, frames, start, lam, weight_lam, form, reset, lines, states, __):  # type: ignore[no-untyped-def]
    parts = series.shape[1]
    for t in range(series.shape[0]):
        weight, center, lower, upper = frames[t, 0], frames[t, 1], frames[t, 2], frames[t, 3]
        skipped = False
        for p in range(parts + 1):
            states[t, p] = states[t - 1, p] if t else start[p]
            skipped |= p < parts and math.isnan(series[t, p])
        if weight_lam < 1 and not math.isnan(states[t, parts]):
            weight = states[t, parts] + (0.0 if skipped else weight_lam * (weight - states[t, parts]))
        statistic = np.nan
        if not skipped:
            for p in range(parts):
                states[t, p] = lam * series[t, p] + (1 - lam) * states[t, p]
            states[t, parts] = weight
            statistic = center + measure(states[t, :parts], form) / weight
        lower, upper = center + lower / weight, center + upper / weight
        alarm = statistic < lower or statistic > upper
        lines[t, 0], lines[t, 1], lines[t, 2], lines[t, 3] = statistic, lower, upper, alarm
        if alarm and reset:
            states[t, :parts], states[t, parts] = 0.0, np.nan
