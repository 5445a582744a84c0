"""From the maps of an audit to fixed features, each with its history."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from xsop.audit.maps.history import History
from xsop.audit.maps.lines import as_hill, straight_lines
from xsop.audit.maps.patches import patches
from xsop.audit.maps.periods import ECHO, JUDGED, PEAK, PIT, Periods
from xsop.audit.maps.relief import relief
from xsop.audit.maps.shapes import Piece, groups, grown, main_axes
from xsop.audit.measure.variables import STORED_MARKS
from xsop.audit.series.record import Record
from xsop.results.timeline import DAY

Shape = Literal["line", "patch", "spot"]

# In fewer frames than these, or for a patch in less time, a storm that stays would count.
WINDOW_FRAMES = 128
PATCH_SECONDS = 3 * DAY

MAX_PIECES = 400  # of each shape, to bound the time
CLAIM = 4  # cells around a feature that belong to it
# A piece is known if this share of its cells is claimed in its window, or the smaller share with its best period.
CLAIMED_IN_WINDOW = 0.8
CLAIMED_AT_BEST = 0.4

# Two lines are parts of one if they miss at most so many cells, scatter little across, and rise and fall together.
MAX_LINE_GAP = 32
MAX_LINE_VARIANCE = 4
SAME_HISTORY = 0.75  # the cosine between their strengths

# A feature is compared with a ring of cells that reaches this far; for a patch, half its width or more.
RING = 6
MIN_PATCH_RING = 8
CASES_IN_A_PATCH = 4  # its cells vary together, so in each frame they count as only so many
NOISE_FACTOR = 1.5  # neighbouring cells and frames are not independent

# On a line, cells with several times the counts of most others are clutter that it crosses.
PLAIN_QUANTILE = 0.7
CLUTTER_FACTOR = 3
# A line is only a row of spots if this share of its cells holds less than that share of its counts.
WEAK_CELLS = 0.8
WEAK_COUNTS = 0.45
COAST_DISTANCE = 3  # cells from one that never holds data


@dataclass(frozen=True, eq=False)
class Feature:
    """Something that stays in one place."""

    shape: Shape
    piece: Piece
    history: History
    is_lumpy: bool  # a few of its cells hold most of its counts
    is_coastal: bool  # most of its cells lie beside ones that never hold data
    echo_share: float  # of the frames in which it is there, those in which its cells are above the lowest value
    echo_share_around: float

    @property
    def score(self) -> float:
        """How sure it is, whatever its sign."""
        return abs(self.piece.score)

    @property
    def importance(self) -> float:
        """Its score, and a little by how much of the archive it touches."""
        frames = np.maximum(self.history.excess, 0).sum()
        touched = float(frames * self.piece.cells.sum())
        return self.score * touched**0.25


class Sighting(NamedTuple):
    """A piece that stands out in a window of periods."""

    piece: Piece
    window: slice

    @property
    def weight(self) -> float:
        """How plainly it shows."""
        return abs(self.piece.score) * np.sqrt(self.piece.cells.sum())


def features(record: Record, periods: Periods, threshold: float) -> Iterator[Feature]:
    """All that scores above the threshold in some run of periods, and outlasts the weather."""
    greatest_heights = np.zeros(record.shape, np.float32)
    lines: list[Sighting] = []
    hills: list[Sighting] = []
    for window in periods.windows(WINDOW_FRAMES):
        counts = periods.total(window)
        heights = relief(counts[JUDGED], counts[PEAK], counts[PIT])
        np.copyto(greatest_heights, heights, where=np.abs(heights) > np.abs(greatest_heights))
        for line in straight_lines(heights, threshold):
            hill = as_hill(heights, line)
            (hills if hill else lines).append(Sighting(hill or line, window))

    # The larger shapes go first, since their cells would pass for spots too.
    catalogue = _Catalogue(periods, record.dwell)
    yield from catalogue.take("patch", list(_patches(record, periods, threshold)))
    yield from catalogue.take("spot", [hill for hill in hills if not _lies_on_a_longer(hill.piece, lines)])
    yield from catalogue.take("line", lines)
    spots = groups(greatest_heights * (catalogue.claimed == 0), threshold)
    always = slice(0, len(periods))
    yield from catalogue.take("spot", [Sighting(piece, always) for piece in spots])


def _lies_on_a_longer(hill: Piece, lines: list[Sighting]) -> bool:
    """A short piece of a broad spoke looks like a hill, in a window where the rest is faint."""
    longer = [line.piece for line in lines if max(line.piece.box.shape) > 2 * max(hill.box.shape)]
    middle = hill.points.mean(axis=0)
    return any(np.abs(line.points - middle).max(axis=1).min() <= CLAIM for line in longer if line.box.meets(hill.box))


def _patches(record: Record, periods: Periods, threshold: float) -> Iterator[Sighting]:
    min_frames: float = WINDOW_FRAMES
    if record.time.dated:
        min_frames = max(min_frames, PATCH_SECONDS / record.time.step)
    if len(record) < min_frames:
        return
    for window in periods.windows(min_frames):
        counts = periods.total(window)
        for piece in patches(counts[JUDGED], counts[ECHO], threshold):
            yield Sighting(piece, window)


class _Catalogue:
    """The same feature shows in many windows of time, and as several shapes. It is taken once, where it shows most."""

    def __init__(self, periods: Periods, dwell: float) -> None:
        self.periods = periods
        self.dwell = dwell
        # For each cell, a bit for each period in which it belongs to a feature.
        self.claimed = np.zeros(periods.shape, np.uint32)

    def take(self, shape: Shape, sightings: list[Sighting]) -> list[Feature]:
        """The new features among these sightings."""
        taken: list[Feature] = []
        plainest_first = sorted(sightings, key=lambda sighting: -sighting.weight)
        for piece, window in plainest_first[:MAX_PIECES]:
            seen = _period_bits(window.start, window.stop)
            if self._claimed_share(piece, seen) > CLAIMED_IN_WINDOW:
                continue
            feature = feature_of(self.periods, shape, piece)
            if not feature.history.outlasts_weather(self.dwell):
                continue
            if shape == "line" and feature.is_lumpy:
                continue

            best = int(np.argmax(feature.history.excess))
            continued = [other for other in taken if shape == "line" and _continues(feature, other)]
            if continued:
                other = continued[0]
                points = np.concatenate([piece.points, other.piece.points])
                feature = feature_of(self.periods, shape, Piece.of(points, other.piece.score))
                taken[taken.index(other)] = feature
            elif self._claimed_share(piece, seen | _period_bits(best, best + 1)) > CLAIMED_AT_BEST:
                continue
            else:
                taken.append(feature)
            self._claim(feature, seen)
        return taken

    def _claimed_share(self, piece: Piece, period_bits: np.uint32) -> float:
        claims = self.claimed[piece.box.cells][piece.cells]
        return float(np.mean((claims & period_bits) > 0))

    def _claim(self, feature: Feature, seen: np.uint32) -> None:
        first, last = np.searchsorted(self.periods.bounds, feature.history.span, side="right")
        period_bits = seen | _period_bits(first - 1, last)
        wide = feature.piece.with_margin(CLAIM, self.periods.shape)
        self.claimed[wide.box.cells] |= grown(wide.cells, CLAIM) * period_bits


def _period_bits(start: int, stop: int) -> np.uint32:
    return np.uint32((1 << stop) - (1 << start))


def _continues(line: Feature, other: Feature) -> bool:
    """Whether two lines are parts of one: in a row, not far apart, and with the same history."""
    if line.piece.score * other.piece.score < 0:
        return False
    longest = max(*line.piece.box.shape, *other.piece.box.shape)
    distance = np.abs(np.subtract(line.piece.box, other.piece.box)).max()
    if distance > 2 * longest + MAX_LINE_GAP:
        return False

    own = line.history.strength
    others = other.history.strength
    if own @ others <= SAME_HISTORY * np.linalg.norm(own) * np.linalg.norm(others):
        return False
    points = np.concatenate([line.piece.points, other.piece.points])
    variances, direction = main_axes(points)
    gaps = np.diff(np.sort(points @ direction))
    return bool(variances[0] < MAX_LINE_VARIANCE and gaps.max() <= MAX_LINE_GAP)


def feature_of(periods: Periods, shape: Shape, piece: Piece) -> Feature:
    """The feature with its history: its own counts in each period, against those of the cells around it."""
    margin = RING
    if shape == "patch":
        margin = max(min(piece.box.shape) // 2, MIN_PATCH_RING)
    wide = piece.with_margin(margin, periods.shape)
    maps = periods.maps[..., *wide.box.cells]
    ring = grown(wide.cells, margin) & ~grown(wide.cells, margin // 2)

    weights = _mark_weights(shape, piece)
    own = wide.cells.copy()
    totals = maps[..., own].sum(axis=0, dtype=float)
    counts = np.maximum(weights @ totals, 0)
    if shape == "line":  # clutter that it crosses has a history of its own
        is_plain = counts <= CLUTTER_FACTOR * max(np.quantile(counts, PLAIN_QUANTILE), 1)
        own[wide.cells] = is_plain
        counts = counts[is_plain]

    weak_counts = np.sort(counts)[: int(WEAK_CELLS * len(counts))]
    never_judged = ~maps[:, JUDGED].any(axis=0) & ~periods.rim[wide.box.cells]
    near_coast = grown(never_judged, COAST_DISTANCE)
    history = _history(periods, maps[..., own], maps[..., ring], weights, is_patch=shape == "patch")
    first, last = history.span
    during = maps[(periods.bounds[1:] > first) & (periods.bounds[:-1] <= last)].sum(axis=0, dtype=float)
    echo_shares = [during[ECHO, cells].sum() / max(during[JUDGED, cells].sum(), 1) for cells in (own, ring)]
    return Feature(
        shape,
        piece,
        history,
        is_lumpy=bool(weak_counts.sum() < WEAK_COUNTS * counts.sum()),
        is_coastal=bool(near_coast[own].mean() > 0.5),
        echo_share=echo_shares[0],
        echo_share_around=echo_shares[1],
    )


def _mark_weights(shape: Shape, piece: Piece) -> np.ndarray:
    """How each mark counts towards a feature: echoes for a patch, and otherwise peaks less pits."""
    weights = np.zeros(len(STORED_MARKS))
    if shape == "patch":
        weights[ECHO] = 1
    else:
        weights[PEAK] = 1
        weights[PIT] = -1
    return np.sign(piece.score) * weights


def _history(periods: Periods, own: np.ndarray, around: np.ndarray, weights: np.ndarray, is_patch: bool) -> History:
    """From the counts (period, mark, cell) of the feature and of the ring around it."""
    cell_count = own.shape[-1]
    own = own.sum(axis=-1, dtype=float).T
    around = around.sum(axis=-1, dtype=float).T
    cases = own[JUDGED]
    if is_patch:
        cases = cases / (cell_count / CASES_IN_A_PATCH)
    own_rates = own / own[JUDGED]
    rates_around = np.nan_to_num(around / around[JUDGED])
    strength = np.nan_to_num(weights @ (own_rates - rates_around))
    activity = np.abs(weights) @ rates_around
    noise = NOISE_FACTOR * np.sqrt((activity + 1 / cases) / cases)
    return History(periods.bounds, strength, noise, activity, is_share=is_patch)
