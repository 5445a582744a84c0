"""Decoding cells of one or two bytes by a table."""

import numpy as np

from xsop.kernels.compile import entry


@entry
def take_entries(table: np.ndarray, cells: np.ndarray, out: np.ndarray) -> None:
    """``table`` has an entry for every value of the unsigned ``cells``. NumPy would widen them first."""
    for k in range(cells.size):
        out[k] = table[cells[k]]
