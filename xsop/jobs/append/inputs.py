"""The input of an append: opening as few files as possible, and checking that they fit the stored result."""

import numpy as np
import xarray as xr

from xsop.cube.times import label_words
from xsop.io.archive.same_grid import stored_difference
from xsop.io.formats.common.base import OtherGrid
from xsop.jobs.append.stored import MISREADING_RELEASE, StoredResult
from xsop.jobs.append.times import like_stored
from xsop.jobs.feed import Feed
from xsop.jobs.file_cache import FileCache
from xsop.jobs.sources.base import AppendScan, FrameSource, Inventory
from xsop.message import Message

# Selects a cube that has the grid and the attributes of the input, but no frames.
_NO_FRAMES = np.empty(0, int)


class AppendInput:
    """Scans the files of the ``cache``, and scans again when more of them are needed.

    ``inventory`` is the result of the latest scan, if there was one. Each scan numbers the frames in its own way.
    """

    def __init__(
        self, stored: StoredResult, source: FrameSource, cache: FileCache, inventory: Inventory | None = None
    ) -> None:
        self.stored = stored
        self._source = source
        self._cache = cache
        self._inventory = inventory

    def open_new(self) -> Feed:
        """Open the files that may hold new or changed frames."""
        return self.open_stored(_NO_FRAMES)

    def open_stored(self, positions: np.ndarray) -> Feed:
        """Also open the files that hold the stored frames at these positions."""
        time_keys = self.stored.time_keys
        done_keys = np.delete(time_keys, positions)
        append = AppendScan(self._cache, done_keys, first_key=time_keys[0], check=self._check_fits)
        if self._inventory is None or not self._inventory.opened >= set(append.files_to_open()):
            self._inventory = self._source.scan(self._cache.paths, append)
        return self._feed(self._inventory)

    def stored_frames(self, positions: np.ndarray) -> xr.DataArray:
        """The input's frames for these positions of the stored result, as far as it has them."""
        feed = self.open_stored(positions)
        usable = feed.inventory.usable
        is_wanted = np.isin(label_words(feed.times_of(usable)), self.stored.time_keys[positions])
        return feed.cube(usable[is_wanted])

    def _feed(self, inventory: Inventory) -> Feed:
        """The frames of the inventory, labelled like the stored ones."""
        result = self.stored.result
        time = self.stored.task.time
        path = self.stored.path
        times = inventory.times

        # Only their times tell new frames from stored ones.
        is_numbered = result.attrs.get("positions")
        if is_numbered or times is None or times.dtype.kind == "U":
            lacking = path if is_numbered else "the input"
            raise ValueError(
                Message(
                    "Cannot append: the frames need times, and {lacking} has none. Say where the times are with "
                    "`time=` or `time_format=`.",
                    lacking=lacking,
                )
            )
        if time not in result.coords:
            raise ValueError(
                Message("Cannot append: {path} has no time coordinate. Run without `append=True`.", path=path)
            )

        if times.size:
            attrs = inventory.cube(_NO_FRAMES)[inventory.time].attrs
            times = like_stored(times, attrs, result[time], path)
        return Feed(inventory, time, times, time_coords=tuple(result.coords))

    def _check_fits(self, inventory: Inventory) -> None:
        stored = self.stored
        cube = self._feed(inventory).cube(_NO_FRAMES)

        file_format = cube.attrs.get("xsop_reader")
        if file_format and stored.may_be_misread:
            release = MISREADING_RELEASE
            raise ValueError(
                Message(
                    "Cannot append to {path}: xsop {release} made it, which misread {file_format} files. Recompute "
                    "it: run once on all files without `append=True`.",
                    path=stored.path,
                    release=release,
                    file_format=file_format,
                )
            )

        reason = stored_difference(cube, stored.result)
        if reason:
            noun = stored.task.traits.noun
            text = f"The input is on another grid than {stored.path}: {reason}. Start a new {noun} for it."
            raise OtherGrid(text, reason)

        stored.task.check_input(cube)
