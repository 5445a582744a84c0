"""What each input file held when it was last opened, so that an append opens only the new and the changed files.

This is only a cache. Without it the files are opened once more, and those that are newer than the output are read.

The cache holds numbers of 64 bits in place of names and times. A *time key* stands for a time, and comes from
``label_words``. A *stamp* is a number that changes whenever the cells of a frame change.
"""

import contextlib
import io
from collections.abc import Sequence, Set
from functools import cached_property
from itertools import compress

import numpy as np

from xsop.io import remote
from xsop.io.archive.stamps import text_stamp
from xsop.io.output.atomic import replacing
from xsop.io.paths import inside, read_bytes

# One row describes one frame of one file. Its field "same" is true if the output has this frame from these very
# cells, or will have it from them as soon as it has this time.
ROW = np.dtype([("file", "u8"), ("stamp", "u8"), ("time", "u8"), ("same", "?")])

# The stamp of a frame whose changes cannot be detected without reading it.
NO_STAMP = 0

# The time key in the row of a file that holds no frame.
_NO_FRAME = np.uint64(2**63)

# Raise this when the meaning of the rows changes. Older caches are then ignored.
_FORMAT = 2


def read_note(place: str) -> bytes:
    """The content of a file beside the output, or no bytes if it is absent. A failing server still raises an error."""
    try:
        return read_bytes(place)
    except (FileNotFoundError, PermissionError):
        return b""


class FileCache:
    """What the folder ``notes`` remembers about ``paths``, if they were read with the same ``read_settings``."""

    def __init__(self, notes: str, paths: Sequence[str], read_settings: str) -> None:
        self.paths = paths
        self._place = inside(notes, "seen.npz")
        self._signature = f"{_FORMAT} {text_stamp(read_settings)}"
        self.rows = self._load()
        self._saved_rows = self.rows

    def files_to_open(self, stored_keys: np.ndarray) -> list[str]:
        """The files that may hold a frame which is not stored, or is stored with other cells."""
        rows = self.rows
        is_stored = np.isin(rows["time"], stored_keys)
        is_no_frame = rows["time"] == _NO_FRAME
        is_done = rows["same"] & (is_stored | is_no_frame)
        # A file is done only if all of its rows are.
        done_stamps = np.setdiff1d(rows["stamp"], rows["stamp"][~is_done])
        return self._paths_where(~np.isin(self._stamps, done_stamps))

    def files_holding(self, time_keys: np.ndarray) -> list[str]:
        """The unchanged files from which the output has a frame at one of these times."""
        rows = self.rows
        is_wanted = rows["same"] & np.isin(rows["time"], time_keys)
        return self._paths_where(np.isin(self._stamps, rows["stamp"][is_wanted]))

    def unknown_files(self) -> list[str]:
        """The files whose names are not in the cache."""
        return self._paths_where(~np.isin(self._name_keys, self.rows["file"]))

    def unchanged_time_keys(self) -> np.ndarray:
        """The times in all files that have not changed."""
        is_unchanged = np.isin(self.rows["stamp"], self._stamps)
        return self.rows["time"][is_unchanged]

    def former_time_keys(self) -> np.ndarray:
        """The times that files with these names have ever held."""
        is_listed = np.isin(self.rows["file"], self._name_keys)
        return self.rows["time"][is_listed]

    def is_unchanged(self, rows: np.ndarray) -> np.ndarray:
        """For each of these rows, whether the output is known to have its frame from the same cells."""
        same_rows = self.rows[self.rows["same"]]
        return np.isin(_with_time(rows, "stamp"), _with_time(same_rows, "stamp"))

    def remember(self, rows: np.ndarray, computed: np.ndarray | None = None) -> None:
        """Add these rows. The mask ``computed`` marks those from which the output gets its frames."""
        old_rows = self.rows.copy()
        if computed is not None:
            # The output no longer has these times from any other file.
            is_replaced = np.isin(old_rows["time"], rows["time"][computed])
            old_rows["same"][is_replaced] = False

        is_outdated = np.isin(_with_time(old_rows, "file"), _with_time(rows, "file"))
        has_stamp = rows["stamp"] != NO_STAMP
        self.rows = np.concatenate([old_rows[~is_outdated], rows[has_stamp]])

    def remember_without_frames(self, paths: Set[str]) -> None:
        """Remember that these files hold no frame."""
        rows = []
        for path, stamp in zip(self.paths, self._stamps, strict=True):
            if path in paths:
                rows.append((text_stamp(path), stamp, _NO_FRAME, True))
        self.remember(np.array(rows, ROW))

    def clear(self) -> None:
        """Forget everything, because the output is replaced."""
        self.rows = np.empty(0, ROW)

    def save(self) -> None:
        """Write the cache, if it has changed."""
        order = np.lexsort([self.rows["same"], self.rows["file"], self.rows["time"]])
        rows = self.rows[order]
        if np.array_equal(rows, self._saved_rows):
            return
        # A cache that cannot be written only makes the next append slower.
        with contextlib.suppress(OSError), replacing(self._place) as draft:
            np.savez(draft, reading=self._signature, frames=rows)
        self._saved_rows = rows

    def _load(self) -> np.ndarray:
        content = io.BytesIO(read_note(self._place))
        # An absent or damaged cache counts as empty. NumPy has many kinds of error for damage.
        with contextlib.suppress(Exception), np.load(content) as saved:
            if saved["reading"] == self._signature:
                return saved["frames"].astype(ROW)
        return np.empty(0, ROW)

    @cached_property
    def _stamps(self) -> np.ndarray:
        """The present stamp of each path."""
        return np.array(remote.stamps(self.paths), np.uint64)

    @cached_property
    def _name_keys(self) -> np.ndarray:
        """The number that stands for each path in the field "file"."""
        return np.array([text_stamp(path) for path in self.paths], np.uint64)

    def _paths_where(self, mask: np.ndarray) -> list[str]:
        return list(compress(self.paths, mask))


def _with_time(rows: np.ndarray, field: str) -> np.ndarray:
    """One number for each pair of this field and the time. The fields are hashes, so two pairs hardly ever collide."""
    return rows[field] ^ rows["time"]
