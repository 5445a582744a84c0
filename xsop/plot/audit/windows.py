"""The part of a grid that a map shows."""

import numpy as np
from scipy import ndimage

from xsop.results.audit import Box

_DETAIL = 56  # cells along the side of a window in which single ones can be seen


def around(box: Box, shape: tuple[int, int], sweep: bool) -> Box | None:
    """A window on a box with some of its surroundings, or None if that is most of the grid."""
    side = max(box.bottom - box.top, box.right - box.left) * 3 // 2 + 12
    square = _window((box.top + box.bottom) // 2, (box.left + box.right) // 2, max(side, _DETAIL // 2), shape)
    window = box.padded(4, 4, shape) if sweep else square
    return window if window.size < 0.4 * shape[0] * shape[1] else None


def busiest(interest: np.ndarray, box: Box | None) -> Box | None:
    """The small window, within the box, that holds the most of ``interest``. None if the grid is small itself."""
    shape = interest.shape[0], interest.shape[1]
    if shape[0] * shape[1] < 3 * _DETAIL**2:
        return None
    box, step = box or Box.whole(shape), _DETAIL // 7
    sums = np.nan_to_num(interest[box.cells], posinf=0, neginf=0)
    for axis in range(2):
        sums = np.add.reduceat(sums, np.arange(0, sums.shape[axis], step), axis=axis)
    i, j = np.unravel_index(ndimage.gaussian_filter(sums.astype(float), 2, mode="constant").argmax(), sums.shape)
    return _window(box.top + int(i) * step + step // 2, box.left + int(j) * step + step // 2, _DETAIL, shape)


def _window(row: int, column: int, side: int, shape: tuple[int, int]) -> Box:
    top, left = (
        max(min(middle - side // 2, size - side), 0) for middle, size in zip((row, column), shape, strict=True)
    )
    return Box(top, min(top + side, shape[0]) - 1, left, min(left + side, shape[1]) - 1)
