"""What the commands that run a job check of their outputs beforehand, and say of them afterwards."""

import itertools
import os
from collections.abc import Sequence

import click

from xsop.cli.messages import flag_of
from xsop.io.output.atomic import check_output
from xsop.io.paths import full_name, is_url
from xsop.jobs.run import Outcome
from xsop.results.timeline import counted


def check_needs(needed: str, present: object, **used: object) -> None:
    """Refuse the ``used`` options without the flag that they need."""
    for name, value in used.items():
        if value and not present:
            raise ValueError(f"{flag_of(name)} needs {needed}.")


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str]) -> None:
    """Refuse outputs that cannot be written, or would overwrite an input or each other. The first is the job's."""
    for path in outputs[1:]:
        if path is not None:
            check_output(path, inputs)
    for one, other in itertools.permutations(filter(None, outputs), 2):
        if f"{os.path.realpath(full_name(one))}/".startswith(f"{os.path.realpath(full_name(other))}/"):
            raise ValueError(f"The outputs {one} and {other} would overwrite each other. Give them different names.")


def tell_recomputed(done: Outcome) -> None:
    """Say how many stored frames were redone, if any were."""
    if done.recomputed:
        click.echo(f"{done.recomputed:,} recomputed, of {done.stored:,} stored frames.")


def tell_saved(done: Outcome | None, output: str | None, *others: str | None) -> None:
    """Name the files that were written."""
    written = [_shown(path) for path in others if path]
    if output and done and done.saved:
        written.insert(0, f"{_shown(output)} ({counted(done.kept.size + done.frames, 'frame')})")
    if written:
        click.echo(f"Saved {', '.join(written)}.")


def _shown(path: str) -> str:
    return full_name(path) if is_url(path) else path  # without secrets
