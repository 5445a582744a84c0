"""Judging an audit: run the checks, test the causes, group what recurs, and rank it all in one list."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xsop.audit import wording
from xsop.audit.causes import with_cause
from xsop.audit.checks import CHECKS
from xsop.audit.checks.base import Check, Context
from xsop.audit.grouping import grouped
from xsop.audit.measure.dataset import AuditInfo
from xsop.audit.measure.variables import FOR_APPENDING
from xsop.audit.places import Places
from xsop.audit.ranking import ranked
from xsop.audit.series.drawn import drawn_series
from xsop.audit.series.record import Record
from xsop.cube.savable import in_local_time
from xsop.options import check_number
from xsop.results.audit import THRESHOLD, Finding, Review
from xsop.results.timeline import Timeline

Slice = dict[Hashable, int]  # a position along each further dimension, such as members or levels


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
    skipped: list[str] = []
    for at, record, own_checks in _runs(audit, info, time, checks):
        findings, notes = _judge(Context.of(record, threshold), own_checks)
        skipped += notes
        for finding in findings:
            messages[replace(finding, at=at)] = wording.message(finding, record, places)

    findings = ranked(messages, threshold)
    return Review(
        audit=audit,
        threshold=threshold,
        time=time,
        shape=info.grid.shape,
        verdict=wording.verdict(time, findings, messages),
        findings=tuple(findings),
        messages=messages,
        skipped=tuple(dict.fromkeys(skipped)),
        series=drawn_series(audit),
    )


def _in_memory(audit: xr.Dataset, time_dim: Hashable) -> xr.Dataset:
    """What the checks read of an audit, with time first."""
    if not audit.sizes.get(time_dim):
        raise ValueError(f"This audit has no frames along {time_dim!r}. Select a span of time, not one frame.")
    needed = audit.drop_vars(FOR_APPENDING)
    return needed.compute().transpose(time_dim, ...)


def _timeline(audit: xr.Dataset, time_dim: Hashable) -> Timeline:
    if time_dim not in audit.coords:
        return Timeline(audit["frame_number"].values, labelled=False)
    local_times = in_local_time(audit)[time_dim]
    return Timeline(audit[time_dim].values, zone=getattr(local_times.dtype, "tz", None))


def _runs(
    audit: xr.Dataset, info: AuditInfo, time: Timeline, checks: Sequence[Check]
) -> Iterator[tuple[Slice, Record, list[Check]]]:
    """The checks of files and times run once, and the others once for each slice."""
    further_dims = audit["n_cells"].dims[1:]
    for index in np.ndindex(audit["n_cells"].shape[1:]):
        at = dict(zip(further_dims, index, strict=True))
        record = Record(audit.isel(at), info, time)
        is_first = not any(index)
        if is_first:
            yield {}, record, [check for check in checks if not check.each_slice]
        yield at, record, [check for check in checks if check.each_slice]


def _judge(context: Context, checks: Sequence[Check]) -> tuple[list[Finding], list[str]]:
    """The findings of one series of frames, and sentences about what could not be looked for."""
    notes = []
    for check in checks:
        reason = check.why_not(context)
        if reason:
            notes.append(reason)
            continue
        caveat = check.caveat(context)
        if caveat:
            notes.append(caveat)
        suspects = [replace(suspect, check=check.name) for suspect in check.run(context)]
        context = context.after(suspects)

    findings = [with_cause(context, suspect) for suspect in context.findings]
    return grouped(context, findings), notes
