"""Joining the edges that the checks see between frames. An edge is a break, unless another one undoes it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from xsop.results.audit import Box, Finding

SAME_FAULT = 6  # edges up to this many frames apart have one cause
MIN_BREAK_REACH = 4  # frames on each side of a break that its picture and its identity cover
SIDE_EFFECT = 0.3  # of the main edge's score: a weaker edge in another measure is only its echo
MIN_RETURN = 0.25  # of an edge's score, for another edge to undo it
TWO_ODD_FRAMES = 4  # edges: into and out of each

# Nearly any fault moves these measures, so they say less about it. Their scores count with these weights.
VAGUE_MEASURES = {"persistence": 0.5, "mean": 0.7, "row_stripes": 0.4, "column_stripes": 0.4}
# A wrong frame moves these measures the same way at both of its edges. Other measures move back.
SAME_SIGN_AT_RETURN = ("persistence", "n_cells")


@dataclass(frozen=True, eq=False)
class Edge:
    """Something happened just before ``frame``: the ``measure`` rose (``sign`` 1) or fell (-1)."""

    frame: int
    score: float
    measure: str
    sign: int = 0
    box: Box | None = None
    reach: int = 1  # frames on each side that were compared
    faint_return: int | None = None  # a frame at which it seems undone, though too faintly for an edge of its own
    lasting: object = None  # a symptom, if the check has seen that the change lasts
    check: str = ""  # filled in by the review


@dataclass(frozen=True)
class Change:
    """The symptom of a finding that is made of edges. ``sign`` says how its frames differ in its measure."""

    sign: int
    sudden: bool = True  # from one frame to the next
    flickers: bool = False  # it comes and goes more than once
    lasting: object = None  # as in Edge


def join_edges(edges: Sequence[Edge], frame_count: int) -> list[Finding]:
    """An odd spell or a break for each group of edges."""
    return [_finding(group, frame_count) for group in _groups(edges)]


def return_sign(measure: str, sign: int, sudden: bool = True) -> int:
    """The sign of the edge that undoes one of this sign."""
    return sign if sudden and measure in SAME_SIGN_AT_RETURN else -sign


def _groups(edges: Sequence[Edge]) -> Iterator[list[Edge]]:
    """The edges that lie close together."""
    group: list[Edge] = []
    for edge in sorted(edges, key=lambda edge: edge.frame):
        if group and edge.frame - group[-1].frame > SAME_FAULT:
            yield from _split_odd_frames(group)
            group = []
        group.append(edge)
    if group:
        yield from _split_odd_frames(group)


def _split_odd_frames(group: list[Edge]) -> list[list[Edge]]:
    """Two groups in place of one, if its edges are two pairs with a longer sound stretch between them."""
    frames = _frames_of(group)
    if len(frames) != TWO_ODD_FRAMES:
        return [group]
    first_spell, between, second_spell = np.diff(frames).tolist()
    if between <= max(first_spell, second_spell, 2):
        return [group]
    earlier = [edge for edge in group if edge.frame <= frames[1]]
    later = [edge for edge in group if edge.frame > frames[1]]
    return [earlier, later]


def _frames_of(edges: Sequence[Edge]) -> list[int]:
    return sorted({edge.frame for edge in edges})


def _finding(group: list[Edge], frame_count: int) -> Finding:
    lead = max(group, key=_clarity)
    # An exact edge has no place and no size of its own, so a scored edge at the same frame gives them.
    at_lead = [edge for edge in group if edge.frame == lead.frame]
    measured = max(at_lead, key=lambda edge: (np.isfinite(edge.score), edge.score))
    min_score = SIDE_EFFECT * measured.score
    edges = [edge for edge in group if edge.score >= min_score or edge.measure == lead.measure]

    score = max(edge.score for edge in edges)
    box = None if lead.measure == "n_cells" else measured.box
    other_end = _other_end(lead, edges, frame_count)
    if other_end is None:
        return _break(lead, score, box)
    return _odd_frames(lead, score, box, other_end, edges)


def _clarity(edge: Edge) -> float:
    """How much an edge says about the fault."""
    return edge.score * VAGUE_MEASURES.get(edge.measure, 1)


def _other_end(lead: Edge, edges: list[Edge], frame_count: int) -> int | None:
    """The edge that undoes ``lead``, or that it undoes. The ends of the archive count, if they are next to it."""
    if lead.lasting:
        return None
    sudden = lead.reach == 1
    if sudden and lead.measure == "persistence" and lead.sign > 0:
        return lead.frame + 1  # the frame is nearly a copy of the one before

    sign = return_sign(lead.measure, lead.sign, sudden)
    returns = [
        edge.frame
        for edge in edges
        if edge.measure == lead.measure
        and edge.sign == sign
        and edge.frame != lead.frame
        and edge.score >= MIN_RETURN * lead.score
    ]
    if returns:
        return min(returns, key=lambda frame: abs(frame - lead.frame))
    if lead.faint_return is not None:
        return lead.faint_return
    if frame_count <= 2:
        return None  # either frame could be the odd one
    if lead.frame == 1:
        return 0
    if lead.frame == frame_count - 1:
        return frame_count
    return None


def _break(lead: Edge, score: float, box: Box | None) -> Finding:
    return Finding(
        kind="break",
        first=lead.frame,
        last=lead.frame,
        score=score,
        measure=lead.measure,
        symptom=Change(lead.sign, sudden=lead.reach == 1, lasting=lead.lasting),
        check=lead.check,
        reach=max(lead.reach, MIN_BREAK_REACH),
        box=box,
    )


def _odd_frames(lead: Edge, score: float, box: Box | None, other_end: int, edges: list[Edge]) -> Finding:
    bounds = sorted({other_end, *_frames_of(edges)})
    if len(bounds) % 2 == 0:  # the edges lead in and out by turns
        spells = zip(bounds[::2], bounds[1::2], strict=True)
        frames = np.concatenate([np.arange(start, stop) for start, stop in spells])
    else:
        frames = np.arange(bounds[0], bounds[-1])

    leads_in = other_end > lead.frame
    sign = lead.sign if leads_in or lead.measure == "persistence" else -lead.sign
    # The odd frame nearest to the main edge shows the fault best. Of two, take the one after the edge.
    example = min(frames.tolist(), key=lambda frame: (abs(frame + 0.5 - lead.frame), -frame))
    return Finding(
        kind="frame",
        first=int(frames[0]),
        last=int(frames[-1]),
        score=score,
        measure=lead.measure,
        symptom=Change(sign, sudden=lead.reach == 1, flickers=len(bounds) > 2),
        check=lead.check,
        frames=frames,
        box=box,
        example=example,
    )
