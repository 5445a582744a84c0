"""One series of frames of a stored audit, in memory, as the checks see it."""

import functools
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsop.audit.measure.blocks import PATCHES
from xsop.audit.measure.dataset import AuditInfo
from xsop.audit.measure.measures import NAMES
from xsop.audit.measure.portraits import unpacked
from xsop.audit.series.seasons import Folding, cycle_foldings, natural_season
from xsop.cube.earth import Sweep, sweep_of
from xsop.kernels.audit.rows import blocks_along
from xsop.kernels.audit.sample import COUNTS, VALUES
from xsop.results.audit import Box
from xsop.results.timeline import Timeline

FRAMES_AT_ONCE = 4096  # whose thumbnails are worked on together; this bounds the memory
STRUCTURED_SQUARES = 50  # that are not flat, for a frame to count as more than dry
STRUCTURED_SQUARES_OF_TINY_GRID = 6  # a tiny grid needs half of its squares, but at least these
NEARLY_WHOLE_GRID = 0.9  # a box of this share says nothing about the place
SAME_PLACE = 4  # cells between two boxes that still count as one place

# A field has dry cells if this share of the cells has the lowest value, in this share of its frames or more.
DRY_SHARE = 0.15
DRY_FRAMES = 0.25

MAX_DWELL = 4  # frames
# Where rain holds a cell for less than the first number of frames, one storm can take the place of another between
# two frames. From the second number on it cannot.
FLEETING_DWELL = (1.15, 1.35)
MAX_CAUTION = 1.4
FRAMES_TO_KNOW_STORMS = 100  # with structure; in a longer archive the tail of the scores holds such storms


@dataclass(frozen=True, eq=False)
class Record:
    """``data`` has no further dimensions. ``record["mean"]`` gives a stored variable as a NumPy array."""

    data: xr.Dataset
    info: AuditInfo
    time: Timeline

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.data.variables[name].values

    @property
    def shape(self) -> tuple[int, int]:
        """Cells along y and x."""
        return self.info.grid.shape

    @functools.cached_property
    def sweep(self) -> Sweep | None:
        """The radar's geometry, if the grid is a polar sweep."""
        grid = self.info.grid
        return sweep_of(self.data, grid.y_dim, grid.x_dim)

    @property
    def rays_are_rows(self) -> bool:
        """Whether the grid is a sweep with its azimuths along y."""
        return self.sweep is not None and self.sweep.azimuth == self.info.grid.y_dim

    @functools.cached_property
    def season(self) -> Folding | None:
        """The frames by the natural day or year, where that moves the fields from frame to frame."""
        return natural_season(self.time)

    @functools.cached_property
    def foldings(self) -> tuple[Folding, ...]:
        """The frames by each period in which a fault could be seen to recur."""
        return tuple(cycle_foldings(self.time))

    def without_season(self, values: np.ndarray) -> np.ndarray:
        """A series along time, less its natural day or year."""
        return self.season.removed(values) if self.season else values

    def cases(self, measure: str) -> np.ndarray:
        """The number of cases behind a measure's share, in each frame."""
        return self["n_cases"][:, NAMES.index(measure)]

    @property
    def complete_squares(self) -> np.ndarray:
        """In each frame, the 2 x 2 squares that have data in all their cells."""
        return self.cases("activity")

    @property
    def active_squares(self) -> np.ndarray:
        """In each frame, the 2 x 2 squares that are not flat. A dry frame has none."""
        return self.cases("ties")

    @property
    def changed_cells(self) -> np.ndarray:
        """In each frame, the cells that differ from the frame before."""
        return self.cases("rise")

    @functools.cached_property
    def structured(self) -> np.ndarray:
        """Whether each frame shows something: it is neither empty nor nearly dry."""
        half_of_grid = self.complete_squares.max() // 2
        needed = np.clip(half_of_grid, STRUCTURED_SQUARES_OF_TINY_GRID, STRUCTURED_SQUARES)
        return self.active_squares >= needed

    @functools.cached_property
    def stale(self) -> np.ndarray:
        """Whether each frame equals the one before, wherever both hold data. Dry frames do not count."""
        overlaps = self.cases("persistence") >= self.active_squares
        return self.structured & overlaps & (self.changed_cells == 0)

    @functools.cached_property
    def floor(self) -> float | None:
        """The lowest value of most frames, such as no rain, if they share one."""
        has_data = self["n_cells"] > 0
        lowest = self["minimum"][has_data]
        if lowest.size < 2:
            return None
        usual = np.sort(lowest)[lowest.size // 2]
        is_shared = np.mean(lowest == usual) > 0.5
        return float(usual) if is_shared and np.isfinite(usual) else None

    @functools.cached_property
    def portrayed(self) -> np.ndarray:
        """Whether each frame has the measures that test a cause. Those from an audit of format 1 have not."""
        return self["frame_format"] > 1

    @functools.cached_property
    def wet_cells(self) -> np.ndarray:
        """In each frame, the cells above its lowest value."""
        return self["n_cells"] - self.patch_sizes("lowest")

    @functools.cached_property
    def has_dry_cells(self) -> bool:
        """Whether a good part of a usual frame has its lowest value, as in rain, reflectivity or ice."""
        if not self.structured.any():
            return False
        wet_shares = self.wet_cells[self.structured] / self["n_cells"][self.structured]
        return bool(np.quantile(wet_shares, DRY_FRAMES) < 1 - DRY_SHARE)

    @functools.cached_property
    def usual_range(self) -> float:
        """The median range of a frame's values, without its two extremes."""
        ranges = np.abs(self["next_maximum"] - self["next_minimum"])[self.structured]
        ranges = ranges[np.isfinite(ranges)]
        return float(np.median(ranges)) if ranges.size else 0.0

    @property
    def units(self) -> str:
        """Those of the variable, or no text."""
        return str(self.data.attrs.get("units") or "")

    def sample_value(self, name: str) -> np.ndarray:
        """One of the ``VALUES`` of each frame's sample of cells."""
        return self["sample_values"][:, VALUES.index(name)].astype(float)

    @functools.cached_property
    def resolution(self) -> np.ndarray:
        """In each frame, the smallest difference between two values, as far as the sample shows it."""
        first_step = self["next_minimum"] - self["minimum"]
        return np.minimum(self.sample_value("resolution"), np.where(first_step > 0, first_step, np.inf))

    def sample_count(self, name: str) -> np.ndarray:
        """One of its ``COUNTS``."""
        return self["sample_counts"][:, COUNTS.index(name)].astype(int)

    def thumbnails(self, frames: np.ndarray | slice) -> np.ndarray:
        """The stored bytes (frame, row, column) of some frames. A grid of few cells has fewer blocks."""
        rows, columns = self.shape
        return self["thumbnail"][frames, :rows, :columns]

    def block_means(self, frames: np.ndarray | slice) -> np.ndarray:
        """The thumbnails in physical units."""
        return unpacked(self.thumbnails(frames), self["thumbnail_range"][frames])

    def box_of_blocks(self, blocks: Box) -> Box:
        """The cells of some blocks of the thumbnails."""
        rows, columns = map(blocks_along, self.shape)
        top, below = np.searchsorted(rows, [blocks.top, blocks.bottom + 1]).tolist()
        left, beyond = np.searchsorted(columns, [blocks.left, blocks.right + 1]).tolist()
        return Box(top, below - 1, left, beyond - 1)

    @functools.cached_property
    def dwell(self) -> float:
        """For about how many frames the weather holds a cell, from 1 to MAX_DWELL."""
        weights = self.cases("persistence") + 1e-9  # they must not all be 0
        kept_order = np.average(np.nan_to_num(self["persistence"]), weights=weights)
        changed_order = max(1 - kept_order, 1e-3)
        # Between two unrelated frames, half of the neighbours change their order.
        return float(np.clip(0.5 / changed_order, 1, MAX_DWELL))

    @functools.cached_property
    def caution(self) -> float:
        """A factor that raises the threshold for what weather can mimic.

        It exceeds 1 for a short archive of rain whose frames lie far apart.
        """
        if self.floor is None:
            return 1.0
        fleeting = np.interp(self.dwell, FLEETING_DWELL, [1, 0])
        seen = max(int(self.structured.sum()), 1)
        inexperience = min(1, FRAMES_TO_KNOW_STORMS / seen)
        return float(1 + (MAX_CAUTION - 1) * fleeting * inexperience)

    def patch_sizes(self, patch: str) -> np.ndarray:
        """The size of one of the stored ``PATCHES`` in each frame."""
        return self.patch(patch)[:, 0]

    def patch_box(self, patch: str, frames: int | np.ndarray) -> Box | None:
        """The box around a patch in these frames; None if it is empty or spans nearly the whole grid."""
        rows = np.atleast_2d(self.patch(patch)[frames])
        size, top, bottom, left, right = rows.T
        there = size > 0
        if not there.any():
            return None
        last_column = self.shape[1] - 1
        box = Box(
            top=int(top[there].min()),
            bottom=int(bottom[there].max()),
            left=int(left[there].min()),
            right=min(int(right[there].max()), last_column),
        )
        return None if box.is_most_of(self.shape, NEARLY_WHOLE_GRID) else box

    def split_by_place(self, patch: str, frames: np.ndarray) -> list[np.ndarray]:
        """Consecutive frames, split where the patch jumps to another place."""
        boxes = self.patch(patch)[frames, 1:]
        starts = boxes[:, ::2]  # top and left
        ends = boxes[:, 1::2] + SAME_PLACE  # bottom and right
        moved_on = starts[1:] > ends[:-1]
        moved_back = starts[:-1] > ends[1:]
        jumped = (moved_on | moved_back).any(axis=1)
        return np.split(frames, np.flatnonzero(jumped) + 1)

    def patch(self, patch: str) -> np.ndarray:
        """For each frame: size, top, bottom, left and right."""
        return self["patches"][:, PATCHES.index(patch)]
