"""What the least and greatest values tell: undeclared codes, stray values, and new scales."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage

from xsop.audit.series.record import Record
from xsop.results.audit import Finding
from xsop.results.timeline import counted, runs

_NINES = [10.0**digits - 1 for digits in range(2, 9)]
_BINARY = [2.0**bits + extra for bits in (7, 8, 15, 16, 31, 32) for extra in (-2, -1, 0)]
_SENTINELS = np.outer([*_NINES, *_BINARY], [1, 0.1, 0.01, 0.001]).ravel()
_MANY_CELLS = 8
_MOST_STRAY_FRAMES, _MOST_STRAY_SPELLS = 12, 3  # a value that recurs more often is a code
_STEADY = 12  # frames on each side of a new level


class NewLevel(NamedTuple):
    """From ``frame`` on, a figure that was the same in every frame has another value."""

    frame: int
    measure: str
    clause: str


@dataclass(frozen=True, eq=False)
class _Extreme:
    """Each frame's least (``sign`` -1) or greatest value, the value next to it, and how many cells have it."""

    record: Record
    values: np.ndarray
    others: np.ndarray
    cells: np.ndarray
    sign: int

    def suspects(self) -> tuple[np.ndarray, np.ndarray]:
        """The frames in which it lies far from all other values, and those in which it has the marks of a code."""
        record, values, sign = self.record, self.values, self.sign
        with np.errstate(invalid="ignore", over="ignore"):
            gaps, spans = sign * (values - self.others), record["next_maximum"] - record["next_minimum"]
        varied = record.structured & (spans > 0) & np.isfinite(spans)
        marked = np.isinf(values) | (np.abs(values) >= 1e19) & (np.abs(self.others) < 1e15)
        if not varied.any():
            return np.zeros(len(record), bool), marked
        span, many = np.quantile(spans[varied], 0.9), self.cells >= _MANY_CELLS
        edge = sign * np.quantile(sign * self.others[varied], 0.98)  # where the other values of nearly all frames end
        beyond = np.minimum(np.where(gaps > 0, gaps, np.inf), sign * (values - edge))
        usual_gap = np.median(np.minimum(gaps[varied], span))

        apart = (beyond > 10 * span) | many & ((beyond > span) | (beyond > 0.1 * span) & (gaps > 10 * usual_gap))
        if sign > 0 and record.floor is not None:  # rain has a long tail
            apart &= beyond > np.where(many, 5, 20) * (self.others[varied].max() - record.floor)
        outside = np.flatnonzero((beyond > 0.1 * span) & (many | (beyond > span)) & (np.abs(values) > 9))
        marked[outside] |= np.isclose(np.abs(values[outside, None]), _SENTINELS, rtol=1e-6, atol=0).any(axis=1)
        marked |= self._beneath_zero(varied) | self._mask(varied)
        ordinary = np.isclose(values, np.nan if record.info.no_echo is None else record.info.no_echo, rtol=1e-5)
        ordinary |= (values == 0) & (beyond < 2 * span)
        return apart & ~ordinary, marked & ~ordinary

    def _beneath_zero(self, varied: np.ndarray) -> np.ndarray:
        """One negative value, in a field that otherwise starts at 0."""
        under = (self.values < 0) & (self.others == 0) & (self.sign < 0)
        same = under & (self.values == np.median(self.values[under])) if under.any() else under
        from_zero = np.mean(((self.values == 0) | under)[varied]) > 0.9
        return same & (from_zero and 2 * same.sum() > under.sum() and self.cells[same].sum() > 2)

    def _mask(self, varied: np.ndarray) -> np.ndarray:
        """The same value in as many cells of nearly every frame, while the rest varies."""
        usual = np.median(self.cells[varied])
        same = varied & (self.cells == usual) & (self.values == np.median(self.values[varied]))
        large = usual >= max(_MANY_CELLS, 0.005 * self.record["n_cells"].max())
        moving = np.median(self.record.cases("rise")[varied]) > 0
        return same & (large and moving and same.sum() > max(0.9 * varied.sum(), 3))


def codes(record: Record) -> Iterator[Finding]:
    """Values that stand apart from all others: a code if they recur or look like one, and otherwise odd frames."""
    for name, patch, sign in (("minimum", "lowest", -1), ("maximum", "highest", 1)):
        extreme = _Extreme(record, record[name], record[f"next_{name}"], record.sizes(patch), sign)
        apart, marked = extreme.suspects()
        stray, found = np.zeros(len(record), bool), np.flatnonzero(apart | marked)
        for value, places in pd.Series(found).groupby(extreme.values[found]).indices.items():
            at = found[places]
            if marked[at].any() or len(at) > _MOST_STRAY_FRAMES or (np.diff(at) > 1).sum() >= _MOST_STRAY_SPELLS:
                yield _code(record, name, patch, np.flatnonzero(extreme.values == value))
            else:
                stray[at] = True
        yield from (_stray(record, name, patch, at) for spell in runs(stray) for at in record.by_place(patch, spell))


def _stray(record: Record, name: str, patch: str, at: np.ndarray) -> Finding:
    cells = record.sizes(patch)
    worst = int(at[np.argmax(cells[at])])
    box, own, (subject, one) = record.box(patch, at), record.box(patch, worst), record.frames(at)
    sides = sorted((own.bottom - own.top + 1, own.right - own.left + 1)) if own else (1, 1)
    what = f"{'a line of ' * (sides[1] >= 8 * sides[0])}{counted(int(cells[worst]), 'cell')}"
    value = f"{record.value(record[name][worst])}, far {'below' if name == 'minimum' else 'above'} all others"
    message = f"{subject} hold{'s' * one} {what} with the value {value}{',' * bool(box)}{record.place(box)}."
    return Finding("frame", int(at[0]), int(at[-1]), message, measure=name, box=box, example=worst, weight=2.6)


def _code(record: Record, name: str, patch: str, at: np.ndarray) -> Finding:
    cells = record.sizes(patch)
    worst = int(at[np.argmax(cells[at])])
    value, share = record.value(record[name][worst]), cells[at].sum() / record["n_cells"][at].sum()
    message = (
        f"The value {value} looks like a code for no data, in {'up to ' * (len(at) > 1)}"
        f"{counted(int(cells[worst]), 'cell')} of {counted(len(at), 'frame')}; if it is one, pass missing={value}."
    )
    flagged = at if len(at) < len(record) / 2 else at[:0]
    weight = 1.5 + 3.5 * min(100 * share, 1)
    return Finding(
        "code",
        int(at[0]),
        int(at[-1]),
        message,
        measure=name,
        box=record.box(patch, at),
        frames=flagged,
        example=worst,
        weight=weight,
    )


def new_levels(record: Record) -> Iterator[NewLevel]:
    """Changes of the floor, of the first step above it, and of the ceiling, in products that keep these fixed."""
    at = np.flatnonzero(record.structured & np.isfinite(record["minimum"]) & np.isfinite(record["maximum"]))
    if at.size < 8:
        return
    least, most, above = (record[name][at] for name in ("minimum", "maximum", "next_minimum"))
    span = np.median(most - least)
    for k, old, new in _steps(least):
        if abs(new - old) > 0.02 * span:
            yield NewLevel(int(at[k]), "minimum", f"the least value is {record.value(new)}, not {record.value(old)}")
    for k, old, new in _steps(most):
        if abs(new - old) > 0.02 * span:
            yield NewLevel(int(at[k]), "maximum", f"the greatest value is {record.value(new)}, not {record.value(old)}")
    if np.mean(least[1:] == least[:-1]) > 0.8:
        for k, old, new in _steps(above):
            if not 0.8 < (new - least[k]) / max(old - least[k - 1], 1e-300) < 1.25:
                clause = (
                    f"the first value above {record.value(least[k])} is {record.value(new)}, not {record.value(old)}"
                )
                yield NewLevel(int(at[k]), "next_minimum", clause)


def _steps(values: np.ndarray) -> Iterator[tuple[int, float, float]]:
    """Where a steady series takes a new steady value, with the old one and the new."""
    reach = min(_STEADY, len(values) // 2)
    usual = ndimage.median_filter(values, 2 * reach + 1, mode="mirror")
    if np.mean(values == usual) < 0.9:
        return
    for k in (np.flatnonzero(usual[1:] != usual[:-1]) + 1).tolist():
        old, new = usual[k - 1], usual[k]
        near = np.arange(max(k - reach, 0), min(k + reach, len(values)))
        fits = np.cumsum((values[near] == old).astype(int) - (values[near] == new))
        split = near[np.argmax(fits)] + 1
        before, after = values[max(split - reach, 0) : split], values[split : split + reach]
        if min(len(before), len(after)) >= 4 and min(np.mean(before == old), np.mean(after == new)) > 0.8:
            yield int(split), float(old), float(new)
