"""Reading HDF5, and so NetCDF 4, the quick way. The library only hands out the bytes of the chunks."""

import math
import os
from collections.abc import Callable
from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np

from xsop.io.formats.common.base import Source
from xsop.io.formats.common.chunks import Chunking, Filter, FilterName, Key, within
from xsop.io.formats.common.lock import LOCK

if TYPE_CHECKING:
    import h5py

_FILTERS: dict[int, FilterName] = {1: "zlib", 2: "shuffle", 3: "fletcher32", 32001: "blosc", 32015: "zstd"}
_SMALL_CHUNK, _MANY_CHUNKS = 2048, 16  # the library is quicker with many chunks of fewer bytes than this


def read_hdf5(source: Source, name: str, key: Key) -> np.ndarray | None:
    """Stored cells of the dataset with this path, or None if the library has to read them. Do not hold ``LOCK``."""
    from h5py import h5d, h5f  # the low-level interface, which takes half the time for a small file

    group, _, last = name.rpartition("/")
    renamed = f"{group}/_nc4_non_coord_{last}"  # by NetCDF, if a dimension has the name and this is not its coordinate
    data, local = source.data, os.fsencode(source.local)
    with LOCK, closing(h5f.open(local, h5f.ACC_RDONLY) if data is None else h5f.open_file_image(data)) as file:
        if file.links.exists(renamed.encode()):
            return None
        with closing(h5d.open(file, name.encode())) as dataset:
            finish = fetch_chunks(dataset, key)
    return finish() if finish else None


def fetch_chunks(dataset: "h5py.h5d.DatasetID", key: Key) -> Callable[[], np.ndarray] | None:
    """Do the part of the reading that needs the library, and return the rest."""
    import h5py

    kind, settings = dataset.get_type(), dataset.get_create_plist()
    dtype = kind.dtype
    # The numbers must lie on disk as NumPy would hold them, and not with fewer bits, say.
    if not (within(key, dataset.shape) and dtype.kind in "iuf" and kind == h5py.h5t.py_create(dtype)):
        return None
    if settings.get_layout() != h5py.h5d.CHUNKED:
        if dataset.get_offset() is None:  # unwritten, or not stored in one piece
            return None
        cells = h5py.Dataset(dataset)[key]
        return lambda: cells.astype(dtype.newbyteorder("="), copy=False)
    if (filters := _filters(settings)) is None:
        return None
    chunking = Chunking(settings.get_chunk(), dtype, filters)
    corners = list(chunking.corners(key))
    if len(corners) > _MANY_CHUNKS and math.prod(chunking.shape) * dtype.itemsize < _SMALL_CHUNK:
        return None
    skipped, chunks = zip(*map(dataset.read_direct_chunk, corners), strict=True)  # fails at an unwritten one
    return None if any(skipped) else lambda: chunking.assemble(key, chunks)


def _filters(settings: "h5py.h5p.PropDCID") -> tuple[Filter, ...] | None:
    filters = []
    for code, _, values, _ in map(settings.get_filter, range(settings.get_nfilters())):
        if code not in _FILTERS:
            return None
        filters.append(Filter("shuffle", values[0]) if _FILTERS[code] == "shuffle" else Filter(_FILTERS[code]))
    return tuple(filters)
