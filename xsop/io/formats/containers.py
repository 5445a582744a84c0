"""NetCDF as a format of its own, and as the container of others."""

import contextlib

from xsop.io.formats.common.base import Access, Contents, Format
from xsop.io.formats.common.netcdf import open_netcdf, read_netcdf_chunks
from xsop.io.formats.common.signatures import CLASSIC_STARTS, NETCDF_STARTS
from xsop.io.formats.common.source import Source


def open_container(source: Source, group: str = "") -> contextlib.AbstractContextManager[Contents]:
    return open_netcdf(source.local, group, source.data, source.start.startswith(CLASSIC_STARTS))


def netcdf_attrs(source: Source) -> dict[str, str]:
    """The global attributes as text. There are none if the file does not open, which its reader will report."""
    with contextlib.suppress(OSError, RuntimeError, EOFError, KeyError, ValueError), open_container(source) as file:
        return {name: str(value) for name, value in file.attrs.items()}
    return {}


def _open(source: Source, access: Access) -> contextlib.AbstractContextManager[Contents]:
    return open_container(source, access.group)


NETCDF = Format("NetCDF", NETCDF_STARTS, _open, generic=True, read_quickly=read_netcdf_chunks)
