"""Telling the user where the result will still differ from one whole run after the append."""

import warnings

import numpy as np

from xsop.cube.times import format_time
from xsop.jobs.append.changes import Changes
from xsop.jobs.append.stored import StoredResult


def refuse_misread(stored: StoredResult, changes: Changes, keep: int) -> None:
    """Refuse to add to frames for which the same files now give other values. That would put a false break in."""
    if keep == 0:
        return
    suspect = changes.changed_uncached if stored.may_be_misread else changes.unexplained
    # A frame that was stored empty has only been filled since.
    misread = suspect & ~changes.filled
    if not misread.any():
        return
    # Recomputing the misread frames is enough, unless old files are affected: most of those were not checked.
    if not (misread[:keep].any() or changes.unexplained.any()):
        return
    time = format_time(stored.times[misread][0])
    raise ValueError(
        f"Cannot append to {stored.path}: its frame at {time} was made from other values than the input gives now, "
        "by an earlier release or with other options. Recompute it: run once on all files without append=True."
    )


def warn_of_differences(stored: StoredResult, changes: Changes, keep: int) -> None:
    """Warn of the late and changed frames among the first ``keep``, and of the frames that are gone."""
    noun = stored.task.traits.noun
    kept_times = stored.times[:keep]
    # A task that recomputes by itself has only failed to do so because files are absent.
    cure = "Give all files, and add" if stored.task.traits.recomputes_by_itself else "Add"

    if keep > 0:
        late = changes.late_times[changes.late_times < kept_times[-1]]
        if late.size:
            end = format_time(stored.times[-1])
            warnings.warn(
                f"{late.size:,} late frame(s), {_first_and_last(late)}, lie before the end of the {noun} at {end} "
                f"and are left out. {cure} recompute=True to take them in.",
                stacklevel=1,
            )

    changed = kept_times[changes.changed[:keep]]
    if changed.size:
        warnings.warn(
            f"{changed.size:,} frame(s) of the {noun}, {_first_and_last(changed)}, have changed in the input since "
            f"they were read. {cure} recompute=True to take them in.",
            stacklevel=1,
        )

    gone = stored.times[changes.gone]
    if gone.size:
        warnings.warn(
            f"{gone.size:,} frame(s) of the {noun}, {_first_and_last(gone)}, are no longer in the input or cannot be "
            "read. They stay. To recompute without them, run once without append=True.",
            stacklevel=1,
        )


def _first_and_last(times: np.ndarray) -> str:
    text = f"the first at {format_time(times[0])}"
    if times.size > 1:
        text += f" and the last at {format_time(times[-1])}"
    return text
