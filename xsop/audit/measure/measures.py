"""What the audit measures in each tile, and which frames it compares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsop.kernels.audit.contrasts import SIDE, regions_along
from xsop.kernels.audit.counts import TALLIES
from xsop.results.audit import Box

TILE_STEP = 8  # cells: a smaller tile has too few cases, and the kernel counts 8 columns at a time
MAX_TILES = 3 * SIDE  # along each axis: three to a region, so that a region's tiles show their scatter


class Contrast(NamedTuple):
    """Of the last ``frames`` frames, those from ``near`` to before ``far`` steps back are set against the others."""

    near: int
    far: int
    frames: int

    @property
    def lag(self) -> int:
        """How long after the frame in question the comparison is complete. It is stored there."""
        return self.far - 1


# A jump between two frames, one odd frame, and a step seen over 4 and over 12 frames on each side.
CONTRASTS = ("jump", "odd", "short", "long")
JUMP, ODD, SHORT, LONG = range(len(CONTRASTS))

_TWO_FRAMES = Contrast(near=0, far=1, frames=2)
_MIDDLE_OF_THREE = Contrast(near=1, far=2, frames=3)
_MIDDLE_TWO_OF_FOUR = Contrast(near=1, far=3, frames=4)
_FIRST_OF_TWO = Contrast(near=1, far=2, frames=2)
_SHORT_STEP = Contrast(near=0, far=4, frames=8)
_LONG_STEP = Contrast(near=0, far=12, frames=24)
_UNUSED = Contrast(near=0, far=0, frames=0)

HISTORY = _LONG_STEP.frames - 1  # earlier frames that a new one is compared with


@dataclass(frozen=True)
class Measure:
    """A share: ``hits`` among ``cases``. Each is a weighted sum of the kernel's tallies."""

    name: str
    long_name: str
    hits: dict[str, int]
    cases: dict[str, int]
    contrasts: tuple[Contrast, ...] = (_TWO_FRAMES, _MIDDLE_OF_THREE, _SHORT_STEP, _LONG_STEP)
    # A measure that compares a frame with the one before is moved twice by an odd frame: the second time in the same
    # direction (1) or in the other (-1). It is 0 for a measure of one frame alone.
    again: int = 0


_ALL_STEPS = {"x_steps": 1, "y_steps": 1}
MEASURES = (
    Measure(
        "roughness",
        "share of rough squares among those without ties",
        hits={"rough": 1},
        cases={"untied": 1},
    ),
    Measure(
        "direction",
        "share of ridges along y among all ridges",
        hits={"rows_differ": 1},
        cases={"second": 1},
    ),
    Measure(
        "ties",
        "share of squares with a tie among those that are not flat",
        hits={"active": 1, "untied": -1},
        cases={"active": 1},
    ),
    Measure(
        "steps",
        "share of unequal neighbours in squares that are not flat",
        hits=_ALL_STEPS,
        cases={"active": 2},
    ),
    Measure(
        "grain",
        "share of steps that run along y",
        hits={"y_steps": 1},
        cases=_ALL_STEPS,
    ),
    Measure(
        "row_stripes",
        "share of steps along y that fit stripes in every second row",
        hits={"y_zigzag": 1},
        cases={"y_steps": 1},
    ),
    Measure(
        "column_stripes",
        "share of steps along x that fit stripes in every second column",
        hits={"x_zigzag": 1},
        cases={"x_steps": 1},
    ),
    Measure(
        "activity",
        "share of squares that are not flat",
        hits={"active": 1},
        cases={"complete": 1},
    ),
    Measure(
        "persistence",
        "share of neighbours that kept their order",
        hits={"x_kept": 1, "y_kept": 1},
        cases={"x_pairs": 1, "y_pairs": 1},
        contrasts=(_MIDDLE_OF_THREE, _MIDDLE_TWO_OF_FOUR, _SHORT_STEP, _LONG_STEP),
        again=1,
    ),
    Measure(
        "rise",
        "share of cells that rose among those that changed",
        hits={"rose": 1},
        cases={"changed": 1},
        contrasts=(_MIDDLE_OF_THREE, _FIRST_OF_TWO),
        again=-1,
    ),
)
NAMES = tuple(measure.name for measure in MEASURES)


def _tally_weights(measure: Measure) -> list[list[int]]:
    return [[weights.get(tally, 0) for tally in TALLIES] for weights in (measure.hits, measure.cases)]


def _all_contrasts(measure: Measure) -> list[Contrast]:
    unused = len(CONTRASTS) - len(measure.contrasts)
    return [*measure.contrasts, *[_UNUSED] * unused]


# The same as arrays, for the kernel.
RECIPES = np.array([_tally_weights(measure) for measure in MEASURES], np.int32)
GROUPS = np.array([_all_contrasts(measure) for measure in MEASURES])


def tile_size(shape: tuple[int, int]) -> tuple[int, int]:
    """Rows and columns of a tile."""
    rows = max(math.ceil(shape[0] / MAX_TILES), TILE_STEP)
    column_steps = math.ceil(shape[1] / (TILE_STEP * MAX_TILES))
    return rows, TILE_STEP * column_steps


def window_box(window: Sequence[int], shape: tuple[int, int]) -> Box:
    """The cells of a window, which is given by its first row and column of regions, and their numbers."""
    first_row, first_column, rows, columns = window
    tile_rows, tile_columns = tile_size(shape)
    top, bottom = _cells_of_regions(first_row, rows, shape[0], tile_rows)
    left, right = _cells_of_regions(first_column, columns, shape[1], tile_columns)
    return Box(top, bottom, left, right)


def _cells_of_regions(first: int, count: int, cells: int, tile: int) -> tuple[int, int]:
    """The first and last cell of some regions along one axis."""
    region_of_tile = regions_along(math.ceil(cells / tile))
    start, stop = tile * np.searchsorted(region_of_tile, [first, first + count])
    return int(start), int(min(stop, cells)) - 1
