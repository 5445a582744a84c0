"""What a job needs to know about its kind of result.

A ``Task`` computes a new result. An ``AppendTask`` also continues a stored one. The code for batches, locks and
appends knows nothing else about audits or charts.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import NamedTuple, TypedDict

import numpy as np
import xarray as xr

from xsop.jobs.sources.base import Inventory

# Takes frames with the dimensions (time, further ones, y, x), and returns their lazy result.
Step = Callable[[xr.DataArray], xr.Dataset]

# Takes the positions ``start`` and ``stop`` in the stored result, and returns those frames of the input.
ReadFrames = Callable[[int, int], xr.DataArray]


@dataclass(frozen=True)
class Traits:
    """The plain facts about a task."""

    # The name of the result in messages, such as "audit".
    noun: str
    # The label of the progress bar, such as "Auditing".
    progress_label: str
    # Whether an append takes in late and changed frames even without ``recompute``.
    recomputes_by_itself: bool = False
    # Whether a new result can only be started when all files are known.
    needs_all_files: bool = False
    # Whether each batch replaces variables that have no time dimension, such as maps of sums.
    has_running_totals: bool = False
    # The coordinates along time that the steps use, besides the time itself.
    time_coords: tuple[Hashable, ...] = ()


class Restart(NamedTuple):
    """Where an append starts to compute."""

    # The number of stored frames that stay.
    keep: int
    # The result at the last frame that stays. None if no frame stays.
    state: xr.Dataset | None


class Task(ABC):
    """A result that can be computed in batches along time, and then equals the result of one whole run."""

    @property
    @abstractmethod
    def traits(self) -> Traits:
        """The plain facts about this task."""

    @abstractmethod
    def first_step(self, cube: xr.DataArray) -> Step:
        """The step for the first batch. ``cube`` holds the frames of all batches."""

    @abstractmethod
    def next_step(self, previous: xr.Dataset) -> Step:
        """The step for the frames after ``previous``, which is a computed batch or the state of a ``Restart``."""

    def with_notes(self, result: xr.Dataset, inventory: Inventory) -> xr.Dataset:
        """Add what the result records about the input files. Returns ``result`` itself if nothing changes."""
        return result

    def upgraded(self, stored: xr.Dataset) -> xr.Dataset:
        """A stored result in the format that new frames have. Returns ``stored`` itself if it has that format."""
        return stored

    @abstractmethod
    def appending_to(self, stored: xr.Dataset) -> "AppendTask":
        """The task that continues ``stored``. If none can, raise a ValueError with a clause such as "it is empty"."""


class AppendTask(Task):
    """A task that continues a stored result, with the settings of that result."""

    # The stored result. It is open only while the append is planned, so no step may read it later.
    stored: xr.Dataset
    # Its time dimension.
    time: Hashable
    # Its variables that depend on one frame alone. The first of them is 0 where a frame is empty.
    frame_variables: tuple[str, ...]

    @abstractmethod
    def check_input(self, cube: xr.DataArray) -> None:
        """Refuse a cube or options that do not fit the stored result. The cube has a grid, but no frames."""

    @abstractmethod
    def recheck_step(self, first: int) -> Step:
        """A step that computes the ``frame_variables`` again, for stored frames from the position ``first`` on."""

    @abstractmethod
    def rewind(self, keep: int, added: np.ndarray, requested: bool, read: ReadFrames) -> Restart:
        """Go back to a point from which the result can be continued, with at most ``keep`` stored frames before it.

        ``added`` holds the times of the frames that will be added. ``requested`` says whether the user asked to
        recompute.
        """


class Axes(TypedDict):
    """The options that name the axes of a cube."""

    time: Hashable
    y: Hashable
    x: Hashable


def axes_of(cube: xr.DataArray) -> Axes:
    """The axes of the frames that a step gets."""
    return {"time": cube.dims[0], "y": cube.dims[-2], "x": cube.dims[-1]}
