"""Tie-breaking hash 1: a 32-bit key for every cell, from its frame, row and column.

Stored charts depend on these numbers, so they never change. docs/formats.md has the formula and test
vectors; ``xsop.cube.times`` makes the frame's key from the seed and the labels.

A cell's key is ``(column word XOR row word) * odd row factor``. The words are independent draws of
SplitMix64, so keys along a row are independent, and each row scrambles them in its own way. That costs two
vector instructions per cell.
"""

import numpy as np
from numba import uint32, uint64

from xsop.kernels.compile import inner, jit
from xsop.kernels.splitmix import GOLDEN, MULTIPLIERS


@jit(inline="always")
def scramble(z: np.uint64) -> np.uint64:
    """The output of SplitMix64 in the state ``z``."""
    z = (z ^ (z >> uint64(30))) * MULTIPLIERS[0]
    z = (z ^ (z >> uint64(27))) * MULTIPLIERS[1]
    return z ^ (z >> uint64(31))


@jit(inline="always")
def row_words(frame: np.uint64, row: int) -> tuple[np.uint32, np.uint32]:
    """The row's word and its odd factor."""
    word = scramble(frame + uint64(2 * row + 1) * GOLDEN)
    return uint32(word), uint32((word >> uint64(32)) | uint64(1))


@jit(inline="always")
def column_word(frame: np.uint64, column: int) -> np.uint32:
    """The column's word."""
    return uint32(scramble(frame + uint64(2 * column + 2) * GOLDEN) >> uint64(32))


@jit(inline="always")
def cell_key(column: np.uint32, word: np.uint32, factor: np.uint32) -> np.uint32:
    """A cell's key from ``column_word`` and ``row_words``. The casts keep the vector lanes 32 bits wide."""
    return uint32(uint32(column ^ word) * factor)


@inner
def fill_columns(columns: np.ndarray, frame: np.uint64, first_column: int) -> None:
    """The words of consecutive columns."""
    for j in range(columns.size):
        columns[j] = column_word(frame, first_column + j)


@inner
def fill_keys(keys: np.ndarray, columns: np.ndarray, frame: np.uint64, first_row: int, rows: int) -> None:
    """The keys of consecutive rows, one after the other in a flat array."""
    for i in range(rows):
        word, factor = row_words(frame, first_row + i)
        row = keys[i * columns.size :]
        for j in range(columns.size):
            row[j] = cell_key(columns[j], word, factor)
