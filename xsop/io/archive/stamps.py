"""Telling, without reading its cells, whether a frame may have changed: by its file, or by its chunks in a store."""

import hashlib
import json
import math
import os
import re
from collections.abc import Iterator

import numpy as np

from xsop.io.archive.headers import Archive
from xsop.io.paths import exists, inside, is_store, is_url, read_bytes
from xsop.io.remote import Url, modified, requests
from xsop.io.remote.failures import Absent, Forbidden

_INDEXES = ("zarr.json", ".zmetadata", ".zgroup")
_CHUNK = re.compile(r"(c[./])?\d+([./]\d+)*")


def frame_stamps(archive: Archive) -> tuple[np.ndarray, np.ndarray]:
    """For each frame a number that changes when its cells do, or 0 if there is none; and when they last did.

    That moment comes with the listing of a store. For files it is NaN: ask ``changed_at``.
    """
    stamps = np.array([file.stamp for file in archive.files], np.uint64)[archive.source]
    moments = np.full(stamps.size, np.nan)
    unstamped = np.flatnonzero(stamps == 0)
    unstamped = unstamped[np.argsort(archive.source[unstamped], kind="stable")]
    for frames in np.split(unstamped, np.flatnonzero(np.diff(archive.source[unstamped])) + 1):
        if frames.size and (found := _chunk_stamps(archive, frames)):
            stamps[frames], moments[frames] = found
    return stamps, moments


def changed_at(path: str) -> float:
    """When a file, or a store's metadata, was written or moved into place, in seconds since 1970. Else infinite."""
    path = next(filter(exists, (inside(path, mark) for mark in _INDEXES)), path) if is_store(path) else path
    return (modified(path) or math.inf) if is_url(path) else _moment(os.stat(path))


def text_stamp(text: str) -> int:
    """A number of 64 bits that stands for a text."""
    return int.from_bytes(hashlib.blake2b(text.encode(errors="replace"), digest_size=8).digest())


def _chunk_stamps(archive: Archive, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Stamps and moments of frames in one store, from the listing of its chunks. Not every server gives one."""
    file, layout = archive.files[archive.source[frames[0]]], archive.layout
    folder = inside(file.path, f"{layout.access.group}/{layout.name}".lstrip("/"))
    try:
        listed = {key: (version, moment) for key, version, moment in _listing(folder)}
    except (Absent, Forbidden):
        return None
    name = next((name for name in ("zarr.json", ".zarray") if name in listed), None)
    if name is None or not all(version for version, _ in listed.values()):
        return None
    metadata = json.loads(read_bytes(inside(folder, name)))
    sizes = metadata["chunks"] if "chunks" in metadata else metadata["chunk_grid"]["configuration"]["chunk_shape"]
    axis = file.dims.index(layout.time) if layout.time in file.dims else None
    places = archive.position[frames] // (1 if axis is None else sizes[axis])
    stamps = [text_stamp(file.path + archive.packings[file.packing].key)] * (int(places.max()) + 1)
    moments = [0.0] * len(stamps)
    for key, (version, moment) in listed.items():
        numbers = re.findall(r"\d+", key) if _CHUNK.fullmatch(key) else []
        if len(numbers) == len(sizes) and (place := 0 if axis is None else int(numbers[axis])) < len(stamps):
            stamps[place] ^= text_stamp(f"{key} {version}")
            moments[place] = max(moments[place], moment)
    return np.array(stamps, np.uint64)[places], np.array(moments)[places]


def _listing(folder: str) -> Iterator[tuple[str, str, float]]:
    """The relative path, the version and the moment of each file below a folder."""
    if not is_url(folder):
        for parent, _, names in os.walk(folder):
            start = os.path.relpath(parent, folder).replace(os.sep, "/")
            for name in names:
                try:
                    status = os.stat(os.path.join(parent, name))
                except FileNotFoundError:  # a writer's draft
                    continue
                version = f"{status.st_size} {status.st_mtime_ns} {status.st_ctime_ns}"
                yield f"{start}/{name}".removeprefix("./"), version, _moment(status)
    elif not Url.of(folder).is_web:  # where it would take a request for each chunk
        for key, url in requests.descendants(Url.of(folder)).items():
            yield key, url.entry.version if url.entry else "", (url.entry and url.entry.modified) or math.inf


def _moment(status: os.stat_result) -> float:
    return max(status.st_mtime, status.st_ctime)
