"""Judging an audit: running every check, and making one ranked list of what they find."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xsop.audit.checks import gaps as absences
from xsop.audit.checks.changes import changes
from xsop.audit.checks.codes import codes
from xsop.audit.checks.coverage import coverage
from xsop.audit.checks.cycles import cycles, folded, foldings, habits
from xsop.audit.checks.fixed_features import fixed
from xsop.audit.checks.outages import blanks
from xsop.audit.checks.repeats import repeats
from xsop.audit.checks.scan_lines import lines
from xsop.audit.checks.slow_breaks import LEAST_FRAMES, Shares, slow_breaks
from xsop.audit.measure.blocks import PATCHES
from xsop.audit.measure.dataset import AuditInfo
from xsop.audit.measure.file_faults import recorded
from xsop.audit.measure.measures import HISTORY, JUMP, NAMES
from xsop.audit.series.record import Record
from xsop.audit.series.scores import Scores
from xsop.audit.series.seasons import Folding
from xsop.cube.savable import in_local_time
from xsop.options import check_number
from xsop.results.audit import NOUNS, THRESHOLD, Finding, Kind, Review
from xsop.results.timeline import Timeline, counted, listed, percent


def review(audit: xr.DataArray | xr.Dataset, threshold: float = THRESHOLD) -> Review:
    """What an audit shows at a threshold. A lazy one is computed."""
    info, threshold = AuditInfo.of(audit), check_number("threshold", threshold, above=0)
    assert isinstance(audit, xr.Dataset)
    dim = info.grid.time_dim
    if dim not in audit.dims or not audit.sizes[dim]:
        raise ValueError(f"This audit has no frames along {dim!r}. Select a span of time, not one frame.")
    audit = audit.drop_vars(["last_frame", "last_tiles"]).compute().transpose(dim, ...)
    time = Timeline(audit["frame_number"].values, labelled=False)
    if dim in audit.coords:
        time = Timeline(audit[dim].values, zone=getattr(in_local_time(audit)[dim].dtype, "tz", None))
    faults, skipped = recorded(audit), list[str]()
    findings = [*absences.file_findings(faults, time), *absences.disorder(time), *absences.gaps(time, faults, skipped)]
    further: Sequence[Hashable] = audit["n_cells"].dims[1:]
    for index in np.ndindex(audit["n_cells"].shape[1:]):
        at = dict(zip(further, index, strict=True))
        record = Record(audit.isel(at), info, time, threshold, skipped)
        findings += [replace(finding, at=at) for finding in _check(record)]
    findings.sort(key=lambda finding: (-round(finding.weight, 6), finding.first))
    verdict = tuple(_verdict(time, findings))
    return Review(
        audit,
        threshold,
        time,
        info.grid.shape,
        verdict,
        tuple(findings),
        tuple(dict.fromkeys(skipped)),
        _series(audit),
    )


def own_frames(finding: Finding) -> np.ndarray:
    """The frames that are themselves at fault. Gaps, breaks, cycles and fixed features have none."""
    if finding.kind in ("gap", "break", "cycle", "fixed"):
        return np.arange(0)
    return finding.touched


def _check(record: Record) -> list[Finding]:
    """The findings of one series. The exact checks go first, since the others see their faults too."""
    findings = [*absences.empties(record), *repeats(record), *coverage(record), *codes(record)]
    faulty = _faulty(record, findings)
    for check in (blanks, lines):
        findings += [finding for finding in check(record) if not faulty[finding.first : finding.last + 1].all()]
        faulty = _faulty(record, findings)
    # Zeros are no code of their own: where they begin is a change like any other.
    causes = [f for f in findings if f.kind != "code" or record[f.measure][f.example] != 0]
    spells = _faulty(record, causes)
    explained = np.r_[spells, False] != np.r_[False, spells]
    explained[:-1] |= _faulty(record, [f for f in causes if f.kind != "coverage" or f.last - f.first < 12])

    scores, season = Scores.of(record), Folding.natural(record.time)
    recurring = list(cycles(scores))
    scores.calibrate(season, [folding for _, folding in recurring], explained[:-1])
    shares = {name: Shares.of(record, name, season, faulty) for name in NAMES if name != "rise"}
    found = changes(scores, scores.of_mean(season), shares, explained)
    known = [cycle for cycle, _ in recurring]
    findings += [*known, *folded(record, found, known), *slow_breaks(record, shares, season, found), *fixed(record)]
    record.skipped.extend(_left_out(record, scores))
    return habits(record, findings)


def _faulty(record: Record, findings: list[Finding]) -> np.ndarray:
    faulty = np.zeros(len(record), bool)
    for finding in findings:
        faulty[own_frames(finding)] = True
    return faulty


def _left_out(record: Record, scores: Scores) -> Iterator[str]:
    compared = np.isfinite(scores.z[:, JUMP]).any(axis=(0, 1))
    if len(record) < 3:
        yield "Odd frames and breaks were hardly looked for: that needs at least 3 frames."
    elif not compared.any():
        small = np.prod(record.shape) < 400
        why = "the grid is too small" if small else "the frames hold too little structure"
        yield f"Odd frames and breaks were not looked for by their structure: {why}."
    elif len(record) <= HISTORY:
        yield f"Only gross odd frames and breaks can show: {len(record)} frames tell little about what is ordinary."
    elif compared.mean() < 0.8:
        yield f"{1 - compared.mean():.0%} of the frames are too dry or empty to be compared with their neighbours."
    if len(record) > HISTORY and record.structured.sum() < LEAST_FRAMES:
        yield f"Weak or slow breaks were not looked for: that needs {LEAST_FRAMES} frames with structure."
    if not record.time.dated:
        yield "Cycles were not looked for: the frames have no dates."
    elif not any(foldings(record)):
        yield "Cycles were not looked for: that needs 4 hours, days, months or years with many frames in each."


def _series(audit: xr.Dataset) -> dict[str, xr.DataArray]:
    """What can be drawn along time, the most telling first. Shares of a few cases are left out."""
    cases = audit["n_cases"]
    enough = cases >= (cases.max(cases.dims[:1]) / 2).clip(max=100)
    shares = {name: audit[name].where(enough.isel(measure=k)) for k, name in enumerate(NAMES)}
    series = {"n_cells": audit["n_cells"], "mean": audit["mean"], "roughness": shares["roughness"]}
    series |= {"persistence": shares["persistence"], **shares}
    series |= {name: audit[name] for name in ("minimum", "next_minimum", "maximum")}
    for name in ("row", "column"):
        lengths = audit["patches"].isel(patch=PATCHES.index(name), patch_part=0)
        series[name] = lengths.drop_attrs().assign_attrs(long_name=f"cells in the longest line along a {name}")
    return series


def _verdict(time: Timeline, findings: list[Finding]) -> Iterator[str]:
    """The judgement in one sentence, and then the findings that matter most."""
    if not findings:
        yield f"Nothing was found in {counted(len(time), 'frame')}."
        return
    tally = Counter(finding.kind for finding in findings)
    faulty = np.unique(np.concatenate([own_frames(finding) for finding in findings])).size
    frames = f"None of the {counted(len(time), 'frame')} is faulty by itself"
    if faulty:
        share = f"{faulty:,} of {counted(len(time), 'frame')} ({percent(faulty, len(time))})"
        frames = f"{share} {'are' if faulty > 1 else 'is'} faulty"
    kinds: tuple[Kind, ...] = ("break", "cycle", "fixed", "code", "file", "gap")
    others = [counted(tally[kind], *NOUNS[kind]) for kind in kinds if tally[kind]]
    yield f"{frames}{f'; also found: {listed(others)}' if others else ''}."
    yield from (finding.message for finding in findings[:3])
