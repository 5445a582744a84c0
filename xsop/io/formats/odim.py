"""Reading ODIM_H5 2.0 to 2.4, the format of Europe's weather radars: composites, images, volumes and scans."""

import contextlib
import datetime
import functools
import math
import re
from collections.abc import Iterator

import numpy as np

from xsop.io.formats.common.base import Access, Contents, FileMismatch, Format, StoredVariable, apart, instant
from xsop.io.formats.common.codes import Coding
from xsop.io.formats.common.hdf5 import Tree, open_tree, read_remembered
from xsop.io.formats.common.polar import (
    DIMS,
    SAME_ELEVATION,
    SITE,
    Rays,
    Site,
    choose_sweep,
    place_rays,
    sweep_contents,
)
from xsop.io.formats.common.projected import MAPPING, grid_fields, projection
from xsop.io.formats.common.signatures import HDF5_START
from xsop.io.formats.common.source import Source

_UNITS = {  # by quantity, as the files hold none
    "dBZ": r"T[HVX]|[A-Z]?DB[ZT][HVX]?(_\w+|C)?",
    "mm/h": r"U?RATE",
    "mm": r"ACRR",
    "kg/m2": r"VIL",
    "m/s": r"U?[VW]RAD(D?[HV])?|[UV]WND",
    "dB": r"U?ZDR|U?LDR|SNR\w*|CCOR[HV]|PIA",
    "degrees": r"U?PHIDP",
    "degrees/km": r"U?KDP",
    "km": r"HGHT",
    "1": r"QIND|U?RHOHV|SQI[HV]?|PROB|POR|POH|POSH",
}
_NO_MAPS = ("RHI", "XSEC", "VP", "RAY", "ELEV", "PIC")


def is_odim(source: Source) -> bool:
    with contextlib.suppress(OSError, KeyError, RuntimeError, TypeError, ValueError), open_tree(source) as tree:
        marked = tree.text(["/"], "Conventions").startswith("ODIM_H5") or bool(tree.text(["what"], "object"))
        return marked and bool(tree.numbered("/", "dataset") or tree.group("what"))
    return False


@contextlib.contextmanager
def open_odim(source: Source, access: Access) -> Iterator[Contents]:
    """A variable for each quantity, of a volume those of one sweep."""
    with open_tree(source, access) as tree:
        datasets, kind = tree.numbered("/", "dataset"), tree.text(["what"], "object")
        if kind in _NO_MAPS:
            raise FileMismatch(f"{source.path} is ODIM_H5 of the kind {kind}, which holds no map. Leave it out.")
        if not datasets:
            raise ValueError("it has no ODIM_H5 dataset")
        if kind in ("PVOL", "SCAN", "AZIM") or (not kind and tree.text(_up(datasets[0], "where"), "rscale")):
            contents = _sweep(tree, datasets, source.path, access)
        else:
            contents = _composite(tree, datasets, access)
        if not access.cells_only:
            contents.fields |= _time(tree)
        yield contents


@functools.lru_cache(maxsize=256)
def _up(path: str, kind: str) -> list[str]:
    """The groups in which an attribute of ``path`` may stand, from the nearest to the root."""
    parts = path.split("/")
    return ["/".join([*parts[:k], kind]) for k in range(len(parts), -1, -1)]


def _quantities(tree: Tree, datasets: list[str], wanted: str | None) -> dict[str, str]:
    """The group of each quantity. One that occurs twice, as at two heights, is numbered: DBZH_1, DBZH_2."""
    groups = [group for dataset in datasets for group in tree.numbered(dataset, "data")]
    names = [tree.text(_up(group, "what"), "quantity") or group.rpartition("/")[2] for group in groups]
    found, seen = {}, dict.fromkeys(names, 0)
    for name, group in zip(names, groups, strict=True):
        seen[name] += 1
        found[name if names.count(name) == 1 else f"{name}_{seen[name]}"] = group
    if wanted not in found:
        for above in (*groups, *datasets):
            for group in tree.numbered(above, "quality"):
                what, how = [f"{group}/what"], [f"{group}/how"]
                name = tree.text(what, "quantity") or tree.text(what, "NAME") or tree.text(how, "task")
                found.setdefault(name.replace("/", "_") or group.replace("/", "_"), group)
    return {wanted: found[wanted]} if wanted in found else found


def _cells(tree: Tree, name: str, group: str, dims: tuple[str, str], **attrs: object) -> StoredVariable:
    quality = "quality" in group
    what = [f"{group}/what"] if quality else _up(group, "what")  # the codes of the data are not those of its quality
    nodata, undetect = (tree.number(what, code) for code in ("nodata", "undetect"))
    coding = Coding(
        _units(name),
        tree.number(what, "gain", 1.0),
        tree.number(what, "offset", 0.0),
        () if math.isnan(nodata) else (nodata,),
        None if math.isnan(undetect) else undetect,
    )
    if quality or name.startswith("QIND"):
        attrs["standard_name"] = "quality_flag"
    return tree.variable(f"{group}/data", coding, dims, **attrs)


@functools.lru_cache(maxsize=64)
def _units(name: str) -> str:
    quantity = re.sub(r"_\d+$", "", name).upper()
    return next((units for units, pattern in _UNITS.items() if re.fullmatch(pattern, quantity)), "")


def _time(tree: Tree) -> dict[str, StoredVariable]:
    date, time = (tree.text(["what"], name) for name in ("date", "time"))
    if not date and not time:
        return {}
    try:
        if not re.fullmatch(r"\d{8} \d{4}(\d\d)?", f"{date} {time}"):
            raise ValueError(date)
        day = datetime.datetime.fromisoformat(date)
        clock = datetime.timedelta(hours=int(time[:2]), minutes=int(time[2:4]), seconds=int(time[4:] or 0))
        if time.ljust(6, "0") > "240000" or time[2] > "5" or time[4:] > "60":
            raise ValueError(time)
    except ValueError:
        raise ValueError(f"its date {date!r} and time {time!r} are not valid") from None
    return {"time": instant(day + clock)}


def _composite(tree: Tree, datasets: list[str], access: Access) -> Contents:
    groups = _quantities(tree, datasets, access.var)
    if not groups:
        raise ValueError("its ODIM_H5 datasets hold no data")
    first, group = next(iter(groups.items()))
    where = _up(group, "where")
    projdef = "" if access.cells_only else tree.text(where, "projdef")
    placed = {"grid_mapping": MAPPING} if projdef else {}
    fields = {name: _cells(tree, name, group, ("y", "x"), **placed) for name, group in groups.items()}
    shape = fields[first].shape
    if len(groups) > 1:
        return Contents(apart(fields))
    if first == access.var:
        tree.remember()
    if projdef:
        _check_sizes(tree, where, ("ysize", "xsize"), shape)
        corners = tuple(tree.number(where, name) for name in ("LL_lon", "UR_lon", "LL_lat", "UR_lat"))
        scales = tree.number(where, "yscale"), tree.number(where, "xscale")
        fields |= grid_fields(projdef, shape, *_extent(projdef, shape, corners, scales))
    return Contents(fields)


def _check_sizes(tree: Tree, where: list[str], names: tuple[str, str], shape: tuple[int, ...]) -> None:
    for name, size in zip(names, shape, strict=True):
        if (declared := tree.number(where, name, size)) != size:
            raise ValueError(f"its {name} is {declared:g}, but its cells have the shape {shape}")


@functools.lru_cache(maxsize=16)
def _extent(
    projdef: str, shape: tuple[int, ...], corners: tuple[float, ...], scales: tuple[float, float]
) -> tuple[tuple[float, float], tuple[float, float]]:
    """The north-western corner and the steps. Scales that miss the far corner, as in other units, give way."""
    import pyproj

    crs = projection(projdef)
    (west, east), (south, north) = corners[:2], corners[2:]
    if crs.is_geographic:
        east += 360 * (east < west)
    else:
        (west, east), (south, north) = pyproj.Proj(crs)((west, east), (south, north))
    y_step, x_step = (
        scale if abs(span - size * scale) <= 2 * scale else span / size
        for span, size, scale in zip((north - south, east - west), shape, scales, strict=True)
    )
    if not (y_step > 0 and x_step > 0):
        raise ValueError("its corners are missing or not valid")
    return (north, west), (-y_step, x_step)


def _sweep(tree: Tree, datasets: list[str], path: str, access: Access) -> Contents:
    def elevation(k: int) -> float:
        return tree.number(_up(datasets[k], "where"), "elangle")

    index = access.scan.index if access.scan else len(datasets)
    groups = _quantities(tree, datasets[index : index + 1], access.var)
    if not (access.scan and access.var in groups and abs(elevation(index) - access.scan.elevation) < SAME_ELEVATION):
        held = [_quantities(tree, [dataset], access.var) for dataset in datasets]
        having = [k for k, names in enumerate(held) if access.var in names and access.sweep is None]
        index = choose_sweep({k: elevation(k) for k in having or range(len(datasets))}, path, access)
        groups = held[index]
    if not groups:
        raise ValueError(f"its {datasets[index]} holds no data")
    grids = {name: _cells(tree, name, group, DIMS, coordinates=SITE) for name, group in groups.items()}
    if len(groups) > 1:
        return Contents(apart(grids))
    ((name, group),) = groups.items()
    where, shape = _up(group, "where"), grids[name].shape
    rays = _rays(tree, datasets[index], shape[0], access)
    if name == access.var and rays.rows is None:
        tree.remember()
    if access.cells_only:
        return Contents({name: rays.arranged(grids[name])})
    _check_sizes(tree, where, ("nrays", "nbins"), shape)
    start = tree.number(where, "rstart", 0.0)
    if start and _version(tree) < (2, 4):
        start *= 1000
    site = Site._make([*(tree.number(["where"], name) for name in ("lat", "lon", "height")), elevation(index)])
    return sweep_contents(grids, index, rays, start + (np.arange(shape[1]) + 0.5) * tree.number(where, "rscale"), site)


def _version(tree: Tree) -> tuple[int, ...]:
    found = re.search(r"(\d+)[._](\d+)", tree.text(["/"], "Conventions") + " " + tree.text(["what"], "version"))
    return tuple(map(int, found.groups())) if found else (2, 0)


def _rays(tree: Tree, dataset: str, count: int, access: Access) -> Rays:
    """Rows run clockwise from north, whichever was scanned first. Only measured angles can say otherwise."""
    how, step = _up(dataset, "how"), 360 / count
    first = tree.number(how, "astart", 0.0) + step / 2
    if not math.isfinite(first):
        raise ValueError("its astart is not valid")
    starts, stops = tree.value(how[:1], "startazA"), tree.value(how[:1], "stopazA")
    if starts is not None and starts.size == count and starts.dtype.kind in "fiu":
        widths = step if stops is None or stops.size != count else (stops - starts.astype(float) + 180) % 360 - 180
        measured, nominal = starts + np.divide(widths, 2), first + step * np.arange(count)
        if np.mean(np.abs((measured - nominal + 180) % 360 - 180) > step) > 0.25 and np.ptp(starts) > 0:
            return place_rays(measured, access.scan)
    where = [f"{dataset}/where"]
    start = tree.number(where, "startaz")
    if math.isfinite(start) and 0 < (sector := (tree.number(where, "stopaz") - start) % 360) < 360 - 2 * step:
        return place_rays(start + (np.arange(count) + 0.5) * sector / count, access.scan)
    if access.scan and access.scan.rays == count:
        turn, first = round((first - access.scan.first_azimuth) / step), access.scan.first_azimuth
    else:
        turn, first = math.floor(first / step), first % step
    return Rays(count, first, np.roll(np.arange(count), turn) if turn else None)


ODIM = Format("ODIM_H5", (HDF5_START,), open_odim, is_odim, read_quickly=read_remembered)
