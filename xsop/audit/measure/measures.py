"""What the audit measures in each tile, and which frames it compares."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsop.kernels.audit.contrasts import SIDE, regions_along
from xsop.kernels.audit.counts import TALLIES
from xsop.results.audit import Box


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
JUMP, ODD, SHORT, LONG = range(4)
_STEPS = Contrast(0, 4, 8), Contrast(0, 12, 24)
_OF_FRAMES = Contrast(0, 1, 2), Contrast(1, 2, 3), *_STEPS
HISTORY = _STEPS[-1].frames - 1


@dataclass(frozen=True)
class Measure:
    """A share k / n, each a sum of tallies. ``more`` and ``less`` say what a field is like when it rises or falls."""

    name: str
    long_name: str
    k: dict[str, int]
    n: dict[str, int]
    more: str
    less: str
    contrasts: tuple[Contrast, ...] = _OF_FRAMES
    # A measure that compares a frame with the one before is moved twice by an odd frame: the second time like this.
    again: int = 0


_STEP = {"x_steps": 1, "y_steps": 1}
MEASURES = (
    Measure("roughness", "share of rough squares among those without ties", {"rough": 1}, {"untied": 1},
            "rougher", "smoother"),
    Measure("direction", "share of ridges along y among all ridges", {"rows_differ": 1}, {"second": 1},
            "more streaked along y", "more streaked along x"),
    Measure("ties", "share of squares with a tie among those that are not flat", {"active": 1, "untied": -1},
            {"active": 1}, "coarser in value", "finer in value"),
    Measure("steps", "share of unequal neighbours in squares that are not flat", _STEP, {"active": 2},
            "finer in value or resolution", "coarser in value or resolution"),
    Measure("grain", "share of steps that run along y", {"y_steps": 1}, _STEP,
            "more banded along x", "more banded along y"),
    Measure("row_stripes", "share of steps along y that fit stripes in every second row", {"y_zigzag": 1},
            {"y_steps": 1}, "striped otherwise from row to row", "striped otherwise from row to row"),
    Measure("column_stripes", "share of steps along x that fit stripes in every second column", {"x_zigzag": 1},
            {"x_steps": 1}, "striped otherwise from column to column", "striped otherwise from column to column"),
    Measure("activity", "share of squares that are not flat", {"active": 1}, {"complete": 1},
            "flat in fewer places", "flat in more places"),
    Measure("persistence", "share of neighbours that kept their order", {"x_kept": 1, "y_kept": 1},
            {"x_pairs": 1, "y_pairs": 1}, "steadier from frame to frame", "less steady from frame to frame",
            (Contrast(1, 2, 3), Contrast(1, 3, 4), *_STEPS), again=1),
    Measure("rise", "share of cells that rose among those that changed", {"rose": 1}, {"changed": 1},
            "higher", "lower", (Contrast(1, 2, 3), Contrast(1, 2, 2)), again=-1),
)  # fmt: skip
NAMES = tuple(measure.name for measure in MEASURES)

RECIPES = np.array([[[side.get(tally, 0) for tally in TALLIES] for side in (m.k, m.n)] for m in MEASURES], np.int32)
GROUPS = np.array([[*m.contrasts, *[(0, 0, 0)] * (len(CONTRASTS) - len(m.contrasts))] for m in MEASURES])

_MOST_TILES = 3 * SIDE  # along each axis


def tile_size(shape: tuple[int, int]) -> tuple[int, int]:
    """Rows and columns of a tile: at least 8, and for the kernel's sake a multiple of 8 columns."""
    return max(8, -(-shape[0] // _MOST_TILES)), 8 * -(-shape[1] // (8 * _MOST_TILES))


def window_box(window: Sequence[int], shape: tuple[int, int]) -> Box:
    """The cells of a window: its first row and column of regions, and their numbers."""
    ends = []
    for size, tile, first, count in zip(shape, tile_size(shape), window[:2], window[2:], strict=True):
        low, high = np.searchsorted(regions_along(-(-size // tile)), [first, first + count])
        ends += [int(low * tile), int(min(high * tile, size) - 1)]
    return Box(*ends)
