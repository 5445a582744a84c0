"""One run of a job: lock the output, make a plan, then compute and save batch by batch."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
import xarray as xr

from xsop.io import remote
from xsop.io.formats.common.base import ChangedFile
from xsop.io.output.atomic import check_output
from xsop.io.output.store import Output, temporary_output
from xsop.io.paths import Place, exists, full_name
from xsop.jobs.append.inputs import AppendInput
from xsop.jobs.append.plan import plan_append
from xsop.jobs.append.stored import StoredResult
from xsop.jobs.computation import Computation
from xsop.jobs.feed import Feed
from xsop.jobs.file_cache import FileCache
from xsop.jobs.options import JobOptions
from xsop.jobs.plan import Plan, plan_whole
from xsop.jobs.sources.base import FrameSource, Inventory
from xsop.jobs.task import Task
from xsop.message import Message
from xsop.progress import bar

_Found = TypeVar("_Found")

# A file that is replaced during a run makes the run plan again. A file that keeps changing ends it with an error.
_MOST_ATTEMPTS = 3


@dataclass
class Outcome:
    """What a run did."""

    # The time dimension of the result.
    time: Hashable
    # The times of the stored frames that stayed.
    kept: np.ndarray
    # The number of frames in the output before the run.
    stored: int
    # The number of frames that were computed. They follow the kept ones.
    frames: int = 0
    # Whether anything was written.
    saved: bool = False

    @property
    def recomputed(self) -> int:
        """The number of stored frames that did not stay."""
        return self.stored - self.kept.size


class Job:
    """A task on a source, with its output. Within its ``with`` block no other job writes there.

    ``other_inputs`` are further files that the task reads, so that no output overwrites them.
    """

    # These are known once ``run`` has finished.
    _outcome: Outcome
    _inventory: Inventory

    def __init__(
        self,
        task: Task,
        source: FrameSource,
        output: Place | None,
        options: JobOptions,
        other_inputs: Sequence[str] = (),
    ) -> None:
        self.task = task
        self.source = source
        self.options = options

        self.output: Output | None = None
        self.paths = source.paths
        if output is not None:
            self.output = Output(full_name(output), options.zarr_format)
            self.paths = self.output.without_itself(source.paths)
        self.inputs = [*self.paths, *other_inputs]
        if output is not None:
            check_output(output, self.inputs)

        self._exit_stack = contextlib.ExitStack()
        self._keeps_notes = False
        self._cache: FileCache | None = None
        # One outcome for each plan of the run.
        self._attempts: list[Outcome] = []
        # All computed frames, if one batch held them. They then need not be read back from the output.
        self._in_memory: xr.Dataset | None = None

    def __enter__(self) -> Self:
        output = self.output
        # A NetCDF file that is simply replaced needs neither a lock nor notes beside it.
        if output is not None and (self.options.append or output.is_zarr or exists(output.notes)):
            self._keeps_notes = True
            self._exit_stack.enter_context(output.locked())
        return self

    def __exit__(self, *_: object) -> None:
        self._exit_stack.close()

    def earlier(self, read: Callable[[xr.Dataset], _Found]) -> _Found | None:
        """What ``read`` finds in the result that the run will append to. None if there is no such result."""
        if self.output is None or not self._appends_to_stored():
            return None
        with self.output.open() as result:
            StoredResult(self.task, result, self.output.path)  # refuses a result that cannot be continued
            return read(result)

    def run(self, check_plan: Callable[[Plan], None] = lambda _: None) -> Outcome:
        """Do the work. ``check_plan`` may still refuse it, after the files are opened and before they are read."""
        self._attempts = []
        try:
            self._run_first_portions(check_plan)
            self._run_with_retries(self.paths, check_plan)
        except BaseException:
            self._warn_of_partial_output()
            raise

        self._outcome = _combined(self._attempts)
        if self._attempts[-1].frames != self._outcome.frames:
            self._in_memory = None  # it holds only the frames of the last plan
        return self._outcome

    def run_and_open(self) -> xr.Dataset:
        """Do the work, and open the output lazily. It stays open after the job ends."""
        if self.output is None:
            raise ValueError("Give an output, such as 'result.zarr'.")
        self.run()
        return self.output.open(lazy=True)

    def result(self, lazy: bool = False) -> xr.Dataset:
        """The whole result. Its values are read on request until the job ends, through dask if ``lazy``."""
        if self._in_memory is not None and self._outcome.kept.size == 0:
            return self._in_memory
        assert self.output is not None
        return self._exit_stack.enter_context(self.output.open(lazy))

    def computed(self) -> xr.Dataset:
        """The part of the result that the run computed."""
        if self._in_memory is not None:
            return self._in_memory
        after_kept = slice(self._outcome.kept.size, None)
        return self.result().isel({self._outcome.time: after_kept})

    def frames(self, positions: np.ndarray) -> xr.DataArray | None:
        """A cube of input frames. It includes those at these positions of the result, if the input still has them."""
        inventory = self._inventory
        all_are_open = self._outcome.stored == 0 and inventory.opened >= set(self.paths)
        if all_are_open or self._cache is None or self.output is None:
            feed = Feed(inventory, self._outcome.time, inventory.times, time_coords=())
            return feed.cube(inventory.usable)

        stored = StoredResult(self.task, self.result(), self.output.path)
        inputs = AppendInput(stored, self.source, self._cache, inventory)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the run has given these warnings already
            feed = inputs.open_stored(positions)
            if feed.inventory.usable.size == 0:
                return None
            cube = inputs.stored_frames(positions)
        return cube if cube.size else None

    def _appends_to_stored(self) -> bool:
        return self.output is not None and self.options.append and self.output.exists()

    def _run_first_portions(self, check_plan: Callable[[Plan], None]) -> None:
        """Append new remote files in portions whose copies fit the scratch space, except for the last portion.

        Otherwise each file would be fetched twice: once for its times, and once for its cells.
        """
        portions = self._remote_portions()
        for number in range(1, len(portions)):
            later_files = set(itertools.chain(*portions[number:]))
            paths = [path for path in self.paths if path not in later_files]
            self._run_with_retries(paths, check_plan)
            if number > 1 and self._attempts[-1].recomputed:
                # The names are not in the order of time, so each further portion would recompute frames again.
                return

    def _remote_portions(self) -> list[list[str]]:
        """The new files in portions. There are no portions if the files must be taken all at once."""
        if self.output is None or not self.options.append or self.options.recompute_requested:
            return []
        if not remote.is_url(self.paths[-1]):
            return []
        if self.task.traits.needs_all_files and not self._appends_to_stored():
            return []
        cache = FileCache(self.output.notes, self.paths, self.source.read_settings)
        return remote.portions(cache.unknown_files())

    def _run_with_retries(self, paths: Sequence[str], check_plan: Callable[[Plan], None]) -> None:
        for attempt in range(1, _MOST_ATTEMPTS + 1):
            try:
                self._run_once(paths, check_plan)
                return
            except ChangedFile:
                if attempt == _MOST_ATTEMPTS:
                    raise

    def _run_once(self, paths: Sequence[str], check_plan: Callable[[Plan], None]) -> None:
        self._in_memory = None
        if self.output is not None and self._keeps_notes:
            self._cache = FileCache(self.output.notes, paths, self.source.read_settings)

        plan = self._plan(paths)
        check_plan(plan)
        self._save_cache_before(plan)

        # Note the attempt now. Even if it fails, it may have changed the output.
        outcome = Outcome(plan.feed.time, plan.kept_times, plan.stored_count)
        self._attempts.append(outcome)

        computation = Computation(plan, self.options.batch)
        with bar(self.task.traits.progress_label, plan.frames.size, self.options.progress) as advance:
            outcome.saved = self._save(computation, computation.parts(advance))
        outcome.frames = computation.frame_count
        self._in_memory = computation.only_batch
        self._inventory = plan.feed.inventory

        if self._cache is not None:
            self._cache.remember(plan.cache_rows, computed=plan.cache_rows["same"])
            self._cache.save()

    def _plan(self, paths: Sequence[str]) -> Plan:
        if self.output is None or self._cache is None or not self._appends_to_stored():
            return plan_whole(self.task, self.source, paths, with_cache=self._cache is not None)
        stored_before_run = self._attempts[0].stored if self._attempts else None
        return plan_append(self.task, self.source, self.output, self._cache, self.options, stored_before_run)

    def _save_cache_before(self, plan: Plan) -> None:
        """Save the cache before any frame, so that it covers whatever a killed run has saved."""
        if self._cache is None or self.output is None:
            return
        if plan.stored_count == 0:
            self._cache.clear()
            self._cache.remember(plan.cache_rows)
            if self.output.exists():
                # The old output stays until the new one is complete, and the old cache must stay with it.
                return
        self._cache.save()

    def _save(self, computation: Computation, parts: Iterator[xr.Dataset]) -> bool:
        """Compute the parts and write them. Returns whether anything was written."""
        plan = computation.plan
        time = plan.feed.time
        if self.output is not None and self.task.traits.has_running_totals:
            self.output.check_can_grow_with_totals()

        first = next(parts, None)
        if first is None:
            return False
        if self.output is None:
            if computation.frame_count == plan.frames.size:
                return False  # one batch holds the whole result, so it stays in memory
            self.output = self._exit_stack.enter_context(temporary_output())

        # Put the first part back, and keep no reference to it, so that its memory is freed once it is saved.
        parts = itertools.chain(iter([first]), parts)
        del first

        if plan.stored_count:
            self.output.convert(self.task.upgraded, time)
        if plan.replaces_frames:
            self.output.rewrite(parts, time, plan.kept_times.size, plan.stored_count, plan.state)
        elif self.options.append:
            self.output.append(parts, time, plan.stored_count)
        else:
            self.output.replace(parts, time)
        return True

    def _warn_of_partial_output(self) -> None:
        if self.output is None or not self.output.saved:
            return
        count = self.output.saved
        path = self.output.path
        warnings.warn(
            Message(
                "Stopped with {count:,} frames saved in {path}. Run with `append=True` to continue.",
                count=count,
                path=path,
            ),
            stacklevel=1,
        )


def _combined(attempts: list[Outcome]) -> Outcome:
    """The outcome of a whole run, from those of its plans."""
    first = attempts[0]
    last = attempts[-1]
    # A stored frame has stayed only if every plan has kept it.
    kept = min((attempt.kept for attempt in attempts), key=len)
    final_count = last.kept.size + last.frames
    computed = final_count - kept.size
    return Outcome(last.time, kept, first.stored, computed, saved=last.saved or computed > 0)
