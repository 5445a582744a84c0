"""Frames whose time repeats an earlier one, or lies before one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.base import Check, Context
from xsop.results.audit import NO_FRAMES, Finding
from xsop.results.timeline import runs


@dataclass(frozen=True)
class RepeatedTime:
    """The frames have the times of earlier ones."""


@dataclass(frozen=True)
class TimeGoesBack:
    """Each of the frames lies before the one ahead of it."""


def find_disorder(context: Context) -> Iterator[Finding]:
    """Frames with a repeated time are faulty. Those that are only out of order are not."""
    if not context.time.ordered:
        return
    ticks = context.time.ticks
    _, first_of_each_time = np.unique(ticks, return_index=True)
    repeated = np.ones(len(ticks), bool)
    repeated[first_of_each_time] = False
    goes_back = np.diff(ticks, prepend=ticks[0]) < 0

    for frames in runs(repeated):
        yield Finding.of_frames("file", frames, symptom=RepeatedTime(), cause="mistimed", confirmed=True)
    for frames in runs(goes_back & ~repeated):
        yield Finding.of_frames(
            "file", frames, symptom=TimeGoesBack(), cause="mistimed", confirmed=True, frames=NO_FRAMES
        )


CHECK = Check("time_order", find_disorder, reach=None, each_slice=False)
