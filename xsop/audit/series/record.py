"""One series of frames of an audit, in memory, as the checks see it."""

import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xsop.audit.measure.blocks import PATCHES
from xsop.audit.measure.dataset import AuditInfo
from xsop.audit.measure.measures import NAMES
from xsop.cube.earth import axis_values, lon_lat, sweep_of
from xsop.results.audit import Box
from xsop.results.timeline import Timeline

STRUCTURED = 50  # squares that are not flat, for a frame to count as more than dry


@dataclass(frozen=True, eq=False)
class Record:
    """``data`` has no further dimensions. The checks add a sentence to ``skipped`` for what they leave out."""

    data: xr.Dataset
    info: AuditInfo
    time: Timeline
    threshold: float
    skipped: list[str]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.data.variables[name].values

    @property
    def shape(self) -> tuple[int, int]:
        """Cells along y and x."""
        return self.info.grid.shape

    def cases(self, measure: str) -> np.ndarray:
        """The n of a measure in each frame."""
        return self["n_cases"][:, NAMES.index(measure)]

    @functools.cached_property
    def structured(self) -> np.ndarray:
        """The frames that show something: they are neither empty nor (nearly) dry."""
        return self.cases("ties") >= min(STRUCTURED, max(self.cases("activity").max() // 2, 6))

    @functools.cached_property
    def floor(self) -> float | None:
        """The least value of most frames, such as no rain, if they share one."""
        least = self["minimum"][self["n_cells"] > 0]
        if least.size < 2:
            return None
        usual = np.sort(least)[least.size // 2]
        return float(usual) if np.mean(least == usual) > 0.5 and np.isfinite(usual) else None

    @functools.cached_property
    def dwell(self) -> float:
        """For about how many frames the weather holds a cell, from 1 to 4."""
        kept = np.average(np.nan_to_num(self["persistence"]), weights=self.cases("persistence") + 1e-9)
        return float(np.clip(0.5 / max(1 - kept, 1e-3), 1, 4))

    @functools.cached_property
    def caution(self) -> float:
        """By how much to raise the bar for what weather can mimic, where a short archive has not seen enough of it.

        That is so for rain whose frames lie so far apart that one storm can take the place of another.
        """
        fleeting = 0 if self.floor is None else float(np.clip((1.35 - self.dwell) / 0.2, 0, 1))
        return 1 + 0.4 * fleeting * min(1, 100 / max(int(self.structured.sum()), 1))

    def sizes(self, patch: str) -> np.ndarray:
        """The size of one of the patches in each frame."""
        return self["patches"][:, PATCHES.index(patch), 0]

    def box(self, patch: str, frames: int | np.ndarray) -> Box | None:
        """The box around a patch in these frames; None if it is empty or spans nearly the whole grid."""
        patches = np.atleast_2d(self["patches"][frames, PATCHES.index(patch)])
        if not len(patches := patches[patches[:, 0] > 0]):
            return None
        (top, left), (bottom, right) = patches[:, 1::2].min(axis=0), patches[:, 2::2].max(axis=0)
        box = Box(int(top), int(bottom), int(left), min(int(right), self.shape[1] - 1))
        return box if box.size < 0.9 * self.shape[0] * self.shape[1] else None

    def by_place(self, patch: str, frames: np.ndarray) -> list[np.ndarray]:
        """Consecutive frames, split where the patch jumps to another place."""
        boxes = self["patches"][frames, PATCHES.index(patch), 1:]
        apart = (boxes[1:, ::2] > boxes[:-1, 1::2] + 4) | (boxes[:-1, ::2] > boxes[1:, 1::2] + 4)
        return np.split(frames, np.flatnonzero(apart.any(axis=1)) + 1)

    @functools.cached_property
    def place(self) -> Callable[[Box | None], str]:
        """Words for a box, with a space before them. Many findings share theirs."""
        grid = self.info.grid
        coords = self.data.drop_vars(list(self.data.data_vars)).drop_dims([grid.time_dim], errors="ignore")
        return functools.cache(functools.partial(_place, coords, grid.y_dim, grid.x_dim))

    def value(self, number: float) -> str:
        """A cell's value in a sentence, with enough digits to name it in ``missing=``."""
        if not abs(number) < 3.5e38 or (abs(number) < 1e10 and number % 1 == 0):
            return f"{number:.17g}"
        single = np.float32(number)
        return f"{float(str(single)) if float(single) == number else number:.10g}"

    def frames(self, at: np.ndarray) -> tuple[str, bool]:
        """The subject of a sentence about these frames, and whether it is singular."""
        if len(at) == 1:
            return f"The frame of {self.time.name(at[0])}", True
        return f"{len(at):,} frames {self.time.between(at[0], at[-1])}", False


def _place(coords: xr.Dataset, y: Hashable, x: Hashable, box: Box | None) -> str:
    """A box by its bearing from the radar, its middle on Earth, or its cells."""
    if box is None:
        return ""
    if (sweep := sweep_of(coords, y, x)) and (azimuths := axis_values(coords, sweep.azimuth)) is not None:
        rays, gates = (box[:2], box[2:]) if sweep.azimuth == y else (box[2:], box[:2])
        ranges = coords[sweep.range].values[list(gates)] * sweep.metres / 1000
        bearing = _span(*(f"{azimuths[ray] % 360:.4g}°" for ray in rays))
        return f" at azimuth {bearing}, {_span(*(f'{km:.0f}' for km in ranges))} km from the radar"
    middle = lon_lat(coords, y, x, (box.top + box.bottom) / 2, (box.left + box.right) / 2) if coords.coords else None
    if middle is not None and np.isfinite(middle).all():
        lon, lat = map(float, middle)
        return f" around {abs(lat):.2f}°{'NS'[lat < 0]} {abs(lon):.2f}°{'EW'[lon < 0]}"
    rows, columns = (
        f"{name}{'s' * (low != high)} {_span(str(low), str(high))}"
        for name, low, high in (("row", *box[:2]), ("column", *box[2:]))
    )
    return f" in {rows}, {columns}"


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"
