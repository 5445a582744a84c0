"""Times that are missing, and stretches at a slower pace."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.measure.file_faults import recorded
from xsop.results.audit import Finding
from xsop.results.timeline import Timeline, runs

LONG_STEP = 1.5  # times the usual one; months differ by less
STEPS_OF_A_PACE = 12  # so many equal long steps in a row are another pace, and not so many gaps
# Where frames come at no steady pace, a gap must be this many times a step that few others exceed.
UNSTEADY_LONG_STEP = 5
UNSTEADY_QUANTILE = 0.9


@dataclass(frozen=True)
class Gap:
    """Frames are missing between these two."""

    before: int
    after: int


@dataclass(frozen=True)
class SlowerPace:
    """The frames come ``step`` ticks apart."""

    step: float


def find_gaps(context: Context) -> Iterator[Finding]:
    """Missing times, but for those that the faulty files account for."""
    time = context.time
    order = np.argsort(time.ticks, kind="stable")
    steps = np.diff(time.ticks[order])
    multiples = np.round(steps / time.step).astype(np.int64)
    is_gap = steps > _longest_step(time)

    for pace in _slower_paces(is_gap, multiples):
        is_gap[pace] = False
        ends = np.sort(order[[pace[0], pace[-1] + 1]])
        missing = int(np.sum(multiples[pace] - 1))
        slower = SlowerPace(float(np.median(steps[pace])))
        yield Finding.of_frames("gap", ends, symptom=slower, cause="missing", confirmed=True, size=missing)

    in_faulty_files = _frames_in_faulty_files(context, order)
    for step in np.flatnonzero(is_gap).tolist():
        missing = max(int(multiples[step]) - 1, 1)
        if in_faulty_files[step] < missing:
            yield _gap(time, int(order[step]), int(order[step + 1]), missing)


def _longest_step(time: Timeline) -> float:
    """The longest step that is no gap."""
    if time.regular:
        return LONG_STEP * time.step
    steps = np.diff(np.sort(time.ticks))
    return float(UNSTEADY_LONG_STEP * np.quantile(steps, UNSTEADY_QUANTILE))


def _slower_paces(is_long: np.ndarray, multiples: np.ndarray) -> list[np.ndarray]:
    """The runs of many equal long steps."""
    paces = []
    for run in runs(is_long):
        changes = np.flatnonzero(np.diff(multiples[run])) + 1
        paces += [equal for equal in np.split(run, changes) if len(equal) >= STEPS_OF_A_PACE]
    return paces


def _frames_in_faulty_files(context: Context, order: np.ndarray) -> Counter[int]:
    """How many frames the faulty files held within each step."""
    time = context.time
    frames: Counter[int] = Counter()
    for fault in recorded(context.record.data):
        if fault.first is None or fault.kind == "repeated":
            continue
        step = int(np.searchsorted(time.labels, fault.first, sorter=order)) - 1
        duration = np.ptp(Timeline(np.array(fault.span)).ticks)
        frames[step] += round(duration / time.step) + 1
    return frames


def _gap(time: Timeline, before: int, after: int, missing: int) -> Finding:
    start = time.moved(before, 1)
    end = start if missing == 1 else time.moved(after, -1)
    return Finding(
        kind="gap",
        first=min(before, after),
        last=max(before, after),
        symptom=Gap(before, after),
        cause="missing",
        confirmed=True,
        size=missing,
        span=(start, end),
    )


def why_not(context: Context) -> str | None:
    """Positions and text tell nothing of gaps."""
    if context.time.labelled and context.time.ordered:
        return None
    return "Gaps were not looked for: the frames have no times."


def caveat(context: Context) -> str | None:
    """Without a steady pace, nobody can say which frames are due."""
    time = context.time
    if time.regular:
        return None
    longest = time.length(_longest_step(time))
    return f"The frames come at no steady pace, so only gaps of over {longest} are listed."


CHECK = Check(
    "gaps", find_gaps, reach=STEPS_OF_A_PACE, why_not=why_not, caveat=caveat, each_slice=False, subject="gaps"
)
