"""What the results of all tests have in common."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsop.cube.blockwise import regular
from xsop.cube.metadata import own_coords, to_attrs

LEAST_WINDOWS = 10  # with fewer windows or squares there is no p-value


class Column(NamedTuple):
    """One variable of a result."""

    values: xr.Variable
    long_name: str
    units: str = "1"


def as_dataset(
    columns: Mapping[str, Column], source: xr.DataArray, settings: Mapping[str, object], gridded: Collection[str] = ()
) -> xr.Dataset:
    """A result with the coordinates of ``source`` that still apply. ``gridded`` variables keep its grid mapping."""
    variables = {
        name: xr.Variable(
            values.dims, regular(values.data, range(values.ndim)), {"long_name": long_name, "units": units}
        )
        for name, (values, long_name, units) in columns.items()
    }
    coords = own_coords(source, {dim for variable in variables.values() for dim in variable.dims})
    return with_grid_mapping(xr.Dataset(variables, coords, to_attrs(settings)), source, gridded)


def with_grid_mapping(result: xr.Dataset, source: xr.DataArray, names: Collection[str]) -> xr.Dataset:
    """Point the named variables to the grid mapping of ``source``, if that came along as a coordinate."""
    mapping = source.attrs.get("grid_mapping") or source.encoding.get("grid_mapping")
    if mapping and str(mapping).split(":")[0].strip() in result.coords:
        for name in names:
            result.variables[name].attrs["grid_mapping"] = mapping
    return result


def normal_pvalue(z: np.ndarray) -> np.ndarray:
    """The two-sided p-value of a standard normal score."""
    from scipy.special import erfc

    return erfc(np.abs(z) / math.sqrt(2))
