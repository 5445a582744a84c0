"""The frames in an archive of gridded files."""

import dataclasses
import warnings
from collections.abc import Iterable, Sequence, Set
from functools import cached_property

import numpy as np
import xarray as xr

from xsop.cube.times import label_words
from xsop.io.archive.first_file import OpenOptions
from xsop.io.archive.headers import Archive, Excuse, read_headers
from xsop.io.archive.lazy import lazy_cube
from xsop.io.archive.stamps import changed_at, frame_stamps, text_stamp
from xsop.io.formats.common.base import DamagedFile, LockedFile
from xsop.io.paths import Place, find_files
from xsop.jobs.file_cache import ROW
from xsop.jobs.sources.base import AppendScan, FrameSource, Inventory
from xsop.jobs.sources.damage import DamageLog
from xsop.progress import bar, busy

FILE_OPTIONS = tuple(field.name for field in dataclasses.fields(OpenOptions))

# Up to this many files open so quickly that a progress bar would only be noise.
_FILES_WITHOUT_PROGRESS_BAR = 200


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class FileInventory(Inventory):
    """The frames of the opened files."""

    archive: Archive

    def cube(self, frames: np.ndarray) -> xr.DataArray:
        return lazy_cube(self.archive, frames, decoded=False)

    def cache_rows(self) -> np.ndarray:
        name_keys = np.array([text_stamp(file.path) for file in self.archive.files], np.uint64)
        stamps, _ = self._stamps_and_moments

        rows = np.zeros(stamps.size, ROW)
        rows["file"] = name_keys[self.archive.source]
        rows["stamp"] = stamps
        rows["time"] = label_words(np.asarray(self.times))
        return rows

    def changed_at(self, frames: np.ndarray) -> np.ndarray:
        _, all_moments = self._stamps_and_moments
        moments = all_moments[frames]

        # A store knows when each chunk was written. For the other frames, ask each of their files once.
        is_unknown = np.isnan(moments)
        file_indices, file_of_frame = np.unique(self.archive.source[frames[is_unknown]], return_inverse=True)
        file_moments = [changed_at(self.archive.files[index].path) for index in file_indices]
        moments[is_unknown] = np.array(file_moments, float)[file_of_frame]
        return moments

    def find_unreadable(self, frames: np.ndarray, error: DamagedFile | None = None) -> np.ndarray:
        file_of_frame = self.archive.source[frames]
        file_indices = list(np.unique(file_of_frame))
        if error is not None:
            named = [index for index in file_indices if self.archive.files[index].path == error.path]
            file_indices = named or file_indices

        unreadable = []
        for index in file_indices:
            unreadable += self.damage.search(self.archive, frames[file_of_frame == index])
        return np.isin(frames, unreadable)

    @cached_property
    def _stamps_and_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Cached, because a store has to list all its chunks for this."""
        return frame_stamps(self.archive)


class FileSource(FrameSource):
    """An archive. With ``skip_locked``, a file that another program is writing is left for a later run."""

    def __init__(
        self, inputs: Place | Iterable[Place], request: OpenOptions, progress: bool | None, skip_locked: bool
    ) -> None:
        with busy("Listing the files", progress):
            self.paths = find_files(inputs)
        self.request = request
        self.progress = progress
        self.skip_locked = skip_locked or request.skip_damaged
        self.damage = DamageLog()

        # These three options do not change which frames a file holds.
        relevant = dataclasses.replace(request, y=None, x=None, skip_damaged=False)
        self.read_settings = repr(relevant)

    def scan(self, paths: Sequence[str], append: AppendScan | None = None) -> Inventory:
        reader = HeaderReader(self, paths)
        if append is None:
            archive = reader.read(paths, read_ahead=True)
            inventory = reader.inventory(archive, opened=set(paths))
            if self.request.skip_damaged:
                _check_some_frame_is_readable(inventory)
            return inventory

        to_open = append.files_to_open()
        archive = self._read_new_files(reader, to_open, append.reference_files(to_open))
        inventory = reader.inventory(archive, opened=set(to_open))
        append.check(inventory)
        return inventory

    def _read_new_files(self, reader: "HeaderReader", new: list[str], reference: list[str]) -> Archive:
        """Read the ``new`` files. If they may give no frame, add the ``reference``, so that there is a grid."""
        if not new or self.request.skip_damaged:
            return reader.read(new + reference)
        try:
            return reader.read(new)
        except ValueError as error:
            if isinstance(error, DamagedFile) or not reference:
                raise
            # The new files may all be locked, or have no frames yet.
            return reader.read(new + reference)


class HeaderReader:
    """Opens files for one scan of ``paths``, and notes which of them fail."""

    def __init__(self, source: FileSource, paths: Sequence[str]) -> None:
        self.source = source
        self.paths = paths
        self.failed: set[str] = set()
        self.locked: set[str] = set()

    def read(
        self, paths: Sequence[str], read_ahead: bool = False, excuse: Excuse | None = None, repeats: bool = False
    ) -> Archive:
        """Read the headers of these files. The other arguments are those of ``read_headers``."""

        def leave_out(path: str, error: Exception) -> bool:
            self.failed.add(path)
            if isinstance(error, LockedFile) and self.source.skip_locked:
                self.locked.add(path)
                warnings.warn(f"{path} is being written, and is left for the next append.", stacklevel=1)
                return True
            return excuse is not None and excuse(path, error)

        is_quick = len(paths) <= _FILES_WITHOUT_PROGRESS_BAR
        progress = False if is_quick else self.source.progress
        with bar("Opening", len(paths), progress) as advance:
            return read_headers(paths, self.source.request, advance, read_ahead, leave_out, repeats)

    def inventory(self, archive: Archive, opened: Set[str]) -> FileInventory:
        """The inventory of an archive that this reader has read."""
        with_frames = {file.path for file in archive.files}
        return FileInventory(
            archive=archive,
            time=archive.time,
            times=archive.times,
            usable=np.arange(archive.source.size),
            paths=self.paths,
            opened=opened,
            locked=frozenset(self.locked),
            without_frames=opened - self.failed - with_frames,
            damage=self.source.damage,
        )


def _check_some_frame_is_readable(inventory: FileInventory) -> None:
    """Skipping every frame would give an empty result, and no error."""
    for frame in inventory.usable:
        unreadable = inventory.damage.search(inventory.archive, np.array([frame]))
        if not unreadable:
            return
    raise inventory.damage.nothing_readable()
