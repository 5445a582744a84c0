"""Changes that recur at a fixed minute, hour or date.

Nature has days and years too, but it moves smoothly through them. So beyond the hour, a phase counts only if it
stands out from the phases beside it, and by more than they do from each other.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from xsop.audit.checks.base import Check, Context
from xsop.audit.measure.measures import JUMP, MEASURES, ODD
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import NORMAL_MEDIAN, running_median, spread
from xsop.audit.series.scores import Scores, Series
from xsop.audit.series.seasons import MIN_PHASES, MIN_TURNS, Folding, Recurrence
from xsop.audit.series.steps import best_run
from xsop.results.audit import Finding
from xsop.results.kinds import Cause

MAX_SCORE = 6  # of one frame, so that a few odd frames make no cycle
MANY_TURNS = 40  # with fewer, the mean of a phase is easily swayed, so its median serves
MIN_SPREAD = 0.3  # scores that vary less are quiet, and must not be blown up
SPREAD_OF_SIZES = 0.6  # the standard deviation of the size of a standard normal variable
MEAN_OF_SIZES = 0.8  # and its mean

PHASES_BESIDE = [1, 1, 1, 0, 1, 1, 1]  # three on each side, without the phase itself
MIN_SHIFT = 0.75  # of the spread: a long archive proves smaller ones, but nobody would care
BEYOND_OTHER_PHASES = 2.5  # times their spread, which the natural day or year gives
# With few turns, all but this share of them must show this share of the shift.
DISSENTING_TURNS = 0.2
SHOWN_SHARE = 1 / 3
MAX_IGNORED_SCORE = 3  # a phase that does not count stays well below the threshold

# A jump in one direction is the simplest account, so another must be clearly stronger.
WEIGHT_WITHOUT_DIRECTION = 0.7
WEIGHT_OF_ODD_FRAME = 0.75
NAMED_SHARE = 0.6  # of the best phase's score, for another phase to be named too

CLEARLY_ABSENT = 5  # in summed evidence, at an evidence of 1 a turn; stronger cycles need less
MIN_EVIDENCE = 0.5

# The causes of a measure's rise, and of its fall
CAUSES: dict[str, tuple[Cause, Cause]] = {
    "roughness": ("noisy", "smoothed"),
    "row_stripes": ("striped", "striped"),
    "column_stripes": ("striped", "striped"),
    "rise": ("scaled", "scaled"),
}

# For the picture
EXAMPLE_QUANTILE = 0.75  # a strong turn, but no outlier
PROFILE_MIN_CASES = 100
PROFILE_FRAMES = 13
PHASE_LABELS = {"hour": "minute of the hour", "day": "time of day", "month": "day of the month", "year": "date"}


@dataclass(frozen=True, eq=False)
class Cycle(Recurrence):
    """At these phases the measure rises (``sign`` 1), falls (-1), or moves either way (0)."""

    sign: int
    strongest_sign: int  # that of the strongest phase alone, or 0 if it has no direction
    is_odd_frame: bool  # the next frame undoes it


class Spike(NamedTuple):
    """How one series of scores stands out in each phase."""

    series: Series
    signed: bool  # False if only the sizes of the scores are compared
    by_phase: np.ndarray
    by_frame: np.ndarray

    @property
    def score(self) -> float:
        """That of the strongest phase."""
        return float(np.abs(self.by_phase).max())

    @property
    def merit(self) -> float:
        """The score, lowered for a less simple account."""
        merit = self.score
        if not self.signed:
            merit *= WEIGHT_WITHOUT_DIRECTION
        if self.series.contrast_index == ODD:
            merit *= WEIGHT_OF_ODD_FRAME
        return merit


def find_cycles(context: Context) -> Iterator[Finding]:
    """At most one finding for each period, shortest first. A longer one sees only what the shorter left."""
    found: list[Folding] = []
    for folding in context.record.foldings:
        spikes = list(_spikes(context.ordinary.raw, folding, found))
        best = max(spikes, key=lambda spike: spike.merit, default=None)
        score = max((spike.score for spike in spikes), default=0)
        if best and score > context.threshold:
            found.append(folding)
            yield _with_cause(replace(_finding(context.record, folding, best), score=score), spikes, context.threshold)


def _spikes(scores: Scores, folding: Folding, shorter_cycles: Sequence[Folding]) -> Iterator[Spike]:
    for measure_index in range(len(MEASURES)):
        for contrast_index in (JUMP, ODD):
            series = Series(measure_index, contrast_index)
            values = scores[series].astype(float)
            for cycle in shorter_cycles:
                values = (values - cycle.medians(values)[cycle.index]) / cycle.excess(values)
            recurring_phases = np.sum(folding.counts(values) >= MIN_TURNS)
            if recurring_phases < MIN_PHASES[folding.period]:
                continue
            values = values / _spread_within_phases(folding, values)
            for signed in (True, False):
                yield Spike(series, signed, _phase_scores(folding, values, signed), values)


def _has_few_turns(folding: Folding, values: np.ndarray) -> bool:
    return bool(np.median(folding.counts(values)) < MANY_TURNS)


def _clipped(values: np.ndarray) -> np.ndarray:
    return np.clip(values, -MAX_SCORE, MAX_SCORE)


def _spread_within_phases(folding: Folding, values: np.ndarray) -> float:
    is_short = _has_few_turns(folding, values)
    middles = folding.medians(values) if is_short else folding.means(_clipped(values))
    return max(spread(values - middles[folding.index]), MIN_SPREAD)


def _phase_scores(folding: Folding, values: np.ndarray, signed: bool) -> np.ndarray:
    """How far the mean of each phase, or its mean size, stands out."""
    values = _clipped(values)
    if not signed:
        values = np.abs(values) / SPREAD_OF_SIZES
    turns = folding.counts(values)
    means = folding.means(values)
    recurs = turns >= MIN_TURNS
    means[~recurs] = np.median(means[recurs])

    is_natural = folding.period != "hour"
    usual = np.median(means)
    if is_natural:
        usual = ndimage.median_filter(means, footprint=PHASES_BESIDE, mode="wrap")
    shifts = means - usual
    doubt = 1 + 2 / np.maximum(turns, 1)  # a few turns tell little of their spread
    scores = shifts * np.sqrt(turns) / doubt

    # A difference in size must be an excess.
    counts = (np.abs(shifts) if signed else shifts) >= MIN_SHIFT
    if is_natural:
        # The median, since each jump echoes in the phases on both sides of it.
        scores /= max(np.median(np.abs(scores)) / NORMAL_MEDIAN, 1)
        counts &= np.abs(shifts) >= BEYOND_OTHER_PHASES * np.median(np.abs(means - np.median(means))) / NORMAL_MEDIAN
    if _has_few_turns(folding, values):
        low = np.nan_to_num(folding.quantiles(values, DISSENTING_TURNS)) - usual
        high = np.nan_to_num(folding.quantiles(values, 1 - DISSENTING_TURNS)) - usual
        shown_by_most = np.where(shifts > 0, low, -high)
        counts &= shown_by_most >= SHOWN_SHARE * np.abs(shifts)
    ignored = np.clip(scores, -MAX_IGNORED_SCORE, MAX_IGNORED_SCORE)
    return np.where(counts, scores, ignored)


def _finding(record: Record, folding: Folding, spike: Spike) -> Finding:
    cycle = _cycle(folding, spike)
    frames = np.flatnonzero(np.isin(folding.index, cycle.phases))
    if spike.signed:
        directions = np.sign(spike.by_phase)[folding.index[frames]]
        evidence = _clipped(directions * spike.by_frame[frames])
    else:
        evidence = _clipped(np.abs(spike.by_frame[frames]) - MEAN_OF_SIZES)
    frames = frames[_turns_at_work(evidence)]
    measure = spike.series.measure.name
    return Finding.of_frames(
        "cycle",
        frames,
        score=spike.score,
        measure=measure,
        symptom=cycle,
        size=float(np.nanmean(evidence)),
        frames=frames,
        example=_example(record, spike, frames),
        profile=_profile(record, folding, measure),
    )


def _with_cause(finding: Finding, spikes: Sequence[Spike], threshold: float) -> Finding:
    """A cause holds if the measure that it moves stands out at the same phase. The sun moves the level too."""
    cycle = finding.symptom
    assert isinstance(cycle, Cycle)

    def at_its_phases(spike: Spike) -> float:
        return max(spike.by_phase[cycle.phases], key=abs)

    telling = [
        spike for spike in spikes if spike.series.measure.name in CAUSES and abs(at_its_phases(spike)) > threshold
    ]
    if cycle.folding.period in ("day", "year"):
        telling = [spike for spike in telling if spike.series.measure.name != "rise"]
    if not telling:
        return finding
    best = max(telling, key=lambda spike: spike.merit)
    if_more, if_less = CAUSES[best.series.measure.name]
    if not best.signed and if_more != if_less:
        return finding
    return replace(finding, cause=if_more if at_its_phases(best) > 0 else if_less, confirmed=True)


def _cycle(folding: Folding, spike: Spike) -> Cycle:
    """The phases that stand out, and in which direction."""
    sizes = np.abs(spike.by_phase) if spike.signed else spike.by_phase
    strongest = int(np.argmax(sizes))
    # A jump echoes in the phases next to it, so only peaks count.
    is_peak = sizes > np.maximum(np.roll(sizes, 1), np.roll(sizes, -1))
    is_peak[strongest] = True
    phases = np.flatnonzero(is_peak & (sizes >= NAMED_SHARE * spike.score))

    signs = np.sign(spike.by_phase)
    strongest_sign = int(signs[strongest]) if spike.signed else 0
    sign = strongest_sign if (signs[phases] == strongest_sign).all() else 0
    return Cycle(folding, phases, sign, strongest_sign, is_odd_frame=spike.series.contrast_index == ODD)


def _turns_at_work(evidence: np.ndarray) -> slice:
    """The turns in which a cycle is at work: all, but for a start or an end that clearly lacks it."""
    usual = np.nanmean(evidence)
    run = best_run(np.nan_to_num(evidence - usual / 2))
    needed = CLEARLY_ABSENT / max(usual, MIN_EVIDENCE)
    starts_late = run.before < -needed
    ends_early = run.after < -needed and run.stop > run.start
    return slice(run.start if starts_late else 0, run.stop if ends_early else None)


def _example(record: Record, spike: Spike, frames: np.ndarray) -> int | None:
    """A frame that shows the cycle well, and follows no gap."""
    usable = np.isfinite(spike.by_frame[frames]) & (record.time.stretch[frames] == 1)
    frames = frames[usable]
    if not frames.size:
        return None
    weakest_first = frames[np.argsort(np.abs(spike.by_frame[frames]))]
    return int(weakest_first[int(EXAMPLE_QUANTILE * len(frames))])


def _profile(record: Record, folding: Folding, measure: str) -> xr.DataArray:
    """The usual departure of a share from that of the frames around, in each phase."""
    share = np.where(record.cases(measure) >= PROFILE_MIN_CASES, record[measure], np.nan)
    departures = share - running_median(share, PROFILE_FRAMES)
    names = [folding.phase_name(phase) for phase in range(folding.size)]
    return xr.DataArray(
        folding.quantiles(departures, 0.5),
        coords={"phase": xr.Variable("phase", names, {"long_name": PHASE_LABELS[folding.period]})},
        attrs={"long_name": f"{measure}, less that of the frames around"},
    )


def why_not(context: Context) -> str | None:
    """A cycle needs a calendar, and several turns."""
    if not context.time.dated:
        return "Cycles were not looked for: the frames have no dates."
    if not context.record.foldings:
        return (
            f"Cycles were not looked for: that needs {MIN_TURNS} hours, days, months or years with many frames in each."
        )
    return None


CHECK = Check("cycles", find_cycles, reach=None, why_not=why_not, subject="cycles")
