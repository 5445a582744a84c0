"""Changes that recur at a fixed minute, hour or date.

Nature has days and years too, but it moves smoothly through them. So beyond the hour, a phase counts only if it
stands out from the phases beside it, and by more than they do from each other.
"""

import calendar
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, product
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from xsop.audit.measure.measures import JUMP, MEASURES, ODD
from xsop.audit.series.record import Record
from xsop.audit.series.robust_scale import running, spread
from xsop.audit.series.scores import WHOLE, Scores
from xsop.audit.series.seasons import LEAST_TURNS, Folding
from xsop.results.audit import Finding
from xsop.results.timeline import DAY, HOUR, Period, listed

_CLIP = 6  # so that a few odd frames make no cycle
_MANY_TURNS = 40
_LEAST_SHIFT = 0.75  # of the spread: a long archive proves smaller ones, but nobody would care
_LEAST_PHASES: dict[Period, int] = {"hour": 2, "day": 12, "month": 28, "year": 36}
_PHASES = {"hour": "minute of the hour", "day": "time of day", "month": "day of the month", "year": "date"}
_LOSSES = {"empty": "without data", "coverage": "with another area"}


class _Spike(NamedTuple):
    score: float
    measure: int
    contrast: int
    signed: bool  # the change has one direction
    profile: np.ndarray  # signed scores of the phases
    z: np.ndarray


def cycles(scores: Scores) -> Iterator[tuple[Finding, Folding]]:
    """At most one finding for each period, shortest first. A longer one sees only what the shorter left."""
    record, found = scores.record, list[Folding]()
    for folding in foldings(record):
        spikes = []
        for m, c in np.ndindex(len(MEASURES), ODD + 1):
            z = scores.z[m, c, WHOLE].astype(float)
            for earlier in found:
                z = (z - np.nan_to_num(earlier.quantiles(z, 0.5))[earlier.index]) / earlier.excess(z)
            spikes += [_spike(folding, m, c, z, signed) for signed in (True, False)]
        if (best := max(spikes, key=_plainness)).score > record.threshold:
            found.append(folding)
            yield _finding(record, folding, best), folding


def _plainness(spike: _Spike) -> float:
    """A jump in one direction is the simplest account, so another must be clearly stronger."""
    return spike.score * (1 if spike.signed else 0.7) * (1 if spike.contrast == JUMP else 0.75)


def foldings(record: Record) -> Iterator[Folding]:
    """The periods that the archive is long and dense enough for."""
    step = record.time.step
    fits: dict[Period, bool] = {"hour": step < 0.6 * HOUR, "day": 50 < step < 0.1 * DAY}
    fits |= dict.fromkeys(("month", "year"), 0.9 * DAY < step < 11 * DAY)
    for period, least in _LEAST_PHASES.items():
        if fits[period] and (folding := Folding.of(record.time, period, least)):
            yield folding


def _spike(folding: Folding, m: int, c: int, z: np.ndarray, signed: bool) -> _Spike:
    """How far the mean of each phase, or its mean size, stands out."""
    counts, nothing = folding.counts(z), _Spike(0, m, c, signed, z[:0], z)
    if (counts >= LEAST_TURNS).sum() < _LEAST_PHASES[folding.period]:
        return nothing
    few = np.median(counts) < _MANY_TURNS
    middles = np.nan_to_num(folding.quantiles(z, 0.5)) if few else folding.means(np.clip(z, -_CLIP, _CLIP))
    scale = max(spread(z - middles[folding.index]), 0.3)
    values = np.clip(z / scale, -_CLIP, _CLIP) if signed else np.minimum(np.abs(z / scale), _CLIP) / 0.6
    means = folding.means(values)
    means = np.where(counts >= LEAST_TURNS, means, np.median(means[counts >= LEAST_TURNS]))
    if folding.period == "hour":
        shifts = means - np.median(means)
    else:
        shifts = means - ndimage.median_filter(means, footprint=[1, 1, 1, 0, 1, 1, 1], mode="wrap")
    profile = shifts * np.sqrt(counts) / (1 + 2 / np.maximum(counts, 1))  # a few turns tell little of their spread
    if folding.period != "hour":
        profile /= max(spread(profile), 1)
    counting = (np.abs(shifts) >= _LEAST_SHIFT) & (signed | (shifts > 0))  # a difference in size must be an excess
    if folding.period != "hour":
        counting &= np.abs(shifts) >= 2.5 * spread(means - np.median(means))
    if few:  # then most turns must show it
        low, high = (np.nan_to_num(folding.quantiles(values, share)) - (means - shifts) for share in (0.2, 0.8))
        counting &= np.where(shifts > 0, low, -high) >= np.abs(shifts) / 3
    profile = np.where(counting, profile, np.clip(profile, -3, 3))
    return _Spike(float(np.abs(profile).max()), m, c, signed, profile, z / scale)


def _finding(record: Record, folding: Folding, spike: _Spike) -> Finding:
    measure, top = MEASURES[spike.measure], int(np.argmax(np.abs(spike.profile) if spike.signed else spike.profile))
    sizes = np.abs(spike.profile) if spike.signed else spike.profile
    beside = np.maximum(np.roll(sizes, 1), np.roll(sizes, -1))  # a jump echoes in the phases next to it
    phases = np.flatnonzero((sizes >= 0.6 * spike.score) & ((sizes > beside) | (np.arange(folding.size) == top)))
    signs, sign = np.sign(spike.profile), np.sign(spike.profile[top])
    frames = np.flatnonzero(np.isin(folding.index, phases))
    evidence = signs[folding.index[frames]] * spike.z[frames] if spike.signed else np.abs(spike.z[frames]) - 0.8
    evidence = np.clip(evidence, -_CLIP, _CLIP)
    frames = frames[_stretch(evidence)]
    words = measure.more if sign > 0 else measure.less
    if measure.name == "persistence" and spike.signed:
        what = f"the fine structure changes {'less' if sign > 0 else 'more'} than between other frames"
    elif not spike.signed or (signs[phases] != sign).any():
        what = "the level of the values jumps" if measure.name == "rise" else "the fine structure jumps"
    elif spike.contrast == ODD:
        what = f"the frame is {words} than its neighbours"
    else:
        what = f"the {'values' if measure.name == 'rise' else 'fields'} become {words}"
    plain = frames[np.isfinite(spike.z[frames]) & (record.time.stretch[frames] == 1)]
    example = int(plain[np.argsort(np.abs(spike.z[plain]))[3 * len(plain) // 4]]) if plain.size else None
    weight = 1 + min(float(np.nanmean(evidence)), 2.5)
    return Finding(
        "cycle", int(frames[0]), int(frames[-1]), f"{recurrence(folding, phases)} {what}.", spike.score, measure.name,
        frames=frames, example=example, weight=weight, profile=_profile(record, folding, measure.name),
    )  # fmt: skip


def _profile(record: Record, folding: Folding, measure: str) -> xr.DataArray:
    """The usual departure of a share from that of the frames around, in each phase."""
    share = np.where(record.cases(measure) >= 100, record[measure], np.nan)
    departures = folding.quantiles(share - running(share, 13), 0.5)
    names = [phase_name(folding, phase) for phase in range(folding.size)]
    phases = xr.Variable("phase", names, {"long_name": _PHASES[folding.period]})
    return xr.DataArray(
        departures, {"phase": phases}, attrs={"long_name": f"{measure}, less that of the frames around"}
    )


def _stretch(evidence: np.ndarray) -> slice:
    """The turns in which a cycle is at work: all, but for a start or an end that clearly lacks it."""
    gains = np.nan_to_num(evidence - np.nanmean(evidence) / 2)
    sums = np.r_[0, np.cumsum(gains)]
    last = int(np.argmax(sums - np.minimum.accumulate(sums)))
    first = int(np.argmin(sums[: last + 1]))
    clear = 5 / max(np.nanmean(evidence), 0.5)
    return slice(first if sums[first] < -clear else 0, last if sums[last] - sums[-1] > clear and last > first else None)


def phase_name(folding: Folding, phase: int) -> str:
    """ ":50", "04:45", "1" or "1 January"."""
    value = int(folding.phases[phase])
    if folding.period == "hour":
        return f":{value // 60:02}" + (f":{value % 60:02}" if folding.size > 60 else "")
    if folding.period == "day":
        return f"{value // HOUR:02}:{value // 60 % 60:02}"
    return str(value + 1) if folding.period == "month" else f"{value % 31 + 1} {calendar.month_name[value // 31 + 1]}"


def recurrence(folding: Folding, phases: np.ndarray) -> str:
    """The start of a sentence, such as "Every day at 04:45"."""
    names = [phase_name(folding, phase).removeprefix(":") for phase in phases[:6]]
    names += [f"{len(phases) - 6} more"] * (len(phases) > 6)
    return {
        "hour": f"At {listed(names)} minutes past each hour",
        "day": f"Every day at {listed(names)}",
        "month": f"On day {listed(names)} of each month",
        "year": f"Every year on {listed(names)}",
    }[folding.period]


def folded(record: Record, findings: list[Finding], known: list[Finding]) -> list[Finding]:
    """``findings``, less the brief ones that belong to a known cycle, and with those that recur made one."""
    for cycle in known:
        assert cycle.frames is not None
        near = np.zeros(len(record) + 1, bool)
        near[cycle.frames] = near[cycle.frames + 1] = True
        weak = [f for f in findings if _brief(f) and f.measure == cycle.measure and f.score < 2 * record.threshold]
        findings = _without(findings, [finding for finding in weak if near[finding.first : finding.last + 2].any()])
    for folding in foldings(record):
        phases, members = _recurring(folding, [finding for finding in findings if _brief(finding)], LEAST_TURNS)
        if members:
            frames, best = np.unique([f.first for f in members]), max(members, key=lambda finding: finding.score)
            message = f"{recurrence(folding, phases)} the fields often jump: {len(members):,} times so far."
            findings = [_spread_over(replace(best, kind="cycle"), frames, message, 3.5), *_without(findings, members)]
    return findings


def habits(record: Record, findings: list[Finding]) -> list[Finding]:
    """``findings``, with the losses of data that recur made one, such as those of every night."""
    for folding, (kind, what) in product(foldings(record), _LOSSES.items()):
        spells = [f for f in findings if f.kind == kind and (f.frames is None or f.frames.size)]
        phases, members = _recurring(folding, spells, 10)
        if members:
            frames = np.unique(np.concatenate([member.touched for member in members]))
            message = (
                f"{recurrence(folding, phases)} a spell of frames {what} often begins: {len(members):,} times so far."
            )
            findings = [_spread_over(members[len(members) // 2], frames, message, 2.5), *_without(findings, members)]
    return findings


def _spread_over(typical: Finding, frames: np.ndarray, message: str, weight: float) -> Finding:
    """One finding for all these frames, which ``typical`` shows."""
    first, last = int(frames[0]), int(frames[-1])
    return replace(
        typical, first=first, last=last, message=message, frames=frames, example=typical.first, weight=weight
    )


def _recurring(folding: Folding, findings: list[Finding], least: int) -> tuple[np.ndarray, list[Finding]]:
    """The phases in which far more findings start than chance allows, and those findings."""
    starts = folding.index[[finding.first for finding in findings]]
    tally = np.bincount(starts, minlength=folding.size)
    chance = (len(findings) - tally) / (folding.size - 1) + 1 / folding.size
    phases = np.flatnonzero((tally >= least) & (tally > chance + 6 * np.sqrt(chance)))
    return phases, list(compress(findings, np.isin(starts, phases)))


def _without(findings: list[Finding], members: list[Finding]) -> list[Finding]:
    gone = set(members)
    return [finding for finding in findings if finding not in gone]


def _brief(finding: Finding) -> bool:
    return finding.kind in ("frame", "break") and finding.last - finding.first < 3 and finding.reach <= 12
