"""Odd frames and breaks. Scores point to edges between frames; an edge is a break unless another one undoes it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from xsop.audit.checks.codes import new_levels
from xsop.audit.checks.coverage import moved_masks
from xsop.audit.checks.outages import outages
from xsop.audit.checks.slow_breaks import Shares
from xsop.audit.measure.measures import JUMP, LONG, MEASURES, NAMES, ODD, SHORT
from xsop.audit.series.record import Record
from xsop.audit.series.scores import WHOLE, Scores
from xsop.results.audit import Box, Finding

_NEAR = 6  # edges up to this many frames apart have one cause
_RETURN = 0.4  # of an edge's size, for a weaker one to undo it
_SHARP = 2  # the least score of the jump within a step: weather moves as far, but gradually
_OUTAGE = {
    -1: "a part of the grid stays flat, as if its data were lost",
    1: "a part of the grid that stayed flat has data",
}
_ACTIVITY, _RISE = NAMES.index("activity"), NAMES.index("rise")
# Nearly any fault moves these measures, so they say less of what it looks like.
_VAGUE = {"persistence": 0.5, "mean": 0.7, "row_stripes": 0.4, "column_stripes": 0.4}


@dataclass(frozen=True)
class Edge:
    """Something happened just before ``frame``."""

    frame: int
    score: float
    measure: str
    sign: int = 0
    box: Box | None = None
    jumps: np.ndarray | None = None  # the signed series that shows it, in which a return would show too
    reach: int = 1
    clause: str = ""  # what is different from then on, if the measure does not say it


def changes(scores: Scores, means: np.ndarray, shares: Mapping[str, Shares], explained: np.ndarray) -> list[Finding]:
    """The findings. ``means`` scores the jumps of the mean, and ``explained`` marks edges that have a finding."""
    record = scores.record
    taken, edges = explained.copy(), list(_sudden(scores, explained.copy()))
    edges += [Edge(int(t), np.inf, "n_cells") for t in moved_masks(record) if not explained[t]]
    edges += [
        Edge(int(t), abs(float(means[t])), "mean", int(np.sign(means[t])), jumps=means)
        for t in np.flatnonzero((np.abs(means) > record.threshold) & ~explained[:-1])
    ]
    edges += [Edge(level.frame, np.inf, level.measure, reach=12, clause=level.clause) for level in new_levels(record)]
    edges += [
        Edge(frame, score, "activity", sign, box, reach=12, clause=_OUTAGE[sign])
        for frame, sign, score, box in outages(record)
        if not explained[frame]
    ]
    taken[[edge.frame for edge in edges]] = True
    findings = list(_findings(scores, edges))
    lasting = np.zeros(len(record) + 1, bool)
    lasting[[finding.first for finding in findings if finding.kind == "break"]] = True
    return findings + [f for f in _findings(scores, list(_gradual(scores, taken, lasting))) if _holds(f, shares)]


def _holds(finding: Finding, shares: Mapping[str, Shares]) -> bool:
    """Whether a step of the whole grid is still there long after. One kind of weather after another is not."""
    if finding.kind != "break" or finding.box or finding.measure not in shares:
        return True
    near, far = (shares[finding.measure].step(finding.first, reach) for reach in (12, 96))
    return not far * np.sign(near) < 0.5 * abs(near)


def _ranked(scores: Scores, contrasts: slice) -> list[tuple[float, int, int, int, int]]:
    """The scores above the threshold, the greatest first, each with its measure, contrast, scope and frame."""
    places = np.argwhere(np.abs(scores.z[:, contrasts]) > scores.record.threshold)
    places[:, 1] += contrasts.start
    found = [(scores.settled(m, c, scope, t), m, c, scope, t) for m, c, scope, t in places.tolist()]
    return sorted((item for item in found if item[0] > scores.record.threshold), reverse=True)


def _spanned(m: int, c: int, t: int) -> slice:
    """The edges that a contrast reaches across."""
    contrast = MEASURES[m].contrasts[c]
    return slice(max(t + contrast.lag - contrast.frames + 2 - bool(MEASURES[m].again), 0), t + contrast.lag + 1)


def _sudden(scores: Scores, taken: np.ndarray) -> Iterator[Edge]:
    """Edges from one frame to the next. The same edge may come once for each measure."""
    explained, seen = taken.copy(), set()
    for score, m, c, scope, t in _ranked(scores, slice(JUMP, ODD + 1)):
        jumps, span = scores.z[m, JUMP, scope], _spanned(m, c, t)
        frames = _fitted(jumps, m, c, t, np.sign(scores.z[m, c, scope, t]))
        echo = taken[span].any() and not all(taken[frame] for frame, _ in frames)
        for frame, sign in [] if echo or explained[span].any() else frames:
            if (frame, m) not in seen:
                seen.add((frame, m))
                taken[frame] = True
                yield Edge(frame, score, NAMES[m], sign, scores.box(m, c, t), jumps)


def _fitted(jumps: np.ndarray, m: int, c: int, t: int, sign: float) -> list[tuple[int, int]]:
    """The one edge, or the two of an odd frame, that best account for the jumps around ``t``; with their signs."""
    again = MEASURES[m].again
    if c == JUMP and not again:
        return [(t, int(sign))]
    near = np.arange(t - 2, t + 4)
    seen = np.where((near > 0) & (near < len(jumps)), jumps[np.clip(near, 0, len(jumps) - 1)], np.nan)
    second = again or -1
    choices = [[(t, 1)], [(t, 1), (t + 1, second)], [(t - 1, second), (t, 1)] if c == JUMP else [(t + 1, second)]]

    def fit(choice: list[tuple[int, int]]) -> float:
        shape = sum(size * ((near == at) - 0.5 * abs(again) * (np.abs(near - at) == 1)) for at, size in choice)
        shape = np.where(np.isnan(seen), 0, shape)
        return float(sign * np.nansum(shape * seen) / np.linalg.norm(shape)) if shape.any() else 0.0

    inside = [choice for choice in choices if all(0 < at < len(jumps) for at, _ in choice)]
    best = max(inside, key=lambda choice: (fit(choice), len(choice) if c == ODD else -len(choice)), default=[])
    return [(at, int(sign * size)) for at, size in best]


def _gradual(scores: Scores, taken: np.ndarray, lasting: np.ndarray) -> Iterator[Edge]:
    """Steps that show only when several frames on each side are pooled."""
    frames = len(scores.record)
    for score, m, c, scope, t in _ranked(scores, slice(SHORT, LONG + 1)):
        span, z = _spanned(m, c, t), scores.z[m, c, scope]
        if lasting[span].any() or (np.abs(scores.z[m, :, WHOLE][:, lasting[:-1]]) > 2 * score).any():
            continue  # after a far greater break, the weather moves a measure more than it did
        near = np.arange(max(span.start, 1), min(span.stop, frames))
        if taken[span].any() and (
            c == SHORT or m == _ACTIVITY or scores.box(m, c, t) or not _is_typical(scores.record, m, t)
        ):
            continue
        sign, near = np.sign(z[t]), near[np.abs(near - t) <= 3]
        jumps = sign * scores.z[m, JUMP, scope, near] * (not MEASURES[m].again or np.nan)
        best = int(np.argmax(np.nan_to_num(sign * z[near]) + np.nan_to_num(jumps, nan=_SHARP)))
        lasting[near[best]] = True
        if not jumps[best] < _SHARP:
            reach = MEASURES[m].contrasts[c].far
            yield Edge(int(near[best]), score, NAMES[m], int(sign), scores.box(m, c, t), reach=reach)


def _is_typical(record: Record, m: int, t: int) -> bool:
    """Whether a step shows in the medians of the frames on either side, and so is no echo of a few odd ones."""
    sides = [side[np.isfinite(side)] for side in np.split(record[NAMES[m]][max(t - 12, 0) : t + 12], [min(t, 12)])]
    if min(map(len, sides)) < 6:
        return False
    step = np.median(sides[1]) - np.median(sides[0])
    scatter = np.median(np.concatenate([np.abs(side - np.median(side)) for side in sides]))
    return bool(abs(step) > max(0.6 * abs(sides[1].mean() - sides[0].mean()), 3 * scatter))


def _findings(scores: Scores, edges: list[Edge]) -> Iterator[Finding]:
    edges = sorted(edges, key=lambda edge: edge.frame)
    cuts = [k for k in range(1, len(edges)) if edges[k].frame - edges[k - 1].frame > _NEAR]
    for first, last in zip([0, *cuts], [*cuts, len(edges)], strict=True) if edges else ():
        near, frames = edges[first:last], sorted({edge.frame for edge in edges[first:last]})
        if len(frames) == 4 and frames[2] - frames[1] > max(frames[1] - frames[0], frames[3] - frames[2], 2):
            yield _finding(scores, [edge for edge in near if edge.frame <= frames[1]])  # two odd frames
            near = [edge for edge in near if edge.frame > frames[1]]
        yield _finding(scores, near)


def _finding(scores: Scores, edges: list[Edge]) -> Finding:
    """One cause, from the edges that lie close together."""
    record, lead = scores.record, _lead(edges)
    measured = max((e for e in edges if e.frame == lead.frame), key=lambda edge: (np.isfinite(edge.score), edge.score))
    edges = [edge for edge in edges if edge.score >= 0.3 * measured.score or edge.measure == lead.measure]
    score, frames = max(edge.score for edge in edges), sorted({edge.frame for edge in edges})
    box = measured.box if lead.measure != "n_cells" else None
    weight = min(np.log10(min(score, 100) / record.threshold + 1), 1) * (0.8 if box else 1)
    back = _return(scores, lead, edges)
    if back is None:
        message = f"From {record.time.name(lead.frame)} {_clause(lead)}{',' * bool(box)}{record.place(box)}."
        reach = max(lead.reach, 4)
        return Finding(
            "break", lead.frame, lead.frame, message, score, lead.measure, box, weight=3.5 + weight, reach=reach
        )
    frames = sorted({*frames, back})
    at = np.arange(frames[0], frames[-1])
    if len(frames) % 2 == 0:
        at = np.concatenate([np.arange(*pair) for pair in zip(frames[::2], frames[1::2], strict=True)])
    into = lead if back > lead.frame or lead.measure == "persistence" else replace(lead, sign=-lead.sign)
    subject, one = record.frames(at)
    message = f"{subject} {_predicate(into, one, len(frames) > 2)}{',' * bool(box)}{record.place(box)}."
    example = int(at[np.argmin(np.abs(at - lead.frame + 0.4))])
    return Finding(
        "frame", int(at[0]), int(at[-1]), message, score, lead.measure, box, at, example, weight=1.6 + weight
    )


def _lead(edges: list[Edge]) -> Edge:
    """The edge that says most."""
    return max(edges, key=lambda edge: edge.score * _VAGUE.get(edge.measure, 1))


def _return(scores: Scores, lead: Edge, edges: list[Edge]) -> int | None:
    """The edge that undoes ``lead``, or that it undoes. The ends of the archive count, if they are next to it."""
    frames = len(scores.record)
    if lead.clause:
        return None
    if lead.measure == "persistence" and lead.sign > 0 and lead.reach == 1:
        return lead.frame + 1  # nearly a copy of the frame before
    sign = lead.sign if lead.measure in ("persistence", "n_cells") and lead.reach == 1 else -lead.sign
    alike = [e for e in edges if (e.measure, e.sign) == (lead.measure, sign) and e.frame != lead.frame]
    if strong := [edge.frame for edge in alike if edge.score >= 0.25 * lead.score]:
        return min(strong, key=lambda frame: abs(frame - lead.frame))
    if lead.jumps is not None:
        near = np.arange(max(lead.frame - _NEAR, 1), min(lead.frame + _NEAR + 1, frames))
        near = near[np.abs(near - lead.frame) > (lead.measure in ("persistence", "rise"))]
        sizes = np.nan_to_num(sign * lead.jumps[near])
        if near.size and sizes.max() >= max(_RETURN * abs(lead.jumps[lead.frame]), 3):
            return int(near[np.argmax(sizes)])
        # Weather in the wrong place makes some tiles rise and others fall, at either edge.
        beside = [frame for frame in (lead.frame - 1, lead.frame + 1) if 0 < frame < frames]
        sizes = np.nan_to_num(np.abs(scores.z[_ACTIVITY, JUMP][:, [lead.frame, *beside]])).max(axis=0)
        if beside and sizes[1:].max() >= max(_RETURN * sizes[0], 4) and sizes[0] >= 4:
            return beside[int(np.argmax(sizes[1:]))]
    return {1: 0, frames - 1: frames}.get(lead.frame) if frames > 2 else None


def _words(edge: Edge) -> str:
    measure = MEASURES[_RISE if edge.measure == "mean" else NAMES.index(edge.measure)]
    return measure.more if edge.sign > 0 else measure.less


def _clause(edge: Edge) -> str:
    if edge.clause:
        return edge.clause
    if edge.measure == "n_cells":
        return "the cells with data lie elsewhere, as if the grid were shifted or flipped"
    if edge.measure == "persistence" and edge.reach == 1:
        return "the fields do not follow from those before, as after a shift or flip of the grid, or a jump in time"
    return f"the {'values' if edge.measure in ('rise', 'mean') else 'fields'} are {_words(edge)} than before"


def _predicate(edge: Edge, one: bool, flickers: bool) -> str:
    its = "its" if one else "their"
    if edge.measure == "n_cells":
        return f"{'has' if one else 'have'} data in other cells than {its} neighbours, as if shifted or flipped"
    if edge.measure == "persistence" and edge.reach == 1:
        if edge.sign > 0:
            return f"{'is' if one else 'are'} almost the same as the one before"
        return (
            f"{'does' if one else 'do'} not follow from {its} neighbours, as if shifted, flipped or from another time"
        )
    measure = MEASURES[_RISE if edge.measure == "mean" else NAMES.index(edge.measure)]
    if flickers and measure.more != measure.less:
        return f"are by turns {measure.more} and {measure.less} than their neighbours"
    return f"{'is' if one else 'are'} {_words(edge)} than {its} neighbours"
