"""How the input differs from a stored result: which frames came late, have changed or are gone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from xsop.io.archive.stamps import changed_at
from xsop.jobs.append.stored import StoredResult
from xsop.jobs.batches import batches
from xsop.jobs.feed import Feed
from xsop.jobs.file_cache import NO_STAMP, FileCache
from xsop.progress import bar

# If nothing tells whether frames have changed, only this many at the end are read again. A writer that was still
# busy at the last run has changed those. Reading all would make each append as slow as a whole run.
_FRAMES_TO_RECHECK = 3

# Sums of floats may differ in their last bits from one machine to another.
_RELATIVE_TOLERANCE = 1e-12


@dataclass(frozen=True, kw_only=True)
class Changes:
    """The differences between the input and the stored result."""

    # The frames of the input, as rows of the file cache.
    cache_rows: np.ndarray
    # The times of the frames that are not stored, although they lie before the end of the result.
    late_times: np.ndarray

    # The other fields are masks of the stored frames.

    # The frame is in the input, and readable as far as is known.
    present: np.ndarray
    # The frame has left the input, and not just because the input keeps only its newest files.
    gone: np.ndarray
    # The input now gives other values for the frame.
    changed: np.ndarray
    # It has changed, and now has no data.
    emptied: np.ndarray
    # It has changed, and was stored without data.
    filled: np.ndarray
    # It has changed, and the file cache knows nothing about it.
    changed_uncached: np.ndarray
    # It has changed, although its file is older than the output. So it was read in another way before.
    unexplained: np.ndarray


@dataclass(frozen=True)
class _Comparison:
    """What reading stored frames again has shown, as masks of the stored frames."""

    was_read: np.ndarray
    changed: np.ndarray
    is_empty_now: np.ndarray
    was_empty: np.ndarray


def find_changes(stored: StoredResult, feed: Feed, cache: FileCache, progress: bool | None) -> Changes:
    """Read the stored frames again whose files may have changed, and compare them with what is stored."""
    inventory = feed.inventory
    rows = inventory.cache_rows()

    # For each frame of the input: its position in the stored result, or -1.
    positions = pd.Index(stored.time_keys).get_indexer(rows["time"])
    is_stored = positions[inventory.usable] >= 0
    stored_frames = inventory.usable[is_stored]
    late_times = _late_times(stored, feed, inventory.usable[~is_stored])

    def mask_of(frames: np.ndarray) -> np.ndarray:
        """Turn frames of the input into a mask of the stored frames."""
        mask = np.zeros(stored.frame_count, bool)
        mask[positions[frames]] = True
        return mask

    # The cache vouches for most frames. Of the others, some have no stamp, and some were never in the cache.
    unsure = stored_frames[~cache.is_unchanged(rows[stored_frames])]
    has_stamp = rows["stamp"][unsure] != NO_STAMP
    is_cached = np.isin(rows["time"][unsure], cache.rows["time"])
    unstamped = unsure[~has_stamp]
    uncached = unsure[has_stamp & ~is_cached]
    older = _older_than_output(stored, feed, uncached)

    trusted = _without_the_end(stored, np.union1d(older, unstamped), positions)
    suspects = np.setdiff1d(unsure, trusted)
    comparison = _compare(stored, feed, suspects, positions, progress)
    changed = comparison.changed
    unreadable = mask_of(suspects) & ~comparison.was_read

    in_opened_files = mask_of(stored_frames)
    in_unchanged_files = np.isin(stored.time_keys, cache.unchanged_time_keys())
    present = (in_opened_files | in_unchanged_files) & ~unreadable

    gone = unreadable
    # A locked file may hold any of the frames that seem to be absent.
    if not inventory.locked:
        gone = unreadable | _removed(stored, feed, cache, present)

    differs = changed | unreadable
    rows["same"][inventory.usable] = True
    rows["same"][stored_frames] = ~differs[positions[stored_frames]]

    return Changes(
        cache_rows=rows,
        late_times=late_times,
        present=present,
        gone=gone,
        changed=changed,
        emptied=changed & comparison.is_empty_now,
        filled=changed & comparison.was_empty,
        changed_uncached=changed & mask_of(uncached),
        unexplained=changed & mask_of(older),
    )


def _late_times(stored: StoredResult, feed: Feed, not_stored: np.ndarray) -> np.ndarray:
    """The times of those frames that are ``not_stored`` and lie before the end of the result."""
    late = not_stored[feed.times_of(not_stored) <= stored.times[-1]]
    if feed.inventory.skips_unreadable:
        # A damaged frame that an earlier run has left out is not late.
        late = late[~feed.inventory.find_unreadable(late)]
    return feed.times_of(late)


def _older_than_output(stored: StoredResult, feed: Feed, frames: np.ndarray) -> np.ndarray:
    """Those of the frames that were last written before the output was."""
    if frames.size == 0:
        return frames  # saves a request if the output is remote
    is_older = feed.inventory.changed_at(frames) < changed_at(stored.path)
    return frames[is_older]


def _without_the_end(stored: StoredResult, frames: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Drop the last few of these frames, and all that lie near or after the last stored frame with data."""
    if frames.size == 0:
        return frames  # saves reading the end of the result
    frames = frames[:-_FRAMES_TO_RECHECK]
    last_trusted = stored.last_with_data - _FRAMES_TO_RECHECK
    return frames[positions[frames] <= last_trusted]


def _compare(
    stored: StoredResult, feed: Feed, frames: np.ndarray, positions: np.ndarray, progress: bool | None
) -> _Comparison:
    """Compute these frames again, and compare them with the stored ones."""
    comparison = _Comparison(
        was_read=np.zeros(stored.frame_count, bool),
        changed=np.zeros(stored.frame_count, bool),
        is_empty_now=np.zeros(stored.frame_count, bool),
        was_empty=np.zeros(stored.frame_count, bool),
    )
    if frames.size == 0:
        return comparison

    task = stored.task
    step = task.recheck_step(int(positions[frames[0]]))
    stored_variables = stored.result[list(task.frame_variables)]

    # This is a side step, so its bar is never forced: it shows only if it takes long and someone is watching.
    show_progress = False if progress is False else None
    with bar("Checking changed files", frames.size, show_progress) as advance:
        for batch_frames, new in batches(feed, frames, step, lambda _: step, advance, skip_unreadable=True):
            at = positions[batch_frames]
            old = stored_variables.isel({task.time: at}).load()
            comparison.was_read[at] = True
            comparison.changed[at] = _frames_differ(stored, old, new)
            comparison.is_empty_now[at] = stored.is_empty(new)
            comparison.was_empty[at] = stored.is_empty(old)
    return comparison


def _frames_differ(stored: StoredResult, old: xr.Dataset, new: xr.Dataset) -> np.ndarray:
    """For each frame, whether any of its values differs between the two results."""
    differs = np.zeros(old.sizes[stored.task.time], bool)
    for name in stored.task.frame_variables:
        old_values = stored.values_by_frame(old, name)
        new_values = stored.values_by_frame(new, name)
        if old_values.dtype.kind == "f":
            is_equal = np.isclose(old_values, new_values, rtol=_RELATIVE_TOLERANCE, atol=0, equal_nan=True)
        else:
            is_equal = old_values == new_values
        differs |= ~is_equal.all(axis=1)
    return differs


def _removed(stored: StoredResult, feed: Feed, cache: FileCache, present: np.ndarray) -> np.ndarray:
    """A mask of the stored frames that the input should have, and lacks.

    The user may give only some of the files, such as the newest ones. So a frame counts only if the input has an
    earlier one, and also has a later one or still has the frame's file.
    """
    if present.all() or not present.any():
        return np.zeros_like(present)

    last_present = stored.times[present][-1]
    last_opened = feed.times_of(feed.inventory.usable)[-1]
    input_end = max(last_present, last_opened)

    has_earlier = np.cumsum(present) > 0
    has_later = stored.times <= input_end
    has_its_file = np.isin(stored.time_keys, cache.former_time_keys())
    return ~present & has_earlier & (has_later | has_its_file)
