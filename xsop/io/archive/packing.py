"""How stored values become physical ones, for files that may each be packed in their own way."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsop.cube.missing import MissingRule, default_fill, find_cells
from xsop.io.archive.first_file import PACKING
from xsop.io.formats.common.base import StoredVariable


class Packing(NamedTuple):
    """The stored type of a variable and the CF attributes that say what its values mean."""

    dtype: np.dtype
    attrs: dict[str, Any]

    @classmethod
    def of(cls, field: StoredVariable, keep_zeros: bool, netcdf: bool = False) -> "Packing":
        attrs = {key: field.attrs[key] for key in PACKING if key in field.attrs}
        if keep_zeros and not np.any(attrs.get("_FillValue", 1)):
            del attrs["_FillValue"]
        elif netcdf and not {"_FillValue", "_Unsigned"} & set(attrs) and (fill := default_fill(field.dtype)):
            plain_hdf5 = field.dims[-1].startswith("phony_dim")  # which has no such convention
            attrs |= {} if plain_hdf5 else {"_FillValue": fill}
        return cls(field.dtype.newbyteorder("="), attrs)

    @property
    def packed(self) -> bool:
        return "scale_factor" in self.attrs or "add_offset" in self.attrs

    @property
    def key(self) -> str:
        """Equal for equal packings."""
        return repr((self.dtype.str, [(key, np.ravel(value).tolist()) for key, value in self.attrs.items()]))


class Decoder(NamedTuple):
    """Turns the stored values of one file into those of the cube. Without ``cells`` they stay as they are."""

    cells: MissingRule | None = None
    decimals: int | None = None

    def __call__(self, stored: np.ndarray) -> np.ndarray:
        if self.cells is None:
            return stored
        exact = (self.cells.scale, self.cells.offset) == (1, 0) and self.decimals is None
        narrow = exact and np.can_cast(self.cells.dtype, np.float32)
        values = self.cells.as_float(stored, np.float32 if narrow else np.float64)
        return values if self.decimals is None else np.round(values, self.decimals)


class Form(NamedTuple):
    """The values of a cube: a decoder for each packing, and what stands for a frame that cannot be read."""

    dtype: np.dtype
    decoders: list[Decoder]
    attrs: dict[str, object]
    encoding: dict[str, object]
    blank: float | np.ndarray | None = np.nan


def choose_form(packings: Sequence[Packing], name: str, decoded: bool, needs_blank: bool) -> Form:
    """Stored values if they are asked for and mean the same in all files, else physical ones."""
    first = packings[0]
    if len(packings) > 1:
        decoders = [_in_decimals(_cells(packing, name), packing) for packing in packings]
        return Form(np.result_type(*map(_float_type, packings)), decoders, {}, {})
    with warnings.catch_warnings():
        # The accessor gives these warnings, as it knows missing=, unless decoding has removed their cause.
        warnings.filterwarnings("ignore", "The fill value" if decoded else "", UserWarning)
        cells = _cells(first, name)
    blank: float | np.ndarray | None = np.nan if first.dtype.kind == "f" else None
    if blank is None and cells.holes:
        blank = np.array(cells.holes[0][0], cells.dtype).astype(first.dtype)
    # Floats would merge some 64-bit integers, and NetCDF's own fill value is no reason to risk that.
    wide = (
        first.dtype.str[1:] in ("i8", "u8")
        and first.key == Packing(first.dtype, {"_FillValue": default_fill(first.dtype)}).key
    )
    if (not decoded or not first.attrs or wide) and (blank is not None or not needs_blank):
        return Form(first.dtype, [Decoder()], first.attrs, {}, blank)
    return Form(_float_type(first), [Decoder(cells)], {}, _encoding(first))


def _cells(packing: Packing, name: str) -> MissingRule:
    return find_cells(xr.DataArray(np.zeros((), packing.dtype), name=name, attrs=packing.attrs))


def _float_type(packing: Packing) -> np.dtype:
    """Packed values take float64, since float32 can merge neighbours that a large offset was added to."""
    return np.dtype(np.float64) if packing.packed else np.result_type(packing.dtype, np.float32)


def _encoding(packing: Packing) -> dict[str, object]:
    """What lets the decoded cube be saved as it was stored."""
    encoding = {key: v for key, v in packing.attrs.items() if key in ("scale_factor", "add_offset", "_Unsigned")}
    fills = [np.ravel(packing.attrs[key])[0] for key in ("_FillValue", "missing_value") if key in packing.attrs]
    fills = [fill for fill in fills if fill != default_fill(packing.dtype)] or fills
    if fills:
        return {**encoding, "dtype": packing.dtype, "_FillValue": fills[0]}
    encoding.pop("_Unsigned", None)  # without a fill value, integers could not hold the missing cells
    return encoding


def _in_decimals(cells: MissingRule, packing: Packing) -> Decoder:
    """Unpack to the decimals that were meant, so that 3 × 0.1 and 30 × 0.01 both equal ``missing=0.3``."""
    if not packing.packed or packing.dtype.kind == "f":
        return Decoder(cells)
    scale, offset = (float(str(np.float32(n))) if float(np.float32(n)) == n else n for n in (cells.scale, cells.offset))
    return Decoder(dataclasses.replace(cells, scale=scale, offset=offset), 7 - math.floor(math.log10(abs(scale))))
