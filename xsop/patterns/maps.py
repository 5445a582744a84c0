"""Maps of the pattern or the type of every square."""

import functools

import numpy as np
import xarray as xr

from xsop.cube import blockwise
from xsop.cube.metadata import own_coords, placed
from xsop.cube.zones import BlockExtent
from xsop.kernels.patterns.layout import squares_inside
from xsop.kernels.patterns.theory import CLASS_NAMES, PATTERNS
from xsop.options import Given
from xsop.patterns.counts import Squares, plan_squares, record
from xsop.patterns.inputs import open_counting
from xsop.patterns.options import SHARES


def map_squares(obj: xr.DataArray | xr.Dataset, step: str, given: Given) -> xr.DataArray:
    """The map of "patterns" or of "types". A square has the coordinates of its last corner."""
    source, counting = open_counting(obj, given)
    if source.step in SHARES or (source.step, step) == ("types", "patterns"):
        raise ValueError(f"The result of .{source.step}() no longer holds the {step}. Start from the cube.")
    assert source.grid is not None
    classes = "patterns" if step == "patterns" else counting.classes
    squares, cube, keys = plan_squares(source, counting, classes)
    grid, (dy, dx) = source.grid, counting.delay

    halo = (0, 0) if source.step else (dy, dx)
    codes = blockwise.map_blocks(functools.partial(_map_block, squares), cube, keys, halo)
    corners = grid.data.isel({grid.y: slice(halo[0], None), grid.x: slice(halo[1], None)})
    starts = {
        f"{name}_start": None if axis is None else axis[: delay + 1]
        for name, axis, delay in zip("yx", source.grid.axes.values(), (dy, dx), strict=True)
    }
    attrs = {**_legend(classes), **record(source, counting, **starts), "xsop_step": step}
    result = xr.DataArray(codes, own_coords(corners, corners.dims), corners.dims, step, attrs)
    return placed(result).transpose(*source.order)


def _map_block(
    squares: Squares, block: np.ndarray, keys: np.ndarray, rows: BlockExtent, columns: BlockExtent
) -> np.ndarray:
    dy, dx = squares.delays[0]
    codes = squares.codes(block, keys[..., 0], (dy, dx), (rows[0], columns[0]))[..., :-dy, :-dx]
    cells = (
        slice(span[0], span[0] + size + d)
        for span, size, d in zip((rows, columns), codes.shape[-2:], (dy, dx), strict=True)
    )
    labels = squares.zones.labels(*cells)
    return codes if labels is None else codes * squares_inside(labels, (dy, dx))


def _legend(classes: str | None) -> dict[str, str]:
    if classes == "patterns":
        name, meanings = "ordinal pattern", ["".join(map(str, ranks)) for ranks in PATTERNS]
    elif classes:
        name, meanings = f"{classes} class", list(CLASS_NAMES)
    else:
        name, meanings = "ordinal type", ["slope", "ridge", "checkerboard"]
    return {"long_name": f"{name} of the square", "units": "1", "codes": " ".join(["missing", *meanings])}
