"""Where a command computes: in threads, in local worker processes, or on a cluster."""

import atexit
import contextlib
import gc
import logging
import os
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import TYPE_CHECKING

import click

from xsop.cli.options import Command
from xsop.options import check_int, import_extra

if TYPE_CHECKING:
    from distributed import Client

_MAX_WORKERS = 1024
_QUICK_WORKERS = {
    "distributed.worker.profile.enabled": False,  # there is no dashboard to show it
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # or each block takes fresh pages
}


def cluster_options(command: Command) -> Command:
    """Add --scheduler and --workers."""
    command = click.option(
        "--workers", type=int, help="Start this many local worker processes. With --scheduler, wait for as many."
    )(command)
    return click.option(
        "--scheduler", metavar="ADDRESS", help="Compute on this dask scheduler: an address or a scheduler file."
    )(command)


@contextlib.contextmanager
def cluster(scheduler: str | None, workers: int | None) -> Iterator[None]:
    """Within the block, dask computes where the options say. Without either it stays as it is."""
    if scheduler is None and workers is None:
        import dask.threaded

        # Left to choose, dask imports distributed to look for a client, which is a tenth of a small run.
        settled = "distributed" in sys.modules or dask.config.get("scheduler", None)
        with dask.config.set({} if settled else {"scheduler": dask.threaded.get}):
            yield
        return
    if workers is not None:
        check_int("workers", workers, most=_MAX_WORKERS)
    if scheduler is not None and ":" not in scheduler and not os.path.isfile(scheduler):
        raise ValueError(f"--scheduler takes an address such as tcp://node1:8786, or a file, not {scheduler!r}.")
    distributed = import_extra("distributed", "distributed", "--scheduler or --workers")
    with contextlib.ExitStack() as stack:
        if scheduler is None:
            import dask

            stack.enter_context(dask.config.set(_QUICK_WORKERS))
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(distributed.Client(stack.enter_context(local)))
        else:
            client = stack.enter_context(_connect(distributed, scheduler))
            if not client.nthreads() or len(client.nthreads()) < (workers or 1):
                click.echo(f"Waiting for {workers or 1} worker(s) to join {scheduler}", err=True)
                client.wait_for_workers(workers or 1)
        try:
            yield
        except distributed.KilledWorker as error:
            raise OSError("Workers keep dying on one task. Give them more memory, and see their logs.") from error
        except distributed.client.FutureCancelledError as error:
            raise OSError(f"The cluster gave up the job: {error}") from error


@contextlib.contextmanager
def few_collections() -> Iterator[None]:
    """Searching the freshly imported libraries for garbage, on the way and at exit, takes a fifth of a small run."""
    usual = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


def _connect(distributed: ModuleType, scheduler: str) -> "Client":
    try:
        return distributed.Client(**{"scheduler_file" if os.path.isfile(scheduler) else "address": scheduler})
    except (OSError, ValueError, KeyError) as error:
        raise OSError(f"Cannot reach the dask scheduler at {scheduler}. Check that it runs. ({error})") from error
