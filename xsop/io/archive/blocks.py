"""The task that reads one block of an archive: from files that may be damaged, or may have changed since."""

import functools
import hashlib
import itertools
import sys
import warnings
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xsop.io import remote
from xsop.io.archive.first_file import FileLayout, OpenOptions
from xsop.io.archive.headers import Archive, File, read_headers
from xsop.io.archive.packing import Decoder
from xsop.io.formats.common.base import Access, ChangedFile, DamagedFile
from xsop.io.formats.common.chunks import Key
from xsop.io.formats.common.zarr_chunks import array_stamp
from xsop.io.formats.registry import read_slab, stamp

_TRIES = 3  # at a file that is being written


class Run(NamedTuple):
    """Frames that follow each other in one file, and what its header said of them."""

    file: File
    decoder: Decoder
    start: int
    stop: int
    times: np.ndarray | None
    packing: str


@dataclass(frozen=True)
class Reading:
    """What the tasks of a cube share. It holds no open file, so it can be sent to any worker."""

    request: OpenOptions
    access: Access
    name: str
    time: Any
    grid: bytes  # from ``grid_digest``
    dtype: np.dtype
    blank: Any  # for cells that cannot be read; None if they stop the job
    pieces: dict[str, int]  # along each dimension, how many cells are lost together


@dataclass(frozen=True)
class Block:
    """One task: these runs of frames, within a window of the other dimensions."""

    reading: Reading
    runs: tuple[Run, ...]
    window: dict[str, slice]

    def __call__(self) -> np.ndarray:
        if len(self.runs) == 1:
            return np.ascontiguousarray(self._read(self.runs[0]), self.reading.dtype)
        frames = sum(run.stop - run.start for run in self.runs)
        block, end = np.empty((frames, *_shape(tuple(self.window.values()))), self.reading.dtype), 0
        for run, _ in zip(self.runs, remote.fetched_ahead(run.file.path for run in self.runs), strict=True):
            start, end = end, end + run.stop - run.start
            block[start:end] = self._read(run)
        return block

    def _read(self, run: Run) -> np.ndarray:
        parts = {self.reading.time: slice(run.start, run.stop), **self.window}
        dims, key = run.file.dims, tuple(parts[dim] for dim in run.file.dims)
        cells = self._unchanged(run, key) if run.file.cells is None else run.decoder(run.file.cells[key])
        return cells.transpose([dims.index(dim) for dim in parts if dim in dims]).reshape(_shape(tuple(parts.values())))

    def _unchanged(self, run: Run, key: Key) -> np.ndarray:
        """Cells from a state of the file in which the run has its times still. The file may have grown."""
        reading, path, known = self.reading, run.file.path, run.file.stamp or run.file.array_stamp
        for _ in range(_TRIES):
            cells, damage = self._salvaged(run, key)
            # A fetch gives the version that was first seen.
            now = known if remote.is_url(path) else stamp(path) or array_stamp(path, reading.access, reading.name)
            if now in (known, 0):  # a file that is gone has failed to be read
                if damage and reading.blank is None:
                    raise damage
                if damage:
                    _warn(f"Skipped {damage.path}: {damage.reason}. Its unreadable frames count as missing.")
                return cells
            if not _still_holds(_reopened(path, now, reading.request), run, reading.grid):
                break
            known = now
        raise ChangedFile(path)

    def _salvaged(self, run: Run, key: Key) -> tuple[np.ndarray, DamagedFile | None]:
        """The cells and any damage. Only damaged chunks are blank, so that it does not matter how tasks are cut."""
        reading = self.reading
        try:
            return run.decoder(self._slab(run, key)), None
        except DamagedFile as error:
            damage = error
        if reading.blank is None:
            return np.empty(0), damage
        cells = np.full(_shape(key), reading.blank, reading.dtype)
        cuts = [_cut(part, reading.pieces[dim]) for dim, part in zip(run.file.dims, key, strict=True)]
        for piece in itertools.product(*cuts):
            here = tuple(slice(p.start - k.start, p.stop - k.start) for p, k in zip(piece, key, strict=True))
            try:
                cells[here] = run.decoder(self._slab(run, piece))
            except DamagedFile:
                continue
        return cells, damage

    def _slab(self, run: Run, key: Key) -> np.ndarray:
        access = replace(self.reading.access, member=run.file.member)
        stored = read_slab(run.file.path, access, self.reading.name, key)
        if stored.shape != _shape(key):
            raise DamagedFile(run.file.path, "it has changed since it was opened")
        return stored


def grid_digest(layout: FileLayout) -> bytes:
    """Equal for files with the same sizes and the same labels along each dimension but time."""
    labels = [layout.coords[dim].values.tolist() for dim in layout.sizes if dim in layout.coords]
    return hashlib.blake2b(repr((layout.name, layout.sizes, labels)).encode(), digest_size=16).digest()


@functools.lru_cache(maxsize=4)
def _reopened(path: str, _stamp: int, request: OpenOptions) -> Archive | None:
    try:
        return read_headers([path], replace(request, skip_damaged=False), repeats=True)
    except ValueError:
        return None


def _still_holds(again: Archive | None, run: Run, grid: bytes) -> bool:
    if again is None or again.times is None or run.times is None or len(again.files) > 1 or run.file.member:
        return False
    alike = (grid_digest(again.layout), again.packings[0].key, again.files[0].dims) == (
        grid,
        run.packing,
        run.file.dims,
    )
    return alike and np.array_equal(again.times[np.argsort(again.position)][run.start : run.stop], run.times)


def _shape(key: Key) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in key)


def _cut(part: slice, size: int) -> list[slice]:
    """``part`` in pieces that end at multiples of ``size``."""
    starts = range(part.start - part.start % size, part.stop, size)
    return [slice(max(start, part.start), min(start + size, part.stop)) for start in starts]


def _warn(message: str) -> None:
    """Warn the user, who on a cluster sits at the client."""
    warn: Any = sys.modules["distributed"].warn if "distributed" in sys.modules else warnings.warn
    warn(message, UserWarning)
