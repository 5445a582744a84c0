"""The names that a remote pattern or folder stands for now. fsspec's glob would pass over a folder that fails."""

import contextlib
import fnmatch
import re
from collections.abc import Iterator
from urllib.parse import unquote

from xsop.io.remote import requests, zips
from xsop.io.remote.copies import ZARR_MARKS, local_copy
from xsop.io.remote.failures import Absent
from xsop.io.remote.urls import Entry, Url

_MAGIC = re.compile(r"[*?\[]")
_DEEPEST = 32  # folders below **, beyond which a server's links lead in a circle


def is_pattern(url: Url) -> bool:
    """Whether the path has wildcards. Over HTTP, ? starts a query."""
    return any(_MAGIC.search(part) for part in _split(url)[1])


def matches(url: Url) -> list[Url]:
    """The files and folders that fit a pattern. Hidden ones fit only if it names them so, as on a disk."""
    root, parts = _split(url)
    fixed = next(k for k, part in enumerate(parts) if _MAGIC.search(part))
    folder, parts = root.child("/".join(parts[:fixed])) if fixed else root, parts[fixed:]
    prefix = _MAGIC.split(parts[0])[0]
    whole = url.is_s3 and ("**" in parts or (prefix and len(parts) == 1 and not parts[0].endswith(".zarr")))
    if zips.bundle_of(url) or whole:  # one listing serves
        with contextlib.suppress(Absent):
            return [found for name, found in _tree(folder, prefix).items() if _fits(name.split("/"), parts)]
        return []
    return list(_walk(folder, parts, 0))


def contents(folder: Url) -> dict[str, Url]:
    """What a folder holds, by name."""
    if zips.bundle_of(folder):
        return {name: found for name, found in _tree(folder, "").items() if "/" not in name}
    return requests.children(folder)


def _split(url: Url) -> tuple[Url, list[str]]:
    """The server or zip file, and the names below it."""
    path, rest = url.parts()
    head, _, names = path.partition("://")
    head += "://"
    if not rest.startswith("::") and not head.endswith(("memory://", "local://", "file://")):
        host, _, names = names.partition("/")
        head += host
    elif names.startswith("/"):
        head += "/."
    root = Url.at(head + rest, url.access)
    return root, [unquote(name) if url.is_web else name for name in names.split("/") if name]


def _walk(folder: Url, parts: list[str], depth: int) -> Iterator[Url]:
    first, rest = parts[0], parts[1:]
    if rest and not _MAGIC.search(first):
        yield from _walk(folder.child(first), rest, depth)
        return
    try:
        listed = requests.children(folder)
    except Absent:
        return
    if depth > _DEEPEST:
        raise ValueError(f"The folders below {folder} lead in a circle. Give a pattern without **.")
    if first == "**" and depth and any(mark in listed for mark in ZARR_MARKS):
        return
    here = (rest or ["*"]) if first == "**" else parts
    for name, child in listed.items():
        may_be_folder = child.entry.folder if child.entry else "." not in name
        if first == "**" and may_be_folder and not name.startswith("."):
            yield from _walk(child, parts, depth + 1)
        if _fits([name], here[:1]):
            if len(here) == 1:
                yield child
            elif may_be_folder:
                yield from _walk(child, here[1:], depth + 1)


def _tree(folder: Url, prefix: str) -> dict[str, Url]:
    """All files below a folder, and the folders between."""
    if bundle := zips.bundle_of(folder):
        start = f"{zips.name_of(folder)}/".lstrip("/")
        with local_copy(bundle) as path:
            entries = {name: entry for name, entry in zips.entries(path).items() if name.startswith(start)}
        files = {name.removeprefix(start): zips.member(bundle, name, entry) for name, entry in entries.items()}
    else:
        files = requests.descendants(folder, prefix)
    between = {name[: slash.start()] for name in files for slash in re.finditer("/", name)}
    return {name: folder.child(name, Entry(True)) for name in between} | files


def _fits(names: list[str], parts: list[str]) -> bool:
    if not names or not parts:
        return not names and not parts
    if names[0].startswith(".") and not parts[0].startswith("."):
        return parts[0] == "**" and _fits(names, parts[1:])
    if parts[0] == "**":
        return _fits(names, parts[1:] or ["*"]) or _fits(names[1:], parts)
    return (names[0] == parts[0] or fnmatch.fnmatchcase(names[0], parts[0])) and _fits(names[1:], parts[1:])
