"""How a design gets its limit: by numerics where they are accurate, else by the simulation that can reach it.

Simulations are imported only when needed, since they bring numba.
"""

import dataclasses
import functools
import math

from xsop.limits import numerical
from xsop.limits.batches import Workers
from xsop.limits.chain import too_short
from xsop.limits.design import Design, Limit
from xsop.limits.marginal import NORMAL
from xsop.limits.moments import linear_moments
from xsop.message import Message

BUDGET = 2.5  # nominal seconds of simulation for method="auto"
MOST_RUNS = 100_000
FEWEST_RUNS = 300
ALWAYS_DIRECT = 1000  # a run length
MAX_CELLS = 2**20  # of a simulated frame, as 64 are held at once

Found = tuple[Limit, str]  # with a reason to doubt it, if there is one


@functools.lru_cache(maxsize=4096)
def find_limit(design: Design, method: str, runs: int | None, seed: int, workers: Workers) -> Found:
    """The limit by the given method, remembered within the process."""
    if method == "simulate":
        return _simulate(design, runs, seed, workers), ""
    if design.window == 1 and design.measure.ordinal:  # the square of the plain chart
        plain, doubt = find_limit(dataclasses.replace(design, window=None, side="both"), method, runs, seed, workers)
        return dataclasses.replace(plain, limit=plain.limit**2, limit_se=2 * plain.limit * plain.limit_se), doubt
    if numerics_suffice(design):
        return numerical.numerical_limit(design), ""
    small = stand_in(design)
    if method == "numerical" or (design.lam < 0.005 and not _direct(small, design.arl0 * design.charts)):
        cure = Message("Use `method='auto'`") if method == "numerical" else "It cannot be simulated with so small a lam"
        return numerical.numerical_limit(design), Message(
            "the numerical limit may be off by a percent or more. {cure}", cure=cure
        )
    if design.cells < 1.5 * small.cells:
        return simulate_or_extrapolate(design, runs, seed, workers)

    # The ratio of the true limit to that for normal frames fades with the size of the grid.
    found, doubt = simulate_or_extrapolate(small, runs, seed, workers)
    fading = min(_rarity(design) / _rarity(small), 1) ** (0.5 if design.linear and design.side != "both" else 1)
    ratio = found.limit / numerical.normal_limit(small, design.arl0, design.charts)
    limit = numerical.normal_limit(design, design.arl0, design.charts) * ratio**fading
    if design.marginal.name != NORMAL and (abs(math.log(ratio)) * fading > 0.03 or _rarity(design) > 0.1):
        doubt = "the marginal law is so far from normal that the limit, scaled from a smaller grid, is approximate"
    elif fading < 0.1:
        doubt = ""
    arl = design.arl0 if fading < 1 else found.arl
    error = fading * found.limit_se / found.limit
    return dataclasses.replace(found, limit=limit, arl=arl, se=fading * found.se, limit_se=error * limit), doubt


def numerics_suffice(design: Design) -> bool:
    """Whether the numerical limit is within about 0.3%. The bounds come from comparisons with simulation."""
    lam, terms, depth = design.lam, design.terms, numerical.normal_depth(design.arl0 * design.charts)
    if not design.linear:
        spread = 2.5 if design.measure.divergent else 2.3 * (design.window or 1)
        if not design.measure.ordinal:  # its lags are also slightly correlated, and do not average 0
            return (2 * spread * lam * (depth / 3) ** 3 + 2.5 + 0.02 / lam) * _rarity(design) < 0.003
        return spread * lam * (depth / 3) ** 3 / terms < 0.003
    _, _, skewness, kurtosis = linear_moments(design)
    if not numerical.near_normal(skewness, kurtosis):
        return False
    if design.measure.ordinal:
        beyond_simulation = lam > 0.5 and not _direct(design, design.arl0 * design.charts)
        return terms >= max(36, 7 * lam * depth**2) or beyond_simulation
    if design.marginal.name != NORMAL and lam > 0.5 and design.cells < 2500:  # a discrete law may show its steps
        return False
    mild = abs(skewness) * lam**0.5 * depth < 0.15 and abs(kurtosis) * lam * depth**2 < 0.5
    return design.cells >= 100 and _rarity(design) < 0.025 and mild


def stand_in(design: Design) -> Design:
    """The design on a grid that is small enough to simulate and large enough to resemble it."""
    side = max(16, 3 * (design.window or 1))
    if not design.measure.ordinal and design.marginal.name != NORMAL:
        side = max(side, min(round(4 * design.marginal.moments(design.cells)[1]), 64))
    reach = (design.window,) * 2 if design.window else design.delay
    rows, columns = (size - abs(d) for size, d in zip(design.shape, reach, strict=True))
    terms = min(rows, max(side, side**2 // columns)), min(columns, max(side, side**2 // rows))
    # Squares a whole grid apart do not overlap, however far that is.
    dy, dx = reach if design.window else (max(min(d, n), -n) for d, n in zip(reach, terms, strict=True))
    shape = terms[0] + abs(dy), terms[1] + abs(dx)
    return dataclasses.replace(design, shape=shape, delay=design.delay if design.window else (dy, dx))


def _rarity(design: Design) -> float:
    """How far a frame's statistic is from normal, as one over the number of terms that effectively make it."""
    kurtosis = design.marginal.moments(design.cells)[1] if not design.measure.ordinal else 3
    return max(kurtosis / 3, 1) ** 2 / design.terms


def _direct(design: Design, target: float) -> bool:
    """Whether enough whole runs fit into the budget."""
    return (
        FEWEST_RUNS if design.lam > 0.25 else 5 * FEWEST_RUNS
    ) * target * design.frame_cost <= BUDGET or target <= ALWAYS_DIRECT


def _runs(design: Design, target: float, budget: float) -> int:
    return min(max(round(budget / (target * design.frame_cost)), FEWEST_RUNS), MOST_RUNS)


def _simulate(design: Design, runs: int | None, seed: int, workers: Workers) -> Limit:
    """Whole runs on the real grid, however long that takes."""
    from xsop.limits.simulated import simulated_limit

    target = numerical.single_run_length(design)
    hours = (runs or FEWEST_RUNS) * target * design.frame_cost / 3600
    if design.cells > MAX_CELLS or hours > (1000 if runs else 0.1):
        raise ValueError(
            Message(
                "Simulating {rows} x {columns} cells is too much work: about {hours:.2g} CPU hours. Use "
                "`method='auto'`. With `replications=` it may take up to 1000 hours, on up to {max_cells:,} cells.",
                rows=design.shape[0],
                columns=design.shape[1],
                hours=hours,
                max_cells=MAX_CELLS,
            )
        )
    found = simulated_limit(design, target, runs or _runs(design, target, 4 * BUDGET), seed, workers)
    return _for_all_charts(found, design, target)


@functools.lru_cache(maxsize=256)
def simulate_or_extrapolate(design: Design, runs: int | None, seed: int, workers: Workers) -> Found:
    """Simulate as far as the budget allows, and extrapolate the rest of the way."""
    from xsop.limits.simulated import simulated_limit
    from xsop.limits.splitting import split_limit

    def direct(arl: float, runs: int) -> Limit:
        return simulated_limit(design, arl, runs, seed, workers)

    target, frames = numerical.single_run_length(design), BUDGET / design.frame_cost
    if _direct(design, target):
        return _for_all_charts(direct(target, runs or _runs(design, target, BUDGET)), design, target), ""
    longest = max(frames / FEWEST_RUNS, ALWAYS_DIRECT)
    # Splitting needs a chart with memory.
    deep = direct(longest, FEWEST_RUNS) if design.lam > 0.5 else split_limit(design, target, frames, seed, workers)
    if deep.limit <= 0:
        raise too_short(design.arl0)
    if deep.arl >= target or (design.lam > 0.5 and deep.arl < longest / 4):  # or the statistic has no more values
        return _for_all_charts(deep, design, target), ""

    # The log of the ratio to the limit for normal frames is close to a straight line in that limit.
    arl = min(deep.arl / 30, 1000)
    shallow = direct(arl, _runs(design, arl, BUDGET / 4))
    x0, x1, x = (numerical.normal_limit(design, arl, 1) for arl in (min(shallow.arl, deep.arl / 3), deep.arl, target))
    y0, y1, onward = math.log(shallow.limit / x0), math.log(deep.limit / x1), (x - x1) / (x1 - x0)
    # A ratio that grows by its first-order term alone would be straight itself, and one that falls stays positive.
    ratio = math.exp(y1) + onward * (math.exp(y1) - math.exp(y0)) if y1 > y0 else math.exp(y1 + onward * (y1 - y0))
    error = math.hypot((1 + onward) * deep.limit_se / deep.limit, onward * (y1 - y0) / 4)
    se = design.arl0 * error * math.log(target / deep.arl) / math.log(x / x1)
    doubt = (
        f"false alarms this rare cannot be simulated here, so the limit is extrapolated and uncertain by {error:.0%}"
    )
    return Limit(x * ratio, design.arl0, se, "simulate", x * ratio * error, deep.replications), doubt * (error > 0.03)


def _for_all_charts(found: Limit, design: Design, target: float) -> Limit:
    """Turn one chart's run length into that of the first alarm among all."""
    arl = max(design.arl0 + (found.arl - target) / design.charts, 1)
    return dataclasses.replace(found, arl=arl, se=found.se / design.charts)
