"""The shares of the types in each frame, plain or smoothed. Both carry the counts, so that steps chain."""

import dataclasses
import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xsop.cube.metadata import check_free, own_coords, placed
from xsop.cube.scan import along_time, scan
from xsop.kernels.patterns.statistics import STATISTICS
from xsop.kernels.patterns.theory import CLASS_NAMES, overlaps
from xsop.options import LAM, STATISTIC, Given, check_lam, take_over
from xsop.patterns.counts import INNER, count, record
from xsop.patterns.inputs import PatternInput, open_counting
from xsop.patterns.options import MIN_SQUARES, CountOptions
from xsop.patterns.zone_sizes import find_geometry


def frequencies(obj: xr.DataArray | xr.Dataset, given: Given) -> xr.DataArray:
    """Each type's share of the complete squares; NaN where there is none."""
    source, counting, table = _counted(obj, given)
    counts = table.data[..., 0, :, : -len(overlaps(counting.classes))]
    shares = _divide(counts) if isinstance(counts, np.ndarray) else counts.map_blocks(_divide, dtype=float)
    return _to_dataset(shares, table, "frequencies", "share of the squares", record(source, counting), counting)


def ewma(obj: xr.DataArray | xr.Dataset, given: Given) -> xr.DataArray:
    """The shares smoothed from equal ones. A skipped frame gives NaN and leaves the level as it was."""
    source, counting, table = _counted(obj, given)
    table, time = along_time(table, source.time, "ewma")
    lam = None if given["lam"] is None else check_lam(given["lam"])
    lam = take_over({"lam": lam}, source.earlier.settled if source.earlier else {}, str(source.earlier))["lam"] or LAM
    measure = STATISTICS[STATISTIC].at(counting.delay, counting.window)
    measure = dataclasses.replace(measure, classes=counting.classes)  # only its sizes are needed
    least = np.clip(measure.size(find_geometry(table, counting, source.about.shape, measure).table), 1, MIN_SQUARES)
    step = functools.partial(_smooth, lam=lam, pairs=len(overlaps(counting.classes)))
    state = np.zeros((*table.shape[1:-3], len(measure.delays), 7 if counting.classes else 4))
    shares = scan(step, table.data, np.zeros(len(table), np.int8), state, least)["shares"]
    attrs = record(source, counting, time_dim=time, lam=lam)
    return _to_dataset(shares, table, "ewma", "smoothed share of the squares", attrs, counting)


def _counted(obj: xr.DataArray | xr.Dataset, given: Given) -> tuple[PatternInput, CountOptions, xr.DataArray]:
    source, counting = open_counting(obj, given)
    table = count(source, counting, counting.classes)
    check_free(("type", "delay"), table.dims)
    return source, counting, table


def _divide(counts: np.ndarray) -> np.ndarray:
    total = counts.sum(axis=-1, keepdims=True)
    return counts / np.where(total > 0, total, np.nan)


def _smooth(
    table: np.ndarray, _: object, state: np.ndarray, least: np.ndarray, lam: float, pairs: int
) -> dict[str, np.ndarray]:
    from xsop.kernels.smoothing import smooth

    counts = table[..., 0, :, :-pairs]
    used, equal = (counts.sum(axis=-1) >= least)[..., None], 1 / counts.shape[-1]
    states = smooth(np.where(used, _divide(counts) - equal, np.nan), state, lam)[1]
    return {"shares": np.where(used, states[..., :-1] + equal, np.nan), "state": states}


def _to_dataset(
    shares: Any, table: xr.DataArray, step: str, long_name: str, attrs: dict[str, object], counting: CountOptions
) -> xr.DataArray:
    """Label shares (..., delay, class), and attach the table as coordinates."""
    classes, kinds = counting.classes, overlaps(counting.classes)
    dims: tuple[Hashable, ...] = table.dims[: -len(INNER)]
    coords: dict[Hashable, Any] = {**own_coords(table, dims)}
    fields = table.data[..., 0, :, :]
    if counting.window is None:
        shares, fields = shares[..., 0, :], fields[..., 0, :]
    else:
        dims = (*dims, "delay")
        for name, values in zip(("dy", "dx"), np.transpose(counting.delays), strict=True):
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
