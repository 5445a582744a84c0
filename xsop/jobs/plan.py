"""What a run has to do: which frames to compute, and after how many of the stored ones."""

import contextlib
import warnings
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xsop.cube.spans import parse_span, within_span
from xsop.cube.times import format_time, label_words
from xsop.io.output.store import Output
from xsop.jobs.append.changes import Changes, find_changes
from xsop.jobs.append.stored import Input, Stored
from xsop.jobs.batches import Feed
from xsop.jobs.file_cache import ROW, Seen
from xsop.jobs.options import JobOptions
from xsop.jobs.sources.files import Source
from xsop.jobs.task import Step, Task


class _FramesAbsent(ValueError):
    """The input lacks stored frames that would have to be redone."""


@dataclass(frozen=True)
class UpdatePlan:
    """The ``frames`` to compute, by ``step`` at first. They follow the times ``kept``, of ``stored`` frames."""

    feed: Feed
    frames: np.ndarray
    step: Step | None
    rows: np.ndarray  # those frames as ``Seen`` notes them, once they are saved
    kept: np.ndarray = field(default_factory=lambda: np.empty(0))
    stored: int = 0
    notes: xr.Dataset | None = None  # a batch without frames, if that is all there is to save
    state: xr.Dataset | None = None  # what the result was like after the kept frames


def plan_whole(task: Task, source: Source, noted: bool) -> UpdatePlan:
    """Compute everything. Only a run that is ``noted`` takes the trouble to stamp its frames."""
    source.look()
    feed = Feed(source, source.time or "time", source.times, task.coords)
    cube = feed.cube(source.usable)
    if source.time is None and cube.ndim > 3:
        raise ValueError(f"Cannot tell which of {cube.dims[1:-2]} is the time. Name it with time=.")
    rows = np.empty(0, ROW)
    if noted and source.times is not None:
        rows = source.rows()
        rows["same"][source.usable] = True
    return UpdatePlan(feed, source.usable, task.begin(cube, None), rows)


def plan_update(
    task: Task, source: Source, output: Output, seen: Seen, options: JobOptions, earlier: int | None
) -> UpdatePlan:
    """Compute what ``output`` lacks, and say where else it differs from a whole run.

    If this run has added to it already, it had ``earlier`` frames before.
    """
    with output.open() as result:
        stored = Stored.accepted(task, result, output.path)
        output.check_format()
        size = stored.times.size
        inputs = Input(stored, source, seen)
        feed = inputs.open()
        if not source.usable.size:
            return UpdatePlan(feed, source.usable, None, np.empty(0, ROW), stored.times, size, _notes(stored))

        changes = find_changes(stored, feed, seen, options.progress)
        looks, times = source.looks, np.asarray(feed.times)[source.usable]
        keep, state = _frames_to_keep(inputs, changes, times[times > stored.times[-1]], options, earlier)
        _refuse_misread(stored, changes, keep)
        _warn_of_differences(stored, changes, keep)
        feed = inputs.open(np.arange(keep, size))
        seen.note(changes.rows, ~np.isin(changes.rows["time"], stored.words))
        seen.note_idle(source.idle())
        rows = changes.rows if source.looks == looks else source.rows()

        frames = source.usable
        if keep:
            later = np.asarray(feed.times)[frames] > stored.times[keep - 1]
            frames = frames[later & ~np.isin(rows["time"][frames], stored.words[:keep])]
        rows = rows[frames]
        rows["same"] = True
        step = task.begin(feed.cube(frames), result) if state is None else task.follow(state)
        return UpdatePlan(feed, frames, step, rows, stored.times[:keep], size, _notes(stored), state)


def _frames_to_keep(
    inputs: Input, changes: Changes, new: np.ndarray, options: JobOptions, earlier: int | None
) -> tuple[int, xr.Dataset | None]:
    """How many stored frames stand, and what to follow."""
    stored = inputs.stored
    task, times, size = stored.task, stored.times, stored.times.size
    asked = options.recompute or options.recompute_from is not None
    wrong = np.union1d(np.flatnonzero(changes.changed), np.searchsorted(times, changes.late))
    first_wrong = int(wrong.min(initial=size))
    wanted = first_wrong if options.recompute else size
    if options.recompute_from is not None:
        span = parse_span(f"{options.recompute_from}/", times, "recompute_from=")
        wanted = min(wanted, size - int(within_span(times, span).sum()))

    # Unasked: all that is wrong; or what this very run has saved; or the end, if it was still empty or half written.
    unasked = [first_wrong] if task.mends_itself else []
    unasked += wrong[wrong >= (size if earlier is None else earlier)][:1].tolist()
    if (finished := np.flatnonzero(changes.changed & ~changes.emptied)).size:
        unasked += finished[finished >= stored.last_with_data][:1].tolist()

    def rewind(keep: int) -> tuple[int, xr.Dataset | None]:
        late = changes.late[changes.late > times[keep - 1]] if keep else changes.late
        _check_present(stored, changes.present, keep)
        keep, state = task.rewind(stored.result, keep, np.concatenate([late, new]), asked, read)
        reach(keep)
        return keep, state

    def reach(start: int) -> None:
        """Open the files of the stored frames from ``start`` on. One that is unchanged may still be locked."""
        _check_present(stored, changes.present, start)
        feed = inputs.open(np.arange(start, size))
        _check_present(stored, np.isin(stored.words, label_words(np.asarray(feed.times)[inputs.source.usable])), start)

    def read(start: int, stop: int) -> xr.DataArray:
        reach(start)
        return inputs.cube(np.arange(start, stop))

    for first in sorted(unasked):
        if first < wanted:
            with contextlib.suppress(_FramesAbsent):
                return rewind(first)
    return rewind(wanted)


def _check_present(stored: Stored, present: np.ndarray, keep: int) -> None:
    if (absent := stored.times[keep:][~present[keep:]]).size:
        raise _FramesAbsent(
            f"Recomputing needs all frames from {format_time(stored.times[keep])} on, and {absent.size:,} are not in "
            f"the input, the first at {format_time(absent[0])}. Give those files too, or run without append=True."
        )


def _refuse_misread(stored: Stored, changes: Changes, keep: int) -> None:
    """Frames that are read otherwise than before, from the same files, must not be followed by more."""
    odd = (changes.unnoted if stored.may_be_misread else changes.unexplained) & ~changes.filled
    if keep and odd.any() and (odd[:keep].any() or changes.unexplained.any()):
        raise ValueError(
            f"Cannot append to {stored.path}: its frame at {format_time(stored.times[odd][0])} was made from other "
            "values than the input gives now, by an earlier release or with other options. Recompute it: run once on "
            "all files without append=True."
        )


def _warn_of_differences(stored: Stored, changes: Changes, keep: int) -> None:
    noun, times = stored.task.noun, stored.times
    late = changes.late[changes.late < times[keep - 1]] if keep else changes.late[:0]
    given = "Give all files, and add" if stored.task.mends_itself else "Add"
    if late.size:
        warnings.warn(
            f"{late.size:,} late frame(s), {_first_and_last(late)}, lie before the end of the {noun} at "
            f"{format_time(times[-1])} and are left out. {given} recompute=True to take them in.",
            stacklevel=1,
        )
    if (changed := times[:keep][changes.changed[:keep]]).size:
        warnings.warn(
            f"{changed.size:,} frame(s) of the {noun}, {_first_and_last(changed)}, have changed in the input since "
            f"they were read. {given} recompute=True to take them in.",
            stacklevel=1,
        )
    if (gone := times[changes.gone]).size:
        warnings.warn(
            f"{gone.size:,} frame(s) of the {noun}, {_first_and_last(gone)}, are no longer in the input or cannot be "
            "read. They stay. To recompute without them, run once without append=True.",
            stacklevel=1,
        )


def _first_and_last(times: np.ndarray) -> str:
    return f"the first at {format_time(times[0])}" + f" and the last at {format_time(times[-1])}" * (times.size > 1)


def _notes(stored: Stored) -> xr.Dataset | None:
    differ = stored.task.notes_differ(stored.result)
    return stored.result.isel({stored.time: slice(0)}).load() if differ else None
