"""Telling the user where the result will still differ from one whole run after the append."""

import warnings

import numpy as np

from xsop.cube.times import format_time
from xsop.jobs.append.changes import Changes
from xsop.jobs.append.stored import StoredResult
from xsop.message import Message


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
        Message(
            "Cannot append to {path}: its frame at {time} was made from other values than the input gives now, by an "
            "earlier release or with other options. Recompute it: run once on all files without `append=True`.",
            path=stored.path,
            time=time,
        )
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
                Message(
                    "{count:,} late frame(s), {span}, lie before the end of the {noun} at {end} and are left out. "
                    "{cure} `recompute=True` to take them in.",
                    count=late.size,
                    span=_first_and_last(late),
                    noun=noun,
                    end=end,
                    cure=cure,
                ),
                stacklevel=1,
            )

    changed = kept_times[changes.changed[:keep]]
    if changed.size:
        warnings.warn(
            Message(
                "{count:,} frame(s) of the {noun}, {span}, have changed in the input since they were read. {cure} "
                "`recompute=True` to take them in.",
                count=changed.size,
                noun=noun,
                span=_first_and_last(changed),
                cure=cure,
            ),
            stacklevel=1,
        )

    gone = stored.times[changes.gone]
    if gone.size:
        warnings.warn(
            Message(
                "{count:,} frame(s) of the {noun}, {span}, are no longer in the input or cannot be read. They stay. "
                "To recompute without them, run once without `append=True`.",
                count=gone.size,
                noun=noun,
                span=_first_and_last(gone),
            ),
            stacklevel=1,
        )


def _first_and_last(times: np.ndarray) -> str:
    text = f"the first at {format_time(times[0])}"
    if times.size > 1:
        text += f" and the last at {format_time(times[-1])}"
    return text
