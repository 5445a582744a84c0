"""What stays in one place while the weather moves: clutter, spokes, stripes, seams and blobs."""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.audit.maps.features import Feature, Shape, features
from xsop.audit.maps.history import MIN_PERIODS
from xsop.audit.maps.periods import PEAK, Periods, used_periods
from xsop.audit.maps.pictures import example_frame, feature_maps, history_series, share_map
from xsop.audit.series.record import Record
from xsop.results.audit import Box, Finding

MIN_FRAMES = 5  # with structure; in fewer, any shower stays
MIN_CELLS = 8  # along each axis, so that a cell has surroundings

# A reader can take in only so many rows. Features that appear or vanish get more, since they are no geography.
MAX_ROWS_OF_DATED: dict[Shape, int] = {"line": 12, "patch": 4, "spot": 3}
MAX_ROWS_OF_LASTING: dict[Shape, int] = {"line": 3, "patch": 1, "spot": 0}
STRONG = 1.5  # times the threshold, which a feature that is always there needs for a row
GLARING = 2  # times the second-highest score: such a feature gets a row in any case
MAX_GROUP_SHARE = 0.25  # of the grid; a larger box around scattered features says nothing


@dataclass(frozen=True)
class FixedFeature:
    """``place`` counts the more important features of the archive."""

    shape: Shape
    is_high: bool  # it has high values, or more echoes
    is_dated: bool  # it begins or ends within the archive
    place: int


@dataclass(frozen=True)
class MinorFeatures:
    """The members are too many, or too much like geography, for a row each."""


def find_fixed_features(context: Context) -> Iterator[Finding]:
    """A finding for each of the features that matter most, and one for all the rest."""
    record = context.record
    periods = Periods.of(record)
    found = sorted(features(record, periods, context.threshold), key=lambda feature: -feature.importance)
    main, rest = _main_and_rest(context, found)
    for feature in main:
        yield _with_pictures(record, periods, feature, found.index(feature))
    if len(rest) == 1:
        yield _with_pictures(record, periods, rest[0], len(found))
    elif rest:
        members = tuple(_finding(record, feature, len(found)) for feature in rest)
        yield _group(record, periods, members)


def _main_and_rest(context: Context, found: list[Feature]) -> tuple[list[Feature], list[Feature]]:
    """The features that get a row each, and those that share one."""
    scores = sorted(feature.score for feature in found)
    second_highest = scores[-2] if len(scores) > 1 else 0
    rows: Counter[tuple[Shape, bool]] = Counter()
    main = []
    rest = []
    for feature in found:
        is_dated = _is_dated(context.record, feature)
        max_rows = MAX_ROWS_OF_DATED if is_dated else MAX_ROWS_OF_LASTING
        has_room = rows[feature.shape, is_dated] < max_rows[feature.shape]
        is_strong = feature.score >= STRONG * context.threshold
        matters = (is_dated or is_strong) and not feature.is_coastal
        is_glaring = feature.score > GLARING * second_highest
        if is_glaring or (has_room and matters):
            rows[feature.shape, is_dated] += 1
            main.append(feature)
        else:
            rest.append(feature)
    return main, rest


def _is_dated(record: Record, feature: Feature) -> bool:
    return feature.history.span != (0, len(record) - 1)


def _finding(record: Record, feature: Feature, place: int) -> Finding:
    first, last = feature.history.span
    return Finding(
        kind="fixed",
        first=first,
        last=last,
        score=feature.score,
        measure="echoes" if feature.shape == "patch" else "peaks",
        symptom=FixedFeature(feature.shape, feature.piece.score > 0, _is_dated(record, feature), place),
        size=int(feature.piece.cells.sum()),
        box=feature.piece.box,
        cells=feature.piece.cells,
    )


def _with_pictures(record: Record, periods: Periods, feature: Feature, place: int) -> Finding:
    return replace(
        _finding(record, feature, place),
        example=example_frame(record, feature),
        maps=feature_maps(record, periods, feature),
        history=history_series(feature) if len(periods) >= MIN_PERIODS else None,
    )


def _group(record: Record, periods: Periods, members: tuple[Finding, ...]) -> Finding:
    box = functools.reduce(Box.joined, [member.box for member in members if member.box])
    all_periods = np.ones(len(periods), bool)
    return Finding(
        kind="fixed",
        first=min(member.first for member in members),
        last=max(member.last for member in members),
        score=max(member.score for member in members),
        measure="peaks",
        symptom=MinorFeatures(),
        size=sum(member.size for member in members),
        box=None if box.is_most_of(record.shape, MAX_GROUP_SHARE) else box,
        members=members,
        maps=(share_map(record, periods, all_periods, PEAK, "all frames"),),
    )


def why_not(context: Context) -> str | None:
    """A feature shows only against the weather around it."""
    record = context.record
    if min(record.shape) >= MIN_CELLS and record.structured.sum() >= MIN_FRAMES:
        return None
    needs = f"{MIN_FRAMES} frames with structure, of {MIN_CELLS} × {MIN_CELLS} cells"
    return f"Fixed features were not looked for: that needs {needs}."


def caveat(context: Context) -> str | None:
    """The maps tell the time only by their periods."""
    used, _ = used_periods(context.record)
    if len(used) < MIN_PERIODS:
        return "Fixed features were not dated: that needs about 100 frames."
    return None


CHECK = Check("fixed_features", find_fixed_features, reach=None, why_not=why_not, caveat=caveat)
