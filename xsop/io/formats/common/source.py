"""The bytes of one file, which may be packed by gzip or bzip2. It is unpacked only as far as it is read."""

import bz2
import contextlib
import functools
import gzip
import io
import os
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import IO, cast

import deflate

MOST_BYTES = 2**31  # of one unpacked file
_START = 4096
_GZIP, _BZIP2 = b"\x1f\x8b", b"BZh"
_WORTH_KEEPING = 2**23  # unpacked bytes, from which on several tasks share a file


@dataclass
class Source:
    """A file on disk at ``local``, or its bytes in ``raw``. ``path`` is the name by which the user knows it."""

    path: str
    local: str
    raw: bytes | None = None

    @property
    def packed(self) -> bool:
        return self._head.startswith((_GZIP, _BZIP2))

    @cached_property
    def start(self) -> bytes:
        """The first few thousand bytes, unpacked."""
        if not self.packed:
            return self._head
        with self.stream() as file:
            return file.read(_START)

    @cached_property
    def data(self) -> bytes | None:
        """The unpacked bytes, or None if they are those of the file ``local``."""
        if not self.packed:
            return self.raw
        with self._open_raw() as file:
            raw = file.read()
        small = raw.startswith(_GZIP) and _declared_size(raw) < _WORTH_KEEPING
        return _unpack(raw) if small else _unpack_and_keep(raw)

    def read(self) -> bytes:
        """The unpacked bytes, wherever they are."""
        if self.data is not None:
            return self.data
        with self._open_raw() as file:
            return file.read()

    def size(self, expected: int) -> int:
        """The number of unpacked bytes. It is not counted if the file itself declares the ``expected`` one."""
        with self._open_raw() as file:
            end = file.seek(0, io.SEEK_END)
            if not self.packed:
                return end
            file.seek(end - 4)
            if _declared_size(file.read()) == expected:
                return expected
        with self.stream() as file:
            return len(file.read(2 * expected))

    def open(self) -> IO[bytes]:
        """The unpacked bytes as a file that is quick to seek in."""
        return self._open_raw() if self.data is None else io.BytesIO(self.data)

    @contextlib.contextmanager
    def stream(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes, to be read forwards."""
        with self._open_raw() as raw:
            yield _unpacking(raw, self._head) if self.packed else raw

    @contextlib.contextmanager
    def on_disk(self) -> Iterator[str]:
        """The path of the unpacked file, for a library that reads nothing else."""
        if self.data is None:
            yield self.local
            return
        with tempfile.TemporaryDirectory(prefix="xsop-", ignore_cleanup_errors=True) as folder:
            name = os.path.basename(self.path.partition("?")[0]).removesuffix(".gz").removesuffix(".bz2")
            with open(path := os.path.join(folder, name), "wb") as file:
                file.write(self.data)
            yield path

    @cached_property
    def _head(self) -> bytes:
        with self._open_raw() as file:
            return file.read(_START)

    def _open_raw(self) -> IO[bytes]:
        return open(self.local, "rb") if self.raw is None else io.BytesIO(self.raw)


def _unpacking(file: IO[bytes], head: bytes) -> IO[bytes]:
    return cast(IO[bytes], gzip.GzipFile(fileobj=file) if head.startswith(_GZIP) else bz2.BZ2File(file))


def _declared_size(raw: bytes) -> int:
    return int.from_bytes(raw[-4:], "little")


def _unpack(raw: bytes) -> bytes:
    if raw.startswith(_GZIP) and 0 < _declared_size(raw) <= min(MOST_BYTES, 1032 * len(raw)):
        with contextlib.suppress(deflate.DeflateError, ValueError):  # gzip, below, says what is wrong
            data = bytes(deflate.gzip_decompress(raw))
            if deflate.crc32(data).to_bytes(4, "little") == raw[-8:-4]:  # else there are further members
                return data
    with _unpacking(io.BytesIO(raw), raw) as file:
        data = file.read(_WORTH_KEEPING)
        if len(data) < _WORTH_KEEPING:
            return data
        if file.seek(MOST_BYTES + 1) > MOST_BYTES:  # counted before it is held
            raise ValueError(f"it unpacks to more than the limit of {MOST_BYTES / 2**30:g} GiB, so unpack it first")
        file.seek(0)
        return file.read()


_unpack_and_keep = functools.lru_cache(maxsize=2)(_unpack)
