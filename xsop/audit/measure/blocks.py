"""The steps that reduce blocks of frames to the audit's variables. Each works on NumPy arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from xsop.audit.measure.measures import GROUPS, HISTORY, NAMES, RECIPES, tile_size
from xsop.cube.missing import MissingRule
from xsop.kernels.audit import counts as audit_counts
from xsop.kernels.audit.contrasts import SIDE, contrast_frames, regions_along
from xsop.kernels.audit.counts import MARKS, OWN_TALLIES, TALLIES, Counted, add_marks, count_frames, sum_marks
from xsop.kernels.audit.planes import FIGURES
from xsop.kernels.splitmix import mix

# The kernel's patches but for "cells", and the tiles that have structure and did not change.
PATCHES = (*audit_counts.PATCHES[1:], "frozen")
STEPS_PER_UNIT = 100  # contrasts are stored as whole numbers of this many times their inverse hyperbolic sine

_MOVED = [audit_counts.PATCHES.index("lost"), audit_counts.PATCHES.index("gained")]
_FROZEN_PAIRS = 16  # of unequal neighbours along each axis, for a tile to have structure
_BASE_PERIOD, _MOST_PERIODS, _MOST_MAP_BYTES = 32, 24, 2**27

Marks = dict[int, np.ndarray]  # the kernel's counts for each cell, by period


class Counts(NamedTuple):
    """Frames that have been counted. Figures are in physical units."""

    tiles: np.ndarray
    patches: np.ndarray
    figures: np.ndarray
    marks: Marks


def period_length(frames: int, shape: tuple[int, int]) -> int:
    """Frames in each period of the maps. It doubles as an archive grows, so stored periods merge in pairs."""
    most = min(max(_MOST_MAP_BYTES // (2 * len(MARKS) * shape[0] * shape[1]), 4), _MOST_PERIODS)
    length = _BASE_PERIOD
    while frames > most * length:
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
        return len(TALLIES), *(-(-size // tile) for size, tile in zip(self.shape, tile_size(self.shape), strict=True))

    @property
    def map_type(self) -> type:
        """What holds a period's counts."""
        return np.uint16 if self.period < 2**16 else np.uint32

    def count(self, block: np.ndarray, position: int, before: np.ndarray | None, resumed: bool = False) -> Counts:
        """Count the frames from ``position`` on. The frame ``before`` is in physical units if ``resumed``."""
        as_stored = self.cells.scale > 0 and block.itemsize <= 8 and not np.ma.isMaskedArray(block)
        read = self.cells.ordered if as_stored else lambda cells: (self.cells.as_float(cells), np.empty((0, 2)))
        values, gaps = read(block)
        earlier = None if before is None or resumed else read(before)[0]
        edges = [0, *range(self.period - position % self.period, len(block), self.period), len(block)]
        parts = [self._count(values[a:b], values[a - 1] if a else earlier, gaps) for a, b in pairwise(edges)]
        counts = join(*(
            Counts(*part[:3], {(position + start) // self.period: part.marks})
            for start, part in zip(edges, parts, strict=False)
        ))  # fmt: skip
        if as_stored:
            counts.figures[:] = counts.figures * self.cells.scale + self.cells.offset
        if resumed and before is not None:
            again = self._count(self.cells.as_float(block[:1]), before, np.empty((0, 2)))
            counts.tiles[0, OWN_TALLIES:] = again.tiles[0, OWN_TALLIES:]
            counts.patches[0, _MOVED] = again.patches[0, _MOVED]
        return counts

    def _count(self, values: np.ndarray, before: np.ndarray | None, gaps: np.ndarray) -> Counted:
        return count_frames(values, before, gaps, tile_size(self.shape), self.ring)

    def variables(self, counts: Counts, history: np.ndarray) -> dict[str, np.ndarray]:
        """The variables along time. ``history`` holds the tiles of the frames just before."""
        contrasts = contrast_frames(np.concatenate([history, counts.tiles]), len(history), RECIPES, GROUPS)
        contrasts[..., :-1] = np.rint(STEPS_PER_UNIT * np.arcsinh(contrasts[..., :-1]))
        k, n = np.einsum("ft,mst->sfm", counts.tiles.sum(axis=(2, 3), dtype=np.int64), RECIPES)
        shares = np.divide(k, n, out=np.full(k.shape, np.nan), where=n > 0).astype(np.float32)
        return {
            "n_cells": counts.patches[:, 0, 0].copy(),
            **dict(zip(FIGURES, counts.figures.T, strict=True)),
            **dict(zip(NAMES, shares.T, strict=True)),
            "checksum": _checksum(counts.tiles[:, :OWN_TALLIES]),
            "active": _by_region(counts.tiles[:, TALLIES.index("active")]),
            "n_cases": n.astype(np.int32),
            "patches": np.concatenate([counts.patches[:, 1:], self._frozen(counts.tiles)[:, None]], axis=1),
            "contrasts": contrasts.astype(np.int16),
        }

    def _frozen(self, tiles: np.ndarray) -> np.ndarray:
        x_pairs, y_pairs, changed = (tiles[:, TALLIES.index(name)] for name in ("x_pairs", "y_pairs", "changed"))
        frozen = (np.minimum(x_pairs, y_pairs) >= _FROZEN_PAIRS) & (changed == 0)
        columns = [((x_pairs + y_pairs) * frozen).sum(axis=(1, 2))]
        for axis, size, tile in zip((2, 1), self.shape, tile_size(self.shape), strict=True):
            along = frozen.any(axis=axis)
            end = (along.shape[1] - along[:, ::-1].argmax(axis=1)) * tile
            columns += [along.argmax(axis=1) * tile, np.minimum(end, size) - 1]
        return np.where(columns[0] > 0, columns, 0).T.astype(np.int32)

    def maps(self, earlier: np.ndarray | None, marks: np.ndarray | None) -> np.ndarray:
        """The maps (1, mark, y, x) of a period, from its stored periods and its new counts."""
        total: np.ndarray = np.zeros((1, len(MARKS), *self.shape), self.map_type)
        if earlier is not None:
            earlier.sum(axis=0, dtype=total.dtype, out=total[0])
        if marks is not None:
            add_marks(marks, total[0])
        return total


def _by_region(tiles: np.ndarray) -> np.ndarray:
    """The square root of the sum in each region, rounded up to fit a byte."""
    rows, columns = ((regions_along(size) == np.arange(SIDE)[:, None]).astype(np.float64) for size in tiles.shape[1:])
    return np.minimum(np.ceil(np.sqrt(rows @ tiles @ columns.T)), 255).astype(np.uint8)


def _checksum(tiles: np.ndarray) -> np.ndarray:
    """A number for each frame that changes with the order of its cells, also if the frame is only mirrored."""
    factors = mix(np.arange(np.prod(tiles.shape[1:]), dtype=np.uint64)).astype(np.int32) | 1
    return np.einsum("ftyx,tyx->f", tiles, factors.reshape(tiles.shape[1:]))


def join(*parts: Counts) -> Counts:
    """Counts of consecutive blocks as one."""
    if len(parts) == 1:
        return parts[0]
    tiles, patches, figures = (np.concatenate([part[k] for part in parts]) for k in range(3))
    return Counts(tiles, patches, figures, join_marks([part.marks for part in parts]))


def join_marks(parts: Sequence[Marks]) -> Marks:
    """The sum for each period."""
    total: Marks = {}
    for part in parts:
        for period, marks in part.items():
            total[period] = sum_marks(total[period], marks) if period in total else marks
    return total


def history_after(counts: Counts, history: np.ndarray | None = None) -> np.ndarray:
    """The tiles that the next frames are compared with. ``history`` is needed unless there are enough new ones."""
    return np.concatenate([*([] if history is None else [history]), counts.tiles[-HISTORY:]])[-HISTORY:]
