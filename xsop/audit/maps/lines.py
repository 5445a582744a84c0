"""Straight ridges and troughs on a map of ``relief``: spokes, stripes and seams."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.maps.relief import block_quantiles
from xsop.audit.maps.shapes import Piece, main_axes
from xsop.audit.series.steps import best_run

# The relief is summed along short lines in all directions, and along long ones in the rows and columns, where
# the faint stripes of a detector lie. The lengths are powers of 2, since the sums are made by doubling.
LINE = 32
LONG_LINE = 128
DIRECTIONS = 32
MAX_HEIGHT = 4  # of one cell, so that a few strong cells make no line
MIN_HEIGHT = 0.5  # a cell belongs to a line only if it leans the same way
ONE_DEVIATION = 0.68  # the quantile of the size of a normal variable
FAINT = 0.7  # of the threshold: a line goes on where it is this faint

MAX_LINES = 50  # on one map, to bound the time
PASSES = 3  # each finds a line's direction better, and so reaches further
SAME_DIRECTION = 0.25  # the sine of the angle between a cell's line and the one that is followed
HALF_WIDTH = 2.5  # cells on each side of a line that belong to it
# Cells this near to a line are used up with it: those that look alike, and any others.
SHADOW_OF_ALIKE = 5
SHADOW_OF_ANY = 3
SECOND_ARM = 0.7  # of a line's height
MIN_CELLS = 8
MIN_LENGTH = 10  # cells; anything shorter is a spot


@dataclass(frozen=True, eq=False)
class _Candidates:
    """The cells that lie on some strong line, with that line's signed score and its angle."""

    points: np.ndarray
    scores: np.ndarray
    angles: np.ndarray


def straight_lines(heights: np.ndarray, threshold: float) -> Iterator[Piece]:
    """The ridges and troughs that reach the threshold somewhere, strongest first. Lines that cross stay apart."""
    candidates = _candidates(heights, FAINT * threshold)
    free = np.ones(len(candidates.points), bool)
    for _ in range(MAX_LINES):
        if not free.any():
            return
        seed = int(np.argmax(np.abs(candidates.scores) * free))
        if abs(candidates.scores[seed]) <= threshold:
            return
        members, length, used = _follow(candidates, free, seed)
        free &= ~used
        if len(members) >= MIN_CELLS and length >= MIN_LENGTH:
            yield _crest_of(heights, Piece.of(candidates.points[members], candidates.scores[seed]))


def _crest_of(heights: np.ndarray, line: Piece) -> Piece:
    """A strong ridge makes troughs of the cells beside it, and lends its sums to cells beyond its ends.

    Gives that ridge, cell by cell, if one runs along the line.
    """
    _, direction = main_axes(line.points)
    wide = line.with_margin(LINE // 2, heights.shape)
    points = np.argwhere(heights[wide.box.cells] > MAX_HEIGHT) + np.array([wide.box.top, wide.box.left])
    along, across = _turned(points - line.points.mean(axis=0), np.arctan2(*direction))
    is_near = across <= SHADOW_OF_ANY + 1
    if is_near.sum() < MIN_CELLS:
        return line
    steps = np.round(along[is_near] - along[is_near].min()).astype(int)
    run = best_run((np.bincount(steps) > 0) - 1 / 2)
    is_crest = (steps >= run.start) & (steps < run.stop)
    is_higher = heights[*points[is_near][is_crest].T].mean() > np.abs(heights[*line.points.T]).mean()
    if 2 * (run.stop - run.start) < max(line.box.shape) or not is_higher:
        return line
    return Piece.of(points[is_near][is_crest], abs(line.score))


def as_hill(heights: np.ndarray, line: Piece) -> Piece | None:
    """A round hill is a peak along one row and one column. Gives that cross, if a line is only one of its arms."""
    rows, columns = line.box.shape
    if max(rows, columns) > LINE or min(rows, columns) > 2 * HALF_WIDTH or line.score < 0:
        return None
    points = line.points
    across = np.array([1, 0] if columns > rows else [0, 1])
    offsets = np.arange(-(max(rows, columns) // 3), max(rows, columns) // 3 + 1)
    arms = np.clip(points[:, None] + offsets[:, None] * across, 0, np.array(heights.shape) - 1)
    arm_heights = heights[arms[..., 0], arms[..., 1]].mean(axis=1)
    if arm_heights.max() < SECOND_ARM * heights[*points.T].mean():
        return None
    return Piece.of(np.concatenate([points, arms[np.argmax(arm_heights)]]), line.score)


def _candidates(heights: np.ndarray, threshold: float) -> _Candidates:
    """The best line through each cell, where it exceeds the threshold.

    Weather leaves tracks too, side by side. So each direction is judged against its own spread nearby.
    """
    best = np.zeros(heights.shape, np.float32)
    best_angles = np.zeros(heights.shape, np.float32)
    for angle, length, sums in _line_sums(heights):
        noise = np.sqrt(length)
        if max(sums.max(), -sums.min()) <= threshold * noise:
            continue
        rows, columns = np.nonzero(np.abs(sums) > threshold * noise)
        # Every second row and column is enough for the spread in blocks of LINE cells.
        spreads = block_quantiles(np.abs(sums[::2, ::2]), ONE_DEVIATION, LINE // 2)
        spread = np.maximum(spreads[rows // LINE, columns // LINE], noise)
        scores = sums[rows, columns] / spread

        is_better = np.abs(scores) > np.maximum(threshold, np.abs(best[rows, columns]))
        leans_along = np.sign(scores) * heights[rows, columns] > MIN_HEIGHT
        keep = is_better & leans_along
        cells = rows[keep], columns[keep]
        best[cells] = scores[keep]
        best_angles[cells] = angle
    found = best != 0
    return _Candidates(np.argwhere(found), best[found], best_angles[found])


def _line_sums(heights: np.ndarray) -> Iterator[tuple[float, int, np.ndarray]]:
    """For each angle and length, a map of the sums along the line that has its middle in each cell."""
    pad = LONG_LINE // 2
    clipped = np.clip(heights, -MAX_HEIGHT, MAX_HEIGHT)
    # The rows are laid end to end, so the zeros on the left also serve the right of the row before.
    padded = np.pad(clipped, ((pad, pad + 1), (pad, 0)))
    stride = padded.shape[1]
    rows, columns = heights.shape

    lines = [(np.pi * direction / DIRECTIONS, LINE) for direction in range(DIRECTIONS)]
    lines += [(0, LONG_LINE), (np.pi / 2, LONG_LINE)]
    for angle, length in lines:
        sums, middle = _doubled_sums(padded.ravel(), stride, angle, length)
        top, left = pad - np.floor(middle).astype(int)
        start = top * stride + left
        as_rows = sums[start : start + rows * stride].reshape(rows, stride)
        yield angle, length, as_rows[:, :columns]


def _doubled_sums(values: np.ndarray, stride: int, angle: float, length: int) -> tuple[np.ndarray, np.ndarray]:
    """Sums of 2, then 4, then 8 ... values along a direction. Also gives how far each sum's middle lies from it."""
    direction = np.array([np.sin(angle), np.cos(angle)])
    step = direction / np.abs(direction).max()
    middle = np.zeros(2)
    reach = 1
    while reach < length:
        down, right = np.round(reach * step)
        offset = int(down * stride + right)
        values = values[: -abs(offset)] + values[abs(offset) :]
        middle += np.sign(offset) * np.array([down, right]) / 2
        reach *= 2
    return values, middle


def _follow(candidates: _Candidates, free: np.ndarray, seed: int) -> tuple[np.ndarray, float, np.ndarray]:
    """The line through a cell: its members, its length, and whether each candidate is used up by it."""
    points = candidates.points
    same_sign = candidates.scores * candidates.scores[seed] > 0
    middle = points[seed]
    angle = candidates.angles[seed]
    for _ in range(PASSES):
        along, across = _turned(points - middle, angle)
        parallel = np.abs(np.sin(candidates.angles - angle)) < SAME_DIRECTION
        alike = free & same_sign & parallel
        on_line = alike & (across <= HALF_WIDTH)
        on_line[seed] = True
        members = _unbroken(np.flatnonzero(on_line), along, seed)
        length = np.ptp(along[members])
        if length >= LINE / 2:  # a shorter piece shows its direction less well than the sums did
            middle = points[members].mean(axis=0)
            _, direction = main_axes(points[members])
            angle = np.arctan2(*direction)

    start = along[members].min() - SHADOW_OF_ALIKE
    end = along[members].max() + SHADOW_OF_ALIKE
    used = (along >= start) & (along <= end)
    used &= across <= np.where(alike, SHADOW_OF_ALIKE, SHADOW_OF_ANY)
    used[members] = True
    return members, length, used


def _turned(offsets: np.ndarray, angle: float) -> tuple[np.ndarray, np.ndarray]:
    """For offsets as (down, right): the position along a direction, and the distance from it."""
    sin = np.sin(angle)
    cos = np.cos(angle)
    along, across = (offsets @ [[sin, cos], [cos, -sin]]).T
    return along, np.abs(across)


def _unbroken(members: np.ndarray, along: np.ndarray, seed: int) -> np.ndarray:
    """Those members that no long gap parts from the seed, in their order along the line."""
    members = members[np.argsort(along[members], kind="stable")]
    is_gap = np.diff(along[members]) > LINE / 2
    part = np.cumsum(np.r_[0, is_gap])
    return members[part == part[members == seed]]
