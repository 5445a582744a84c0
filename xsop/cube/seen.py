"""Which times each input file held when it was last opened, so that an update need not open it again.

This is only a cache. An entry holds while the file's path, size and change times do, whatever became of the
chart, and without it the files are opened once more.
"""

import contextlib
import io
from collections.abc import Sequence
from itertools import compress

import numpy as np

from xsop.cube.archive import Archive
from xsop.cube.labels import label_words
from xsop.cube.layout import Request
from xsop.cube.places import filesystem
from xsop.cube.readers import stamp
from xsop.cube.writing import replacing

_FORMAT = 1


class Seen:
    """What the folder ``notes`` remembers of ``paths``: a file's stamp and a time's word for each frame."""

    def __init__(self, notes: str, paths: Sequence[str], request: Request) -> None:
        self.place, self.paths = f"{notes}/seen.npz", paths
        self.reading = repr((_FORMAT, request.var, request.group, request.time, request.time_format))
        self.stamps = np.array([_stamp(path) for path in paths], np.uint64)
        self.frames = np.empty((0, 2), np.uint64)
        fs, name = filesystem(self.place)
        with contextlib.suppress(Exception), np.load(io.BytesIO(fs.cat_file(name))) as saved:  # absent or damaged
            if saved["reading"] == self.reading:
                self.frames = saved["frames"][np.isin(saved["frames"][:, 0], self.stamps)]

    def needed(self, charted: np.ndarray) -> list[str]:
        """The files that may hold a frame whose time is not among ``charted``."""
        stamps, words = self.frames.T
        done = np.setdiff1d(stamps, stamps[~np.isin(words, label_words(charted))])
        return list(compress(self.paths, ~np.isin(self.stamps, done)))

    def known(self) -> list[str]:
        """The files that were opened before, and have not changed since."""
        return list(compress(self.paths, np.isin(self.stamps, self.frames[:, 0])))

    def note(self, archive: Archive) -> None:
        """Remember the files of ``archive``."""
        if archive.times is None:
            return
        stamps = np.array([file.stamp for file in archive.files], np.uint64)[archive.source]
        fresh = (stamps != 0) & ~np.isin(stamps, self.frames[:, 0])
        if fresh.any():
            self.frames = np.concatenate([self.frames, np.column_stack([stamps, label_words(archive.times)])[fresh]])
            with contextlib.suppress(OSError), replacing(self.place) as draft:
                np.savez(draft, reading=self.reading, frames=self.frames)


def _stamp(path: str) -> int:
    try:
        return stamp(path)
    except OSError:  # opening it will say why
        return 0
