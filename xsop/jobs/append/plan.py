"""The plan for an append."""

import numpy as np
import xarray as xr

from xsop.io.output.store import Output
from xsop.jobs.append.changes import find_changes
from xsop.jobs.append.differences import refuse_misread, warn_of_differences
from xsop.jobs.append.inputs import AppendInput
from xsop.jobs.append.restart import choose_restart
from xsop.jobs.append.stored import StoredResult
from xsop.jobs.feed import Feed
from xsop.jobs.file_cache import FileCache
from xsop.jobs.options import JobOptions
from xsop.jobs.plan import Plan
from xsop.jobs.sources.base import FrameSource
from xsop.jobs.task import Task


def plan_append(
    task: Task,
    source: FrameSource,
    output: Output,
    cache: FileCache,
    options: JobOptions,
    stored_before_run: int | None,
) -> Plan:
    """Plan to compute what ``output`` lacks, and warn where else it differs from one whole run.

    If this run has written to the output already, ``stored_before_run`` is the number of frames that it had before.
    """
    with output.open() as result:
        stored = StoredResult(task, result, output.path)
        output.check_format()
        if stored_before_run is None:
            stored_before_run = stored.frame_count
        return _plan(stored, source, cache, options, stored_before_run)


def _plan(
    stored: StoredResult, source: FrameSource, cache: FileCache, options: JobOptions, stored_before_run: int
) -> Plan:
    task = stored.task
    inputs = AppendInput(stored, source, cache)
    feed = inputs.open_new()
    first_inventory = feed.inventory
    if first_inventory.usable.size == 0:
        return _plan_without_frames(stored, feed)

    # Find what has changed, and decide how many stored frames stay.
    changes = find_changes(stored, feed, cache, options.progress)
    input_times = feed.times_of(first_inventory.usable)
    new_times = input_times[input_times > stored.times[-1]]
    keep, state = choose_restart(inputs, changes, new_times, options, stored_before_run)
    refuse_misread(stored, changes, keep)
    warn_of_differences(stored, changes, keep)

    # The frames that do not stay may be in files that were closed at first.
    feed = inputs.open_stored(np.arange(keep, stored.frame_count))
    inventory = feed.inventory
    rows = changes.cache_rows if inventory is first_inventory else inventory.cache_rows()

    is_new = ~np.isin(changes.cache_rows["time"], stored.time_keys)
    cache.remember(changes.cache_rows, computed=is_new)
    cache.remember_without_frames(inventory.without_frames)

    frames = _frames_after(stored, keep, feed, rows["time"])
    computed_rows = rows[frames]
    computed_rows["same"] = True

    if state is None:
        first_step = task.first_step(feed.cube(frames))
    else:
        # If the run is killed, this state may be what the output is left with, so it needs the notes too.
        state = task.with_notes(state, inventory)
        first_step = task.next_step(state)

    return Plan(
        task=task,
        feed=feed,
        frames=frames,
        first_step=first_step,
        cache_rows=computed_rows,
        stored_count=stored.frame_count,
        kept_times=stored.times[:keep],
        state=state,
        outdated_notes=_outdated_notes(stored, feed),
    )


def _plan_without_frames(stored: StoredResult, feed: Feed) -> Plan:
    """No opened file can be used. All stored frames stay, and only the notes may change."""
    return Plan(
        task=stored.task,
        feed=feed,
        frames=feed.inventory.usable,
        first_step=None,
        stored_count=stored.frame_count,
        kept_times=stored.times,
        outdated_notes=_outdated_notes(stored, feed),
    )


def _frames_after(stored: StoredResult, keep: int, feed: Feed, time_keys: np.ndarray) -> np.ndarray:
    """The frames of the input that come after the first ``keep`` stored frames."""
    frames = feed.inventory.usable
    if keep == 0:
        return frames
    is_later = feed.times_of(frames) > stored.times[keep - 1]
    # The stored times are rounded, so the last kept frame itself may seem to be later.
    is_kept = np.isin(time_keys[frames], stored.time_keys[:keep])
    return frames[is_later & ~is_kept]


def _outdated_notes(stored: StoredResult, feed: Feed) -> xr.Dataset | None:
    """The stored result without its frames, if its notes about the input files need to change."""
    if stored.task.with_notes(stored.result, feed.inventory) is stored.result:
        return None
    return stored.result.isel({stored.task.time: slice(0)}).load()
