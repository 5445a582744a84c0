"""Which findings are new, after an archive has grown."""

import json

import numpy as np
import pytest
import xarray as xr

from xsop.audit.checks.base import Check
from xsop.audit.maps.shapes import Piece
from xsop.audit.review import review
from xsop.jobs.new_findings import Memo, new_findings, reported
from xsop.results.audit import Box, Finding


@pytest.fixture(scope="module")
def judged():
    """A review of 100 frames of 96 x 96 cells that has just these findings."""
    times = xr.date_range("2020", periods=100, freq="D")
    audit = xr.DataArray(np.zeros((100, 96, 96), "f4"), {"time": times}, ("time", "y", "x")).sop.audit()
    return lambda *findings: review(audit, checks=[Check("given", lambda context: findings, reach=0)])


def feature(points, first=0, last=99):
    piece = Piece.of(np.array(points), 9)
    return Finding("fixed", first, last, box=piece.box, cells=piece.cells)


def clutter(*points):
    return Finding("fixed", 0, 99, members=tuple(feature([point]) for point in points))


SPOKE = [(column // 2, column) for column in range(20, 90)]
CROSSING = [(54 - column // 2, column) for column in range(20, 90)]  # it has the same box


@pytest.mark.parametrize(
    ("earlier", "now", "is_new"),
    [
        (clutter((4, 4), (26, 52), (90, 90)), feature(SPOKE, first=60), True),
        (clutter((4, 4), (26, 52)), feature([(26, 52), (27, 54)]), False),
        (clutter((4, 4), (26, 52)), clutter((4, 4), (26, 52), (70, 70)), False),
        (feature([(26, 52)]), clutter((4, 4), (26, 52)), False),
        (feature(SPOKE), feature(CROSSING), True),
        (feature(SPOKE[:45]), feature(SPOKE), False),
        (feature(SPOKE), feature(SPOKE[:10]), False),
        (feature(SPOKE, last=30), feature(SPOKE, first=60), True),
        (Finding("gap", 4, 5), Finding("gap", 5, 6), True),
        (Finding("gap", 4, 5), Finding("gap", 4, 5), False),
        (Finding("break", 40, 40), Finding("break", 44, 44, reach=4), False),
        (Finding("break", 40, 40), Finding("break", 45, 45, reach=4), True),
        (Finding("empty", 40, 41), Finding("empty", 40, 50), False),
        (Finding("empty", 40, 41), Finding("repeat", 40, 41), True),
        (Finding("frame", 7, 7, box=Box(0, 9, 0, 9)), Finding("frame", 7, 7, box=Box(9, 20, 9, 20)), False),
        (Finding("frame", 7, 7, box=Box(0, 9, 0, 9)), Finding("frame", 7, 7, box=Box(0, 9, 10, 20)), True),
    ],
)
def test_what_is_new_also_after_a_kill(judged, tmp_path, earlier, now, is_new):
    Memo(str(tmp_path)).begin(lambda: reported(judged(earlier)))
    known = Memo(str(tmp_path)).begin(lambda: pytest.fail("the memo was lost"))
    assert len(new_findings(judged(now), known)) == is_new


def test_the_memo_of_version_0_2_is_read(judged, tmp_path):
    (row,) = reported(judged(Finding("empty", 40, 41)))
    (tmp_path / "told.json").write_text(json.dumps([["empty [] ", row.first, row.last, None]]))
    known = Memo(str(tmp_path)).begin(lambda: pytest.fail("the memo was lost"))
    new = new_findings(judged(Finding("empty", 41, 42), Finding("empty", 60, 60)), known)
    assert [finding.first for finding in new] == [60]
