"""Jumps of the fine structure from one frame to the next, in the whole grid or in a window of it."""

from collections.abc import Iterator

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import SAME_FAULT, Edge, return_sign
from xsop.audit.measure.measures import HISTORY, JUMP, ODD
from xsop.audit.series.scores import NEARBY_FRAMES, Peak, Scores

MIN_FRAMES = 3  # to tell an odd frame from its neighbours
SMALL_GRID = 400  # cells; a smaller grid has too few tiles to compare
MOST_FRAMES = 0.8  # if a smaller share can be compared, the user is told

# A jump below the threshold still undoes an edge, if it has this share of the edge's size and this score.
FAINT_RETURN_SHARE = 0.4
FAINT_RETURN_SCORE = 3
MISPLACED_SCORE = 4  # the same for a jump of activity in either direction, which chance gives more often

# The jumps that a peak could stem from lie from two frames before it to three after it.
PATTERN_OFFSETS = np.arange(-2, 4)

Pattern = dict[int, int]  # the frames of one or two edges, with their signs


def find_jumps(context: Context) -> Iterator[Edge]:
    """An edge for each jump. The same edge may come once for each measure."""
    scores = context.ordinary.scores
    explained = context.ordinary.explained
    taken = explained.copy()
    seen = set()
    for peak in scores.peaks([JUMP, ODD], context.threshold):
        spanned = peak.series.edges_spanned(peak.frame)
        pattern = _best_pattern(scores, peak)
        # Beside a stronger edge, a peak that points to other frames is only its echo.
        is_echo = taken[spanned].any() and not taken[list(pattern)].all()
        if is_echo or explained[spanned].any():
            continue

        measure = peak.series.measure.name
        jumps = scores[peak.series.jumps]
        for frame, sign in pattern.items():
            if (frame, measure) in seen:
                continue
            seen.add((frame, measure))
            taken[frame] = True
            yield Edge(
                frame,
                score=peak.score,
                measure=measure,
                sign=sign,
                box=scores.box(peak.series, peak.frame),
                faint_return=faint_return(scores, jumps, measure, frame, sign),
            )


def _best_pattern(scores: Scores, peak: Peak) -> Pattern:
    """The one edge, or the two of an odd frame, that best account for the jumps around a peak."""
    frame = peak.frame
    sign = int(np.sign(scores[peak.series][frame]))
    again = peak.series.measure.again
    is_jump = peak.series.contrast_index == JUMP
    if is_jump and not again:
        return {frame: sign}

    back = sign * (again or -1)  # the sign of the edge that ends an odd frame
    patterns = [{frame: sign}, {frame: sign, frame + 1: back}]
    patterns.append({frame - 1: back, frame: sign} if is_jump else {frame + 1: back})
    jumps = scores[peak.series.jumps]
    possible = [pattern for pattern in patterns if min(pattern) > 0 and max(pattern) < len(jumps)]

    def merit(pattern: Pattern) -> tuple[float, int]:
        # Of equal fits, a jump is best told by one edge, and an odd frame by two.
        return _fit(jumps, frame, pattern, bool(again)), -len(pattern) if is_jump else len(pattern)

    return max(possible, key=merit, default={})


def _fit(jumps: np.ndarray, frame: int, pattern: Pattern, echoes: bool) -> float:
    """How strongly the jumps near a frame follow a pattern: their projection on it."""
    frames = frame + PATTERN_OFFSETS
    frames = frames[(frames > 0) & (frames < len(jumps))]
    frames = frames[~np.isnan(jumps[frames])]
    expected = np.zeros(len(frames))
    for edge, sign in pattern.items():
        expected[frames == edge] += sign
        if echoes:  # such a measure is set against both neighbours, so each moves the other way by half
            expected[np.abs(frames - edge) == 1] -= sign / 2
    if not expected.any():
        return 0.0
    return float(np.sum(expected * jumps[frames]) / np.linalg.norm(expected))


def faint_return(scores: Scores, jumps: np.ndarray, measure: str, frame: int, sign: int) -> int | None:
    """The nearby frame at which ``jumps`` undo an edge, even if below the threshold."""
    first = max(frame - SAME_FAULT, 1)
    last = min(frame + SAME_FAULT, len(jumps) - 1)
    nearby = np.arange(first, last + 1)
    own_reach = 1 if measure in ("persistence", "rise") else 0  # these echo in the frames beside an edge
    nearby = nearby[np.abs(nearby - frame) > own_reach]

    sizes = np.nan_to_num(return_sign(measure, sign) * jumps[nearby])
    needed = max(FAINT_RETURN_SHARE * abs(jumps[frame]), FAINT_RETURN_SCORE)
    if nearby.size and sizes.max() >= needed:
        return int(nearby[np.argmax(sizes)])
    return _misplaced_frame_end(scores, frame)


def _misplaced_frame_end(scores: Scores, frame: int) -> int | None:
    """Weather in the wrong place makes some tiles rise and others fall, at both edges of its frame."""
    activity = scores.jumps("activity")

    def size(edge: int) -> float:
        return np.nan_to_num(np.abs(activity[:, edge])).max()

    beside = [edge for edge in (frame - 1, frame + 1) if 0 < edge < len(scores.record)]
    if not beside or size(frame) < MISPLACED_SCORE:
        return None
    other = max(beside, key=size)
    needed = max(FAINT_RETURN_SHARE * size(frame), MISPLACED_SCORE)
    return other if size(other) >= needed else None


def _compared_frames(context: Context) -> np.ndarray:
    """Whether each frame could be compared with the one before, in any measure."""
    jumps = context.ordinary.raw.values[:, JUMP]
    return np.isfinite(jumps).any(axis=(0, 1))


def why_not(context: Context) -> str | None:
    """The comparison needs several tiles with structure."""
    if len(context.record) < MIN_FRAMES or _compared_frames(context).any():
        return None
    is_small = np.prod(context.record.shape) < SMALL_GRID
    reason = "the grid is too small" if is_small else "the frames hold too little structure"
    return f"Odd frames and breaks were not looked for by their structure: {reason}."


def caveat(context: Context) -> str | None:
    """A short or a dry archive shows little."""
    frame_count = len(context.record)
    if frame_count < MIN_FRAMES:
        return f"Odd frames and breaks were hardly looked for: that needs at least {MIN_FRAMES} frames."
    if frame_count <= HISTORY:
        return f"Only gross odd frames and breaks can show: {frame_count} frames tell little about what is ordinary."
    compared = _compared_frames(context).mean()
    if compared < MOST_FRAMES:
        return f"{1 - compared:.0%} of the frames are too dry or empty to be compared with their neighbours."
    return None


CHECK = Check(
    "jumps",
    find_jumps,
    reach=NEARBY_FRAMES,
    why_not=why_not,
    caveat=caveat,
    subject="odd frames and breaks in the structure",
)
