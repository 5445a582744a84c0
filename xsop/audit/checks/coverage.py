"""Changes in the area that holds data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from xsop.audit.checks.base import Check, Context
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import UPPER_QUARTILE
from xsop.audit.series.steps import Step, level_steps
from xsop.results.audit import NO_FRAMES, Box, Finding
from xsop.results.timeline import runs

REACH = 12  # frames on each side that set the usual area; a longer change is a lasting one
# Nobody would act on a change of less than this share of the area or half a row, or of fewer cells.
MIN_SHARE = 0.001
MIN_CELLS = 4
STEADY_SHARE = 0.4  # of the frames keep their area, where the mask is a fixed one
BEYOND_USUAL = 8  # times what a moving mask does from frame to frame
MADE_GOOD = 0.1  # of a loss: a later gain that differs by no more than this ends it
NOTABLE_LIMIT = 0.05  # of the area: if only greater changes can show, the user is told


@dataclass(frozen=True)
class OtherArea:
    """The frames have ``change`` cells more than the ``usual`` number, at the most."""

    change: int
    usual: int


def find_coverage_changes(context: Context) -> Iterator[Finding]:
    """Frames whose area differs from that of the frames around them, and lasting changes of the area."""
    record = context.record
    frames, cells = _areas(record)
    if frames.size < 2:
        return
    min_change = smallest_change(record, np.abs(np.diff(cells)))
    window = 2 * min(REACH, frames.size - 1) + 1
    usual = ndimage.median_filter(cells, window, mode="reflect")
    yield from _lasting_changes(record, frames, level_steps(cells, usual, min_change, REACH))

    excess = cells - usual
    for direction in (-1, 1):
        for run in runs(direction * excess >= min_change):
            worst = run[np.argmax(direction * excess[run])]
            area = OtherArea(int(excess[worst]), int(usual[worst]))
            yield _spell(record, frames[run], area, example=int(frames[worst]))


def _areas(record: Record) -> tuple[np.ndarray, np.ndarray]:
    """The frames that hold data, and the number of cells with data in each."""
    frames = np.flatnonzero(record["n_cells"] > 0)
    return frames, record["n_cells"][frames].astype(np.int64)


def swapped_cells(record: Record) -> np.ndarray:
    """In each frame, how many cells lost their data while as many others gained them."""
    return np.minimum(record.patch_sizes("lost"), record.patch_sizes("gained"))


def smallest_change(record: Record, changes: np.ndarray) -> float:
    """The fewest cells that are reported, given how many change from each frame to the next."""
    half_row = min(record.shape) / 2
    small = min(MIN_SHARE * record["n_cells"].max(), half_row)
    small = max(small, MIN_CELLS)
    swapped = np.median(swapped_cells(record)[1:])
    if swapped < 1 and np.mean(changes < small) >= STEADY_SHARE:
        return small
    # Where cells come and go at random, the area differs by about the root of their number.
    usual = max(np.quantile(changes, UPPER_QUARTILE), np.sqrt(2 * swapped))
    return max(small, BEYOND_USUAL * usual)


def _lasting_changes(record: Record, frames: np.ndarray, steps: list[Step]) -> Iterator[Finding]:
    """A finding for each step of the usual area. A loss that is made good later is one long spell."""
    while steps:
        step = steps.pop(0)
        area = OtherArea(int(step.new - step.old), int(step.old))
        frame = int(frames[step.position])
        end = next((later for later in steps if _makes_good(later, area.change)), None)
        if end and end.position > step.position:
            steps.remove(end)
            yield _spell(record, frames[step.position : end.position], area, example=frame)
            continue
        follows_data = frames[step.position - 1] == frame - 1
        patch = "lost" if area.change < 0 else "gained"
        yield Finding(
            kind="coverage",
            first=frame,
            last=frame,
            measure="n_cells",
            symptom=area,
            size=abs(area.change) / area.usual,
            frames=NO_FRAMES,
            box=record.patch_box(patch, frame) if follows_data else None,
        )


def _makes_good(step: Step, change: int) -> bool:
    remaining = change + step.new - step.old
    return change < 0 and abs(remaining) <= MADE_GOOD * abs(change)


def _spell(record: Record, frames: np.ndarray, area: OtherArea, example: int) -> Finding:
    return Finding.of_frames(
        "coverage",
        frames,
        measure="n_cells",
        symptom=area,
        cause="missing" if area.change < 0 else "unknown",
        size=abs(area.change) / area.usual,
        frames=frames,
        box=_place(record, frames, area, example),
        example=example,
    )


def _place(record: Record, frames: np.ndarray, area: OtherArea, example: int) -> Box | None:
    """Where the cells were lost or gained. That shows only beside a frame with data."""
    going_in, going_out = ("lost", "gained") if area.change < 0 else ("gained", "lost")
    before = int(frames[0]) - 1
    after = int(frames[-1]) + 1
    if before >= 0 and record["n_cells"][before]:
        is_brief = len(frames) <= REACH
        growing = frames[frames <= example] if is_brief else frames[:1]
        return record.patch_box(going_in, growing)
    if after < len(record) and record["n_cells"][after]:
        return record.patch_box(going_out, after)
    return None


def caveat(context: Context) -> str | None:
    """Under clouds or a swath, only great changes stand out."""
    frames, cells = _areas(context.record)
    if frames.size < 2:
        return None
    share = smallest_change(context.record, np.abs(np.diff(cells))) / np.median(cells)
    if share <= NOTABLE_LIMIT:
        return None
    return f"The area with data varies all the time, so changes under {min(share, 1):.0%} are not listed."


# The end of a long loss may lie at any distance from its start.
CHECK = Check("coverage", find_coverage_changes, reach=None, caveat=caveat)
