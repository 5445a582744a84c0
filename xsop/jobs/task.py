"""What a job needs to know of its kind of result. Batching, locking and appending know nothing else of it."""

from collections.abc import Callable, Hashable
from typing import Protocol, TypedDict

import numpy as np
import xarray as xr

# Gives the lazy result of some frames, which have the dimensions (time, further ones, y, x).
Step = Callable[[xr.DataArray], xr.Dataset]


class Axes(TypedDict):
    time: Hashable
    y: Hashable
    x: Hashable


def axes_of(cube: xr.DataArray) -> Axes:
    """The options that name the axes of such frames."""
    return {"time": cube.dims[0], "y": cube.dims[-2], "x": cube.dims[-1]}


class Task(Protocol):
    """A result that can be computed piece by piece along time, and then equals that of one whole run."""

    noun: str
    doing: str  # the label of the progress bar
    mends_itself: bool  # whether late and changed frames are taken in unasked

    @property
    def divisible(self) -> bool:
        """Whether a new result may be begun before all files are known."""

    @property
    def coords(self) -> tuple[Hashable, ...]:
        """The coordinates along time that a new result needs."""

    def begin(self, cube: xr.DataArray, stored: xr.Dataset | None) -> Step:
        """The step for the first frames of ``cube``, with the settings of ``stored`` if that is made anew."""

    def follow(self, batch: xr.Dataset) -> Step:
        """The step for the frames after a computed batch, or after what ``rewind`` gave."""

    def complete(self, batch: xr.Dataset) -> xr.Dataset:
        """A computed batch as it is to be saved."""

    def accept(self, stored: xr.Dataset) -> Hashable:
        """Refuse a result that cannot be carried on. Returns its time dimension."""

    def check(self, cube: xr.DataArray, stored: xr.Dataset) -> None:
        """Refuse a cube, which has no frames, or options that do not fit ``stored``."""

    def rewind(
        self, stored: xr.Dataset, keep: int, added: np.ndarray, asked: bool, read: Callable[[int, int], xr.DataArray]
    ) -> tuple[int, xr.Dataset | None]:
        """How many frames stand, at most ``keep``, if those at the times ``added`` come in; and what to ``follow``.

        ``asked`` tells whether the user asked to recompute. There is nothing to follow if no frame stands.
        ``read(start, stop)`` gives those stored frames of the input.
        """

    def recheck(self, stored: xr.Dataset, first: int) -> Step:
        """A step that gives the ``own`` variables of stored frames once more, from frame ``first`` on."""

    def own(self, stored: xr.Dataset) -> tuple[str, ...]:
        """The variables that depend on one frame alone. The first is 0 where the frame is empty."""

    def notes_differ(self, stored: xr.Dataset) -> bool:
        """Whether ``complete`` would change ``stored`` even without new frames."""
