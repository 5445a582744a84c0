"""Taking over the settings, the limits and the state of an earlier pattern chart."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xsop.charts.form import last_frame, take_over
from xsop.charts.regions import Regions
from xsop.charts.settings import CHARTING, COUNTING, GRID, stored
from xsop.charts.sources import Source
from xsop.charts.zones import check_extent
from xsop.cube.labels import in_memory

_EARLIER = "the chart in resume="


def placing(obj: xr.DataArray | xr.Dataset, earlier: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """``given``, with the earlier chart's variable and axes where the new input has them too."""
    attrs = last_frame(earlier, "patterns")[1]
    names = {axis: attrs.get(f"{axis}_dim") for axis in ("time", "y", "x")}
    names = {axis: name for axis, name in names.items() if name in obj.dims}
    if isinstance(obj, xr.Dataset) and attrs.get("variable") in obj.data_vars:
        names["var"] = attrs["variable"]
    return {**given, **{option: name for option, name in names.items() if given.get(option) is None}}


def settings_of(earlier: xr.Dataset, source: Source, options: Mapping[str, Any]) -> dict[str, Any]:
    """The earlier chart's settings. Another variable, another grid or a conflicting option is refused by name."""
    old, new = stored(earlier.attrs, GRID), source.about
    take_over({"shape": new["shape"]}, old, f"the grid of {_EARLIER}")
    if old["variable"] is not None:
        take_over({"var": new["variable"]}, {"var": old["variable"]}, _EARLIER)
    check_extent(new, old, "The new frames are", _EARLIER, "Start a new chart for this grid.")
    settings = stored(earlier.attrs, (*COUNTING, *CHARTING))
    if settings["regions"] is not None:
        settings["regions"] = Regions(settings["regions"], old["shape"])
    if settings["baseline"] is not None and options.get("baseline") is not None:
        options = {**options, "baseline": _as_recorded(options["baseline"], settings["baseline"])}
    settings = take_over(options, settings, _EARLIER)
    fixed = {name: value for name, value in source.fixed.items() if name != "classes" or settings["classes"]}
    take_over(settings, fixed, f"the earlier .{source.step}()")
    return settings


def carried(earlier: xr.Dataset, name: str, table: xr.DataArray, ends: tuple[list[str], list[str]]) -> Any:
    """A variable of the earlier chart's last frame, with the table's slices between the dimensions in ``ends``."""
    if name not in earlier:
        raise ValueError(f"The chart in resume= has lost its variable {name!r}. Pass it whole.")
    array = last_frame(earlier, "patterns")[0][name]
    slices, own = table.dims[1:-3], [dim for dims in ends for dim in dims]
    sizes = {dim: size for dim, size in array.sizes.items() if dim not in own}
    if sizes != {dim: table.sizes[dim] for dim in slices}:
        raise ValueError(
            f"Beside time, {_EARLIER} has the dimensions {sizes}, but the new frames give "
            f"{ {dim: table.sizes[dim] for dim in slices} }. Select the same slices of both."
        )
    take_over(slice_labels(table), slice_labels(array), _EARLIER)
    return array.variable.set_dims((*ends[0], *slices, *ends[1])).data


def slice_labels(array: xr.DataArray) -> dict[str, list[Any]]:
    """What names the slices of a table or of a chart's frame. Tiles go by number, as places may be rounded."""
    time = array.dims[0] if "_field" in array.dims else None
    names = [name for name in array.indexes if name not in (time, "tile_y", "tile_x")]
    names += [name for name in ("tile_y_number", "tile_x_number", "region") if name in array.coords]
    return {str(name): in_memory(array[name]).values.tolist() for name in names}


def _as_recorded(text: str, recorded: str) -> str:
    """``recorded`` if ``text`` only spells its dates with a T in place of the space."""
    return recorded if text.replace("T", " ") == recorded.replace("T", " ") else text
