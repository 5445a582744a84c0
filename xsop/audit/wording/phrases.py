"""The parts that sentences are made of, and the general sentence."""

import functools
from dataclasses import dataclass

import numpy as np

from xsop.audit.series.record import Record
from xsop.audit.wording.places import Places
from xsop.results.audit import Finding
from xsop.results.kinds import KINDS
from xsop.results.timeline import Timeline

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
    "amount": ("higher", "lower"),
    "intensity": ("higher", "lower"),
    "spread": ("more spread out", "less spread out"),
    "gradient": ("richer in contrast", "poorer in contrast"),
    "detail": ("rougher", "smoother"),
    "stripes": ("more striped", "less striped"),
    "resolution": ("coarser", "finer"),
    "change": ("less steady from frame to frame", "steadier from frame to frame"),
}
MEASURES_OF_LEVEL = ("rise", "mean", "amount", "intensity", "spread", "resolution")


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

    def amount(self, number: float) -> str:
        """A difference or a value that was measured, with the variable's units."""
        return self.with_units(rough_text(number))

    def with_units(self, number: str) -> str:
        """A number that is already spelt, and the variable's units if it has any."""
        units = self.record.units
        return number if units in ("", "1") else f"{number} {units}"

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


def value_text(number: float) -> str:
    """A cell's value, with enough digits to name it in ``missing=``."""
    fits_float32 = abs(number) <= MAX_FLOAT32
    if not fits_float32 or (abs(number) < MAX_PLAIN_INTEGER and number % 1 == 0):
        return f"{number:.17g}"
    single = np.float32(number)
    if float(single) == number:
        number = float(str(single))  # 0.1, and not 0.10000000149
    return f"{number:.10g}"


def rough_text(number: float, digits: int = 3) -> str:
    """A number that was measured, such as "1,000" or "0.0123"."""
    rounded = float(f"{number:.{digits}g}")
    is_whole = rounded.is_integer() and abs(rounded) < MAX_PLAIN_INTEGER
    return f"{rounded:,.0f}" if is_whole else f"{rounded:g}"


@functools.singledispatch
def sentence(symptom: object, say: Phrases) -> str:
    """The general sentence, without its full stop. The other files of this folder give those of the symptoms."""
    finding = say.finding
    noun = KINDS[finding.kind].noun
    return f"The check {finding.check} found this {noun} {say.period}{say.place()}"
