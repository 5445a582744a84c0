"""Changes in the area that holds data."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from xsop.audit.series.record import Record
from xsop.results.audit import Finding
from xsop.results.timeline import counted, percent, runs

_REACH = 12  # frames on each side that set the usual area; a longer change is a lasting one
_BEYOND_USUAL = 8


def coverage(record: Record) -> Iterator[Finding]:
    """Frames whose area differs from that of the frames around them, and lasting changes of the area."""
    kept = np.flatnonzero(record["n_cells"] > 0)
    if kept.size < 2:
        return
    cells = record["n_cells"][kept].astype(np.int64)
    least = _least_change(record, np.abs(np.diff(cells)))
    if least > 0.05 * np.median(cells):
        share = min(least / np.median(cells), 1)
        record.skipped.append(f"The area with data varies all the time, so changes under {share:.0%} are not listed.")
    usual = ndimage.median_filter(cells, 2 * min(_REACH, kept.size - 1) + 1, mode="reflect")
    yield from _lasting(record, kept, cells, usual, least)
    for sign in (-1, 1):
        for at in runs(sign * (cells - usual) >= least):
            worst = at[np.argmax(sign * (cells - usual)[at])]
            yield _spell(record, kept[at], int(cells[worst] - usual[worst]), int(usual[worst]), int(kept[worst]))


def moved_masks(record: Record) -> np.ndarray:
    """The frames in which about as many cells gained data as lost it: the grid was shifted or flipped."""
    lost, gained = record.sizes("lost"), record.sizes("gained")
    swapped = np.minimum(lost, gained)
    if len(record) < 2:
        return np.arange(0)
    return np.flatnonzero((swapped >= _least_change(record, swapped[1:])) & (swapped >= 0.8 * np.maximum(lost, gained)))


def _least_change(record: Record, changes: np.ndarray) -> float:
    """A thousandth of the area or half a row, and well above what this product does from frame to frame."""
    swapped = np.median(np.minimum(record.sizes("lost"), record.sizes("gained"))[1:])
    small = max(min(record["n_cells"].max() / 1000, min(record.shape) / 2), 4)
    steady = swapped < 1 and np.mean(changes < small) >= 0.4  # the mask mostly stays as it is
    return small if steady else max(small, _BEYOND_USUAL * max(np.quantile(changes, 0.75), np.sqrt(2 * swapped)))


def _spell(record: Record, frames: np.ndarray, change: int, usual: int, example: int) -> Finding:
    """Frames that have ``change`` cells more than usual, at the most."""
    patch, back = ("lost", "gained") if change < 0 else ("gained", "lost")
    first, last = int(frames[0]), int(frames[-1])
    box = None
    if first and record["n_cells"][first - 1]:
        box = record.box(patch, frames[frames <= example] if len(frames) <= _REACH else first)
    elif last + 1 < len(record) and record["n_cells"][last + 1]:
        box = record.box(back, last + 1)
    subject, one = record.frames(frames)
    amount = f"{'' if one else 'up to '}{percent(abs(change), usual)}"
    what = f"lack{'s' * one} {amount} of the usual area" if change < 0 else f"cover{'s' * one} {amount} more than usual"
    weight = 1 + min(2 * np.sqrt(abs(change) / usual) + 0.3 * np.log10(len(frames)), 2)
    message = f"{subject} {what}{',' * bool(box)}{record.place(box)}."
    return Finding(
        "coverage", first, last, message, measure="n_cells", box=box, frames=frames, example=example, weight=weight
    )


def _lasting(record: Record, kept: np.ndarray, cells: np.ndarray, usual: np.ndarray, least: float) -> Iterator[Finding]:
    """Steps of the usual area. A loss that is made good later is one long outage."""
    steps = []
    for sign in (-1, 1):
        for at in runs(np.r_[False, sign * np.diff(usual) >= least], within=_REACH):
            near = np.arange(max(at[0] - _REACH, 1), min(at[-1] + _REACH + 1, len(cells)))
            change = int(usual[at[-1]] - usual[at[0] - 1])
            misfit = np.abs(cells[near] - cells[near - 1] - change) + 0.01 * abs(change) * np.abs(near - at[0])
            steps.append((int(near[np.argmin(misfit)]), change, int(usual[at[0] - 1])))
    steps.sort()
    while steps:
        k, change, before = steps.pop(0)
        back = next((step for step in steps if change < 0 and abs(step[1] + change) <= -0.1 * change), None)
        frame = int(kept[k])
        if back and back[0] > k:
            steps.remove(back)
            yield _spell(record, kept[k : back[0]], change, before, frame)
            continue
        box = record.box("lost" if change < 0 else "gained", frame) if kept[k - 1] == frame - 1 else None
        message = (
            f"From {record.time.name(frame)} the area with data is {percent(abs(change), before)} "
            f"{'smaller' if change < 0 else 'larger'} ({counted(abs(change), 'cell')}){record.place(box)}."
        )
        weight = 2.5 + min(2 * np.sqrt(abs(change) / before), 1.5)
        yield Finding("coverage", frame, frame, message, measure="n_cells", box=box, frames=np.arange(0), weight=weight)
