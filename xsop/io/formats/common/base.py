"""What a reader of any file format hands on: variables as they are stored, read on request."""

import datetime
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsop.io.formats.common.source import Source
from xsop.message import Message

POSITIONS = ("lat", "lon", "latitude", "longitude")
MOST_CELLS, LONGEST_SIDE = 500_000_000, 100_000  # in a radar frame; the largest composites have a tenth


class FileMismatch(ValueError):
    """A sound file that does not fit, which is never skipped as damaged."""


class OtherGrid(FileMismatch):
    """A file on another grid than the first. ``reason`` is a clause such as "its sizes differ"."""

    def __init__(self, message: str, reason: str = "") -> None:
        super().__init__(message)
        self.reason = reason


class OtherQuantity(FileMismatch):
    """A radar file of other quantities than the archive's, as services keep them side by side."""


class MissingCodec(ImportError):
    """A file that is compressed in a way that this installation cannot undo, which is no damage."""


class ChangedFile(OSError):
    """A file that was rewritten between the reading of its times and of its cells."""

    def __str__(self) -> str:
        return f"{self.args[0]} has changed since it was opened. Open it again."


class LockedFile(OSError):
    """A file that its writer still holds, which is no damage."""

    def __str__(self) -> str:
        return f"{self.args[0]} is locked by a program that is writing it. Try again when that has finished."


class DamagedFile(OSError, ValueError):
    """A file that cannot be used, and that ``skip_damaged`` leaves out."""

    def __init__(self, path: str, reason: str, member: str | None = None) -> None:
        reason = f"in its member {member}, {reason}" if member else reason
        super().__init__(
            Message(
                "Cannot read {path}: {reason}. Replace the file, or go on without it with `skip_damaged=True`.",
                path=path,
                reason=reason,
            )
        )
        self.path, self.reason = path, reason

    def __reduce__(self) -> tuple[object, ...]:
        return DamagedFile, (self.path, self.reason)


@dataclass
class StoredVariable:
    """One variable of an open file. Its details cost time in NetCDF, so they are fetched when first asked for."""

    dims: tuple[str, ...]
    dtype: np.dtype
    source: Any  # has a shape, and gives stored values for a tuple of slices
    find_attrs: Callable[[], Mapping[Any, object]]
    find_chunks: Callable[[], object] = lambda: None

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return dict(self.find_attrs())

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.source.shape)

    def read(self, key: tuple[slice, ...] | None = None) -> np.ndarray:
        """Stored values in native byte order."""
        values = np.asarray(self.source[(slice(None),) * len(self.dims) if key is None else key])
        return values if values.dtype.isnative else values.astype(values.dtype.newbyteorder("="))


@dataclass(frozen=True)
class Scan:
    """The sweep that the first file of an archive gave, so that the others give the same."""

    index: int
    elevation: float
    rays: int
    first_azimuth: float


@dataclass
class Contents:
    """One group of an open file, with the coordinates and attributes of the groups above it."""

    fields: dict[str, StoredVariable]
    find_attrs: Callable[[], Mapping[Any, object]] = dict
    find_groups: Callable[[], list[str]] = list  # the paths of all groups below the root
    scan: Scan | None = None  # if this is a radar's sweep
    format: "Format | None" = None  # filled in by the registry

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return dict(self.find_attrs())


@dataclass(frozen=True)
class Access:
    """How to open the files of an archive, and which part of them. It travels to the workers."""

    group: str = ""
    sweep: int | None = None
    engine: str | None = None
    format: str | None = None  # that of the first file, which spares a close look at the others
    var: str | None = None  # the only grid that is needed; a reader may leave out the others
    scan: Scan | None = None
    member: str | None = None  # of a tar bundle
    cells_only: bool = False  # a reader may leave out times and coordinates


@dataclass(frozen=True)
class Format:
    """A reader. It gets the files that begin with one of ``starts`` and that ``matches`` on a closer look."""

    name: str
    starts: tuple[bytes, ...]
    open: Callable[[Source, Access], AbstractContextManager[Contents]]
    matches: Callable[[Source], bool] = lambda _: True
    generic: bool = False  # a container, which knows no service's conventions
    # Gives the stored cells of a variable without ``open``. After None or an error they are read through ``open``.
    read_quickly: Callable[[Source, Access, str, tuple[slice, ...]], np.ndarray | None] = lambda *_: None


class Computed:
    """Cells that a function gives for a tuple of slices."""

    def __init__(self, shape: tuple[int, ...], read: Callable[[tuple[slice, ...]], np.ndarray]) -> None:
        self.shape, self._read = shape, read

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        return self._read(key)


def check_shape(shape: tuple[int, ...]) -> None:
    """Refuse what cannot be one radar frame, before memory is spent on it."""
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"its cells have the shape {shape}, which is no image")
    if max(shape) > LONGEST_SIDE or shape[0] * shape[1] > MOST_CELLS:
        raise ValueError(
            f"it declares {shape[0]:,} x {shape[1]:,} cells, beyond the limit of {MOST_CELLS:,} in a frame and "
            f"{LONGEST_SIDE:,} along a side"
        )


def apart(grids: dict[str, StoredVariable]) -> dict[str, StoredVariable]:
    """Grids of any sizes side by side, for a choice among them, after which the file is opened for one."""
    for grid in grids.values():
        grid.dims = tuple(f"{dim}_{size}" for dim, size in zip(grid.dims, grid.shape, strict=True))
    return grids


def instant(date: datetime.datetime) -> StoredVariable:
    """The time of a file's one frame."""
    if not 1678 <= date.year <= 2261:
        raise ValueError(f"its date {date} is not plausible")
    return held((), np.array(date, "M8[ns]"), standard_name="time")


def held(dims: tuple[str, ...], values: np.ndarray, **attrs: object) -> StoredVariable:
    """A variable whose values are in memory."""
    return StoredVariable(dims, values.dtype, values, lambda: attrs)


def from_xarray(ds: xr.Dataset) -> dict[str, StoredVariable]:
    """The variables of a lazily opened Dataset."""

    def stored(variable: xr.Variable) -> StoredVariable:
        dims, chunks = tuple(map(str, variable.dims)), variable.encoding.get("chunks")
        return StoredVariable(dims, variable.dtype, variable, lambda: variable.attrs, lambda: chunks)

    return {str(name): stored(variable) for name, variable in ds.variables.items()}


def inherit(levels: list[dict[str, StoredVariable]]) -> dict[str, StoredVariable]:
    """The variables of the last group, and those of its ancestors that can serve as its coordinates."""
    fields = levels[-1]
    for parent in reversed(levels[:-1]):
        sizes = {dim: size for field in fields.values() for dim, size in zip(field.dims, field.shape, strict=True)}
        for name, field in parent.items():
            fits = all(sizes.get(dim, size) == size for dim, size in zip(field.dims, field.shape, strict=True))
            if fits and (len(field.dims) < 2 or name.lower() in POSITIONS):
                fields.setdefault(name, field)
    return fields
