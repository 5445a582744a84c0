"""From the maps of an audit to fixed features, each with its history."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import ndimage

from xsop.audit.maps.shapes import Piece, groups, patches, piece_of, relief, straight_lines
from xsop.audit.series.record import Record
from xsop.results.audit import Box
from xsop.results.timeline import DAY

Shape = Literal["line", "patch", "spot"]

_WINDOW_FRAMES, _PATCH_SECONDS = 128, 3 * DAY  # in less than these, a storm that stays would count
_CLAIM = 4  # cells around a feature that belong to it
_GAP = 32  # cells that a line may miss
_MOST_PIECES = 400  # of each shape


@dataclass(frozen=True, eq=False)
class Periods:
    """The maps (period, mark, y, x) that the record's frames touch, and the frames at which they start and end."""

    maps: np.ndarray
    edges: np.ndarray

    @classmethod
    def of(cls, record: Record) -> "Periods":
        """Those of a record, which may be a part of the audit."""
        periods = record["frame_number"] // record["period_length"]
        used, starts = np.unique(periods, return_index=True)
        maps = record["maps"]
        return cls(maps if len(used) == len(maps) else maps[used], np.r_[np.sort(starts), len(record)])

    @functools.cached_property
    def rim(self) -> np.ndarray:
        """The cells that lie too near the grid's edge to be judged."""
        return np.pad(np.zeros(np.subtract(self.maps.shape[2:], 4), bool), 2, constant_values=True)

    def total(self, window: slice) -> np.ndarray:
        """The counts (mark, y, x) over several periods."""
        return self.maps[window].sum(axis=0, dtype=np.float32)

    def windows(self, least: float) -> Iterator[slice]:
        """Runs of periods of at least this many frames, then of four times as many, and so on, and at last all."""
        size = max(int(np.ceil(least / np.diff(self.edges).max())), 1)
        while 1.5 * size <= len(self.maps):
            starts = [k for k in range(0, len(self.maps), size) if self.edges[-1] - self.edges[k] >= least * 0.75]
            yield from (slice(a, b) for a, b in zip(starts, [*starts[1:], len(self.maps)], strict=True))
            size *= 4
        yield slice(0, len(self.maps))


@dataclass(frozen=True, eq=False)
class Feature:
    """``cells`` marks it within ``box``. The arrays run along the periods."""

    shape: Shape
    box: Box
    cells: np.ndarray
    score: float  # negative for a trough or a hole
    edges: np.ndarray
    strength: np.ndarray  # the excess of its cells over those around, in counts per frame
    noise: np.ndarray  # of the strength; infinite where the cells were not judged
    activity: np.ndarray  # the counts per frame of the cells around
    lumpy: bool  # a few of its cells hold most of its counts
    coastal: bool  # most of its cells lie beside ones that never hold data

    @property
    def excess(self) -> np.ndarray:
        """In how many more frames a cell of it stood out than the cells around."""
        return self.strength * np.diff(self.edges)

    @property
    def importance(self) -> float:
        """How sure it is, and how much of the archive it touches."""
        return abs(self.score) * float(np.maximum(self.excess, 0).sum() * self.cells.sum()) ** 0.25

    def outlasts_weather(self, dwell: float) -> bool:
        """Whether it comes back, or stays far longer than weather, which holds a cell for ``dwell`` frames."""
        excess, frames = (np.convolve(along, [1, 1]) for along in (self.excess, np.diff(self.edges)))
        top = int(np.argmax(excess))
        rest = np.ones(len(self.strength), bool)
        rest[max(top - 1, 0) : top + 1] = False
        doubt = np.sqrt(((np.where(np.isfinite(self.noise), self.noise, 0) * np.diff(self.edges))[rest] ** 2).sum())
        again = self.excess[rest].sum() > max(0.5 * excess[top], 3 * doubt, 3 * dwell)
        return bool(again or excess[top] > min(12 * dwell, max(0.25 * frames[top], 1.5)))

    def span(self) -> tuple[int, int]:
        """Its first and last frame: those of the archive, unless it is clearly absent there."""
        on, level = self._present()
        first, last = 0.0, float(self.edges[-1])
        if on.size and self._absent(slice(on[0]), on, level):
            first = self._end(on, level, -1)
        if on.size and self._absent(slice(on[-1] + 1, None), on, level):
            last = self._end(on, level, 1)
        return round(first), max(round(last) - 1, round(first))

    def _present(self) -> tuple[np.ndarray, float]:
        """The periods that have it, and its usual strength in them."""
        strength, clear = self.strength, self.strength > 3 * self.noise
        if len(strength) < 3 or not clear.any():
            return np.arange(0), 0
        level = float(np.median(strength[clear & (strength > 0.25 * strength[clear].max())]))
        on = np.flatnonzero(clear & (strength > 0.3 * level))
        # A stray period far from the others is more likely something else in the same place.
        sums = np.r_[0, np.cumsum(np.clip(strength / level, 0, 1) - 0.3)]
        stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
        main = on[(on >= np.argmin(sums[: stop + 1])) & (on < stop)]
        return (main if strength[main].sum() > 0.65 * strength[on].sum() else on), level

    def _absent(self, part: slice, on: np.ndarray, level: float) -> bool:
        usual, known = max(float(np.median(self.activity[on])), 1e-9), np.isfinite(self.noise[part])
        # A feature that shows only in the weather cannot be missed while there is none.
        expected = level * (1 if level > 3 * usual else np.minimum(2 * self.activity[part] / usual, 1))
        frames = np.diff(self.edges)[part] * known
        doubt = np.sqrt(((np.where(known, self.noise[part], 0) * frames) ** 2).sum())
        return bool(((expected / 2 - self.strength[part]) * frames).sum() > 2 * doubt and frames.sum() >= 16)

    def _end(self, on: np.ndarray, level: float, way: int) -> float:
        """Where it starts (``way`` -1) or ends (1): a period that is only partly as strong is only partly covered."""
        period, strength = on[0 if way < 0 else -1], self.strength
        full = min(strength[period - way], 2 * level) if period - way in on else max(strength[period], level)
        if len(on) <= 2 and self.shape == "patch":
            full = strength[period] / np.sqrt(min(strength[period], 1))  # between always there and evenly spread
        share, beyond = min(strength[period] / full, 1), period + way
        if share > 0.8 and strength[beyond] > max(2 * self.noise[beyond], 0.1 * full):
            period, share = beyond, min(strength[beyond] / full, 1)
        low, high = self.edges[period : period + 2]
        return float(high - share * (high - low) if way < 0 else low + share * (high - low))


def features(record: Record, periods: Periods) -> Iterator[Feature]:
    """All that scores above the threshold in some run of periods, and outlasts the weather."""
    spots, lines, blobs = np.zeros(record.shape, np.float32), [], []
    for window in periods.windows(_WINDOW_FRAMES):
        heights = relief(*periods.total(window)[:3])
        np.copyto(spots, heights, where=np.abs(heights) > np.abs(spots))
        lines += [(piece, window) for piece in straight_lines(heights, record.threshold)]
    least = max(_WINDOW_FRAMES, _PATCH_SECONDS / record.time.step if record.time.dated else 0)
    for window in periods.windows(least) if len(record) >= least else ():
        scores = patches(*periods.total(window)[[0, 3]])
        blobs += [(piece, window) for piece in groups(scores, record.threshold) if _is_round(piece)]

    catalogue = _Catalogue(periods, record.dwell, np.zeros(record.shape, np.uint32))
    yield from catalogue.take("patch", blobs)
    yield from catalogue.take("line", lines)
    rest = groups(spots * (catalogue.claimed == 0), record.threshold)
    yield from catalogue.take("spot", [(piece, slice(0, len(periods.maps))) for piece in rest])


@dataclass(frozen=True, eq=False)
class _Catalogue:
    """The same feature shows in many windows of time, and as several shapes. It is taken once, where it shows most."""

    periods: Periods
    dwell: float  # how many frames the weather holds a cell
    claimed: np.ndarray  # a bit for each period in which a cell belongs to a feature

    def take(self, shape: Shape, found: list[tuple[Piece, slice]]) -> list[Feature]:
        """The new features among pieces, each with the window that it was found in."""
        taken: list[Feature] = []
        for piece, window in sorted(found, key=lambda item: -abs(item[0].score) * item[0].cells.sum() ** 0.5)[
            :_MOST_PIECES
        ]:
            owned, seen = self.claimed[piece.box.cells][piece.cells], _bits(window.start, window.stop)
            if np.mean(owned & seen > 0) > 0.8:
                continue
            feature = _traced(self.periods, shape, *piece)
            if not feature.outlasts_weather(self.dwell) or (shape == "line" and feature.lumpy):
                continue
            if shape == "line" and (parts := [k for k, other in enumerate(taken) if _continues(feature, other)]):
                other = taken[parts[0]]
                whole = piece_of(np.concatenate([piece.points, Piece(other.box, other.cells, 0).points]), other.score)
                feature = taken[parts[0]] = _traced(self.periods, shape, *whole)
            elif np.mean(owned & (seen | 1 << int(np.argmax(feature.excess))) > 0) > 0.4:
                continue
            else:
                taken.append(feature)
            around, inside = _surroundings(feature.box, feature.cells, _CLAIM, self.claimed.shape)
            first, last = np.searchsorted(self.periods.edges, feature.span(), side="right")
            self.claimed[around] |= ndimage.maximum_filter(inside, 2 * _CLAIM + 1) * (seen | _bits(first - 1, last))
        return taken


def _bits(start: int, stop: int) -> np.uint32:
    return np.uint32((1 << stop) - (1 << start))


def _continues(line: Feature, other: Feature) -> bool:
    """Whether two lines are parts of one: in a row, not far apart, and with the same history."""
    if (
        line.score * other.score < 0
        or np.abs(np.subtract(line.box, other.box)).max() > 2 * max(*line.cells.shape, *other.cells.shape) + _GAP
    ):
        return False
    points = np.concatenate([Piece(part.box, part.cells, 0).points for part in (line, other)])
    spreads, axes = np.linalg.eigh(np.cov(points.T))
    alike = line.strength @ other.strength > 0.75 * np.linalg.norm(line.strength) * np.linalg.norm(other.strength)
    return bool(alike and spreads[0] < 4 and np.diff(np.sort(points @ axes[:, 1])).max() <= _GAP)


def _is_round(piece: Piece) -> bool:
    """Whether a patch is too large for a spot and too wide for a line."""
    thin, long = (
        np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(np.nonzero(piece.cells))))) if piece.cells.sum() > 99 else (0, 1)
    )
    return bool(long < 3 * thin or thin > 3)


def _surroundings(
    box: Box, cells: np.ndarray, margin: int, shape: tuple[int, ...]
) -> tuple[tuple[slice, slice], np.ndarray]:
    """An index for the box with a margin, and the cells marked within that."""
    wide = box.padded(margin, margin, shape)
    return wide.cells, np.pad(cells, np.abs(np.subtract(wide, box)).reshape(2, 2))


def _traced(periods: Periods, shape: Shape, box: Box, cells: np.ndarray, score: float) -> Feature:
    """The feature with its history: its own counts in each period, against those of the cells around it."""
    margin = max(min(cells.shape) // 2, 8) if shape == "patch" else 6
    cut, inside = _surroundings(box, cells, margin, periods.maps.shape[2:])
    maps = periods.maps[..., *cut]
    ring = ndimage.maximum_filter(inside, 2 * margin + 1) & ~ndimage.maximum_filter(inside, margin + 1 - margin % 2)
    signs = np.sign(score) * np.array([0, 0, 1] if shape == "patch" else [1, -1, 0])
    each = np.maximum(signs @ maps[:, 1:, inside].sum(axis=0, dtype=float), 0)
    if shape == "line":  # clutter that it crosses has a history of its own
        inside[inside] = plain = each <= 3 * max(np.quantile(each, 0.7), 1)
        each = each[plain]
    own, around = (maps[..., where].sum(axis=-1, dtype=float).T for where in (inside, ring))
    cases = own[0] / (cells.sum() / 4 if shape == "patch" else 1)  # the cells of a patch vary together
    with np.errstate(all="ignore"):
        rates = np.nan_to_num(around[1:] / around[0])
        strength, activity = np.nan_to_num(signs @ (own[1:] / own[0] - rates)), np.abs(signs) @ rates
        noise = 1.5 * np.sqrt((activity + 1 / cases) / cases)
    never = ~periods.maps[:, 0, *cut].any(axis=0) & ~periods.rim[cut]
    coastal = ndimage.maximum_filter(never, 7)[inside].mean() > 0.5
    lumpy = np.sort(each)[: len(each) * 4 // 5].sum() < 0.45 * each.sum()
    return Feature(shape, box, cells, score, periods.edges, strength, noise, activity, bool(lumpy), bool(coastal))
