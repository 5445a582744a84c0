"""Undoing the byte shuffle of HDF5 and Zarr, which stores the first bytes of all numbers, then the second."""

import numpy as np
from numpy import uint64

from xsop.kernels.compile import entry


@entry
def unshuffle(planes: np.ndarray, out: np.ndarray) -> None:
    """Put unsigned integers together from their bytes, the lowest first."""
    count = uint64(out.size)
    for k in range(count):
        number = uint64(0)
        for byte in range(uint64(np.iinfo(out.dtype).bits >> 3)):  # unlike itemsize, a constant
            number |= uint64(planes[byte * count + k]) << (uint64(8) * byte)
        out[k] = number
