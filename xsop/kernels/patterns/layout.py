"""Where a block's squares lie and which zone each counts for, as bit planes.

A plane has one bit per cell, in row order, in 64-bit words. A square is known by its first corner. A zone is
the whole grid, a tile or a region.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class SquareMasks(NamedTuple):
    """The part of the counting that is the same for every frame of a block."""

    delays: np.ndarray  # (delay, 2)
    inside: np.ndarray  # (delay, word): the square's four corners lie in one zone
    words: np.ndarray  # (piece,): a piece is the part of a word that one zone has. Empty for one piece a word.
    masks: np.ndarray  # (piece,)
    pieces: np.ndarray  # (zone, 2): where each zone's pieces start and stop
    zones: np.ndarray  # (zone,): its number on the whole grid


def squares_inside(labels: np.ndarray, delay: Sequence[int]) -> np.ndarray:
    """Whether the four corners of each square have one label, and it is not -1."""
    dy, dx = delay
    first = labels[:-dy, :-dx]
    return (first >= 0) & (first == labels[:-dy, dx:]) & (first == labels[dy:, :-dx]) & (first == labels[dy:, dx:])


def make_layout(
    shape: tuple[int, int],
    delays: Sequence[tuple[int, int]],
    labels: np.ndarray | None = None,
    own: tuple[int, int] | None = None,
    shift: int = 0,
) -> SquareMasks:
    """The layout of a block with these zone ``labels`` (-1 for none), or with one zone.

    Only squares that start in the first ``own`` rows and columns count. The rest of the block is borrowed
    from its neighbours, to complete those squares and their pairs. A cell counts for the zone of the cell
    ``shift`` to its right.
    """
    rows, columns = own or shape
    inside = []
    for dy, dx in delays:
        fits = np.zeros(shape, bool)
        fits[:-dy, :-dx] = True if labels is None else squares_inside(labels, (dy, dx))
        inside.append(_pack(fits))
    if labels is None:
        owned = np.zeros(shape, bool)
        owned[:rows, :columns] = True
        masks = _pack(owned)
        pieces = np.zeros(0, np.int64), masks, np.array([[0, masks.size]]), np.zeros(1, np.int64)
    else:
        owned = np.full(shape, -1, np.int32)
        shifted = labels[:rows, shift : columns + shift]
        owned[:rows, : shifted.shape[1]] = shifted
        zones = np.unique(np.r_[labels[:, 0], labels[:, 1:][labels[:, 1:] != labels[:, :-1]]])
        pieces = _pieces(owned.ravel(), zones[zones >= 0].astype(np.int64))
    return SquareMasks(np.array(delays, np.int64), np.array(inside), *pieces)


def _pack(flags: np.ndarray) -> np.ndarray:
    packed = np.packbits(flags.ravel(), bitorder="little")
    return np.pad(packed, (0, -packed.size % 8)).view("<u8")


def _pieces(labels: np.ndarray, zones: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Cut the cells wherever the label changes or a word starts, and sort the pieces by zone."""
    cut = np.ones(labels.size, bool)
    cut[1:] = labels[1:] != labels[:-1]
    cut[::64] = True
    starts = np.flatnonzero(cut)
    lengths = np.diff(starts, append=labels.size)
    order = np.argsort(labels[starts], kind="stable")
    order = order[labels[starts[order]] >= 0]
    starts, lengths = starts[order], lengths[order]
    masks = (~np.uint64(0) >> (64 - lengths).astype(np.uint64)) << (starts % 64).astype(np.uint64)
    ends = [np.searchsorted(labels[starts], zones, side) for side in ("left", "right")]
    return starts // 64, masks, np.stack(ends, axis=1), zones
