"""Finding and remembering the frames whose cells cannot be read."""

import dataclasses
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from xsop.audit.measure.file_faults import FileFault
from xsop.io.archive.headers import Archive
from xsop.io.archive.lazy import lazy_cube
from xsop.io.formats.common.base import DamagedFile


class _DamagedFrame(NamedTuple):
    path: str
    time: Any  # None if the frames have no times
    reason: str


class DamageLog:
    """The unreadable frames that a run has met so far."""

    def __init__(self) -> None:
        # The key is the file, its member if it is a bundle, and the position. So no frame is counted twice.
        self._frames: dict[tuple[str, str | None, int], _DamagedFrame] = {}

    def search(self, archive: Archive, frames: np.ndarray) -> list[int]:
        """Read some frames of one file, and return those that fail. They are added to the log."""
        reason = _why_unreadable(archive, frames)
        if reason is None:
            return []
        if frames.size == 1:
            self._add(archive, frames[0], reason)
            return [frames[0]]
        # Halving down to single frames finds the same ones, wherever the batches begin and end.
        first_half, second_half = np.array_split(frames, 2)
        return self.search(archive, first_half) + self.search(archive, second_half)

    def faults(self) -> list[FileFault]:
        """One fault for each file with unreadable frames."""
        by_file = defaultdict(list)
        for frame in self._frames.values():
            by_file[frame.path].append(frame)
        return [_file_fault(frames) for frames in by_file.values()]

    def nothing_readable(self) -> OSError:
        """The error for an archive in which every frame is damaged."""
        if not self._frames:
            return OSError("No frame can be read.")
        first = next(iter(self._frames.values()))
        return OSError(f"No frame can be read. The first is in {first.path}: {first.reason}.")

    def _add(self, archive: Archive, frame: int, reason: str) -> None:
        file = archive.files[archive.source[frame]]
        position = int(archive.position[frame])
        time = None if archive.times is None else archive.times[frame]
        self._frames[file.path, file.member, position] = _DamagedFrame(file.path, time, reason)


def _why_unreadable(archive: Archive, frames: np.ndarray) -> str | None:
    """The reason why these frames cannot be read, or None if they can."""
    # With skip_damaged the reader would hide the damage.
    strict_request = dataclasses.replace(archive.request, skip_damaged=False)
    strict_archive = dataclasses.replace(archive, request=strict_request)
    try:
        cube = lazy_cube(strict_archive, frames, decoded=False)
        cube.data.max().compute()  # reads every cell, and keeps none
    except DamagedFile as error:
        return error.reason
    return None


def _file_fault(frames: list[_DamagedFrame]) -> FileFault:
    """The fault of the file that holds these frames."""
    if frames[0].time is not None:
        frames = sorted(frames, key=lambda frame: frame.time)
    first = frames[0]
    last = frames[-1]

    reason = first.reason
    if len(frames) > 1:
        reason = f"{reason}, in {len(frames):,} of its frames"
    return FileFault(str(first.path), "damaged", reason, first.time, last.time)
