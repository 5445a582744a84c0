"""One progress bar for a job of many computations."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any

import click
from dask.callbacks import Callback


@contextlib.contextmanager
def bar(label: str, total: int, progress: bool | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes how much is done. Shown always, never, or (None) on a terminal."""
    if not total or not (sys.stderr.isatty() if progress is None else progress):
        yield lambda _: None
        return
    shown: Any = click.progressbar(length=total, label=label, show_pos=True, show_percent=True, file=sys.stderr)

    def advance(done: float) -> None:
        if int(done) > shown.pos:
            shown.update(int(done) - shown.pos)
            if not sys.stderr.isatty() and shown.finished:  # click draws nothing in a log
                click.echo(f"{label}: {total:,} of {total:,}", err=True)

    with shown:
        yield advance


def within(advance: Callable[[float], None], start: int, stop: int) -> Callback:
    """Move a bar from ``start`` towards ``stop`` as the tasks of a local computation finish."""

    def after_task(_key: Any, _result: Any, _graph: Any, state: dict[str, Any], _worker: Any) -> None:
        done = len(state["finished"])
        advance(
            start + (stop - start) * done / (1 + done + sum(len(state[k]) for k in ("ready", "waiting", "running")))
        )

    return Callback(posttask=after_task)
