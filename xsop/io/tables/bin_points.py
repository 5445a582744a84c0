"""Point events, such as fires or lightning strikes, as a lazy cube of counts."""

import datetime
import itertools
import warnings
from collections.abc import Hashable
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.task_spec import Task
from dask.tokenize import tokenize

from xsop.cube.metadata import own_coords, to_attrs
from xsop.io.paths import with_options
from xsop.io.remote import StorageOptions
from xsop.io.tables.bins import Axis, Bounds, Period, check_bounds, check_instant, check_period, unwrapped
from xsop.io.tables.columns import Names
from xsop.io.tables.dates import Zone, check_timezone
from xsop.io.tables.doubts import warn_of_empty_cells, warn_of_stray_date
from xsop.io.tables.table import Table, TableSource
from xsop.message import Message
from xsop.options import check_flag, check_number, check_pair

Instant = str | datetime.date | np.datetime64

MAX_CELLS = 200_000_000  # in one frame; the globe at 0.02 degrees has 162 million
MAX_PERIODS = 5_000_000  # nine years of minutes
MAX_COUNTS = 10**12  # cells times periods
_CHUNK = 8_000_000  # cells
_DAY = 86_400 * 10**6  # microseconds


def bin_points(
    table: TableSource,
    *,
    period: str | datetime.timedelta | np.timedelta64,
    cell: float | tuple[float, float] | None = None,
    shape: int | tuple[int, int] | None = None,
    bounds: Bounds | None = None,
    start: Instant | None = None,
    end: Instant | None = None,
    time: Names = None,
    lon: Hashable = None,
    lat: Hashable = None,
    skip_incomplete: bool = False,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    timezone: Zone = None,
    storage_options: StorageOptions | None = None,
) -> xr.DataArray:
    """Count events in each cell of a longitude-latitude grid and each period of time.

    Parameters
    ----------
    table : DataFrame, path or URL
        One row per event. CSV text may be compressed. NASA's FIRMS and NOAA's Storm Events need no column names.
    period : str or timedelta
        The length of a frame: "10min", "1h", "1D", "1W" (from Monday), "1M" (calendar months) or "1Y".
    cell : float or (float, float), optional
        The size of a cell in degrees, or its height and width. Give this or ``shape``.
    shape : int or (int, int), optional
        The number of cells along latitude and longitude.
    bounds : (west, south, east, north), optional
        The region; events outside are left out. By default it just holds the events, so give it whenever two
        tables must share a grid, as in daily updates. It grows east and north to whole cells.
    start, end : date, optional
        The cube holds the whole periods from ``start`` up to ``end``. By default it runs from the period of
        the first event to that of the last.
    time, lon, lat : str, optional
        Column names, where they are not the usual ones. ``time`` may be a pair: the date and the time of day.
    skip_incomplete : bool, default False
        Leave out rows that lack a time or a place, where otherwise they are an error.
    encoding, sep, decimal, date_format : str, optional
        How the text is written. They are needed only when an error asks for them.
    timezone : str, optional
        The zone of times that name none, such as "Europe/Kyiv" or "+02:00". The default is UTC.
    storage_options : dict, optional
        fsspec's options for a URL.

    Returns
    -------
    DataArray
        Lazy int32 counts with dimensions (time, lat, lon), empty periods included. Frames are labelled by
        their start in UTC, and cells by their centre. The attributes ``events_outside`` and
        ``events_incomplete`` say how many rows were left out.

    Notes
    -----
    An event on an edge belongs to the cell north or east of it, if there is one, and to the later period.
    A date far from all others draws a warning, and so does a grid in which under 1% of the cells hold an event.
    A cube may have 200 million cells in a frame, 5 million frames, and 10^12 counts in all.

    Examples
    --------
    >>> import pandas as pd, xsop
    >>> fires = pd.DataFrame({"date": ["2024-03-01", "2024-03-01", "2024-03-03"],
    ...                       "lon": [30.2, 30.7, 31.5], "lat": [50.1, 50.9, 50.5]})
    >>> xsop.bin_points(fires, cell=1, period="1D").values.tolist()
    [[[2, 0]], [[0, 0]], [[0, 1]]]
    """
    widths, sizes = _check_grid(cell, shape)
    bounds, zone = check_bounds(bounds), check_timezone(timezone)
    start, end = check_instant("start", start, zone), check_instant("end", end, zone)
    periods = check_period(period, start)
    skip_incomplete = check_flag("skip_incomplete", skip_incomplete)
    # Refuse what the options alone make too large, before a long file is read.
    nothing = np.zeros(0)
    known_cells = _cells(*_axes(bounds, widths, sizes, nothing, nothing)) if bounds else 1
    if start is not None and end is not None:
        _span(periods, start, end, nothing, known_cells)

    rows = Table(
        with_options(table, storage_options),
        names=(time, lon, lat),
        encoding=encoding,
        sep=sep,
        decimal=decimal,
        date_format=date_format,
        timezone=zone,
    )
    times, lons, lats, incomplete = _events(rows, time, lon, lat, skip_incomplete, start, end)
    if not times.size and (bounds is None or start is None or end is None):
        raise ValueError(
            Message(
                "There are no events in {name}. For a cube of zeros, give `bounds=`, `start=` and `end=`.",
                name=rows.name,
            )
        )
    y, x = _axes(bounds, widths, sizes, lats, lons)
    first, frames = _span(periods, start, end, times, _cells(y, x))

    if periods.unit == "us" and periods.length < _DAY and times.size > 9 and not np.ptp(times.view(np.int64) % _DAY):
        warnings.warn(
            Message(
                "The period is under a day, but all events in {name} have one time of day. If that is in a column of "
                "its own, name both with `time=('date', 'clock')`.",
                name=rows.name,
            ),
            stacklevel=2,
        )
    places = (periods.index(times) - first, y.index(lats), x.index(lons, turn=360))
    inside = (np.minimum.reduce(places) >= 0) & (places[0] < frames)
    if times.size and not inside.any():
        warnings.warn(
            f"None of the {times.size:,} events lies within bounds (west, south, east, north), start and end. They "
            f"span ({lons.min():g}, {lats.min():g}, {lons.max():g}, {lats.max():g}), {times.min()} to {times.max()}.",
            stacklevel=2,
        )
    size, counted = (frames, y.size, x.size), [place[inside] for place in places]
    warn_of_empty_cells(counted, frames, y, x)
    cube = xr.DataArray(
        _lazy_counts(np.sort(np.ravel_multi_index(counted, size)), size),
        dims=("time", "lat", "lon"),
        coords={
            "time": ("time", periods.starts(first, frames), {"standard_name": "time", "long_name": "start of period"}),
            "lat": ("lat", y.centres(), {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": ("lon", x.centres(), {"standard_name": "longitude", "units": "degrees_east"}),
        },
        name="events",
    )
    settings = {
        "period": period,
        "cell": (y.width, x.width),
        "grid_bounds": np.round([x.origin, y.origin, x.end, y.end], 10),
        "events_outside": int((~inside).sum()),
        "events_incomplete": incomplete,
    }
    cube.attrs = {"long_name": "number of events", "units": "1", **to_attrs(settings)}
    cube.encoding = {"_FillValue": None}  # so that no format takes the zeros for gaps
    return cube.assign_coords(own_coords(cube, cube.dims))


def _check_grid(cell: Any, shape: Any) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
    """The widths and the numbers of cells along (lat, lon); one of the two pairs is (None, None)."""
    if (cell is None) == (shape is None):
        raise ValueError(
            Message("Give either `cell=`, the size of a cell in degrees, or `shape=`, the number of cells.")
        )
    if cell is None:
        return (None, None), check_pair("shape", shape, most=MAX_CELLS)
    pair = (cell, cell) if np.ndim(cell) == 0 else tuple(cell)
    if len(pair) != 2:
        raise ValueError(
            Message("`cell` must be one size in degrees or two, along latitude and longitude, not {cell!r}.", cell=cell)
        )
    return tuple(check_number(Message("`cell` (in degrees)"), width, above=1e-7, most=360) for width in pair), (
        None,
        None,
    )


def _events(
    rows: Table,
    time: Names,
    lon: Hashable,
    lat: Hashable,
    skip: bool,
    start: np.datetime64 | None,
    end: np.datetime64 | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The times, longitudes and latitudes of the complete rows, and the number of the others."""
    time, lon, lat = rows.find_time(time), rows.find("lon", lon), rows.find("lat", lat)
    if lon == lat:
        raise ValueError(Message("`lon=` and `lat=` both mean the column {lon!r}. Name two columns.", lon=lon))
    times, lons, lats = rows.times(time), rows.numbers(lon, (-180, 360)), rows.numbers(lat, (-90, 90))
    if times.dtype.kind != "M":
        raise ValueError("Events need dates of the standard calendar. Convert them with pandas.to_datetime.")
    gaps = {"time": np.isnat(times), "longitude": np.isnan(lons), "latitude": np.isnan(lats)}
    incomplete = np.logical_or.reduce(list(gaps.values()))
    if incomplete.any() and not skip:
        row = int(incomplete.argmax())
        lacking = " and no ".join(name for name, gap in gaps.items() if gap[row])
        raise ValueError(
            Message(
                "The event on {where} has no {lacking} ({count:,} of {total:,} rows are incomplete). Fill it in, or "
                "leave such rows out with `skip_incomplete=True`.",
                where=rows.where(row),
                lacking=lacking,
                count=incomplete.sum(),
                total=incomplete.size,
            )
        )
    beyond = (times < start if start is not None else False) | (times >= end if end is not None else False)
    warn_of_stray_date(np.where(incomplete | beyond, np.datetime64("NaT", "us"), times), rows.where)
    return times[~incomplete], lons[~incomplete], lats[~incomplete], int(incomplete.sum())


def _axes(bounds: Bounds | None, widths: Any, sizes: Any, lats: np.ndarray, lons: np.ndarray) -> tuple[Axis, Axis]:
    if bounds is None:
        lons = unwrapped(lons)
        if widths[0] is not None:
            seam = 180 if lons.min() < 0 and lons.max() <= 180 else 360
            return Axis.around(lats, widths[0], 90), Axis.around(lons, widths[1], seam)
        bounds = (lons.min(), lats.min(), lons.max(), lats.max())
        if bounds[0] == bounds[2] or bounds[1] == bounds[3]:
            raise ValueError(
                Message("The events span no area that `shape=` could divide. Give `bounds=`, or use `cell=`.")
            )
    west, south, east, north = bounds
    return Axis.between(south, north, widths[0], sizes[0]), Axis.between(west, east, widths[1], sizes[1])


def _cells(y: Axis, x: Axis) -> int:
    if y.size * x.size > MAX_CELLS:
        raise ValueError(
            Message(
                "A grid of {rows:,} x {columns:,} cells, from latitude {south:g} to {north:g} and longitude {west:g} "
                "to {east:g}, is over the limit of {max_cells:,}. Use larger cells, or `bounds=`.",
                rows=y.size,
                columns=x.size,
                south=y.origin,
                north=y.end,
                west=x.origin,
                east=x.end,
                max_cells=MAX_CELLS,
            )
        )
    return y.size * x.size


def _span(
    periods: Period, start: np.datetime64 | None, end: np.datetime64 | None, times: np.ndarray, cells: int
) -> tuple[int, int]:
    """The number of the first period, and how many there are."""
    low, high = times.min() if start is None else start, times.max() if end is None else end
    first = int(periods.index(low))
    frames = int(periods.index(high)) + (end is None) - first
    span = f"from {low.astype('M8[s]')} to {high.astype('M8[s]')}"
    if frames < 1:
        raise ValueError(Message("There is no whole period {span}. Check `start=`, `end=` and `period=`.", span=span))
    if frames > MAX_PERIODS or frames * cells > MAX_COUNTS:
        raise ValueError(
            Message(
                "The {frames:,} periods {span} are over the limit of {max_periods:,} periods, or of {max_counts:.0e} "
                "counts in all. Use a longer period or larger cells; if a date is stray, give `start=` and `end=`.",
                frames=frames,
                span=span,
                max_periods=MAX_PERIODS,
                max_counts=MAX_COUNTS,
            )
        )
    return first, frames


def _lazy_counts(places: np.ndarray, size: tuple[int, int, int]) -> dask.array.Array:
    """Counts from sorted flat indices. Each chunk is one run of indices, so a task holds only its own events."""
    frames, ny, nx = size
    steps = (max(_CHUNK // (ny * nx), 1), max(_CHUNK // nx, 1), nx)
    chunks = tuple(tuple(min(step, n - k) for k in range(0, n, step)) for step, n in zip(steps, size, strict=True))
    corners = list(itertools.product(range(0, frames, steps[0]), range(0, ny, steps[1])))
    offsets = [(t * ny + i) * nx for t, i in corners]
    parts = np.split(places, np.searchsorted(places, offsets[1:]))
    name = f"bin-points-{tokenize(places, size)}"
    graph = {}
    for (t, i), offset, part in zip(corners, offsets, parts, strict=True):
        k, m = t // steps[0], i // steps[1]
        graph[name, k, m, 0] = Task((name, k, m, 0), _count, part - offset, (chunks[0][k], chunks[1][m], nx))
    return dask.array.Array(graph, name, chunks, meta=np.zeros((0, 0, 0), np.int32))


def _count(places: np.ndarray, shape: tuple[int, int, int]) -> np.ndarray:
    counts = np.zeros(shape, np.int32)
    filled, numbers = np.unique(places, return_counts=True)
    counts.ravel()[filled] = numbers
    return counts
