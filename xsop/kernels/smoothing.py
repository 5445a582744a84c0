"""The EWMA recursion of a chart, with its limits and alarms."""

import math

import numpy as np

from xsop.kernels.compile import entry, frozen, inner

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
    lines, states = np.empty(frames.shape), np.empty((*parts.shape[:-1], parts.shape[-1] + 1))
    if lines.size:
        start = np.broadcast_to(state, states.shape[1:])[None]
        given = (frozen(np.asarray(array, float)) for array in (parts, frames, start))
        arrays = (array.reshape(len(array), -1, array.shape[-1]) for array in (*given, lines, states))
        _smooth(float(lam), float(weight_lam), FORMS.index(form), bool(reset), *arrays)
    return lines, states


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


@entry
def _smooth(
    lam: float, weight_lam: float, form: int, reset: bool,
    series: np.ndarray, frames: np.ndarray, start: np.ndarray, lines: np.ndarray, states: np.ndarray,
) -> None:  # fmt: skip
    """The arrays have the dimensions (time, chart, field)."""
    parts = series.shape[2]
    for t in range(series.shape[0]):
        for k in range(series.shape[1]):
            weight, center, lower, upper = frames[t, k, 0], frames[t, k, 1], frames[t, k, 2], frames[t, k, 3]
            state, line, skipped = states[t, k], lines[t, k], False
            for p in range(parts + 1):
                state[p] = states[t - 1, k, p] if t else start[0, k, p]
                skipped |= p < parts and math.isnan(series[t, k, p])
            if weight_lam < 1 and not math.isnan(state[parts]):
                weight = state[parts] + (0.0 if skipped else weight_lam * (weight - state[parts]))
            statistic = np.nan
            if not skipped:
                for p in range(parts):
                    state[p] = lam * series[t, k, p] + (1 - lam) * state[p]
                state[parts] = weight
                statistic = center + measure(state[:parts], form) / weight
            lower, upper = center + lower / weight, center + upper / weight
            alarm = statistic < lower or statistic > upper
            line[0], line[1], line[2], line[3] = statistic, lower, upper, alarm
            if alarm and reset:
                for p in range(parts + 1):
                    state[p] = 0.0 if p < parts else np.nan
