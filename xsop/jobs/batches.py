"""Computing a long result in batches. Each is small enough for memory, and so short that a kill loses little."""

import warnings
from collections.abc import Callable, Hashable, Iterator
from time import monotonic

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from xsop.io.formats.common.base import DamagedFile
from xsop.jobs.feed import Feed
from xsop.jobs.task import Step
from xsop.progress import Advance, active_client, compute_within

# The results of a batch are held in memory. More threads need longer batches to stay busy, up to a limit.
_BYTES_PER_THREAD = 8e6
_MOST_BYTES = 256e6
# A batch that exceeds its memory by less than this factor is not worth setting up again.
_TOLERATED_EXCESS = 2

# The first batch is short, so that something is saved early. Very long ones would make dask's graph slow.
_FIRST_CHUNKS_PER_THREAD = 8
_MOST_CHUNKS_PER_THREAD = 256

# Batches double in length until one takes this long. Saving then costs little beside computing.
_SECONDS_PER_BATCH = 5

# A batch with damage is computed twice. So batches shrink by this factor after damage, in case more follows.
_SHRINK_AFTER_DAMAGE = 4


def batches(
    feed: Feed,
    frames: np.ndarray,
    first_step: Step,
    next_step: Callable[[xr.Dataset], Step],
    advance: Advance,
    length: int | None = None,
    skip_unreadable: bool = False,
) -> Iterator[tuple[np.ndarray, xr.Dataset]]:
    """Yield some of ``frames`` at a time, with their computed result.

    A batch has ``length`` frames, or by default as many whole chunks as take a few seconds.
    """
    cube = feed.cube(frames)
    sizer = _BatchSizer(cube, feed.time, length)
    is_readable = np.ones(frames.size, bool)
    step = first_step
    is_first = True

    start = 0
    while start < frames.size:
        stop = sizer.stop_after(start)
        batch_frames = frames[start:stop][is_readable[start:stop]]
        if batch_frames.size == 0:
            start = stop
            continue

        batch_cube = cube if batch_frames.size == frames.size else feed.cube(batch_frames)
        lazy_result = step(batch_cube) if is_first else _without_warnings(step, batch_cube)
        sizer.note_memory(lazy_result, batch_frames.size)
        if sizer.is_too_large(start, stop, batch_frames.size):
            continue  # try again with fewer frames

        began = monotonic()
        try:
            (result,) = compute_within(advance, start, stop, lazy_result)
        except DamagedFile as error:
            if not skip_unreadable:
                raise
            unreadable = batch_frames[feed.inventory.find_unreadable(batch_frames, error)]
            if unreadable.size == 0:
                raise
            is_readable[np.isin(frames, unreadable)] = False
            sizer.note_damage()
            continue  # try again without these frames
        sizer.note_duration(monotonic() - began)

        start = stop
        step = next_step(result)
        is_first = False
        yield batch_frames, result
    advance(frames.size)


class _BatchSizer:
    """Chooses where each batch ends, from the time and the memory that the earlier ones took."""

    def __init__(self, cube: xr.DataArray, time: Hashable, fixed_length: int | None) -> None:
        self._time = time
        self._frame_count = cube.sizes[time]
        self._threads = _thread_count()

        # Frames that are labelled with names have no order, so they cannot be resumed after a batch.
        has_names = cube[time].dtype.kind == "U"
        self._fixed_length = self._frame_count if has_names else fixed_length

        # A batch ends where a chunk ends, so that no chunk is read twice.
        self._chunk_ends = np.cumsum(cube.chunksizes.get(time, [self._frame_count]))
        chunk_count = getattr(cube.data, "npartitions", 1)
        self._chunks_across_grid = chunk_count / self._chunk_ends.size

        self._most_chunks = _FIRST_CHUNKS_PER_THREAD * self._threads
        self._most_frames = self._frame_count

    def stop_after(self, start: int) -> int:
        """The end of the batch that begins at ``start``."""
        if self._fixed_length is not None:
            return min(start + self._fixed_length, self._frame_count)

        ends = self._chunk_ends_after(start)
        shortest = ends[0]
        chunks_along_time = int(self._most_chunks / self._chunks_across_grid)
        ends = ends[:chunks_along_time]
        ends = ends[ends <= start + self._most_frames]
        return int(ends.max(initial=shortest))

    def is_too_large(self, start: int, stop: int, frame_count: int) -> bool:
        """Whether this batch needs far too much memory, and a shorter one is possible."""
        if self._fixed_length is not None:
            return False
        shortest = self._chunk_ends_after(start)[0]
        return stop > shortest and frame_count > _TOLERATED_EXCESS * self._most_frames

    def note_memory(self, lazy_result: xr.Dataset, frame_count: int) -> None:
        """Learn how much memory the results of a frame take."""
        along_time = [variable for variable in lazy_result.variables.values() if self._time in variable.dims]
        result_bytes = sum(variable.nbytes for variable in along_time)
        allowed_bytes = min(_BYTES_PER_THREAD * self._threads, _MOST_BYTES)
        self._most_frames = int(allowed_bytes * frame_count / result_bytes)

    def note_duration(self, seconds: float) -> None:
        if seconds < _SECONDS_PER_BATCH:
            self._most_chunks = min(2 * self._most_chunks, _MOST_CHUNKS_PER_THREAD * self._threads)

    def note_damage(self) -> None:
        self._most_chunks = max(self._most_chunks // _SHRINK_AFTER_DAMAGE, self._threads)

    def _chunk_ends_after(self, start: int) -> np.ndarray:
        return self._chunk_ends[self._chunk_ends > start]


def _thread_count() -> int:
    client = active_client()
    if not client:
        return CPU_COUNT
    # A cluster may have no workers yet.
    return max(sum(client.nthreads().values()), 1)


def _without_warnings(step: Step, cube: xr.DataArray) -> xr.Dataset:
    """Later batches would only repeat the warnings of the first."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return step(cube)
