"""Groups, attributes and images of an HDF5 file, by h5py's low-level interface, which is several times quicker."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from xsop.io import remote
from xsop.io.formats.common.base import Access, StoredVariable, check_shape
from xsop.io.formats.common.codes import Coding
from xsop.io.formats.common.hdf5_chunks import fetch_chunks, read_hdf5
from xsop.io.formats.common.source import Source

if TYPE_CHECKING:
    import h5py


_REMEMBERED = 100_000  # files
# Where the cells of a file lie and how they are coded, by the file's stamp and what was asked of it. Finding that
# out takes longer than unpacking them, and has been done with the header.
_shortcuts: dict[int, tuple[str, Coding]] = {}


class Image:
    """A two-dimensional dataset."""

    def __init__(self, dataset: "h5py.h5d.DatasetID") -> None:
        self.dataset, self.shape, self.dtype = dataset, dataset.shape, dataset.dtype.newbyteorder("=")
        check_shape(self.shape)
        if self.dtype.kind not in "biuf":
            raise ValueError("its cells are not numbers")

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        import h5py

        key = tuple(slice(*part.indices(size)[:2]) for part, size in zip(key, self.shape, strict=True))
        with contextlib.suppress(Exception):  # only the library's verdict on a file counts
            if finish := fetch_chunks(self.dataset, key):
                return finish()
        return h5py.Dataset(self.dataset)[key].astype(self.dtype, copy=False)


class Tree:
    """An open file. An attribute is looked up in several groups in turn, and is None if none has it."""

    def __init__(self, file: "h5py.h5f.FileID", request: int | None) -> None:
        import h5py

        self.h5py, self.file, self.request = h5py, file, request
        self.groups: dict[str, h5py.h5g.GroupID | None] = {}

    def group(self, path: str) -> "h5py.h5g.GroupID | None":
        if path not in self.groups:
            parent, _, name = path.rpartition("/")
            above = self.group(parent) if parent else self.file
            found = path == "/" or (above is not None and above.links.exists(name.encode()))
            self.groups[path] = self.h5py.h5g.open(self.file, path.encode()) if found else None
        return self.groups[path]

    def numbered(self, path: str, stem: str) -> list[str]:
        """The paths of the members of a group that are named by ``stem`` and a number, in the order of the numbers."""
        names: list[bytes] = []
        if (group := self.group(path)) is not None:
            group.links.iterate(names.append)
        tails = [name[len(stem) :] for name in names if name.startswith(stem.encode())]
        numbers = sorted(filter(bytes.isdigit, tails), key=int)
        return [f"{path}/{stem}{number.decode()}".lstrip("/") for number in numbers]

    def variable(self, path: str, coding: Coding, dims: tuple[str, str], **attrs: object) -> StoredVariable:
        """The decoded cells of a dataset."""
        image = Image(self.h5py.h5d.open(self.file, path.encode()))
        self.last = _shared(path, coding)
        return coding.variable(dims, image, image.dtype, **attrs)

    def remember(self) -> None:
        """Note for ``read_remembered`` that the last variable, row for row, is the one that was asked for."""
        if len(_shortcuts) >= _REMEMBERED:
            _shortcuts.clear()
        if self.request is not None:
            _shortcuts[self.request] = self.last

    def value(self, paths: Sequence[str], name: str) -> np.ndarray | None:
        """The elements of an attribute."""
        return _elements(self._attribute(paths, name))

    def text(self, paths: Sequence[str], name: str) -> str:
        """An attribute's text, or none."""
        attribute = self._attribute(paths, name)
        if attribute is None:
            return ""
        kind, size = attribute.get_type(), _size(attribute)
        if isinstance(kind, self.h5py.h5t.TypeStringID) and not kind.is_variable_str() and size >= kind.get_size():
            attribute.read(characters := np.empty(size, "u1"), kind)
            text: object = characters[: kind.get_size()].tobytes()
        else:
            text = "" if (values := _elements(attribute)) is None else values[0]
        return (text.decode("latin-1") if isinstance(text, bytes) else str(text)).partition("\0")[0].strip()

    def number(self, paths: Sequence[str], name: str, default: float = np.nan) -> float:
        attribute = self._attribute(paths, name)
        if attribute is None or not (size := _size(attribute)):
            return default
        try:
            if size <= 8:  # quicker than asking for its shape and type; no element has less than a byte
                with contextlib.suppress(TypeError, OSError, RuntimeError, ValueError):
                    attribute.read(numbers := np.empty(size), self.h5py.h5t.NATIVE_DOUBLE)
                    return float(numbers[0])
            values = _elements(attribute)
            return default if values is None else float(values[0])
        except (TypeError, ValueError):
            raise ValueError(f"its attribute {name} is not a number") from None

    def _attribute(self, paths: Sequence[str], name: str) -> "h5py.h5a.AttrID | None":
        key = name.encode()
        for path in paths:
            group = self.group(path)
            if group is not None and self.h5py.h5a.exists(group, key):
                return self.h5py.h5a.open(group, key)
        return None


@contextlib.contextmanager
def open_tree(source: Source, access: Access | None = None) -> Iterator[Tree]:
    import h5py

    request = _request(source, access) if access else None
    with h5py.File(source.local if source.data is None else source.open(), "r") as file:
        yield Tree(file.id, request)


def read_remembered(source: Source, access: Access, name: str, key: tuple[slice, ...]) -> np.ndarray | None:
    """The cells of a file whose header this process has read, and which has not changed since."""
    request = _request(source, access)
    if request is None or (shortcut := _shortcuts.get(request)) is None:
        return None
    stored = read_hdf5(source, shortcut[0], key)
    return None if stored is None else shortcut[1](stored)


def _request(source: Source, access: Access) -> int | None:
    state = None if access.member else remote.stamp(source.path)
    return hash((state, access.var, access.sweep, access.scan)) if state else None


@functools.lru_cache(maxsize=256)
def _shared(path: str, coding: Coding) -> tuple[str, Coding]:
    """One object for the many files that are alike."""
    return path, coding


def _size(attribute: "h5py.h5a.AttrID") -> int:
    try:
        return attribute.get_storage_size()
    except RuntimeError:  # h5py takes 0 for a failure
        return 0


def _elements(attribute: "h5py.h5a.AttrID | None") -> np.ndarray | None:
    if attribute is None or (shape := attribute.shape) is None:
        return None
    values = np.zeros(shape, attribute.dtype)
    attribute.read(values)
    return values.ravel() if values.size else None
