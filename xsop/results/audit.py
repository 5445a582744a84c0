"""What an audit found: the form that its table, its flags, its plot and its report share."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, get_args

import numpy as np
import xarray as xr

from xsop.results.timeline import Timeline

Kind = Literal["file", "gap", "empty", "repeat", "coverage", "code", "frame", "break", "cycle", "fixed"]
KINDS: tuple[Kind, ...] = get_args(Kind)
THRESHOLD = 6.0
# For one and for several, where that takes more than an s.
NOUNS: dict[Kind, tuple[str, str]] = {
    "file": ("faulty file", ""),
    "gap": ("gap", ""),
    "empty": ("empty spell", ""),
    "repeat": ("repeat", ""),
    "coverage": ("change of coverage", "changes of coverage"),
    "code": ("undeclared code", ""),
    "frame": ("spell of odd frames", "spells of odd frames"),
    "break": ("break", ""),
    "cycle": ("cycle", ""),
    "fixed": ("fixed feature", ""),
}


class Box(NamedTuple):
    """Rows and columns of the grid, from 0, with both ends included."""

    top: int
    bottom: int
    left: int
    right: int

    @classmethod
    def whole(cls, shape: tuple[int, int]) -> "Box":
        """All cells of a grid."""
        return cls(0, shape[0] - 1, 0, shape[1] - 1)

    def padded(self, rows: int, columns: int, shape: tuple[int, ...]) -> "Box":
        """With this many more rows and columns on each side, as far as the grid reaches."""
        return Box(
            max(self.top - rows, 0),
            min(self.bottom + rows, shape[0] - 1),
            max(self.left - columns, 0),
            min(self.right + columns, shape[1] - 1),
        )

    def joined(self, other: "Box") -> "Box":
        """The least box around both."""
        return Box(
            min(self.top, other.top),
            max(self.bottom, other.bottom),
            min(self.left, other.left),
            max(self.right, other.right),
        )

    @property
    def cells(self) -> tuple[slice, slice]:
        """An index for a map."""
        return slice(self.top, self.bottom + 1), slice(self.left, self.right + 1)

    @property
    def size(self) -> int:
        """How many cells it holds."""
        return (self.bottom - self.top + 1) * (self.right - self.left + 1)


@dataclass(frozen=True, eq=False)
class Finding:
    """One cause. ``first`` and ``last`` are positions along time, both included.

    A gap runs from the frame before it to the frame after it. A break has ``first == last``, the frame after it.
    """

    kind: Kind
    first: int
    last: int
    message: str
    score: float = np.inf
    measure: str = ""  # a key of ``Review.series`` where there is such a series
    box: Box | None = None  # None for the whole grid
    frames: np.ndarray | None = None  # the frames that it touches, if not all from first to last
    example: int | None = None  # the frame that shows it best, if not the first
    span: tuple[object, object] | None = None  # its times where they are no frame's: of a gap, or of a file
    at: Mapping[Hashable, int] = field(default_factory=dict)  # its position along further dimensions
    weight: float = 1.0  # for ranking: how much it matters, among all kinds
    reach: int = 1  # frames on each side that were compared
    profile: xr.DataArray | None = None  # of a cycle: the usual change of the measure at each phase, in scores
    maps: tuple[xr.DataArray, ...] = ()  # of a fixed feature: (y, x) maps that show it, each with a long_name
    parts: tuple[Box, ...] = ()  # of several fixed features in one row: each of them
    history: xr.DataArray | None = None  # of a fixed feature: its strength in each period, along their first frames

    @property
    def touched(self) -> np.ndarray:
        """The frames that it touches."""
        return np.arange(self.first, self.last + 1) if self.frames is None else self.frames


@dataclass(frozen=True, eq=False)
class Review:
    """An audit, judged at one threshold."""

    audit: xr.Dataset  # its attrs name variable, units, time_dim, y_dim and x_dim; its coordinates place the grid
    threshold: float
    time: Timeline
    shape: tuple[int, int]
    verdict: tuple[str, ...]  # a few sentences
    findings: tuple[Finding, ...]  # the most important first
    skipped: tuple[str, ...]  # a sentence for each check that was left out
    series: Mapping[str, xr.DataArray]  # along time and further dimensions, each with a long_name

    @property
    def times(self) -> np.ndarray:
        """The frames' labels, or their positions where they have none."""
        return self.time.labels
