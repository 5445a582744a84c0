"""Choosing how many stored frames stay. All frames after them are computed again."""

import contextlib

import numpy as np
import xarray as xr

from xsop.cube.spans import parse_span, within_span
from xsop.cube.times import format_time, label_words
from xsop.jobs.append.changes import Changes
from xsop.jobs.append.inputs import AppendInput
from xsop.jobs.append.stored import StoredResult
from xsop.jobs.options import JobOptions
from xsop.jobs.task import Restart
from xsop.message import Message


class _FramesAbsent(ValueError):
    """The input lacks stored frames that would have to be computed again."""


def choose_restart(
    inputs: AppendInput, changes: Changes, new_times: np.ndarray, options: JobOptions, stored_before_run: int
) -> Restart:
    """Go back as far as the user asks, or further if the result can be corrected without asking.

    ``new_times`` are those of the frames after the end of the stored result.
    """
    stored = inputs.stored
    # From each of these positions on, the stored result differs from one whole run.
    changed_positions = np.flatnonzero(changes.changed)
    late_positions = np.searchsorted(stored.times, changes.late_times)
    wrong_positions = np.union1d(changed_positions, late_positions)

    requested = _requested_restart(stored, wrong_positions, options)
    for keep in _automatic_restarts(stored, changes, wrong_positions, stored_before_run):
        if keep < requested:
            # Nobody has asked for this, so absent frames are no error. A warning will name what stays wrong.
            with contextlib.suppress(_FramesAbsent):
                return _rewind(inputs, changes, keep, new_times, options)
    return _rewind(inputs, changes, requested, new_times, options)


def _requested_restart(stored: StoredResult, wrong_positions: np.ndarray, options: JobOptions) -> int:
    """The number of frames that stay by the options ``recompute`` and ``recompute_from``."""
    keep = stored.frame_count
    if options.recompute and wrong_positions.size:
        keep = int(wrong_positions[0])
    if options.recompute_from is not None:
        span = parse_span(f"{options.recompute_from}/", stored.times, Message("`recompute_from=`"))
        frames_in_span = int(within_span(stored.times, span).sum())
        keep = min(keep, stored.frame_count - frames_in_span)
    return keep


def _automatic_restarts(
    stored: StoredResult, changes: Changes, wrong_positions: np.ndarray, stored_before_run: int
) -> list[int]:
    """The positions from which frames may be recomputed without a request, earliest first."""
    candidates = []
    if stored.task.traits.recomputes_by_itself:
        candidates.append(wrong_positions)

    # The user has not yet seen the frames that this very run has saved.
    candidates.append(wrong_positions[wrong_positions >= stored_before_run])

    # The last run may have met the last frames while they were still empty or half written.
    completed = np.flatnonzero(changes.changed & ~changes.emptied)
    if completed.size:
        candidates.append(completed[completed >= stored.last_with_data])

    return sorted(int(positions[0]) for positions in candidates if positions.size)


def _rewind(inputs: AppendInput, changes: Changes, keep: int, new_times: np.ndarray, options: JobOptions) -> Restart:
    """Let the task go back to ``keep`` frames or fewer, and make sure that the input has all later frames."""
    stored = inputs.stored
    _check_present(stored, changes.present, keep)

    late_times = changes.late_times
    if keep > 0:
        late_times = late_times[late_times > stored.times[keep - 1]]
    added_times = np.concatenate([late_times, new_times])

    def read(start: int, stop: int) -> xr.DataArray:
        _open_from(inputs, changes, start)
        return inputs.stored_frames(np.arange(start, stop))

    restart = stored.task.rewind(keep, added_times, options.recompute_requested, read)
    _open_from(inputs, changes, restart.keep)
    return restart


def _open_from(inputs: AppendInput, changes: Changes, start: int) -> None:
    """Open the files of all stored frames from the position ``start`` on."""
    stored = inputs.stored
    _check_present(stored, changes.present, start)
    feed = inputs.open_stored(np.arange(start, stored.frame_count))

    # Check again, because a file that is unchanged may still be locked.
    opened_keys = label_words(feed.times_of(feed.inventory.usable))
    _check_present(stored, np.isin(stored.time_keys, opened_keys), start)


def _check_present(stored: StoredResult, present: np.ndarray, start: int) -> None:
    """Raise an error unless the mask ``present`` has all stored frames from the position ``start`` on."""
    needed_times = stored.times[start:]
    absent_times = needed_times[~present[start:]]
    if absent_times.size:
        first_needed = format_time(needed_times[0])
        first_absent = format_time(absent_times[0])
        count = absent_times.size
        raise _FramesAbsent(
            Message(
                "Recomputing needs all frames from {first_needed} on, and {count:,} are not in the input, the first "
                "at {first_absent}. Give those files too, or run without `append=True`.",
                first_needed=first_needed,
                count=count,
                first_absent=first_absent,
            )
        )
