"""Sorting the files of an archive into groups that share a grid."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from xsop.io.archive.headers import Archive
from xsop.io.formats.common.base import DamagedFile, OtherGrid, OtherQuantity
from xsop.jobs.sources.files import HeaderReader

# Each further grid opens the remaining files once more, so only this many grids are told apart.
_MOST_GRIDS = 8

# If this many files at the start all fail, and the next one is not understood, the options are wrong, not the files.
_MOST_FAILURES_AT_START = 20

# A file that could not be used, and the error that it gave.
Failure = tuple[str, Exception]

# The first and the last time in a file.
TimeSpan = tuple[Any, Any]


@dataclass(frozen=True)
class GridGroup:
    """The files that have the grid of the first sound file, and the failures of all other files."""

    archive: Archive | None  # None if no file is sound
    failures: list[Failure]

    @property
    def frame_count(self) -> int:
        return 0 if self.archive is None else self.archive.source.size

    def files_left_over(self) -> list[str]:
        """The files that failed and gave no frame. A bundle can give both frames and failures."""
        files = [] if self.archive is None else self.archive.files
        with_frames = {file.path for file in files}
        return [path for path in _failed_paths(self.failures) if path not in with_frames]

    def time_spans(self) -> dict[str, TimeSpan]:
        """The first and the last time of each file in the group."""
        if self.archive is None or self.archive.times is None:
            return {}
        times = self.archive.times
        paths = np.array([file.path for file in self.archive.files], object)
        path_of_frame = paths[self.archive.source]
        frames_by_path = pd.Series(path_of_frame).groupby(path_of_frame).indices

        spans = {}
        for path, frames in frames_by_path.items():
            spans[str(path)] = (times[frames[0]], times[frames[-1]])
        return spans


def group_by_grid(reader: HeaderReader, paths: Sequence[str]) -> list[GridGroup]:
    """Read all files. Then read again those that do not fit the first one, and so on."""
    group = read_group(reader, paths)
    groups = [group]
    # The first reading has given all warnings. The later ones only tell grids apart, and may fail.
    with warnings.catch_warnings(), contextlib.suppress(ValueError):
        warnings.simplefilter("ignore", UserWarning)
        while group.archive is not None and len(groups) < _MOST_GRIDS:
            left_over = group.files_left_over()
            if not left_over:
                break
            group = read_group(reader, left_over)
            groups.append(group)
    return groups


def read_group(reader: HeaderReader, paths: Sequence[str]) -> GridGroup:
    """Read these files, and leave out those that fail or do not fit the first sound one."""
    failures: list[Failure] = []

    def leave_out(path: str, error: Exception) -> bool:
        if isinstance(error, OtherQuantity):
            # That is no fault: radar services keep several quantities side by side.
            return False
        count = len(failures)
        all_failed_so_far = count < len(paths) and path == paths[count]
        if all_failed_so_far and count >= _MOST_FAILURES_AT_START and is_not_understood(error):
            return False
        failures.append((path, error))
        return True

    is_whole_input = len(paths) == len(reader.paths)
    try:
        archive = reader.read(paths, read_ahead=is_whole_input, excuse=leave_out, repeats=True)
    except ValueError:
        failed_count = len(_failed_paths(failures))
        locked_count = len(reader.locked.intersection(paths))
        if failed_count + locked_count < len(paths):
            raise
        # The error only says that no file is left. The failures say why.
        return GridGroup(None, failures)
    return GridGroup(archive, failures)


def is_not_understood(error: Exception) -> bool:
    """Whether the error is about a sound file that could not be understood, perhaps because of an option."""
    return not isinstance(error, DamagedFile | OtherGrid)


def _failed_paths(failures: list[Failure]) -> list[str]:
    """Each file once, in order."""
    return list(dict.fromkeys(path for path, _ in failures))
