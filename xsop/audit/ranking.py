"""The order of the findings. Each starts at the rank of its kind, and rises with its severity.

The numbers only set findings against each other, and are a matter of judgement. A kind without a rule here rises
with its score, and a finding that lacks the size for its rule stays at the rank of its kind.
"""

from collections.abc import Callable, Iterable

import numpy as np

from xsop.audit.checks.fixed_features import FixedFeature
from xsop.audit.checks.gaps import SlowerPace
from xsop.audit.checks.stale_parts import StalePart
from xsop.audit.series.seasons import Recurrence
from xsop.results.audit import Finding
from xsop.results.kinds import KINDS, Kind

DIGITS = 6  # findings that agree to so many go by time
IN_ONE_PLACE = 0.8  # of the rise by score, for a fault in only a part of the grid
RISE_OF_DISTORTION = 0.4  # a wrong unit or a turned grid spoils every cell, and rounding or noise only the detail

PER_TENFOLD_FRAMES = 0.5
MAX_RISE_OF_GAP = 2.2  # the longest gap stays below a faulty file
MAX_RISE_OF_SPELL = 1.8  # the longest frozen feed reaches a middling break
RISE_OF_SLOWER_PACE = 1.7  # as a gap of some thousand frames
FALL_OF_STALE_PART = 0.3

RISE_OF_RECURRING: dict[Kind, float] = {"cycle": 2.5, "empty": 1.3, "coverage": 1.5, "gap": 1.7}
MAX_RISE_OF_CYCLE = 2.5  # the strongest cycle reaches a weak break

PER_ROOT_OF_AREA = 2
PER_TENFOLD_COVERAGE_FRAMES = 0.3
MAX_RISE_OF_COVERAGE_SPELL = 2
RISE_OF_LASTING_COVERAGE = 1.5  # and as much again by its area

MAX_RISE_OF_CODE = 3.5  # a common code spoils all else that the audit says, so it goes first
COMMON_CODE = 0.01  # of the cells

RISE_OF_NO_GEOGRAPHY = 1  # for a fixed feature that begins or ends, or has a known cause
MAX_PROMINENCE = 2
MIDDLING_FEATURE = 10  # cells; a larger one gains, and a smaller one loses
HALVING_PLACE = 6  # a feature with so many more important ones gets half of its prominence
MAYBE_GEOGRAPHY = 1 / 6  # of the prominence
FALL_OF_SPOT = 0.5
FALL_OF_GROUP = 0.1


def ranked(findings: Iterable[Finding], threshold: float) -> list[Finding]:
    """The findings, the confirmed ones first, and among both the most important."""

    def order(finding: Finding) -> tuple[bool, float, int]:
        importance = KINDS[finding.kind].rank + np.nan_to_num(_severity(finding, threshold))
        return not finding.confirmed, -round(importance, DIGITS), finding.first

    return sorted(findings, key=order)


def _severity(finding: Finding, threshold: float) -> float:
    if isinstance(finding.symptom, Recurrence) and finding.members:
        return RISE_OF_RECURRING[finding.kind]
    if finding.kind == "fixed":
        return _of_fixed(finding, threshold)
    if finding.kind in _BY_SIZE:
        return _BY_SIZE[finding.kind](finding)
    rise = min(np.log10(finding.score / threshold + 1), 1)
    rise *= IN_ONE_PLACE if finding.box else 1
    if finding.distortion:
        rise += RISE_OF_DISTORTION
    if finding.kind in ("frame", "cells"):
        rise += _by_frames(max(len(finding.touched), 1), MAX_RISE_OF_SPELL)
    return rise


def _by_frames(frames: float, limit: float) -> float:
    return min(PER_TENFOLD_FRAMES * np.log10(frames), limit)


def _of_gap(finding: Finding) -> float:
    """Its size is the number of missing frames."""
    if isinstance(finding.symptom, SlowerPace):
        return RISE_OF_SLOWER_PACE
    return _by_frames(finding.size, MAX_RISE_OF_GAP)


def _of_spell(finding: Finding) -> float:
    rise = _by_frames(len(finding.touched), MAX_RISE_OF_SPELL)
    return rise - FALL_OF_STALE_PART if isinstance(finding.symptom, StalePart) else rise


def _of_coverage(finding: Finding) -> float:
    """Its size is the share of the usual area that was lost or gained."""
    by_area = PER_ROOT_OF_AREA * np.sqrt(finding.size)
    if finding.is_step:
        return RISE_OF_LASTING_COVERAGE + min(by_area, RISE_OF_LASTING_COVERAGE)
    by_frames = PER_TENFOLD_COVERAGE_FRAMES * np.log10(len(finding.touched))
    return min(by_area + by_frames, MAX_RISE_OF_COVERAGE_SPELL)


def _of_code(finding: Finding) -> float:
    """Its size is the share of the cells that hold it, in the frames that do."""
    return MAX_RISE_OF_CODE * min(finding.size / COMMON_CODE, 1)


def _of_cycle(finding: Finding) -> float:
    """Its size is the mean score of its turns."""
    return min(finding.size, MAX_RISE_OF_CYCLE)


def _of_fixed(finding: Finding, threshold: float) -> float:
    """Its size is its number of cells."""
    feature = finding.symptom
    if not isinstance(feature, FixedFeature):
        return (RISE_OF_NO_GEOGRAPHY if finding.confirmed else 0) - FALL_OF_GROUP
    by_score = np.log2(finding.score / threshold)
    by_cells = np.log10(finding.size / MIDDLING_FEATURE) / 2
    prominence = float(np.clip(by_score + by_cells, 0, MAX_PROMINENCE))
    prominence /= 1 + feature.place / HALVING_PLACE

    is_no_geography = feature.is_dated or finding.cause != "unknown"
    rise = RISE_OF_NO_GEOGRAPHY + prominence if is_no_geography else MAYBE_GEOGRAPHY * prominence
    return rise - FALL_OF_SPOT if feature.shape == "spot" else rise


_BY_SIZE: dict[Kind, Callable[[Finding], float]] = {
    "file": lambda finding: 0,
    "gap": _of_gap,
    "empty": _of_spell,
    "repeat": _of_spell,
    "coverage": _of_coverage,
    "code": _of_code,
    "cycle": _of_cycle,
}
