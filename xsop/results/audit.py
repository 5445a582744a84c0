"""What an audit found: the form that its table, its flags, its plot and its report share."""

import functools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsop.results.kinds import KINDS, Cause, Kind
from xsop.results.timeline import Timeline

THRESHOLD = 6.0  # the lowest score that is reported, unless the user gives another
NO_FRAMES = np.arange(0)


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
        """The smallest box around both."""
        return Box(
            min(self.top, other.top),
            max(self.bottom, other.bottom),
            min(self.left, other.left),
            max(self.right, other.right),
        )

    def meets(self, other: "Box") -> bool:
        """Whether the two share a cell."""
        shares_rows = self.top <= other.bottom and other.top <= self.bottom
        shares_columns = self.left <= other.right and other.left <= self.right
        return shares_rows and shares_columns

    @property
    def cells(self) -> tuple[slice, slice]:
        """An index for a map."""
        return slice(self.top, self.bottom + 1), slice(self.left, self.right + 1)

    @property
    def shape(self) -> tuple[int, int]:
        """Its numbers of rows and of columns."""
        return self.bottom - self.top + 1, self.right - self.left + 1

    @property
    def size(self) -> int:
        """How many cells it holds."""
        rows, columns = self.shape
        return rows * columns

    def is_most_of(self, shape: tuple[int, int], share: float) -> bool:
        """Whether it covers at least this share of a grid."""
        return self.size >= share * shape[0] * shape[1]


class Distortion(NamedTuple):
    """A change that can be undone: what was done to frames that should be like the others."""

    flipped: bool = False  # y is reversed
    mirrored: bool = False  # x is reversed
    shift: tuple[int, int] = (0, 0)  # cells by which the content lies at higher indices, along y and x
    factor: float = 1.0
    offset: float = 0.0  # added after the factor

    def undone(self, cells: np.ndarray) -> np.ndarray:
        """Frames (..., y, x) as they should be. What a shift pushed over one edge comes in at the other."""
        cells = np.roll(cells, np.negative(self.shift), axis=(-2, -1))
        cells = cells[..., :: -1 if self.flipped else 1, :: -1 if self.mirrored else 1]
        return (cells - self.offset) / self.factor


@dataclass(frozen=True, eq=False)
class Finding:
    """One fault, as data. ``audit.wording`` makes its sentence, and ``audit.ranking`` gives it its place.

    ``first`` and ``last`` are positions along time, both included. A gap runs from the frame before it to the frame
    after it. A break has ``first == last``, the frame after it.
    """

    kind: Kind
    first: int
    last: int

    # What was found
    score: float = np.inf  # infinite if the finding is exact
    measure: str = ""  # a key of ``Review.series``, where there is such a series
    symptom: object = None  # what the check saw: a small dataclass from the check's file, for the sentence
    cause: Cause = "unknown"
    confirmed: bool = False  # its cause was tested and holds, or it is exact
    magnitude: float = np.nan  # the cause's size, as ``findings`` describes it
    distortion: Distortion | None = None  # of its frames, or of those after a break, if it can be undone
    size: float = np.nan  # how large the fault is; ``audit.ranking`` says in which unit for each kind
    share: float = np.nan  # of a fixed feature: of its frames, those in which it has an echo and its surroundings none
    check: str = ""  # the name of the check that found it, which the review fills in

    # When and where
    frames: np.ndarray | None = None  # the frames that it touches, if not all from first to last
    span: tuple[object, object] | None = None  # its times where they are no frame's: of a gap, or of a file
    reach: int = 1  # frames on each side that were compared
    box: Box | None = None  # None for the whole grid
    cells: np.ndarray | None = None  # True for its cells within the box, where they are known
    at: Mapping[Hashable, int] = field(default_factory=dict)  # its position along further dimensions
    members: tuple["Finding", ...] = ()  # the findings that a grouped row stands for

    # For its picture
    example: int | None = None  # the frame that shows it best, if not the first
    value: float | None = None  # the wrong value that its cells share, if they do
    lines: np.ndarray | None = None  # of spokes: (line, end, row or column)
    profile: xr.DataArray | None = None  # of a cycle: the usual change of the measure at each phase
    maps: tuple[xr.DataArray, ...] = ()  # of a fixed feature: (y, x) maps that show it, each with a long_name
    history: xr.DataArray | None = None  # of a fixed feature: its strength in each period, along their first frames

    @classmethod
    def of_frames(cls, kind: Kind, span: np.ndarray, /, **fields: Any) -> "Finding":
        """A finding from the first to the last of these positions."""
        return cls(kind, int(span[0]), int(span[-1]), **fields)

    @classmethod
    def of_members(cls, members: Sequence["Finding"], shape: tuple[int, int], max_share: float) -> "Finding":
        """One row for fixed features of one cause. It has no box if that would cover ``max_share`` of the grid."""
        box = functools.reduce(Box.joined, [member.box for member in members if member.box])
        return replace(
            max(members, key=lambda member: member.score),
            first=min(member.first for member in members),
            last=max(member.last for member in members),
            size=sum(member.size for member in members),
            box=None if box.is_most_of(shape, max_share) else box,
            cells=None,
            members=tuple(members),
        )

    @property
    def touched(self) -> np.ndarray:
        """The frames that it touches."""
        if self.frames is None:
            return np.arange(self.first, self.last + 1)
        return self.frames

    @property
    def faulty_frames(self) -> np.ndarray:
        """The frames that are themselves at fault. Kinds without a flag, such as gaps and breaks, have none."""
        return self.touched if KINDS[self.kind].flag else NO_FRAMES

    @property
    def is_step(self) -> bool:
        """Whether this is a lasting change, of which no single frame is at fault."""
        if self.kind == "coverage":
            return self.touched.size == 0
        return self.kind == "break"

    @property
    def shift(self) -> tuple[float, float]:
        """Cells by which the content lies at higher indices than it should, or NaN twice for another cause."""
        if self.cause == "shifted" and self.distortion:
            return self.distortion.shift
        return np.nan, np.nan

    @property
    def parts(self) -> tuple[Box, ...]:
        """Where the members lie, for a row of several features."""
        return tuple(member.box for member in self.members if member.box and member.cells is not None)


@dataclass(frozen=True, eq=False)
class Review:
    """An audit, judged at one threshold."""

    audit: xr.Dataset  # its attrs name variable, units, time_dim, y_dim and x_dim; its coordinates place the grid
    threshold: float
    time: Timeline
    shape: tuple[int, int]
    verdict: tuple[str, ...]  # a few sentences
    findings: tuple[Finding, ...]  # the most important first
    messages: Mapping[Finding, str]  # the sentence of each
    skipped: tuple[str, ...]  # a sentence for each check that was left out, or could see only a part
    series: Mapping[str, xr.DataArray]  # along time and further dimensions, each with a long_name

    @property
    def times(self) -> np.ndarray:
        """The frames' labels, or their positions where they have none."""
        return self.time.labels
