"""Running totals in place of amounts: no cell ever falls, until all are reset at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import SURE
from xsop.results.audit import Finding
from xsop.results.timeline import runs

MIN_CHANGED = 10  # cells; fewer may all rise by chance
ALL_RISE = 0.995  # of the changed cells; packing may lower a few totals
SURE_FRAMES = 5  # in which all rise; rain that sets in does that in one or two
RESET = 0.7  # of the mean before, at the most; sunshine and warmth also rise everywhere, but they fall gently
MIN_FRAMES_WITHOUT_RESET = 24  # longer than any morning
THROUGHOUT = 0.9  # of the archive


@dataclass(frozen=True)
class RunningTotals:
    """The totals begin anew every so many ``ticks``; NaN if never."""

    ticks: float


def find_running_totals(context: Context) -> Iterator[Finding]:
    """A finding for each stretch in which frames with falling cells come only singly, as resets."""
    record = context.record
    grows, falls = _growing_and_falling(record)
    telling = np.flatnonzero(grows | falls)
    is_fall = falls[telling]
    is_ordinary = is_fall & (np.r_[True, is_fall[:-1]] | np.r_[is_fall[1:], True])
    for run in runs(~is_ordinary):
        frames = telling[run]
        growing = frames[grows[frames]]
        later_falls = telling[run[-1] + 1 :][:1]
        resets = np.r_[frames[falls[frames]], later_falls]
        score = SURE * np.sqrt((len(growing) - len(resets) / 2) / SURE_FRAMES) if len(growing) > len(resets) / 2 else 0
        if score > context.threshold and _are_totals(record, growing, resets):
            stop = int(later_falls[0]) if later_falls.size else len(record)
            yield _finding(record, range(growing[0], stop), resets, float(score))


def _growing_and_falling(record: Record) -> tuple[np.ndarray, np.ndarray]:
    changed = record.changed_cells >= MIN_CHANGED
    grows = changed & (record["rise"] >= ALL_RISE) & (record["minimum"] >= 0)
    return grows, changed & ~grows


def _are_totals(record: Record, growing: np.ndarray, resets: np.ndarray) -> bool:
    if not resets.size:
        return len(growing) >= MIN_FRAMES_WITHOUT_RESET
    left = record["mean"][resets] / record["mean"][resets - 1]
    # Day and night by turns leave nothing in any of their "resets".
    return bool(np.median(left) < RESET and (len(resets) == 1 or left.max() > 0))


def _finding(record: Record, frames: range, resets: np.ndarray, score: float) -> Finding:
    ticks = float(np.min(np.diff(record.time.ticks[resets]))) if len(resets) > 1 else np.nan
    is_throughout = len(frames) >= THROUGHOUT * len(record)  # then it may well be meant
    return Finding(
        kind="cycle" if is_throughout else "spell",
        first=frames[0],
        last=frames[-1],
        score=score,
        measure="mean",
        symptom=RunningTotals(ticks),
        cause="accumulated",
        confirmed=True,
        size=SURE,
        example=int(resets[0] - 1) if resets.size else frames[-1],
    )


CHECK = Check("running_totals", find_running_totals, reach=None)
