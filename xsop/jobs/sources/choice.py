"""Telling whether an input is an archive of gridded files or a table of point events."""

import warnings
from collections.abc import Iterable, Sequence
from typing import cast

from xsop.io.archive.first_file import OpenOptions
from xsop.io.paths import Place
from xsop.jobs.options import picked
from xsop.jobs.sources.base import FrameSource
from xsop.jobs.sources.events import POINT_OPTIONS, EventSource
from xsop.jobs.sources.files import FILE_OPTIONS, FileSource
from xsop.message import Message
from xsop.options import Given

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")

# The options of gridded files that a table takes too.
_SHARED_OPTIONS = ("time", "storage_options")


def choose_source(inputs: Place | Iterable[Place], given: Given, progress: bool | None, append: bool) -> FrameSource:
    """The source that reads ``inputs``. It takes those of the ``given`` options that are about reading."""
    file_options = picked(given, FILE_OPTIONS)
    point_options = picked(given, POINT_OPTIONS)
    places = list(inputs) if isinstance(inputs, list | tuple) else [cast(Place, inputs)]

    is_table = "period" in given or any(_is_table(str(place)) for place in places)
    if not is_table:
        _refuse_unused(list(point_options), "a CSV of point events")
        return FileSource(inputs, OpenOptions(**file_options), progress, skip_locked=append)

    # The command line passes a flag that is left out as False.
    used = [name for name, value in file_options.items() if value is not False]
    _refuse_unused([name for name in used if name not in _SHARED_OPTIONS], "gridded files")
    if append and not ("bounds" in given and "end" in given):
        warnings.warn(
            Message(
                "For updates give `bounds=`, so that the grid stays, and `end=`, so that no unfinished period is "
                "stored."
            ),
            stacklevel=1,
        )
    point_options["time"] = given.get("time")
    return EventSource(places, point_options, progress)


def _is_table(name: str) -> bool:
    # The reader of tables is slow to import, so look at the name first.
    if not any(suffix in name.lower() for suffix in _TABLE_SUFFIXES):
        return False
    from xsop.io.tables.table import is_table

    return is_table(name)


def _refuse_unused(names: Sequence[str], other_input: str) -> None:
    if names:
        name = names[0]
        raise ValueError(Message("`{name}=` is for {other_input}. Leave it out.", name=name, other_input=other_input))
