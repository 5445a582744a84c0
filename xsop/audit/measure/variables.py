"""The variables of a stored audit: their dimensions and attributes. docs/formats.md describes the format."""

from typing import NamedTuple

from xsop.audit.measure.blocks import PATCH_PARTS, PATCHES, STEPS_PER_UNIT
from xsop.audit.measure.measures import CONTRASTS, MEASURES, NAMES
from xsop.kernels.audit.contrasts import PARTS
from xsop.kernels.audit.counts import MARKS


class Layout(NamedTuple):
    """``dims`` are those after time and the further dimensions."""

    attrs: dict[str, str]
    dims: tuple[str, ...] = ()


ALONG_TIME: dict[str, Layout] = {
    "n_cells": Layout({"long_name": "cells with data"}),
    "minimum": Layout({"long_name": "lowest value"}),
    "maximum": Layout({"long_name": "highest value"}),
    "next_minimum": Layout({"long_name": "second-lowest value"}),
    "next_maximum": Layout({"long_name": "second-highest value"}),
    "mean": Layout({"long_name": "mean value"}),
    **{measure.name: Layout({"long_name": f"{measure.name}: {measure.long_name}"}) for measure in MEASURES},
    "checksum": Layout({"long_name": "checksum of the order of the cells"}),
    "active": Layout(
        attrs={"long_name": "root of the number of squares that are not flat"},
        dims=("part_y", "part_x"),
    ),
    "n_cases": Layout(
        attrs={"long_name": "cases behind each share", "measure": " ".join(NAMES)},
        dims=("measure",),
    ),
    "patches": Layout(
        attrs={"long_name": "sets of cells", "patch": " ".join(PATCHES), "patch_part": " ".join(PATCH_PARTS)},
        dims=("patch", "patch_part"),
    ),
    "contrasts": Layout(
        attrs={
            "long_name": f"{STEPS_PER_UNIT} times the inverse hyperbolic sine of all parts but the window",
            "contrast": " ".join(CONTRASTS),
            "contrast_part": " ".join(PARTS),
        },
        dims=("measure", "contrast", "contrast_part"),
    ),
}
MAPS_ATTRS = {"long_name": "frames in which a cell was judged, a peak, a pit or an echo", "mark": " ".join(MARKS)}
TILE_DIMS = ("lag", "tally", "tally_y", "tally_x")

FOR_APPENDING = ("last_frame", "last_tiles")
ALL_VARIABLES = (*ALONG_TIME, "frame_number", "maps", "period_length", *FOR_APPENDING)
COMPRESSED = ("contrasts", "patches", "maps", *FOR_APPENDING)

_DIMS_ALONG_TIME = [dim for layout in ALONG_TIME.values() for dim in layout.dims]
OWN_DIMS = (*dict.fromkeys(_DIMS_ALONG_TIME), "period", "mark", *TILE_DIMS)  # a cube may not use these names
