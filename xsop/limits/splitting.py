"""Limits for run lengths too long to simulate one by one, by forward flux sampling (Allen et al. 2005).

An alarm is an excursion from the statistic's median that climbs high enough. The best fifth of the excursions
are cloned where they passed a level, and the chances of the stages multiply.
"""

import math
from functools import partial

import numpy as np

from xsop.kernels.patterns.theory import divergence
from xsop.limits.batches import Workers
from xsop.limits.design import Design, Limit
from xsop.limits.frames import SimulatedFrames
from xsop.limits.simulated import STREAMS

BATCHES = 8
KEPT = 0.2
WORST_ERROR = 0.4  # of a run length that is still believed


def split_limit(design: Design, target: float, frames: float, seed: int, workers: Workers) -> Limit:
    """The limit for the run length ``target``, or for the longest that about this many frames can measure."""
    stages = math.log(target) / -math.log(KEPT)
    trials = min(max(int(frames * design.lam / (2 * stages * BATCHES)), 250), 50_000)
    jobs = [partial(_climb, design, seed, 8 * STREAMS + k, trials, 0.2 / target) for k in range(BATCHES)]
    curves = workers.run(jobs, "Simulating rare alarms")
    levels = np.linspace(max(peaks[0] for peaks, _ in curves), min(peaks[-1] for peaks, _ in curves), 4000)
    rates = np.exp([np.interp(levels, peaks, log_rate) for peaks, log_rate in curves])
    arl = 1 / rates.mean(axis=0)
    error = rates.std(axis=0, ddof=1) * arl / math.sqrt(BATCHES)
    last = int(np.r_[np.flatnonzero((error > WORST_ERROR) | (arl >= target)), len(levels) - 1][0])
    attained = min(arl[last], target)
    limit, lower = np.interp(np.log([attained, attained / 2]), np.log(arl), levels)
    limit_se = error[last] * (limit - lower) / math.log(2)
    return Limit(float(limit), float(attained), float(attained * error[last]), "simulate", limit_se, trials * BATCHES)


def _climb(design: Design, seed: int, stream: int, trials: int, least: float) -> tuple[np.ndarray, np.ndarray]:
    """Rising levels, and the log of the number of excursions per frame that pass them."""
    frames = SimulatedFrames(design, seed, stream)
    states, base, rate = _departures(frames, trials)
    levels, log_rates = [], []
    for _ in range(40):
        trial, scores, passed = _excursions(frames, states[np.arange(trials) % len(states)], base)
        peaks = np.full(trials, base)
        np.maximum.at(peaks, trial, scores)
        peaks.sort()
        level = peaks[int(trials * (1 - KEPT))]
        above = np.flatnonzero(scores > level)
        done = rate < least or not above.size
        count = trials if done else trials - len(np.unique(trial[above]))
        levels.append(peaks[:count])
        log_rates.append(np.log(rate * (1 - np.arange(count) / trials)))
        if done:
            break
        states = passed[above[np.unique(trial[above], return_index=True)[1]]]
        rate *= len(states) / trials
    return np.concatenate(levels), np.concatenate(log_rates)


def _departures(frames: SimulatedFrames, count: int) -> tuple[np.ndarray, float, float]:
    """States of settled charts that have just passed their median, that median, and how often they pass it."""
    states = np.zeros((max(count // 4, 250), frames.parts))
    for _ in range(math.ceil(3 / frames.design.lam)):
        states = _step(frames, states)
    base, found, steps = float(np.median(_score(frames, states))), [states[:0]], 0
    while sum(map(len, found)) < count:
        below = _score(frames, states) <= base
        states, steps = _step(frames, states), steps + 1
        found.append(states[below & (_score(frames, states) > base)])
    departures = np.concatenate(found)
    return departures, base, len(departures) / (steps * len(states))


def _excursions(frames: SimulatedFrames, states: np.ndarray, base: float) -> tuple[np.ndarray, ...]:
    """Follow each state until it is back at the base. Returns the trial, score and state of every record, in time."""
    trial, best = np.arange(len(states)), _score(frames, states)
    found = [(trial, best, states)]
    while len(states):
        states = _step(frames, states)
        scores = _score(frames, states)
        record, away = scores > best, scores > base
        found.append((trial[record], scores[record], states[record]))
        trial, best, states = trial[away], np.maximum(best, scores)[away], states[away]
    return tuple(map(np.concatenate, zip(*found, strict=True)))


def _step(frames: SimulatedFrames, states: np.ndarray) -> np.ndarray:
    return (1 - frames.design.lam) * states + frames.design.lam * frames.draw(len(states))


def _score(frames: SimulatedFrames, states: np.ndarray) -> np.ndarray:
    if frames.score == "squares":
        return np.einsum("ij,ij->i", states, states)
    if frames.score in ("entropy", "extropy"):
        return divergence(frames.score, states + 1 / frames.parts)
    return {"both": np.abs, "upper": np.positive, "lower": np.negative}[frames.score](states[:, 0])
