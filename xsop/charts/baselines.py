"""Centres and limits from in-control frames, per zone and per season."""

import functools
import json
from collections.abc import Mapping
from typing import Any

import dask.array as dsa
import numpy as np
import xarray as xr

from xsop.charts.recursion import Recursion
from xsop.cube.labels import in_memory


def describe(baseline: Any, time_of_cube: Any) -> str | None:
    """A baseline as the attributes record it: its first and last label."""
    if baseline is None:
        return None
    if isinstance(baseline, slice):
        if baseline.step is not None:
            raise ValueError("baseline must be a slice of consecutive frames, without a step.")
        return "/".join("" if end is None else str(end) for end in (baseline.start, baseline.stop))
    if not isinstance(baseline, xr.DataArray | xr.Dataset):
        raise ValueError(
            f'baseline must be a cube, or a slice of times such as slice("2020-01", "2020-06"), not {baseline!r}.'
        )
    index = baseline.indexes.get(time_of_cube)
    return "cube" if index is None or index.empty else f"{index[0]}/{index[-1]}"


def select(table: xr.DataArray, time: Any, labels: slice) -> xr.DataArray:
    """The frames within a slice of labels, both ends included."""
    index = table.indexes[time]
    span = f"The cube runs from {index[0]} to {index[-1]}."
    try:
        chosen = table.sel({time: labels})
    except (TypeError, KeyError, ValueError, IndexError):
        raise ValueError(f"baseline={labels!r} is not a slice of the labels along {time!r}. {span}") from None
    if chosen.sizes[time] == 0:
        raise ValueError(f"baseline={labels!r} holds no frame. {span}")
    return chosen


def season_labels(table: xr.DataArray, time: Any, season: Any) -> np.ndarray:
    """Each frame's season, from a coordinate along time or a part of the date such as "time.month"."""
    if season is None:
        return np.zeros(table.sizes[time], int)
    name = f"{time}.{season[5:]}" if str(season).startswith("time.") else season
    try:
        labels = table[name] if isinstance(name, str) else None
    except (KeyError, AttributeError, TypeError):
        labels = None
    if labels is None or labels.dims != (time,):
        raise ValueError(
            f'season must be a part of the date such as "time.month", or a coordinate along {time!r}, not {season!r}.'
        )
    values = in_memory(labels).values
    return values if values.dtype.kind in "iu" else values.astype(str)


def season_index(labels: np.ndarray, known: str) -> np.ndarray:
    """The place of each frame's season among those of the baseline, which ``known`` lists as JSON."""
    places = {label: k for k, label in enumerate(json.loads(known))}
    distinct, index = np.unique(labels, return_inverse=True)
    if absent := [label for label in distinct.tolist() if label not in places]:
        raise ValueError(f"The baseline has no frame of the season {absent[0]!r}. Lengthen it, or use coarser seasons.")
    return np.array([places[label] for label in distinct.tolist()], int)[index]


def fit(
    recursion: Recursion, table: Any, labels: np.ndarray, settings: Mapping[str, Any], zone_axes: int
) -> tuple[Any, str]:
    """The norms (season, ..., part + 2) that ``Recursion`` takes, lazy if the table is, and the seasons as JSON."""
    from xsop.limits.baseline import MIN_FRAMES

    seasons, index, frames = np.unique(labels, return_inverse=True, return_counts=True)
    if frames.min() < MIN_FRAMES:
        which = f" in the season {seasons[frames.argmin()].item()!r}" if settings["season"] else ""
        raise ValueError(f"The baseline is too short: it has {frames.min()} frames{which}, and needs {MIN_FRAMES}.")
    design = {name: settings[name] for name in ("lam", "arl0", "side", "resample", "limit", "season")}
    job = functools.partial(_fit, recursion=recursion, index=index, design=design, zone_axes=zone_axes)
    first_seed = table[..., :1, :, :]
    if isinstance(table, np.ndarray):
        return job(first_seed), json.dumps(seasons.tolist())
    shape = (seasons.size, *table.shape[1:-3], len(recursion.measure.delays) + 2)
    gathered = first_seed.rechunk(-1, method="tasks")
    chunks, meta = [(size,) for size in shape], np.empty((0,) * len(shape))
    norms = dsa.map_blocks(job, gathered, drop_axis=(table.ndim - 2, table.ndim - 1), chunks=chunks, meta=meta)
    return norms, json.dumps(seasons.tolist())


def _fit(
    table: np.ndarray, recursion: Recursion, index: np.ndarray, design: dict[str, Any], zone_axes: int
) -> np.ndarray:
    """An unusable slice gets NaN. Only if all are unusable is that an error."""
    from xsop.limits.baseline import BaselineError, baseline_limit

    values = recursion.values(table)[..., 0, :]
    slices, signed = values.shape[1:-1], recursion.form == "signed"
    norms = np.full((index.max() + 1, *slices, values.shape[-1] + 2), np.nan)
    problem = None
    for place in np.ndindex(slices):
        try:
            norms[:, *place, :-1] = _center_and_scale(values[:, *place], index, design)
        except BaselineError as error:
            problem = problem or error
    usable = np.isfinite(norms[0, ..., 0])
    charts = np.broadcast_to(usable.sum(axis=tuple(range(-zone_axes, 0)), keepdims=True), slices)
    for place in np.ndindex(slices):
        if usable[place] and design["limit"] is None:
            own = norms[index, *place]
            try:
                norms[:, *place, -1] = baseline_limit(
                    (values[:, *place] - own[:, :-2]) / own[:, -2:-1],
                    **{name: design[name] for name in ("lam", "arl0", "side", "resample")},
                    distance="signed" if signed else "squares",
                    charts=int(charts[place]),
                )[1]
            except BaselineError as error:
                norms[:, *place], problem = np.nan, problem or error
        elif usable[place]:
            norms[:, *place, -1] = design["limit"]
    if problem and np.isnan(norms[..., -1]).all():
        raise problem
    return norms


def _center_and_scale(values: np.ndarray, index: np.ndarray, design: dict[str, Any]) -> np.ndarray:
    """Each season's mean and spread. The seasons then share one series, which keeps its correlation in time."""
    from xsop.limits.baseline import MIN_FRAMES, BaselineError

    rows = []
    for season in range(index.max() + 1):
        used = values[(index == season) & np.isfinite(values).all(axis=1)]
        which = " in one of its seasons" if design["season"] else ""
        if len(used) < MIN_FRAMES:
            raise BaselineError(
                f"The baseline is too short: {len(used)} of its frames have enough squares{which}, and it needs "
                f"{MIN_FRAMES}. Lengthen it, or choose a time with more data."
            )
        if design["limit"] is None and not np.ptp(used, axis=0).any():
            raise BaselineError(
                f"The statistic is constant in the baseline{which}, so its limits would have no width. Choose "
                "frames that vary."
            )
        scaled = design["season"] and design["limit"] is None
        rows.append([*used.mean(axis=0), np.sqrt(used.var(axis=0, ddof=1).mean()) if scaled else 1])
    return np.array(rows)
