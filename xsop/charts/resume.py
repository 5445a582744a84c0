"""Taking over the settings, the limits and the state of an earlier pattern chart."""

from typing import Any

import xarray as xr

from xsop.charts.options import EARLIER
from xsop.cube.times import in_memory
from xsop.message import Message
from xsop.options import take_over
from xsop.patterns.options import GridInfo, Selection
from xsop.results.chart import RESUMED_CHART, last_frame


def selection_of(earlier: xr.Dataset, obj: xr.DataArray | xr.Dataset, given: Selection) -> Selection:
    """``given``, with the earlier chart's variable and axes where the new input has them too."""
    return given.or_recorded(GridInfo.from_attrs(last_frame(earlier, "patterns")[1]), obj)


def check_grid(earlier: xr.Dataset, new: GridInfo) -> None:
    """Refuse another variable or another grid by name."""
    new.check_follows(GridInfo.from_attrs(earlier.attrs), EARLIER, "chart")


def carried(earlier: xr.Dataset, name: str, table: xr.DataArray, ends: tuple[list[str], list[str]]) -> Any:
    """A variable of the earlier chart's last frame, with the table's slices between the dimensions in ``ends``."""
    if name not in earlier:
        raise ValueError(
            Message("The {chart} has lost its variable {name!r}. Pass it whole.", name=name, chart=RESUMED_CHART)
        )
    array = last_frame(earlier, "patterns")[0][name]
    slices, own = table.dims[1:-3], [dim for dims in ends for dim in dims]
    sizes = {dim: size for dim, size in array.sizes.items() if dim not in own}
    if sizes != {dim: table.sizes[dim] for dim in slices}:
        raise ValueError(
            Message(
                "Beside time, {earlier} has the dimensions {sizes}, but the new frames give {new_sizes}. Select the "
                "same slices of both.",
                earlier=EARLIER,
                sizes=sizes,
                new_sizes={dim: table.sizes[dim] for dim in slices},
            )
        )
    take_over(slice_labels(table), slice_labels(array), EARLIER)
    return array.variable.set_dims((*ends[0], *slices, *ends[1])).data


def slice_labels(array: xr.DataArray) -> dict[str, list[object]]:
    """What names the slices of a table or of a chart's frame. Tiles go by number, as places may be rounded."""
    time = array.dims[0] if "_field" in array.dims else None
    names = [name for name in array.indexes if name not in (time, "tile_y", "tile_x")]
    names += [name for name in ("tile_y_number", "tile_x_number", "region") if name in array.coords]
    return {str(name): in_memory(array[name]).values.tolist() for name in names}
