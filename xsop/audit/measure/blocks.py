"""The steps that reduce blocks of frames to the audit's variables. Each works on NumPy arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xsop.audit.measure.measures import GROUPS, HISTORY, NAMES, RECIPES, tile_size
from xsop.audit.measure.portraits import OUTSIDE_PARTS, outside_values, portraits
from xsop.cube.missing import MissingRule
from xsop.kernels.audit import counts as kernel
from xsop.kernels.audit.contrasts import SIDE, contrast_frames, regions_along
from xsop.kernels.audit.counts import MARKS, OWN_TALLIES, STILL, TALLIES, add_marks, sum_marks
from xsop.kernels.audit.frames import Layout, Measured, empty_measures, measure_frames
from xsop.kernels.audit.planes import FIGURES
from xsop.kernels.splitmix import mix

# The kernel's patches that have a box, and the tiles that have structure and did not change.
PATCHES = (*kernel.PATCHES[kernel.LOWEST : kernel.KEPT], "frozen")
PATCH_PARTS = ("size", "top", "bottom", "left", "right")
STEPS_PER_UNIT = 100  # contrasts are stored as whole numbers of this many times their inverse hyperbolic sine

FROZEN_PAIRS = 16  # of unequal neighbours along each axis, for a tile to have structure
SHORTEST_PERIOD = 32  # frames; in fewer, the counts of a cell say little
# The maps have as many periods as fit into this many bytes, but enough to date a feature, and few enough that a
# 32-bit word has a bit for each.
MAX_MAP_BYTES = 5 * 2**25
MIN_PERIODS = 4
MAX_PERIODS = 24
WIDEST_CELL = 8  # bytes; the kernel cannot compare wider numbers

_BETWEEN_FRAMES = [kernel.PATCHES.index(patch) for patch in ("lost", "gained", "kept")]
_NO_CODES = np.empty((0, 2))  # ranges of stored values that mean "missing"; decoded cells have NaN instead

Marks = dict[int, np.ndarray]  # the kernel's counts for each cell, by period


class Counts(NamedTuple):
    """Frames that have been counted."""

    tiles: np.ndarray
    own: dict[str, np.ndarray]  # the variables that need no tiles
    marks: Marks


def period_length(frames: int, shape: tuple[int, int]) -> int:
    """Frames in each period of the maps. It doubles as an archive grows, so stored periods merge in pairs."""
    period_bytes = np.dtype(np.uint16).itemsize * len(MARKS) * math.prod(shape)
    periods = max(MAX_MAP_BYTES // period_bytes, MIN_PERIODS)
    periods = min(periods, MAX_PERIODS)
    length = SHORTEST_PERIOD
    while frames > periods * length:
        length *= 2
    return length


@dataclass(frozen=True)
class Counter:
    """How the blocks of one cube are counted."""

    cells: MissingRule
    shape: tuple[int, int]
    ring: bool  # the last row lies beside the first
    period: int

    @property
    def tile_grid(self) -> tuple[int, ...]:
        """The shape of a frame's tallies."""
        rows, columns = self.shape
        tile_rows, tile_columns = tile_size(self.shape)
        return len(TALLIES), math.ceil(rows / tile_rows), math.ceil(columns / tile_columns)

    @property
    def map_type(self) -> type:
        """What holds a period's counts."""
        return np.uint16 if self.period <= np.iinfo(np.uint16).max else np.uint32

    def count(self, block: np.ndarray, position: int, before: np.ndarray | None, resumed: bool = False) -> Counts:
        """Count the frames from ``position`` on. The frame ``before`` is in physical units if ``resumed``."""
        # Stored numbers have the order of the physical ones unless the scale is negative, so they need no decoding.
        as_stored = self.cells.scale > 0 and block.itemsize <= WIDEST_CELL and not np.ma.isMaskedArray(block)
        layout = self._layout(as_stored)
        values, codes = self._comparable(block, as_stored)
        previous = None
        if before is not None and not resumed:
            previous, _ = self._comparable(before, as_stored)

        # The marks are kept by period, so count each period's frames apart.
        next_period = self.period - position % self.period
        bounds = [0, *range(next_period, len(block), self.period), len(block)]
        measured = empty_measures(len(block), self.shape, layout.tile)
        marks = {}
        for start, stop in pairwise(bounds):
            part = Measured(*(array[start:stop] for array in measured))
            marks[(position + start) // self.period] = measure_frames(values[start:stop], previous, codes, layout, part)
            previous = values[stop - 1]

        if resumed and before is not None:
            period = position // self.period
            marks[period] = sum_marks(marks[period], self._compare_first_frame(measured, block, before))
        own = _own_variables(measured, layout) | {"outside": outside_values(block, self.cells)}
        return Counts(measured.tiles, own, marks)

    def no_counts(self) -> Counts:
        """The counts of no frames, without compiling a kernel."""
        layout = self._layout(as_stored=False)
        measured = empty_measures(0, self.shape, layout.tile)
        outside = np.zeros((0, len(OUTSIDE_PARTS)), np.float32)
        return Counts(measured.tiles, _own_variables(measured, layout) | {"outside": outside}, {})

    def _layout(self, as_stored: bool) -> Layout:
        packing = (self.cells.scale, self.cells.offset) if as_stored else ()
        return Layout(tile_size(self.shape), self.ring, *packing)

    def _comparable(self, cells: np.ndarray, as_stored: bool) -> tuple[np.ndarray, np.ndarray]:
        """The cells as the kernel compares them, and the ranges of their codes for missing values."""
        if as_stored:
            return self.cells.ordered(cells)
        return self.cells.as_float(cells), _NO_CODES

    def _compare_first_frame(self, measured: Measured, block: np.ndarray, before: np.ndarray) -> np.ndarray:
        """Fill in what depends on the frame before, which a stored audit keeps only in physical units.

        Gives the marks that were lacking for the same reason.
        """
        layout = self._layout(as_stored=False)
        again = empty_measures(1, self.shape, layout.tile)
        marks = measure_frames(self.cells.as_float(block[:1]), before, _NO_CODES, layout, again)
        measured.tiles[0, OWN_TALLIES:] = again.tiles[0, OWN_TALLIES:]
        measured.patches[0, _BETWEEN_FRAMES] = again.patches[0, _BETWEEN_FRAMES]
        measured.amplitudes[0] = again.amplitudes[0]
        measured.motion[0] = again.motion[0]
        measured.lines[0] = again.lines[0]
        marks[..., :STILL] = 0
        return marks

    def variables(self, counts: Counts, history: np.ndarray) -> dict[str, np.ndarray]:
        """The variables along time. ``history`` holds the tiles of the frames just before."""
        tallies = counts.tiles.sum(axis=(-2, -1), dtype=np.int64)
        hits, cases = np.einsum("ft,mst->sfm", tallies, RECIPES)  # frame, tally, measure, side
        shares = np.divide(hits, cases, out=np.full(hits.shape, np.nan), where=cases > 0)
        frozen = self._frozen(counts.tiles)
        return {
            **counts.own,
            **dict(zip(NAMES, shares.astype(np.float32).T, strict=True)),
            "checksum": _checksum(counts.tiles[:, :OWN_TALLIES]),
            "active": _by_region(_tally(counts.tiles, "active")),
            "n_cases": cases.astype(np.int32),
            "patches": np.concatenate([counts.own["patches"], frozen[:, None]], axis=1),
            "contrasts": _contrasts(counts.tiles, history),
        }

    def _frozen(self, tiles: np.ndarray) -> np.ndarray:
        """For each frame, the patch of tiles that have structure and did not change. Its size counts their pairs."""
        x_pairs = _tally(tiles, "x_pairs")
        y_pairs = _tally(tiles, "y_pairs")
        has_structure = np.minimum(x_pairs, y_pairs) >= FROZEN_PAIRS
        frozen = has_structure & (_tally(tiles, "changed") == 0)
        size = np.sum((x_pairs + y_pairs) * frozen, axis=(1, 2))

        tile_rows, tile_columns = tile_size(self.shape)
        top, bottom = _extent(frozen.any(axis=2), tile_rows, self.shape[0])
        left, right = _extent(frozen.any(axis=1), tile_columns, self.shape[1])
        patch = np.where(size > 0, [size, top, bottom, left, right], 0)
        return patch.T.astype(np.int32)

    def maps(self, earlier: np.ndarray | None, marks: np.ndarray | None) -> np.ndarray:
        """The maps (1, mark, y, x) of a period, from its stored periods and its new counts."""
        total: np.ndarray = np.zeros((1, len(MARKS), *self.shape), self.map_type)
        if earlier is not None:
            earlier.sum(axis=0, dtype=total.dtype, out=total[0])
        if marks is not None:
            add_marks(marks, total[0])
        return total


def _own_variables(measured: Measured, layout: Layout) -> dict[str, np.ndarray]:
    """The variables that need no tiles, in physical units."""
    figures = measured.figures * layout.scale + layout.offset
    spikes = measured.spikes
    spikes[..., :2] *= layout.scale  # the jump and the value
    spikes[..., 1] += layout.offset * (spikes[..., 0] > 0)
    with np.errstate(over="ignore"):
        spikes = spikes.astype(np.float32)
    return {
        "n_cells": measured.patches[:, kernel.CELLS, 0].copy(),
        "n_kept": measured.patches[:, kernel.KEPT, 0].copy(),
        "patches": measured.patches[:, kernel.LOWEST : kernel.KEPT],
        **dict(zip(FIGURES, figures.T, strict=True)),
        **portraits(measured, lowest=figures[:, 0]),
        "spikes": spikes,
        "motion": measured.motion,
        "lines": measured.lines,
    }


def _tally(tiles: np.ndarray, name: str) -> np.ndarray:
    return tiles[:, TALLIES.index(name)]


def _extent(chosen: np.ndarray, tile: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """For each frame, the first and last cell of the chosen tiles along one axis."""
    first_tile = chosen.argmax(axis=1)
    stop_tile = chosen.shape[1] - chosen[:, ::-1].argmax(axis=1)
    return first_tile * tile, np.minimum(stop_tile * tile, cells) - 1


def _contrasts(tiles: np.ndarray, history: np.ndarray) -> np.ndarray:
    """The contrasts as small integers. Their last part is the number of a window, and stays as it is."""
    contrasts = contrast_frames(np.concatenate([history, tiles]), len(history), RECIPES, GROUPS)
    sizes = contrasts[..., :-1]
    sizes[:] = np.rint(STEPS_PER_UNIT * np.arcsinh(sizes))
    return contrasts.astype(np.int16)


def _by_region(tiles: np.ndarray) -> np.ndarray:
    """The square root of the sum in each region, rounded up to fit a byte."""
    regions = np.arange(SIDE)[:, None]
    rows = (regions_along(tiles.shape[1]) == regions).astype(np.float64)
    columns = (regions_along(tiles.shape[2]) == regions).astype(np.float64)
    roots = np.ceil(np.sqrt(rows @ tiles @ columns.T))
    return np.minimum(roots, np.iinfo(np.uint8).max).astype(np.uint8)


def _checksum(tiles: np.ndarray) -> np.ndarray:
    """A number for each frame that changes with the order of its cells, also if the frame is only mirrored."""
    shape = tiles.shape[1:]
    positions = np.arange(math.prod(shape), dtype=np.uint64)
    factors = mix(positions).astype(np.int32) | 1  # odd, so that no change of one tally is lost
    return np.einsum("ftyx,tyx->f", tiles, factors.reshape(shape))


def join(*parts: Counts) -> Counts:
    """Counts of consecutive blocks as one."""
    if len(parts) == 1:
        return parts[0]
    return Counts(
        tiles=np.concatenate([part.tiles for part in parts]),
        own={name: np.concatenate([part.own[name] for part in parts]) for name in parts[0].own},
        marks=join_marks([part.marks for part in parts]),
    )


def join_marks(parts: Sequence[Marks]) -> Marks:
    """The sum for each period."""
    total: Marks = {}
    for part in parts:
        for period, marks in part.items():
            total[period] = sum_marks(total[period], marks) if period in total else marks
    return total


def history_after(counts: Counts, history: np.ndarray | None = None) -> np.ndarray:
    """The tiles that the next frames are compared with. ``history`` is needed unless there are enough new ones."""
    parts = [counts.tiles[-HISTORY:]]
    if history is not None:
        parts.insert(0, history)
    return np.concatenate(parts)[-HISTORY:]
