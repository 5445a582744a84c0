"""What a diagnosis says of the frames that it is about, as a clause such as "the grid is upside down"."""

import functools

import numpy as np

from xsop.audit.causes.clock import ClockChange
from xsop.audit.causes.geometry import HalfRoll, Misplaced
from xsop.audit.causes.level import Rescaled
from xsop.audit.causes.texture import Retextured, Rounded
from xsop.audit.causes.units import UnitChange
from xsop.audit.wording.phrases import Phrases, rough_text
from xsop.results.timeline import HOUR, counted, listed, percent

UNROUNDED = 0.005  # of the new step; a smaller one is only the gap between a few values that were not rounded
SMALL_FACTOR = 1.5  # a smaller one is easier to grasp in percent


@functools.singledispatch
def clause(diagnosis: object, say: Phrases) -> str:
    """The general clause. The functions below give those of the diagnoses."""
    return f"the frames are {say.finding.cause}"


def as_after(unit: UnitChange | None, say: Phrases) -> str:
    """Such as ", as after a change from °C to K"; nothing without a known change of unit."""
    if unit is None:
        return ""
    is_named = unit.old and unit.may_apply_to(say.record.units)
    return f", as after a change from {unit.old} to {unit.new}" if is_named else ", as after a change of unit"


@clause.register
def _misplaced(misplaced: Misplaced, say: Phrases) -> str:
    moved = misplaced.moved
    if moved.flipped and moved.mirrored:
        return "the grid is turned by 180°: upside down, and mirrored too"
    if moved.flipped:
        return "the grid is upside down"
    if moved.mirrored:
        return "the grid is mirrored from left to right"
    grid = say.record.info.grid
    shifts = [(cells, dim) for cells, dim in zip(moved.shift, (grid.y_dim, grid.x_dim), strict=True) if cells]
    if isinstance(misplaced, HalfRoll):
        return f"the grid is rolled by half, {listed([f'{abs(cells):,} cells along {dim}' for cells, dim in shifts])}"
    about = "" if misplaced.is_exact else "about "
    ways = [
        f"{about}{counted(abs(cells), 'cell')} towards the {'end' if cells > 0 else 'start'} of {dim}"
        for cells, dim in shifts
    ]
    return f"the content is shifted by {listed(ways)}"


@clause.register
def _rescaled(rescaled: Rescaled, say: Phrases) -> str:
    is_step = say.finding.is_step
    digits = 5 if rescaled.unit else 2
    about = "" if rescaled.unit or rescaled.step.error < 0.02 * abs(rescaled.step.size) else "about "
    if rescaled.factor == 1:
        size = say.with_units(rough_text(abs(rescaled.offset), 5 if rescaled.unit else 3))
        words = ("higher", "too high") if rescaled.offset > 0 else ("lower", "too low")
        return f"the values are {about}{size} {words[not is_step]}{as_after(rescaled.unit, say)}"

    factor = max(rescaled.factor, 1 / rescaled.factor)
    words = ("as high as before", "too high") if rescaled.factor > 1 else ("lower than before", "too low")
    size = f"{rough_text(factor, digits)} times {words[not is_step]}"
    if factor < SMALL_FACTOR:
        words = ("higher", "too high") if rescaled.factor > 1 else ("lower", "too low")
        size = f"{percent(abs(rescaled.factor - 1), 1)} {words[not is_step]}"
    if rescaled.offset:
        sign = "plus" if rescaled.offset > 0 else "less"
        size = f"scaled by {about}{rough_text(rescaled.factor)}, {sign} {rough_text(abs(rescaled.offset))}"
        about = ""
    return f"the values are {about}{size}{as_after(rescaled.unit, say)}"


@clause.register
def _clock_change(change: ClockChange, say: Phrases) -> str:
    length = say.time.length(abs(change.magnitude) * HOUR)
    if not change.by_cycle:
        way = "later" if change.magnitude > 0 else "earlier"
        return f"the stamps lie {length} {way} in the day or hour than the others"
    way = "late" if change.magnitude > 0 else "early"
    return f"the stamps are {length} too {way} by the daily cycle, as after a change of clock or time zone"


@clause.register
def _rounded(rounded: Rounded, say: Phrases) -> str:
    if rounded.new < rounded.old:
        return f"the values are finer: the others are rounded to steps of {say.amount(rounded.old)}"
    former = f", not {rough_text(rounded.old, 2)}" if rounded.old > UNROUNDED * rounded.new else ""
    return f"the values are rounded to steps of {say.amount(rounded.new)}{former}"


@clause.register
def _retextured(texture: Retextured, say: Phrases) -> str:
    others = "before" if say.finding.is_step else "the others"
    if texture.what == "stripes":
        way = {"row_stripes": " from row to row", "column_stripes": " from column to column"}.get(texture.shown_by, "")
        return f"the fields are striped{way}" if texture.sign > 0 else f"the fields lack the stripes{way} of the others"
    if texture.what == "blocks":
        if texture.sign > 0:
            return "the fields are coarser, with blocks of equal cells as from a grid of lower resolution"
        return "the fields are finer: the others have blocks of equal cells, as from a grid of lower resolution"
    comparison = f"the fields are {'rougher' if texture.sign > 0 else 'smoother'} than {others}"
    if not np.isfinite(texture.ratio):
        return comparison
    if texture.ratio > SMALL_FACTOR:
        return f"{comparison}: noise makes their finest detail {rough_text(texture.ratio, 2)} times as strong"
    way = "stronger" if texture.sign > 0 else "weaker"
    return f"{comparison}: their finest detail is {percent(abs(texture.ratio - 1), 1)} {way}"
