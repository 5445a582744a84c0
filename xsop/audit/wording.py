"""The sentence of each finding, and the verdict.

A finding's symptom chooses its sentence. One without a symptom, or with a new one, gets a general sentence.
"""

import functools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xsop.audit.checks.blank_frames import Blank
from xsop.audit.checks.codes import Code, StrayValue
from xsop.audit.checks.copies import Copy
from xsop.audit.checks.coverage import OtherArea
from xsop.audit.checks.cycles import Cycle
from xsop.audit.checks.edges import Change
from xsop.audit.checks.empty_frames import Empty
from xsop.audit.checks.fixed_features import FixedFeature, MinorFeatures
from xsop.audit.checks.flat_regions import GOES_FLAT, FlatRegion
from xsop.audit.checks.gaps import Gap, SlowerPace
from xsop.audit.checks.new_levels import NewLevel
from xsop.audit.checks.scan_lines import ScanLine
from xsop.audit.checks.slow_breaks import SlowBreak
from xsop.audit.checks.stale_frames import Stale
from xsop.audit.checks.stale_parts import StalePart
from xsop.audit.checks.time_order import RepeatedTime, TimeGoesBack
from xsop.audit.measure.file_faults import FileFault
from xsop.audit.places import Places
from xsop.audit.series.record import Record
from xsop.audit.series.seasons import Recurrence
from xsop.results.audit import Finding
from xsop.results.kinds import KINDS
from xsop.results.timeline import Timeline, counted, listed, percent

MESSAGES_IN_VERDICT = 3
MAX_NAMED_PHASES = 6
WELL_DATED = 3  # frames; a break that may lie further back says so
MAX_FLOAT32 = float(np.finfo(np.float32).max)
MAX_PLAIN_INTEGER = 1e10  # a greater one is easier to read with an exponent

# What the fields are like when a measure rises, and when it falls.
COMPARATIVES = {
    "roughness": ("rougher", "smoother"),
    "direction": ("more streaked along y", "more streaked along x"),
    "ties": ("coarser in value", "finer in value"),
    "steps": ("finer in value or resolution", "coarser in value or resolution"),
    "grain": ("more banded along x", "more banded along y"),
    "row_stripes": ("striped otherwise from row to row", "striped otherwise from row to row"),
    "column_stripes": ("striped otherwise from column to column", "striped otherwise from column to column"),
    "activity": ("flat in fewer places", "flat in more places"),
    "persistence": ("steadier from frame to frame", "less steady from frame to frame"),
    "rise": ("higher", "lower"),
    "mean": ("higher", "lower"),
}
MEASURES_OF_LEVEL = ("rise", "mean")
RECURRENCES = {
    "hour": "At {} minutes past each hour",
    "day": "Every day at {}",
    "month": "On day {} of each month",
    "year": "Every year on {}",
}


def verdict(time: Timeline, findings: Sequence[Finding], messages: Mapping[Finding, str]) -> tuple[str, ...]:
    """The judgement in one sentence, and then the findings that matter most."""
    all_frames = counted(len(time), "frame")
    if not findings:
        return (f"Nothing was found in {all_frames}.",)

    faulty = np.unique(np.concatenate([finding.faulty_frames for finding in findings])).size
    judgement = f"None of the {all_frames} is faulty by itself"
    if faulty:
        verb = "is" if faulty == 1 else "are"
        judgement = f"{faulty:,} of {all_frames} ({percent(faulty, len(time))}) {verb} faulty"

    counts = Counter(finding.kind for finding in findings)
    others = [info.counted(counts[kind]) for kind, info in KINDS.items() if info.in_verdict and counts[kind]]
    if others:
        judgement += f"; also found: {listed(others)}"
    leading = [messages[finding] for finding in findings[:MESSAGES_IN_VERDICT]]
    return (f"{judgement}.", *leading)


def message(finding: Finding, record: Record, places: Places) -> str:
    """What a user reads of a finding."""
    return _sentence(finding.symptom, Phrases(finding, record, places)) + "."


@dataclass(frozen=True)
class Phrases:
    """The parts that the sentences about one finding are made of."""

    finding: Finding
    record: Record
    places: Places

    @property
    def time(self) -> Timeline:
        """The times of all frames."""
        return self.record.time

    @property
    def start(self) -> str:
        """The time of its first frame."""
        return self.time.name(self.finding.first)

    @property
    def period(self) -> str:
        """Either "at ..." or "from ... to ..."."""
        return self.time.between(self.finding.first, self.finding.last)

    @property
    def frames(self) -> str:
        """Its frames, as the subject of a sentence."""
        count = len(self.finding.touched)
        return f"The frame of {self.start}" if count == 1 else f"{count:,} frames {self.period}"

    def form(self, for_one: str, for_several: str) -> str:
        """The words that agree with ``frames``."""
        return for_one if len(self.finding.touched) == 1 else for_several

    def place(self, lead: str = ", ") -> str:
        """Where it is, after ``lead``; nothing for the whole grid."""
        box = self.finding.box
        return lead + self.places.name(box) if box else ""

    def comparative(self, sign: int) -> str:
        """Such as "rougher", if its measure rose."""
        measure = self.finding.measure
        rose, fell = COMPARATIVES.get(measure, (f"higher in {measure}", f"lower in {measure}"))
        return rose if sign > 0 else fell

    @property
    def measured(self) -> str:
        """What its measure describes."""
        return "values" if self.finding.measure in MEASURES_OF_LEVEL else "fields"


def _value(number: float) -> str:
    """A cell's value, with enough digits to name it in ``missing=``."""
    fits_float32 = abs(number) <= MAX_FLOAT32
    if not fits_float32 or (abs(number) < MAX_PLAIN_INTEGER and number % 1 == 0):
        return f"{number:.17g}"
    single = np.float32(number)
    if float(single) == number:
        number = float(str(single))  # 0.1, and not 0.10000000149
    return f"{number:.10g}"


@functools.singledispatch
def _sentence(symptom: object, say: Phrases) -> str:
    """The general sentence, without its full stop. The functions below give those of the symptoms."""
    finding = say.finding
    noun = KINDS[finding.kind].noun
    return f"The check {finding.check} found this {noun} {say.period}{say.place()}"


# Files and times


@_sentence.register
def _faulty_file(fault: FileFault, say: Phrases) -> str:
    subject = fault.file
    if fault.first is not None:
        subject += f" ({say.time.spell(fault.first)})"
    if fault.count > 1:
        subject += f" and {counted(fault.count - 1, 'more file')} like it"
    return f"{subject}: {fault.reason.rstrip('.')}"


@_sentence.register
def _repeated_time(_: RepeatedTime, say: Phrases) -> str:
    frames = counted(len(say.finding.touched), "frame")
    return f"{frames} {say.period} had the time of an earlier frame"


@_sentence.register
def _time_goes_back(_: TimeGoesBack, say: Phrases) -> str:
    latest = say.time.name(say.finding.first - 1)
    earliest = say.time.name(say.finding.last)
    return f"Time goes back from {latest} to {earliest}; sort the frames by time"


@_sentence.register
def _gap(gap: Gap, say: Phrases) -> str:
    time = say.time
    if not time.regular or say.finding.span is None:
        return f"There is no frame between {time.name(gap.before)} and {time.name(gap.after)}"
    start, end = map(time.spell, say.finding.span)
    if say.finding.size == 1:
        return f"The frame of {start} is missing"
    return f"{say.finding.size:,} frames are missing, from {start} to {end}"


@_sentence.register
def _slower_pace(pace: SlowerPace, say: Phrases) -> str:
    step = say.time.length(pace.step)
    usual_step = say.time.length(say.time.step)
    return f"Frames {say.period} come every {step}, not every {usual_step}"


# Data that are missing or old


@_sentence.register
def _empty(_: Empty, say: Phrases) -> str:
    return f"{say.frames} {say.form('holds', 'hold')} no data"


@_sentence.register
def _blank(blank: Blank, say: Phrases) -> str:
    return f"{say.frames} {say.form('is', 'are')} {_value(blank.value)} everywhere, between frames that show much"


@_sentence.register
def _other_area(area: OtherArea, say: Phrases) -> str:
    cells = abs(area.change)
    share = percent(cells, area.usual)
    if say.finding.is_step:
        comparative = "smaller" if area.change < 0 else "larger"
        size = f"{share} {comparative} ({counted(cells, 'cell')})"
        return f"From {say.start} the area with data is {size}{say.place(' ')}"
    if area.change < 0:
        return f"{say.frames} {say.form('lacks', 'lack up to')} {share} of the usual area{say.place()}"
    return f"{say.frames} {say.form('covers', 'cover up to')} {share} more than usual{say.place()}"


@_sentence.register
def _stale(_: Stale, say: Phrases) -> str:
    finding = say.finding
    count = len(finding.touched)
    is_one_run = count > 1 and count == finding.last - finding.first + 1
    original = f"the frame of {say.time.name(finding.first - 1)}" if is_one_run else "the one before"
    return f"{say.frames} {say.form('is a copy', 'are copies')} of {original}"


@_sentence.register
def _stale_part(_: StalePart, say: Phrases) -> str:
    return f"{say.frames} {say.form('repeats', 'repeat')} a part of the one before{say.place(' ')}"


@_sentence.register
def _copy(copy: Copy, say: Phrases) -> str:
    original = say.time.name(copy.original)
    predicate = say.form(f"is a copy of that of {original}", f"are copies of frames from {original} on")
    return f"{say.frames} {predicate}"


# Odd values


@_sentence.register
def _code(code: Code, say: Phrases) -> str:
    value = _value(code.value)
    cells = counted(code.cells, "cell")
    if code.frames > 1:
        cells = f"up to {cells}"
    extent = f"{cells} of {counted(code.frames, 'frame')}"
    return f"The value {value} looks like a code for no data, in {extent}; if it is one, pass missing={value}"


@_sentence.register
def _stray_value(stray: StrayValue, say: Phrases) -> str:
    cells = counted(stray.cells, "cell")
    if stray.is_line:
        cells = f"a line of {cells}"
    side = "below" if say.finding.measure == "minimum" else "above"
    value = f"the value {_value(stray.value)}, far {side} all others"
    return f"{say.frames} {say.form('holds', 'hold')} {cells} with {value}{say.place()}"


@_sentence.register
def _scan_line(_: ScanLine, say: Phrases) -> str:
    return f"{say.frames} {say.form('has', 'have')} a line that stands out{say.place()}"


# Odd frames and breaks


@_sentence.register
def _change(change: Change, say: Phrases) -> str:
    if say.finding.is_step:
        return f"From {say.start} {_what_differs_from_then(change, say)}{say.place()}"
    return f"{say.frames} {_how_frames_differ(change, say)}{say.place()}"


def _what_differs_from_then(change: Change, say: Phrases) -> str:
    measure = say.finding.measure
    if isinstance(change.lasting, NewLevel):
        return _new_level(change.lasting, measure)
    if isinstance(change.lasting, FlatRegion) and change.sign == GOES_FLAT:
        return "a part of the grid stays flat, as if its data were lost"
    if isinstance(change.lasting, FlatRegion):
        return "a part of the grid that stayed flat has data"
    if measure == "n_cells":
        return "the cells with data lie elsewhere, as if the grid were shifted or flipped"
    if measure == "persistence" and change.sudden:
        return "the fields do not follow from those before, as after a shift or flip of the grid, or a jump in time"
    return f"the {say.measured} are {say.comparative(change.sign)} than before"


def _new_level(level: NewLevel, measure: str) -> str:
    if measure == "next_minimum":
        subject = f"the first value above {_value(level.floor)}"
    else:
        subject = "the least value" if measure == "minimum" else "the greatest value"
    return f"{subject} is {_value(level.new)}, not {_value(level.old)}"


def _how_frames_differ(change: Change, say: Phrases) -> str:
    measure = say.finding.measure
    be = say.form("is", "are")
    neighbours = say.form("its neighbours", "their neighbours")
    if measure == "n_cells":
        return f"{say.form('has', 'have')} data in other cells than {neighbours}, as if shifted or flipped"
    if measure == "persistence" and change.sudden and change.sign > 0:
        return f"{be} almost the same as the one before"
    if measure == "persistence" and change.sudden:
        return f"{say.form('does', 'do')} not follow from {neighbours}, as if shifted, flipped or from another time"
    more = say.comparative(1)
    less = say.comparative(-1)
    if change.flickers and more != less:
        return f"are by turns {more} and {less} than their neighbours"
    return f"{be} {say.comparative(change.sign)} than {neighbours}"


@_sentence.register
def _slow_break(step: SlowBreak, say: Phrases) -> str:
    sentence = f"From {say.start} the fields are {say.comparative(step.sign)} than before"
    if say.finding.first - step.last_before > WELL_DATED:
        sentence += f", or from some time since {say.time.name(step.last_before)}"
    return sentence


# What recurs


def _when(recurrence: Recurrence) -> str:
    """The start of a sentence, such as "Every day at 04:45"."""
    folding = recurrence.folding
    names = [folding.phase_name(phase).removeprefix(":") for phase in recurrence.phases[:MAX_NAMED_PHASES]]
    unnamed = len(recurrence.phases) - len(names)
    if unnamed:
        names.append(f"{unnamed} more")
    return RECURRENCES[folding.period].format(listed(names))


@_sentence.register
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
    return f"{_when(cycle)} {what}"


@_sentence.register
def _recurring(recurrence: Recurrence, say: Phrases) -> str:
    what = {
        "cycle": "the fields often jump",
        "empty": "a spell of frames without data often begins",
        "coverage": "a spell of frames with another area often begins",
    }[say.finding.kind]
    return f"{_when(recurrence)} {what}: {len(say.finding.members):,} times so far"


# What stays in one place


@_sentence.register
def _fixed_feature(feature: FixedFeature, say: Phrases) -> str:
    return f"{_feature_subject(feature, say)} stays{say.place(' ')}, {_feature_dates(say)}"


def _feature_subject(feature: FixedFeature, say: Phrases) -> str:
    finding = say.finding
    cells = counted(int(finding.size), "cell")
    if feature.shape == "patch":
        floor = say.record.floor
        level = "the least value" if floor is None else _value(floor)
        often = "far more often" if feature.is_high else "far less often"
        return f"A patch of {cells}, {often} above {level} than its surroundings,"
    values = "high values" if feature.is_high else "low values"
    if feature.shape == "spot" or finding.box is None:
        return f"A spot of {values}, {cells},"
    noun = "spoke" if finding.cause == "spoke" else "line"
    length = np.hypot(*finding.box.shape)
    return f"A {noun} of {values}, {length:.0f} cells long,"


def _feature_dates(say: Phrases) -> str:
    finding = say.finding
    begins = finding.first > 0
    ends = finding.last < len(say.time) - 1
    end = say.time.name(finding.last)
    if begins and ends:
        return f"from about {say.start} to {end}"
    if begins:
        return f"from about {say.start}"
    if ends:
        return f"until about {end}"
    if finding.cause == "unknown":
        return "throughout, as a coast or mountain would too"
    return "throughout"


@_sentence.register
def _minor_features(_: MinorFeatures, say: Phrases) -> str:
    features = f"{len(say.finding.members):,} small or lasting features"
    cells = counted(int(say.finding.size), "cell")
    return f"{features}, {cells} in all, stay in their places{say.place(' ')}: clutter, or else coasts and mountains"
