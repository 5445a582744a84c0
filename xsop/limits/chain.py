"""Mean run lengths from the Markov chain of a smoothed statistic.

The state is the smoothed value divided by lam, so that each frame adds one draw of the frame's law. The
chance of an alarm is always summed from the tails, never taken as 1 minus the rest, so it may be tiny.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xsop.message import Message

MAX_NODES = 1000
MAX_CHAIN = 2**25  # frames times nodes
REACH = 12.0  # standard deviations of a frame's law that are tabulated


class OutOfReach(ValueError):
    """The chain would need too many nodes or frames."""

    def __init__(self) -> None:
        super().__init__(
            Message("lam is too small to find a limit for this run length. Use a larger lam, or give `limit=`.")
        )


@dataclass(frozen=True)
class Law:
    """A frame's law in units of its standard deviation, as a table of log densities or of lattice points."""

    points: np.ndarray
    log_density: np.ndarray
    lattice: bool = False

    @functools.cached_property
    def mean(self) -> float:
        return float(self.points @ self._chances)

    @functools.cached_property
    def _chances(self) -> np.ndarray:
        chances = np.exp(self.log_density) * np.gradient(self.points)
        return chances / chances.sum()

    def density(self, x: np.ndarray) -> np.ndarray:
        """Density, up to a factor."""
        return np.exp(np.interp(x, self.points, self.log_density, -np.inf, -np.inf))

    def beyond(self, x: np.ndarray, sign: int, blur: float = 0.0) -> np.ndarray:
        """Chance of a value above x (sign 1) or below it (-1). Lattice points are spread over a width ``blur``."""
        points, chances = sign * self.points[::sign], self._chances[::sign]
        tail = np.cumsum(chances[::-1])[::-1]
        if not self.lattice:
            return np.exp(np.interp(sign * x, points, np.log(tail - chances / 2 + 1e-300), 0, -np.inf))
        knots = np.add.outer(points, [-blur / 2, blur / 2]).ravel()
        return np.interp(sign * x, knots, np.repeat(np.r_[tail, 0], 2)[1:-1])


def first_alarm(step: np.ndarray, alarm: np.ndarray, charts: int) -> float:
    """Mean number of frames to the first alarm among independent charts.

    ``step`` holds the chances of moving to each node, and ``alarm`` those of an alarm. Their first row is the
    start and the others are the nodes. Frames are followed until the hazard has settled.
    """
    states, power, alarm_at_start = step[:1], step[1:], alarm[0]
    while True:
        alive = states.sum(axis=1)
        hazard = np.r_[alarm_at_start, np.divide(states @ alarm[1:], alive, np.ones_like(alive), where=alive > 0)]
        log_quiet = charts * np.log1p(-np.minimum(hazard, 1 - 1e-15))
        survival = np.exp(np.cumsum(log_quiet))
        if survival[-1] < 1e-9:
            return 1 + float(survival.sum())
        # A hazard of zero has not settled while the state still spreads.
        late = [hazard[len(hazard) // 2 :], (states[len(states) // 2 - 1 :] / alive[len(states) // 2 - 1 :, None])]
        if len(states) > 1 and np.ptp(late[0]) <= 1e-3 * hazard[-1] and np.abs(late[1][0] - late[1][-1]).sum() < 1e-2:
            return 1 + float(survival[:-1].sum() + survival[-1] / max(-math.expm1(log_quiet[-1]), 1e-100))
        if states.size > MAX_CHAIN:
            raise OutOfReach
        states = np.concatenate([states, states @ power])
        power = power @ power


def linear_run_length(law: Law, limit: float, lam: float, side: str, charts: int) -> float:
    """Mean run length of an EWMA from 0, with the limit in standard deviations of one frame."""
    edge = limit / lam
    # Without a limit on one side, the nodes end where the state hardly ever goes.
    free = abs(law.mean) / lam + 6 / math.sqrt(lam * (2 - lam))
    low, high = -(free if side == "upper" else edge), (free if side == "lower" else edge)
    if law.lattice:
        walls = np.linspace(low, high, 202)
        kept = (1 - lam) * np.r_[0, (walls[1:] + walls[:-1]) / 2]
        blur = max((1 - lam) * (walls[1] - walls[0]), 1e-12)
        step = -np.diff(law.beyond(walls - kept[:, None], 1, blur), axis=1)
    else:
        nodes, weights = _nodes(low, high)
        kept, blur = (1 - lam) * np.r_[0, nodes], 0.0
        step = law.density(nodes - kept[:, None]) * weights
    alarm = sum(law.beyond(sign * edge - kept, sign, blur) for sign in signs(side))
    return first_alarm(_normalised(step, np.asarray(alarm)), np.asarray(alarm), charts)


def radial_run_length(dimensions: float, radius: float, lam: float, charts: int) -> float:
    """Mean run length of the length of an EWMA of standard normal vectors (Rigdon 1995), in any real dimension."""
    from scipy.special import gammaln, ive

    edge = radius / lam
    (inner, weights), (outer, outer_weights) = _nodes(0, edge), _nodes(edge, edge + REACH + dimensions**0.5)
    kept, ends = (1 - lam) * np.r_[0, inner][:, None], np.r_[inner, outer]
    # The noncentral chi density. Its Bessel function is dear, so it is left out where the density is nil.
    order, x = dimensions / 2 - 1, kept * ends
    log_bessel = x * x / (2 * dimensions) - x - gammaln(order + 1)  # right for small x
    large, near = x > 0.01 * dimensions, np.abs(ends - np.sqrt(kept**2 + dimensions)) < REACH
    log_bessel[large & near] = np.log(ive(order, x[large & near])) - order * np.log(x[large & near] / 2)
    log_density = np.where(near, log_bessel + (dimensions - 1) * np.log(ends) - (ends - kept) ** 2 / 2, -np.inf)
    moves = np.exp(log_density - log_density.max(axis=1, keepdims=True)) * np.r_[weights, outer_weights]
    moves /= moves.sum(axis=1, keepdims=True)
    return first_alarm(moves[:, : len(inner)], moves[:, len(inner) :].sum(axis=1), charts)


def signs(side: str) -> tuple[int, ...]:
    """The directions in which a chart alarms."""
    return {"both": (1, -1), "upper": (1,), "lower": (-1,)}[side]


def solve(run_length: Callable[[float], float], arl0: float, guess: float) -> tuple[float, float]:
    """The limit at which a rising ``run_length`` meets ``arl0``, and the run length there.

    Where it jumps past ``arl0``, the nearer side of the jump.
    """
    seen: list[tuple[float, float]] = []
    low, high, limit = (0.0, 0.0), (math.inf, math.inf), guess
    for attempt in range(80):
        arl = run_length(limit)
        miss = math.log(arl / arl0)
        if abs(miss) < 2e-5:
            return limit, arl
        low, high = ((limit, arl), high) if miss < 0 else (low, (limit, arl))
        if high[0] < 1e-3 * guess:
            raise too_short(arl0)
        if low[0] > high[0] * (1 - 1e-7):
            break
        seen.append((limit**2, miss))
        # The log of the run length is nearly linear in the square of the limit.
        (x0, y0), (x1, y1) = seen[-2:] if attempt else ((0.0, -math.log(arl0)), seen[0])
        proposal = math.sqrt(max(x1 - y1 * (x1 - x0) / (y1 - y0), 0)) if y1 != y0 else 0.0
        if low[0] < proposal < high[0] and (attempt < 8 or attempt % 2):
            limit = min(max(proposal, limit / 4), limit * 1.5)
        else:
            limit = min((low[0] + high[0]) / 2, limit * 1.5)
    return min(low, high, key=lambda pair: abs(pair[1] - arl0))


def too_short(arl0: float) -> ValueError:
    """The error for a run length that no positive limit gives."""
    return ValueError(
        Message(
            "`arl0={arl0:g}` is too small: even a limit at the centre gives longer runs. Use a larger arl0.", arl0=arl0
        )
    )


def _nodes(low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes and weights, close enough for steps of standard deviation 1."""
    count = 8 * math.ceil(1.5 + (high - low) / 4.5)
    if count > MAX_NODES:
        raise OutOfReach
    nodes, weights = _legendre(count)
    return low + (high - low) * (nodes + 1) / 2, weights * (high - low) / 2


_legendre = functools.cache(np.polynomial.legendre.leggauss)


def _normalised(step: np.ndarray, alarm: np.ndarray) -> np.ndarray:
    return step * (np.maximum(1 - alarm, 0) / np.maximum(step.sum(axis=1), 1e-300))[:, None]
