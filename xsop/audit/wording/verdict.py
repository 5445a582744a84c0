"""The verdict. Only confirmed findings enter it."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from xsop.results.audit import NO_FRAMES, Finding
from xsop.results.kinds import KINDS
from xsop.results.timeline import Timeline, counted, listed, percent

LEADING = 3  # findings whose sentences it repeats
MAJOR_LOSS = 0.02  # of the area; in a national composite, one radar adds about as much


def verdict(
    time: Timeline, findings: Sequence[Finding], messages: Mapping[Finding, str], not_looked_for: Sequence[str]
) -> tuple[str, ...]:
    """The judgement in one sentence, the findings that matter most, and what was not looked for."""
    confirmed = [finding for finding in findings if finding.confirmed]
    leading = confirmed[:LEADING]
    losses = [finding for finding in confirmed if _lost_share(finding) >= MAJOR_LOSS]
    if losses:
        greatest = max(losses, key=lambda loss: _lost_share(loss) * _duration(time, loss))
        leading = list(dict.fromkeys([*leading, greatest]))

    sentences = [_judgement(time, confirmed, has_suspects=bool(findings))]
    sentences += [messages[finding] for finding in leading]
    if not_looked_for:
        sentences.append(f"Not looked for: {listed(not_looked_for)}.")
    return tuple(sentences)


def _judgement(time: Timeline, confirmed: Sequence[Finding], has_suspects: bool) -> str:
    all_frames = counted(len(time), "frame")
    if not confirmed:
        return f"No fault was confirmed in {all_frames}." if has_suspects else f"Nothing was found in {all_frames}."

    faulty = _frames_of([finding for finding in confirmed if finding.kind != "cells"])
    with_bad_cells = np.setdiff1d(_frames_of(confirmed), faulty).size
    clauses = [f"None of the {all_frames} is faulty {'as a whole' if with_bad_cells else 'by itself'}"]
    if faulty.size:
        clauses = [f"{faulty.size:,} of {all_frames} ({percent(faulty.size, len(time))}) {_are(faulty.size)} faulty"]
    breaks = [finding.first for finding in confirmed if finding.kind == "break"]
    if breaks and not faulty.size:
        clauses = [f"The {all_frames} change for good at {time.name(min(breaks))}"]
    if with_bad_cells:
        clauses.append(f"{with_bad_cells:,} {'has' if with_bad_cells == 1 else 'have'} bad cells")

    missing = sum(_missing_frames(time, finding) for finding in confirmed)
    if missing:
        share = percent(missing, missing + len(time))
        clauses.append(f"{counted(missing, 'frame')} {_are(missing)} missing, {share} of those due")
    lost_for_good = [finding for finding in confirmed if finding.is_step and _lost_share(finding) >= MAJOR_LOSS]
    if lost_for_good:
        loss = max(lost_for_good, key=_lost_share)
        clauses.append(f"{percent(loss.size, 1)} of the area is lost from {time.name(loss.first)} on")

    counts = Counter(finding.kind for finding in confirmed)
    others = [info.counted(counts[kind]) for kind, info in KINDS.items() if info.in_verdict and counts[kind]]
    if others:
        clauses.append(f"also found: {listed(others)}")
    return "; ".join(clauses) + "."


def _are(count: int) -> str:
    return "is" if count == 1 else "are"


def _frames_of(findings: Sequence[Finding]) -> np.ndarray:
    return np.unique(np.concatenate([NO_FRAMES, *(finding.faulty_frames for finding in findings)]))


def _missing_frames(time: Timeline, finding: Finding) -> int:
    """Without a steady pace, nobody can say which frames are due."""
    if not time.regular or finding.kind not in ("gap", "file") or not np.isfinite(finding.size):
        return 0
    return int(finding.size)


def _lost_share(finding: Finding) -> float:
    """Of the area. A grouped row has the size of its typical member."""
    return finding.size if finding.kind == "coverage" and finding.cause == "missing" else 0


def _duration(time: Timeline, loss: Finding) -> int:
    return len(time) - loss.first if loss.is_step else len(loss.touched)
