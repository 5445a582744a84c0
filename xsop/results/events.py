"""A chart's alarms as a table of events: when, how strong, and where."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import dask
import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube import earth
from xsop.cube.axes import find_axes
from xsop.cube.savable import in_local_time
from xsop.cube.zones import in_grid_order, tile_spans, tiles_are_circular, tiles_as_grid
from xsop.results.chart import is_chart, time_of

_BLOCK_VALUES = 2**19
_TOP_STATIONS = 5
_TILE_DIMS = ("tile_y", "tile_x")


class _Runs(NamedTuple):
    """The runs of alarms in a block of frames. A run belongs to one slice, and is known by its row."""

    table: pd.DataFrame  # slice, first, last, peak_frame, peak, size (the peak's distance from the centre)
    links: np.ndarray  # (2, link): runs of neighbouring tiles that overlap in time
    opening: np.ndarray  # per slice, the run at the block's first frame, or -1
    closing: np.ndarray


def events(chart: xr.DataArray | xr.Dataset) -> pd.DataFrame:
    """One row per run of alarms, in order of start. Runs in tiles that touch are one event."""
    if not isinstance(chart, xr.Dataset) or not is_chart(chart):
        raise ValueError("events() lists the alarms of a chart. Make one first, with .sop.chart().")
    chart, time = in_grid_order(in_local_time(chart)), time_of(chart)
    dims = [dim for dim in chart["alarm"].dims if dim not in (time, *_TILE_DIMS)]
    tiled = [dim for dim in _TILE_DIMS if dim in chart["alarm"].dims]
    closed = tuple(_closes(chart, dim) for dim in tiled)
    runs = _joined(_blocks(chart, [time, *dims, *tiled], closed))

    sizes = [chart.sizes[dim] for dim in (*dims, *tiled)]
    places = dict(zip((*dims, *tiled), np.unravel_index(runs["slice"].to_numpy(), sizes) if sizes else (), strict=True))
    grouped = runs.groupby("event")
    first, last, strongest = grouped["first"].min(), grouped["last"].max(), grouped["size"].idxmax().to_numpy(int)
    peaks, times = runs.loc[strongest], chart.get_index(time).to_numpy()
    table = {
        "start": times[first],
        "end": times[last],
        "frames": (last - first + 1).to_numpy(),
        "peak": peaks["peak"].to_numpy(),
        "peak_time": times[peaks["peak_frame"]],
    }
    table |= {str(dim): chart.get_index(dim).to_numpy()[index[strongest]] for dim, index in places.items()}
    if tiled:
        table["n_tiles"] = grouped["slice"].nunique().to_numpy()
    for dim, ring in zip(tiled, closed, strict=True):
        table[f"{dim[-1]}_min"], table[f"{dim[-1]}_max"] = _extent(chart, dim, runs.assign(tile=places[dim]), ring)
    if (points := _lon_lat(chart, time, {dim: index[strongest] for dim, index in places.items()})) is not None:
        table |= {name: degrees for name, degrees in zip(("lon", "lat"), points, strict=True) if name not in table}
    if "contribution" in chart and "station" in chart["contribution"].dims and not places:
        table["stations"] = _top_stations(chart.isel({time: peaks["peak_frame"].to_numpy()}), time)
    return pd.DataFrame(table).iloc[np.lexsort((peaks["slice"], first))].reset_index(drop=True)


def _closes(chart: xr.Dataset, dim: str) -> bool:
    """Whether the last tile touches the first: across north in a sweep, or around the globe."""
    cells = chart.coords.get("tile_rows" if dim == "tile_y" else "tile_columns")
    if cells is None or cells.size < 2 or not tiles_are_circular(chart, dim):
        return False
    span = float(np.ptp(tile_spans(chart, dim)[1]))
    return 360 - span < 1.5 * span / (np.nansum(cells.values) - 1)


def _extent(chart: xr.Dataset, dim: str, runs: pd.DataFrame, ring: bool) -> tuple[np.ndarray, np.ndarray]:
    """Where each event starts and ends along a tiled axis. Across a jump of 360, its start is the greater."""
    ends, smooth = tile_spans(chart, dim)
    tiles = runs[["event", "tile"]].drop_duplicates().sort_values(["event", "tile"])
    first, last = (tiles.groupby("event")["tile"].agg(end).to_numpy(int, copy=True) for end in ("min", "max"))
    if ring:  # an event that goes round the seam has one gap elsewhere
        event, tile = tiles.to_numpy().T
        gaps = np.flatnonzero((np.diff(event) == 0) & (np.diff(tile) > 1))
        first[event[gaps]], last[event[gaps]] = tile[gaps + 1], tile[gaps]
    ends = ends.astype(chart.coords.get(f"{dim}_first", chart[dim]).dtype)
    low, high = ends[first, 0], ends[last, -1]
    return (high, low) if smooth.size and smooth[0, 0] > smooth[-1, -1] else (low, high)


def _lon_lat(chart: xr.Dataset, time: Hashable, peaks: dict[Hashable, np.ndarray]) -> earth.Points | None:
    """Where on Earth the tile, region or pixel of each peak lies."""
    if "region" in peaks and "region_lon" in chart.coords:
        return chart["region_lon"].values[peaks["region"]], chart["region_lat"].values[peaks["region"]]
    if "tile_y" in peaks and "tile_x" in peaks:
        grid = tiles_as_grid(chart)
        y, x = (chart.attrs.get(f"{axis}_dim", axis) for axis in "yx")
        return earth.lon_lat(grid, y, x, peaks["tile_y"], peaks["tile_x"])
    if chart.attrs.get("chart") == "patterns" or not peaks:
        return None
    try:
        y, x = find_axes(chart["alarm"], time)[1:] if len(peaks) > 1 else (*peaks, *peaks)
    except ValueError:
        return None
    return earth.lon_lat(chart, y, x, peaks[y], peaks[x])


def _blocks(chart: xr.Dataset, dims: list[Hashable], closed: tuple[bool, ...]) -> list[_Runs]:
    """The runs, block by block, so that a stored chart need not fit in memory."""
    arrays = [chart[name].variable.transpose(*dims) for name in ("alarm", "statistic", "center")]
    frames, *slices = arrays[0].shape
    step = max(1, _BLOCK_VALUES // max(math.prod(slices), 1))
    starts = range(0, max(frames, 1), step)
    if arrays[0].chunks is None:
        parts = ([array[k : k + step].values for array in arrays] for k in starts)
        return [_runs(part[0], part[1], part[2], k, closed) for part, k in zip(parts, starts, strict=True)]
    # One graph for all blocks, so that a chart that is still lazy reads its cube once.
    lazy = [array.chunk(dict(zip(dims, (step, *slices), strict=True))).data for array in arrays]
    pieces = zip(*(array.to_delayed(optimize_graph=False).ravel() for array in lazy), starts, strict=True)
    return list(dask.compute(*(dask.delayed(_runs)(*piece, closed) for piece in pieces)))


def _runs(alarm: np.ndarray, statistic: np.ndarray, center: np.ndarray, offset: int, closed: tuple[bool, ...]) -> _Runs:
    shape = (len(alarm), math.prod(alarm.shape[1:]))
    where, frame = np.nonzero((alarm == 1).reshape(shape).T)
    new = (np.diff(where, prepend=-1) != 0) | (np.diff(frame, prepend=-2) != 1)
    run, first = np.cumsum(new) - 1, np.flatnonzero(new)
    last = np.r_[first[1:] - 1, run.size - 1][: first.size]
    value = statistic.reshape(shape)[frame, where]
    size = np.nan_to_num(np.abs(value - np.nan_to_num(center.reshape(shape)[frame, where])))
    peak = np.lexsort((-size, run))[first]
    frames = {"first": frame[first], "last": frame[last], "peak_frame": frame[peak]}
    columns = {"slice": where[first], **{name: index + offset for name, index in frames.items()}}
    table = pd.DataFrame({**columns, "peak": value[peak], "size": size[peak]})

    ids = np.full((max(shape[0], 1), shape[1]), -1, np.int64)
    ids[frame, where] = run
    links = [np.empty((2, 0), np.int64)]
    if closed and run.size:
        tiles = ids.reshape(-1, *(1, *alarm.shape[-len(closed) :])[-2:])
        tiles = np.pad(tiles, [(0, int(ring)) for ring in (False, False, *closed)[-3:]], mode="wrap")
        beside, beneath = (tiles[:, :, :-1], tiles[:, :, 1:]), (tiles[:, :-1], tiles[:, 1:])
        corners = (tiles[:, :-1, :-1], tiles[:, 1:, 1:]), (tiles[:, :-1, 1:], tiles[:, 1:, :-1])
        for one, other in (beside, beneath, *corners):
            both = (one >= 0) & (other >= 0)
            links.append(np.stack(np.divmod(np.unique(one[both] * first.size + other[both]), first.size)))
    return _Runs(table, np.concatenate(links, axis=1), ids[0].copy(), ids[-1].copy())


def _joined(blocks: list[_Runs]) -> pd.DataFrame:
    """All runs, with the number of their event."""
    starts = np.cumsum([0, *(len(block.table) for block in blocks)])
    links = [block.links + start for block, start in zip(blocks, starts, strict=False)]
    for k in range(1, len(blocks)):
        before, after = blocks[k - 1].closing, blocks[k].opening
        going_on = (before >= 0) & (after >= 0)
        links.append(np.stack([before[going_on] + starts[k - 1], after[going_on] + starts[k]]))
    pairs, event = np.concatenate(links, axis=1), np.arange(starts[-1])
    if pairs.size:
        from scipy.sparse import coo_array, csgraph

        graph = coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(event.size, event.size))
        event = csgraph.connected_components(graph, directed=False)[1]
    return pd.concat([block.table for block in blocks], ignore_index=True).assign(event=event)


def _top_stations(peaks: xr.Dataset, time: Hashable) -> list[str]:
    """For each frame, the stations that pushed hardest towards the limit that was crossed."""
    along = [coord for coord in peaks.coords.values() if coord.dims == ("station",)]
    named = [coord for coord in along if coord.attrs.get("cf_role") == "timeseries_id" or coord.name == "name"]
    names = (named[0] if named else peaks["station"]).values.astype(str)
    push = peaks["contribution"].where(~(peaks["statistic"] < peaks["lower"]), -peaks["contribution"])
    rows = push.transpose(time, "station").values
    return [", ".join(names[k] for k in np.argsort(-row)[:_TOP_STATIONS] if np.isfinite(row[k])) for row in rows]
