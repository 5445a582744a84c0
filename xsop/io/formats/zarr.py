"""Reading Zarr 2 and 3: folders, zipped stores and URLs."""

import contextlib
import os
from collections.abc import Iterator

import numpy as np
import xarray as xr

from xsop.io.formats.common.base import (
    Access,
    Contents,
    DamagedFile,
    FileMismatch,
    Format,
    StoredVariable,
    from_xarray,
    inherit,
)
from xsop.io.formats.common.source import Source
from xsop.io.formats.common.zarr_chunks import read_zarr_chunks


@contextlib.contextmanager
def open_zarr(source: Source, access: Access) -> Iterator[Contents]:
    """Consolidated metadata may be older than the arrays, so it serves only to find them."""
    import zarr

    from xsop.io.remote.zarr_store import open_store

    with open_store(source.path) as store:
        try:
            root = zarr.open_group(store, mode="r")
        except FileNotFoundError:
            if os.path.isfile(source.local):
                raise FileMismatch(f"{source.path} is a zip file. Unpack it, or give zip://*::{source.path}.") from None
            raise
        parts = [name for name in access.group.split("/") if name]
        if parts and "/".join(parts) not in root:
            raise DamagedFile(source.path, f"it has no group {access.group!r}")

        def level(group: str, consolidated: bool) -> xr.Dataset:
            return xr.open_dataset(
                store,  # type: ignore[arg-type]
                engine="zarr",
                group=group or None,
                consolidated=consolidated,
                decode_cf=False,
                chunks=None,
                cache=False,
                create_default_indexes=False,
            )

        def is_stale(ds: xr.Dataset, group: str) -> bool:
            """Appending lengthens every array along a dimension, so one array for each dimension tells."""
            probes = {dim: name for name, variable in ds.variables.items() for dim in variable.dims}
            return any(
                zarr.open_array(store, path=f"{group}/{name}", mode="r", zarr_format=root.metadata.zarr_format).shape
                != ds.variables[name].shape
                for name in set(probes.values())
            )

        levels = []
        for group in ("/".join(parts[:k]) for k in range(len(parts) + 1)):
            consolidated = root.metadata.consolidated_metadata is not None
            ds = level(group, consolidated)
            if consolidated and is_stale(ds, group) and not (ds := level(group, False)).variables:
                raise FileMismatch(
                    f"The consolidated metadata of {source.path} is older than its arrays. Renew it with "
                    "zarr.consolidate_metadata."
                )
            levels.append(ds)
        yield Contents(
            inherit([_fields(ds) for ds in levels]),
            lambda: {key: value for ds in levels for key, value in ds.attrs.items()},
            lambda: sorted(name for name, member in root.members(max_depth=None) if isinstance(member, zarr.Group)),
        )


def _fields(ds: xr.Dataset) -> dict[str, StoredVariable]:
    """The fill value of Zarr 3 marks unwritten cells, as GDAL has it, unless it is the default of 0."""
    for variable in ds.variables.values():
        fill = variable.encoding.get("fill_value")
        if variable.ndim > 1 and variable.dtype.kind in "iuf" and fill and not np.isnan(fill):
            variable.attrs.setdefault("_FillValue", fill)
    return from_xarray(ds)


def read_zarr(source: Source, access: Access, name: str, key: tuple[slice, ...]) -> np.ndarray:
    """Cells of one array, without a look at the others."""
    import zarr

    from xsop.io.remote.zarr_store import open_store

    with open_store(source.path) as store:
        return np.asarray(zarr.open_array(store, path=f"{access.group}/{name}", mode="r")[key])


ZARR = Format("Zarr", (b"PK\3\4",), open_zarr, generic=True, read_quickly=read_zarr_chunks)
