"""Data that are lost but stored as zeros: frames, or parts of the grid, that go flat at once."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from xsop.audit.measure.measures import window_box
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import SURE
from xsop.kernels.audit.contrasts import SIDE
from xsop.results.audit import Box, Finding
from xsop.results.timeline import HOUR, runs

_LONGEST = 96  # flat frames that count
_LEAST_FRAMES = 4
_BUSY = 8  # the root of the squares that must have been active, for a region to count in full
_LEAST_LIMIT = 1.5  # regions


class Outage(NamedTuple):
    """It starts (``sign`` -1) or ends (1) just before ``frame``."""

    frame: int
    sign: int
    score: float
    box: Box


def outages(record: Record) -> Iterator[Outage]:
    """Weather leaves a place too, but bit by bit, and comes back."""
    active = record["active"].reshape(len(record), -1)
    busy = record.structured & (record.cases("ties") > 0.01 * record.cases("activity"))
    for sign, patch in ((-1, "lost"), (1, "gained")):
        forwards = slice(None, None, -sign)
        sizes = _stopped(active[forwards], busy[forwards])
        sizes = sizes if sign < 0 else np.r_[0, sizes[:0:-1]]
        sizes[(record.time.stretch != 1) | (record.sizes(patch) > 0.01 * record["n_cells"].max())] = 0
        others = np.sort(sizes[record.structured])[:-1]
        limit = max(_LEAST_LIMIT * record.caution, 2 * np.quantile(others, 0.995) if others.size else 0)
        for frame in np.flatnonzero(SURE * sizes > record.threshold * limit).tolist():
            if (box := _flat_box(record, active, frame, sign)).size < 0.8 * np.prod(record.shape):
                yield Outage(frame, sign, float(SURE * sizes[frame] / limit), box)


def _stopped(active: np.ndarray, structured: np.ndarray) -> np.ndarray:
    """For each frame, how many regions go flat in it, each weighted by how surely weather would have come back."""
    frames, seen, sizes = np.arange(len(active)), np.r_[0, np.cumsum(structured)], np.zeros(len(active))
    for region in active.T:
        alive = np.flatnonzero(region)
        stops = frames[1:][(region[1:] == 0) & (region[:-1] > 0)]
        ends = np.r_[alive, len(active)][np.searchsorted(alive, stops)]
        quiet = seen[ends] - seen[stops]
        usual = structured[alive].sum() / np.maximum(seen[-1] - quiet, 1)
        needed = np.where(ends == len(active), np.clip(quiet, _LEAST_FRAMES * 4, _LONGEST), _LONGEST)
        surely = np.minimum(quiet / needed, 1) ** 2 * np.minimum(2 * usual, 1) * (quiet >= _LEAST_FRAMES)
        sizes[stops] += surely * np.minimum(region[stops - 1] / _BUSY, 1) ** 2
    return sizes


def _flat_box(record: Record, active: np.ndarray, frame: int, sign: int) -> Box:
    """The box around the regions that are flat all through the outage's first or last stretch, but not always."""
    inside = np.flatnonzero(record.structured)
    inside = inside[inside >= frame][: _LONGEST // 2] if sign < 0 else inside[inside < frame][-_LONGEST // 2 :]
    flat = ~active[inside].any(axis=0) & active.any(axis=0)
    regions = np.flatnonzero(flat if flat.any() else active[frame - (sign < 0)]).tolist()
    return functools.reduce(Box.joined, (window_box((*divmod(region, SIDE), 1, 1), record.shape) for region in regions))


def blanks(record: Record) -> Iterator[Finding]:
    """Wholly flat frames between busy ones. A dry spell begins and ends with little, unless frames are far apart."""
    active, frames = record.cases("ties"), len(record)
    spells = [at for at in runs((active == 0) & (record.cases("activity") > 0)) if len(at) < frames]
    sides = [[frame for frame in (at[0] - 1, at[-1] + 1) if 0 <= frame < frames] for at in spells]
    depths = np.array([active[side].min() for side in sides])
    inside = np.array([len(side) == 2 for side in sides], bool)
    least = max(0.03 * record.cases("activity").max(), 100)
    if len(spells) < 10 and record.dwell < 1.1 and record.time.step > 3 * HOUR:
        least = max(least, 0.9 * np.median(record.cases("activity")))  # one day's rain says little of the next
    limit = max(least, 4 * np.quantile(depths, 0.9) if len(spells) >= 10 else 0) * np.where(inside, 1, 10)
    for at, score in zip(spells, SURE * np.sqrt(depths / limit), strict=True):
        if score > record.threshold:
            (subject, one), value = record.frames(at), record.value(record["minimum"][at[0]])
            message = f"{subject} {'is' if one else 'are'} {value} everywhere, between frames that show much."
            yield Finding("frame", int(at[0]), int(at[-1]), message, float(score), "activity", weight=2.6)
