"""The pattern of every square, as a map."""

import numpy as np
from numba import uint8

from xsop.kernels.compile import entry, frozen, inner
from xsop.kernels.keys import fill_columns, fill_keys


def map_squares(
    values: np.ndarray,
    gaps: np.ndarray,
    keys: np.ndarray | None,
    delay: tuple[int, int],
    classes: np.ndarray,
    origin: tuple[int, int] = (0, 0),
    drop: bool = False,
) -> np.ndarray:
    """A uint8 map with the shape of ``values``: at each square's first corner, 1 + the class of its pattern.

    It is 0 where a corner is missing or off the block, and with ``drop`` where two corners are equal. ``keys`` has
    one key per frame; the other arguments are those of ``squares.count_types``.
    """
    width = values.shape[-1]
    codes = np.zeros(values.shape, np.uint8)
    if codes.size:
        frames = frozen(values).reshape(-1, *values.shape[-2:])
        keys = None if keys is None else frozen(np.broadcast_to(keys, values.shape[:-2])).reshape(-1)
        lookup = np.r_[0, classes + 1].astype(np.uint8)
        room = np.zeros((3, width), np.uint32), np.zeros((2, width), np.uint8)
        place = np.array([origin, delay])
        _map_squares(frames, frozen(gaps), keys, drop, place, lookup, *room, codes.reshape(frames.shape))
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


@inner
def _drop_ties(top: np.ndarray, bottom: np.ndarray, dx: int, out: np.ndarray) -> None:
    a, b, c, d = top, top[dx:], bottom, bottom[dx:]
    for j in range(b.size):
        tied = (a[j] == b[j]) | (a[j] == c[j]) | (a[j] == d[j]) | (b[j] == c[j]) | (b[j] == d[j]) | (c[j] == d[j])
        out[j] = 0 if tied else out[j]


@entry
def _map_squares(
    frames: np.ndarray, gaps: np.ndarray, frame_keys: np.ndarray | None, drop: bool, place: np.ndarray,
    lookup: np.ndarray, keys: np.ndarray, present: np.ndarray, codes: np.ndarray,
) -> None:  # fmt: skip
    first_row, dy, dx = place[0, 0], place[1, 0], place[1, 1]
    for t in range(frames.shape[0]):
        frame = frames[t]
        if frame_keys is not None:
            fill_columns(keys[2], frame_keys[t], place[0, 1])
        for i in range(frame.shape[0] - dy):
            for side in range(2):
                _mark_present(frame[i + side * dy], gaps, present[side])
                if frame_keys is not None:
                    fill_keys(keys[side], keys[2], frame_keys[t], first_row + i + side * dy, 1)
            row = codes[t, i]
            _map_row(frame[i], frame[i + dy], keys, present, dx, row)
            if drop:
                _drop_ties(frame[i], frame[i + dy], dx, row)
            for j in range(row.size):
                row[j] = lookup[row[j]]
