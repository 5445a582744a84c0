"""Where files are: local paths, fsspec URLs and patterns of either."""

import glob
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

Place = str | os.PathLike[str]

_ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")
SUFFIXES = re.compile(r"\.(nc[34]?|cdf|netcdf|zarr|tiff?)(\.gz)?$", re.IGNORECASE)


def is_url(place: Place) -> bool:
    """Whether this needs fsspec."""
    return bool(re.match(r"[A-Za-z][\w+.-]+(://|::)", os.fspath(place))) and not str(place).startswith("file://")


def full_name(place: Place) -> str:
    """A URL as it is, or an absolute path, which holds in workers that have another working directory."""
    if is_url(place):
        return str(place).rstrip("/") if not str(place).endswith("://") else str(place)
    return os.path.abspath(os.path.expanduser(os.fspath(place).removeprefix("file://")))


def filesystem(place: Place) -> tuple[Any, str]:
    """The fsspec file system of a place, and the path within it."""
    import fsspec

    return fsspec.core.url_to_fs(full_name(place))


def exists(place: Place) -> bool:
    """Whether there is a file or a folder."""
    if not is_url(place):
        return os.path.exists(full_name(place))
    fs, path = filesystem(place)
    return bool(fs.exists(path))


def is_store(place: Place) -> bool:
    """Whether this is the root of a Zarr store."""
    exists_at, root = os.path.exists, full_name(place)
    if is_url(place):
        fs, root = filesystem(place)
        exists_at = fs.exists
    return any(exists_at(f"{root}/{mark}") for mark in _ZARR_MARKS)


def find_files(paths: Place | Iterable[Place]) -> list[str]:
    """The files and stores meant by paths, patterns and folders: each once, in natural order of names."""
    places = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not isinstance(places, Iterable) or hasattr(places, "dims"):
        raise ValueError(f"Give a path, a pattern such as 'radar/*.nc', or a list of them, not {type(paths).__name__}.")
    found: set[str] = set()
    for place in places:
        if not isinstance(place, str | os.PathLike) or not os.fspath(place):
            raise ValueError(f"{place!r} is not a path.")
        matches = _remote_matches(full_name(place)) if is_url(place) else _local_matches(place)
        if not matches:
            raise FileNotFoundError(f"No NetCDF, Zarr or GeoTIFF file was found at {place}. Check the path.")
        found.update(matches)
    if not found:
        raise FileNotFoundError("The list of files is empty. Check the pattern that made it.")
    return sorted(found, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) + name)


def _local_matches(place: Place) -> list[str]:
    path = full_name(place)
    if not os.path.lexists(path):  # a name that exists is no pattern, even with brackets in it
        pattern = os.path.expanduser(os.fspath(place).removeprefix("file://"))
        return [os.path.abspath(match) for match in glob.glob(pattern, recursive=True)]
    if not os.path.isdir(path) or is_store(path) or path.endswith(".zarr"):
        return [path]
    return [str(child) for child in Path(path).iterdir() if SUFFIXES.search(child.name) and child.name[0] != "."]


def _remote_matches(url: str) -> list[str]:
    fs, path = filesystem(url)
    if not glob.has_magic(path.partition("?")[0] if "://" in path else path):  # over HTTP, ? starts a query
        return [url] if is_store(url) or fs.exists(path) else []
    matches = fs.glob(path)
    *outer, _ = url.split("::")
    if outer and "://" in outer[0]:  # zip://*.nc::archive.zip: the pattern is in the first link of the chain
        return [fs.unstrip_protocol(match) + url[url.index("::") :] for match in matches]
    if outer:  # simplecache::s3://bucket/*.nc
        head = url[: url.index("://") + 3]
        return [match if "://" in match else head + match for match in matches]
    return [fs.unstrip_protocol(match) for match in matches]
