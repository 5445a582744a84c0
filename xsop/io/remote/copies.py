"""Remote files as local ones: each is fetched once, and read from its copy after that."""

import collections
import contextlib
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from xsop.io.remote import requests, zips
from xsop.io.remote.failures import Absent, FetchError, Forbidden
from xsop.io.remote.scratch import new_folder, scratch_at
from xsop.io.remote.urls import ACCESS, Access, Entry, StorageOptions, Url, checked_options, is_url

ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")


@contextlib.contextmanager
def session(storage_options: StorageOptions | None = None) -> Iterator[None]:
    """One run. URLs that are named in the block get these options, and their copies go at its end."""
    outer = ACCESS.get()
    options = outer.options if storage_options is None else checked_options(storage_options)
    with contextlib.ExitStack() as stack:
        folder = outer.scratch
        with contextlib.suppress(OSError):  # local work needs no temporary folder
            folder = folder or stack.enter_context(new_folder())
        stack.callback(ACCESS.reset, ACCESS.set(Access(options, folder)))
        yield


@contextlib.contextmanager
def local_copy(path: str) -> Iterator[str]:
    """A path on this machine with the file's bytes and the end of its name, for the length of the block.

    A local path is yielded as it is. All copies of one ``Url`` are alike, or a ``FetchError`` says that it changed.
    """
    if not is_url(path):
        yield path
        return
    url = Url.of(path)
    version = _version(url)

    def fetch(target: str) -> None:
        _download(url, target)
        if url.fetched and version != (_digest(target) if version.startswith("#") else _describe(url).version):
            raise FetchError(f"{url} has changed since it was opened. Open it again.")

    name = re.sub(r"[^\w.+-]", "_", zips.name_of(url) if zips.bundle_of(url) else url.rpartition("/")[2], flags=re.A)
    with scratch_at(url.access.scratch).holding(_key(url, version), name[-100:], fetch) as copy:
        url.fetched = True
        yield copy


def stamp(path: str) -> int:
    """A number that changes when the file does. It is 0 for a store, whose parts change unseen.

    That of a ``Url`` is of the file as it was first seen, which is what ``local_copy`` gives.
    """
    state: object
    if is_url(path):
        url = Url.of(path)
        if is_remote_store(url):
            return 0
        path, state = url.address, _version(url)
    elif os.path.isfile(path):
        status = os.stat(path)
        state = (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    else:
        return 0
    return int.from_bytes(hashlib.blake2b(repr((path, state)).encode(), digest_size=8).digest())


def stamps(paths: Sequence[str]) -> list[int]:
    """The stamp of each path. Servers are asked about several at a time."""
    requests.each(stamp, [path for path in paths if isinstance(path, Url) and path.entry is None])
    return [stamp(path) for path in paths]


def modified(path: str) -> float | None:
    """When a file last changed, in POSIX seconds, if that is known."""
    if is_url(path):
        return entry_of(Url.of(path)).modified
    return os.path.getmtime(path) if os.path.exists(path) else None


def fetched_ahead(paths: Iterable[str]) -> Iterator[str]:
    """``paths`` in their order, while the next few remote ones are being fetched."""
    ahead: collections.deque[tuple[str, Future[None] | None]] = collections.deque()

    def arrived() -> str:
        path, fetching = ahead.popleft()
        if fetching and isinstance(error := fetching.exception(), FetchError):  # others show when it is opened
            raise error
        return path

    pool = ThreadPoolExecutor(requests.AT_ONCE)
    try:
        for path in paths:
            ahead.append((path, pool.submit(_prefetch, path) if isinstance(path, Url) else None))
            while ahead and (ahead[0][1] is None or len(ahead) > 2 * requests.AT_ONCE):
                yield arrived()
        while ahead:
            yield arrived()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def portions(paths: Sequence[str]) -> list[list[str]]:
    """``paths`` in runs whose copies fit the scratch space. Local files take none of it."""
    urls = [path for path in paths if isinstance(path, Url)]
    requests.each(entry_of, [url for url in urls if url.entry is None])
    room = scratch_at(urls[0].access.scratch).limit / 10 if urls else 0  # within the part that takes new files
    parts: list[list[str]] = [[]]
    held = 0
    for path in paths:
        size = (entry_of(path).size or 0) if isinstance(path, Url) else 0
        if parts[-1] and held + size > room:
            parts.append([])
            held = 0
        parts[-1].append(path)
        held += size
    return parts


def entry_of(url: Url) -> Entry:
    """What the server said of ``url`` when it was first asked."""
    if url.entry is None:
        url.entry = _describe(url)
    return url.entry


def is_remote_store(url: Url) -> bool:
    """Whether this is the root of a Zarr store."""
    if url.store is None:
        try:
            file = not entry_of(url).folder
        except (Absent, Forbidden):  # a web server need not show its folders
            file = not url.is_web
        file = file and not (url.is_web and url.lower().endswith(".zarr"))
        url.store = not file and any(_has(url.child(mark)) for mark in ZARR_MARKS)
    return url.store


def _has(url: Url) -> bool:
    with contextlib.suppress(Absent, Forbidden):
        return not _describe(url).folder
    return False


def _describe(url: Url) -> Entry:
    if (bundle := zips.bundle_of(url)) is None:
        return requests.describe(url)
    name = zips.name_of(url)
    with local_copy(bundle) as path:
        entries = zips.entries(path)
    if name not in entries and name and not any(other.startswith(f"{name}/") for other in entries):
        raise Absent(f"There is no {name} in {bundle}. Check the path.")
    return entries.get(name, Entry(True))


def _download(url: Url, target: str) -> None:
    if (bundle := zips.bundle_of(url)) is None:
        requests.download(url, target)
        return
    with local_copy(bundle) as path, zips.open_member(path, zips.name_of(url)) as source, open(target, "wb") as copy:
        shutil.copyfileobj(source, copy)


def _version(url: Url) -> str:
    """Where the server gives no date or tag, the content has to tell."""
    if not (entry := entry_of(url)).version:
        scratch = scratch_at(url.access.scratch)
        draft = Path(scratch.folder, f"use-{uuid.uuid4().hex}")
        try:
            _download(url, str(draft))
            url.entry = entry = Entry(False, draft.stat().st_size, _digest(draft))
            scratch.keep(_key(url, entry.version), draft)
            url.fetched = True
        finally:
            draft.unlink(missing_ok=True)
    return entry.version


def _digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return f"#{hashlib.file_digest(file, 'sha256').hexdigest()}"


def _key(url: Url, version: str) -> str:
    return hashlib.sha256(repr((url.address, version)).encode()).hexdigest()[:32]


def _prefetch(url: Url) -> None:
    """Large files are left for their turn, as they would push each other out."""
    room = scratch_at(url.access.scratch).limit / 8 / (2 * requests.AT_ONCE + 1)
    if not is_remote_store(url) and (entry_of(url).size or 0) <= room:
        with local_copy(url):
            pass
