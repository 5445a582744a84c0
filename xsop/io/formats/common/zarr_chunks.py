"""Reading a Zarr store on a local disk the quick way, by the metadata that the specification fixes."""

import functools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numpy as np

from xsop.io.formats.common.base import Access, Source
from xsop.io.formats.common.chunks import Chunking, Corner, Filter, FilterName, Key, within
from xsop.io.remote import is_url, stamp

Metadata = Mapping[str, Any]
_METADATA = ("zarr.json", ".zarray")


class _Array(NamedTuple):
    shape: tuple[int, ...]
    chunking: Chunking
    fill: np.generic | None
    prefix: tuple[str, ...]
    separator: str


def read_zarr_chunks(source: Source, access: Access, name: str, key: Key) -> np.ndarray | None:
    """Stored cells of an array, or None if the library has to read them."""
    folder = Path(source.local, access.group, name)
    texts = tuple(path.read_bytes() for path in map(folder.joinpath, _METADATA) if path.is_file())
    array = _described(folder, texts) if texts else None
    if array is None or not within(key, array.shape):
        return None

    def read(corner: Corner) -> bytes | np.generic:
        numbers = (str(start // size) for start, size in zip(corner, array.chunking.shape, strict=True))
        try:
            return (folder / array.separator.join((*array.prefix, *numbers))).read_bytes()
        except FileNotFoundError:  # a chunk that holds only the fill value is not written
            if array.fill is None or not folder.is_dir():
                raise
            return array.fill

    return array.chunking.assemble(key, map(read, array.chunking.corners(key)))


def array_stamp(store: str, access: Access, name: str) -> int:
    """A number that changes when an array of a local store is made anew or resized. It is 0 for anything else."""
    return 0 if is_url(store) else sum(stamp(str(Path(store, access.group, name, file))) for file in _METADATA)


@functools.lru_cache(maxsize=16)
def _described(folder: Path, _texts: tuple[bytes, ...]) -> _Array | None:
    """What the library makes of the metadata, which takes as long as reading a chunk."""
    import zarr

    array = zarr.open_array(folder, mode="r")
    metadata = array.metadata.to_dict()
    layout = (_version_2 if metadata["zarr_format"] == 2 else _version_3)(metadata, array.dtype)
    if layout is None or array.dtype.kind not in "iuf":
        return None
    dtype, filters, prefix, separator = layout
    fill = None if array.fill_value is None else dtype.type(array.fill_value)
    return _Array(array.shape, Chunking(array.chunks, dtype, filters), fill, prefix, separator)


# The type on disk, the filters, and what stands before and between the numbers in the name of a chunk.
_Layout = tuple[np.dtype, tuple[Filter, ...], tuple[str, ...], str]


def _version_2(metadata: Metadata, dtype: np.dtype) -> _Layout | None:
    codecs = [codec for codec in (*(metadata["filters"] or ()), metadata["compressor"]) if codec]
    filters = _filters([(codec["id"], codec) for codec in codecs])
    if filters is None or metadata["order"] != "C":
        return None
    return np.dtype(metadata["dtype"]), filters, (), metadata["dimension_separator"]


def _version_3(metadata: Metadata, dtype: np.dtype) -> _Layout | None:
    codecs = [
        (codec["name"].removeprefix("numcodecs."), codec.get("configuration", {})) for codec in metadata["codecs"]
    ]
    filters, names = _filters(codecs[1:]), metadata["chunk_key_encoding"]
    if filters is None or codecs[0][0] != "bytes" or metadata.get("storage_transformers"):
        return None
    dtype = dtype.newbyteorder(">" if codecs[0][1].get("endian") == "big" else "<")
    prefix = {"default": ("c",), "v2": ()}[names["name"]]
    return dtype, filters, prefix, names["configuration"]["separator"]


def _filters(codecs: list[tuple[Any, Metadata]]) -> tuple[Filter, ...] | None:
    if any(name not in get_args(FilterName) or settings.get("location", "end") != "end" for name, settings in codecs):
        return None
    return tuple(Filter(name, max(settings["elementsize"], 1) if name == "shuffle" else 1) for name, settings in codecs)
