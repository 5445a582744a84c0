"""Finding the frames that repeat the time of another frame."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from xsop.audit.measure.file_faults import FileFault
from xsop.cube.times import format_time, label_words
from xsop.io.archive.first_file import name_of
from xsop.io.archive.headers import Archive, File


def find_repeats(archive: Archive, paths: Sequence[str]) -> tuple[list[int], list[FileFault]]:
    """The frames to leave out, and one fault for each file that holds some.

    Of several frames with the same time, the one whose file comes first in ``paths`` is kept.
    """
    if archive.times is None:
        return [], []
    time_keys = label_words(archive.times)
    shares_its_time = pd.Index(time_keys).duplicated(keep=False)
    if not shares_its_time.any():
        return [], []

    def file_of(frame: int) -> File:
        return archive.files[archive.source[frame]]

    rank_of_path = {path: rank for rank, path in enumerate(paths)}
    candidates = np.flatnonzero(shares_its_time).tolist()
    candidates.sort(key=lambda frame: rank_of_path[file_of(frame).path])

    kept_frame_at: dict[int, int] = {}
    repeats_by_file = defaultdict(list)
    for frame in candidates:
        if time_keys[frame] in kept_frame_at:
            repeats_by_file[archive.source[frame]].append(frame)
        else:
            kept_frame_at[time_keys[frame]] = frame

    left_out = []
    faults = []
    for frames in repeats_by_file.values():
        first = frames[0]
        kept = kept_frame_at[time_keys[first]]
        faults.append(_repeat_fault(file_of(first), file_of(kept), archive.times[frames]))
        left_out += frames
    return left_out, faults


def _repeat_fault(file: File, original: File, times: np.ndarray) -> FileFault:
    """The fault of a file that repeats these times. The first of them is kept from the file ``original``."""
    reason = f"it repeats the time {format_time(times[0])}"
    if times.size > 1:
        reason += f" and {times.size - 1:,} more"
    if original is not file:
        reason += f" of {name_of(original.path, original.member)}"
    if file.member:
        reason = f"in its member {file.member}, {reason}"
    return FileFault(str(file.path), "repeated", reason, times[0], times[-1])
