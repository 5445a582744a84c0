"""Covering frames that are cut into blocks, without copying a block to add its neighbours' cells.

A kernel needs ``halo`` cells below and to the right of those it owns. So each block serves for all but its last
rows and columns, and those are owned by thin seams, which are pieced together from the rims of the blocks.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsop.cube.zones import BlockExtent


class Rim(NamedTuple):
    """Copies of the edges of a block, as wide as the halo."""

    top: np.ndarray
    bottom: np.ndarray
    left: np.ndarray
    right: np.ndarray


@dataclass(frozen=True)
class Seams:
    """The ``chunks`` along y and along x. Where there are several, each exceeds the ``halo``."""

    chunks: tuple[tuple[int, ...], ...]
    halo: tuple[int, int]

    def insides(self, axis: int) -> list[BlockExtent]:
        """What each block along an axis holds, and owns."""
        sizes = self.chunks[axis]
        owned = [*(size - self.halo[axis] for size in sizes[:-1]), sizes[-1]]
        return list(zip(itertools.accumulate(sizes, initial=0), owned, sizes, strict=False))

    def rim(self, block: np.ndarray) -> Rim:
        rows, columns = (halo * (len(sizes) > 1) for halo, sizes in zip(self.halo, self.chunks, strict=True))
        height, width = block.shape[-2:]
        edges = (
            block[..., :rows, :],
            block[..., height - rows :, :],
            block[..., :columns],
            block[..., width - columns :],
        )
        return Rim(*(edge.copy() for edge in edges))

    def between(self, rims: Sequence[Rim]) -> Iterator[tuple[np.ndarray, BlockExtent, BlockExtent]]:
        """The cells of each seam, and its extent along y and x. ``rims`` are in row order."""
        rows, columns, width = self.insides(0), self.insides(1), sum(self.chunks[1])
        grid = [rims[k : k + len(columns)] for k in range(0, len(rims), len(columns))]
        for extent, row in zip(rows, grid, strict=True):
            for before, (first, second) in zip(columns, itertools.pairwise(row), strict=False):
                yield _join([first.right, second.left], -1), extent, self._after(before, 1)
        for before, (upper, lower) in zip(rows, itertools.pairwise(grid), strict=False):
            parts = [_join([first.bottom, second.top], -2) for first, second in zip(upper, lower, strict=True)]
            yield _join(parts, -1), self._after(before, 0), (0, width, width)

    def _after(self, inside: BlockExtent, axis: int) -> BlockExtent:
        return inside[0] + inside[1], self.halo[axis], 2 * self.halo[axis]


def _join(parts: list[np.ndarray], axis: int) -> np.ndarray:
    return (np.ma.concatenate if any(map(np.ma.isMaskedArray, parts)) else np.concatenate)(parts, axis)
