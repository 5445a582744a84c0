"""The sentences about odd frames, spells, breaks, drifts and what recurs."""

import numpy as np

from xsop.audit.causes.clock import FromElsewhen
from xsop.audit.checks.cycles import Cycle
from xsop.audit.checks.drift import Drift
from xsop.audit.episodes import Change
from xsop.audit.grouping import Alike
from xsop.audit.series.seasons import Recurrence
from xsop.audit.wording.causes import clause
from xsop.audit.wording.phrases import MEASURES_OF_LEVEL, Phrases, rough_text, sentence, value_text
from xsop.results.timeline import listed

MAX_NAMED_PHASES = 6
WELL_DATED = 3  # frames; a break that may lie further back says so
RECURRENCES = {
    "hour": "At {} minutes past each hour",
    "day": "Every day at {}",
    "month": "On day {} of each month",
    "year": "Every year on {}",
}
PHASE_FORMATS = {"hour": "%M", "day": "%H:%M", "month": "%d", "year": "%d %B"}


@sentence.register
def _change(change: Change, say: Phrases) -> str:
    finding = say.finding
    if not finding.is_step:
        if change.diagnosis:
            return f"In {say.frames.replace('The', 'the')} {clause(change.diagnosis, say)}{say.place()}"
        return f"{say.frames} {_how_frames_differ(change, say)}{say.place()}"

    what = clause(change.diagnosis, say) if change.diagnosis else _what_differs_from_then(change, say)
    text = f"From {say.start} {what}{say.place()}"
    if change.last_before is not None and finding.first - change.last_before > WELL_DATED:
        text += f"; that may have begun at any time since {say.time.name(change.last_before)}"
    return text


def _what_differs_from_then(change: Change, say: Phrases) -> str:
    measure = say.finding.measure
    if change.levels:
        subject = {"minimum": "least", "maximum": "greatest", "next_minimum": "second-lowest"}.get(measure, measure)
        old, new = map(value_text, change.levels)
        return f"the {subject} value is {new}, not {old}"
    if measure == "n_cells":
        return "the cells with data lie elsewhere"
    if measure == "persistence" and change.sudden:
        return "the fields do not follow from those before"
    return f"the {say.measured} are {say.comparative(change.sign)} than before{_by_how_much(change, say)}"


def _by_how_much(change: Change, say: Phrases) -> str:
    """Of the amplitudes, whose steps are logarithms."""
    is_known = say.finding.measure in ("gradient", "spread", "change") and np.isfinite(change.size)
    return f", by a factor of {rough_text(np.exp(change.size), 2)}" if is_known else ""


def _how_frames_differ(change: Change, say: Phrases) -> str:
    measure = say.finding.measure
    be = say.form("is", "are")
    neighbours = say.form("its neighbours", "their neighbours")
    if measure == "n_cells":
        return f"{say.form('has', 'have')} data in other cells than {neighbours}"
    if measure == "persistence" and change.sudden and change.sign > 0:
        return f"{be} almost the same as the one before"
    if measure == "persistence" and change.sudden:
        return f"{say.form('does', 'do')} not follow from {neighbours}"
    return f"{be} {say.comparative(change.sign)} than {neighbours}{_by_how_much(change, say)}"


@sentence.register
def _from_elsewhen(_: FromElsewhen, say: Phrases) -> str:
    them = say.form("it", "them")
    return f"{say.frames} {say.form('is', 'are')} from another time: the weather runs on only without {them}"


@sentence.register
def _drift(drift: Drift, say: Phrases) -> str:
    finding = say.finding
    rate = f"{say.amount(abs(drift.rate))} {'a year' if say.time.dated else 'a frame'}"
    way = "rises" if drift.rate > 0 else "falls"
    period = say.period.replace("from", "From", 1)
    course = f"by {rate}, from {rough_text(drift.old)} to {rough_text(drift.new)}"
    if finding.measure == "mean":
        return f"{period} the mean drifts: it {way} {course}, which is quick for a climate"
    texture = {"noisy": "grow noisier", "smoothed": "grow smoother"}.get(finding.cause, "drift in texture")
    return f"{period} the fields slowly {texture}: their finest detail {way} {course}"


# What recurs


def _when(recurrence: Recurrence, names: list[str] | None = None) -> str:
    """The start of a sentence, such as "Every day at 04:45"."""
    folding = recurrence.folding
    names = names or [folding.phase_name(phase).removeprefix(":") for phase in recurrence.phases]
    unnamed = len(names[MAX_NAMED_PHASES:])
    names = names[:MAX_NAMED_PHASES]
    if unnamed:
        names.append(f"{unnamed} more")
    return RECURRENCES[folding.period].format(listed(names))


@sentence.register
def _cycle(cycle: Cycle, say: Phrases) -> str:
    measure = say.finding.measure
    if measure == "persistence" and cycle.strongest_sign:
        how_much = "less" if cycle.strongest_sign > 0 else "more"
        what = f"the fine structure changes {how_much} than between other frames"
    elif not cycle.sign:
        what = "the level of the values jumps" if measure in MEASURES_OF_LEVEL else "the fine structure jumps"
    elif cycle.is_odd_frame:
        what = f"the frame is {say.comparative(cycle.sign)} than its neighbours"
    else:
        what = f"the {say.measured} become {say.comparative(cycle.sign)}"
    reading = {
        "scaled": ", with a step in the level of the values",
        "noisy": ", with more noise",
        "smoothed": ", with less detail",
        "striped": ", with stripes",
    }
    is_told = measure not in ("persistence", "ties", "steps", "activity")
    return f"{_when(cycle)} {what}{'' if is_told else reading.get(say.finding.cause, '')}"


@sentence.register
def _recurring(recurrence: Recurrence, say: Phrases) -> str:
    finding = say.finding
    count = len(finding.members)
    if finding.kind == "gap":
        form = PHASE_FORMATS[recurrence.folding.period]
        starts = sorted({say.time.spell(member.span[0], form) for member in finding.members if member.span})
        length = say.time.length(float(np.median([member.size for member in finding.members])) * say.time.step)
        extent = f"{count:,} times, {finding.size:,} frames in all"
        return f"{_when(recurrence, starts)} a gap of {length} often begins: {extent}"
    what = {
        "cycle": "the fields often jump",
        "empty": "a spell of frames without data often begins",
        "coverage": "a spell of frames with another area often begins",
    }[finding.kind]
    return f"{_when(recurrence)} {what}: {count:,} times so far"


@sentence.register
def _alike(alike: Alike, say: Phrases) -> str:
    example = sentence(alike.example.symptom, Phrases(alike.example, say.record, say.places))
    return f"{example}. The like happens {len(say.finding.members):,} times, in {say.frames}"
