"""Making one row of the findings that recur, and none of those that only echo another."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xsop.audit.checks.base import Context
from xsop.audit.checks.passing_spokes import Spokes
from xsop.audit.episodes import Change
from xsop.audit.maps.shapes import distances_to_lines
from xsop.audit.series.seasons import MIN_TURNS, Folding, Recurrence
from xsop.results.audit import Box, Finding
from xsop.results.kinds import Kind

MAX_BRIEF_FRAMES = 3  # a longer spell is more than one turn of a cycle
STRONG = 2  # times the threshold: such a change keeps its row, even where a cycle is at work
# So many make one row. A few losses are worth a row each, since the user may fetch them again.
MIN_LOSSES: dict[Kind, int] = {"empty": 10, "coverage": 10, "gap": 5}
MIN_SHARE_OF_TURNS = 0.15  # in which something happens, for it to be said to recur
BETTER_FIT = 2  # times the share of its turns, for a longer period to be the one in which something recurs
MIN_ALIKE = 12  # odd frames or cases of bad cells with one cause; fewer are read one by one
NEAR_SPOKE = 4  # cells
LASTING_SPOKE = 0.3  # of its frames; flags on so many would leave the user little
BEYOND_CHANCE = 6  # standard deviations of the count in one phase


@dataclass(frozen=True)
class Alike:
    """The members have one cause, and ``example`` is the plainest."""

    example: Finding


def grouped(context: Context, findings: Sequence[Finding]) -> list[Finding]:
    """The findings, less those that belong to another, and with those that recur made one."""
    rows = _spokes_told_once(findings)
    for cycle in [finding for finding in rows if isinstance(finding.symptom, Recurrence)]:
        rows = _without(rows, _turns_of(context, cycle, rows))

    foldings = context.record.foldings
    recurrence, members = _recurring(foldings, [finding for finding in rows if _is_brief_change(finding)], MIN_TURNS)
    if recurrence:
        rows = [*_without(rows, members), _recurring_changes(recurrence, members)]
    for kind, min_count in MIN_LOSSES.items():
        spells = [finding for finding in rows if finding.kind == kind and not finding.is_step and _is_one_loss(finding)]
        recurrence, members = _recurring(foldings, spells, min_count)
        if recurrence:
            rows = [*_without(rows, members), _recurring_losses(recurrence, members)]
    return _many_as_one(rows)


def _is_one_loss(finding: Finding) -> bool:
    return finding.kind != "gap" or finding.span is not None


def _spokes_told_once(findings: Sequence[Finding]) -> list[Finding]:
    """Passing spokes leave a faint line on the maps, and a lasting spoke is seen in many single frames."""
    rows = list(findings)
    for spokes in [finding for finding in findings if isinstance(finding.symptom, Spokes)]:
        assert spokes.lines is not None
        for row in [finding for finding in rows if finding.kind == "fixed"]:
            on_spokes = [member for member in row.members or [row] if _lies_on(member, spokes.lines)]
            echoes = [member for member in on_spokes if member.cause in ("unknown", "blockage")]
            if len(echoes) == len(row.members or [row]):
                rows.remove(row)
            lasting = [member for member in on_spokes if member.cause == "spoke" and member.share > LASTING_SPOKE]
            if row.cause == "blockage" and row.cells is not None:
                lasting.append(row)  # a shadow cuts thin strips off the rain beside it
            if lasting and spokes in rows and _are_all_on(spokes.lines, lasting):
                rows.remove(spokes)
    return rows


def _points(feature: Finding) -> np.ndarray:
    assert feature.box is not None and feature.cells is not None
    return np.argwhere(feature.cells) + np.array([feature.box.top, feature.box.left])


def _lies_on(feature: Finding, lines: np.ndarray) -> bool:
    if feature.cells is None:
        return False
    is_near = distances_to_lines(_points(feature), lines).min(axis=1) <= NEAR_SPOKE
    return bool(is_near.mean() > 0.5)


def _are_all_on(lines: np.ndarray, features: Sequence[Finding]) -> bool:
    points = np.concatenate([_points(feature) for feature in features])
    is_on = np.sum(distances_to_lines(points, lines) <= NEAR_SPOKE, axis=0) > 2 * NEAR_SPOKE
    return bool(is_on.mean() > 0.9)


def _many_as_one(findings: Sequence[Finding]) -> list[Finding]:
    """One row for the many odd frames, or cases of bad cells, that have the same cause and the same symptom."""
    alike = defaultdict(list)
    for finding in findings:
        if finding.kind in ("frame", "cells") and not finding.members:
            diagnosis = finding.symptom.diagnosis if isinstance(finding.symptom, Change) else None
            alike[finding.kind, finding.cause, finding.confirmed, type(finding.symptom), type(diagnosis)].append(
                finding
            )
    rows = list(findings)
    for members in alike.values():
        if len(members) >= MIN_ALIKE:
            members.sort(key=lambda member: member.first)
            plainest = max(members, key=lambda member: member.score)
            frames = np.unique(np.concatenate([member.touched for member in members]))
            boxes = [member.box for member in members if member.box]
            box = functools.reduce(Box.joined, boxes) if len(boxes) == len(members) else None
            rows = [*_without(rows, members), replace(_row(plainest, Alike(plainest), members, frames), box=box)]
    return rows


def _is_brief_change(finding: Finding) -> bool:
    return isinstance(finding.symptom, Change) and finding.last - finding.first < MAX_BRIEF_FRAMES


def _turns_of(context: Context, cycle: Finding, findings: Sequence[Finding]) -> list[Finding]:
    """The weak changes that are only single turns of a cycle."""
    at_work = np.zeros(len(context.record) + 1, bool)
    at_work[cycle.touched] = True
    at_work[cycle.touched + 1] = True
    return [
        finding
        for finding in findings
        if _is_brief_change(finding)
        and (finding.cause == cycle.cause != "unknown" or _is_weak_in(context, finding, cycle.measure))
        and at_work[finding.first : finding.last + 2].any()
    ]


def _is_weak_in(context: Context, finding: Finding, measure: str) -> bool:
    return finding.score < STRONG * context.threshold and (finding.measure == measure or not finding.confirmed)


def _recurring(
    foldings: Sequence[Folding], findings: Sequence[Finding], min_count: int
) -> tuple[Recurrence | None, list[Finding]]:
    """The period in which findings recur, and those that do. What comes once a day also comes at one minute."""
    best: tuple[Recurrence | None, list[Finding]] = None, []
    best_share = 0.0
    for folding in foldings:
        recurrence, members = _in_phases(folding, findings, min_count)
        share = len(members) / max(np.isin(folding.index, recurrence.phases).sum(), 1)
        if share > max(BETTER_FIT * best_share, MIN_SHARE_OF_TURNS):
            best, best_share = (recurrence, members), share
    return best


def _in_phases(folding: Folding, findings: Sequence[Finding], min_count: int) -> tuple[Recurrence, list[Finding]]:
    """The phases in which far more findings start than chance allows, and those findings."""
    starts = folding.index[[finding.first for finding in findings]]
    counts = np.bincount(starts, minlength=folding.size)
    in_other_phases = len(findings) - counts
    by_chance = in_other_phases / (folding.size - 1) + 1 / folding.size
    stands_out = counts > by_chance + BEYOND_CHANCE * np.sqrt(by_chance)
    stands_out &= counts >= min_count
    members = [finding for finding, phase in zip(findings, starts, strict=True) if stands_out[phase]]
    return Recurrence(folding, np.flatnonzero(stands_out)), members


def _recurring_changes(recurrence: Recurrence, members: list[Finding]) -> Finding:
    strongest = max(members, key=lambda member: member.score)
    frames = np.unique([member.first for member in members])
    return _row(replace(strongest, kind="cycle"), recurrence, members, frames)


def _recurring_losses(recurrence: Recurrence, members: list[Finding]) -> Finding:
    frames = np.unique(np.concatenate([member.touched for member in members]))
    row = _row(members[len(members) // 2], recurrence, members, frames)
    if members[0].span and members[-1].span:  # of gaps
        return replace(row, span=(members[0].span[0], members[-1].span[1]), size=sum(gap.size for gap in members))
    return row


def _row(typical: Finding, symptom: object, members: list[Finding], frames: np.ndarray) -> Finding:
    """One finding for all members, which ``typical`` shows."""
    return replace(
        typical,
        first=int(frames[0]),
        last=int(frames[-1]),
        symptom=symptom,
        frames=frames,
        members=tuple(members),
        example=typical.first if typical.example is None else typical.example,
    )


def _without(findings: Sequence[Finding], members: Sequence[Finding]) -> list[Finding]:
    gone = set(members)
    return [finding for finding in findings if finding not in gone]
