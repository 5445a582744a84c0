"""Steps that show only when 4 or 12 frames on each side are pooled."""

from collections.abc import Iterator

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.checks.edges import Edge, join_edges
from xsop.audit.measure.measures import LONG, SHORT
from xsop.audit.series.record import Record
from xsop.audit.series.scores import Peak, Scores
from xsop.audit.series.steps import sides
from xsop.results.audit import Finding

DATING_REACH = 3  # frames over which pooling blurs a step
SHARP_JUMP = 2  # the lowest score of the jump within a step: weather moves as far, but gradually

NEAR_FRAMES = 12  # on each side, as in the long contrast
MIN_NEAR_FRAMES = 6  # of them must be known
# A step is typical if its medians differ by this share of what its means do, and by this many times their scatter.
MEDIAN_SHARE = 0.6
MIN_SCATTERS = 3

# A step lasts if, over this many frames on each side, it keeps this share of its size.
FAR_FRAMES = 96
LASTING_SHARE = 0.5


def find_gradual_steps(context: Context) -> Iterator[Finding]:
    """The steps that no earlier check has seen, and that last."""
    edges = list(_edges(context))
    for finding in join_edges(edges, len(context.record)):
        if not _fades(context, finding):
            yield finding


def _edges(context: Context) -> Iterator[Edge]:
    scores = context.ordinary.scores
    has_edge = context.ordinary.explained.copy()
    has_edge[[edge.frame for edge in context.edges]] = True
    has_step = np.zeros_like(has_edge)
    has_step[context.breaks] = True

    for peak in scores.peaks([SHORT, LONG], context.threshold):
        series = peak.series
        spanned = series.edges_spanned(peak.frame)
        if has_step[spanned].any():
            continue
        if has_edge[spanned].any() and _may_be_echo(scores, peak):
            continue
        sign = int(np.sign(scores[series][peak.frame]))
        frame, is_sharp = _date(scores, peak, sign)
        has_step[frame] = True
        if is_sharp:
            box = scores.box(series, peak.frame)
            yield Edge(frame, peak.score, series.measure.name, sign, box, reach=series.contrast.far)


def _may_be_echo(scores: Scores, peak: Peak) -> bool:
    """Whether a few odd frames nearby could have made the peak."""
    series = peak.series
    if series.contrast_index == SHORT or series.measure.name == "activity":
        return True
    if scores.box(series, peak.frame):
        return True  # the shares are those of the whole grid, and cannot tell
    return not _is_typical(scores.record, series.measure.name, peak.frame)


def _is_typical(record: Record, measure: str, frame: int) -> bool:
    """Whether a step shows in the medians of the frames on either side."""
    before, after = sides(record[measure], frame, NEAR_FRAMES)
    before = before[np.isfinite(before)]
    after = after[np.isfinite(after)]
    if min(len(before), len(after)) < MIN_NEAR_FRAMES:
        return False
    median_step = abs(np.median(after) - np.median(before))
    mean_step = abs(after.mean() - before.mean())
    departures = np.concatenate([before - np.median(before), after - np.median(after)])
    scatter = np.median(np.abs(departures))
    return bool(median_step > max(MEDIAN_SHARE * mean_step, MIN_SCATTERS * scatter))


def _date(scores: Scores, peak: Peak, sign: int) -> tuple[int, bool]:
    """The first frame after a step, by the sharpest jump nearby, and whether that jump is sharp enough."""
    spanned = peak.series.edges_spanned(peak.frame)
    first = max(peak.frame - DATING_REACH, spanned.start, 1)
    stop = min(peak.frame + DATING_REACH + 1, spanned.stop, len(scores.record))
    pooled = np.nan_to_num(sign * scores[peak.series][first:stop])

    # An unknown jump gets the benefit of the doubt. So do those of a measure that has no plain jump at a step.
    jumps = np.nan_to_num(sign * scores[peak.series.jumps][first:stop], nan=SHARP_JUMP)
    if peak.series.measure.again:
        jumps[:] = SHARP_JUMP
    best = int(np.argmax(pooled + jumps))
    return first + best, bool(jumps[best] >= SHARP_JUMP)


def _fades(context: Context, finding: Finding) -> bool:
    """Whether a step of the whole grid is gone long after, as one kind of weather after another is."""
    if finding.kind != "break" or finding.box:
        return False
    shares = context.ordinary.shares(finding.measure)
    near = shares.step(finding.first, NEAR_FRAMES)
    far = shares.step(finding.first, FAR_FRAMES)
    return bool(far * np.sign(near) < LASTING_SHARE * abs(near))


CHECK = Check("gradual_steps", find_gradual_steps, reach=FAR_FRAMES)
