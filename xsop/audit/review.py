"""Judging an audit: run the checks, test the causes, group what recurs, and rank it all in one list."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xsop.audit import wording
from xsop.audit.checks import CHECKS
from xsop.audit.checks.base import Check, Context
from xsop.audit.grouping import grouped
from xsop.audit.measure.dataset import AuditInfo
from xsop.audit.measure.upgrade import upgraded
from xsop.audit.ranking import ranked
from xsop.audit.series.drawn import drawn_series
from xsop.audit.series.record import Record
from xsop.audit.wording.places import Places
from xsop.audit.wording.verdict import verdict
from xsop.cube.savable import in_local_time
from xsop.options import check_number
from xsop.results.audit import THRESHOLD, Finding, Review
from xsop.results.timeline import Timeline, counted

Slice = dict[Hashable, int]  # a position along each further dimension, such as members or levels


class Note(NamedTuple):
    """A sentence about what could not be seen. It has a ``subject`` if that was not looked for at all."""

    sentence: str
    subject: str = ""


def review(audit: xr.DataArray | xr.Dataset, threshold: float = THRESHOLD, checks: Sequence[Check] = CHECKS) -> Review:
    """What an audit shows at a threshold. A lazy one is computed."""
    info = AuditInfo.of(audit)
    threshold = check_number("threshold", threshold, above=0)
    assert isinstance(audit, xr.Dataset)
    time_dim = info.grid.time_dim
    audit = _in_memory(audit, time_dim)
    time = _timeline(audit, time_dim)
    coords = audit.coords.to_dataset().drop_dims([time_dim], errors="ignore")
    places = Places(coords, info.grid.y_dim, info.grid.x_dim)

    messages: dict[Finding, str] = {}
    skipped: list[Note] = []
    for at in _slices(audit):
        record = Record(audit.isel(at), info, time)
        context = Context.of(record, threshold)
        skipped += _older_frames(record)
        for concerned, own_checks in _rounds(at, checks):
            with np.errstate(all="ignore"):  # dry and empty frames, and codes such as infinity, give NaN and no finding
                findings, notes = _judge(context, own_checks)
            skipped += notes
            for finding in findings:
                messages[replace(finding, at=concerned)] = wording.message(finding, record, places)

    findings = ranked(messages, threshold)
    return Review(
        audit=audit,
        threshold=threshold,
        time=time,
        shape=info.grid.shape,
        verdict=verdict(time, findings, messages, [*dict.fromkeys(note.subject for note in skipped if note.subject)]),
        findings=tuple(findings),
        messages=messages,
        skipped=tuple(dict.fromkeys(note.sentence for note in skipped)),
        series=drawn_series(audit),
    )


def _in_memory(audit: xr.Dataset, time_dim: Hashable) -> xr.Dataset:
    """What the checks read of an audit, with time first."""
    if not audit.sizes.get(time_dim):
        raise ValueError(f"This audit has no frames along {time_dim!r}. Select a span of time, not one frame.")
    needed = audit.drop_vars("last_tiles")
    return upgraded(needed.compute()).transpose(time_dim, ...)


def _timeline(audit: xr.Dataset, time_dim: Hashable) -> Timeline:
    if time_dim not in audit.coords:
        return Timeline(audit["frame_number"].values, labelled=False)
    local_times = in_local_time(audit)[time_dim]
    return Timeline(audit[time_dim].values, zone=getattr(local_times.dtype, "tz", None))


def _slices(audit: xr.Dataset) -> Iterator[Slice]:
    _, *further_dims = audit["n_cells"].dims
    _, *further_sizes = audit["n_cells"].shape
    for index in np.ndindex(*further_sizes):
        yield dict(zip(further_dims, index, strict=True))


def _rounds(at: Slice, checks: Sequence[Check]) -> Iterator[tuple[Slice, list[Check]]]:
    """The checks of files and times run with the first slice alone, and what they find concerns all slices."""
    is_first = not any(at.values())
    if is_first:
        yield {}, [check for check in checks if not check.each_slice]
    yield at, [check for check in checks if check.each_slice]


def _judge(context: Context, checks: Sequence[Check]) -> tuple[list[Finding], list[Note]]:
    """The findings of one series of frames, and sentences about what could not be looked for."""
    notes = []
    for check in checks:
        reason = check.why_not(context)
        if reason:
            notes.append(Note(reason, check.subject or check.name))
            continue
        caveat = check.caveat(context)
        if caveat:
            notes.append(Note(caveat))
        sightings = [replace(sighting, check=check.name) for sighting in check.run(context)]
        context = context.after(sightings)
    return grouped(context, context.findings), notes


def _older_frames(record: Record) -> list[Note]:
    """The frames of an audit of format 1 lack what most tests of a cause need."""
    older = np.flatnonzero(~record.portrayed)
    if not older.size:
        return []
    frames = f"the {counted(older.size, 'frame')} up to {record.time.name(older[-1])}"
    subject = f"most causes and bad cells (in {frames})"
    lacking = f"Most causes, passing spokes, and wild, capped or stuck cells in {frames} were not looked for"
    return [Note(f"{lacking}: an earlier release measured them. Audit them anew for that.", subject)]
