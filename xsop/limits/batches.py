"""Where the batches of a simulation run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask
import dask.threaded

from xsop.progress import compute


@dataclass(frozen=True)
class Workers:
    """The active dask scheduler, or ``local`` threads. All compare equal, since they give the same numbers."""

    local: bool = field(default=False, compare=False)
    progress: bool | None = field(default=False, compare=False)

    def run(self, jobs: Sequence[Callable[[], Any]], label: str = "") -> Sequence[Any]:
        """The results of the jobs, in order. Only jobs with a label get a progress bar."""
        if self.local:  # not through dask.compute, which would report to the user's callbacks
            graph = {("limit", k): (job,) for k, job in enumerate(jobs)}
            return dask.threaded.get(graph, list(graph), callbacks=[])
        tasks = (dask.delayed(job, name="limit", pure=False)() for job in jobs)
        return compute(*tasks, label=label, progress=self.progress if label else False)
