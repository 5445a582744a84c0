"""How alike the thumbnails of frames are: as they lie, and after the later ones are turned over or rolled.

Likeness is Fisher's z of the correlation, so that a step from 0.99 to 0.9 counts as much as one from 0.8 to 0.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xsop.audit.measure.portraits import NO_DATA
from xsop.audit.series.record import FRAMES_AT_ONCE, Record
from xsop.audit.series.robust_scale import running_median, running_spread, spread, tail_scale
from xsop.results.audit import Distortion
from xsop.results.timeline import DAY

TURNS = (Distortion(flipped=True), Distortion(mirrored=True), Distortion(flipped=True, mirrored=True))
FLIPPED, MIRRORED = 0, 1

# Where frames share little weather, the means of several still share their geography.
REACHES = (1, 6, 24, 96)
MIN_SIDES = 6  # must fit into the record
NEARBY = 25  # comparisons, which show what is usual at the time
MIN_BLOCKS = 16  # that differ from the lowest; fewer can match by chance in any position
NO_DATA_DEPTH = 1.5  # standard deviations below the mean, so that a mask counts as much as the weather does
MAX_CORRELATION = 0.9999  # the bytes tell no more
LEAST_SPREAD = 0.04  # of a likeness; about what 256 unrelated blocks give
FINER = 8  # rolls that are tried in each block


class Usual(NamedTuple):
    """A likeness at each comparison, and what is usual for it around there."""

    value: np.ndarray
    level: np.ndarray
    spread: np.ndarray

    @property
    def excess(self) -> np.ndarray:
        """In spreads."""
        return (self.value - self.level) / self.spread


class Across(NamedTuple):
    """Comparison k sets the ``reach`` frames from ``before[k]`` on against as many from ``after[k]`` on."""

    reach: int
    before: np.ndarray
    after: np.ndarray
    plain: Usual
    turned: tuple[Usual, ...]  # for each of TURNS


@dataclass(frozen=True, eq=False)
class Likeness:
    """The thumbnails of the usable ``frames``. Positions count along these."""

    record: Record
    frames: np.ndarray
    _across: dict[int, Across] = field(default_factory=dict)

    @classmethod
    def of(cls, record: Record, faulty: np.ndarray) -> "Likeness":
        """Those that show something, and are not ``faulty``."""
        thumbnails = record.thumbnails(slice(None))
        usable = record.structured & record.portrayed & ~faulty
        for start in range(0, len(record), FRAMES_AT_ONCE):
            part = thumbnails[start : start + FRAMES_AT_ONCE]
            usable[start : start + len(part)] &= np.sum((part > 0) & (part < NO_DATA), axis=(1, 2)) >= MIN_BLOCKS
        return cls(record, np.flatnonzero(usable))

    def __len__(self) -> int:
        return len(self.frames)

    @property
    def reaches(self) -> list[int]:
        """Those that the record is long enough for."""
        # Each side holds whole years where it can, since the seasons move the picture too.
        time = self.record.time
        turn = round(time.year / time.step) if time.dated and time.step > 3 * DAY else 0
        reaches = (1, turn, 4 * turn) if turn > 1 else REACHES
        return [reach for reach in reaches if MIN_SIDES * reach <= len(self)]

    def pictures(self, start: int, stop: int) -> np.ndarray:
        """The thumbnails at some positions, each with a mean of 0 and a norm of 1."""
        heights = self.record.thumbnails(self.frames[start:stop])
        known = heights != NO_DATA
        counts = known.sum(axis=(1, 2), keepdims=True)
        values = np.where(known, heights, 0).astype(np.float32)
        values = (values - values.sum(axis=(1, 2), keepdims=True) / counts) * known
        deviations = np.sqrt((values**2).sum(axis=(1, 2), keepdims=True) / counts)
        return _normalised(np.where(known, values, -NO_DATA_DEPTH * deviations))

    def picture(self, start: int, count: int) -> np.ndarray:
        """The mean of ``count`` pictures."""
        return _normalised(self.pictures(start, start + count).sum(axis=0))

    def at_lag(self, lag: int) -> np.ndarray:
        """The correlation of each picture with that ``lag`` positions later."""
        parts = [_correlation(earlier, later) for earlier, later in self._pairs(1, lag)]
        return np.concatenate([np.empty(0), *parts])

    @functools.cached_property
    def is_steady(self) -> np.ndarray:
        """Whether each position follows the one before by one usual step."""
        follows = np.diff(self.frames, prepend=-2) == 1
        return follows & (self.record.time.stretch[self.frames] == 1)

    def lapse(self, position: int) -> float:
        """The usual steps since the position before."""
        time = self.record.time
        return float(np.ptp(time.ticks[self.frames[position - 1 : position + 1]]) / time.step)

    def across(self, reach: int) -> Across:
        """All comparisons at one of the ``reaches``. Between longer sides lies a third, in which a change may fall."""
        if reach not in self._across:
            lag = 1 if reach == 1 else 2
            parts = [
                [likeness(earlier, turn.undone(later)) for turn in (Distortion(), *TURNS)]
                for earlier, later in self._pairs(reach, lag)
            ]
            plain, *turned = np.concatenate(parts, axis=1)
            before = reach * np.arange(len(plain))
            usual_turns = tuple(_usual(values, with_tail=True) for values in turned)
            self._across[reach] = Across(reach, before, before + lag * reach, _usual(plain), usual_turns)
        return self._across[reach]

    def _pairs(self, reach: int, lag: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The mean pictures of each ``reach`` frames and of those ``lag`` times as far on, in parts."""
        stop = len(self) // reach * reach
        part = FRAMES_AT_ONCE // reach * reach
        for start in range(0, stop - lag * reach, part):
            pictures = self.pictures(start, min(start + part + lag * reach, stop))
            means = _normalised(pictures.reshape(-1, reach, *pictures.shape[1:]).sum(axis=1))
            yield means[:-lag], means[lag:]


def likeness(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of two pictures, or of two stacks of them."""
    return _fisher(_correlation(first, second))


def rolled_likeness(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """For each roll of the later picture along y and x, in steps of 1 / FINER blocks: its likeness once undone."""
    spectrum = np.fft.fft2(later) * np.fft.fft2(earlier).conj()
    along_y, along_x = map(_waves, earlier.shape)
    return _fisher((along_y @ spectrum @ along_x.T).real)


@functools.cache
def _waves(blocks: int) -> np.ndarray:
    """The matrix that turns a spectrum into values, also between the blocks."""
    rolls = np.arange(FINER * blocks) / FINER
    return np.exp(2j * np.pi * np.outer(rolls, np.fft.fftfreq(blocks))) / blocks


def _correlation(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.sum(first * second, axis=(-2, -1), dtype=float)


def _fisher(correlations: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(correlations, -MAX_CORRELATION, MAX_CORRELATION))


def _normalised(pictures: np.ndarray) -> np.ndarray:
    centred = pictures - pictures.mean(axis=(-2, -1), keepdims=True)
    norms = np.sqrt(np.sum(centred**2, axis=(-2, -1), keepdims=True))
    return (centred / np.where(norms > 0, norms, 1)).astype(np.float32)


def _usual(values: np.ndarray, with_tail: bool = False) -> Usual:
    level = running_median(values, NEARBY)
    departures = values - level
    spreads = np.maximum(running_spread(departures, NEARBY), max(spread(departures), LEAST_SPREAD))
    if with_tail:
        spreads *= tail_scale(np.abs(departures) / spreads, faults=2)
    return Usual(values, level, spreads)
