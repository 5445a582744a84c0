"""What each input file held when it was last opened, so that an append opens only the new and the changed ones.

This is only a cache. Without it the files are opened once more, and those that are newer than the output are read.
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

_FORMAT = 2
_NO_FRAME = np.uint64(2**63)  # the time in the row of a file that holds none
# One frame of one file. It is `same` if the output, once it has that time, has it from these very cells.
ROW = np.dtype([("file", "u8"), ("stamp", "u8"), ("time", "u8"), ("same", "?")])


def read_note(place: str) -> bytes:
    """A file beside the output, or nothing if it is not there. A server's failure is no such answer."""
    with contextlib.suppress(FileNotFoundError, PermissionError):
        return read_bytes(place)
    return b""


class Seen:
    """What the folder ``notes`` remembers of ``paths``. Times are the words of ``label_words``."""

    def __init__(self, notes: str, paths: Sequence[str], reading: str) -> None:
        self.place, self.paths = inside(notes, "seen.npz"), paths
        self.reading = f"{_FORMAT} {text_stamp(reading)}"
        self.rows = np.empty(0, ROW)
        data = read_note(self.place)
        with contextlib.suppress(Exception), np.load(io.BytesIO(data)) as saved:  # absent or damaged
            if saved["reading"] == self.reading:
                self.rows = saved["frames"].astype(ROW)
        self.saved = self.rows

    @cached_property
    def stamps(self) -> np.ndarray:
        """Those of ``paths``, as they are now."""
        return np.array(remote.stamps(self.paths), np.uint64)

    @cached_property
    def _names(self) -> np.ndarray:
        return np.array([text_stamp(path) for path in self.paths], np.uint64)

    def needed(self, stored: np.ndarray) -> list[str]:
        """The files that may hold anything but frames that are ``stored`` as they are."""
        rows = self.rows
        done = np.setdiff1d(
            rows["stamp"], rows["stamp"][~(rows["same"] & np.isin(rows["time"], np.append(stored, _NO_FRAME)))]
        )
        return list(compress(self.paths, ~np.isin(self.stamps, done)))

    def holding(self, times: np.ndarray) -> list[str]:
        """The unchanged files whose frames at some of these times are stored."""
        rows = self.rows[self.rows["same"] & np.isin(self.rows["time"], times)]
        return list(compress(self.paths, np.isin(self.stamps, rows["stamp"])))

    def unchanged_times(self) -> np.ndarray:
        """The times in all files that have not changed."""
        return self.rows["time"][np.isin(self.rows["stamp"], self.stamps)]

    def former_times(self) -> np.ndarray:
        """The times that files of these names have ever held."""
        return self.rows["time"][np.isin(self.rows["file"], self._names)]

    def same(self, frames: np.ndarray) -> np.ndarray:
        """Which of these rows are noted as the same."""
        rows = self.rows[self.rows["same"]]
        return np.isin(frames["stamp"] ^ frames["time"], rows["stamp"] ^ rows["time"])

    def note(self, frames: np.ndarray, computed: np.ndarray | None = None) -> None:
        """Remember these rows, of which those in the mask ``computed`` take the place of other files' frames."""
        rows = self.rows.copy()
        if computed is not None:
            rows["same"] &= ~np.isin(rows["time"], frames["time"][computed])
        rows = rows[~np.isin(rows["file"] ^ rows["time"], frames["file"] ^ frames["time"])]
        self.rows = np.concatenate([rows, frames[frames["stamp"] != 0]])

    def note_idle(self, paths: Set[str]) -> None:
        """Remember that these files hold no frame."""
        stamped = zip(self.paths, self.stamps, strict=True)
        self.note(
            np.array([(text_stamp(path), stamp, _NO_FRAME, True) for path, stamp in stamped if path in paths], ROW)
        )

    def unknown(self) -> list[str]:
        """The files whose names were never noted."""
        return list(compress(self.paths, ~np.isin(self._names, self.rows["file"])))

    def forget(self) -> None:
        """Start afresh, for an output that is made anew."""
        self.rows = self.rows[:0]

    def save(self) -> None:
        """Write what has changed. A place that cannot take it only costs time later."""
        rows = self.rows[np.lexsort([self.rows[name] for name in ("same", "file", "time")])]
        if not np.array_equal(rows, self.saved):
            with contextlib.suppress(OSError), replacing(self.place) as draft:
                np.savez(draft, reading=self.reading, frames=rows)
            self.saved = rows
