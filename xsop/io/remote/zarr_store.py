"""Zarr stores for reading, wherever they are. Importing this imports Zarr."""

import asyncio
import contextlib
import os
import posixpath
from collections.abc import AsyncIterator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING

from zarr.abc.store import ByteRequest, OffsetByteRequest, RangeByteRequest, Store
from zarr.storage import StorePath, ZipStore

from xsop.io.remote import listing, requests, zips
from xsop.io.remote.copies import ZARR_MARKS, is_remote_store, local_copy
from xsop.io.remote.failures import Absent, Forbidden
from xsop.io.remote.urls import Url, is_url

if TYPE_CHECKING:
    from zarr.abc.buffer import Buffer, BufferPrototype


@contextlib.contextmanager
def open_store(path: str) -> Iterator[str | Store | StorePath]:
    """What Zarr and xarray open for a store: a folder or a zip file, on this machine or not."""
    url = Url.of(path) if is_url(path) else None
    bundle = zips.bundle_of(url) if url else None
    if url and not bundle and is_remote_store(url):
        yield RemoteStore(url)
    elif not url and not os.path.isfile(path):
        yield path
    else:
        with local_copy(bundle or url or path) as copy, _zip_store(copy) as store:
            marks = [name for name in zips.entries(copy) if posixpath.basename(name) in ZARR_MARKS]
            root = zips.name_of(url) if url and bundle else posixpath.dirname(min(marks, key=_depth, default=""))
            yield StorePath(store, root) if root else store  # zipping a folder puts its name in front


def _zip_store(path: str) -> ZipStore:
    with ThreadPoolExecutor(1) as pool:  # in a notebook this thread has an event loop already
        return pool.submit(asyncio.run, ZipStore.open(path, mode="r")).result()


def _depth(name: str) -> int:
    return name.count("/")


class RemoteStore(Store):
    """A store whose requests are retried, and in which only the server's "not found" makes a chunk missing.

    The first ``room`` bytes that it reads are kept, for callers who go through a result several times.
    """

    supports_writes = False
    supports_deletes = False
    supports_listing = True

    def __init__(self, url: Url, room: float = 0) -> None:
        super().__init__(read_only=True)
        self.url, self.room = url, room
        self.kept: dict[tuple[str | int, ...], bytes] = {}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other.url.address == self.url.address

    def __repr__(self) -> str:
        return f"RemoteStore({self.url!r})"

    def with_read_only(self, read_only: bool = False) -> "RemoteStore":
        return self

    async def get(
        self, key: str, prototype: "BufferPrototype", byte_range: ByteRequest | None = None
    ) -> "Buffer | None":
        span: tuple[int, ...] = ()
        if isinstance(byte_range, RangeByteRequest):
            span = byte_range.start, byte_range.end
        elif byte_range is not None:
            span = (byte_range.offset if isinstance(byte_range, OffsetByteRequest) else -byte_range.suffix,)
        if (key, *span) in self.kept:
            return prototype.buffer.from_bytes(self.kept[key, *span])
        try:
            data = await asyncio.to_thread(requests.read, self.url.child(key), *span)
        except Absent:
            return None
        except Forbidden:  # a server that may not list says this of the other format's metadata
            if key in (*ZARR_MARKS, ".zattrs"):
                return None
            raise
        if len(data) < self.room:
            self.room -= len(data)
            self.kept[key, *span] = data
        return prototype.buffer.from_bytes(data)

    async def get_partial_values(
        self, prototype: "BufferPrototype", key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> "list[Buffer | None]":
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(requests.exists, self.url.child(key))

    async def set(self, key: str, value: "Buffer") -> None:
        raise PermissionError(f"{self.url} is open for reading only.")

    async def delete(self, key: str) -> None:
        raise PermissionError(f"{self.url} is open for reading only.")

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(requests.descendants, self.url):
            if name.startswith(prefix):
                yield name

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await asyncio.to_thread(listing.contents, self.url.child(prefix) if prefix else self.url):
            yield name
