"""Where files are: local paths, fsspec URLs and patterns of either."""

import collections
import contextlib
import glob
import os
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from xsop.io.remote import listing, requests, zips
from xsop.io.remote.copies import ZARR_MARKS, entry_of, is_remote_store, local_copy
from xsop.io.remote.failures import Absent
from xsop.io.remote.urls import Place, StorageOptions, Url, checked_options, is_url

__all__ = ["Place", "exists", "find_files", "full_name", "inside", "is_store", "is_url", "read_bytes", "with_options"]

T = TypeVar("T")

# What a folder stands for: its files with the first or the second kind of name, or else all but the third.
_USUAL = re.compile(r"\.(nc[34]?|cdf|netcdf|zarr|tiff?)(\.gz)?$", re.IGNORECASE)
_RADAR = re.compile(
    r"(\.(h5|hdf5?|he5|gri?b[12]?|m?vol|asc|ar2v|raw\w+|uf|scnx?|tar|tgz|zip)|[-.](bin|hd5)|_V0\d|[A-Z]\w\d{10}_\d{3})"
    r"(\.(gz|bz2))?$",
    re.IGNORECASE,
)
_BESIDE = re.compile(
    r"\.(txt|md|rst|pdf|html?|xml|(geo)?json|ya?ml|csv|tsv|log|png|jpe?g|gif|svg|md5|sha\d*|idx|ovr|prj|tfw|py|sh|ipynb"
    r"|tmp|part|lock|bak)$|~$|(^|/)(readme|licen[cs]e|md5sums|sha\d*sums)[^/]*$",
    re.IGNORECASE,
)


def full_name(place: Place, storage_options: StorageOptions | None = None) -> str:
    """A ``Url``, or an absolute path, which holds in workers that have another working directory."""
    if is_url(place):
        return Url.of(place, storage_options)
    return os.path.abspath(os.path.expanduser(os.fspath(place).removeprefix("file://")))


def with_options(source: T, storage_options: StorageOptions | None) -> T | Url:
    """``source`` as it is, unless it is a URL: that then carries these options."""
    checked_options(storage_options)
    return Url.of(source, storage_options) if isinstance(source, str) and is_url(source) else source


def inside(folder: Place, name: str) -> str:
    """The path of ``name`` in a folder. A URL keeps its options and its query."""
    return Url.of(folder).child(name) if is_url(folder) else f"{full_name(folder)}/{name}"


def read_bytes(place: Place) -> bytes:
    """A small file as it is now."""
    return requests.read(Url.of(place)) if is_url(place) else Path(full_name(place)).read_bytes()


def exists(place: Place) -> bool:
    """Whether there is a file or a folder now."""
    return requests.exists(Url.of(place)) if is_url(place) else os.path.exists(full_name(place))


def is_store(place: Place) -> bool:
    """Whether this is the root of a Zarr store. A ``Url`` is asked once."""
    if is_url(place):
        return is_remote_store(Url.of(place))
    return any(os.path.exists(inside(place, mark)) for mark in ZARR_MARKS)


def find_files(paths: Place | Iterable[Place], storage_options: StorageOptions | None = None) -> list[str]:
    """The files and stores meant by paths, patterns, folders and zip files: each once, in natural order of names."""
    places = [paths] if isinstance(paths, str | os.PathLike) else paths
    if not isinstance(places, Iterable) or hasattr(places, "dims"):
        raise ValueError(f"Give a path, a pattern such as 'radar/*.nc', or a list of them, not {type(paths).__name__}.")
    checked_options(storage_options)
    local: list[str] = []
    urls = []
    for place in places:
        if not isinstance(place, str | os.PathLike) or not os.fspath(place):
            raise ValueError(f"{place!r} is not a path.")
        if is_url(place):
            urls.append(Url.of(place, storage_options).anew())
        else:
            local += _some(_local_matches(place), place)
    remote = [
        match for matches in requests.each(lambda url: _some(_remote_matches(url), url), urls) for match in matches
    ]
    if not local and not remote:
        raise FileNotFoundError("The list of files is empty. Check the pattern that made it.")
    return sorted(_unzipped([*_without_links(local), *_told_apart(remote)]), key=_natural)


def _some(matches: list[T], place: Place) -> list[T]:
    if matches:
        return matches
    cure = "Check the path."
    if not is_url(place) and os.path.isdir(full_name(place)):
        cure = f"To search the folders within it, give a pattern such as '{os.path.join(place, '**', '*.nc')}'."
    raise FileNotFoundError(f"No NetCDF, Zarr, GeoTIFF or radar file was found at {place}. {cure}")


def _natural(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) + name


def _local_matches(place: Place) -> list[str]:
    path = full_name(place)
    if not os.path.lexists(path):  # a name that exists is no pattern, even with brackets in it
        folder = next(parent for parent in Path(path).parents if parent.is_dir())
        rest = os.path.relpath(path, folder)
        found = list(_globbed(str(folder), rest))
        if not found and "[" in rest:  # "rain [1]*.nc"
            found = list(_globbed(str(folder), rest.replace("[", "[[]")))
        return found
    if not os.path.isdir(path) or is_store(path) or path.endswith(".zarr"):
        return [path]
    names = [entry.name for entry in os.scandir(path) if entry.name.lower().endswith(".zarr") or not entry.is_dir()]
    return [os.path.join(path, name) for name in _data_names(names, place)]


def _globbed(folder: str, pattern: str) -> Iterator[str]:
    """The matches in a folder. The ``**`` of ``glob`` itself would never get out of links that form loops."""
    parts = pattern.split(os.sep)
    if "**" not in parts:
        yield from (os.path.normpath(os.path.join(folder, match)) for match in glob.iglob(pattern, root_dir=folder))
        return
    head, tail = parts[: parts.index("**")], parts[parts.index("**") + 1 :]
    for top in filter(os.path.isdir, _globbed(folder, os.sep.join(head))) if head else [folder]:
        if head and not tail:
            yield top
        for below in _folders(top):
            yield from _globbed(below, os.sep.join(tail) or "*")


def _folders(top: str, above: tuple[str, ...] = ()) -> Iterator[str]:
    """A folder and all that it leads to, but for hidden ones and those already on the way to it."""
    if (real := os.path.realpath(top)) not in above:
        yield top
        for name in glob.glob(f"*{os.sep}", root_dir=top):
            yield from _folders(os.path.join(top, name.rstrip(os.sep)), (*above, real))


def _remote_matches(url: Url) -> list[Url]:
    try:
        if listing.is_pattern(url) and (found := listing.matches(url)):
            return found
        if listing.is_pattern(url) and "*" in url:
            return []
        if is_remote_store(url) or not entry_of(url).folder or (url.is_web and _USUAL.search(url)):
            return [url]
        listed = listing.contents(url)
    except Absent:
        return []
    except zipfile.BadZipFile as error:
        raise OSError(f"Cannot read {zips.bundle_of(url)}: {error}. Replace the file.") from None
    names = [
        name for name, child in listed.items() if name.endswith(".zarr") or not (child.entry and child.entry.folder)
    ]
    return [listed[name] for name in _data_names(names, url)]


def _data_names(names: Iterable[str], folder: Place) -> list[str]:
    """Those of a folder's names that belong to its archive."""
    names = [name for name in names if not re.search(r"(^|/)(\.|__MACOSX/)", name)]
    usual, radar = ([name for name in names if kind.search(name)] for kind in (_USUAL, _RADAR))
    taken, left = (usual, radar) if len(usual) >= len(radar) else (radar, usual)
    if len(left) > 1 or (left and len(taken) == 1):
        warnings.warn(
            f"{folder} holds files of several kinds. {len(taken):,} such as {min(taken)} are read, and {len(left):,} "
            f"such as {min(left)} are not. Choose with a pattern.",
            stacklevel=1,
        )
    return taken or [name for name in names if not _BESIDE.search(name)]


def _without_links(paths: list[str]) -> list[str]:
    """Each file once, under its own name if that is among them: a link such as ``latest`` moves on."""
    if len(paths) < 2:
        return paths
    folders = {folder: os.path.realpath(folder) for folder in set(map(os.path.dirname, paths))}
    names: dict[str, str] = {}
    for path in sorted(set(paths)):
        folder, name = os.path.split(path)
        direct = not os.path.islink(path)
        real = os.path.join(folders[folder], name) if direct else os.path.realpath(path)
        if real not in names or path == real or (direct and os.path.islink(names[real])):
            names[real] = path
    return list(names.values())


def _told_apart(urls: list[Url]) -> list[Url]:
    """Links that differ only in their queries, which are not shown, are numbered."""
    urls = list({url.address: url for url in urls}.values())
    counts = collections.Counter(urls)
    return [
        Url.at(url.address, url.access, url.entry, name=f"{url}#{k}") if counts[url] > 1 else url
        for k, url in enumerate(urls, 1)
    ]


def _unzipped(paths: list[str]) -> list[str]:
    """Zip files give way to the files in them. If the first file is one under another name, all may be."""
    first = min(paths)
    disguised = not is_url(first) and not first.lower().endswith(".zip") and bool(_members(first))
    found: list[str] = []
    for path in paths:
        zipped = path.lower().endswith(".zip") and not path.lower().endswith(".zarr.zip")
        found += (_members(path) if zipped or disguised else []) or [path]
    return found


def _members(path: str) -> list[Url]:
    """None if it is no sound zip file, or a zipped store. Opening it will tell."""
    if not is_url(path) and not os.path.isfile(path):
        return []
    with local_copy(path) as copy, contextlib.suppress(OSError, zipfile.BadZipFile):
        with open(copy, "rb") as file:
            entries = zips.entries(copy) if file.read(4) == b"PK\3\4" else {}
        if not any(posixpath.basename(name) in ZARR_MARKS for name in entries):
            return [zips.member(path, name, entries[name]) for name in _data_names(entries, path)]
    return []
