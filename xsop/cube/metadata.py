"""Dressing results so that they save to NetCDF and Zarr as they are, and read back with the same meaning."""

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.axes import holds_dates
from xsop.cube.savable import savable, savable_name
from xsop.version import __version__

FORMAT = 1
BASELINE_FORMAT = 2  # of pattern charts whose baseline allows for each frame's number of squares
STATIONS_FORMAT = 2  # of station charts with reset=, penalty= or allowance="auto", which format 1 cannot carry on
AUDIT_FORMAT = 2  # of audits with the measures that test a cause


def to_attrs(settings: Mapping[str, object]) -> dict[str, Any]:
    """Settings as attributes, with the version and, unless they have one, the format number.

    None is left out, a bool becomes 0 or 1, a sequence a list (but a scalar if it has one item, as NetCDF would
    make it), and an integer beyond 63 bits its digits.
    """
    attrs = {name: _storable(value) for name, value in settings.items() if value is not None}
    return {**attrs, "xsop_version": __version__, "xsop_format": attrs.get("xsop_format", FORMAT)}


def from_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes as Python numbers, text and tuples. A format from a later release is refused.

    A list of one comes back as a scalar, so pass each setting through its check before comparing it.
    """
    newest = BASELINE_FORMAT if attrs.get("chart") == "patterns" and "baseline" in attrs else FORMAT
    newest = STATIONS_FORMAT if attrs.get("chart") == "stations" else newest
    newest = AUDIT_FORMAT if attrs.get("xsop_kind") == "audit" else newest
    if int(attrs.get("xsop_format", FORMAT)) > newest:
        raise ValueError(
            f"This result has format {attrs['xsop_format']}, from xsop {attrs.get('xsop_version')}, and this "
            f"release reads formats up to {newest} of its kind. Upgrade xsop."
        )
    plain = {name: np.asarray(value).tolist() for name, value in attrs.items()}
    settings: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in plain.items()
    }
    if "seed" in settings:
        settings["seed"] = int(settings["seed"])
    return settings


def check_free(needed: Iterable[Hashable], dims: Collection[Hashable]) -> None:
    """Refuse an input whose ``dims`` include one that the result needs for itself."""
    if clash := [dim for dim in needed if dim in dims]:
        raise ValueError(f"The result needs the dimension {clash[0]!r}, which the input has already. Rename it.")


def named(array: xr.DataArray, long_name: str, units: str = "1") -> xr.DataArray:
    """``array`` with these two attributes alone, and none of the input's packing."""
    array = array.copy(deep=False)
    array.attrs = {"long_name": long_name, "units": units}
    array.encoding = {}
    return array


def own_coords(obj: xr.DataArray | xr.Dataset, dims: Collection[Hashable]) -> dict[Hashable, xr.Variable]:
    """The coordinates of ``obj`` that lie within ``dims``, in plain types, and without codecs, chunks and bounds."""
    coords = {}
    for name, coord in obj.coords.items():
        if set(coord.dims) <= set(dims):
            variable = savable(coord.variable.to_base_variable())
            variable.attrs = {key: item for key, item in variable.attrs.items() if key not in ("bounds", "climatology")}
            variable.encoding = _date_encoding(variable)
            coords[name if name in coord.dims else savable_name(name)] = (
                variable if variable.chunks is None else variable.chunk(-1)
            )
    return coords


def is_grid_mapping(coord: xr.DataArray) -> bool:
    """Whether a coordinate describes the projection."""
    return bool({"grid_mapping_name", "crs_wkt"} & set(coord.attrs))


def placed(result: Any) -> Any:
    """Point the gridded or tiled variables of a result to the grid mapping among its coordinates."""
    mappings = [name for name, coord in result.coords.items() if is_grid_mapping(coord)]
    gridded = {"tile_y", result.attrs.get("y_dim")}
    for array in [result] if isinstance(result, xr.DataArray) else result.data_vars.values():
        if len(mappings) == 1 and gridded & set(array.dims):
            array.attrs["grid_mapping"] = mappings[0]
    return result


def _date_encoding(variable: xr.Variable) -> dict[str, str]:
    """Fine units from the first write on. xarray would choose days for one frame, and spoil appended ones."""
    if variable.dtype.kind not in "MO" or not holds_dates(variable) or variable.chunks is not None:
        return {}
    values = np.asarray(variable.values)
    finer = values.dtype.kind == "M" and bool((values > values.astype("M8[us]")).any())
    return {"units": f"{'nano' if finer else 'micro'}seconds since 1970-01-01", "dtype": "int64"}


def _storable(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return _storable(value[0]) if len(value) == 1 else [_storable(item) for item in value]
    if isinstance(value, int):
        return int(value) if abs(value) < 2**63 else str(value)
    return value if isinstance(value, float) else str(value)
