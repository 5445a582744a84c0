"""The shares of the types in each frame, plain or smoothed. Both carry the counts, so that steps chain."""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xsop.charts.counting import INNER, count, delays_of, overlaps, record
from xsop.charts.geometry import find_geometry
from xsop.charts.measures import Measure
from xsop.charts.scan import along_time, scan
from xsop.charts.settings import MIN_SQUARES, with_defaults
from xsop.charts.sources import Source, open_source
from xsop.cube.results import check_free, own_coords, placed
from xsop.kernels.theory import CLASS_NAMES


def frequencies(obj: xr.DataArray | xr.Dataset, given: Mapping[str, Any]) -> xr.DataArray:
    """Each type's share of the complete squares; NaN where there is none."""
    source, settings, table = _counted(obj, given)
    counts = table.data[..., 0, :, : -len(overlaps(settings["classes"]))]
    shares = _divide(counts) if isinstance(counts, np.ndarray) else counts.map_blocks(_divide, dtype=float)
    return _dressed(shares, table, "frequencies", "share of the squares", record(source, settings), settings)


def ewma(obj: xr.DataArray | xr.Dataset, given: Mapping[str, Any]) -> xr.DataArray:
    """The shares smoothed from equal ones. A skipped frame gives NaN and leaves the level as it was."""
    source, settings, table = _counted(obj, given)
    table, time = along_time(table, source.time, "ewma")
    measure = Measure.of({**settings, "statistic": "distance"})
    least = np.clip(measure.size(find_geometry(table, {**source.about, **settings}, measure).table), 1, MIN_SQUARES)
    step = functools.partial(_smooth, lam=settings["lam"], pairs=len(overlaps(settings["classes"])))
    state = np.zeros((*table.shape[1:-3], len(measure.delays), 7 if settings["classes"] else 4))
    shares = scan(step, table.data, np.zeros(len(table), np.int8), state, least)["shares"]
    attrs = record(source, settings, time_dim=time, lam=settings["lam"])
    return _dressed(shares, table, "ewma", "smoothed share of the squares", attrs, settings)


def _counted(obj: xr.DataArray | xr.Dataset, given: Mapping[str, Any]) -> tuple[Source, dict[str, Any], xr.DataArray]:
    source = open_source(obj, given)
    settings = with_defaults(source.options, lam=0.1)
    table = count(source, settings, settings["classes"])
    check_free(("type", "delay"), table.dims)
    return source, settings, table


def _divide(counts: np.ndarray) -> np.ndarray:
    total = counts.sum(axis=-1, keepdims=True)
    return counts / np.where(total > 0, total, np.nan)


def _smooth(
    table: np.ndarray, _: Any, state: np.ndarray, least: np.ndarray, lam: float, pairs: int
) -> dict[str, np.ndarray]:
    from xsop.kernels.smoothing import smooth

    counts = table[..., 0, :, :-pairs]
    used, equal = (counts.sum(axis=-1) >= least)[..., None], 1 / counts.shape[-1]
    states = smooth(np.where(used, _divide(counts) - equal, np.nan), state, lam)[1]
    return {"shares": np.where(used, states[..., :-1] + equal, np.nan), "state": states}


def _dressed(
    shares: Any, table: xr.DataArray, step: str, long_name: str, attrs: dict[str, Any], settings: Mapping[str, Any]
) -> xr.DataArray:
    """Label shares (..., delay, class), and attach the table as coordinates."""
    classes, kinds = settings["classes"], overlaps(settings["classes"])
    dims: tuple[Hashable, ...] = table.dims[: -len(INNER)]
    coords: dict[Hashable, Any] = {**own_coords(table, dims)}
    fields = table.data[..., 0, :, :]
    if settings["window"] is None:
        shares, fields = shares[..., 0, :], fields[..., 0, :]
    else:
        dims = (*dims, "delay")
        for name, values in zip(("dy", "dx"), np.transpose(delays_of(settings)), strict=True):
            coords[name] = ("delay", values, {"long_name": f"delay along {name[1]}", "units": "1"})
    counts = fields[..., : -len(kinds)]
    about = {"long_name": f"{classes} class: {', '.join(CLASS_NAMES)}" if classes else "ordinal type"}
    coords["type"] = ("type", np.arange(1, counts.shape[-1] + 1), about)
    coords["counts"] = ((*dims, "type"), counts, {"long_name": "squares of this type", "units": "1"})
    coords["n_squares"] = (dims, counts.sum(axis=-1), {"long_name": "complete squares", "units": "1"})
    for k, kind in enumerate(kinds):
        pairs = fields[..., k - len(kinds)]
        coords[f"n_{kind}"] = (dims, pairs, {"long_name": f"{kind} pairs of overlapping squares", "units": "1"})
    attrs = {"long_name": long_name, "units": "1", **attrs, "xsop_step": step}
    return placed(xr.DataArray(shares, coords, (*dims, "type"), step, attrs))
