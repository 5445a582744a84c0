"""The sentences about cells with odd values."""

from xsop.audit.checks.codes import Code, StrayValue
from xsop.audit.checks.impossible_values import BeyondBound
from xsop.audit.checks.outside_range import OutsideRange
from xsop.audit.checks.passing_spokes import Spokes
from xsop.audit.checks.piled_values import Piled
from xsop.audit.checks.scan_lines import ScanLine
from xsop.audit.checks.wild_cells import Wild
from xsop.audit.wording.causes import as_after
from xsop.audit.wording.phrases import Phrases, rough_text, sentence, value_text
from xsop.results.timeline import counted, percent


@sentence.register
def _code(code: Code, say: Phrases) -> str:
    value = value_text(code.value)
    cells = counted(code.cells, "cell")
    if code.frames > 1:
        cells = f"up to {cells}"
    extent = f"{cells} of {counted(code.frames, 'frame')}"
    if code.value == 0:
        cure = "unless 0 is a true value too, pass missing=0"
        return f"Land or lost data are stored as 0{say.place(' ')}, in {extent}; {cure}"
    return f"The value {value} looks like a code for no data, in {extent}; if it is one, pass missing={value}"


@sentence.register
def _stray_value(stray: StrayValue, say: Phrases) -> str:
    cells = counted(stray.cells, "cell")
    if stray.is_line:
        cells = f"a line of {cells}"
    side = "below" if say.finding.measure == "minimum" else "above"
    value = f"the value {say.with_units(value_text(stray.value))}, far {side} all others"
    return f"{say.frames} {say.form('holds', 'hold')} {cells} with {value}{say.place()}"


@sentence.register
def _scan_line(_: ScanLine, say: Phrases) -> str:
    return f"{say.frames} {say.form('has', 'have')} a bad line that stands out from those beside it{say.place()}"


@sentence.register
def _outside_range(outside: OutsideRange, say: Phrases) -> str:
    share = "all" if outside.share > 0.995 else f"up to {percent(outside.share, 1)} of the"
    values = f"they run from {rough_text(outside.low)} to {rough_text(outside.high)}"
    unit = as_after(outside.rescaled.unit, say) if outside.rescaled else ""
    frames = say.frames.replace("The", "the")
    return f"In {frames}, {share} values lie outside the valid range, and so count as missing: {values}{unit}"


@sentence.register
def _beyond_bound(beyond: BeyondBound, say: Phrases) -> str:
    what = "negative values, down" if beyond.worst < beyond.bound else f"values above {beyond.bound:g}, up"
    return f"{say.frames} {say.form('holds', 'hold')} {what} to {say.amount(beyond.worst)}{say.place()}"


@sentence.register
def _wild(wild: Wild, say: Phrases) -> str:
    cells = "a wild cell" if wild.cells == 1 else f"about {wild.cells} wild cells"
    side = "above" if wild.jump > 0 else "below"
    worst = f"{say.amount(wild.value)}, which is {rough_text(abs(wild.jump), 2)} {side} the rows around it"
    return f"{say.frames} {say.form('holds', 'hold')} {cells}{say.place(' ')}, with up to {worst}"


@sentence.register
def _piled(piled: Piled, say: Phrases) -> str:
    value = say.with_units(f"{piled.value:.6g}")
    if piled.is_top:
        return f"{say.frames} {say.form('is', 'are')} capped at {value}, which up to {piled.cells:,} cells reach"
    cells = f"{say.form('about', 'up to about')} {rough_text(piled.cells, 2)} cells"
    reading = {"capped": ", as if most were capped there", "zeroed": ", as if their data were lost"}
    frames = say.frames.replace("The", "the")
    return f"In {frames}, {cells} are exactly {value}{reading.get(say.finding.cause, '')}"


@sentence.register
def _spokes(spokes: Spokes, say: Phrases) -> str:
    length = say.places.length(spokes.length)
    frames = say.frames.replace("The", "the")
    if spokes.count == 1:
        return f"An interference spoke, {length} long, crosses {frames}{say.place()}"
    source = say.place(" ")
    if spokes.site:
        source = f" from a radar {say.places.point(*spokes.site, say.record.shape)}"
    if say.finding.cause == "clutter":
        return f"{spokes.count:,} thin arcs of false echo{source.replace(' from ', ' around ')} cross {frames}"
    return f"{spokes.count:,} interference spokes{source}, up to {length} long, cross {frames}"
