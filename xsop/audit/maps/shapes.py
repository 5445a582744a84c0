"""Sets of cells that stand out on a map of scores."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from xsop.results.audit import Box

JOIN = 3  # cells; two that lie at most twice this far apart belong together


class Piece(NamedTuple):
    """``cells`` marks it within ``box``. The score is negative for a trough or a hole."""

    box: Box
    cells: np.ndarray
    score: float

    @classmethod
    def of(cls, points: np.ndarray, score: float) -> "Piece":
        """The piece that has these cells, each given by its row and column."""
        top, left = points.min(axis=0).tolist()
        bottom, right = points.max(axis=0).tolist()
        box = Box(top, bottom, left, right)
        cells = np.zeros(box.shape, bool)
        cells[points[:, 0] - top, points[:, 1] - left] = True
        return cls(box, cells, float(score))

    @property
    def points(self) -> np.ndarray:
        """The row and column of each cell."""
        corner = np.array([self.box.top, self.box.left])
        return corner + np.argwhere(self.cells)

    def with_margin(self, margin: int, shape: tuple[int, ...]) -> "Piece":
        """The same cells in a wider box, as far as the grid reaches."""
        wide = self.box.padded(margin, margin, shape)
        added = np.abs(np.subtract(wide, self.box))
        return Piece(wide, np.pad(self.cells, added.reshape(2, 2)), self.score)


def grown(cells: np.ndarray, margin: int) -> np.ndarray:
    """The cells, and all that lie within ``margin`` rows and columns of one."""
    return ndimage.maximum_filter(cells, 2 * margin + 1)


def groups(scores: np.ndarray, threshold: float) -> Iterator[Piece]:
    """The groups of cells above the threshold that lie close together. Each keeps the sign of its strongest cell."""
    labels, _ = ndimage.label(grown(np.abs(scores) > threshold, JOIN))
    for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        own = np.where(labels[rows, columns] == label, scores[rows, columns], 0)
        strongest = own.flat[np.argmax(np.abs(own))]
        points = np.argwhere(np.sign(strongest) * own > threshold)
        corner = np.array([rows.start, columns.start])
        yield Piece.of(corner + points, strongest)


def main_axes(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The variances of points across and along their longest direction, and that direction as (down, right)."""
    variances, directions = np.linalg.eigh(np.cov(points.T))
    return variances, directions[:, 1]


def distances_to_lines(points: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """From each point (first axis) to each stretch of line, which is given as (end, row or column)."""
    offsets = points[:, None] - lines[:, 0]
    ways = lines[:, 1] - lines[:, 0]
    along = np.sum(offsets * ways, axis=-1) / np.maximum(np.sum(ways**2, axis=-1), 1)
    return np.linalg.norm(offsets - np.clip(along, 0, 1)[..., None] * ways, axis=-1)
