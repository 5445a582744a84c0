"""From edges to findings. Each edge has its cause tested, and is a break unless another edge undoes it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from scipy import ndimage

from xsop.audit.causes import diagnose
from xsop.audit.causes.base import LIKELY, Diagnosis, Suspect
from xsop.audit.causes.clock import FromElsewhen, are_from_elsewhen
from xsop.audit.checks.edges import SAME_FAULT, Edge, return_sign
from xsop.audit.series.levels import LEVELS
from xsop.audit.series.likeness import likeness
from xsop.audit.series.ordinary import Ordinary
from xsop.audit.series.steps import find_return
from xsop.audit.series.track import LONG_SIDE
from xsop.results.audit import Box, Finding

MIN_BREAK_REACH = 4  # frames on each side of a break that its picture and its identity cover
MAX_BREAK_REACH = 48
MIN_RETURN = 0.25  # of an edge's score, for another edge to undo it where no cause tells
ECHO_REACH = 2  # frames from a stronger finding, within which an edge without a cause is only its echo
ECHO_SHARE = 0.1  # of its score; a weaker edge is that whatever its cause
LASTING_SHARE = 0.5  # of its size, which a step keeps between longer stretches
FAR = 96  # frames on each side; one kind of weather seldom stays so long
MAX_OPEN = 50  # chains that an edge is tried against; this bounds the time in an archive full of faults
UNBACKED = 2  # times the threshold, which a break needs if it has no cause and no level that stays

WITHOUT_LEVEL = ("flipped", "mirrored", "shifted", "mistimed")  # no track lies higher or lower after these
TEXTURE = ("roughness", "ties", "steps", "direction", "grain", "row_stripes", "column_stripes")

# Nearly any fault moves these measures, so they say less about it. Their scores count with these weights.
VAGUE_MEASURES = {"persistence": 0.5, "mean": 0.7, "row_stripes": 0.4, "column_stripes": 0.4}


@dataclass(frozen=True)
class Change:
    """The symptom of a finding that is made of edges. ``sign`` says how its frames differ in its measure."""

    sign: int
    diagnosis: Diagnosis | None = None
    sudden: bool = True  # from one frame to the next
    last_before: int | None = None  # of a break: the last frame that shows the old state
    levels: tuple[float, float] | None = None  # of a break: what a constant measure was, and is
    size: float = np.nan  # in the units of its track


@dataclass(frozen=True, eq=False)
class Boundary:
    """All edges before one frame, and their cause if one fits. No other boundary lies within ``sides``."""

    edges: tuple[Edge, ...]
    sides: range
    diagnosis: Diagnosis | None

    @property
    def frame(self) -> int:
        """The first frame after it."""
        return self.edges[0].frame

    @property
    def lead(self) -> Edge:
        """The edge that says most about the fault."""
        return max(self.edges, key=lambda edge: edge.score * VAGUE_MEASURES.get(edge.measure, 1))

    @property
    def score(self) -> float:
        """That of its strongest edge."""
        return max(edge.score for edge in self.edges)

    @property
    def box(self) -> Box | None:
        """An exact edge has no place of its own, so the strongest of the others gives it."""
        return max(self.edges, key=lambda edge: (np.isfinite(edge.score), edge.score)).box


def episodes(ordinary: Ordinary, edges: Sequence[Edge], threshold: float) -> list[Finding]:
    """Odd frames, spells and breaks."""
    boundaries = _boundaries(ordinary, edges)
    # Those with a cause are paired first, so that no echo takes the place of a way back.
    pairs, singles = _paired(ordinary, [boundary for boundary in boundaries if boundary.diagnosis], any_cause=False)
    rest = [*singles, *(boundary for boundary in boundaries if not boundary.diagnosis)]
    more_pairs, singles = _paired(ordinary, sorted(rest, key=lambda boundary: boundary.frame), any_cause=True)

    findings = [_between(ordinary, start.frame, end.frame, start, end) for start, end in (*pairs, *more_pairs)]
    findings += filter(None, [_alone(ordinary, single, threshold) for single in singles])
    return _without_echoes([finding for finding in findings if finding.check], ordinary.faulty)


def _boundaries(ordinary: Ordinary, edges: Sequence[Edge]) -> list[Boundary]:
    edges = [edge for edge in edges if not ordinary.code_changes[edge.frame]]
    in_order = sorted(edges, key=lambda edge: edge.frame)
    groups = [tuple(group) for _, group in groupby(in_order, key=lambda edge: edge.frame)]
    strengths = np.zeros(len(ordinary.record) + 1)
    for edge in edges:
        strengths[edge.frame] = max(strengths[edge.frame], edge.score if np.isfinite(edge.score) else 0)
    strongest_nearby = ndimage.maximum_filter1d(strengths, 2 * ECHO_REACH + 1)
    groups = [
        group for group in groups if max(edge.score for edge in group) > ECHO_SHARE * strongest_nearby[group[0].frame]
    ]

    breaks = [fault.first for fault in ordinary.faults if fault.kind == "break"]
    bounds = np.unique([0, *(group[0].frame for group in groups), *breaks, len(ordinary.record)]).tolist()
    boundaries = []
    for group in groups:
        place = int(np.searchsorted(bounds, group[0].frame))
        sides = range(bounds[max(place - 1, 0)], bounds[min(place + 1, len(bounds) - 1)])
        known = [edge.diagnosis for edge in group if edge.diagnosis]
        diagnosis = known[0] if known else diagnose(Suspect(ordinary, group[0].frame, sides))
        boundaries.append(Boundary(group, sides, diagnosis))
    return boundaries


def _chains(ordinary: Ordinary, boundaries: Sequence[Boundary], any_cause: bool) -> list[list[Boundary]]:
    """The boundaries in chains, in which each undoes the one before."""
    chains: list[list[Boundary]] = []
    latest_first: list[list[Boundary]] = []
    for boundary in boundaries:
        chain = next((chain for chain in latest_first if _undoes(ordinary, boundary, chain[-1], any_cause)), None)
        if chain is None:
            chain = []
            chains.append(chain)
        chain.append(boundary)
        latest_first = [chain, *(other for other in latest_first[:MAX_OPEN] if other is not chain)]
    return chains


def _undoes(ordinary: Ordinary, later: Boundary, earlier: Boundary, any_cause: bool) -> bool:
    is_near = later.frame - earlier.frame <= SAME_FAULT
    if later.diagnosis and earlier.diagnosis:
        if later.diagnosis.undoes(earlier.diagnosis):
            return True
        if later.diagnosis.cause == earlier.diagnosis.cause or not any_cause:
            return False
    is_opposite = any(_edge_undoes(edge, other, is_near) for edge in later.edges for other in earlier.edges)
    return is_opposite and _is_as_before(ordinary, earlier, later)


def _is_as_before(ordinary: Ordinary, earlier: Boundary, later: Boundary) -> bool:
    """Whether the frames after both are like those before both, in what the plainer one has changed."""
    with_cause = [boundary for boundary in (earlier, later) if boundary.diagnosis]
    main = with_cause[0] if with_cause else max(earlier, later, key=lambda boundary: boundary.score)
    if main.diagnosis is None and not any(edge.step and edge.reach > 1 for edge in main.edges):
        return True
    name = _level_of(main)
    if name:
        track = ordinary.track(name)
        before, _ = track.levels(track.position(earlier.frame), SAME_FAULT)
        _, after = track.levels(track.position(later.frame), SAME_FAULT)
        return not abs(after - before) > LASTING_SHARE * abs(track.step(track.position(main.frame), main.lead.reach))
    pictures = ordinary.likeness
    start, stop = np.searchsorted(pictures.frames, [earlier.frame, later.frame]).tolist()
    if main.diagnosis is None or main.diagnosis.distortion is None or start == 0 or stop == len(pictures):
        return True
    old, new = pictures.picture(start - 1, 1), pictures.picture(stop, 1)
    turned = main.diagnosis.distortion._replace(shift=(0, 0)).undone(new)
    return bool(likeness(old, new) >= likeness(old, turned))


def _edge_undoes(later: Edge, earlier: Edge, is_near: bool) -> bool:
    if later.measure != earlier.measure:
        return False
    if later.step and earlier.step:
        sizes = later.step.size, earlier.step.size
        return abs(sum(sizes)) < LASTING_SHARE * max(np.abs(sizes))
    scores = sorted([later.score, earlier.score])
    is_alike = scores[0] >= MIN_RETURN * scores[1] or np.isinf(scores[1])
    # A frame that does not follow says nothing of the frames further on, and weather has its own ups and downs.
    may_pair = is_near or (later.measure in TEXTURE and scores[0] > LASTING_SHARE * scores[1])
    return may_pair and is_alike and later.sign == return_sign(earlier.measure, earlier.sign, sudden=later.reach == 1)


def _paired(
    ordinary: Ordinary, boundaries: Sequence[Boundary], any_cause: bool
) -> tuple[list[tuple[Boundary, Boundary]], list[Boundary]]:
    """The ways in and out, and the rest. In a chain of odd length, that one is left which flags the fewest frames."""
    pairs: list[tuple[Boundary, Boundary]] = []
    singles = []
    for chain in _chains(ordinary, boundaries, any_cause):
        if len(chain) % 2:
            lengths = np.diff([boundary.frame for boundary in chain])
            # Without the one at place 2k, the spells are the even stretches before it and the odd ones after it.
            faulty_frames = np.r_[0, np.cumsum(lengths[::2] - lengths[1::2])]
            singles.append(chain.pop(2 * int(np.argmin(faulty_frames))))
        pairs += zip(chain[::2], chain[1::2], strict=True)
    return pairs, singles


def _alone(ordinary: Ordinary, boundary: Boundary, threshold: float) -> Finding | None:
    """A boundary that no other undoes: its way back is faint, or it is a break, or it is nothing."""
    other = _faint_return(ordinary, boundary)
    if other is None:
        return _break(ordinary, boundary) if _stays(ordinary, boundary, threshold) else None
    if other > boundary.frame:
        return _between(ordinary, boundary.frame, other, boundary, None)
    return _between(ordinary, other, boundary.frame, None, boundary)


def _level_of(boundary: Boundary) -> str | None:
    """The track whose level shows a boundary, if one does."""
    if boundary.diagnosis and boundary.diagnosis.cause in WITHOUT_LEVEL:
        return None
    stepped = [edge for edge in boundary.edges if edge.step]
    if stepped:
        return max(stepped, key=lambda edge: edge.score).measure
    measure = boundary.diagnosis.measure if boundary.diagnosis else boundary.lead.measure
    return measure if measure in LEVELS and measure != "persistence" else None


def _faint_return(ordinary: Ordinary, boundary: Boundary) -> int | None:
    frame = boundary.frame
    frame_count = len(ordinary.record)
    lead = boundary.lead
    if frame_count > 2 and frame in (1, frame_count - 1):  # of two frames, either could be the odd one
        return 0 if frame == 1 else frame_count
    if lead.reach == 1 and lead.measure == "persistence" and lead.sign > 0 and not boundary.diagnosis:
        return frame + 1  # the frame is nearly a copy of the one before

    name = _level_of(boundary)
    track = ordinary.track(name) if name else None
    size = track.step(track.position(frame), boundary.lead.reach) if track else np.nan
    if track and np.isfinite(size):
        other = find_return(track, frame, size, boundary.sides)
        stays = track.step(track.position(frame), LONG_SIDE) / size > LASTING_SHARE if size else False
        if other is not None or (stays and boundary.diagnosis):
            return other
    returns = [edge.faint_return for edge in (lead, *boundary.edges)]
    nearby = [other for other in returns if other is not None and other in boundary.sides]
    if nearby and boundary.diagnosis and boundary.diagnosis.distortion:
        start, stop = boundary.sides.start, boundary.sides.stop
        sides = range(frame, stop) if nearby[0] > frame else range(start, frame)
        back = diagnose(Suspect(ordinary, nearby[0], sides))
        return nearby[0] if back and back.undoes(boundary.diagnosis) else None
    return nearby[0] if nearby else None


def _stays(ordinary: Ordinary, boundary: Boundary, threshold: float) -> bool:
    """Whether a change is still there long after, as one kind of weather after another is not."""
    name = _level_of(boundary)
    if boundary.diagnosis and (boundary.diagnosis.distortion or name is None):
        return True
    is_gross = boundary.score > UNBACKED * threshold
    if name is None or boundary.box:  # the tracks are those of the whole grid
        return is_gross or bool(boundary.diagnosis)
    track = ordinary.track(name)
    position = track.position(boundary.frame)
    room = min(position - track.position(boundary.sides.start), track.position(boundary.sides.stop) - position)
    near = track.step(position, boundary.lead.reach)
    far = track.step(position, int(np.clip(room, 1, max(FAR, boundary.lead.reach))))
    if not np.isfinite(near) or near == 0:
        return is_gross
    if far / near > LASTING_SHARE:
        return (
            is_gross or bool(boundary.diagnosis) or abs(track.estimate(boundary.frame, boundary.sides).z) > 2 * LIKELY
        )
    return is_gross and boundary.lead.reach == 1


def _explained(finding: Finding, diagnosis: Diagnosis | None, needs_cause: bool) -> Finding:
    if diagnosis is None:
        # An exact change is one, whatever its cause.
        return replace(finding, confirmed=bool(np.isinf(finding.score)), check="" if needs_cause else finding.check)
    return replace(
        finding,
        cause=diagnosis.cause,
        confirmed=True,
        magnitude=diagnosis.magnitude,
        distortion=diagnosis.distortion,
        measure=diagnosis.measure,
        box=None if diagnosis.distortion else finding.box,
    )


def _size(edge: Edge) -> float:
    return abs(edge.step.size) if edge.step else np.nan


def _break(ordinary: Ordinary, boundary: Boundary) -> Finding:
    lead = boundary.lead
    frame = boundary.frame
    levels = None
    if np.isinf(lead.score) and lead.measure in ordinary.record.data and lead.step:
        levels = Suspect(ordinary, frame, boundary.sides).levels(ordinary.record[lead.measure], LONG_SIDE)
    last_before = max(edge.step.last_before if edge.step else frame - 1 for edge in boundary.edges)
    finding = Finding(
        kind="break",
        first=frame,
        last=frame,
        score=boundary.score,
        measure=lead.measure,
        symptom=Change(lead.sign, boundary.diagnosis, lead.reach == 1, last_before, levels, _size(lead)),
        check=lead.check or "edges",
        reach=int(np.clip(lead.reach, MIN_BREAK_REACH, MAX_BREAK_REACH)),
        box=boundary.box,
    )
    return _explained(finding, boundary.diagnosis, all(edge.needs_cause for edge in boundary.edges))


def _surer_diagnosis(way_in: Boundary | None, way_out: Boundary | None) -> Diagnosis | None:
    """What is wrong between two boundaries. A turned or moved grid comes first, since it moves other measures too."""
    diagnoses = []
    if way_in and way_in.diagnosis:
        diagnoses.append(way_in.diagnosis)
    if way_out and way_out.diagnosis:
        diagnoses.append(way_out.diagnosis.reversed())
    return min(diagnoses, key=lambda diagnosis: (not diagnosis.distortion, diagnosis.doubt), default=None)


def _between(ordinary: Ordinary, start: int, stop: int, way_in: Boundary | None, way_out: Boundary | None) -> Finding:
    """The frames from ``start`` to before ``stop``, of whose two boundaries one may be too faint."""
    boundaries = [boundary for boundary in (way_in, way_out) if boundary]
    main = max(boundaries, key=lambda boundary: boundary.score)
    lead = main.lead
    sign = lead.sign if main is way_in or (lead.measure == "persistence" and lead.reach == 1) else -lead.sign
    diagnosis = _surer_diagnosis(way_in, way_out)
    finding = Finding(
        kind="frame" if stop - start <= SAME_FAULT else "spell",
        first=start,
        last=stop - 1,
        score=main.score,
        measure=lead.measure,
        symptom=Change(sign, diagnosis, sudden=lead.reach == 1, size=_size(lead)),
        check=lead.check or "edges",
        box=main.box,
        example=start if main is way_in else stop - 1,
    )
    is_texture_only = diagnosis is None or (
        diagnosis.distortion is None and lead.measure in ("persistence", "activity")
    )
    if finding.kind == "frame" and is_texture_only and are_from_elsewhen(ordinary, start, stop - 1):
        return replace(
            finding, symptom=FromElsewhen(), cause="mistimed", confirmed=True, measure="persistence", box=None
        )
    needs_cause = all(edge.needs_cause for boundary in boundaries for edge in boundary.edges)
    return _explained(finding, diagnosis, needs_cause)


def _without_echoes(findings: list[Finding], faulty: np.ndarray) -> list[Finding]:
    """The findings, less those without a cause that lie at the edge of a stronger one, or within a confirmed one."""
    at_faults = np.diff(faulty, prepend=False, append=False)
    taken = np.zeros_like(at_faults)
    kept = []
    for finding in sorted(findings, key=lambda finding: (not finding.confirmed, -finding.score)):
        edges = [finding.first] if finding.is_step else [finding.first, finding.last + 1]
        is_sudden = isinstance(finding.symptom, Change) and finding.symptom.sudden
        is_echo = taken[edges].all() if finding.kind == "spell" else taken[edges].any()
        if not finding.confirmed and (is_echo or (is_sudden and at_faults[edges].any())):
            continue
        kept.append(finding)
        for edge in edges:
            taken[max(edge - ECHO_REACH, 0) : edge + ECHO_REACH + 1] = True
        if finding.confirmed:
            taken[finding.faulty_frames] = True
    return kept
