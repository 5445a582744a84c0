"""A long chart as a row of resumed ones, each small enough to hold and quick enough to lose."""

import warnings
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from xsop.charts import baselines
from xsop.cli.chart_bar import within
from xsop.progress import active_client

_BYTES_PER_THREAD = 8e6  # of results
_MOST_BYTES = 256e6
_FIRST_CHUNKS, _MOST_CHUNKS = 8, 256  # per thread
_SECONDS = 5


def batches(
    cube: xr.DataArray, options: dict[str, Any], size: int | None, advance: Callable[[float], None]
) -> Iterator[xr.Dataset]:
    """The chart of ``cube``, computed in parts of ``size`` frames, or else of whole chunks for some seconds."""
    time = options["time"]
    if time not in cube.dims:
        cube.sop.chart(**options)  # it says what is lacking
    if cube[time].dtype.kind == "U":  # names have no order to resume by
        size = cube.sizes[time]
    client = active_client()
    threads = max(sum(client.nthreads().values()), 1) if client else CPU_COUNT
    ends = np.cumsum(cube.chunksizes[time])
    per_step = cube.data.npartitions / ends.size
    chunks, most = _FIRST_CHUNKS * threads, cube.sizes[time]
    start = 0
    while start < cube.sizes[time]:
        ahead = ends[ends > start][: max(1, int(chunks / per_step))]
        stop = int(ahead[ahead <= start + most].max(initial=ahead[0]))
        stop = stop if size is None else min(start + size, cube.sizes[time])
        lazy = _chart(cube, time, start, stop, options)
        most = int(min(_BYTES_PER_THREAD * threads, _MOST_BYTES) * (stop - start) / lazy.nbytes)
        if size is None and stop - start > 2 * most and stop > ahead[0]:
            continue  # now that the size of a frame's results is known
        began = monotonic()
        with within(advance, start, stop):
            batch = lazy.compute()
        advance(stop)
        chunks = min(chunks * 2, _MOST_CHUNKS * threads) if monotonic() - began < _SECONDS else chunks
        options = {name: options[name] for name in ("time", "y", "x")} | {"resume": batch.isel({time: [-1]}).copy(True)}
        start = stop
        yield batch


def _chart(cube: xr.DataArray, time: Any, start: int, stop: int, options: dict[str, Any]) -> xr.Dataset:
    part = cube.isel({time: slice(start, stop)})
    labels = options.get("baseline")
    if start:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the first batch has said it all
            return part.sop.chart(**options)
    if not isinstance(labels, slice) or options.get("resume") is not None or stop == cube.sizes[time]:
        return part.sop.chart(**options)
    numbered = cube if time in cube.indexes else cube.assign_coords({time: np.arange(cube.sizes[time])})
    if baselines.select(numbered, time, labels).indexes[time][-1] <= numbered.indexes[time][stop - 1]:
        return part.sop.chart(**options)
    # The baseline ends after this batch, so it goes in as a cube of its own.
    chart = part.sop.chart(**{**options, "baseline": baselines.select(numbered, time, labels)})
    return chart.assign_attrs(baseline=baselines.describe(labels, time))
