"""Maps of the pattern or the type of every square."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsop.charts import blocks
from xsop.charts.counting import Squares, plan_squares, record
from xsop.charts.settings import with_defaults
from xsop.charts.sources import SHARES, open_source
from xsop.charts.zones import Span
from xsop.cube.results import own_coords, placed
from xsop.kernels.layout import squares_inside
from xsop.kernels.theory import CLASS_NAMES, PATTERNS


def map_squares(obj: xr.DataArray | xr.Dataset, step: str, given: Mapping[str, Any]) -> xr.DataArray:
    """The map of "patterns" or of "types". A square has the coordinates of its last corner."""
    source = open_source(obj, given)
    if source.step in SHARES or (source.step, step) == ("types", "patterns"):
        raise ValueError(f"The result of .{source.step}() no longer holds the {step}. Start from the cube.")
    assert source.grid is not None
    settings = with_defaults(source.options)
    classes = "patterns" if step == "patterns" else settings["classes"]
    squares, keys = plan_squares(source, settings, classes)
    grid, (dy, dx) = source.grid, settings["delay"]

    halo = (0, 0) if source.step else (dy, dx)
    codes = blocks.map_blocks(functools.partial(_map_block, squares), grid.data, keys, halo)
    corners = grid.data.isel({grid.y: slice(halo[0], None), grid.x: slice(halo[1], None)})
    starts = {
        f"{name}_start": None if axis is None else axis[: delay + 1]
        for name, axis, delay in zip("yx", source.grid.axes.values(), (dy, dx), strict=True)
    }
    attrs = {**_legend(classes), **record(source, settings, **starts), "xsop_step": step}
    result = xr.DataArray(codes, own_coords(corners, corners.dims), corners.dims, step, attrs)
    return placed(result).transpose(*source.order)


def _map_block(squares: Squares, block: np.ndarray, keys: np.ndarray, rows: Span, columns: Span) -> np.ndarray:
    dy, dx = squares.delays[0]
    codes = squares.codes(block, keys[..., 0], (dy, dx), (rows[0], columns[0]))[..., :-dy, :-dx]
    cells = (
        slice(span[0], span[0] + size + d)
        for span, size, d in zip((rows, columns), codes.shape[-2:], (dy, dx), strict=True)
    )
    labels = squares.zones.labels(*cells)
    return codes if labels is None else codes * squares_inside(labels, (dy, dx))


def _legend(classes: str | None) -> dict[str, Any]:
    if classes == "patterns":
        name, meanings = "ordinal pattern", ["".join(map(str, ranks)) for ranks in PATTERNS]
    elif classes:
        name, meanings = f"{classes} class", list(CLASS_NAMES)
    else:
        name, meanings = "ordinal type", ["slope", "ridge", "checkerboard"]
    return {"long_name": f"{name} of the square", "units": "1", "codes": " ".join(["missing", *meanings])}
