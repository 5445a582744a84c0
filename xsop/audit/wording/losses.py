"""The sentences about files and times, and about data that are missing or old."""

from xsop.audit.checks.blank_frames import Blank
from xsop.audit.checks.copies import Copy
from xsop.audit.checks.coverage import OtherArea
from xsop.audit.checks.empty_frames import Empty
from xsop.audit.checks.gaps import Gap, SlowerPace
from xsop.audit.checks.running_totals import RunningTotals
from xsop.audit.checks.stale_frames import Stale
from xsop.audit.checks.stale_parts import StalePart
from xsop.audit.checks.swapped_frames import Swapped
from xsop.audit.checks.time_order import RepeatedTime, TimeGoesBack
from xsop.audit.checks.zeroed_parts import ZeroedPart
from xsop.audit.measure.file_faults import FileFault
from xsop.audit.wording.phrases import Phrases, sentence, value_text
from xsop.results.timeline import counted, percent

# Files and times


@sentence.register
def _faulty_file(fault: FileFault, say: Phrases) -> str:
    subject = fault.file
    if fault.first is not None:
        subject += f" ({say.time.spell(fault.first)})"
    if fault.count > 1:
        subject += f" and {counted(fault.count - 1, 'more file')} like it"
    return f"{subject}: {fault.reason.rstrip('.')}"


@sentence.register
def _repeated_time(_: RepeatedTime, say: Phrases) -> str:
    frames = counted(len(say.finding.touched), "frame")
    return f"{frames} {say.period} had the time of an earlier frame"


@sentence.register
def _time_goes_back(_: TimeGoesBack, say: Phrases) -> str:
    latest = say.time.name(say.finding.first - 1)
    earliest = say.time.name(say.finding.last)
    return f"Time goes back from {latest} to {earliest}; sort the frames by time"


@sentence.register
def _gap(gap: Gap, say: Phrases) -> str:
    time = say.time
    if not time.regular or say.finding.span is None:
        return f"There is no frame between {time.name(gap.before)} and {time.name(gap.after)}"
    start, end = map(time.spell, say.finding.span)
    if say.finding.size == 1:
        return f"The frame of {start} is missing"
    return f"{say.finding.size:,} frames are missing, from {start} to {end}"


@sentence.register
def _slower_pace(pace: SlowerPace, say: Phrases) -> str:
    step = say.time.length(pace.step)
    usual_step = say.time.length(say.time.step)
    return f"Frames {say.period} come every {step}, not every {usual_step}"


@sentence.register
def _swapped(swapped: Swapped, say: Phrases) -> str:
    if swapped.pairs == 1:
        return f"The frames of {say.start} and {say.time.name(say.finding.last)} are swapped"
    return f"{say.frames} are out of order: {swapped.pairs:,} pairs are swapped, so the weather moves to and fro"


# Data that are missing or old


@sentence.register
def _zeroed_part(part: ZeroedPart, say: Phrases) -> str:
    value = value_text(part.value)
    if say.finding.is_step:
        when = f"Until {say.start}" if part.is_before else f"From {say.start}"
        return f"{when} a part of the grid is always {value}, as if its data were lost{say.place()}"
    return f"In {say.frames.replace('The', 'the')} a part of the grid is {value}, as if its data were lost{say.place()}"


@sentence.register
def _running_totals(totals: RunningTotals, say: Phrases) -> str:
    reset = f", which begin anew every {say.time.length(totals.ticks).removeprefix('1 ')}" if totals.ticks > 0 else ""
    if say.finding.kind == "cycle":
        return f"The values are running totals throughout{reset}; take their differences to get amounts"
    return f"{say.frames} hold running totals in place of amounts{reset}"


@sentence.register
def _empty(_: Empty, say: Phrases) -> str:
    return f"{say.frames} {say.form('holds', 'hold')} no data"


@sentence.register
def _blank(blank: Blank, say: Phrases) -> str:
    return f"{say.frames} {say.form('is', 'are')} {value_text(blank.value)} everywhere, between frames that show much"


@sentence.register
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


@sentence.register
def _stale(_: Stale, say: Phrases) -> str:
    finding = say.finding
    count = len(finding.touched)
    is_one_run = count > 1 and count == finding.last - finding.first + 1
    original = f"the frame of {say.time.name(finding.first - 1)}" if is_one_run else "the one before"
    return f"{say.frames} {say.form('is a copy', 'are copies')} of {original}"


@sentence.register
def _stale_part(_: StalePart, say: Phrases) -> str:
    return f"{say.frames} {say.form('repeats', 'repeat')} a part of the one before{say.place(' ')}"


@sentence.register
def _copy(copy: Copy, say: Phrases) -> str:
    original = say.time.name(copy.original)
    predicate = say.form(f"is a copy of that of {original}", f"are copies of frames from {original} on")
    return f"{say.frames} {predicate}"
