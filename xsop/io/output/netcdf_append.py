"""A NetCDF file that grows along time. It is not whole meanwhile, so only drafts are written this way."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from xsop.io.formats.common.lock import LOCK
from xsop.io.output.atomic import without_codecs, write_netcdf
from xsop.io.output.encoding import as_stored, open_saved, with_room

_CACHE_BYTES = 2**22  # per variable. With the library's 64 MB, one pass over a long chart would hold hundreds.


def open_file(source: str, **options: Any) -> xr.Dataset:
    """Open a file to be read once along time."""
    import netCDF4

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_CACHE_BYTES)
    try:
        return open_saved(source, engine="netcdf4", **options)
    finally:
        netCDF4.set_chunk_cache(*usual)


def extend(path: Path, batch: xr.Dataset, time: Hashable) -> None:
    """Add frames to a file, which is created if need be. What has no time is left for ``finish``."""
    import netCDF4

    if not path.exists():
        write_netcdf(
            with_room(_part(batch, time, True).load(), time, "chunksizes", zlib=True, complevel=1), path, [time]
        )
        return
    with open_saved(path, engine="netcdf4", create_default_indexes=False) as stored:
        arrays, at = as_stored(batch, stored, time, path.name), stored.sizes[time]
    if not batch.sizes[time]:
        return
    with LOCK, netCDF4.Dataset(path, "a") as file:
        file.set_auto_maskandscale(False)
        for name, values in arrays.items():
            span = slice(at, at + batch.sizes[time])
            file[name][tuple(span if dim == time else slice(None) for dim in file[name].dimensions)] = values


def finish(path: Path, last: xr.Dataset, time: Hashable) -> None:
    """Add the variables without time, and the attributes."""
    rest = without_codecs(_part(last, time, False))
    for variable in rest.variables.values():
        if variable.size > 1000 and variable.dtype.kind in "biuf":
            variable.encoding |= {"zlib": True, "complevel": 1}
    write_netcdf(rest, path, mode="a")


def _part(batch: xr.Dataset, time: Hashable, along: bool) -> xr.Dataset:
    """The variables along time, or the others. Each still names its coordinates in the other part."""
    names = [name for name, variable in batch.variables.items() if (time in variable.dims) == along]
    part = xr.Dataset({name: batch.variables[name].copy(deep=False) for name in names}, attrs=dict(batch.attrs))
    further = [str(name) for name in batch.coords if name not in batch.dims]
    for name in part.data_vars.keys() & batch.data_vars.keys():
        if own := [coord for coord in further if coord in batch[name].coords]:
            part.variables[name].attrs["coordinates"] = " ".join(own)
    if alone := [name for name in further if not any(name in array.coords for array in batch.data_vars.values())]:
        part.attrs["coordinates"] = " ".join(alone)
    return part
