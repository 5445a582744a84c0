"""Exact findings about what is not there: files that could not be used, gaps in time, and empty frames."""

from collections.abc import Iterator, Sequence

import numpy as np

from xsop.audit.measure.file_faults import FileFault
from xsop.audit.series.record import Record
from xsop.results.audit import Finding
from xsop.results.timeline import Timeline, counted, runs

_LONG_STEP = 1.5  # times the usual one; months differ by less
_SLOW_PACE = 12  # equal long steps in a row are another pace, not so many gaps


def file_findings(faults: Sequence[FileFault], time: Timeline) -> Iterator[Finding]:
    """A finding for each file that was left out. One without a known time is put at the first frame."""
    for fault in faults:
        frame, span, when = 0, (None, None), ""
        if fault.first is not None:
            span, when = (
                (fault.first, fault.first if fault.last is None else fault.last),
                f" ({time.spell(fault.first)})",
            )
            frame = min(int(np.searchsorted(time.labels, fault.first)), len(time) - 1)
        others = f" and {counted(fault.count - 1, 'more file')} like it" if fault.count > 1 else ""
        message = f"{fault.file}{when}{others}: {fault.reason.rstrip('.')}."
        yield Finding("file", frame, frame, message, frames=np.arange(0), span=span, weight=3)


def disorder(time: Timeline) -> Iterator[Finding]:
    """Frames whose time repeats an earlier one, or lies before one."""
    if time.labels.dtype.kind not in "Mmiuf" and not time.dated:
        return
    ticks = time.ticks
    twice = np.ones(len(time), bool)
    twice[np.unique(ticks, return_index=True)[1]] = False
    early = np.r_[False, np.diff(ticks) < 0] & ~twice
    for at in runs(twice):
        message = f"{counted(len(at), 'frame')} {time.between(at[0], at[-1])} had the time of an earlier frame."
        yield Finding("file", int(at[0]), int(at[-1]), message, weight=3)
    for at in runs(early):
        message = f"Time goes back from {time.name(at[0] - 1)} to {time.name(at[-1])}; sort the frames by time."
        yield Finding("file", int(at[0]), int(at[-1]), message, frames=np.arange(0), weight=3)


def gaps(time: Timeline, faults: Sequence[FileFault], skipped: list[str]) -> Iterator[Finding]:
    """Missing times, but for those that the faulty files account for."""
    if not time.labelled or (time.labels.dtype.kind not in "Mmiuf" and not time.dated):
        skipped.append("Gaps were not looked for: the frames have no times.")
        return
    order = np.argsort(time.ticks, kind="stable")
    steps = np.diff(time.ticks[order])
    longest = _LONG_STEP * time.step
    if not time.regular:
        longest = 5 * np.quantile(steps, 0.9)
        skipped.append(f"The frames come at no steady pace, so only gaps of over {time.length(longest)} are listed.")
    sizes = np.round(steps / time.step).astype(np.int64)
    long = steps > longest
    for at in runs(long):
        for same in np.split(at, np.flatnonzero(np.diff(sizes[at])) + 1):
            if len(same) >= _SLOW_PACE:
                long[same] = False
                first, last = sorted(int(frame) for frame in order[[same[0], same[-1] + 1]])
                pace = f"come every {time.length(np.median(steps[same]))}, not every {time.length(time.step)}"
                yield Finding("gap", first, last, f"Frames {time.between(first, last)} {pace}.", weight=2)
    dated = [fault for fault in faults if fault.first is not None and fault.kind != "repeated"]
    covered = _covered(time, order, dated)
    for k in np.flatnonzero(long).tolist():
        before, after, missing = int(order[k]), int(order[k + 1]), max(int(sizes[k]) - 1, 1)
        if covered.get(k, 0) >= missing:
            continue
        start = time.moved(before, 1)
        end = start if missing == 1 else time.moved(after, -1)
        if not time.regular:
            message = f"There is no frame between {time.name(before)} and {time.name(after)}."
        elif missing == 1:
            message = f"The frame of {time.spell(start)} is missing."
        else:
            message = f"{missing:,} frames are missing, from {time.spell(start)} to {time.spell(end)}."
        weight = min(0.3 + 0.5 * np.log10(missing), 2.5)
        yield Finding("gap", min(before, after), max(before, after), message, span=(start, end), weight=weight)


def _covered(time: Timeline, order: np.ndarray, faults: Sequence[FileFault]) -> dict[int, int]:
    """How many frames the faulty files held within each step."""
    covered: dict[int, int] = {}
    for fault in faults:
        ends = np.array([fault.first, fault.first if fault.last is None else fault.last])
        step = int(np.searchsorted(time.labels, fault.first, sorter=order)) - 1
        covered[step] = covered.get(step, 0) + round(abs(np.ptp(Timeline(ends).ticks)) / time.step) + 1
    return covered


def empties(record: Record) -> Iterator[Finding]:
    """Runs of frames without data."""
    for at in runs(record["n_cells"] == 0):
        subject, one = record.frames(at)
        weight = min(1.2 + 0.5 * np.log10(len(at)), 3)
        yield Finding(
            "empty", int(at[0]), int(at[-1]), f"{subject} hold{'s' * one} no data.", measure="n_cells", weight=weight
        )
