"""Making one row of the findings that recur at a fixed minute, hour or date."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xsop.audit.checks.base import Context
from xsop.audit.checks.edges import Change
from xsop.audit.series.seasons import MIN_TURNS, Folding, Recurrence
from xsop.results.audit import Finding
from xsop.results.kinds import Kind

MAX_BRIEF_FRAMES = 3  # a longer spell is more than one turn of a cycle
STRONG = 2  # times the threshold: such a change keeps its row, even where a cycle is at work
LOSSES: tuple[Kind, ...] = ("empty", "coverage")
MIN_LOSSES = 10  # a few losses are worth a row each, since the user may fetch them again
BEYOND_CHANCE = 6  # standard deviations of the count in one phase


def grouped(context: Context, findings: Sequence[Finding]) -> list[Finding]:
    """The findings, less those that belong to a known cycle, and with those that recur made one."""
    cycles = [finding for finding in findings if finding.kind == "cycle"]
    rows = list(findings)
    for cycle in cycles:
        rows = _without(rows, _turns_of(context, cycle, rows))

    for folding in context.record.foldings:
        changes = [finding for finding in rows if _is_brief_change(finding)]
        recurrence, members = _recurring(folding, changes, MIN_TURNS)
        if members:
            rows = [*_without(rows, members), _recurring_changes(recurrence, members)]

        for kind in LOSSES:
            spells = [finding for finding in rows if finding.kind == kind and not finding.is_step]
            recurrence, members = _recurring(folding, spells, MIN_LOSSES)
            if members:
                rows = [*_without(rows, members), _recurring_losses(recurrence, members)]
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
        and finding.measure == cycle.measure
        and finding.score < STRONG * context.threshold
        and at_work[finding.first : finding.last + 2].any()
    ]


def _recurring(folding: Folding, findings: Sequence[Finding], min_count: int) -> tuple[Recurrence, list[Finding]]:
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
    return _row(members[len(members) // 2], recurrence, members, frames)


def _row(typical: Finding, recurrence: Recurrence, members: list[Finding], frames: np.ndarray) -> Finding:
    """One finding for all members, which ``typical`` shows."""
    return replace(
        typical,
        first=int(frames[0]),
        last=int(frames[-1]),
        symptom=recurrence,
        frames=frames,
        members=tuple(members),
        example=typical.first,
    )


def _without(findings: Sequence[Finding], members: Sequence[Finding]) -> list[Finding]:
    gone = set(members)
    return [finding for finding in findings if finding not in gone]
