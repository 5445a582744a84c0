"""The variables of a stored audit: their dimensions and attributes. docs/formats.md describes the format."""

from typing import NamedTuple

import numpy as np

from xsop.audit.measure.blocks import PATCH_PARTS, PATCHES, STEPS_PER_UNIT
from xsop.audit.measure.measures import CONTRASTS, MEASURES, NAMES
from xsop.audit.measure.portraits import NO_DATA, OUTSIDE_PARTS, TOP
from xsop.kernels.audit.contrasts import PARTS
from xsop.kernels.audit.counts import MARKS, STILL
from xsop.kernels.audit.motion import MOTION_PARTS
from xsop.kernels.audit.rows import BLOCKS
from xsop.kernels.audit.sample import COUNTS, VALUES
from xsop.kernels.audit.spikes import SPIKE_PARTS
from xsop.kernels.audit.spokes import LINE_PARTS, MAX_LINES


class Layout(NamedTuple):
    """``dims`` are those after time and the further dimensions."""

    attrs: dict[str, str]
    dims: tuple[str, ...] = ()
    blank: np.ndarray | None = None  # what a frame of format 1 has in its place; None if that format has it too


def _nans(*shape: int) -> np.ndarray:
    return np.full(shape, np.nan, np.float32)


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
    "gradient": Layout({"long_name": "mean difference between neighbours along x"}, blank=_nans()),
    "curvature": Layout({"long_name": "mean difference from the middle of both neighbours along x"}, blank=_nans()),
    "change": Layout({"long_name": "mean difference from the frame before"}, blank=_nans()),
    "n_kept": Layout({"long_name": "unequal neighbours along x that kept their values"}, blank=np.zeros((), np.int32)),
    "thumbnail": Layout(
        attrs={"long_name": f"block means: {TOP} times the root of their place in the range; {NO_DATA} for no data"},
        dims=("block_y", "block_x"),
        blank=np.full((BLOCKS, BLOCKS), NO_DATA, np.uint8),
    ),
    "thumbnail_range": Layout(
        attrs={"long_name": "lowest and highest block mean"},
        dims=("block_end",),
        blank=np.full(2, np.nan),
    ),
    "sample_values": Layout(
        attrs={"long_name": "values in a sample of the cells above the lowest", "sample_value": " ".join(VALUES)},
        dims=("sample_value",),
        blank=_nans(len(VALUES)),
    ),
    "sample_counts": Layout(
        attrs={"long_name": "counts in that sample", "sample_count": " ".join(COUNTS)},
        dims=("sample_count",),
        blank=np.zeros(len(COUNTS), np.int16),
    ),
    "outside": Layout(
        attrs={"long_name": "cells outside the valid range", "outside_part": " ".join(OUTSIDE_PARTS)},
        dims=("outside_part",),
        blank=_nans(len(OUTSIDE_PARTS)),
    ),
    "spikes": Layout(
        attrs={"long_name": "cells that stand out most", "spike": "pit peak", "spike_part": " ".join(SPIKE_PARTS)},
        dims=("spike", "spike_part"),
        blank=np.zeros((2, len(SPIKE_PARTS)), np.float32),
    ),
    "motion": Layout(
        attrs={
            "long_name": "motion since the frame before",
            "motion_axis": "y x",
            "motion_part": " ".join(MOTION_PARTS),
        },
        dims=("motion_axis", "motion_part"),
        blank=np.zeros((2, len(MOTION_PARTS)), np.int16),
    ),
    "lines": Layout(
        attrs={"long_name": "thin lines of echo", "line_part": " ".join(LINE_PARTS)},
        dims=("echo_line", "line_part"),
        blank=np.zeros((MAX_LINES, len(LINE_PARTS)), np.uint16),
    ),
}
FRAME_FORMAT_ATTRS = {"long_name": "format in which the frame was measured"}
STORED_MARKS = MARKS[:STILL]  # in "maps"; the last has a variable of its own, since format 1 lacks it
MAPS_ATTRS = {
    "long_name": "frames in which a cell was judged, a peak, a pit or an echo",
    "mark": " ".join(STORED_MARKS),
}
STILL_ATTRS = {"long_name": "frames in which a cell was an echo, and the same as in the frame before"}
TILE_DIMS = ("lag", "tally", "tally_y", "tally_x")

FOR_APPENDING = ("last_frame", "last_tiles")
SINCE_FORMAT_2 = (*(name for name in ALONG_TIME if ALONG_TIME[name].blank is not None), "frame_format", "still_maps")
ALL_VARIABLES = (*ALONG_TIME, "frame_number", "frame_format", "maps", "still_maps", "period_length", *FOR_APPENDING)
COMPRESSED = (*(name for name in ALONG_TIME if ALONG_TIME[name].dims), "maps", "still_maps", *FOR_APPENDING)

_DIMS_ALONG_TIME = [dim for layout in ALONG_TIME.values() for dim in layout.dims]
OWN_DIMS = (*dict.fromkeys(_DIMS_ALONG_TIME), "period", "mark", *TILE_DIMS)  # a cube may not use these names
