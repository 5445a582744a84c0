"""The frames that a job works on: those of files, or those binned from a table of events."""

import dataclasses
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence, Set
from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from xsop.cube.times import label_words
from xsop.io.archive.first_file import OpenOptions
from xsop.io.archive.headers import Archive, Excuse, read_headers
from xsop.io.archive.lazy import lazy_cube
from xsop.io.archive.stamps import changed_at, frame_stamps, text_stamp
from xsop.io.formats.common.base import DamagedFile, LockedFile
from xsop.io.paths import Place, find_files, full_name
from xsop.io.remote import stamp
from xsop.jobs.file_cache import ROW, Seen
from xsop.options import Given
from xsop.progress import bar, busy

FILE_OPTIONS = tuple(field.name for field in dataclasses.fields(OpenOptions))
POINT_OPTIONS = (
    "period", "cell", "shape", "bounds", "start", "end", "lon", "lat", "skip_incomplete", "encoding", "sep",
    "decimal", "date_format", "timezone",
)  # fmt: skip
_TABLES = (".csv", ".tsv", ".txt")
_MANY_FILES = 200


@dataclasses.dataclass(frozen=True)
class Update:
    """What an append tells a source: the note of its files, stored times as words, and a check of the grid."""

    seen: Seen
    stored: np.ndarray  # those that need not be read
    first: np.uint64
    check: Callable[[], None]


class Damage(NamedTuple):
    """Why the frame at a time cannot be read."""

    time: Any
    reason: str


class Source(ABC):
    """``look`` sets the attributes; ``cube`` then takes frames by their place in ``times``."""

    paths: list[str]
    reading: str  # the options on which the frames depend
    time: Hashable | None
    times: np.ndarray | None
    usable: np.ndarray  # the places of the frames to work on
    opened: Set[str] = frozenset()
    waiting: Set[str] = frozenset()  # the files that their writers had locked
    looks = 0  # how often the frames were numbered anew
    sets_aside = False  # whether the job goes on without frames whose cells cannot be read

    @abstractmethod
    def look(self, update: Update | None = None) -> None:
        """Find the frames. For an ``update``, files that are known to hold nothing new may stay closed."""

    @abstractmethod
    def cube(self, frames: np.ndarray) -> xr.DataArray:
        """These frames, lazily, as (time, further dimensions, y, x)."""

    @abstractmethod
    def rows(self) -> np.ndarray:
        """All frames as ``Seen`` notes them."""

    @abstractmethod
    def changed_at(self, frames: np.ndarray) -> np.ndarray:
        """When the cells of these frames were last written, at the latest. Call ``rows`` first."""

    def idle(self) -> Set[str]:
        """The opened files that are sound and hold no frame, such as those of a radar's other quantities."""
        return frozenset()

    def unreadable(self, frames: np.ndarray, error: DamagedFile | None = None) -> np.ndarray:
        """Which of these frames cannot be read, in the file that gave ``error`` or else in any."""
        return np.zeros(frames.size, bool)


class Files(Source):
    """An archive. With ``patient``, a file that its writer has locked is left for a later run."""

    archive: Archive

    def __init__(
        self, inputs: Place | Iterable[Place], request: OpenOptions, progress: bool | None, patient: bool
    ) -> None:
        with busy("Listing the files", progress):
            self.paths = find_files(inputs)
        self.request, self.progress = request, progress
        self.patient = patient or request.skip_damaged
        self.reading = repr(dataclasses.replace(request, y=None, x=None, skip_damaged=False))
        self.failed: set[str] = set()
        self.damage: dict[tuple[str, str | None, int], Damage] = {}  # by file, member and position

    def look(self, update: Update | None = None) -> None:
        if update is None:
            self.opened = set(self.paths)
            self._take(self._read(self.paths, ahead=True))
            if self.request.skip_damaged:
                self._check_readable()
            return
        paths = update.seen.needed(update.stored)
        self.opened = set(paths)
        spare = [path for path in update.seen.holding(update.stored)[-1:] if path not in paths]  # to check the grid on
        try:
            self._take(self._read([*paths, *spare] if not paths or self.request.skip_damaged else paths))
        except ValueError as error:
            if isinstance(error, DamagedFile) or not spare:
                raise
            self._take(self._read([*paths, *spare]))  # the new files may be locked, or have no frames yet
        update.check()

    def cube(self, frames: np.ndarray) -> xr.DataArray:
        return lazy_cube(self.archive, frames, decoded=False)

    def rows(self) -> np.ndarray:
        rows = np.zeros(self.archive.source.size, ROW)
        names = np.array([text_stamp(file.path) for file in self.archive.files], np.uint64)
        rows["file"], rows["time"] = names[self.archive.source], label_words(np.asarray(self.times))
        rows["stamp"], self._moments = frame_stamps(self.archive)
        return rows

    def changed_at(self, frames: np.ndarray) -> np.ndarray:
        moments = self._moments[frames]
        files, which = np.unique(self.archive.source[frames[np.isnan(moments)]], return_inverse=True)
        moments[np.isnan(moments)] = np.array([changed_at(self.archive.files[k].path) for k in files], float)[which]
        return moments

    def unreadable(self, frames: np.ndarray, error: DamagedFile | None = None) -> np.ndarray:
        files = self.archive.source[frames]
        suspects = [k for k in np.unique(files) if error is None or self.archive.files[k].path == error.path]
        found = [frame for k in suspects or np.unique(files) for frame in self._bisect(frames[files == k])]
        return np.isin(frames, found)

    def idle(self) -> Set[str]:
        return self.opened - self.failed - {file.path for file in self.archive.files}

    def _bisect(self, frames: np.ndarray) -> list[int]:
        """The unreadable ones among frames of one file. Halving finds the same ones however the work is cut."""
        strict = dataclasses.replace(self.archive, request=dataclasses.replace(self.request, skip_damaged=False))
        try:
            lazy_cube(strict, frames, decoded=False).data.max().compute()
        except DamagedFile as error:
            if frames.size > 1:
                return [frame for half in np.array_split(frames, 2) for frame in self._bisect(half)]
            file, position = self.archive.files[self.archive.source[frames[0]]], int(self.archive.position[frames[0]])
            time = None if self.times is None else self.times[frames[0]]
            self.damage[file.path, file.member, position] = Damage(time, error.reason)
            return [frames[0]]
        return []

    def _check_readable(self) -> None:
        if all(self._bisect(self.usable[k : k + 1]) for k in range(self.usable.size)):
            raise self.nothing_readable()

    def nothing_readable(self) -> OSError:
        """The error for an archive whose cells are all damaged."""
        (path, *_), (_, reason) = next(iter(self.damage.items()))
        return OSError(f"No frame can be read. The first is in {path}: {reason}.")

    def _read(
        self, paths: Sequence[str], ahead: bool = False, excuse: Excuse = lambda *_: False, repeats: bool = False
    ) -> Archive:
        def excused(path: str, error: Exception) -> bool:
            self.failed.add(path)
            if isinstance(error, LockedFile) and self.patient:
                self.waiting = {*self.waiting, path}
                warnings.warn(f"{path} is being written, and is left for the next append.", stacklevel=1)
                return True
            return excuse(path, error)

        with bar("Opening", len(paths), self.progress if len(paths) > _MANY_FILES else False) as advance:
            return read_headers(paths, self.request, advance, ahead, excused, repeats)

    def _take(self, archive: Archive) -> None:
        self.archive, self.time, self.times = archive, archive.time, archive.times
        self.usable, self.looks = np.arange(archive.source.size), self.looks + 1


class EventTable(Source):
    """A table of point events, which is always read whole. ``options`` are those of ``bin_points``."""

    def __init__(self, paths: Sequence[Place], options: Given, progress: bool | None) -> None:
        if len(paths) > 1:
            raise ValueError(f"Give one table of events, not {len(paths)} files. Join them first.")
        if "period" not in options or not {"cell", "shape"} & set(options):
            raise ValueError(f"{paths[0]} is read as point events. Give period=, and cell= or shape=.")
        self.paths, self.options, self.progress = [full_name(paths[0])], options, progress
        self.reading = repr(sorted({**options, "end": None}.items()))

    def look(self, update: Update | None = None) -> None:
        from xsop.io.tables.bin_points import bin_points

        if not hasattr(self, "counts"):
            self.stamp = stamp(self.paths[0])
            with busy("Reading the events", self.progress):
                self.counts = bin_points(self.paths[0], **self.options)
            for name, reason in (("outside", "lie outside the grid or the times"), ("incomplete", "are incomplete")):
                if left_out := self.counts.attrs.get(f"events_{name}"):
                    warnings.warn(f"{left_out:,} events {reason}, and are left out.", stacklevel=1)
        self.opened, self.time, self.times = set(self.paths), "time", self.counts["time"].values
        self.usable = np.arange(self.times.size)
        if update is not None:
            update.check()

    def cube(self, frames: np.ndarray) -> xr.DataArray:
        return self.counts.isel(time=frames)

    def rows(self) -> np.ndarray:
        rows = np.zeros(self.usable.size, ROW)
        rows["file"], rows["stamp"] = text_stamp(self.paths[0]), self.stamp
        rows["time"] = label_words(self.counts["time"].values)
        return rows

    def changed_at(self, frames: np.ndarray) -> np.ndarray:
        return np.full(frames.size, changed_at(self.paths[0]))


def open_source(
    inputs: Place | Iterable[Place], options: Given, progress: bool | None, append: bool
) -> Files | EventTable:
    """The source of ``inputs``, by those of the given ``options`` that are about reading."""
    for_files, for_points = (
        {name: options[name] for name in names if name in options} for names in (FILE_OPTIONS, POINT_OPTIONS)
    )
    places = list(inputs) if isinstance(inputs, list | tuple) else [cast(Place, inputs)]
    if "period" not in for_points and not any(_is_table(str(place)) for place in places):
        _refuse_unused(for_points, "a CSV of point events")
        return Files(inputs, OpenOptions(**for_files), progress, append)
    time = for_files.pop("time", None)
    for_files.pop("storage_options", None)
    _refuse_unused([name for name, value in for_files.items() if value is not False], "gridded files")
    if append and not {"bounds", "end"} <= set(for_points):
        warnings.warn(
            "For updates give bounds=, so that the grid stays, and end=, so that no unfinished period is stored.",
            stacklevel=1,
        )
    return EventTable(places, {**for_points, "time": time}, progress)


def _is_table(name: str) -> bool:
    if not any(suffix in name.lower() for suffix in _TABLES):  # spares the import
        return False
    from xsop.io.tables.table import is_table

    return is_table(name)


def _refuse_unused(names: Iterable[str], kind: str) -> None:
    for name in names:
        raise ValueError(f"{name}= is for {kind}. Leave it out.")
