"""The frame that the checks share: a new check needs nothing but its line, and each keeps to what it declares."""

import pkgutil
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest
import weather
from rates import EXACT

from xsop.audit import checks
from xsop.audit.act.flags import to_flags
from xsop.audit.act.table import to_frame
from xsop.audit.checks import CHECKS
from xsop.audit.checks.base import Check
from xsop.audit.checks.edges import Edge
from xsop.audit.review import review
from xsop.plot.audit.report import render_report
from xsop.results.audit import Box, Finding
from xsop.results.kinds import KINDS, Kind

BY_NAME = {check.name: check for check in CHECKS}


def giving(*suspects, name="new", **options):
    return Check(name, lambda context: suspects, reach=0, **options)


def test_each_check_has_the_file_of_its_name():
    files = {module.name for module in pkgutil.iter_modules(checks.__path__)}
    assert sorted(check.name for check in CHECKS) == sorted(files - {"base", "edges"})


def test_each_kind_is_described_and_no_two_share_a_bit():
    assert list(KINDS) == list(get_args(Kind))
    bits = [info.flag for info in KINDS.values() if info.flag]
    assert sum(bits) == np.bitwise_or.reduce(bits)


@pytest.mark.parametrize("kind", KINDS)
def test_a_bare_finding_of_any_kind_reaches_the_table_the_flags_and_the_report(rain, kind):
    cube = rain[:20, :16, :16]
    check = giving(Finding(kind, 5, 6, score=9, box=Box(1, 2, 3, 3)))
    judged = review(cube.sop.audit(), checks=[check, giving(Finding("break", 15, 15, score=7), name="other")])
    table = to_frame(judged)
    (message,) = table.message[table.score == 9]
    assert message.endswith("from 2020-06-01 00:50 to 2020-06-01 01:00, in rows 1 to 2, column 3.")
    assert table.kind[0] == "break"  # a finding without a size must not upset the order
    assert to_flags(judged).values[4:8].tolist() == [0, KINDS[kind].flag, KINDS[kind].flag, 0]
    assert message.split()[2] == "new" and "The check new found" in render_report(judged, cube)


@pytest.mark.parametrize(
    ("edges", "expected"),
    [
        ([(20, 1)], [("break", 20, 20)]),
        ([(20, 1), (23, -1)], [("frame", 20, 22)]),
        ([(20, 1), (27, -1)], [("spell", 20, 26)]),
        ([(10, 1), (20, -1), (21, 1)], [("break", 10, 10), ("frame", 20, 20)]),
        ([(10, 1), (20, -1), (22, 1), (32, -1)], [("spell", 10, 19), ("spell", 22, 31)]),
        ([(20, 1), (21, -1), (25, 1), (26, -1)], [("frame", 20, 20), ("frame", 25, 25)]),
        ([(1, -1)], [("frame", 0, 0)]),
        ([(39, 1)], [("frame", 39, 39)]),
    ],
)
def test_the_edges_of_several_checks_are_joined(rain, edges, expected):
    each = [giving(Edge(frame, 20, "roughness", sign), name=f"at {frame}") for frame, sign in edges]
    judged = review(rain[:40].sop.audit(), checks=each)
    assert [(finding.kind, finding.first, finding.last) for finding in judged.findings] == expected
    assert "rougher" in judged.messages[judged.findings[0]] and not judged.findings[0].confirmed


def test_a_check_sees_what_the_earlier_ones_found(rain):
    seen = []

    def run(context):
        seen.append(([finding.check for finding in context.findings], np.flatnonzero(context.ordinary.faulty).tolist()))
        return []

    look = Check("look", run, reach=0)
    review(rain[:9].sop.audit(), checks=[look, giving(Finding("frame", 3, 4)), look])
    assert seen == [([], []), (["new"], [3, 4])]


def test_a_check_that_cannot_run_gives_its_reason_and_nothing_else(rain):
    audit = rain[:9].sop.audit()
    check = giving(Finding("frame", 3, 4), caveat=lambda context: "Only in part.")
    assert (review(audit, checks=[check]).skipped, len(review(audit, checks=[check]).findings)) == (
        ("Only in part.",),
        1,
    )
    judged = review(audit, checks=[replace(check, why_not=lambda context: "Too short.")])
    assert (judged.skipped, judged.findings) == (("Too short.",), ())


def test_times_are_checked_once_for_all_members(rain):
    members = rain[:20].drop_isel(time=5).expand_dims(member=["a", "b"]).copy()
    members[:, 10] = np.nan
    found = members.sop.audit().sop.findings(threshold=EXACT)
    assert found[["kind", "member"]].fillna("all").values.tolist() == [["empty", "a"], ["empty", "b"], ["gap", "all"]]


@pytest.mark.parametrize(
    ("name", "where", "spoil"),
    [
        ("empty_frames", 150, lambda cube: np.nan),
        ("stale_frames", 150, lambda cube: cube[149]),
        ("stale_parts", 150, lambda cube: np.where(np.arange(96) < 48, cube[149], cube[150])),
        ("scan_lines", 150, lambda cube: cube[150] + 50 * (np.arange(96)[:, None] == 30)),
        ("jumps", 150, lambda cube: weather.smoothed(cube[150:151])[0]),
        ("level_jumps", slice(150, None), lambda cube: 1000 * cube[150:]),
    ],
)
def test_a_check_finds_a_gross_fault_within_its_reach(rain, name, where, spoil):
    rain[where] = spoil(rain.values)
    check = BY_NAME[name]
    ending_there = rain[: 151 + (check.reach or 12)].sop.audit()
    assert 150 in [finding.first for finding in review(ending_there, checks=[check]).findings]
