"""Changes in the area that holds data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.outside_range import OutsideRange
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import SURE, UPPER_QUARTILE
from xsop.audit.series.steps import Step, find_steps
from xsop.audit.series.track import Track
from xsop.results.audit import NO_FRAMES, Box, Finding
from xsop.results.timeline import runs

REACH = 6  # frames on each side that set the usual area; a longer change is a lasting one
LONG_SPELL = 12  # frames; an area that is larger for longer has grown and shrunk, and clouds do not stay so long
# Nobody would act on a change of less than this share of the area or half a row, or of fewer cells.
MIN_SHARE = 0.001
MIN_CELLS = 4
STEADY_SHARE = 0.4  # of the frames keep their area, where the mask is a fixed one
# A radar that drops out comes back with the same cells. A mask moves by itself, as with the sun or the ice, if it
# has so many losses, and fewer than this share of them are undone by its next change.
MANY_LOSSES = 8
UNDONE_SHARE = 0.2
BEYOND_USUAL = 8  # times what a moving mask does from frame to frame
MADE_GOOD = 0.1  # of a loss: a later gain that differs by no more than this ends it
NOTABLE_LIMIT = 0.05  # of the area: if only greater changes can show, the user is told


@dataclass(frozen=True)
class OtherArea:
    """The frames have ``change`` cells more than the ``usual`` number, at the most."""

    change: int
    usual: int


class Mask(NamedTuple):
    """How the area with data behaves. The counts are the fewest cells that are reported."""

    is_fixed: bool
    smallest_change: float  # of the area
    smallest_swap: float  # of cells that lose their data while as many others gain them


def find_coverage_changes(context: Context) -> Iterator[Finding]:
    """Frames whose area differs from that of the frames around them, and lasting changes of the area."""
    record = context.record
    frames, cells = _areas(record, left_out=context.frames_of(OutsideRange))
    if frames.size < 2:
        return
    mask = mask_of(record)
    for finding in _changes(record, frames, cells, mask.smallest_change):
        if mask.is_fixed:
            yield replace(finding, confirmed=True)
            continue
        # Clouds may hide much of one frame, but they do not stay.
        assert isinstance(finding.symptom, OtherArea)
        score = SURE * abs(finding.symptom.change) / mask.smallest_change
        if score > context.threshold:
            yield replace(finding, score=score, confirmed=finding.is_step or len(finding.touched) > LONG_SPELL)


def _changes(record: Record, frames: np.ndarray, cells: np.ndarray, min_change: float) -> Iterator[Finding]:
    track = Track("n_cells", frames, cells.astype(float), np.arange(len(frames)), min_change, is_exact=True)
    yield from _lasting_changes(record, track, find_steps(track, threshold=1, reach=2 * REACH + 1))

    window = 2 * min(REACH, frames.size - 1) + 1
    usual = ndimage.median_filter(cells, window, mode="reflect")
    excess = cells - usual
    for direction in (-1, 1):
        for run in runs(direction * excess >= min_change):
            worst = run[np.argmax(direction * excess[run])]
            area = OtherArea(int(excess[worst]), int(usual[worst]))
            yield _spell(record, frames[run], area, example=int(frames[worst]))


def _areas(record: Record, left_out: np.ndarray | bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The frames that hold data, and the number of cells with data in each."""
    frames = np.flatnonzero((record["n_cells"] > 0) & ~np.asarray(left_out))
    return frames, record["n_cells"][frames].astype(np.int64)


def mask_of(record: Record) -> Mask:
    """From how the area changes from each frame with data to the next."""
    half_row = min(record.shape) / 2
    small = max(min(MIN_SHARE * record["n_cells"].max(), half_row), MIN_CELLS)
    has_data = record["n_cells"] > 0
    both = np.flatnonzero(has_data[1:] & has_data[:-1]) + 1
    lost = record.patch_sizes("lost")[both]
    gained = record.patch_sizes("gained")[both]
    if not both.size:
        return Mask(True, small, small)

    changes = np.abs(lost - gained)
    swapped = np.minimum(lost, gained)
    if np.median(swapped) >= 1 or np.mean(changes < small) < STEADY_SHARE:
        # Where cells come and go at random, the area differs by about the root of their number.
        by_chance = np.sqrt(2 * np.median(swapped))
        limits = [max(np.quantile(counts, UPPER_QUARTILE), by_chance) for counts in (changes, swapped)]
        return Mask(False, *np.maximum(BEYOND_USUAL * np.array(limits), small))

    events = np.maximum(lost, gained) >= small
    lost = lost[events]
    gained = gained[events]
    is_loss = lost[:-1] >= small
    is_undone = np.abs(gained[1:] - lost[:-1]) <= MADE_GOOD * lost[:-1]
    if is_loss.sum() >= MANY_LOSSES and np.mean(is_undone[is_loss] & (lost[1:][is_loss] < small)) < UNDONE_SHARE:
        limit = BEYOND_USUAL * float(np.quantile(np.maximum(lost, gained), UPPER_QUARTILE))
        return Mask(False, limit, limit)
    return Mask(True, small, small)


def _lasting_changes(record: Record, track: Track, steps: list[Step]) -> Iterator[Finding]:
    """A finding for each step of the usual area. A loss that is made good later is one long spell."""
    while steps:
        step = steps.pop(0)
        frame = step.frame
        old, new = track.levels(track.position(frame), REACH + 1)
        area = OtherArea(int(new - old), int(old))
        end = next((later for later in steps if _makes_good(later, step)), None)
        if end:
            steps.remove(end)
            yield _spell(record, track.frames[track.position(frame) : track.position(end.frame)], area, example=frame)
            continue
        follows_data = step.last_before == frame - 1
        patch = "lost" if area.change < 0 else "gained"
        yield Finding(
            kind="coverage",
            first=frame,
            last=frame,
            measure="n_cells",
            symptom=area,
            cause="missing" if area.change < 0 else "unknown",
            size=abs(area.change) / area.usual,
            frames=NO_FRAMES,
            box=record.patch_box(patch, frame) if follows_data else None,
        )


def _makes_good(later: Step, step: Step) -> bool:
    is_back = abs(step.size + later.size) <= MADE_GOOD * abs(step.size)
    return is_back and (step.size < 0 or later.frame - step.frame <= LONG_SPELL)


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
        is_brief = len(frames) <= LONG_SPELL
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
    share = mask_of(context.record).smallest_change / np.median(cells)
    if share <= NOTABLE_LIMIT:
        return None
    return f"The area with data varies all the time, so changes under {min(share, 1):.0%} are not listed."


# The end of a long loss may lie at any distance from its start.
CHECK = Check("coverage", find_coverage_changes, reach=None, caveat=caveat)
