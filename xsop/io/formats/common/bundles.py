"""Tar bundles of files, also packed and nested, as the German weather service publishes them.

A packed bundle has no index, so it is read in one pass into a temporary file that has one.
"""

import os
import re
import tarfile
import tempfile
import threading
import weakref
import zlib
from collections import OrderedDict

import deflate

from xsop.io import remote
from xsop.io.formats.common.base import FileMismatch
from xsop.io.formats.common.source import MOST_BYTES, Source

MOST_MEMBERS, MOST_UNPACKED = 200_000, 2**38  # a year of five-minute files has half as much
_KEPT, _KEPT_BYTES = 100, 2**31  # bundles, and bytes of their temporary files
_BESIDE = re.compile(r"(^|/)(\.[^/.]|readme)[^/]*$|\.(txt|md|pdf|xml|json|prj|md5|sha\d*)$", re.IGNORECASE)


class IsBundle(FileMismatch):
    """Raised for a bundle that is opened as one file. It tells the members, and why there may be more."""

    def __init__(self, message: str, members: tuple[str, ...] = (), damage: str = "") -> None:
        super().__init__(message)
        self.members, self.damage = members, damage


class _Unpacked:
    """The members of a bundle, each packed on its own."""

    def __init__(self) -> None:
        self.lock, self.done = threading.Lock(), False
        self.file = tempfile.TemporaryFile(prefix="xsop-")  # noqa: SIM115
        weakref.finalize(self, self.file.close)
        self.places: dict[str, tuple[int, int]] = {}
        self.size, self.unpacked, self.damage = 0, 0, ""

    def add(self, source: Source, prefix: str = "") -> None:
        try:
            with source.stream() as stream, tarfile.open(fileobj=stream, mode="r:") as tar:
                for count, member in enumerate(tar):
                    self.unpacked += member.size
                    if max(count, len(self.places)) >= MOST_MEMBERS or self.unpacked > MOST_UNPACKED:
                        raise ValueError(f"it is beyond the limit of {MOST_MEMBERS:,} members or 256 GiB")
                    if member.size > MOST_BYTES:
                        raise ValueError(f"its member {member.name} is beyond the limit of 2 GiB")
                    if member.isfile() and not _BESIDE.search(member.name) and (file := tar.extractfile(member)):
                        self._keep(Source(prefix + member.name.removeprefix("./"), "", file.read()), bool(prefix))
                rest = stream.read(2**20)  # tarfile takes a bad header for the end
                if not rest or rest.strip(b"\0"):
                    raise EOFError
        except (tarfile.TarError, EOFError, zlib.error, ValueError, OSError) as error:
            if getattr(error, "errno", None):  # of the disk, not of the contents
                raise
            reason = str(error) if isinstance(error, ValueError) else "it is cut short or garbled"
            self.damage = f"in {prefix[:-1]}, {reason}" if prefix else reason

    def _keep(self, member: Source, nested: bool) -> None:
        try:
            if not nested and is_bundle(member):
                return self.add(member, f"{member.path}/")
        except (EOFError, zlib.error, OSError):
            pass  # its reader will tell
        packed = member.raw if member.packed else deflate.gzip_compress(member.raw, 1)
        assert packed is not None
        self.file.write(packed)
        self.places[member.path] = self.size, len(packed)
        self.size += len(packed)


_recent: OrderedDict[tuple[str, int], _Unpacked] = OrderedDict()
_RECENT_LOCK = threading.Lock()


def is_bundle(source: Source) -> bool:
    return source.start.startswith(b"ustar", 257)


def open_member(source: Source, name: str | None) -> Source:
    """One file of a bundle."""
    with _RECENT_LOCK:
        key = source.path, remote.stamp(source.path)
        bundle = _recent[key] = _recent.pop(key) if key in _recent else _Unpacked()
        while len(_recent) > _KEPT or (len(_recent) > 2 and sum(b.size for b in _recent.values()) > _KEPT_BYTES):
            _recent.popitem(last=False)
    with bundle.lock:
        if not bundle.done:
            bundle.unpacked = 0
            bundle.file.seek(bundle.size)
            bundle.add(source)
            bundle.file.flush()
            bundle.done = True
        if name is None:
            damage = bundle.damage or ("" if bundle.places else "it holds no files")
            raise IsBundle(f"{source.path} is a tar bundle. Unpack it first.", tuple(bundle.places), damage)
        if name not in bundle.places:
            raise ValueError("it is no longer there")
        offset, length = bundle.places[name]
        bundle.file.seek(offset)
        return Source(f"{source.path}/{name}", source.local, bundle.file.read(length))


if hasattr(os, "register_at_fork"):  # a child would share the position in each file
    os.register_at_fork(after_in_child=_recent.clear)
