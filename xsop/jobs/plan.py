"""What a run has to do, and the plan for a new result. ``append/plan.py`` makes the plan for an append."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xsop.jobs.feed import Feed
from xsop.jobs.file_cache import ROW
from xsop.jobs.sources.base import FrameSource
from xsop.jobs.task import Step, Task
from xsop.message import Message


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Which frames to compute, and after how many of the stored frames to save them."""

    task: Task
    feed: Feed
    # The indices of the frames to compute, in the inventory of the feed.
    frames: np.ndarray
    # The step for the first batch. None if the input has no usable frame.
    first_step: Step | None
    # The rows that the file cache gets for these frames, once they are saved.
    cache_rows: np.ndarray = field(default_factory=lambda: np.empty(0, ROW))

    # The number of frames in the output before the run.
    stored_count: int = 0
    # The times of the stored frames that stay. These are always the first ones.
    kept_times: np.ndarray = field(default_factory=lambda: np.empty(0))
    # The result at the last frame that stays.
    state: xr.Dataset | None = None
    # The stored result without its frames, if its notes about the input files are out of date.
    outdated_notes: xr.Dataset | None = None

    @property
    def replaces_frames(self) -> bool:
        """Whether some stored frames are computed again."""
        return self.kept_times.size < self.stored_count


def plan_whole(task: Task, source: FrameSource, paths: Sequence[str], with_cache: bool) -> Plan:
    """Plan to compute all frames. Their stamps take time to find, so they are left out unless there is a cache."""
    inventory = source.scan(paths)
    feed = Feed(inventory, inventory.time or "time", inventory.times, task.traits.time_coords)
    cube = feed.cube(inventory.usable)

    further_dims = cube.dims[1:-2]
    if inventory.time is None and further_dims:
        raise ValueError(
            Message("Cannot tell which of {further_dims} is the time. Name it with `time=`.", further_dims=further_dims)
        )

    cache_rows = np.empty(0, ROW)
    if with_cache and inventory.times is not None:
        cache_rows = inventory.cache_rows()
        cache_rows["same"][inventory.usable] = True
    return Plan(task=task, feed=feed, frames=inventory.usable, first_step=task.first_step(cube), cache_rows=cache_rows)
