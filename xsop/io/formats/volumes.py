"""Reading CfRadial, and the volumes of the radar makers, through xradar."""

import contextlib
import math
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from types import ModuleType

import numpy as np
import xarray as xr

from xsop.io.formats.common.base import Access, Contents, Format, held
from xsop.io.formats.common.hdf5 import open_tree
from xsop.io.formats.common.name_dates import parse_date
from xsop.io.formats.common.polar import SAME_ELEVATION, choose_sweep
from xsop.io.formats.common.signatures import HDF5_START, NETCDF_STARTS
from xsop.io.formats.common.source import Source
from xsop.io.formats.common.xradar_sweep import sweep_from_xarray
from xsop.io.formats.containers import open_container
from xsop.io.formats.engine import BACKEND_LOCK
from xsop.options import import_extra


def is_cfradial(source: Source) -> bool:
    with contextlib.suppress(OSError, RuntimeError, EOFError, KeyError, ValueError), open_container(source) as file:
        return "sweep_start_ray_index" in file.fields or bool(_sweep_groups(file))
    return False


@contextlib.contextmanager
def open_cfradial(source: Source, access: Access) -> Iterator[Contents]:
    """Version 1 has all rays in one array, version 2 a group for each sweep. The sweeps share the volume's time."""
    with BACKEND_LOCK:
        with open_container(source) as file:
            root = {name: field.read() for name, field in file.fields.items() if len(field.dims) < 2}
            start = root.get("time_coverage_start", np.array(file.attrs.get("time_coverage_start", ""))).flat[0]
            groups = _sweep_groups(file)
        angles = root.get("sweep_fixed_angle" if groups and "sweep_fixed_angle" in root else "fixed_angle")
        if angles is None:
            raise ValueError("it does not give the fixed angles of its CfRadial sweeps")
        index = choose_sweep(dict(enumerate(map(float, angles.ravel()))), source.path, access)
        if not groups:
            _xradar(source)
        engine, group = ("netcdf4", groups[index]) if groups else ("cfradial1", f"sweep_{index}")
        with source.on_disk() as path, _open_sweep(path, engine, group) as ds:
            site = {name: root[name].flat[0] for name in ("latitude", "longitude", "altitude") if name in root}
            sweep = ds.assign_coords(site).assign(sweep_fixed_angle=angles.flat[index])
            contents = sweep_from_xarray(sweep, source.path, access, index)
            if (time := parse_date(start.decode() if isinstance(start, bytes) else str(start))) is not None:
                contents.fields["time"] = held((), np.array(time))
            yield contents


def _sweep_groups(file: Contents) -> list[str]:
    if not {"sweep_group_name", "sweep_fixed_angle"} & set(file.fields):
        return []
    groups = [name for name in file.find_groups() if re.fullmatch(r"sweep_?\d+", name)]
    return sorted(groups, key=lambda name: int(name.lstrip("swep_")))


@contextlib.contextmanager
def _open_volume(engine: str, source: Source, access: Access) -> Iterator[Contents]:
    xradar = _xradar(source)
    with source.on_disk() as path, BACKEND_LOCK:
        if scan := access.scan:  # spares a look at every sweep
            with _open_sweep(path, engine, f"sweep_{scan.index}") as ds:
                if access.sweep is not None or abs(_elevation(ds) - scan.elevation) < SAME_ELEVATION:
                    yield sweep_from_xarray(ds, source.path, access, scan.index, engine)
                    return
        with _quietly(), getattr(xradar.io, f"open_{engine}_datatree")(path) as tree:
            sweeps = [node.to_dataset() for name, node in tree.children.items() if name.startswith("sweep_")]
        if not sweeps:
            raise ValueError("it holds no whole sweep")
        having = [k for k, ds in enumerate(sweeps) if access.var in ds and access.sweep is None]
        index = choose_sweep({k: _elevation(sweeps[k]) for k in having or range(len(sweeps))}, source.path, access)
        with _open_sweep(path, engine, f"sweep_{index}") as ds:
            yield sweep_from_xarray(ds, source.path, access, index, engine)


def _xradar(source: Source) -> ModuleType:
    return import_extra("xradar", "radar", f"Reading {source.path}")


def _quietly() -> warnings.catch_warnings:
    """xradar remarks on much that does not touch the cells, and would do so for every file."""
    return warnings.catch_warnings(action="ignore")


def _open_sweep(path: str, engine: str, group: str) -> xr.Dataset:
    with _quietly():
        return xr.open_dataset(path, engine=engine, group=group, cache=False, decode_timedelta=False)


def _elevation(ds: xr.Dataset) -> float:
    return float(ds.get("sweep_fixed_angle", math.nan))


def _is_gamic(source: Source) -> bool:
    with contextlib.suppress(OSError, KeyError, RuntimeError, ValueError), open_tree(source) as tree:
        return tree.group("scan0/how") is not None and tree.group("where") is not None
    return False


def _is_furuno(source: Source) -> bool:
    """Its header begins with its own length and the version."""
    return source.start[1:4] in (b"\0\x03\0", b"\0\x67\0", b"\0\x0a\0") and source.start[0] in (80, 156)


def _maker(name: str, engine: str, starts: tuple[bytes, ...], matches: Callable[[Source], bool]) -> Format:
    return Format(name, starts, partial(_open_volume, engine), matches)


CFRADIAL = Format("CfRadial", NETCDF_STARTS, open_cfradial, is_cfradial)
MAKERS = (
    _maker("GAMIC", "gamic", (HDF5_START,), _is_gamic),
    _maker("NEXRAD Level II", "nexradlevel2", (b"AR2V", b"ARCHIVE2"), lambda _: True),
    _maker("IRIS", "iris", (b"\x1b\0",), lambda source: source.start[12:14] == b"\x1a\0"),
    _maker("Rainbow", "rainbow", (b"<volume",), lambda _: True),
    _maker("Universal Format", "uf", (b"",), lambda source: source.start[4:6] == b"UF" and 0 in source.start[:4]),
    _maker("Furuno", "furuno", (b"",), _is_furuno),
)
