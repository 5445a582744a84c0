"""Spokes that come and go: thin, straight lines of echo that point at a radar.

Sums of small, fast showers draw straight streaks too. So a line that shares no radar with others must be far plainer
than the other lines of its archive.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.scan_lines import REACH, odd_rays
from xsop.audit.maps.fans import Fan, fans
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import SURE
from xsop.kernels.audit.spokes import LINE_PARTS, PER_CELL
from xsop.results.audit import Box, Finding

CLEAR, FRESH, WIDTH, SCATTER = (LINE_PARTS.index(part) for part in ("clear", "fresh", "width", "scatter"))

# A line scores SURE if it has this many cells with dry sides, and these are as straight as a grid allows.
SURE_LENGTH = 15
LEAST_SCATTER = 0.35  # cells
WEAK = 3  # the score from which lines are counted
# In ten real archives, the streaks of weather grew rarer at least this quickly: by e for so many points of score.
STREAK_DECAY = 3
FAINTEST_STREAK = 4
IN_A_FAN = 1.5  # times its own score, for a line that points at a radar with others
SHARED_BY_CHANCE = 0.05  # lines that are spokes in any case need less proof that they have one radar
MIN_FRESH = 0.5  # of the cells of a spoke are new when it begins; a band of rain was there before
SAME_OCCASION = 3  # frames apart
GATES_PER_RAY = 30  # in a sweep, a spoke strays by one ray, and by one more in so many gates


@dataclass(frozen=True)
class Spokes:
    """So many spokes, the longest with ``length`` cells. ``site`` is their radar's row and column, if it is known."""

    count: int
    length: float
    site: tuple[float, float] | None = None


@dataclass(frozen=True, eq=False)
class Lines:
    """The lines of all frames, the plainest first."""

    frames: np.ndarray
    ends: np.ndarray  # (line, end, row or column)
    widths: np.ndarray
    scores: np.ndarray
    is_fresh: np.ndarray


def find_passing_spokes(context: Context) -> Iterator[Finding]:
    """One finding for the spokes of each radar, and one for each spoke whose radar is not known."""
    record = context.record
    if record.time.monthly:
        return
    lines = _with_rays(context, _lines(record, usable=~context.ordinary.faulty))
    occasions = _occasions(lines)
    begins_abruptly = np.isin(occasions, occasions[lines.is_fresh])
    alone = np.ones(len(lines.frames), bool)
    is_plain = IN_A_FAN * lines.scores > min(context.threshold, SURE)

    for fan in _radars(record, lines, occasions, np.flatnonzero(is_plain & begins_abruptly)):
        alone[fan.members] = False
        scores = IN_A_FAN * lines.scores
        members = fan.members[scores[fan.members] > context.threshold]
        if members.size:
            yield _finding(record, lines, fan._replace(members=members), occasions, scores)

    streaks = np.sum(alone & (lines.scores < SURE))
    scores = lines.scores * SURE / max(FAINTEST_STREAK + STREAK_DECAY * np.log1p(streaks), SURE)
    is_spoke = alone & begins_abruptly & (scores > context.threshold) & (record.sweep is None)
    spokes = np.flatnonzero(is_spoke)
    for fan in fans(lines.ends[spokes], occasions[spokes], record.shape, SHARED_BY_CHANCE):
        if not fan.are_arcs:
            is_spoke[spokes[fan.members]] = False
            yield _finding(record, lines, fan._replace(members=spokes[fan.members]), occasions, scores)
    for occasion in np.unique(occasions[is_spoke]):
        yield _finding(record, lines, Fan(np.flatnonzero(is_spoke & (occasions == occasion)), None), occasions, scores)


def _lines(record: Record, usable: np.ndarray) -> Lines:
    stored = record["lines"]
    frames, slots = np.nonzero(stored[..., CLEAR] * usable[:, None])
    parts = stored[frames, slots].astype(float)
    straightness = LEAST_SCATTER / np.maximum(parts[:, SCATTER] / PER_CELL, LEAST_SCATTER)
    scores = SURE * parts[:, CLEAR] / SURE_LENGTH * straightness**2
    order = np.argsort(-scores, kind="stable")[: np.sum(scores >= WEAK)]
    parts = parts[order]
    follows_data = np.r_[False, record["n_cells"][:-1] > 0][frames[order]]
    is_fresh = (parts[:, FRESH] >= MIN_FRESH * parts[:, CLEAR]) | ~follows_data
    return Lines(frames[order], parts[:, :CLEAR].reshape(-1, 2, 2), parts[:, WIDTH] / PER_CELL, scores[order], is_fresh)


def _with_rays(context: Context, lines: Lines) -> Lines:
    """In a sweep, a ray that stands out from those beside it is a spoke too, even within rain."""
    with_a_line = set(lines.frames[lines.scores > context.threshold].tolist())
    rays = [ray for ray in odd_rays(context) if ray.frame not in with_a_line]
    if not rays:
        return lines
    ends = [[(ray.box.top, ray.box.left), (ray.box.bottom, ray.box.right)] for ray in rays]
    return Lines(
        np.append(lines.frames, [ray.frame for ray in rays]),
        np.concatenate([lines.ends, ends]),
        np.append(lines.widths, np.ones(len(rays))),
        np.append(lines.scores, [ray.score for ray in rays]),
        np.append(lines.is_fresh, np.ones(len(rays), bool)),
    )


def _occasions(lines: Lines) -> np.ndarray:
    """A number for each line. Those in frames close together whose boxes meet share one."""
    occasions = np.arange(len(lines.frames))
    low = lines.ends.min(axis=1) - SAME_OCCASION
    high = lines.ends.max(axis=1)
    recent: list[int] = []
    for line in np.argsort(lines.frames, kind="stable").tolist():
        recent = [other for other in recent if lines.frames[line] - lines.frames[other] <= SAME_OCCASION]
        for other in recent:
            if (low[line] <= high[other]).all() and (low[other] <= high[line]).all():
                occasions[line] = occasions[other]
        recent.append(line)
    return occasions


def _radars(record: Record, lines: Lines, occasions: np.ndarray, chosen: np.ndarray) -> Iterator[Fan]:
    """The lines of each radar. In a sweep, those are the ones that run along the rays."""
    if record.sweep is None:
        for fan in fans(lines.ends[chosen], occasions[chosen], record.shape):
            yield fan._replace(members=chosen[fan.members])
        return
    extents = np.abs(lines.ends[chosen, 1] - lines.ends[chosen, 0]).T
    rays, gates = extents if record.rays_are_rows else extents[::-1]
    yield Fan(chosen[rays <= 1 + gates / GATES_PER_RAY], None)


def _finding(record: Record, lines: Lines, fan: Fan, occasions: np.ndarray, scores: np.ndarray) -> Finding:
    chosen = fan.members
    members = [
        _spoke(record, lines, line, float(scores[line])) for line in sorted(chosen, key=lambda k: lines.frames[k])
    ]
    plainest = max(members, key=lambda member: member.score)
    frames = np.unique(lines.frames[chosen])
    lengths = np.hypot(*(lines.ends[chosen, 1] - lines.ends[chosen, 0]).T)
    return Finding.of_frames(
        "cells",
        frames,
        score=plainest.score,
        measure="spokes",
        symptom=Spokes(len(np.unique(occasions[chosen])), float(lengths.max()), fan.site),
        cause="clutter" if fan.are_arcs else "spoke",
        confirmed=True,
        frames=frames,
        box=functools.reduce(Box.joined, [member.box for member in members if member.box]),
        members=tuple(members) if len(members) > 1 else (),
        example=plainest.first,
        lines=lines.ends[chosen],
    )


def _spoke(record: Record, lines: Lines, line: int, score: float) -> Finding:
    ends = lines.ends[line]
    top, left = ends.min(axis=0).astype(int).tolist()
    bottom, right = ends.max(axis=0).astype(int).tolist()
    margin = int(lines.widths[line] / 2)
    box = Box(top, bottom, left, right).padded(margin, margin, record.shape)
    frame = int(lines.frames[line])
    return Finding("cells", frame, frame, score, cause="spoke", confirmed=True, box=box, lines=ends[None])


CHECK = Check("passing_spokes", find_passing_spokes, reach=REACH)
