"""Opening an archive as one lazy cube."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsop.io.archive.first_file import OpenOptions
from xsop.io.archive.headers import read_headers
from xsop.io.archive.lazy import lazy_cube
from xsop.io.paths import Place, find_files, full_name
from xsop.io.remote import local_copy


def open_cube(
    paths_or_glob: Place | Iterable[Place],
    var: str | None = None,
    *,
    time: str | None = None,
    y: str | None = None,
    x: str | None = None,
    group: str | None = None,
    time_format: str | None = None,
    skip_damaged: bool = False,
    keep_zeros: bool = False,
    sweep: int | None = None,
    engine: str | None = None,
    storage_options: Mapping[str, object] | None = None,
) -> xr.DataArray:
    """Open one file or thousands as a lazy cube in time order: NetCDF, Zarr, GeoTIFF, GRIB and radar formats.

    Only headers and coordinates are read. All files must have the same grid, within 1% of a cell.

    Parameters
    ----------
    paths_or_glob : str, path, or a list of them
        Files, stores, folders, patterns such as ``"radar/**/*.nc"``, or fsspec URLs, in any order.
    var : str, optional
        The variable, if more than one is a grid. It may be a path, such as ``"product/rain"``. In radar files
        it is ODIM's quantity, RADOLAN's product or GRIB's element, and files of others are left out.
    time : str, optional
        Where the time stands: a dimension, a variable, a global attribute, or ``"filename"``. By default
        these are tried in that order.
    y, x : str, optional
        The spatial dimensions, if they are not found.
    group : str, optional
        The group of a NetCDF 4 file or Zarr store. Groups are searched if the root has no grid.
    time_format : str, optional
        Take the time from the file name by this pattern of ``%Y %y %m %d %j %H %M %S``, such as
        ``"rain_%y%m%d%H%M"``. With slashes it takes in folders: ``"%Y/%m/%d/%H%M"``.
    skip_damaged : bool, default False
        Warn of a damaged file and go on. Damage that shows only when cells are read makes them missing.
    keep_zeros : bool, default False
        Ignore a fill value of 0, which Zarr 2 declares by default.
    sweep : int, optional
        The sweep of a radar volume, counted from 0 in the order of the file. By default the lowest.
    engine : str, optional
        Read the files with this xarray backend, such as ``"cfgrib"``, in place of xsop's own readers.
    storage_options : dict, optional
        For fsspec, such as ``{"anon": True}``.

    Returns
    -------
    DataArray
        Physical values with the dimensions (time, further ones, y, x). Fill values and those outside
        ``valid_range`` are NaN. A single file without any time gives no time dimension. A radar's sweep has
        the dimensions (time, azimuth, range). Its "no echo" is ``attrs["no_echo"]``: 0 for rain, -99 for dBZ.

    Raises
    ------
    ValueError
        If a time occurs twice, a grid differs, or the variable or an axis is ambiguous.
    OSError
        If a file is missing, locked or damaged. The message names it.
    ImportError
        If a format needs an extra, or a file a compression filter, that is not installed.

    Examples
    --------
    >>> import tempfile, numpy as np, xarray as xr, xsop
    >>> folder = tempfile.TemporaryDirectory()
    >>> for hour in ("0200", "0100"):
    ...     frame = xr.DataArray(np.zeros((3, 4)), dims=("y", "x"), name="rain")
    ...     frame.to_netcdf(f"{folder.name}/rain_20240501_{hour}.nc")
    >>> cube = xsop.open_cube(f"{folder.name}/*.nc")
    >>> cube.shape, cube.time.dt.hour.values
    ((2, 3, 4), array([1, 2]))
    >>> folder.cleanup()
    """
    request = OpenOptions(var, time, y, x, group, time_format, skip_damaged, keep_zeros, sweep, engine, storage_options)
    return lazy_cube(read_headers(find_files(paths_or_glob, storage_options), request), decoded=True)


def open_stored(paths_or_glob: Place | Iterable[Place], var: str | None = None, **options: Any) -> xr.DataArray:
    """As ``open_cube``, but with the stored values and their CF attributes, which chart alike and faster.

    Files that are not all packed alike are decoded even so.
    """
    request = OpenOptions(var, **options)
    return lazy_cube(read_headers(find_files(paths_or_glob, request.storage_options), request), decoded=False)


def open_map(path: Place, var: str | None = None, **options: Any) -> xr.DataArray | np.ndarray:
    """One frame, such as a map of regions, read at once. A NumPy ``.npy`` file serves too."""
    if str(path).endswith(".npy"):
        with local_copy(full_name(path, options.get("storage_options"))) as file:
            try:
                return np.load(file, allow_pickle=False)
            except (ValueError, EOFError) as error:
                raise ValueError(f"{path} is not a NumPy array of numbers. Save it again with np.save.") from error
    cube = open_stored(path, var, **options)
    frame = cube.squeeze([dim for dim in cube.dims[:-2] if cube.sizes[dim] == 1], drop=True)
    if frame.ndim != 2:
        raise ValueError(f"{path} must hold one map, but {cube.name!r} has the sizes {dict(cube.sizes)}.")
    return frame.compute(scheduler="synchronous")
