"""The pattern of every square, as a map."""

import numpy as np
from numba import uint8

from xsop.kernels.compile import gufunc, inner
from xsop.kernels.keys import fill_columns, fill_keys


def map_squares(
    values: np.ndarray,
    gaps: np.ndarray,
    keys: np.ndarray | None,
    delay: tuple[int, int],
    classes: np.ndarray,
    origin: tuple[int, int] = (0, 0),
) -> np.ndarray:
    """A uint8 map with the shape of ``values``: at each square's first corner, 1 + the class of its pattern.

    It is 0 where a corner is missing or off the block. ``keys`` has one key per frame; the other arguments
    are those of ``squares.count_types``.
    """
    width = values.shape[-1]
    codes = np.zeros(values.shape, np.uint8)
    if codes.size:
        frame_keys = np.uint64(0) if keys is None else keys
        lookup = np.r_[0, classes + 1].astype(np.uint8)
        room = np.zeros((3, width), np.uint32), np.zeros((2, width), np.uint8)
        values = np.ascontiguousarray(values)
        _map_squares(values, gaps, frame_keys, keys is not None, np.array([origin, delay]), lookup, *room, codes)
    return codes


@inner
def _mark_present(row: np.ndarray, gaps: np.ndarray, present: np.ndarray) -> None:
    for j in range(row.size):
        present[j] = row[j] == row[j]
    for gap in range(gaps.shape[0]):
        low, high = gaps[gap, 0], gaps[gap, 1]
        for j in range(row.size):
            present[j] &= (row[j] < low) | (row[j] > high)


@inner
def _above(value: float, key: int, later: float, later_key: int) -> np.uint8:
    return uint8((value > later) | ((value == later) & (key > later_key)))


@inner
def _map_row(
    top: np.ndarray, bottom: np.ndarray, keys: np.ndarray, present: np.ndarray, dx: int, out: np.ndarray
) -> None:
    """Patterns from 1 to 24. Lexicographic order goes by how many later cells rank below each cell."""
    a, b, c, d = top, top[dx:], bottom, bottom[dx:]
    ka, kb, kc, kd = keys[0], keys[0][dx:], keys[1], keys[1][dx:]
    pa, pb, pc, pd = present[0], present[0][dx:], present[1], present[1][dx:]
    for j in range(b.size):
        first = _above(a[j], ka[j], b[j], kb[j]) + _above(a[j], ka[j], c[j], kc[j]) + _above(a[j], ka[j], d[j], kd[j])
        second = _above(b[j], kb[j], c[j], kc[j]) + _above(b[j], kb[j], d[j], kd[j])
        pattern = uint8(1 + 6 * first + 2 * second + _above(c[j], kc[j], d[j], kd[j]))
        out[j] = pattern if pa[j] & pb[j] & pc[j] & pd[j] else 0


@gufunc(
    "(y,x),(g,two),(),(),(two,two),(c),(three,x),(two,x)->(y,x)",
    "T[:,::1], T[:,::1], uint64, boolean, int64[:,::1], uint8[::1], uint32[:,::1], uint8[:,::1], uint8[:,::1]",
)
def _map_squares(_, frame, gaps, key, random, place, lookup, keys, present, codes, __):  # type: ignore[no-untyped-def]
    first_row, dy, dx = place[0, 0], place[1, 0], place[1, 1]
    fill_columns(keys[2], key, place[0, 1])
    for i in range(frame.shape[0] - dy):
        for side in range(2):
            _mark_present(frame[i + side * dy], gaps, present[side])
            if random:  # otherwise the keys stay 0, and the earlier cell ranks lower
                fill_keys(keys[side], keys[2], key, first_row + i + side * dy, 1)
        row = codes[i]
        _map_row(frame[i], frame[i + dy], keys, present, dx, row)
        for j in range(row.size):
            row[j] = lookup[row[j]]
