"""Computing lazy results with a progress bar, on whichever dask scheduler is active."""

import contextlib
import sys
from typing import Any

import dask
from dask.diagnostics import ProgressBar


def active_client() -> Any:
    """The ``dask.distributed`` client that computations would go to, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def compute(*lazy: Any, label: str = "", progress: bool | None = None) -> tuple[Any, ...]:
    """``dask.compute`` with a bar on stderr: always, never, or (None) when that is a terminal."""
    if not (sys.stderr.isatty() if progress is None else progress):
        return dask.compute(*lazy)
    if label:
        print(label, file=sys.stderr)
    client = active_client()
    if client is None:
        with ProgressBar(out=sys.stderr):
            return dask.compute(*lazy)

    from distributed import futures_of
    from distributed.diagnostics.progressbar import TextProgressBar

    running = dask.persist(*lazy)
    if futures := futures_of(running):
        with contextlib.redirect_stdout(sys.stderr):
            TextProgressBar(futures)
        print(file=sys.stderr)
    return dask.compute(*running)
