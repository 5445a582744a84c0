"""Lowest and highest values that stand apart from all others: undeclared codes for no data, and stray values."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from xsop.audit.checks.base import Check, Context
from xsop.audit.series.record import Record
from xsop.results.audit import NO_FRAMES, Finding
from xsop.results.timeline import runs

# The usual codes: 99 to 99,999,999 and the ends of the integer types, also after unpacking by a power of ten.
NINES = [10.0**digits - 1 for digits in range(2, 9)]
INTEGER_ENDS = [2.0**bits - less for bits in (7, 8, 15, 16, 31, 32) for less in (2, 1, 0)]
USUAL_CODES = np.outer([*NINES, *INTEGER_ENDS], [1, 0.1, 0.01, 0.001]).ravel()
SMALLEST_CODE = 9  # smaller values are common as data
CODE_TOLERANCE = 1e-6  # relative; that of float32
NO_ECHO_TOLERANCE = 1e-5  # relative; the attribute may have been rounded
HUGE = 1e19  # the default fills of floats lie beyond this
PLAUSIBLE = 1e15  # and physical values below this

# Distances are in spans: the range of a frame's other values, in a frame whose range is among the wider ones.
SPAN_QUANTILE = 0.9
EDGE_QUANTILE = 0.98  # the other values of nearly all frames end here
MANY_CELLS = 8  # weather seldom gives so many cells the same extreme
FAR = 10  # spans, for a few cells; many cells need only one span
OUTSIDE = 0.1  # spans, for many cells that are also parted from the rest by a wide gap
WIDE_GAP = 10  # times the usual gap between the extreme and the next value
NEAR_ZERO = 2  # spans within which 0 is a plain value
# Rain has a long tail, so a high value must exceed the highest other rain by so many times that rain.
BEYOND_RAIN_FOR_MANY = 5
BEYOND_RAIN_FOR_FEW = 20

FULL_BOX = 0.95  # of its box; a round patch fills 0.8
MIN_BLOCK_CELLS = 25  # a few dry cells may make a rectangle by chance

NEARLY_ALL = 0.9  # of the frames
MIN_MASK_SHARE = 0.005  # of the cells; a smaller constant area may be a lake or a town
MIN_MASK_FRAMES = 3

# A stray value that recurs more often than this is a code.
MAX_STRAY_FRAMES = 12
MAX_STRAY_SPELLS = 3
LINE_SHAPE = 8  # times as long as wide


@dataclass(frozen=True)
class Code:
    """This value looks like a code, in up to ``cells`` cells of each of ``frames`` frames."""

    value: float
    cells: int
    frames: int


@dataclass(frozen=True)
class StrayValue:
    """So many cells of a frame have this value, which lies far from all others."""

    value: float
    cells: int
    is_line: bool


@dataclass(frozen=True, eq=False)
class Extreme:
    """The lowest (``sign`` -1) or the highest (1) value of each frame."""

    record: Record
    measure: str
    patch: str
    sign: int

    @property
    def values(self) -> np.ndarray:
        """The extreme itself."""
        return self.record[self.measure]

    @property
    def next_values(self) -> np.ndarray:
        """The second-lowest or second-highest value."""
        return self.record[f"next_{self.measure}"]

    @property
    def cells(self) -> np.ndarray:
        """How many cells have the extreme."""
        return self.record.patch_sizes(self.patch)

    @functools.cached_property
    def spans(self) -> np.ndarray:
        """The range of the values between the two extremes."""
        return self.record["next_maximum"] - self.record["next_minimum"]

    @functools.cached_property
    def varied(self) -> np.ndarray:
        """Whether each frame shows what the ordinary values are."""
        return self.record.structured & (self.spans > 0) & np.isfinite(self.spans)

    @functools.cached_property
    def span(self) -> float:
        """The unit of distance."""
        return np.quantile(self.spans[self.varied], SPAN_QUANTILE)

    @functools.cached_property
    def gaps(self) -> np.ndarray:
        """From the next value out to the extreme."""
        return self.sign * (self.values - self.next_values)

    @functools.cached_property
    def distances(self) -> np.ndarray:
        """How far the extreme lies beyond the other values, both of its own frame and of nearly all frames."""
        outwards = self.sign * self.next_values[self.varied]
        edge = np.quantile(outwards, EDGE_QUANTILE)
        beyond_frame = np.where(self.gaps > 0, self.gaps, np.inf)
        beyond_archive = self.sign * self.values - edge
        return np.minimum(beyond_frame, beyond_archive)


def find_codes(context: Context) -> Iterator[Finding]:
    """A code for each value that recurs or looks like one, and odd frames for the other stray values."""
    yield from _findings(Extreme(context.record, "minimum", "lowest", sign=-1))
    yield from _findings(Extreme(context.record, "maximum", "highest", sign=1))


def _findings(extreme: Extreme) -> Iterator[Finding]:
    record = extreme.record
    looks_like_code = _is_huge(extreme)
    suspect = looks_like_code
    if extreme.varied.any():
        unusual = ~_is_plain(extreme)
        looks_like_code |= _is_usual_code(extreme) | _is_below_zero(extreme)
        looks_like_code &= unusual
        looks_like_code |= _is_mask(extreme) & (
            unusual | (extreme.distances > OUTSIDE * extreme.span) & (extreme.values == 0)
        )
        looks_like_code |= _is_block_of_zeros(extreme)
        suspect = looks_like_code | (_lies_apart(extreme) & unusual)

    stray = np.zeros(len(record), bool)
    suspects = np.flatnonzero(suspect)
    by_value = pd.Series(suspects).groupby(extreme.values[suspects])
    for value, positions in by_value.indices.items():
        frames = suspects[positions]
        if looks_like_code[frames].any() or _recurs(frames):
            yield _code(extreme, np.flatnonzero(extreme.values == value))
        else:
            stray[frames] = True
    for spell in runs(stray):
        for frames in record.split_by_place(extreme.patch, spell):
            yield _stray_value(extreme, frames)


def _is_plain(extreme: Extreme) -> np.ndarray:
    """The declared value for no echo, and a 0 that is not far from the rest."""
    plain = (extreme.values == 0) & (extreme.distances < NEAR_ZERO * extreme.span)
    no_echo = extreme.record.info.no_echo
    if no_echo is not None:
        plain |= np.isclose(extreme.values, no_echo, rtol=NO_ECHO_TOLERANCE)
    return plain


def _lies_apart(extreme: Extreme) -> np.ndarray:
    """Far from all other values."""
    distances = extreme.distances
    span = extreme.span
    many = extreme.cells >= MANY_CELLS
    usual_gap = np.median(np.minimum(extreme.gaps[extreme.varied], span))
    parted = (distances > OUTSIDE * span) & (extreme.gaps > WIDE_GAP * usual_gap)

    apart = distances > FAR * span
    apart |= many & (distances > span)
    apart |= many & parted
    floor = extreme.record.floor
    if extreme.sign > 0 and floor is not None:
        highest_rain = extreme.next_values[extreme.varied].max() - floor
        factor = np.where(many, BEYOND_RAIN_FOR_MANY, BEYOND_RAIN_FOR_FEW)
        apart &= distances > factor * highest_rain
    return apart


def _is_huge(extreme: Extreme) -> np.ndarray:
    """Infinite, or far beyond any physical value."""
    huge = np.abs(extreme.values) >= HUGE
    rest_is_plausible = np.abs(extreme.next_values) < PLAUSIBLE
    return np.isinf(extreme.values) | (huge & rest_is_plausible)


def _is_usual_code(extreme: Extreme) -> np.ndarray:
    """One of the usual codes, outside the other values."""
    sizes = np.abs(extreme.values)
    min_spans = np.where(extreme.cells >= MANY_CELLS, OUTSIDE, 1)
    candidates = (extreme.distances > min_spans * extreme.span) & (sizes > SMALLEST_CODE)
    matches = np.isclose(sizes[candidates, None], USUAL_CODES, rtol=CODE_TOLERANCE, atol=0)
    is_code = np.zeros_like(candidates)
    is_code[candidates] = matches.any(axis=1)
    return is_code


def _is_below_zero(extreme: Extreme) -> np.ndarray:
    """One negative value, in a field that otherwise starts at 0."""
    values = extreme.values
    negative = (values < 0) & (extreme.next_values == 0) & (extreme.sign < 0)
    if not negative.any():
        return negative
    same = negative & (values == np.median(values[negative]))
    from_zero = (values == 0) | negative
    starts_at_zero = np.mean(from_zero[extreme.varied]) > NEARLY_ALL
    is_one_value = 2 * same.sum() > negative.sum()
    recurs = extreme.cells[same].sum() > 2
    return same & (starts_at_zero and is_one_value and recurs)


def _is_mask(extreme: Extreme) -> np.ndarray:
    """The same value in as many cells of nearly every frame, while the rest varies."""
    record = extreme.record
    varied = extreme.varied
    usual_cells = np.median(extreme.cells[varied])
    usual_value = np.median(extreme.values[varied])
    same = varied & (extreme.cells == usual_cells) & (extreme.values == usual_value)

    is_large = usual_cells >= max(MANY_CELLS, MIN_MASK_SHARE * record["n_cells"].max())
    rest_varies = np.median(record.changed_cells[varied]) > 0
    is_lasting = same.sum() > max(NEARLY_ALL * varied.sum(), MIN_MASK_FRAMES)
    return same & (is_large and rest_varies and is_lasting)


def _is_block_of_zeros(extreme: Extreme) -> np.ndarray:
    """A rectangle full of zeros, which are parted from the other values."""
    record = extreme.record
    cells = extreme.cells
    _, top, bottom, left, right = record.patch(extreme.patch).T
    is_full = cells >= FULL_BOX * (bottom - top + 1) * (right - left + 1)
    is_block = is_full & (cells >= MIN_BLOCK_CELLS) & (cells < record["n_cells"] / 2)
    is_parted = extreme.gaps > 1.5 * np.fmax(record.sample_value("resolution"), 0)  # a level lies empty between
    return (extreme.values == 0) & is_block & is_parted


def _recurs(frames: np.ndarray) -> bool:
    spells = 1 + int(np.sum(np.diff(frames) > 1))
    return len(frames) > MAX_STRAY_FRAMES or spells > MAX_STRAY_SPELLS


def _worst_frame(extreme: Extreme, frames: np.ndarray) -> int:
    return int(frames[np.argmax(extreme.cells[frames])])


def _code(extreme: Extreme, frames: np.ndarray) -> Finding:
    record = extreme.record
    worst = _worst_frame(extreme, frames)
    value = float(extreme.values[worst])
    # Flags on most of the frames would leave the user nothing. The cure is missing= instead.
    is_rare = len(frames) < len(record) / 2
    return Finding.of_frames(
        "code",
        frames,
        measure=extreme.measure,
        symptom=Code(value, int(extreme.cells[worst]), len(frames)),
        cause="zeroed" if value == 0 else "missing",
        confirmed=True,
        value=value,
        size=extreme.cells[frames].sum() / record["n_cells"][frames].sum(),
        frames=frames if is_rare else NO_FRAMES,
        box=record.patch_box(extreme.patch, frames),
        example=worst,
    )


def _stray_value(extreme: Extreme, frames: np.ndarray) -> Finding:
    record = extreme.record
    worst = _worst_frame(extreme, frames)
    worst_box = record.patch_box(extreme.patch, worst)
    is_line = worst_box is not None and max(worst_box.shape) >= LINE_SHAPE * min(worst_box.shape)
    is_few = extreme.cells[worst] < max(MANY_CELLS, MIN_MASK_SHARE * record["n_cells"][worst])
    value = float(extreme.values[worst])
    return Finding.of_frames(
        "cells" if is_few and not is_line else "frame",
        frames,
        measure=extreme.measure,
        symptom=StrayValue(value, int(extreme.cells[worst]), is_line),
        cause="zeroed" if value == 0 and not is_few else "striped" if is_line else "impossible",
        confirmed=True,
        value=value,
        box=record.patch_box(extreme.patch, frames),
        example=worst,
    )


CHECK = Check("codes", find_codes, reach=None)
