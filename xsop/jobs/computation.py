"""Computing the frames of a plan, as the parts that the output saves."""

from collections.abc import Iterator

import xarray as xr

from xsop.jobs.batches import batches
from xsop.jobs.plan import Plan
from xsop.progress import Advance


class Computation:
    """The work of one plan. A part is only computed when it is asked for, so that few parts are in memory."""

    def __init__(self, plan: Plan, batch_length: int | None) -> None:
        self.plan = plan
        self.batch_length = batch_length
        # The number of frames that have been computed so far.
        self.frame_count = 0
        # These frames, as long as one batch holds them all.
        self.only_batch: xr.Dataset | None = None

    def parts(self, advance: Advance) -> Iterator[xr.Dataset]:
        """Yield the batches to save. The last part has no frames if it only brings the notes up to date."""
        plan = self.plan
        # The newest notes that the output has or will get, as a result without frames.
        notes = plan.outdated_notes

        for batch in self._batches(advance):
            batch = self._with_notes(batch)
            self.only_batch = batch if self.frame_count == 0 else None
            self.frame_count += batch.sizes[plan.feed.time]
            # Without the copy, this would keep the whole batch in memory.
            notes = batch.isel({plan.feed.time: slice(0)}).copy(deep=True)
            yield batch

        needs_frames = plan.stored_count == 0 or plan.replaces_frames
        if needs_frames and self.frame_count == 0:
            raise plan.feed.inventory.damage.nothing_readable()

        # There may be bad files but no new frames, or damage that was found after the last batch.
        if notes is None:
            return
        final_notes = self._with_notes(notes)
        if final_notes is not notes:
            if self.only_batch is not None:
                self.only_batch = self._with_notes(self.only_batch)
            yield final_notes

    def _batches(self, advance: Advance) -> Iterator[xr.Dataset]:
        plan = self.plan
        if plan.first_step is None or plan.frames.size == 0:
            return
        for _, batch in batches(
            plan.feed,
            plan.frames,
            plan.first_step,
            plan.task.next_step,
            advance,
            length=self.batch_length,
            skip_unreadable=plan.feed.inventory.skips_unreadable,
        ):
            yield batch

    def _with_notes(self, result: xr.Dataset) -> xr.Dataset:
        return self.plan.task.with_notes(result, self.plan.feed.inventory)
