"""Which frames form a baseline, and in which seasons."""

import json
from collections.abc import Hashable

import dask.array as dsa
import numpy as np
import pandas as pd
import xarray as xr

from xsop.charts.ewma import Recursion
from xsop.charts.norms import Norms
from xsop.charts.options import ChartOptions
from xsop.cube.savable import in_local_time
from xsop.cube.times import in_memory
from xsop.message import Message


def describe(baseline: object, time_of_cube: Hashable) -> str | None:
    """A baseline as the attributes record it: its first and last label."""
    if baseline is None:
        return None
    if isinstance(baseline, slice):
        if baseline.step is not None:
            raise ValueError(Message("`baseline` must be a slice of consecutive frames, without a step."))
        return "/".join("" if end is None else str(end) for end in (baseline.start, baseline.stop))
    if not isinstance(baseline, xr.DataArray | xr.Dataset):
        raise ValueError(
            Message(
                '`baseline` must be a cube, or a slice of times such as slice("2020-01", "2020-06"), not {baseline!r}.',
                baseline=baseline,
            )
        )
    index = baseline.indexes.get(time_of_cube)
    return "cube" if index is None or index.empty else f"{index[0]}/{index[-1]}"


def select(table: xr.DataArray, time: Hashable, labels: slice) -> xr.DataArray:
    """The frames within a slice of labels, both ends included."""
    index = in_local_time(table).indexes[time]
    if not isinstance(index, pd.PeriodIndex):  # a table labels periods by their starts
        labels = slice(*(end.start_time if isinstance(end, pd.Period) else end for end in (labels.start, labels.stop)))
    span = f"The cube runs from {index[0]} to {index[-1]}."
    try:
        chosen = table.isel({time: _span(index, labels)})
    except (TypeError, KeyError, ValueError, IndexError):
        raise ValueError(
            Message(
                "`baseline={labels!r}` is not a slice of the labels along {time!r}. {span}",
                labels=labels,
                time=time,
                span=span,
            )
        ) from None
    if chosen.sizes[time] == 0:
        raise ValueError(Message("`baseline={labels!r}` holds no frame. {span}", labels=labels, span=span))
    return chosen


def _span(index: pd.Index, labels: slice) -> slice:
    frames = xr.DataArray(np.arange(index.size), {"time": index}, ["time"]).sel(time=labels).values
    return slice(frames[0], frames[-1] + 1) if frames.size else slice(0)


def season_labels(table: xr.DataArray, time: Hashable, season: str | None) -> np.ndarray:
    """Each frame's season, from a coordinate along time or a part of the date such as "time.month"."""
    if season is None:
        return np.zeros(table.sizes[time], int)
    name = f"{time}.{season[5:]}" if str(season).startswith("time.") else season
    if isinstance(index := in_local_time(table).indexes.get(time), pd.DatetimeIndex) and index.tz:
        table = table.assign_coords({time: index.tz_localize(None)})  # seasons go by the local clock
    try:
        labels = table[name] if isinstance(name, str) else None
    except (KeyError, AttributeError, TypeError):
        labels = None
    if labels is None or labels.dims != (time,):
        raise ValueError(
            Message(
                '`season` must be a part of the date such as "time.month", or a coordinate along {time!r}, not '
                "{season!r}.",
                time=time,
                season=season,
            )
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


def fit(recursion: Recursion, frames: xr.DataArray, labels: np.ndarray, options: ChartOptions) -> Norms:
    """The norms of a baseline's table, lazy if that is."""
    from xsop.charts.fitting import BaselineFit
    from xsop.limits.baseline import MIN_FRAMES

    seasons, index, counts = np.unique(labels, return_inverse=True, return_counts=True)
    if counts.min() < MIN_FRAMES:
        which = f" in the season {seasons[counts.argmin()].item()!r}" if options.season else ""
        raise ValueError(f"The baseline is too short: it has {counts.min()} frames{which}, and needs {MIN_FRAMES}.")
    job, table = BaselineFit(recursion, options, index, frames[frames.dims[0]].values), frames.data[..., :1, :, :]
    if isinstance(table, np.ndarray):
        packed = job(table)
    else:
        shape = job.shape(table.shape)
        chunks, meta = [(size,) for size in shape], np.empty((0,) * len(shape))
        gathered = table.rechunk(-1, method="tasks")
        packed = dsa.map_blocks(
            job, gathered, drop_axis=(table.ndim - 2, table.ndim - 1), chunks=chunks, meta=meta, token="baseline"
        )
    return Norms.unpack(packed, len(recursion.measure.delays), json.dumps(seasons.tolist()))
