"""Parts of the grid that go flat at once and stay so, or the reverse: data that were lost, but stored as zeros.

Weather leaves a place too, but bit by bit, and it comes back.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import Edge
from xsop.audit.measure.measures import window_box
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import SURE
from xsop.kernels.audit.contrasts import SIDE
from xsop.results.audit import Box

GOES_FLAT = -1
COMES_BACK = 1

# Frames count only if they have weather somewhere: this share of their squares is active.
BUSY_SHARE = 0.01
MIN_QUIET_FRAMES = 4  # any shower leaves a region for fewer
SURE_QUIET_FRAMES = 96  # after so many, weather would have come back
SURE_QUIET_FRAMES_AT_END = 16  # at the end of the archive, there is no more to wait for
FULL_ACTIVITY = 8  # the root of the squares that must have been active, for a region to count in full

# An edge scores SURE if this many regions go flat, and also several times as many as in nearly any other frame.
MIN_REGIONS = 1.5
OTHER_FRAMES_QUANTILE = 0.995
BEYOND_OTHER_FRAMES = 2

MAX_MASK_CHANGE = 0.01  # of the cells; with more, it is a change of coverage
MAX_GRID_SHARE = 0.8  # if more of the grid goes flat, it is a dry spell or a blank frame
PICTURE_REACH = 12  # frames on each side that the picture compares


@dataclass(frozen=True)
class FlatRegion:
    """A part of the grid stays flat after the edge, or was flat until it."""


def find_flat_regions(context: Context) -> Iterator[Edge]:
    """An edge where regions go flat, and one where they come back."""
    record = context.record
    activity = record["active"].reshape(len(record), -1)  # (frame, region)
    busy = record.structured & (record.active_squares > BUSY_SHARE * record.complete_squares)

    going_flat = _regions_going_flat(activity, busy)
    yield from _edges(context, activity, going_flat, GOES_FLAT)
    # Coming back is going flat, backwards in time. Edge k lies before frame k, so the edges move by one.
    backwards = _regions_going_flat(activity[::-1], busy[::-1])
    coming_back = np.roll(backwards[::-1], 1)
    yield from _edges(context, activity, coming_back, COMES_BACK)


def _regions_going_flat(activity: np.ndarray, busy: np.ndarray) -> np.ndarray:
    """For each frame, how many regions go flat in it, each weighted by how surely weather would have come back."""
    frame_count = len(activity)
    busy_before = np.r_[0, np.cumsum(busy)]
    regions = np.zeros(frame_count)
    for region in activity.T:
        active_frames = np.flatnonzero(region)
        starts = np.flatnonzero((region[:-1] > 0) & (region[1:] == 0)) + 1
        next_active = np.searchsorted(active_frames, starts)
        ends = np.append(active_frames, frame_count)[next_active]
        quiet_frames = busy_before[ends] - busy_before[starts]

        needed_at_end = np.clip(quiet_frames, SURE_QUIET_FRAMES_AT_END, SURE_QUIET_FRAMES)
        needed = np.where(ends == frame_count, needed_at_end, SURE_QUIET_FRAMES)
        long_enough = np.minimum(quiet_frames / needed, 1) ** 2
        long_enough[quiet_frames < MIN_QUIET_FRAMES] = 0

        # A region counts in full if it has weather in half of the other busy frames.
        other_busy_frames = np.maximum(busy_before[-1] - quiet_frames, 1)
        usual_share = busy[active_frames].sum() / other_busy_frames
        usually_active = np.minimum(2 * usual_share, 1)

        was_active = np.minimum(region[starts - 1] / FULL_ACTIVITY, 1) ** 2
        regions[starts] += long_enough * usually_active * was_active
    return regions


def _edges(context: Context, activity: np.ndarray, regions: np.ndarray, sign: int) -> Iterator[Edge]:
    record = context.record
    mask_change = record.patch_sizes("lost" if sign == GOES_FLAT else "gained")
    comparable = mask_change <= MAX_MASK_CHANGE * record["n_cells"].max()
    comparable &= record.time.stretch == 1
    regions = np.where(comparable, regions, 0)

    limit = MIN_REGIONS * record.caution
    others = np.sort(regions[record.structured])[:-1]  # the greatest must not hide itself
    if others.size:
        limit = max(limit, BEYOND_OTHER_FRAMES * np.quantile(others, OTHER_FRAMES_QUANTILE))
    scores = SURE * regions / limit

    is_new = ~context.ordinary.explained[:-1]
    for frame in np.flatnonzero(is_new & (scores > context.threshold)).tolist():
        box = _flat_box(record, activity, frame, sign)
        if not box.is_most_of(record.shape, MAX_GRID_SHARE):
            yield Edge(frame, float(scores[frame]), "activity", sign, box, PICTURE_REACH, lasting=FlatRegion())


def _flat_box(record: Record, activity: np.ndarray, frame: int, sign: int) -> Box:
    """The box around the regions that are flat all through the stretch beside the edge, but not always."""
    structured = np.flatnonzero(record.structured)
    length = SURE_QUIET_FRAMES // 2
    if sign == GOES_FLAT:
        stretch = structured[structured >= frame][:length]
        active_frame = frame - 1
    else:
        stretch = structured[structured < frame][-length:]
        active_frame = frame
    flat = activity.any(axis=0) & ~activity[stretch].any(axis=0)
    regions = np.flatnonzero(flat if flat.any() else activity[active_frame])

    boxes = []
    for region in regions.tolist():
        row, column = divmod(region, SIDE)
        boxes.append(window_box((row, column, 1, 1), record.shape))
    return functools.reduce(Box.joined, boxes)


# Only frames with weather count, and these may lie at any distance.
CHECK = Check("flat_regions", find_flat_regions, reach=None)
