"""What a reader of any file format hands on: variables as they are stored, read on request."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

POSITIONS = ("lat", "lon", "latitude", "longitude")


class Refusal(ValueError):
    """A sound file that does not fit, which is never skipped as damaged."""


class DamagedFile(OSError, ValueError):
    """A file that cannot be used, and that ``skip_damaged`` leaves out."""

    def __init__(self, path: str, reason: str) -> None:
        super().__init__(
            f"Cannot read {path}: {reason}. Replace the file, or go on without it with skip_damaged=True "
            "(--skip-damaged)."
        )
        self.path, self.reason = path, reason

    def __reduce__(self) -> tuple[Any, ...]:
        return DamagedFile, (self.path, self.reason)


@dataclass
class Field:
    """One variable of an open file. Its details cost time in NetCDF, so they are fetched when first asked for."""

    dims: tuple[str, ...]
    dtype: np.dtype
    source: Any  # has a shape, and gives stored values for a tuple of slices
    find_attrs: Callable[[], Mapping[Any, Any]]
    find_chunks: Callable[[], Any] = lambda: None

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


@dataclass
class Contents:
    """One group of an open file, with the coordinates and attributes of the groups above it."""

    fields: dict[str, Field]
    find_attrs: Callable[[], Mapping[Any, Any]]
    find_groups: Callable[[], list[str]] = list  # the paths of all groups below the root

    @cached_property
    def attrs(self) -> dict[str, Any]:
        return dict(self.find_attrs())


def inherit(levels: list[dict[str, Field]]) -> dict[str, Field]:
    """The variables of the last group, and those of its ancestors that can serve as its coordinates."""
    fields = levels[-1]
    for parent in reversed(levels[:-1]):
        sizes = {dim: size for field in fields.values() for dim, size in zip(field.dims, field.shape, strict=True)}
        for name, field in parent.items():
            fits = all(sizes.get(dim, size) == size for dim, size in zip(field.dims, field.shape, strict=True))
            if fits and (len(field.dims) < 2 or name.lower() in POSITIONS):
                fields.setdefault(name, field)
    return fields
