"""Noticing a code for no data that no attribute declares, such as -9999, from a sample of each block."""

import functools
import re
import warnings
import weakref

import numpy as np

from xsop.cube.missing import MissingRule
from xsop.message import Message

_GLANCE, _LOOK = 1021, 65_521  # cells in the first sample and in the second
_LEAST_SHARE, _LEAST_CELLS, _MOST_CODES = 0.01, 8, 8
_REPEATED = re.compile(r"-?9{2,}\.?9*0*|-9{3,}\d{1,3}|-(\d)\1{3,}0*")  # -99, 999.9, -99901, -8888000
_TYPE_ENDS = ((248, 255), (65528, 65535), (32760, 32767), (-32768, -32760), (-128, -127), (2**31 - 8, 2**32))
_WARNED: "weakref.WeakValueDictionary[int, MissingRule]" = weakref.WeakValueDictionary()  # one warning for a chart


def warn_of_codes(block: np.ndarray, cells: MissingRule) -> None:
    """Warn if many cells hold a number that looks like a code and lies far from all others."""
    if not cells.watched or not block.size or _WARNED.get(id(cells)) is cells:
        return
    values = _sample(block, cells, _GLANCE)
    if not values.size or not any(_looks_like_code(float(end), cells) for end in (values.min(), values.max())):
        return
    levels, counts = np.unique(_sample(block, cells, _LOOK), return_counts=True)
    low, high = (_leading_codes(ordered, cells) for ordered in (levels, levels[::-1]))
    high = min(high, levels.size - low)
    rest = levels[low : levels.size - high]
    ends = [
        levels[part]
        for part in (slice(low), slice(levels.size - high, None))
        if counts[part].sum() >= max(_LEAST_CELLS, _LEAST_SHARE * counts.sum()) and _stand_apart(levels[part], rest)
    ]
    if ends:
        first = np.unique(cells.as_float(block[(0,) * (block.ndim - 2)]))  # for rare codes beside the common ones
        beside = [code for end in ends for code in first[np.abs(first - end[0]) <= _MOST_CODES * abs(cells.scale)]]
        beside = [code for code in beside if _looks_like_code(code, cells) and _stand_apart(np.array([code]), rest)]
        found = sorted({*np.concatenate(ends), *beside})
        codes = [f"{code:.10g}" if abs(code) < 1e10 else repr(float(code)) for code in found]
        _WARNED[id(cells)] = cells
        numbers = [int(code) if code.lstrip("-").isdigit() else float(code) for code in codes]
        warnings.warn(
            Message(
                "Many cells hold {codes}, far from all other values, and are counted as data. If that is a code for "
                "no data, say so with `missing={missing}`. If not, give the true range with `valid=`.",
                codes=", ".join(codes),
                missing=numbers[0] if len(numbers) == 1 else numbers,
            ),
            stacklevel=1,
        )


def _sample(block: np.ndarray, cells: MissingRule, size: int) -> np.ndarray:
    """Physical values from all over the block, in no step with its rows."""
    picked = block.reshape(-1) if block.size <= size else block[_places(block.shape, size)]
    values = cells.as_float(picked)
    return values[np.isfinite(values) & (values != cells.no_echo)]


@functools.lru_cache(maxsize=8)
def _places(shape: tuple[int, ...], size: int) -> tuple[np.ndarray, ...]:
    golden = np.sort(np.arange(size) * 0.6180339887498949 % 1)
    return np.unravel_index((golden * np.prod(shape, dtype=float)).astype(np.intp), shape)


def _leading_codes(levels: np.ndarray, cells: MissingRule) -> int:
    """How many of the first levels look like codes and lie before the widest gap."""
    looks = [_looks_like_code(float(level), cells) for level in levels[: _MOST_CODES + 1]]
    count = min([*looks, False].index(False), _MOST_CODES)
    gaps = np.abs(np.diff(levels[: count + 1]))
    return int(gaps.argmax()) + 1 if gaps.size else count


def _looks_like_code(value: float, cells: MissingRule) -> bool:
    if abs(value) >= 1e19 or value in (-1, -2, -3, -9) or value <= 1 - 2**31:
        return True
    stored = (value - cells.offset) / cells.scale
    for number in {value, float(round(stored)) if cells.dtype.kind in "iu" else stored}:
        if _REPEATED.fullmatch(f"{number:.7g}") or (number % 1 == 0 and any(a <= number <= b for a, b in _TYPE_ENDS)):
            return True
    return False


def _stand_apart(codes: np.ndarray, rest: np.ndarray) -> bool:
    if rest.size < 3:  # as on a dry day, or in a mask of 0 and 255
        return bool(np.abs(codes).min() >= 999 and (codes.max() < 0 or rest.size != 1 or codes.min() > 65535))
    gap = max(rest[0] - codes.max(), codes.min() - rest[-1])
    below_zero = codes.max() < 0 <= rest[0] and rest.size >= 10  # such as -1 among rain
    if below_zero and gap > 4 * np.median(np.diff(rest[:10])):
        return True
    return bool(gap > 0.5 * (rest[-1] - rest[0]) and np.abs(codes).min() >= 99)
