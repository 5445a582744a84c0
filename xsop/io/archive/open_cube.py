"""Opening an archive as one lazy cube."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.archive import scan
from xsop.cube.blocks import lazy_cube
from xsop.cube.layout import Request
from xsop.cube.places import Place, filesystem, find_files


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
) -> xr.DataArray:
    """Open NetCDF, Zarr or GeoTIFF, one file or thousands, as a lazy cube in time order.

    Only headers and coordinates are read. All files must have the same grid, within 1% of a cell.

    Parameters
    ----------
    paths_or_glob : str, path, or a list of them
        Files, stores, folders, patterns such as ``"radar/**/*.nc"``, or fsspec URLs, in any order.
    var : str, optional
        The variable, if more than one is a grid. It may be a path, such as ``"product/rain"``.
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

    Returns
    -------
    DataArray
        Physical values with the dimensions (time, further ones, y, x). Fill values and those outside
        ``valid_range`` are NaN. A single file without any time gives no time dimension.

    Raises
    ------
    ValueError
        If a time occurs twice, a grid differs, or the variable or an axis is ambiguous.
    OSError
        If a file is missing or damaged. The message names it.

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
    request = Request(var, time, y, x, group, time_format, skip_damaged, keep_zeros)
    return lazy_cube(scan(find_files(paths_or_glob), request), decoded=True)


def open_stored(paths_or_glob: Place | Iterable[Place], var: str | None = None, **options: Any) -> xr.DataArray:
    """As ``open_cube``, but with the stored values and their CF attributes, which chart alike and faster.

    Files that are not all packed alike are decoded even so.
    """
    return lazy_cube(scan(find_files(paths_or_glob), Request(var, **options)), decoded=False)


def open_map(path: Place, var: str | None = None, **options: Any) -> xr.DataArray | np.ndarray:
    """One frame, such as a map of regions, read at once. A NumPy ``.npy`` file serves too."""
    if str(path).endswith(".npy"):
        fs, name = filesystem(path)
        with fs.open(name) as file:
            try:
                return np.load(file, allow_pickle=False)
            except (ValueError, EOFError) as error:
                raise ValueError(f"{path} is not a NumPy array of numbers. Save it again with np.save.") from error
    cube = open_stored(path, var, **options)
    frame = cube.squeeze([dim for dim in cube.dims[:-2] if cube.sizes[dim] == 1], drop=True)
    if frame.ndim != 2:
        raise ValueError(f"{path} must hold one map, but {cube.name!r} has the sizes {dict(cube.sizes)}.")
    return frame.compute(scheduler="synchronous")
