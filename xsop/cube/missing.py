"""Which cells hold data: fill values, valid ranges, packing and the user's own rules.

The rule is worked out from metadata at the call and applied to each block, so decoded and undecoded input
give the same result, and packed integers are compared as they are stored.
"""

import math
import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xsop.message import Message, Phrase
from xsop.options import Missing, Valid

ValueRange = tuple[Any, Any]  # a closed interval

_NUMBER = re.compile(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?")
_DEFAULT_FILLS = {  # what NetCDF leaves in unwritten cells; bytes have none
    "i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295, "i8": -9223372036854775806,
    "u8": 18446744073709551614, "f4": 9.969209968386869e36, "f8": 9.969209968386869e36,
}  # fmt: skip


@dataclass(frozen=True)
class MissingRule:
    """How to read a block. ``valid`` and ``holes`` are in the block's own units."""

    dtype: np.dtype  # native, and unsigned where _Unsigned says so
    valid: ValueRange
    holes: tuple[ValueRange, ...]  # values within ``valid`` that mean "no data"
    scale: float = 1.0
    offset: float = 0.0
    suspect: ValueRange | None = None  # a declared range that may have outlived the values it was made for
    watched: bool = field(default=False, compare=False)  # whether a chart is to look out for undeclared codes
    no_echo: float | None = field(default=None, compare=False)  # a physical value that is no such code
    fills: tuple[Any, ...] = field(default=(), compare=False)  # the declared codes, also those outside ``valid``

    def as_float(self, block: np.ndarray, dtype: type[np.floating] = np.float64) -> np.ndarray:
        """A new array of floats in physical units, with NaN where there is no data."""
        values = self._stored(block)
        floats = values.astype(dtype)
        if (self.scale, self.offset) != (1, 0):
            floats *= self.scale
            floats += self.offset
        if self.holes or _outside(self.valid, values.dtype) or np.ma.is_masked(block):
            floats[self._absent(block, values)] = np.nan
        return floats

    @property
    def has_range(self) -> bool:
        """Whether a valid range rules out any values."""
        return bool(_outside(self.valid, self.dtype))

    def outside_range(self, block: np.ndarray) -> np.ndarray:
        """In physical units, the values that count as missing only because they lie outside ``valid``; else NaN."""
        values = np.ma.getdata(block, subok=False).astype(self.dtype, copy=False)
        outside = (values < self.valid[0]) | (values > self.valid[1])
        outside &= ~np.isin(values, self.fills) & ~np.ma.getmaskarray(block)
        return np.where(outside, values.astype(np.float64) * self.scale + self.offset, np.nan)

    def ordered(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values in the order of the physical ones, of a type that numba takes, and the spans without data.

        The spans are rows of (low, high), ends included; NaN holds no data either. The block is not copied
        if it will do as it is, and is never written to.
        """
        values = self._stored(block)
        if self.scale > 0 and values.itemsize <= 8 and not np.ma.is_masked(block):
            return values, np.array([*self.holes, *_outside(self.valid, values.dtype)], values.dtype).reshape(-1, 2)
        absent = self._absent(block, values)
        if values.itemsize > 8 or (values.itemsize == 8 and values.dtype.kind != "f"):
            values = np.unique(values, return_inverse=True)[1].reshape(values.shape)  # floats would merge some
        floats = values.astype(np.result_type(values, np.float32))
        floats[absent] = np.nan
        return (floats if self.scale > 0 else -floats), np.empty((0, 2), floats.dtype)

    def _stored(self, block: np.ndarray) -> np.ndarray:
        values = np.ma.getdata(block, subok=False).astype(self.dtype, copy=False)
        if self.suspect:
            _warn_if_stale(values, self.suspect)
        return values.astype(np.float32) if self.dtype == np.float16 else values

    def _absent(self, block: np.ndarray, values: np.ndarray) -> np.ndarray:
        absent = ~((values >= self.valid[0]) & (values <= self.valid[1]))
        for low, high in self.holes:
            absent |= (values == low) if low == high else (values >= low) & (values <= high)
        return absent | np.ma.getmask(block)


def check_missing(missing: Any, valid: Any) -> tuple[tuple[float, ...] | None, ValueRange | None]:
    """The options ``missing`` and ``valid`` in one spelling. An open end of ``valid`` may be None."""
    try:
        if missing is not None:
            missing = tuple(sorted({_exact(value) for value in _flat(missing) if not math.isnan(value)})) or None
    except TypeError:
        raise ValueError(
            Message("`missing` must be a number or a list of numbers, not {missing!r}.", missing=missing)
        ) from None
    if valid is None:
        return missing, None
    try:
        low, high = valid
        span = (-math.inf if low is None else _exact(low), math.inf if high is None else _exact(high))
        if span[0] <= span[1]:
            return missing, span
    except (TypeError, ValueError):
        pass
    raise ValueError(
        Message(
            "`valid` must be {form} for an open end, not {valid!r}.",
            form=Phrase(python="(lowest, highest), with None", command_line="LO HI, with inf or -inf"),
            valid=valid,
        )
    )


def find_cells(da: xr.DataArray, missing: Missing | None = None, valid: Valid | None = None) -> MissingRule:
    """The rule for ``da``, from its CF attributes and encoding and the options in physical units."""
    if da.dtype.kind not in "biuf":
        raise ValueError(
            Message(
                "The cells must be real numbers, not {dtype}. Convert them, or pick another `var=`.", dtype=da.dtype
            )
        )
    missing, allowed = check_missing(missing, valid)
    undecoded = "scale_factor" in da.attrs or "add_offset" in da.attrs
    packing = da.attrs if undecoded else da.encoding if da.dtype.kind == "f" else {}
    packed = "scale_factor" in packing or "add_offset" in packing
    scale, offset = (float(_flat(packing.get(*key))[0]) for key in (("scale_factor", 1), ("add_offset", 0)))
    if not (scale and math.isfinite(scale)):
        raise ValueError(f"The scale_factor {scale} leaves no data. Correct the attribute.")
    dtype = _signed_as_told(np.dtype("u1") if da.dtype.kind == "b" else da.dtype.newbyteorder("="), da.attrs)
    if dtype == np.int8 and _are_unsigned_bytes(da):
        dtype = np.dtype("u1")
    on_disk = np.dtype(da.encoding.get("dtype", da.dtype)) if dtype.kind == "f" else dtype
    on_disk = _signed_as_told(on_disk, da.encoding)
    if on_disk == np.int8 and dtype.kind == "f" and _are_unsigned_bytes(da):
        raise ValueError(
            f"The bytes of {da.name!r} are unsigned by its attributes, but were decoded as signed. Open the data with "
            "xsop.open_cube, or with mask_and_scale=False."
        )

    def physical(low: float, high: float) -> ValueRange:
        if packed:  # unpacking rounds, so 0.3 must match 3 * 0.1
            low, high = (end + sign * min(3e-7 * (abs(end) + abs(offset)), abs(scale) / 4)
                         for end, sign in ((low, -1), (high, 1)))  # fmt: skip
        if undecoded:
            low, high = sorted((end - offset) / scale for end in (low, high))
        return low, high

    def stored(low: float, high: float) -> ValueRange:
        if undecoded or not packed:
            return low, high
        return physical(*sorted(end * scale + offset for end in (low, high)))

    ranges = [physical(*allowed)] if allowed else []
    if declared := _declared_range(da, on_disk, packed):
        ranges.append(stored(*declared[1]) if declared[0] == "stored" else physical(*declared[1]))
    fills = [_as_stored(value, dtype) for key in ("_FillValue", "missing_value") for value in _numbers(da, key)]
    holes = [(fill, fill) for fill in fills] + [physical(value, value) for value in missing or ()]
    holes += [stored(code, code) for code in (_as_stored(value, on_disk) for value in _other_codes(da))]
    if on_disk == np.float32 and dtype.itemsize > 4 and not packed:
        holes += [_fit(hole, on_disk) for hole in holes]
    _warn_if_zero_is_fill(da, missing)

    lows, highs = zip((-math.inf, math.inf), *ranges, strict=True)
    span = _fit((max(lows), min(highs)), dtype)
    fitted = {_fit(hole, dtype) for hole in holes if not math.isnan(hole[0])}
    inside = sorted(hole for hole in fitted if max(hole[0], span[0]) <= min(hole[1], span[1]))
    # Arithmetic in xarray keeps the attributes and drops the encoding.
    suspect = _fit(ranges[-1], dtype) if declared and dtype.kind == "f" and "dtype" not in da.encoding else None
    unpacking = (scale, offset) if undecoded else (1.0, 0.0)
    codes = tuple(sorted(low for low, high in fitted if low == high))
    return MissingRule(dtype, span, tuple(inside), *unpacking, suspect, valid is None, da.attrs.get("no_echo"), codes)


def default_fill(dtype: np.dtype) -> np.generic | None:
    """The fill value of a NetCDF variable that declares none."""
    fill = _DEFAULT_FILLS.get(dtype.str[1:])
    return None if fill is None else dtype.type(fill)


def _other_codes(da: xr.DataArray) -> list[float | np.number]:
    """Stored numbers that mean no data by the conventions of Open Data Cube, GDAL, xradar, Zarr 3 and NetCDF."""
    attrs, encoding = da.attrs, da.encoding
    codes = [code for key in ("nodata", "nodatavals") for code in _flat(attrs.get(key, ()))]
    if not str(attrs.get("units", "")).lower().startswith(("dbz", "mm")):  # where no echo is no value
        codes.append(attrs.get("_Undetect"))
    if "_FillValue" not in attrs and "_FillValue" not in encoding and "dtype" in encoding:
        if "fill_value" in encoding:  # 0 is Zarr's default, and says nothing
            codes.append(encoding["fill_value"] or None)
        elif "contiguous" in encoding or str(encoding.get("source", "")).endswith((".nc", ".cdf")):
            codes.append(None if "_Unsigned" in {**attrs, **encoding} else default_fill(np.dtype(encoding["dtype"])))
    numbers = [float(code) if isinstance(code, str) and _NUMBER.fullmatch(code) else code for code in codes]
    return [number for number in numbers if isinstance(number, int | float | np.integer | np.floating)]


def _are_unsigned_bytes(da: xr.DataArray) -> bool:
    """NetCDF 3 has signed bytes only. Its User Guide marks unsigned ones by a valid range in a wider type."""
    if "_Unsigned" in da.attrs or "_Unsigned" in da.encoding:
        return False
    if "signedness" in da.attrs:
        return da.attrs["signedness"] == "unsigned"
    ends = _numbers(da, "valid_range") or [*(_numbers(da, "valid_min") or [0]), *_numbers(da, "valid_max")]
    return (
        len(ends) == 2
        and all(isinstance(end, int | np.integer) for end in ends)
        and ends[0] >= 0
        and 127 < ends[1] < 256
    )


def _declared_range(da: xr.DataArray, on_disk: np.dtype, packed: bool) -> tuple[str, ValueRange] | None:
    """The range in ``valid_range``, ``valid_min`` and ``valid_max``, and whether it is in stored units."""
    ends = _numbers(da, "valid_range")
    if len(ends) != 2:
        ends = [(_numbers(da, key) or [None])[0] for key in ("valid_min", "valid_max")]
    given = [end for end in ends if end is not None]
    if not given:
        return None
    low, high = (
        sign * math.inf if end is None else _as_stored(end, on_disk) for end, sign in zip(ends, (-1, 1), strict=True)
    )
    cure = Message("Delete the attribute, and give the range in physical units with `valid=`.")
    if low > high:
        raise ValueError(
            Message(
                "The valid range of {name!r} runs backwards, from {low} to {high}. {cure}",
                name=da.name,
                low=low,
                high=high,
                cure=cure,
            )
        )
    narrow = all(isinstance(end, np.integer) and end.itemsize < 8 for end in given)
    if narrow and on_disk.kind == "f" and not packed and "dtype" not in da.encoding:
        warnings.warn(
            Message(
                "The valid range of {name!r} is ignored: its packing is no longer known. {cure}",
                name=da.name,
                cure=cure,
            ),
            stacklevel=2,
        )
        return None
    if packed and on_disk.kind != "f" and any(isinstance(end, float | np.floating) for end in given):
        if any(math.isfinite(end) and end != round(end) for end in given):
            return "physical", (low, high)  # no stored integer could be meant
        warnings.warn(
            Message(
                "The valid range of {name!r} is read in stored units, as CF says, although it is not of the stored "
                "type. Is it in physical units? {cure}",
                name=da.name,
                cure=cure,
            ),
            stacklevel=2,
        )
    return "stored", (low, high)


def _warn_if_stale(values: np.ndarray, span: ValueRange) -> None:
    sample = values.flat[:: values.size // 1009 + 1]
    outside = np.count_nonzero((sample < span[0]) | (sample > span[1]))
    if outside >= 50 and outside > 0.4 * np.count_nonzero(sample == sample):
        warnings.warn(
            f"Many cells lie outside the range {span[0]:g} to {span[1]:g} in the attributes, and count as missing. "
            "If you have changed the values since, remove valid_range, valid_min and valid_max with .drop_attrs().",
            stacklevel=1,
        )


def _warn_if_zero_is_fill(da: xr.DataArray, missing: tuple[float, ...] | None) -> None:
    fill = da.attrs.get("_FillValue", da.encoding.get("_FillValue"))
    if fill is not None and _flat(fill)[0] == 0 and 0 not in (missing or ()):
        warnings.warn(
            Message(
                "The fill value of {name!r} is 0, so every stored zero counts as missing. To keep the zeros, use "
                "`keep_zeros=True`{where}, or open the data with mask_and_scale=False and delete the _FillValue "
                "attribute. If they are missing, say so with `missing=0`.",
                name=da.name,
                where=Phrase(python=" in xsop.open_cube", command_line=""),
            ),
            stacklevel=2,
        )


def _signed_as_told(dtype: np.dtype, attrs: Mapping[Hashable, object]) -> np.dtype:
    kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def _as_stored(value: float | np.number, dtype: np.dtype) -> float:
    """An attribute's number as a cell of ``dtype`` would hold it: -1 means 255 among unsigned bytes."""
    number, half = _exact(value), 2 ** (8 * dtype.itemsize - 1)
    if dtype.kind == "u" and -half <= number < 0:
        return number + 2 * half
    if dtype.kind == "i" and isinstance(value, np.unsignedinteger) and half <= number < 2 * half:
        return number - 2 * half
    return number


def _fit(span: ValueRange, dtype: np.dtype) -> ValueRange:
    """The values of ``dtype`` within a span. (1, 0) stands for none."""
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return dtype.type(span[0]), dtype.type(span[1])
    info = np.iinfo(dtype)
    if span[0] > info.max or span[1] < info.min:
        return 1, 0
    return math.ceil(max(span[0], info.min)), math.floor(min(span[1], info.max))


def _outside(span: ValueRange, dtype: np.dtype) -> list[ValueRange]:
    """The values of ``dtype`` below a span, and those above it."""
    least, most = _fit((-math.inf, math.inf), dtype)
    if dtype.kind == "f":
        below, above = np.nextafter(dtype.type(span[0]), least), np.nextafter(dtype.type(span[1]), most)
    else:
        below, above = span[0] - 1, span[1] + 1
    return [(least, below)] * bool(span[0] > least) + [(above, most)] * bool(span[1] < most)


def _numbers(da: xr.DataArray, key: str) -> list[Any]:
    values = _flat(da.attrs.get(key, ()))
    try:
        return [n for v in values for n in (map(float, v.replace(",", " ").split()) if isinstance(v, str) else [v])]
    except ValueError:
        raise ValueError(f"The {key} of {da.name!r} is not a number: {da.attrs[key]!r}. Correct it.") from None


def _flat(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) else list(np.ravel(value))


def _exact(value: float | np.number) -> float:
    """A Python number; integers stay integers, since floats cannot hold all 64 bits."""
    if isinstance(value, str | bytes):
        raise TypeError(value)
    return int(value) if isinstance(value, int | np.integer) else float(value)
