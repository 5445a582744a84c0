"""The quick way from the compressed chunks of HDF5 or Zarr to an array. It holds neither a lock nor the GIL.

It knows the common filters only, and passes no verdict on a file: whatever it cannot read goes to the format's library.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

Corner = tuple[int, ...]  # the first cell of a chunk
Key = tuple[slice, ...]  # with a start and a stop, and no step
FilterName = Literal["zlib", "gzip", "zstd", "blosc", "lz4", "shuffle", "fletcher32", "crc32c"]

_CHECKSUM = 4  # bytes
_MARK = np.frombuffer(b"\x93unwritten cells", np.uint8)
_WORTH_A_KERNEL = 2**19  # bytes in a chunk


class Filter(NamedTuple):
    """A step in the writing of a chunk. ``width`` is the size of the numbers that a shuffle took apart."""

    name: FilterName
    width: int = 1


@dataclass(frozen=True)
class Chunking:
    """How an array is stored. ``dtype`` has the byte order on disk, and ``filters`` the order of writing."""

    shape: tuple[int, ...]  # of a chunk
    dtype: np.dtype
    filters: tuple[Filter, ...]

    def corners(self, key: Key) -> Iterator[Corner]:
        """The chunks that hold the cells of ``key``."""
        spans = zip(key, self.shape, strict=True)
        return itertools.product(*(range(part.start - part.start % size, part.stop, size) for part, size in spans))

    def assemble(self, key: Key, chunks: Iterable[bytes | np.generic]) -> np.ndarray:
        """The cells of ``key`` in native byte order. ``chunks`` has the bytes at each corner, or one value for all."""
        cells = np.empty([part.stop - part.start for part in key], self.dtype)
        spare = np.empty(self.shape, self.dtype)  # takes no memory unless it is used
        for corner, chunk in zip(self.corners(key), chunks, strict=True):
            here, there = zip(*map(_overlap, key, corner, self.shape), strict=True)
            target = cells[here]
            if not isinstance(chunk, bytes):
                target[...] = chunk
            elif target.shape == self.shape and target.flags.c_contiguous:
                if (found := self._unpack(chunk, target)) is not target:
                    target[...] = found
            else:
                target[...] = self._unpack(chunk, spare)[there]
        return cells if self.dtype.isnative else cells.byteswap(inplace=True).view(self.dtype.newbyteorder("="))

    def _unpack(self, chunk: bytes, room: np.ndarray) -> np.ndarray:
        """The cells of a chunk: in ``room`` if the last step can write there, since fresh memory is slow."""
        data, out = np.frombuffer(chunk, np.uint8), room.reshape(-1).view(np.uint8)
        for k, (name, width) in reversed(list(enumerate(self.filters))):
            if name == "shuffle":
                data = _unshuffle(data, width, out if k == 0 and data.size == out.size else np.empty_like(data))
            elif name in ("zlib", "gzip"):
                data = _inflate(data, name, out.size + _CHECKSUM * k)
            else:
                data = _decode(data, name, out if k == 0 and name in ("blosc", "zstd", "lz4") else None)
        return room if data is out else data.view(self.dtype).reshape(self.shape)  # fails if the size is wrong


def within(key: Key, shape: Sequence[int]) -> bool:
    """Whether ``key`` names some cells of an array of this shape, and none beyond it."""
    if len(key) != len(shape) or any(None in (part.start, part.stop) or part.step for part in key):
        return False
    return bool(key) and all(0 <= part.start < part.stop <= size for part, size in zip(key, shape, strict=True))


def _overlap(part: slice, corner: int, size: int) -> tuple[slice, slice]:
    """What a slice and a chunk share, counted from the start of each."""
    start, stop = max(part.start, corner), min(part.stop, corner + size)
    return slice(start - part.start, stop - part.start), slice(start - corner, stop - corner)


def _inflate(data: np.ndarray, name: FilterName, most: int) -> np.ndarray:
    import deflate

    return np.frombuffer(
        (deflate.zlib_decompress if name == "zlib" else deflate.gzip_decompress)(data.data, most), "u1"
    )


def _decode(data: np.ndarray, name: FilterName, out: np.ndarray | None) -> np.ndarray:
    import numcodecs

    codec = numcodecs.get_codec({"id": name})
    if out is None or out.size < _MARK.size:
        return np.frombuffer(codec.decode(data), np.uint8)
    out[-_MARK.size :] = _MARK  # the codecs do not tell if they leave the end unwritten
    codec.decode(data, out)
    if np.array_equal(out[-_MARK.size :], _MARK):
        raise ValueError("a chunk is too short")
    return out


def _unshuffle(planes: np.ndarray, width: int, out: np.ndarray) -> np.ndarray:
    whole = planes.size - planes.size % width
    out[whole:] = planes[whole:]
    if width in (2, 4, 8) and whole >= _WORTH_A_KERNEL:
        from xsop.kernels.compile import frozen
        from xsop.kernels.decoding.shuffle import unshuffle

        unshuffle(frozen(planes), out[:whole].view(f"<u{width}"))
    else:
        for byte, plane in enumerate(planes[:whole].reshape(width, -1)):
            out[byte:whole:width] = plane
    return out
