"""The members of a zip file, as URLs of the form ``zip://member::file``."""

import functools
import os
import zipfile

from xsop.io.remote.urls import ACCESS, Entry, Url, is_url

_MOST_BYTES, _MOST_RATIO = 2**30, 1000  # beyond both, a member is no archive's file


def bundle_of(url: Url) -> str | None:
    """The zip file that holds ``url``, if one does."""
    if url.bundle is None and url.protocol == "zip" and (rest := url.parts()[1][2:]):
        url.bundle = Url.at(rest, url.access) if is_url(rest) else os.path.abspath(rest.removeprefix("file://"))
    return url.bundle


def name_of(url: Url) -> str:
    """The name within the zip file."""
    return url.parts()[0].removeprefix("zip://").strip("/")


def member(bundle: str, name: str, entry: Entry) -> Url:
    """The URL of a member."""
    address, access = (bundle.address, bundle.access) if isinstance(bundle, Url) else (bundle, ACCESS.get())
    url = Url.at(f"zip://{name}::{address}", access, entry, name=f"zip://{name}::{bundle}")
    url.bundle = bundle
    return url


def entries(path: str) -> dict[str, Entry]:
    """The files of a local zip file, by name."""
    return _opened(path)[1]


def open_member(path: str, name: str) -> zipfile.ZipExtFile:
    """One of them, to be read."""
    bundle = _opened(path)[0]
    info = bundle.getinfo(name)
    if info.file_size > max(_MOST_BYTES, _MOST_RATIO * info.compress_size):
        raise ValueError(f"it would unpack to {info.file_size / 1e9:,.0f} GB, over {_MOST_RATIO} times its size")
    return bundle.open(info)  # type: ignore[return-value]


def _opened(path: str) -> tuple[zipfile.ZipFile, dict[str, Entry]]:
    status = os.stat(path)
    return _directory(_Same(path, (os.getpid(), status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns)))


class _Same:
    """A path that equals every other link to the same unchanged file."""

    def __init__(self, path: str, identity: tuple[int, ...]) -> None:
        self.path, self.identity = path, identity

    def __hash__(self) -> int:
        return hash(self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.identity == self.identity


@functools.lru_cache(maxsize=4)
def _directory(file: _Same) -> tuple[zipfile.ZipFile, dict[str, Entry]]:
    """The last few stay open, or reading n members would read the directory n times."""
    bundle = zipfile.ZipFile(file.path)
    files = [info for info in bundle.infolist() if not info.is_dir()]
    return bundle, {info.filename: Entry(False, info.file_size, f"{info.CRC} {info.file_size}") for info in files}
