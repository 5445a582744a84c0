"""From a radar's stored numbers to physical values, with its codes for "not measured" and "no echo"."""

import functools
import math
import sys
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from xsop.io.formats.common.base import Computed, StoredVariable

NO_ECHO_DBZ = -99.0  # below what any radar measures, and the same for all files however they are packed
_WORTH_A_KERNEL = 2**16  # cells
_RAIN_UNITS = ("mm", "mm/h", "kg/m2")


class Cells(Protocol):
    """An array that is read by slices."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray: ...


@dataclass(frozen=True)
class Coding:
    """Value = stored × ``gain`` + ``offset``. The codes are stored numbers; one that is both means no echo."""

    units: str = ""
    gain: float = 1.0
    offset: float = 0.0
    missing: tuple[float, ...] = ()
    undetect: float | None = None

    def __post_init__(self) -> None:
        if not (self.gain and math.isfinite(self.gain) and math.isfinite(self.offset)):
            raise ValueError(f"its gain {self.gain} and offset {self.offset} leave no data")

    @property
    def no_echo(self) -> float:
        return NO_ECHO_DBZ if self.units == "dBZ" else 0.0 if self.units in _RAIN_UNITS else math.nan

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        """Physical values. Floats that need no scaling are changed in place."""
        if stored.dtype.kind in "iu" and stored.itemsize <= 2:
            return look_up(_table(self, stored.dtype), stored)
        return self._decode(stored)

    def variable(self, dims: tuple[str, ...], cells: Cells, dtype: np.dtype, **attrs: object) -> StoredVariable:
        """The decoded cells, of which a frame is read whole."""
        attrs |= {"units": self.units} if self.units else {}
        if self.undetect is not None and not math.isnan(self.no_echo):
            attrs["no_echo"] = self.no_echo
        frame = (1, *cells.shape[-2:])[-len(dims) :]
        decoded = Computed(cells.shape, lambda key: self(cells[key]))
        return StoredVariable(dims, _float_type(dtype), decoded, lambda: attrs, lambda: frame)

    def _decode(self, stored: np.ndarray) -> np.ndarray:
        found = [(_equal(stored, code), math.nan) for code in self.missing]
        found += [] if self.undetect is None else [(_equal(stored, self.undetect), self.no_echo)]
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = stored if (self.gain, self.offset) == (1, 0) else stored * np.float64(self.gain) + self.offset
            values = scaled.astype(_float_type(stored.dtype), copy=not scaled.flags.writeable)
        for cells, value in found:
            np.copyto(values, value, where=cells)
        return values


def look_up(table: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """The entry of ``table`` for the bits of each cell of one or two bytes."""
    cells = stored.view(f"u{stored.itemsize}")
    if cells.size < _WORTH_A_KERNEL or "numba" not in sys.modules:  # importing it takes longer than it saves
        return table.take(cells, mode="wrap")
    from xsop.kernels.compile import frozen
    from xsop.kernels.decoding.lookup import take_entries

    values = np.empty(cells.shape, table.dtype)
    take_entries(table, frozen(cells).reshape(-1), values.reshape(-1))
    return values


def usual_units(units: str) -> str:
    """One spelling for the units that radars share. It tells ``Coding`` what no echo means."""
    plain = units.lower().replace(" ", "").replace("^", "")
    if plain in ("mm/hr", "mm/hour", "mmh-1", "mmhr-1", "millimetersperhour"):
        return "mm/h"
    if plain in ("meterspersecond", "metersperseconds", "meters_per_second", "ms-1"):
        return "m/s"
    return {"dbz": "dBZ", "millimeters": "mm"}.get(plain, plain if plain in _RAIN_UNITS else units)


@functools.lru_cache(maxsize=16)
def _table(coding: Coding, dtype: np.dtype) -> np.ndarray:
    return coding._decode(np.arange(256**dtype.itemsize, dtype=f"u{dtype.itemsize}").view(dtype))


def _equal(stored: np.ndarray, code: float) -> np.ndarray:
    """Codes are written as doubles, whatever the cells: -9999.9 among floats, or -1 among unsigned bytes."""
    if stored.dtype.kind == "u" and -(256**stored.itemsize) / 2 <= code < 0:
        code += 256**stored.itemsize
    with np.errstate(over="ignore"):
        return stored == code if stored.dtype.kind == "f" else stored == np.float64(code)


def _float_type(stored: np.dtype) -> np.dtype:
    return np.result_type(stored, np.float32)
