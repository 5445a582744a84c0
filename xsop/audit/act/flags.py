"""An audit's findings as flags along time."""

import numpy as np
import xarray as xr

from xsop.results.audit import Review
from xsop.results.kinds import KINDS


def to_flags(review: Review) -> xr.DataArray:
    """A bit for each kind of fault that a frame can have of its own, as CF describes flags."""
    like = review.audit["n_cells"]
    flags = np.zeros(like.shape, np.uint8)
    for finding in review.findings:
        slices = [finding.at.get(dim, slice(None)) for dim in like.dims[1:]]
        flags[finding.faulty_frames, *slices] |= KINDS[finding.kind].flag

    kind_of_bit = {info.flag: kind for kind, info in KINDS.items() if info.flag}
    bits = sorted(kind_of_bit)
    attrs = {
        "long_name": "faults of the frame",
        "flag_masks": np.array(bits, np.uint8),
        "flag_meanings": " ".join(kind_of_bit[bit] for bit in bits),
        "threshold": review.threshold,
    }
    return xr.DataArray(flags, like.coords, like.dims, name="flags", attrs=attrs)
