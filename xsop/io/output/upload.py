"""Putting a finished file or store at a URL, so that a kill at any moment leaves the old one or the new."""

import contextlib
import json
import re
from collections.abc import Mapping
from pathlib import Path

from xsop.io.output import chunk_keys
from xsop.io.remote import Url, lease, requests
from xsop.io.remote.failures import Absent, Forbidden

_ROOTS = (".zattrs", ".zgroup", ".zmetadata", "zarr.json")  # in the order in which they go up
_PIECE = re.compile(r"(.+/)?(zarr\.json|\.z(attrs|array|group|metadata))|[^/]+/(c|c?[\d./]+)")


def check_url(url: Url) -> None:
    """Refuse a URL that cannot be written, or whose bucket does not exist."""
    if url.is_web:
        raise ValueError(f"{url} is on a web server, which cannot be written. Choose a folder or an object store.")
    if bucket := requests.bucket_of(url):
        with contextlib.suppress(Forbidden):  # one may be allowed a part of a bucket alone
            if not requests.exists(bucket):
                raise FileNotFoundError(f"The bucket {bucket} does not exist. Check its name, or create it first.")


def send(url: Url, files: Mapping[str, bytes | str]) -> None:
    """Write bytes or local files under ``url``, several at a time and in any order."""
    requests.each(lambda key: requests.write(url.child(key), files[key], lease.confirm), files)


def check_store(url: Url) -> list[str]:
    """The keys of what an upload to ``url`` would replace, if it may."""
    try:
        keys = list(requests.descendants(url))
    except Absent:
        return []
    if ".zgroup" in keys or ("zarr.json" in keys and not _arrays(requests.read(url.child("zarr.json")))):
        raise FileExistsError(
            f"{url} exists, and only a consolidated store of Zarr 3 can be replaced safely there. Remove it, or append."
        )
    if "zarr.json" not in keys and not all(map(_PIECE.fullmatch, keys)):
        raise FileExistsError(f"{url} holds other files than a store's, which would be lost. Choose another name.")
    return keys


def upload(draft: Path, url: Url) -> None:
    """Readers see a store once its root is there. Without one, what lies at ``url`` is left from a killed upload."""
    if draft.is_file():
        requests.write(url, str(draft), lease.confirm)
        return
    files: dict[str, bytes | str] = {
        file.relative_to(draft).as_posix(): str(file) for file in draft.rglob("*") if file.is_file()
    }
    keys = check_store(url)
    old = _arrays(requests.read(url.child("zarr.json"))) if "zarr.json" in keys else {}
    if old and "zarr.json" not in files:
        raise FileExistsError(f"{url} is a store of Zarr 3, which Zarr 2 cannot replace safely. Remove it first.")
    if old:
        files = _beside(draft, files, old)
    live = {key for key in keys if old and _is_live(key, old)}
    _remove(url, set(keys) - live)
    metadata = {key for key in files if key.rpartition("/")[2] in (*_ROOTS, ".zarray")}
    for step in (files.keys() - metadata, metadata - set(_ROOTS), *(files.keys() & {root} for root in _ROOTS)):
        send(url, {key: files[key] for key in step})
    _remove(url, live - files.keys())


def _arrays(root: bytes) -> dict[str, chunk_keys.Metadata]:
    listed = (json.loads(root).get("consolidated_metadata") or {}).get("metadata", {})
    return {name: array for name, array in listed.items() if array["node_type"] == "array"}


def _is_live(key: str, arrays: Mapping[str, chunk_keys.Metadata]) -> bool:
    name, _, chunk = key.partition("/")
    return key.endswith("zarr.json") or name not in arrays or chunk_keys.in_use(chunk, arrays[name])


def _beside(
    draft: Path, files: Mapping[str, bytes | str], old: Mapping[str, chunk_keys.Metadata]
) -> dict[str, bytes | str]:
    """The draft's files, with chunks under names that the old store does not use."""
    root = json.loads((draft / "zarr.json").read_bytes())
    arrays = root["consolidated_metadata"]["metadata"]
    arrays |= {name: chunk_keys.beside(array, old.get(name)) for name, array in arrays.items()}
    moved: dict[str, bytes | str] = {"zarr.json": json.dumps(root, indent=2).encode()}
    for key, file in files.items():
        name, _, chunk = key.partition("/")
        if chunk == "zarr.json":
            moved[key] = json.dumps(arrays[name], indent=2).encode()
        elif chunk and chunk_keys.in_use(chunk, json.loads((draft / name / "zarr.json").read_bytes())):
            moved[f"{name}/{chunk_keys.renamed(chunk, arrays[name])}"] = file
    return moved


def _remove(url: Url, keys: set[str]) -> None:
    def remove(key: str) -> None:
        lease.confirm(url)
        requests.remove(url.child(key))

    requests.each(remove, keys)
