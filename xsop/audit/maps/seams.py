"""Seams: steps that run exactly along a row or a column, as between the tiles of a mosaic."""

from collections.abc import Iterator

import numpy as np

from xsop.audit.maps.shapes import Piece
from xsop.results.timeline import runs

MIN_HEIGHT = 1  # of the relief, on both sides
MIN_LENGTH = 12  # cells; a coast on a coarse grid may run straight for fewer
MAX_HOLE = 3  # cells, as where another seam crosses
MAX_HEIGHT = 4  # of one cell, so that a few strong cells make no seam
FULL = 0.85  # of its length must show it


def seams(heights: np.ndarray) -> Iterator[Piece]:
    """On a map of ``relief``, the two cells above a step are peaks, and the two below it pits."""
    for along_rows in (False, True):
        relief = np.clip(heights.T if along_rows else heights, -MAX_HEIGHT, MAX_HEIGHT)
        # Column k is about the step after the cell k + 1.
        falls = np.stack([relief[:, :-3], relief[:, 1:-2], -relief[:, 2:-1], -relief[:, 3:]])
        steps = np.maximum(falls.min(axis=0), 0) + np.minimum(falls.max(axis=0), 0)
        is_step = np.abs(steps) > MIN_HEIGHT
        for column in np.flatnonzero(is_step.sum(axis=0) >= MIN_LENGTH).tolist():
            for rows in runs(is_step[:, column], within=MAX_HOLE + 1):
                if len(rows) >= max(MIN_LENGTH, FULL * (np.ptp(rows) + 1)):
                    points = np.array([(row, column + side) for row in rows for side in (1, 2)])
                    score = np.abs(steps[rows, column]).sum() / np.sqrt(len(rows))
                    yield Piece.of(points[:, ::-1] if along_rows else points, score)
