"""Reading an audit of format 1 as one of format 2. Its frames get blanks for the measures that they lack."""

import numpy as np
import xarray as xr

from xsop.audit.measure.variables import ALONG_TIME, FRAME_FORMAT_ATTRS, STILL_ATTRS
from xsop.cube.metadata import AUDIT_FORMAT


def is_outdated(audit: xr.Dataset) -> bool:
    """Whether it has an earlier format."""
    return int(audit.attrs.get("xsop_format", AUDIT_FORMAT)) < AUDIT_FORMAT


def upgraded(audit: xr.Dataset) -> xr.Dataset:
    """The audit with all variables of today's format. The blanks take no memory, and nothing is read."""
    if not is_outdated(audit):
        return audit
    frames = audit["n_cells"].variable
    added = {}
    for name, layout in ALONG_TIME.items():
        if layout.blank is not None:
            blanks = np.broadcast_to(layout.blank, frames.shape + layout.blank.shape)
            added[name] = xr.Variable((*frames.dims, *layout.dims), blanks, layout.attrs)

    numbers = audit["frame_number"].variable
    added["frame_format"] = xr.Variable(numbers.dims, np.ones(numbers.shape, np.uint8), FRAME_FORMAT_ATTRS)
    maps = audit["maps"].variable
    sizes = {dim: size for dim, size in maps.sizes.items() if dim != "mark"}
    zeros = np.broadcast_to(np.zeros((), maps.dtype), tuple(sizes.values()))
    added["still_maps"] = xr.Variable(tuple(sizes), zeros, STILL_ATTRS)
    return audit.assign(added).assign_attrs(xsop_format=AUDIT_FORMAT)
