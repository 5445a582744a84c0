"""Reading with any xarray backend that the user names."""

import contextlib
import os
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import xarray as xr

from xsop.io.formats.common.base import Access, Contents, FileMismatch, Format, from_xarray
from xsop.io.formats.common.source import Source
from xsop.io.formats.common.xradar_sweep import holds_rays, sweep_from_xarray
from xsop.message import Message

BACKEND_LOCK = threading.RLock()  # few backends say whether they are thread-safe


def check_engine(engine: str) -> None:
    """Refuse a backend that is not installed, before any file is blamed."""
    if engine not in (installed := xr.backends.list_engines()):
        raise ValueError(
            Message(
                "`engine={engine!r}` is not installed. Install its package, or choose from: {installed}.",
                engine=engine,
                installed=", ".join(installed),
            )
        )


@contextlib.contextmanager
def open_with_engine(source: Source, access: Access) -> Iterator[Contents]:
    """The backend decodes the cells, as only it knows how. Times are left to xsop, where the backend allows."""
    takes = xr.backends.list_engines()[str(access.engine)].open_dataset_parameters or ()
    options: dict[str, Any] = dict.fromkeys({"decode_times", "decode_timedelta"} & set(takes), False)
    if access.group or access.sweep is not None or access.engine == "cfradial1":  # whose default is no sweep
        options["group"] = access.group or f"sweep_{access.sweep or 0}"
    with contextlib.ExitStack() as stack:
        path = stack.enter_context(source.on_disk()) if os.path.isfile(source.local) else source.local
        stack.enter_context(BACKEND_LOCK)
        stack.enter_context(warnings.catch_warnings(action="ignore", category=xr.SerializationWarning))
        ds = stack.enter_context(xr.open_dataset(path, engine=access.engine, cache=False, **options))
        if holds_rays(ds):
            yield sweep_from_xarray(ds, source.path, access, access.sweep or 0, access.engine)
            return
        if access.sweep is not None:
            raise FileMismatch(Message("{path} holds no radar sweeps. Leave out `sweep=`.", path=source.path))
        fields = from_xarray(ds)
        for name, variable in ds.data_vars.items():
            field = fields[str(name)]
            field.attrs["coordinates"] = " ".join(map(str, variable.coords))
            if {"scale_factor", "add_offset"} & set(variable.encoding):  # the range is in stored units
                field.attrs = {key: value for key, value in field.attrs.items() if not key.startswith("valid_")}
        yield Contents(fields, lambda: ds.attrs, lambda: [access.group])


ENGINE = Format("xarray", (), open_with_engine, generic=True)
