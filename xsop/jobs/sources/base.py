"""What all sources of frames have in common: a scan of the input, and the inventory that it returns."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence, Set
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from xsop.audit.measure.file_faults import FileFault
from xsop.io.formats.common.base import DamagedFile
from xsop.jobs.file_cache import FileCache
from xsop.jobs.sources.damage import DamageLog


@dataclass(frozen=True, kw_only=True, eq=False)
class Inventory(ABC):
    """The frames that one scan has found. A frame is known by its index in ``times``."""

    # The time dimension. None for a single field without a time.
    time: Hashable | None
    # The time of each frame, in order. None if the frames have no times.
    times: np.ndarray | None
    # The indices of the frames to work on. Frames that repeat a time are not among them.
    usable: np.ndarray

    # All input files.
    paths: Sequence[str]
    # The files that were scanned. An append leaves the files closed that hold nothing new.
    opened: Set[str]
    # The files that were locked, because another program was writing them.
    locked: Set[str] = frozenset()
    # Sound files without any frame, such as the files of a radar's other quantities.
    without_frames: Set[str] = frozenset()
    # Whether the input reaches back to the first frame of the stored result.
    covers_start: bool = True

    # Whether the job goes on without the frames whose cells cannot be read.
    skips_unreadable: bool = False
    # The files that the scan has left out.
    left_out: Sequence[FileFault] = ()
    # The frames whose cells could not be read. This log grows during a run, and all scans of a source share it.
    damage: DamageLog = field(default_factory=DamageLog)

    @abstractmethod
    def cube(self, frames: np.ndarray) -> xr.DataArray:
        """These frames, lazily, with the dimensions (time, further ones, y, x)."""

    @abstractmethod
    def cache_rows(self) -> np.ndarray:
        """One new row of the file cache for each frame."""

    @abstractmethod
    def changed_at(self, frames: np.ndarray) -> np.ndarray:
        """The latest moment at which each of these frames may have been written, in seconds since 1970."""

    def find_unreadable(self, frames: np.ndarray, error: DamagedFile | None = None) -> np.ndarray:
        """Read these frames, and return a mask of those that fail. An ``error`` limits the search to its file."""
        return np.zeros(frames.size, bool)

    def faults(self) -> list[FileFault]:
        """What is wrong with the opened files, as far as they have been read."""
        return [*self.left_out, *self.damage.faults()]


@dataclass(frozen=True)
class AppendScan:
    """What a scan needs to know about the stored result, so that it opens few files."""

    cache: FileCache
    # The time keys of the stored frames that need not be read again.
    done_keys: np.ndarray
    # The time key of the first stored frame.
    first_key: np.uint64
    # Raises an error if the frames do not fit the stored result.
    check: Callable[[Inventory], None]

    def files_to_open(self) -> list[str]:
        """The files that may hold new or changed frames."""
        return self.cache.files_to_open(self.done_keys)

    def reference_files(self, to_open: Sequence[str]) -> list[str]:
        """One file that is known to have the stored grid and is not in ``to_open``, or no file."""
        newest = self.cache.files_holding(self.done_keys)[-1:]
        return [path for path in newest if path not in to_open]


class FrameSource(ABC):
    """The input of a job."""

    # All files that the user has named.
    paths: list[str]
    # The options on which the frames depend, as text. The file cache holds only while they stay the same.
    read_settings: str

    @abstractmethod
    def scan(self, paths: Sequence[str], append: AppendScan | None = None) -> Inventory:
        """Find the frames in ``paths``, which are all or some of the source's files."""
