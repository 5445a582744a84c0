"""One run of a job: lock the output, plan, then compute and save batch by batch."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from xsop.io import remote
from xsop.io.formats.common.base import ChangedFile
from xsop.io.output.atomic import check_output
from xsop.io.output.store import Output, temporary_output
from xsop.io.paths import Place, exists, full_name
from xsop.jobs.append.stored import Input, Stored
from xsop.jobs.batches import Feed, batches
from xsop.jobs.file_cache import Seen
from xsop.jobs.options import JobOptions
from xsop.jobs.plan import UpdatePlan, plan_update, plan_whole
from xsop.jobs.sources.files import Files, Source
from xsop.jobs.task import Task
from xsop.progress import bar

_Found = TypeVar("_Found")
_ATTEMPTS = 3  # while input files change under the run


@dataclass
class Outcome:
    """What a run did. It computed ``frames`` after the times ``kept``, the first of ``stored`` earlier ones."""

    time: Hashable
    kept: np.ndarray
    stored: int
    frames: int = 0
    saved: bool = False


class Job:
    """A task on a source, with its output. Within its ``with`` block no other job writes there."""

    def __init__(
        self, task: Task, source: Source, output: Place | None, options: JobOptions, others: Sequence[str] = ()
    ) -> None:
        """``others`` are further files that the task reads."""
        self.task, self.source, self.options = task, source, options
        self.output = None if output is None else Output(full_name(output), options.zarr_format)
        if self.output:
            source.paths = self.output.without_itself(source.paths)
        self.inputs = [*source.paths, *others]
        if output is not None:
            check_output(output, self.inputs)
        self._whole: xr.Dataset | None = None  # the computed frames, if one batch held them
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> "Job":
        output = self.output
        # A NetCDF file that is simply replaced needs neither a lock nor notes beside it.
        self._noted = output is not None and (self.options.append or output.is_zarr or exists(output.notes))
        if output and self._noted:
            self._stack.enter_context(output.locked())
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def continues(self) -> bool:
        """Whether there is a stored result to append to."""
        return self.output is not None and self.options.append and self.output.exists()

    def earlier(self, read: Callable[[xr.Dataset], _Found]) -> _Found | None:
        """What ``read`` finds in the result that is to be appended to, if there is one."""
        if self.output is None or not self.continues():
            return None
        with self.output.open() as result:
            Stored.accepted(self.task, result, self.output.path)
            return read(result)

    def run(self, inspect: Callable[[UpdatePlan], None] = lambda _: None) -> Outcome:
        """Do the work. ``inspect`` may still refuse it, once the files have been opened."""
        outcomes: list[Outcome] = []
        try:
            for paths in self._stages(outcomes):
                self.source.paths = paths
                self._patiently(inspect, outcomes)
        except BaseException:
            if self.output and self.output.saved:
                warnings.warn(
                    f"Stopped with {self.output.saved:,} frames saved in {self.output.path}. Run with append=True to "
                    "carry on.",
                    stacklevel=1,
                )
            raise
        last, kept = outcomes[-1], min((outcome.kept for outcome in outcomes), key=len)
        frames = last.kept.size + last.frames - kept.size
        self._outcome = Outcome(last.time, kept, outcomes[0].stored, frames, last.saved or frames > 0)
        return self._outcome

    def run_and_open(self) -> xr.Dataset:
        """Do the work, and open the output lazily, to outlive the job."""
        if (output := self.output) is None:
            raise ValueError("Give an output, such as 'result.zarr'.")
        self.run()
        return output.open(lazy=True)

    def result(self, lazy: bool = False) -> xr.Dataset:
        """All that is stored, read on request until the job ends; through dask if ``lazy``."""
        if self._whole is not None and not self._outcome.kept.size and self._whole_is_all():
            return self._whole
        assert self.output is not None
        return self._stack.enter_context(self.output.open(lazy))

    def computed(self) -> xr.Dataset:
        """The frames that the run computed."""
        if self._whole is not None and self._whole_is_all():
            return self._whole
        return self.result().isel({self._outcome.time: slice(self._outcome.kept.size, None)})

    def frames(self, positions: np.ndarray) -> xr.DataArray | None:
        """The input, with at least those of the result's frames at these positions that it has."""
        source, time = self.source, self._outcome.time
        if (
            self._seen is None
            or self.output is None
            or (not self._outcome.stored and source.opened >= set(source.paths))
        ):
            return Feed(source, time, source.times, ()).cube(source.usable)
        inputs = Input(Stored(self.task, self.result(), time, self.output.path), source, self._seen)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # the run has said it all
            inputs.open(positions)
            cube = inputs.cube(positions) if source.usable.size else None
        return cube if cube is not None and cube.size else None

    def _whole_is_all(self) -> bool:
        return self._whole is not None and self._whole.sizes[self._outcome.time] == self._outcome.frames

    def _stages(self, outcomes: list[Outcome]) -> Iterator[list[str]]:
        """Ever more of the files. New remote ones are appended in portions whose copies fit the scratch space.

        Otherwise they would be fetched twice, for their times and for their cells.
        """
        paths, options = self.source.paths, self.options
        plain = options.append and not options.recompute and options.recompute_from is None
        if self.output and plain and remote.is_url(paths[-1]) and (self.task.divisible or self.continues()):
            portions = remote.portions(Seen(self.output.notes, paths, self.source.reading).unknown())
            for k in range(1, len(portions)):
                later = set(itertools.chain(*portions[k:]))
                yield [path for path in paths if path not in later]
                if k > 1 and outcomes[-1].kept.size < outcomes[-1].stored:
                    break  # the names are not in the order of time
        yield paths

    def _patiently(self, inspect: Callable[[UpdatePlan], None], outcomes: list[Outcome]) -> None:
        for _ in range(_ATTEMPTS - 1):
            with contextlib.suppress(ChangedFile):
                return self._attempt(inspect, outcomes)
        return self._attempt(inspect, outcomes)

    def _attempt(self, inspect: Callable[[UpdatePlan], None], outcomes: list[Outcome]) -> None:
        task, source, output = self.task, self.source, self.output
        self._seen = seen = Seen(output.notes, source.paths, source.reading) if output and self._noted else None
        if output and seen and self.continues():
            plan = plan_update(task, source, output, seen, self.options, outcomes[0].stored if outcomes else None)
        else:
            plan = plan_whole(task, source, seen is not None)
        inspect(plan)
        if seen and not plan.stored:
            seen.forget()
            seen.note(plan.rows)
        if output and seen and (plan.stored or not output.exists()):
            seen.save()  # first, so that it covers whatever a killed run has saved
        outcomes.append(Outcome(plan.feed.time, plan.kept, plan.stored))
        with bar(task.doing, plan.frames.size, self.options.progress) as advance:
            self._save(plan, self._parts(plan, advance, outcomes[-1]), outcomes[-1])
        if seen:
            seen.note(plan.rows, plan.rows["same"])
            seen.save()

    def _parts(self, plan: UpdatePlan, advance: Callable[[float], None], outcome: Outcome) -> Iterator[xr.Dataset]:
        """The batches to save. The last has no frames if there is only something to note."""
        task, source, time = self.task, self.source, plan.feed.time
        last = plan.notes
        if plan.frames.size and plan.step:
            for _, batch in batches(
                plan.feed, plan.frames, plan.step, task.follow, advance, self.options.batch, source.sets_aside
            ):
                batch = task.complete(batch)
                self._whole = None if outcome.frames else batch
                outcome.frames += batch.sizes[time]
                last = batch.isel({time: slice(0)}).copy(deep=True)
                yield batch
        if not outcome.frames and (plan.kept.size < plan.stored or not plan.stored) and isinstance(source, Files):
            raise source.nothing_readable()
        if last is not None and task.notes_differ(last):
            self._whole = None if self._whole is None else task.complete(self._whole)
            yield task.complete(last)

    def _save(self, plan: UpdatePlan, parts: Iterator[xr.Dataset], outcome: Outcome) -> None:
        first, time = next(parts, None), plan.feed.time
        if first is None:
            return
        parts = itertools.chain(iter([first]), parts)
        del first
        if self.output is None:
            if outcome.frames == plan.frames.size:
                return
            self.output = self._stack.enter_context(temporary_output())
        outcome.saved = True
        if plan.kept.size < plan.stored:
            self.output.rewrite(parts, time, plan.kept.size, plan.stored, plan.state)
        elif self.options.append:
            self.output.append(parts, time, plan.stored)
        else:
            self.output.replace(parts, time)
