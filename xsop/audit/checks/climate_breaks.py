"""Breaks in records whose frames lie a month or more apart, and so share no weather.

A step is set against the scatter on its two sides, so the breaks of a short record do not hide each other.
"""

from collections.abc import Iterator

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.slow_breaks import Candidate, new_breaks
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import NORMAL_QUARTILE, UPPER_QUARTILE, running_median
from xsop.audit.series.shares import Shares
from xsop.audit.series.steps import sharp_splits
from xsop.results.audit import Finding

MEASURES = ("roughness", "direction")  # climate does move the others, such as the area with ice
SIDE = 24  # frames on each side of a break: two turns of the seasons
MONTHS = 12  # over which the level is taken, so that it holds no season
SCORE_PER_SCATTER = 2  # the score of a step as great as the frames' scatter, which climate alone reaches


def find_climate_breaks(context: Context) -> Iterator[Finding]:
    """Steps between two stretches of SIDE frames that far exceed the scatter within them."""
    record = context.record
    candidates = []
    for measure in MEASURES if context.time.monthly else ():
        shares = context.ordinary.shares(measure)
        if len(shares.values) < 2 * SIDE:
            continue
        shares = _without_seasons(record, shares)
        sizes, scores = _steps(shares.values, _sampling_error(record, measure, shares))
        for split in sharp_splits(shares.values, sizes, scores, context.threshold, block=1, side=SIDE):
            candidates.append(Candidate(measure, shares, split))
    return new_breaks(context, candidates)


def _without_seasons(record: Record, shares: Shares) -> Shares:
    """Breaks hide the seasons too, so take these out once more, around the running level."""
    level = running_median(shares.values, MONTHS)
    departures = np.full(len(record), np.nan)
    departures[shares.frames] = shares.values - level
    departures = record.without_season(departures)
    return Shares(shares.frames, level + departures[shares.frames])


def _sampling_error(record: Record, measure: str, shares: Shares) -> float:
    """The scatter that the log-odds of a usual frame have by chance alone."""
    share = np.median(record[measure][shares.frames])
    cases = np.median(record.cases(measure)[shares.frames])
    return 1 / np.sqrt(cases * share * (1 - share) + 1)


def _steps(values: np.ndarray, min_scatter: float) -> tuple[np.ndarray, np.ndarray]:
    """The size and the score of the step from each stretch of SIDE values to the stretch after it."""
    stretches = np.lib.stride_tricks.sliding_window_view(values, SIDE)
    before = slice(None, -SIDE)
    after = slice(SIDE, None)
    levels = np.median(stretches, axis=1)
    sizes = levels[after] - levels[before]

    departures = np.abs(stretches - levels[:, None])
    both_sides = np.hstack([departures[before], departures[after]])
    scatter = np.quantile(both_sides, UPPER_QUARTILE, axis=1) / NORMAL_QUARTILE

    # A trend shows within both stretches, and moves twice as far between them as between their halves.
    first_halves, second_halves = np.split(stretches, 2, axis=1)
    slopes = np.median(second_halves, axis=1) - np.median(first_halves, axis=1)
    direction = np.sign(sizes)
    shared_slope = np.minimum(direction * slopes[before], direction * slopes[after])
    trend = 2 * np.maximum(shared_slope, 0)

    scores = SCORE_PER_SCATTER * (np.abs(sizes) - trend) / np.maximum(scatter, min_scatter)
    return sizes, scores


CHECK = Check("climate_breaks", find_climate_breaks, reach=SIDE + MONTHS)
