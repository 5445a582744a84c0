"""A NetCDF file that grows along time. It is not whole meanwhile, so only drafts are written this way."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import xarray as xr

from xsop.cube.growing import as_stored, with_room
from xsop.cube.netcdf import LOCK
from xsop.cube.writing import write_netcdf

_CACHE_BYTES = 2**22  # per variable. With the library's 64 MB, one pass over a long chart would hold hundreds.


def open_file(source: str | bytes, **options: Any) -> xr.Dataset:
    """Open a file to be read once along time."""
    import netCDF4

    usual = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(_CACHE_BYTES)
    try:
        return xr.open_dataset(source, engine="netcdf4", **options)
    finally:
        netCDF4.set_chunk_cache(*usual)


def extend(path: Path, batch: xr.Dataset, time: Hashable) -> None:
    """Add frames to a file, which is created if need be."""
    import netCDF4

    if not path.exists():
        write_netcdf(with_room(batch, time, "chunksizes", zlib=True, complevel=1), path, [time])
        return
    with xr.open_dataset(path, engine="netcdf4", create_default_indexes=False) as stored:
        arrays, at = as_stored(batch, stored, time, path.name), stored.sizes[time]
    with LOCK, netCDF4.Dataset(path, "a") as file:
        file.set_auto_maskandscale(False)
        for name, values in arrays.items():
            span = slice(at, at + batch.sizes[time])
            file[name][tuple(span if dim == time else slice(None) for dim in file[name].dimensions)] = values
