"""Warnings about tables that can be read, but hardly mean what they say."""

import warnings
from collections.abc import Callable

import numpy as np

from xsop.io.tables.bins import Axis
from xsop.message import Message

_DAY = 86_400 * 10**6  # microseconds
_SPARSE, _SERVING = 0.01, 0.1  # shares of cells that hold an event
_FEWEST_EVENTS, _FEWEST_CELLS = 50, 8  # that are judged; along each side of a grid that is proposed
_ROUND_SIZES = [float(f"{digit}e{power}") for power in range(-7, 2) for digit in (1, 2, 5)]


def warn_of_stray_date(times: np.ndarray, where: Callable[[int], str]) -> None:
    """Up to one row in fifty at either end is stray if it lies further off than all the others are apart."""
    if times.dtype.kind != "M":
        return
    ticks = np.sort(times[~np.isnat(times)].astype("M8[us]").view(np.int64))
    gaps, few = np.diff(ticks), max(1, ticks.size // 50)
    if ticks.size < 3 or not gaps.any():
        return
    steps = np.sort(gaps[gaps > 0])
    usual = steps[(steps.size - 1) // 2] if steps.size > 1 else 365 * _DAY
    far = np.flatnonzero(gaps > max(300 * _DAY, 10 * float(usual), ticks[-1 - few] - ticks[few]))
    early, late = far[far < few], far[far >= gaps.size - few]
    first, last = ticks[[early[-1] + 1 if early.size else 0, late[0] if late.size else -1]].astype("M8[us]")
    if first <= last and (stray := (times < first) | (times > last)).any():
        row = int(stray.argmax())
        warnings.warn(
            f"The date {times[row].astype('M8[D]')} on {where(row)} is far from the others, which run from "
            f"{first.astype('M8[D]')} to {last.astype('M8[D]')}. Correct it if it is mistyped"
            + (f", and the {stray.sum() - 1:,} more like it." if stray.sum() > 1 else "."),
            stacklevel=3,
        )


def warn_of_empty_cells(places: list[np.ndarray], frames: int, y: Axis, x: Axis) -> None:
    """Empty cells tie, and ties are broken at random, so a chart of them sees noise. ``places`` are (time, y, x)."""

    def filled(size: float) -> tuple[float, int]:
        """The share of cells of this size with an event, and the shorter side of their grid."""
        steps = [max(size / axis.width, 1) for axis in (y, x)]
        sides = [int((axis.size - 1) // step) + 1 for axis, step in zip((y, x), steps, strict=True)]
        cells = [(place // step).astype(np.int64) for place, step in zip(places[1:], steps, strict=True)]
        flat = np.sort(np.ravel_multi_index((places[0], *cells), (frames, *sides)))
        return (np.count_nonzero(np.diff(flat)) + 1) / (frames * sides[0] * sides[1]), min(sides)

    if places[0].size < _FEWEST_EVENTS or (share := filled(0)[0]) >= _SPARSE:
        return
    cure = Message(
        "No cell size would fill one in ten, so choose a longer `period=`, or `bounds=` close round the events."
    )
    for size in (size for size in _ROUND_SIZES if size > min(y.width, x.width)):
        coarse, side = filled(size)
        if side < _FEWEST_CELLS:
            break
        if coarse >= _SERVING:
            cure = Message(
                "With `cell={size:g}`, {coarse:.0%} would hold one. A longer `period=` helps too.",
                size=size,
                coarse=coarse,
            )
            break
        if coarse >= 2 * share:
            cure = Message(
                "With `cell={size:g}`, {coarse:.1%} would hold one. For one in ten, choose a longer `period=` too.",
                size=size,
                coarse=coarse,
            )
    warnings.warn(
        Message(
            "Only 1 cell in {cells:,.0f} holds an event. The others are empty, so a chart will see little but noise. "
            "{cure}",
            cells=1 / share,
            cure=cure,
        ),
        stacklevel=3,
    )
