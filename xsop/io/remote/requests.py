"""Single requests to any kind of server, each retried, and each failing with a ``FetchError``."""

import contextlib
import io
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import Any, TypeVar

from xsop.io.remote import web
from xsop.io.remote.failures import Absent, patiently
from xsop.io.remote.filesystems import filesystem
from xsop.io.remote.urls import Entry, Url

S = TypeVar("S")
T = TypeVar("T")

AT_ONCE = 8  # requests that wait side by side
_VERSIONS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "updated", "modify", "created")
_FLAT = ("s3", "s3a", "gs", "gcs", "az", "abfs", "abfss")  # these have no folders, and would make a bucket instead


def describe(url: Url) -> Entry:
    """What the server says of a name now."""
    fs, path = filesystem(url)
    if url.is_web:
        return patiently(url, lambda: web.describe(url))
    fs.invalidate_cache()
    return patiently(url, lambda: _entry(fs.info(path)))


def exists(url: Url) -> bool:
    """Whether there is a file or a folder now. A server's failure is no answer."""
    with contextlib.suppress(Absent):
        return bool(describe(url))
    return False


def children(url: Url) -> dict[str, Url]:
    """What a folder holds now, by name."""
    fs, path = filesystem(url)
    if url.is_web:
        return patiently(url, lambda: web.children(url), "list")
    fs.invalidate_cache()
    return _within(url, path, patiently(url, lambda: fs.ls(path, detail=True), "list"))


def descendants(url: Url, prefix: str = "") -> dict[str, Url]:
    """All files below a folder whose relative paths begin with ``prefix``, by those paths."""
    if url.is_s3:
        fs, path = filesystem(url)
        listed = patiently(url, lambda: fs.find(path, detail=True, prefix=prefix), "list")
        return {name: file for name, file in _within(url, path, listed.values()).items() if not _is_folder(file)}
    found: dict[str, Url] = {}
    for name, child in children(url).items():
        if name.startswith(prefix):
            below = descendants(child) if _is_folder(child) else {"": child}
            found |= {f"{name}/{rest}".rstrip("/"): file for rest, file in below.items()}
    return found


def read(url: Url, start: int | None = None, end: int | None = None) -> bytes:
    """A file as it is now, or its bytes from ``start`` to before ``end``."""
    fs, path = filesystem(url)

    def from_web() -> bytes:
        web.download(url, data := io.BytesIO(), start, end)
        return data.getvalue()

    return patiently(url, from_web if url.is_web else lambda: fs.cat_file(path, start=start, end=end))


def download(url: Url, target: str) -> None:
    """Copy a file to the disk."""
    fs, path = filesystem(url)

    def from_web() -> None:
        with open(target, "w+b") as file:
            web.download(url, file)

    patiently(url, from_web if url.is_web else lambda: fs.get_file(path, target))


def bucket_of(url: Url) -> Url | None:
    """The bucket that ``url`` lies in, if it is on an object store."""
    return Url.at("/".join(url.address.split("/")[:3]), url.access) if url.protocol in _FLAT else None


def write(url: Url, data: bytes | str, check: Callable[[Url], None]) -> None:
    """Write bytes, or the local file that ``data`` names, if ``check`` lets each try. No bucket is made."""
    fs, path = filesystem(url)

    def send() -> None:
        check(url)
        if url.protocol not in _FLAT:
            fs.makedirs(path.rpartition("/")[0], exist_ok=True)
        if isinstance(data, bytes):
            fs.pipe_file(path, data)
        else:
            fs.put_file(data, path)

    patiently(url, send, "write")


def remove(url: Url) -> None:
    """Remove a file, if it is there."""
    fs, path = filesystem(url)
    with contextlib.suppress(Absent):
        patiently(url, lambda: fs.rm_file(path), "remove")


def each(request: Callable[[S], T], items: Iterable[S]) -> list[T]:
    """The results of many requests. The first failure calls off those that have not begun."""
    items = list(items)
    if len(items) < 2:
        return [request(item) for item in items]
    results: list[T] = []
    with ThreadPoolExecutor(AT_ONCE) as pool:
        for k in range(0, len(items), 1000):
            results += pool.map(request, items[k : k + 1000])
    return results


def _is_folder(url: Url) -> bool:
    return bool(url.entry and url.entry.folder)


def _entry(info: Mapping[str, Any]) -> Entry:
    version = next((f"{info[key]} {info.get('size')}" for key in _VERSIONS if info.get(key)), "")
    dates = [info[key] for key in _VERSIONS[3:] if isinstance(info.get(key), datetime | int | float)]
    seconds = [date.timestamp() if isinstance(date, datetime) else date for date in dates]
    return Entry(info["type"] == "directory", info.get("size"), version, seconds[0] if seconds else None)


def _within(url: Url, path: str, listed: Iterable[Mapping[str, Any]]) -> dict[str, Url]:
    start = f"{path.strip('/')}/".lstrip("/")
    named = {info["name"].strip("/"): info for info in listed}
    named = {name.removeprefix(start): info for name, info in named.items() if name and name.startswith(start)}
    return {name: url.child(name, _entry(info)) for name, info in named.items()}
