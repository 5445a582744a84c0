"""What stays in one place while the weather moves: clutter, spokes, blocked sectors, stripes and blobs."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xsop.audit.causes.shapes import cause_of, is_like_radar
from xsop.audit.checks.base import Check, Context
from xsop.audit.maps.features import CLAIM, Feature, Shape, feature_of, features
from xsop.audit.maps.history import MIN_PERIODS
from xsop.audit.maps.periods import ECHO, JUDGED, PEAK, Periods, used_periods
from xsop.audit.maps.pictures import example_frame, feature_maps, history_series, share_map
from xsop.audit.maps.shadows import shadows
from xsop.audit.maps.shapes import Piece, grown
from xsop.results.audit import Finding
from xsop.results.kinds import Cause
from xsop.results.timeline import HOUR

MIN_FRAMES = 5  # with structure; in fewer, any shower stays
MIN_CELLS = 8  # along each axis, so that a cell has surroundings
RAIN_SECONDS = HOUR  # for which an area of rain, and the dry slot beside it, keep their place
SHADOW_FRAMES = 512  # in the shortest window in which a shadow that begins or ends is looked for

# A reader can take in only so many rows. Features that appear or vanish get more, since they are no geography.
MAX_ROWS_OF_DATED: dict[Shape, int] = {"line": 12, "patch": 4, "spot": 3}
MAX_ROWS_OF_LASTING: dict[Shape, int] = {"line": 3, "patch": 4, "spot": 0}
STRONG = 2  # times the threshold, which a feature without a cause needs for a row
MAX_GROUP_SHARE = 0.25  # of the grid; a larger box around scattered features says nothing
MAX_PIXEL = 4  # cells; an island or a peak that shows is larger than a sensor's bad pixel
KNOWN_SHARE = 0.5  # of a feature's cells lie on another, whose echo it is

# Frames with these causes put their weather in the wrong place, or hold it there.
SPOILING: tuple[Cause, ...] = ("stale", "accumulated", "flipped", "mirrored", "shifted", "zeroed")


@dataclass(frozen=True)
class FixedFeature:
    """``place`` counts the more important features of the archive."""

    shape: Shape
    is_high: bool  # it has high values, or more echoes
    is_dated: bool  # it begins or ends within the archive
    place: int


@dataclass(frozen=True)
class MinorFeatures:
    """The members are too many, or too weak, for a row each."""


def sound_periods(context: Context) -> Periods:
    """The maps, without the periods that a known fault has spoilt."""
    spoilt = np.zeros(len(context.record), bool)
    for finding in context.findings:
        is_habit = finding.kind == "repeat" and finding.last - finding.first >= 2 * len(finding.touched)
        if finding.cause in SPOILING and not is_habit:
            spoilt[finding.faulty_frames] = True
    return Periods.of(context.record, spoilt)


def find_fixed_features(context: Context) -> Iterator[Finding]:
    """A finding for each of the features that matter most, and one for the rest of each cause."""
    record = context.record
    periods = sound_periods(context)
    known = _known_cells(context)
    found = []
    for feature, cause in _with_causes(context, periods):
        if np.mean(known[feature.piece.box.cells][feature.piece.cells]) < KNOWN_SHARE:
            found.append((feature, cause))
            if cause == "blockage" and feature.shape == "patch":  # its sides are lines too
                _claim(known, feature.piece)
    found.sort(key=lambda pair: (pair[1] == "unknown", -pair[0].importance))

    rows: Counter[tuple[Shape, bool]] = Counter()
    rest: defaultdict[Cause, list[Feature]] = defaultdict(list)
    for place, (feature, cause) in enumerate(found):
        is_dated = _is_dated(context, periods, feature)
        is_strong = feature.score >= STRONG * context.threshold and not feature.is_coastal
        if cause == "unknown" and not is_like_radar(record) and not (is_strong and (is_dated or _is_pixel(feature))):
            continue  # it is as coasts and mountains are
        max_rows = MAX_ROWS_OF_DATED if is_dated else MAX_ROWS_OF_LASTING
        if (cause != "unknown" or is_strong) and rows[feature.shape, is_dated] < max_rows[feature.shape]:
            rows[feature.shape, is_dated] += 1
            yield _with_pictures(context, periods, feature, cause, place)
        else:
            rest[cause].append(feature)

    for cause, alike in rest.items():
        if len(alike) == 1:
            yield _with_pictures(context, periods, alike[0], cause, len(found))
        else:
            members = [_finding(context, periods, feature, cause, len(found)) for feature in alike]
            picture = share_map(record, periods, np.ones(len(periods), bool), PEAK, "all frames")
            group = Finding.of_members(members, record.shape, MAX_GROUP_SHARE)
            yield replace(group, symptom=MinorFeatures(), maps=(picture,))


def blocked_sectors(context: Context, periods: Periods) -> Iterator[Piece]:
    """The shadows, the longest-lasting first."""
    record = context.record
    if not is_like_radar(record):
        return
    frames_of_a_rain = max(RAIN_SECONDS / record.time.step, 1) if record.time.dated else record.dwell
    for window in reversed([*periods.windows(SHADOW_FRAMES)]):
        counts = periods.total(window)
        for piece in shadows(counts[JUDGED], counts[ECHO], frames_of_a_rain):
            if -piece.score > context.threshold:
                yield piece


def _with_causes(context: Context, periods: Periods) -> Iterator[tuple[Feature, Cause]]:
    """The shadows, and then all other features."""
    record = context.record
    for piece in blocked_sectors(context, periods):
        yield feature_of(periods, "patch", piece), "blockage"
    for feature in features(record, periods, context.threshold):
        yield feature, cause_of(record, feature, _is_dated(context, periods, feature))


def _known_cells(context: Context) -> np.ndarray:
    """The cells around the features that earlier checks found, and along the sides of a part that was lost."""
    known = np.zeros(context.record.shape, bool)
    for fault in context.faults:
        for member in fault.members or [fault]:
            if member.box and member.cells is not None:
                _claim(known, Piece(member.box, member.cells, 0))
            elif member.box and member.cause == "zeroed" and member.kind in ("break", "code"):
                known[member.box.padded(CLAIM, CLAIM, known.shape).cells] = True
    return known


def _claim(known: np.ndarray, piece: Piece) -> None:
    wide = piece.with_margin(CLAIM, known.shape)
    known[wide.box.cells] |= grown(wide.cells, CLAIM)


def _is_pixel(feature: Feature) -> bool:
    return feature.shape == "spot" and feature.piece.cells.sum() <= MAX_PIXEL


def _is_dated(context: Context, periods: Periods, feature: Feature) -> bool:
    """Whether it begins or ends by itself. A change of the whole grid also changes how its geography shows."""
    first, last = feature.history.span
    dates = [frame for frame in (first, last + 1) if 0 < frame < len(context.record)]
    changes = np.array(context.lasting_changes)
    return any(not np.any(np.abs(changes - date) <= periods.lengths.max()) for date in dates)


def _finding(context: Context, periods: Periods, feature: Feature, cause: Cause, place: int) -> Finding:
    first, last = feature.history.span
    return Finding(
        kind="fixed",
        first=first,
        last=last,
        score=feature.score,
        measure="echoes" if feature.shape == "patch" else "peaks",
        symptom=FixedFeature(feature.shape, feature.piece.score > 0, _is_dated(context, periods, feature), place),
        cause=cause,
        confirmed=cause != "unknown",
        size=int(feature.piece.cells.sum()),
        box=feature.piece.box,
        cells=feature.piece.cells,
        share=max(feature.echo_share - feature.echo_share_around, 0),
    )


def _with_pictures(context: Context, periods: Periods, feature: Feature, cause: Cause, place: int) -> Finding:
    return replace(
        _finding(context, periods, feature, cause, place),
        example=example_frame(context.record, feature),
        maps=feature_maps(context.record, periods, feature),
        history=history_series(feature) if len(periods) >= MIN_PERIODS else None,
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


CHECK = Check(
    "fixed_features", find_fixed_features, reach=None, why_not=why_not, caveat=caveat, subject="fixed features"
)
