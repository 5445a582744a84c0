"""A Zarr store that grows along time, and is whole at every moment.

New chunks go in first, beyond the end that readers know of. One write of the consolidated metadata then moves that
end for all variables at once. The last chunk is replaced by one that begins with the same values. Variables without
time get their new values beside the old ones, and the same write switches them over.
"""

import json
import os
import shutil
from collections.abc import Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
import zarr
from zarr.storage import LocalStore, MemoryStore, StorePath

from xsop.io.output import chunk_keys, upload
from xsop.io.output.atomic import quiet_zarr, sync, without_codecs
from xsop.io.output.chunk_keys import Metadata
from xsop.io.output.encoding import as_stored, open_saved, renewable, with_room
from xsop.io.paths import exists, inside, read_bytes
from xsop.io.remote import Url
from xsop.io.remote.zarr_store import RemoteStore

_KEPT_BYTES = 128e6
_INDEX = {2: ".zmetadata", 3: "zarr.json"}


def create(path: Path, batch: xr.Dataset, time: Hashable, zarr_format: int) -> None:
    """Write the first frames to a new store."""
    with quiet_zarr():
        with_room(batch, time, "chunks").to_zarr(path, zarr_format=zarr_format, consolidated=True)


def format_of(path: str) -> Literal[2, 3]:
    """The Zarr format of a store."""
    return 3 if exists(inside(path, "zarr.json")) else 2


def open_store(path: str, **options: Any) -> xr.Dataset:
    """Open a store as its readers see it."""
    version = format_of(path)
    consolidated = _index(path, version) is not None
    source = _source(path, _KEPT_BYTES if options.get("chunks") is None else 0)  # dask would send them to its workers
    return open_saved(source, engine="zarr", consolidated=consolidated, zarr_format=version, **options)


def clone(path: str, draft: Path) -> None:
    """A second store that shares its files with the first, which is safe as files are replaced, never changed."""

    def link(source: str, target: str) -> None:
        try:
            os.link(source, target)
        except OSError:
            shutil.copy2(source, target)

    shutil.copytree(path, draft, copy_function=link)


class GrowingStore:
    """Writes into a store that has ``frames`` so far. ``scratch`` is a folder on the same disk, for local stores."""

    def __init__(self, path: str, time: Hashable, scratch: Path, frames: int) -> None:
        self.path, self.time, self.scratch = path, time, scratch
        self.version = format_of(path)
        self.index = _INDEX[self.version]
        self.committed = _index(path, self.version) or self._consolidate()
        self.form = open_store(path, chunks=None, create_default_indexes=False)
        self.timeless = {name: v for name, v in self.form.variables.items() if time not in v.dims}
        self._check_alone(self.form.sizes[time] == frames)

    def changed(self, batch: xr.Dataset) -> dict[Hashable, xr.Variable]:
        """The variables without time that ``batch`` would replace."""
        new = renewable(batch, self.time)
        return {name: v for name, v in new.items() if name not in self.timeless or not v.equals(self.timeless[name])}

    def write(self, batch: xr.Dataset, at: int) -> None:
        """Make the store its first ``at`` frames followed by ``batch``.

        Zarr 2 has one name for the chunk of a vector, so there a variable without time changes ahead of the rest.
        """
        index = json.loads(self.committed)
        listed = index["consolidated_metadata"]["metadata"] if self.version == 3 else index["metadata"]
        chunks: dict[str, bytes] = {}
        ends: dict[str, Metadata] = {}
        for name, values in as_stored(batch, self.form, self.time, self.path).items():
            key = f"{name}/zarr.json" if self.version == 3 else f"{name}/.zarray"
            axis = self.form.variables[name].get_axis_num(self.time)
            metadata = ends[key] = listed[name if self.version == 3 else key]
            metadata["shape"][axis] = at + values.shape[axis]
            if values.size:
                chunks |= self._chunks(name, metadata, values, axis, at)
        changed = self.changed(batch)
        for key, data in self._whole(changed, batch.attrs, index).items():
            if isinstance(data, bytes):
                chunks[key] = data
            else:
                ends[key] = data
        commit = _json(index)
        self._check_alone(self._read(self.index) == self.committed)
        self._put(chunks)
        self._check_alone(self._read(self.index) == self.committed)
        self._put({key: _json(metadata) for key, metadata in ends.items()}, {self.index: commit})
        self.committed = commit
        self.timeless |= changed

    def _check_alone(self, unchanged: bool) -> None:
        if not unchanged:
            raise OSError(f"Another program has changed {self.path} meanwhile. Let it finish, then run again.")

    def _chunks(self, name: str, metadata: Metadata, values: np.ndarray, axis: int, at: int) -> dict[str, bytes]:
        """The files that hold ``values`` from frame ``at`` on, made by Zarr in memory."""
        staged: dict[str, Any] = {}
        with zarr.config.set({"array.write_empty_chunks": True}), quiet_zarr():  # a killed run may have left a chunk
            array = zarr.Array.from_dict(StorePath(MemoryStore(staged), name), dict(metadata))
        start = at - at % (array.shards or array.chunks)[axis]
        before = (slice(None),) * axis
        if start < at:
            stored = RemoteStore(self.path) if isinstance(self.path, Url) else LocalStore(self.path, read_only=True)
            with quiet_zarr():
                old = zarr.Array.from_dict(StorePath(stored, name), dict(metadata))
            values = np.concatenate([old[(*before, slice(start, at))], values], axis)
        array[(*before, slice(start, None))] = values
        return {chunk: data.to_bytes() for chunk, data in staged.items()}

    def _whole(
        self, variables: Mapping[Hashable, xr.Variable], attrs: Mapping[Hashable, object], index: Metadata
    ) -> dict[str, bytes | Metadata]:
        """The chunks and the metadata of variables that are written whole. They and ``attrs`` go into ``index``."""
        ds, staged = without_codecs(xr.Dataset(variables, attrs=attrs)), {}  # type: ignore[var-annotated]
        for variable in ds.variables.values():
            variable.encoding["chunks"] = tuple(max(size, 1) for size in variable.shape)
        with quiet_zarr():
            ds.to_zarr(MemoryStore(staged), zarr_format=self.version, consolidated=False, write_empty_chunks=True)
        files = {key: data.to_bytes() for key, data in staged.items()}
        if self.version == 2:
            return _listed_in_2(files, index["metadata"])
        index["attributes"] |= json.loads(files.pop("zarr.json"))["attributes"]
        return _listed_in_3(files, map(str, variables), index["consolidated_metadata"]["metadata"])

    def _consolidate(self) -> bytes:
        group = zarr.open_group(_source(self.path), mode="r", zarr_format=self.version, use_consolidated=False)
        names = list(group.array_keys())
        if self.version == 3:
            listed = {name: json.loads(self._read(f"{name}/zarr.json")) for name in names}
            inline = {"kind": "inline", "must_understand": False, "metadata": listed}
            index = json.loads(self._read("zarr.json")) | {"consolidated_metadata": inline}
        else:
            keys = [".zgroup", ".zattrs", *(f"{name}/{part}" for name in names for part in (".zarray", ".zattrs"))]
            index = {"metadata": {key: json.loads(self._read(key)) for key in keys}, "zarr_consolidated_format": 1}
        self._put({self.index: _json(index)})
        return _json(index)

    def _read(self, key: str) -> bytes:
        return read_bytes(inside(self.path, key))

    def _put(self, *steps: dict[str, bytes]) -> None:
        """Replace files, step by step. All are on the disk before the first moves, so it cannot fill up between."""
        if isinstance(self.path, Url):
            for files in steps:
                upload.send(self.path, files)
            return
        files = {key: data for step in steps for key, data in step.items()}
        moves = {self.scratch / f"piece-{k}": Path(self.path, key) for k, key in enumerate(files)}
        try:
            for (piece, target), data in zip(moves.items(), files.values(), strict=True):
                target.parent.mkdir(parents=True, exist_ok=True)
                piece.write_bytes(data)
                sync(piece)
            for piece, target in moves.items():
                os.replace(piece, target)
        finally:
            for piece in self.scratch.glob("piece-*"):
                piece.unlink()
        for folder in {parent for key in files for parent in Path(key).parents}:
            sync(self.path / folder)


def _source(path: str, room: float = 0) -> str | RemoteStore:
    return RemoteStore(path, room) if isinstance(path, Url) else path


def _index(path: str, version: int) -> bytes | None:
    """The consolidated metadata, if there is any."""
    try:
        index = read_bytes(inside(path, _INDEX[version]))
    except FileNotFoundError:
        return None
    return index if version == 2 or json.loads(index).get("consolidated_metadata") else None


def _json(metadata: Metadata) -> bytes:
    return json.dumps(metadata, indent=2).encode()


def _links(attrs: Metadata) -> Metadata:
    """A variable that is written alone does not know its coordinates."""
    return {key: value for key, value in attrs.items() if key == "coordinates"}


def _listed_in_3(files: Mapping[str, bytes], names: Iterable[str], listed: Metadata) -> dict[str, bytes | Metadata]:
    written: dict[str, bytes | Metadata] = {}
    for name in names:
        array = chunk_keys.beside(json.loads(files[f"{name}/zarr.json"]), listed.get(name))
        array["attributes"] |= _links(listed.get(name, {}).get("attributes", {}))
        listed[name] = written[f"{name}/zarr.json"] = array
    for key, data in files.items():
        name, _, chunk = key.partition("/")
        if chunk != "zarr.json":
            written[f"{name}/{chunk_keys.renamed(chunk, listed[name])}"] = data
    return written


def _listed_in_2(files: Mapping[str, bytes], listed: Metadata) -> dict[str, bytes | Metadata]:
    written: dict[str, bytes | Metadata] = {}
    for key, data in files.items():
        if not key.rpartition("/")[2].startswith(".z"):
            written[key] = data
            continue
        old = listed.get(key, {})
        metadata = old | json.loads(data) if key == ".zattrs" else json.loads(data) | _links(old)
        if metadata != old:
            listed[key] = written[key] = metadata
    return written
