"""What a pattern method starts from: a cube, or the result of an earlier step, whose options it takes over."""

import dataclasses
from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xsop.cube.axes import find_time, find_variable
from xsop.cube.frames import Frames, arrange
from xsop.cube.regions import as_regions
from xsop.cube.times import with_time_labels
from xsop.io.polygons import read_regions
from xsop.options import Given
from xsop.patterns.options import MAPS, SHARES, CountOptions, GridInfo, Selection, Step
from xsop.results.chart import is_chart

OWN_DIMS = ("tile_y", "tile_x", "region", "delay", "type")


@dataclass(frozen=True)
class PatternInput:
    """The input, with time first."""

    data: xr.DataArray
    earlier: Step | None  # None for a cube
    order: tuple[Hashable, ...]  # the dimensions as they came
    grid: Frames | None  # None for shares
    about: GridInfo

    @property
    def step(self) -> str | None:
        """The name of the earlier step."""
        return self.earlier.name if self.earlier else None

    @property
    def time(self) -> Hashable | None:
        """The time dimension, if one is known."""
        return self.about.time_dim

    def on_grid(self, given: Given) -> Given:
        """``given``, with its regions checked against this grid."""
        regions = read_regions(given.get("regions"), given.get("regions_crs"), given.get("regions_name"))
        if regions is None:
            return given
        axes = self.grid.axes if self.grid else dict.fromkeys((self.about.y_dim, self.about.x_dim))
        return {**given, "regions": as_regions(regions, self.about.shape, axes, self.data.coords)}


def open_counting(obj: xr.DataArray | xr.Dataset, given: Given) -> tuple[PatternInput, CountOptions]:
    """The input of a method, and how it is to be counted."""
    source = open_input(obj, Selection.of(given))
    return source, CountOptions.resolve(source.on_grid(given), source.earlier)


def open_input(obj: xr.DataArray | xr.Dataset, selection: Selection) -> PatternInput:
    """Find the variable, its axes, and the step that made it."""
    if is_chart(obj):
        raise ValueError("This is a chart already. To go on with it, call .sop.chart(resume=chart) on the new frames.")
    data, time, y, x = _variable(obj, selection.var), selection.time, selection.y, selection.x
    earlier, order = Step.from_attrs(data.attrs), data.dims
    if earlier is None:
        grid = Frames(*arrange(data, time, y, x))
        return PatternInput(grid.data, None, order, grid, GridInfo.of(grid, data.name))

    about = earlier.grid
    if time is None and about.time_dim in data.dims:
        time = about.time_dim
    if earlier.name in SHARES:
        time = find_time(data, time, taken=OWN_DIMS)
        data = with_time_labels(data, time).transpose(*([] if time is None else [time]), ...)
        return PatternInput(data, earlier, order, None, dataclasses.replace(about, time_dim=time))
    if earlier.name in MAPS and data.dtype.kind == "b":
        raise ValueError(
            f"This array has the attributes of a map of {earlier.name}, but not its values. Use .drop_attrs()."
        )
    y, x = (name or (dim if dim in data.dims else None) for name, dim in ((y, about.y_dim), (x, about.x_dim)))
    grid = Frames(*arrange(data, time, y, x), lost=earlier.counting.delay)
    return PatternInput(grid.data, earlier, order, grid, GridInfo.of(grid, about.variable))


def _variable(obj: xr.DataArray | xr.Dataset, var: Hashable | None) -> xr.DataArray:
    """As ``find_variable``, but an earlier result need not be a grid, and answers to its cube's name."""
    arrays = [obj] if isinstance(obj, xr.DataArray) else list(obj.data_vars.values())
    results = [array for array in arrays if "xsop_step" in array.attrs]
    if len(results) == 1 and var not in [array.name for array in arrays]:
        alone = var is None and sum(array.ndim > 0 for array in arrays) == 1
        if alone or (var is not None and var == results[0].attrs.get("variable")):
            var = results[0].name
    return find_variable(obj, var)
