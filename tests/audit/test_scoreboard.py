"""The scoreboard gives credit only for the labelled fault, and shows what a check earns."""

from pathlib import Path

import numpy as np
import pytest

from xsop.results.audit import Box, Finding

# Only for these imports, since benchmarks/stations.py would hide the tests' own folder of that name.
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    import score
    from scoreboard.labels import Label, explaining
    from scoreboard.marking import ALL_CHECKS, Case, Judge, marks

SECTOR = Label("blocked sector", 0, 99, "shape", Box(10, 50, 10, 30))
SPOKE = Label("passing spoke", 40, 40, box=Box(10, 50, 10, 30))


def fixed(box):
    return Finding("fixed", 0, 99, box=box, cells=np.ones(box.shape, bool))


@pytest.mark.parametrize(
    ("label", "finding", "is_match"),
    [
        (SPOKE, Finding("frame", 39, 40), True),
        (SPOKE, Finding("frame", 41, 41), False),
        (SPOKE, Finding("frame", 40, 40, box=Box(60, 70, 10, 30)), False),
        (SPOKE, fixed(SPOKE.box), False),
        (SECTOR, fixed(Box(15, 45, 20, 21)), True),
        (SECTOR, fixed(Box(20, 21, 20, 21)), False),
        (SECTOR, Finding("fixed", 0, 99, members=(fixed(Box(0, 0, 0, 0)), fixed(Box(70, 70, 70, 70)))), False),
        (SECTOR, Finding("frame", 40, 40), False),
        (Label("new sensor", 40, 40, "break"), Finding("break", 41, 41), True),
        (Label("new sensor", 40, 40, "break"), Finding("break", 43, 43), False),
        (Label("new sensor", 40, 40, "break"), Finding("empty", 40, 40), False),
        (Label("stale", 40, 40, kind="repeat"), Finding("frame", 40, 40), False),
    ],
)
def test_a_row_must_agree_in_time_place_and_manner(label, finding, is_match):
    assert explaining([label], finding) == [label] * is_match


def test_a_break_explains_only_the_nearest_label():
    labels = [Label("odd frame", 39, 39), Label("new sensor", 40, 40)]
    assert explaining(labels, Finding("break", 40, 40)) == labels[1:]


def test_a_fault_is_lost_without_its_check_and_what_was_there_before_does_not_count(rain):
    rain = rain[:9, :8, :8]
    rain[2] = np.nan
    untouched = Judge(rain.sop.audit(), with_features=False)
    rain[6] = np.nan
    labels = [Label("there before", 2, 2), Label("added", 6, 6)]
    marked = marks(Case("", "", [rain.sop.audit()], labels, False, untouched), [ALL_CHECKS, "empty_frames", "gaps"])
    assert {name: score.count([mark]) for name, mark in marked.items()} == {
        ALL_CHECKS: (1, 2),
        "empty_frames": (0, 2),
        "gaps": (1, 2),
    }
