"""A long result as a row of resumed ones, each small enough to hold and quick enough to lose."""

import warnings
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass
from time import monotonic

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from xsop.io.formats.common.base import DamagedFile
from xsop.jobs.sources.files import Source
from xsop.jobs.task import Step
from xsop.progress import Advance, active_client, compute_within

_BYTES_PER_THREAD = 8e6  # of results
_MOST_BYTES = 256e6
_FIRST_CHUNKS, _MOST_CHUNKS = 8, 256  # per thread
_SECONDS = 5


@dataclass(frozen=True)
class Feed:
    """The frames of a source as a result needs them: along its ``time``, and labelled in its way with ``times``."""

    source: Source
    time: Hashable
    times: np.ndarray | None
    coords: Collection[Hashable]  # other coordinates along time are dropped, since later files may lack them

    def cube(self, frames: np.ndarray) -> xr.DataArray:
        cube, own = self.source.cube(frames), self.source.time
        if own is None:  # a single field
            return cube.expand_dims(self.time)
        cube = cube.drop_vars([n for n, c in cube.coords.items() if own in c.dims and n not in (own, *self.coords)])
        if self.times is not None and self.times is not self.source.times:
            cube = cube.assign_coords({own: (own, self.times[frames], cube[own].attrs)})
        return cube if own == self.time else cube.rename({own: self.time})


def batches(
    feed: Feed,
    frames: np.ndarray,
    step: Step,
    follow: Callable[[xr.Dataset], Step],
    advance: Advance,
    size: int | None = None,
    set_aside: bool = False,
) -> Iterator[tuple[np.ndarray, xr.Dataset]]:
    """Some of ``frames`` at a time, with their result: ``size`` of them, or else whole chunks for some seconds.

    With ``set_aside``, frames that cannot be read are left out.
    """
    cube, time = feed.cube(frames), feed.time
    if cube[time].dtype.kind == "U":  # names have no order to resume by
        size = frames.size
    client = active_client()
    threads = max(sum(client.nthreads().values()), 1) if client else CPU_COUNT
    ends = np.cumsum(cube.chunksizes.get(time, [frames.size]))
    per_step = getattr(cube.data, "npartitions", 1) / ends.size
    chunks, most = _FIRST_CHUNKS * threads, frames.size
    readable = np.ones(frames.size, bool)
    start, first = 0, True
    while start < frames.size:
        ahead = ends[ends > start][: max(1, int(chunks / per_step))]
        stop = int(ahead[ahead <= start + most].max(initial=ahead[0]))
        stop = stop if size is None else min(start + size, frames.size)
        part = frames[start:stop][readable[start:stop]]
        if not part.size:
            start = stop
            continue
        with warnings.catch_warnings():
            if not first:
                warnings.simplefilter("ignore", UserWarning)  # the first batch has said it all
            lazy = step(cube if part.size == frames.size else feed.cube(part))
        held = sum(variable.nbytes for variable in lazy.variables.values() if time in variable.dims)
        most = int(min(_BYTES_PER_THREAD * threads, _MOST_BYTES) * part.size / held)
        if size is None and part.size > 2 * most and stop > ahead[0]:
            continue  # now that the size of a frame's results is known
        began = monotonic()
        try:
            (batch,) = compute_within(advance, start, stop, lazy)
        except DamagedFile as error:
            if not (set_aside and (lost := feed.source.unreadable(part, error)).any()):
                raise
            readable &= ~np.isin(frames, part[lost])
            chunks = max(chunks // 4, threads)  # so that little is read twice where damage is frequent
            continue
        chunks = min(chunks * 2, _MOST_CHUNKS * threads) if monotonic() - began < _SECONDS else chunks
        start, first, step = stop, False, follow(batch)
        yield part, batch
    advance(frames.size)
