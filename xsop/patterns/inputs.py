"""What a pattern method starts from: a cube, or the result of an earlier step, whose options it takes over."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import xarray as xr

from xsop.charts.form import is_chart, take_over
from xsop.charts.regions import Regions, as_regions
from xsop.charts.settings import COUNTING, GRID, checked, stored
from xsop.charts.zones import Grid
from xsop.cube.axes import find_time, find_variable
from xsop.cube.frames import arrange
from xsop.cube.labels import with_time_labels

MAPS = ("patterns", "types")
SHARES = ("frequencies", "ewma")
PLACING = ("var", "time", "y", "x")
OWN_DIMS = ("tile_y", "tile_x", "region", "delay", "type")


@dataclass(frozen=True)
class Source:
    """The input, and the options that hold for it so far. Those still open are None."""

    data: xr.DataArray
    step: str | None  # one of MAPS or SHARES, or None for a cube
    time: Any
    order: tuple[Any, ...]  # the dimensions as they came
    grid: Grid | None  # None for shares
    about: dict[str, Any]  # the variable and the grid, as a result records them
    fixed: dict[str, Any]  # the options that the earlier step has settled
    options: dict[str, Any]


def open_source(obj: xr.DataArray | xr.Dataset, given: Mapping[str, Any]) -> Source:
    """Check the options, find the variable and its axes, and take over what an earlier step has settled."""
    if is_chart(obj):
        raise ValueError("This is a chart already. To go on with it, call .sop.chart(resume=chart) on the new frames.")
    options = checked({name: value for name, value in given.items() if name not in PLACING})
    var, time, y, x = (given.get(name) for name in PLACING)
    data = _variable(obj, var)
    step, order = data.attrs.get("xsop_step"), data.dims
    fixed = {} if step is None else _settled(data.attrs, step)
    about: dict[str, Any] = (
        stored(data.attrs, GRID) if step else {"variable": None if data.name is None else str(data.name)}
    )
    if step and time is None and data.attrs.get("time_dim") in data.dims:
        time = data.attrs["time_dim"]

    grid = None
    if step in SHARES:
        time = find_time(data, time, taken=OWN_DIMS)
        data = with_time_labels(data, time).transpose(*([] if time is None else [time]), ...)
    elif step in MAPS:
        if data.dtype.kind == "b":
            raise ValueError(
                f"This array has the attributes of a map of {step}, but not its values. Use .drop_attrs()."
            )
        y, x = (name or (about[key] if about[key] in data.dims else None) for name, key in ((y, "y_dim"), (x, "x_dim")))
        grid = Grid(*arrange(data, time, y, x), lost=fixed["delay"])
    else:
        grid = Grid(*arrange(data, time, y, x))
    if grid:
        data, time, about = grid.data, grid.time, {**about, **grid.settings()}
    about["time_dim"] = time

    if fixed.get("regions") is not None:
        fixed["regions"] = Regions(fixed["regions"], about["shape"])
    if options.get("regions") is not None:
        axes = grid.axes if grid else dict.fromkeys((about["y_dim"], about["x_dim"]))
        options["regions"] = as_regions(options["regions"], about["shape"], axes, data.coords)
    return Source(data, step, time, order, grid, about, fixed, take_over(options, fixed, f"the earlier .{step}()"))


def _variable(obj: xr.DataArray | xr.Dataset, var: Any) -> xr.DataArray:
    """As ``find_variable``, but an earlier result need not be a grid, and answers to its cube's name."""
    arrays = [obj] if isinstance(obj, xr.DataArray) else list(obj.data_vars.values())
    results = [array for array in arrays if "xsop_step" in array.attrs]
    if len(results) == 1 and var not in [array.name for array in arrays]:
        alone = var is None and sum(array.ndim > 0 for array in arrays) == 1
        if alone or (var is not None and var == results[0].attrs.get("variable")):
            var = results[0].name
    return find_variable(obj, var)


def _settled(attrs: Mapping[Any, Any], step: str) -> dict[str, Any]:
    settled = stored(attrs, (*COUNTING, "lam") if step == "ewma" else COUNTING)
    if step in MAPS and settled["tile"] is None and settled["regions"] is None:
        del settled["tile"], settled["regions"]  # a map of the whole grid can still be divided
    if step == "patterns":
        del settled["classes"]
    return settled
