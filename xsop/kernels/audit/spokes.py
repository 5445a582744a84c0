"""Thin, straight lines of echo in dry surroundings, such as the spokes that interference draws in a radar's picture.

A tile whose thin cells lie in a row gives a seed. From there the line is followed both ways, one cross-section at a
time. Rain on the way neither counts for the line nor ends it. An echo is any value above the frame's lowest.
"""

import numpy as np
from numba import uint64

from xsop.kernels.audit.bits import lowest_bit
from xsop.kernels.audit.planes import LOW, PRESENT, back, further
from xsop.kernels.bits import LANES
from xsop.kernels.compile import allocating, apart, inner

MAX_LINES = 4  # that are kept of a frame
# The two ends; the cross-sections that are "clear", with dry cells on both sides; of those, the ones that were dry in
# the frame before; the sections without an echo; and the clear ones' width and the scatter of their sides, in
# hundredths of a cell.
LINE_PARTS = ("y0", "x0", "y1", "x1", "clear", "fresh", "dry", "width", "scatter")
_Y0, _X0, _Y1, _X1, _CLEAR, _FRESH, _DRY, _WIDTH, _SCATTER = range(len(LINE_PARTS))
PER_CELL = 100
MAX_POSITION = np.iinfo(np.uint16).max

_FLANK = 3  # a thin cell has dry ones at this distance on both sides
_MAX_WIDTH = 6  # cells in a section: a beam of 1 degree at 250 km, on a grid of 1 km, cut at a slant
_TILE = 16
# A seed has so many thin cells. Their variance is large along it, and small across.
_MIN_SEED_CELLS = 5
_MIN_VARIANCE_ALONG = 4
_MAX_VARIANCE_ACROSS = 3
_MIN_VARIANCE_RATIO = 5
_PLAIN_VARIANCE_RATIO = 20
_TILES_PER_SEED = 16  # this bounds the time in a frame full of speckle
_MIN_SEEDS = 8

# A clear section counts 1 for the line. It ends where the count is highest, and the search a little later.
_COST_OF_DRY = 0.6  # a weak spoke is a row of dashes
_COST_OF_RAIN = 0.1
_SAME_WIDTH = 2.0  # cells
_WIDTH_MEMORY = 0.3  # the weight of the newest section in the usual width
_PATIENCE = 6.0
_MIN_CLEAR = 12  # sections; any shower can give fewer
_MAX_SCATTER = 0.8  # cells; the sides of a row of showers wind more
_LEAST_SCATTER = 0.3  # which the grid itself gives a slanted line

_NO_ECHO, _IN_RAIN = 0, -1  # in place of a section's width


@allocating
def find_lines(planes: np.ndarray, earlier: np.ndarray, width: int, lines: np.ndarray) -> None:
    """Fill LINE_PARTS for the frame's plainest lines. ``lines`` holds zeros."""
    height, words = planes.shape[0], planes.shape[1] - 1
    if max(height, width) <= MAX_POSITION:
        moments = np.zeros((words * LANES // _TILE, 6), np.int64)
        _follow_seeds(planes, earlier, width, moments, np.zeros(5), np.zeros(len(LINE_PARTS)), lines)


@inner
def _follow_seeds(
    planes: np.ndarray, earlier: np.ndarray, width: int, moments: np.ndarray, fit: np.ndarray, line: np.ndarray,
    lines: np.ndarray,
) -> None:  # fmt: skip
    height = planes.shape[0]
    # Speckle gives many faint seeds, which must not use up the turns of a plain one further down.
    plain_left = faint_left = _MIN_SEEDS + height * width // (_TILES_PER_SEED * _TILE**2)
    for top in range(0, height, _TILE):
        if not _sum_thin_cells(planes, top, moments):
            continue
        for tile in range(len(moments)):
            is_seed, is_plain, is_steep, y, x, slope = _seed(moments[tile])
            for k in range(6):
                moments[tile, k] = 0
            if not is_seed or not (plain_left if is_plain else faint_left) or _is_on_a_line(lines, top + y, x):
                continue
            plain_left -= is_plain
            faint_left -= not is_plain
            along, across = (top + y, x) if is_steep else (x, top + y)
            if _follow(planes, earlier, width, is_steep, along, across, slope, fit, line):
                _keep(line, lines)


@inner
def _sum_thin_cells(planes: np.ndarray, top: int, moments: np.ndarray) -> bool:
    """For each tile of a band: the count, and the sums of y, x, yy, xx and yx. False if there is no thin cell."""
    height, words = planes.shape[0], planes.shape[1] - 1
    has_any = False
    for y in range(top, min(top + _TILE, height)):
        row = planes[y]
        for word in range(words):
            echoes = row[word, PRESENT] & ~row[word, LOW]
            if not echoes:
                continue
            flanked = back(row, word, LOW, _FLANK) & further(row, word, LOW, _FLANK)
            if _FLANK <= y < height - _FLANK:
                flanked |= planes[y - _FLANK, word, LOW] & planes[y + _FLANK, word, LOW]
            thin = echoes & flanked
            while thin:
                x = word * LANES + lowest_bit(thin)
                down = y - top
                own = moments[uint64(x) // uint64(_TILE)]
                own[0] += 1
                own[1] += down
                own[2] += x
                own[3] += down * down
                own[4] += x * x
                own[5] += down * x
                thin &= thin - uint64(1)
                has_any = True
    return has_any


@inner
def _seed(moments: np.ndarray) -> tuple[bool, bool, bool, float, float, float]:
    """Whether a tile's thin cells lie in a row, in a plain one, and more along y; then its middle and its slope."""
    count = moments[0]
    if count < _MIN_SEED_CELLS:
        return False, False, False, 0.0, 0.0, 0.0
    y = moments[1] / count
    x = moments[2] / count
    yy = moments[3] / count - y * y
    xx = moments[4] / count - x * x
    yx = moments[5] / count - y * x
    half_difference = np.sqrt((yy - xx) ** 2 / 4 + yx**2)
    along = (yy + xx) / 2 + half_difference
    across = (yy + xx) / 2 - half_difference
    is_seed = along >= max(_MIN_VARIANCE_ALONG, _MIN_VARIANCE_RATIO * across) and across <= _MAX_VARIANCE_ACROSS
    is_plain = count >= 2 * _MIN_SEED_CELLS and along >= _PLAIN_VARIANCE_RATIO * across
    return is_seed, is_plain, yy > xx, y, x, yx / (along - min(yy, xx))


@inner
def _is_on_a_line(lines: np.ndarray, y: float, x: float) -> bool:
    for line in range(len(lines)):
        own = lines[line]
        if not own[_CLEAR]:
            continue
        down, right = float(own[_Y1]) - float(own[_Y0]), float(own[_X1]) - float(own[_X0])
        length = np.sqrt(down**2 + right**2)
        along = ((y - own[_Y0]) * down + (x - own[_X0]) * right) / length
        across = ((y - own[_Y0]) * right - (x - own[_X0]) * down) / length
        if abs(across) <= _FLANK and -_FLANK <= along <= length + _FLANK:
            return True
    return False


@inner
def _follow(
    planes: np.ndarray, earlier: np.ndarray, width: int, is_steep: bool, along: float, across: float, slope: float,
    fit: np.ndarray, line: np.ndarray,
) -> bool:  # fmt: skip
    """Follow a seed, and fill LINE_PARTS if it is a line. Positions run ``along`` its main axis, and ``across``."""
    middle = round(along)
    # The seed counts as two sections on each side, so that the first few do not turn the line.
    reach = _TILE / 4
    for k in range(fit.size):
        fit[k] = 0
    for step in (-reach, -reach, reach, reach):
        _add_to_fit(fit, step, across + slope * (step + middle - along))
    last = _walk(planes, width, is_steep, middle, 1, fit)
    first = _walk(planes, width, is_steep, middle, -1, fit)
    if last - first < _MIN_CLEAR:
        return False

    for k in range(line.size):
        line[k] = 0
    offset, slope = _fitted(fit)
    for k in range(fit.size):  # now for the half width, since a beam widens with its range
        fit[k] = 0
    usual_cells = 0.0
    for step in range(first, last + 1):
        expected = offset + slope * step
        cells, centre = _section(planes, width, is_steep, middle + step, expected)
        line[_DRY] += cells == _NO_ECHO
        if _fits(cells, usual_cells):
            usual_cells = _new_usual(cells, usual_cells)
            line[_CLEAR] += 1
            line[_FRESH] += _bit(earlier, width, is_steep, middle + step, int(centre), LOW)
            line[_WIDTH] += cells
            line[_SCATTER] += (centre - expected) ** 2 + (cells / 2) ** 2
            _add_to_fit(fit, step, cells / 2)
    if line[_CLEAR] < _MIN_CLEAR:
        return False

    mean_width = line[_WIDTH] / line[_CLEAR]
    half_width, widening = _fitted(fit)
    variance_of_sides = max(line[_SCATTER] - half_width * fit[2] - widening * fit[4], 0.0) / line[_CLEAR]
    to_stored = PER_CELL / np.sqrt(1 + slope**2)  # the sections cut the line at a slant
    line[_WIDTH] = to_stored * mean_width
    line[_SCATTER] = to_stored * np.sqrt(variance_of_sides)
    if line[_SCATTER] > _MAX_SCATTER * PER_CELL:
        return False
    last_across = (width if is_steep else planes.shape[0]) - 1
    for end, step in ((_Y0, first), (_Y1, last)):
        position = min(max(offset + slope * step, 0), last_across)
        line[end], line[end + 1] = (float(middle + step), position) if is_steep else (position, float(middle + step))
    return True


@apart
def _walk(planes: np.ndarray, width: int, is_steep: bool, middle: int, direction: int, fit: np.ndarray) -> int:
    """The steps from the middle to one end of a line. Its clear sections are added to the fit."""
    length = planes.shape[0] if is_steep else width
    offset, slope = _fitted(fit)
    evidence = best = 0.0
    step = end = 0
    usual_cells = 0.0
    while 0 <= middle + step < length and evidence > best - _PATIENCE:
        cells, centre = _section(planes, width, is_steep, middle + step, offset + slope * step)
        if _fits(cells, usual_cells):
            usual_cells = _new_usual(cells, usual_cells)
            evidence += 1
            if evidence > best:
                best, end = evidence, step
            _add_to_fit(fit, step, centre)
            offset, slope = _fitted(fit)
        else:
            evidence -= _COST_OF_DRY if cells == _NO_ECHO else _COST_OF_RAIN
        step += direction
    return end


@inner
def _fits(cells: int, usual_cells: float) -> bool:
    """Whether a section belongs to the line. The tip of a shower that lies in its way has another width."""
    return cells > 0 and (not usual_cells or abs(cells - usual_cells) < _SAME_WIDTH)


@inner
def _new_usual(cells: int, usual_cells: float) -> float:
    return usual_cells + (cells - usual_cells) * (_WIDTH_MEMORY if usual_cells else 1)


@apart
def _section(planes: np.ndarray, width: int, is_steep: bool, along: int, expected: float) -> tuple[int, float]:
    """The width and the centre of the echo that a line meets; or _NO_ECHO, or _IN_RAIN if it has no dry sides."""
    nearest = int(np.floor(expected + 0.5))
    start = nearest
    if _is_dry(planes, width, is_steep, along, start):
        start = nearest + 1 if expected > nearest else nearest - 1
        if _is_dry(planes, width, is_steep, along, start):
            return _NO_ECHO, 0.0
    if not _bit(planes, width, is_steep, along, start, PRESENT):
        return _IN_RAIN, 0.0

    low = high = start
    while high - low < _MAX_WIDTH and not _bit(planes, width, is_steep, along, low - 1, LOW):
        low -= 1
    while high - low < _MAX_WIDTH and not _bit(planes, width, is_steep, along, high + 1, LOW):
        high += 1
    is_clear = (
        high - low < _MAX_WIDTH
        and _bit(planes, width, is_steep, along, low - 2, LOW)
        and _bit(planes, width, is_steep, along, high + 2, LOW)
    )
    return (high - low + 1 if is_clear else _IN_RAIN), (low + high) / 2


@inner
def _is_dry(planes: np.ndarray, width: int, is_steep: bool, along: int, across: int) -> bool:
    """Beyond the grid's sides a line ends as it does in dry cells."""
    is_inside = 0 <= across < (width if is_steep else planes.shape[0])
    return not is_inside or _bit(planes, width, is_steep, along, across, LOW)


@inner
def _bit(planes: np.ndarray, width: int, is_steep: bool, along: int, across: int, plane: int) -> bool:
    y, x = np.uint64(along if is_steep else across), np.uint64(across if is_steep else along)
    if y >= np.uint64(planes.shape[0]) or x >= np.uint64(width):  # negative ones too
        return False
    return bool((planes[y, x // uint64(LANES), plane] >> (x % uint64(LANES))) & uint64(1))


@inner
def _add_to_fit(fit: np.ndarray, step: float, centre: float) -> None:
    fit[0] += 1
    fit[1] += step
    fit[2] += centre
    fit[3] += step * step
    fit[4] += step * centre


@inner
def _fitted(fit: np.ndarray) -> tuple[float, float]:
    """The offset and the slope of the line of least squares."""
    slope = (fit[0] * fit[4] - fit[1] * fit[2]) / (fit[0] * fit[3] - fit[1] * fit[1])
    return (fit[2] - slope * fit[1]) / fit[0], slope


@inner
def _keep(line: np.ndarray, lines: np.ndarray) -> None:
    """Put a line in the place of the faintest. New ones go first, so that lasting ones do not crowd them out."""
    faintest = 0
    for other in range(len(lines)):
        if _merit(lines[other]) < _merit(lines[faintest]):
            faintest = other
    if _merit(line) > _merit(lines[faintest]):
        for k in range(line.size):
            lines[faintest, k] = round(line[k])


@inner
def _merit(line: np.ndarray) -> float:
    scatter = max(float(line[_SCATTER]), _LEAST_SCATTER * PER_CELL)
    return (float(line[_CLEAR]) + float(line[_FRESH])) / scatter**2
