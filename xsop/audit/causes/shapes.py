"""The causes of what stays in one place. A coast or a mountain stays too, so each cause needs what geography lacks."""

import numpy as np

from xsop.audit.maps.features import Feature
from xsop.audit.maps.shapes import main_axes
from xsop.audit.series.record import Record
from xsop.results.kinds import Cause
from xsop.results.timeline import HOUR

MAX_RADAR_STEP = 12 * HOUR  # in longer sums, a mountain is wet while the land around is dry
MORE_ECHOES = 1.5  # times as often as the cells around, for echoes that stay while those are dry
MORE_ECHOES_IN_SUMS = 3  # the same, in sums over a longer time
MAX_SCAN_STEP = HOUR / 2  # only radars and satellites come so often, and their cells are far smaller than a mountain
MORE_ECHOES_IN_SCANS = 1.15
NEVER_DRY = 0.7  # of the frames in which the cells around are dry; this serves where those are often wet

GATES_PER_RAY = 10  # at least, in a spoke; a coast or a ridge seldom points so straight at the radar
MIN_STRAIGHT = 20  # cells of length
MAX_WINDING = 0.035  # of its length, by which the cells of a straight line scatter across it
MIN_EDGE = 40  # cells; a shorter line without more echoes or fewer may be the track of a storm
MAX_EDGE_WINDING = 0.02
MIN_BULGE = 1.5  # cells; the grid itself gives a straight line up to one


def is_like_radar(record: Record) -> bool:
    """Whether the frames show echoes on a dry ground, so close in time that geography hardly shows in them."""
    time = record.time
    return record.sweep is not None or (record.has_dry_cells and not (time.dated and time.step > MAX_RADAR_STEP))


def cause_of(record: Record, feature: Feature, is_dated: bool) -> Cause:
    """That of a spot, a line or a patch; "unknown" if no test holds."""
    if not record.has_dry_cells or record.time.monthly:
        return "striped" if is_dated and _is_along_an_axis(feature) else "unknown"
    is_high = feature.piece.score > 0
    if feature.shape == "line" and record.sweep and _is_along_a_ray(record, feature):
        return "spoke" if is_high and _has_more_echoes(record, feature) else "unknown" if is_high else "blockage"

    length, winding = _length_and_winding(feature)
    is_straight = feature.shape == "line" and not record.sweep and length >= MIN_STRAIGHT and winding <= MAX_WINDING
    if is_high and _has_more_echoes(record, feature):
        return "spoke" if is_straight else "clutter"
    if not is_like_radar(record):
        return "unknown"
    if not is_high and MORE_ECHOES * feature.echo_share < feature.echo_share_around:
        return "blockage"
    # The side of a partly blocked sector is a ridge or a trough, with about as many echoes as its surroundings.
    if not (is_straight and length >= MIN_EDGE and winding <= MAX_EDGE_WINDING):
        return "unknown"
    return "seam" if _bulge(feature) > MIN_BULGE else "blockage"  # where one radar's range ends, the edge is an arc


def _bulge(feature: Feature) -> float:
    """By how many cells the middle of a line lies beside the chord between its ends."""
    points = feature.piece.points
    _, direction = main_axes(points)
    along = points @ direction
    across = points @ np.array([direction[1], -direction[0]])
    return float(abs(np.polyfit(along - along.mean(), across, 2)[0]) * (np.ptp(along) / 2) ** 2)


def _has_more_echoes(record: Record, feature: Feature) -> bool:
    own = feature.echo_share
    around = feature.echo_share_around
    factor = MORE_ECHOES if is_like_radar(record) else MORE_ECHOES_IN_SUMS
    if feature.shape == "spot" and record.time.dated and record.time.step <= MAX_SCAN_STEP:
        factor = MORE_ECHOES_IN_SCANS
    return own > factor * around or own - around > NEVER_DRY * (1 - around) > 0.05


def _length_and_winding(feature: Feature) -> tuple[float, float]:
    points = feature.piece.points
    if len(points) < 2:
        return 1, np.inf
    variances, direction = main_axes(points)
    length = float(np.ptp(points @ direction)) + 1
    return length, float(np.sqrt(abs(variances[0]))) / length


def _is_along_an_axis(feature: Feature) -> bool:
    short, long = sorted(feature.piece.box.shape)
    return feature.shape == "line" and long >= MIN_STRAIGHT and short <= 2


def _is_along_a_ray(record: Record, feature: Feature) -> bool:
    rays, gates = feature.piece.box.shape
    if not record.rays_are_rows:
        rays, gates = gates, rays
    return gates > GATES_PER_RAY * rays
