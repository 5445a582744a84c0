"""Showing progress, on a terminal or in a notebook, and on whichever dask scheduler is active."""

import contextlib
import datetime
import sys
import threading
from collections.abc import Callable, Iterator
from time import monotonic
from typing import TYPE_CHECKING, Any

import dask
from dask.callbacks import Callback

if TYPE_CHECKING:
    from distributed import Client

Advance = Callable[[float], None]

_PATIENCE, _REDRAW, _LOG_EVERY = 1.0, 0.2, 30.0  # seconds
_WIDTH = 24


@contextlib.contextmanager
def bar(label: str, total: int, progress: bool | None = None) -> Iterator[Advance]:
    """Yield a function that takes how much of ``total`` is done.

    The bar shows always, never, or (None) on a terminal or in a notebook once the step has taken a second.
    """
    screen = _screen() if total and progress is not False else None
    if screen is None and not (total and progress):
        yield lambda _: None
        return
    show, pause = (screen, _REDRAW) if screen else (_to_log, _LOG_EVERY)
    start = monotonic()
    due, shown, reached = start + (0 if progress else _PATIENCE), bool(progress), 0.0

    def advance(done: float) -> None:
        nonlocal due, shown, reached
        reached, now = min(max(reached, done), total), monotonic()
        if now >= due and reached < total:
            due, shown = now + pause, True
            show(_line(label, reached, total, now - start), False)

    try:
        yield advance
    finally:
        if shown:
            show(_line(label, reached, total, monotonic() - start), True)


@contextlib.contextmanager
def busy(label: str, progress: bool | None = None) -> Iterator[None]:
    """Name a step that cannot count its work, on a terminal or in a notebook, once it has taken a second."""
    screen = _screen() if progress is not False else None
    if screen is None:
        yield
        return
    timer = threading.Timer(_PATIENCE, screen, (f"{label} ...", True))
    timer.start()
    try:
        yield
    finally:
        timer.cancel()


def compute_within(advance: Advance, start: float, stop: float, *lazy: Any) -> tuple[Any, ...]:
    """``dask.compute``, which moves a bar from ``start`` to ``stop`` as its tasks finish."""
    finished = 0

    def count(_key: object, _result: object, _graph: object, state: dict[str, list[object]], _worker: object) -> None:
        nonlocal finished
        finished += 1
        left = sum(len(state.get(stage, ())) for stage in ("ready", "waiting", "running"))
        advance(start + (stop - start) * finished / (1 + finished + left))

    with Callback(posttask=count):  # a cluster does not call it
        results = dask.compute(*lazy)
    advance(stop)
    return results


def compute(*lazy: Any, label: str = "Computing", progress: bool | None = None) -> tuple[Any, ...]:
    """``dask.compute`` with a ``bar``."""
    if progress is False or not (progress or _screen()):
        return dask.compute(*lazy)
    with bar(label, 100, progress) as advance:
        if active_client() is not None:
            from distributed import as_completed, futures_of

            lazy = dask.persist(*lazy)
            futures = futures_of(lazy)
            for done, _ in enumerate(as_completed(futures), 1):
                advance(100 * done / len(futures))
        return compute_within(advance, 0, 100, *lazy)


def active_client() -> "Client | None":
    """The ``dask.distributed`` client that computations would go to, or None."""
    if "distributed" not in sys.modules:
        return None
    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if isinstance(owner, sys.modules["distributed"].Client) else None


def _line(label: str, done: float, total: int, seconds: float) -> str:
    share = done / total
    counted = "" if total == 100 else f", {int(done):,} of {total:,}"
    left = f", {datetime.timedelta(seconds=round(seconds / share - seconds))} left" if 0.01 < share < 1 else ""
    return f"{label} [{'#' * int(_WIDTH * share):-<{_WIDTH}}] {int(100 * share)}%{counted}{left}"


def _screen() -> Callable[[str, bool], None] | None:
    """A function that draws a line over the one before, if someone is watching. It is told which is the last."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return _NotebookLine()
    return _to_terminal if sys.stderr is not None and sys.stderr.isatty() else None


def _to_terminal(line: str, last: bool) -> None:
    print(f"\r{line:<79}", end="\n" if last else "", file=sys.stderr, flush=True)


def _to_log(line: str, _last: bool) -> None:
    print(line, file=sys.stderr, flush=True)


class _NotebookLine:
    """One output of the running cell, which is updated in place."""

    def __init__(self) -> None:
        from IPython.display import DisplayHandle

        self.handle = DisplayHandle()
        self.draw = self.handle.display

    def __call__(self, line: str, _last: bool) -> None:
        self.draw({"text/plain": line}, raw=True)
        self.draw = self.handle.update
