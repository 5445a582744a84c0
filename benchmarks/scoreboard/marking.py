"""Judging a case with all checks, and with each of some left out, and marking the findings against its labels."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import xarray as xr

from scoreboard.labels import Label, explaining, has_cause, has_size
from xsop.audit.checks import CHECKS
from xsop.audit.identity import Known, footprints
from xsop.audit.review import review

ALL_CHECKS = ""  # in place of the name of a check that is left out
FEATURES = ("fixed_features", "seams")  # they take most of the time, so they run only where a case asks for them
EXACT_KINDS = ("gap", "empty", "file")  # they cannot be false, and few of them have labels


@dataclass
class Case:
    """Some audits, one for each variable, and what is known about them."""

    group: str  # its row in a table
    name: str
    audits: list[xr.Dataset]
    labels: list[Label] = field(default_factory=list)
    with_features: bool = True
    untouched: "Judge | None" = None  # the same frames without the added fault, whose findings do not count
    rival_found: bool | None = None


class Hit(NamedTuple):
    """How one label was met."""

    label: Label
    found: bool
    confirmed: bool
    has_cause: bool
    has_size: bool


class Row(NamedTuple):
    """A row that no label explains."""

    rank: int
    confirmed: bool
    text: str


@dataclass
class Mark:
    """How the audit did on one case."""

    group: str
    name: str
    frames: int
    hits: list[Hit]
    unexplained: list[Row]
    rival_found: bool | None


class Judge:
    """Judges one audit, and does no work twice."""

    def __init__(self, audit, with_features):
        self.audit = audit
        self.checks = [check for check in CHECKS if with_features or check.name not in FEATURES]
        self.suspects = {}  # of each check, when all run
        self.reviews = {ALL_CHECKS: review(audit, checks=[self._noting(check) for check in self.checks])}

    def _noting(self, check):
        def run(context):
            self.suspects[check.name] = list(check.run(context))
            return self.suspects[check.name]

        return replace(check, run=run)

    def without(self, name):
        """The review without this check. One that found nothing has changed nothing."""
        if not self.suspects.get(name):
            return self.reviews[ALL_CHECKS]
        if name not in self.reviews:
            checks = [check for check in self.checks if check.name != name]
            self.reviews[name] = review(self.audit, checks=checks)
        return self.reviews[name]


def marks(case, left_out):
    """A mark for each name in ``left_out``."""
    judges = [Judge(audit, case.with_features) for audit in case.audits]
    return {name: _mark(case, [judge.without(name) for judge in judges], name) for name in left_out}


def _mark(case, reviews, left_out):
    # An added fault gets neither credit nor blame for what the untouched frames give too.
    known = Known([])
    given_anyway = set()
    if case.untouched:
        untouched = case.untouched.without(left_out)
        known = Known(footprint for finding in untouched.findings for footprint in footprints(untouched, finding))
        given_anyway = {
            (label, finding.kind, finding.cause)
            for finding in untouched.findings
            for label in explaining(case.labels, finding)
        }

    matched = defaultdict(list)
    unexplained = []
    for judged in reviews:
        for rank, finding in enumerate(judged.findings, 1):
            labels = explaining(case.labels, finding)
            for label in labels:
                if (label, finding.kind, finding.cause) not in given_anyway:
                    matched[label].append(finding)
            is_known = any(footprint in known for footprint in footprints(judged, finding))
            if not labels and not is_known and finding.kind not in EXACT_KINDS:
                text = f"{finding.kind}, {finding.cause} ({finding.check}): {judged.messages[finding]}"
                unexplained.append(Row(rank, finding.confirmed, text))

    hits = [_hit(label, matched[label]) for label in case.labels]
    frames = sum(len(judged.time) for judged in reviews)
    return Mark(case.group, case.name, frames, hits, unexplained, case.rival_found)


def _hit(label, findings):
    with_cause = [finding for finding in findings if has_cause(label, finding)]
    is_sized = label.magnitude is not None and any(has_size(label, finding) for finding in with_cause)
    return Hit(label, bool(findings), any(finding.confirmed for finding in findings), bool(with_cause), is_sized)
