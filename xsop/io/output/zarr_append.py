"""A Zarr store that grows along time, and is whole at every moment.

New chunks go in first, beyond the end that readers know of. One rename of the consolidated metadata then
moves that end for all variables at once. The last chunk is replaced by one that begins with the same values.
"""

import json
import os
import shutil
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from xsop.cube.growing import as_stored, with_room
from xsop.cube.places import exists, filesystem, is_url
from xsop.cube.writing import quiet_zarr, sync


def create(path: Path, batch: xr.Dataset, time: Hashable, zarr_format: int) -> None:
    """Write the first frames to a new store."""
    with quiet_zarr():
        with_room(batch, time, "chunks").to_zarr(path, zarr_format=zarr_format, consolidated=True)


def format_of(path: str) -> int:
    """The Zarr format of a store."""
    return 3 if exists(f"{path}/zarr.json") else 2


def open_store(path: str, **options: Any) -> xr.Dataset:
    """Open a store as its readers see it."""
    consolidated = zarr.open_group(path, mode="r").metadata.consolidated_metadata is not None
    return xr.open_dataset(path, engine="zarr", consolidated=consolidated, **options)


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
        self.fs, self.root = filesystem(path)
        self.version = format_of(path)
        self.index = "zarr.json" if self.version == 3 else ".zmetadata"
        if zarr.open_group(path, mode="r").metadata.consolidated_metadata is None:
            with quiet_zarr():
                zarr.consolidate_metadata(path)
        self.committed = self._read(self.index)
        self.form = open_store(path, chunks=None, create_default_indexes=False)
        self._check_alone(self.form.sizes[time] == frames)

    def write(self, batch: xr.Dataset, at: int) -> None:
        """Make the store its first ``at`` frames followed by ``batch``."""
        index = json.loads(self.committed)
        listed = index["consolidated_metadata"]["metadata"] if self.version == 3 else index["metadata"]
        chunks: dict[str, bytes] = {}
        ends = {}
        for name, values in as_stored(batch, self.form, self.time, self.path).items():
            key = f"{name}/zarr.json" if self.version == 3 else f"{name}/.zarray"
            axis = self.form.variables[name].get_axis_num(self.time)
            metadata = listed[name if self.version == 3 else key]
            metadata["shape"][axis] = at + values.shape[axis]
            ends[key] = json.dumps(json.loads(self._read(key)) | {"shape": metadata["shape"]}, indent=2).encode()
            if values.size:
                chunks |= self._chunks(name, key, ends[key], values, axis, at)
        ends[self.index] = json.dumps(index, indent=2).encode()
        for files in (chunks, ends):
            self._check_alone(self._read(self.index) == self.committed)
            self._put(files)
        self.committed = ends[self.index]

    def _check_alone(self, unchanged: bool) -> None:
        if not unchanged:
            raise OSError(f"Another program has changed {self.path} meanwhile. Let it finish, then run again.")

    def _chunks(self, name: str, key: str, metadata: bytes, values: np.ndarray, axis: int, at: int) -> dict[str, bytes]:
        """The files that hold ``values`` from frame ``at`` on, made by Zarr in memory."""
        staged = {key: default_buffer_prototype().buffer.from_bytes(metadata)}
        with zarr.config.set({"array.write_empty_chunks": True}):  # a killed run may have left a chunk there
            array = zarr.open_array(MemoryStore(staged), path=name, mode="r+", zarr_format=self.version)  # type: ignore
        start = at - at % (array.shards or array.chunks)[axis]
        before = (slice(None),) * axis
        if start < at:
            old = zarr.open_array(self.path, path=name, mode="r", zarr_format=self.version)  # type: ignore
            values = np.concatenate([old[(*before, slice(start, at))], values], axis)
        array[(*before, slice(start, None))] = values
        return {chunk: data.to_bytes() for chunk, data in staged.items() if chunk.startswith(name) and chunk != key}

    def _read(self, key: str) -> bytes:
        self.fs.invalidate_cache()
        return self.fs.cat_file(f"{self.root}/{key}")

    def _put(self, files: dict[str, bytes]) -> None:
        """Replace files in their order. All are on the disk before the first moves, so it cannot fill up between."""
        if is_url(self.path):
            for key, data in files.items():
                self.fs.makedirs(f"{self.root}/{key}".rpartition("/")[0], exist_ok=True)
                self.fs.pipe_file(f"{self.root}/{key}", data)
            return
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
