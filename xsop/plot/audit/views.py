"""The maps of a finding: which frames it shows, and what the second row looks at."""

import functools
import textwrap
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colors

from xsop.cube.earth import Sweep, sweep_of
from xsop.plot.audit.field import LARGE, ShownField
from xsop.plot.audit.panels import Panel, Row
from xsop.plot.audit.scales import Scale, field_scale, map_scale, signed_scale
from xsop.plot.audit.windows import around, busiest
from xsop.plot.axes import plain
from xsop.results.audit import Box, Finding, Review
from xsop.results.kinds import KINDS

_TEXTURE = ("roughness", "direction", "grain", "row_stripes", "column_stripes", "detail", "stripes", "curvature")
_LEVEL = ("rise", "mean")
_MOST_RINGS = 60
_MOST_LINES = 500
_USUAL_CAPTION = "The frame and its neighbours."
_CAPTIONS = {"spell": "The ends of the spell, and the frames beside it.", "drift": "Frames from its start and its end."}
_OUTLIERS = ("minimum", "maximum", "next_minimum", "next_maximum", "row", "column", "pit", "peak")


class View(NamedTuple):
    """One or two rows of maps, and what to look at in them."""

    rows: list[Row]
    caption: str


def shown_frame(finding: Finding) -> int:
    """The frame that shows a finding best."""
    if finding.example is not None and not finding.is_step:
        return finding.example
    return (finding.first + finding.last) // 2 if finding.maps else finding.first


def needed_frames(finding: Finding, count: int) -> list[int]:
    """The frames that the views of a finding read, in an archive of ``count`` frames."""
    if finding.maps or KINDS[finding.kind].picture == "times":
        return [shown_frame(finding)] * bool(finding.maps)
    if finding.distortion:
        return list(_at_edge(finding, count))
    frames = [*_roles(finding, count)]
    return frames + [k - 1 for k in frames if k and finding.measure in _LEVEL]


def review_sweep(review: Review) -> Sweep | None:
    """The radar's geometry, if the audit is of a sweep."""
    return sweep_of(review.audit, review.audit.attrs["y_dim"], review.audit.attrs["x_dim"])


def frames_view(review: Review, finding: Finding, field: ShownField) -> View | None:
    """The frame between its neighbours, or frames on both sides of a change. None if the field lacks it."""
    roles, shown = _roles(finding, len(review.times)), shown_frame(finding)
    images = field.read(sorted(roles), finding.at)
    if shown not in images:
        return None
    code = _nearest(images[shown], finding.value)
    scale = field_scale(list(images.values()), field.label, field.no_echo, code)
    panels = [
        Panel(_title(review, roles[k], k), cells, scale, k >= shown if finding.is_step else not roles[k])
        for k, cells in images.items()
    ]
    if code is not None:
        panels = [panel._replace(rings=_few_cells(panel.cells == code)) for panel in panels]
    caption = "Frames before and after the change." if finding.is_step else _CAPTIONS.get(finding.kind, _USUAL_CAPTION)
    caption += "" if scale.code is None else f" Cells with the value {scale.code:.6g} are pink."
    if finding.kind == "repeat" and shown - 1 in images:
        panels.append(_sameness(images[shown - 1], images[shown]))
    if finding.lines is not None:
        return _spokes_view(review, finding, panels, images[shown])
    top = Row(panels, Box.whole(review.shape))
    if (
        finding.measure in _LEVEL
        and finding.kind not in ("drift", "repeat")
        and len(images) > 1
        and top.window.size < LARGE
    ):
        return View([top, _changes(top, finding, field, images)], f"{caption} Beneath, each less the frame before it.")
    window = around(finding.box, review.shape, bool(review_sweep(review))) if finding.box else None
    close_up = KINDS[finding.kind].picture == "detail" and finding.measure != "activity"
    others = [cells for k, cells in images.items() if roles[k] and k != shown]
    if (window is None or finding.measure in _TEXTURE) and close_up and others:
        window = busiest(_interest(images[shown], others, finding), finding.box)
    if finding.measure in _TEXTURE:
        below = "Beneath, the fine structure: each cell less the mean of its four neighbours."
        return View([top, _fine_structure(top, window or top.window)], f"{caption} {below}")
    return _with_detail(review, top, window, caption)


def _nearest(cells: np.ndarray, value: float | None) -> float | None:
    """A value as the frame has it, since the audit may have kept fewer digits. None if no cell has it."""
    if value is None:
        return None
    alike = cells[np.isclose(cells, value, rtol=1e-6, atol=0)]
    return float(alike[0]) if alike.size else None


def _spokes_view(review: Review, finding: Finding, panels: list[Panel], image: np.ndarray) -> View:
    """The plainest spoke between its neighbours, and where all the lines lie."""
    assert finding.lines is not None
    shown = shown_frame(finding)
    box = next((member.box for member in finding.members if member.first == shown), finding.box)
    window = around(box, review.shape, bool(review_sweep(review))) if box else None
    detail = [] if window is None else [_detail(review, Row(panels, Box.whole(review.shape)), window)]
    caption = "The frame and its neighbours." + " Beneath, a detail." * bool(detail)
    if finding.members:
        blank = np.where(np.isnan(image), np.nan, 0)
        scale = Scale(colors.ListedColormap(["white"]), colors.Normalize(-0.5, 0.5), "", ("data",))
        panels = [*panels, Panel("all of them", blank, scale, lines=finding.lines[:_MOST_LINES])]
        caption += " The last map has the lines of all frames."
    return View([Row(panels, Box.whole(review.shape)), *detail], caption)


def undone_view(review: Review, finding: Finding, field: ShownField) -> View | None:
    """The test of a cause: a sound frame, the faulty one next to it, and that frame with the fault undone."""
    assert finding.distortion is not None
    sound, faulty = _at_edge(finding, len(review.times))
    images = field.read([sound, faulty], finding.at)
    if len(images) < 2:
        return None
    undone = finding.distortion.undone(images[faulty])
    scale = field_scale([images[sound], undone], field.label, field.no_echo)
    has_other_values = finding.distortion.factor != 1 or finding.distortion.offset != 0
    own_scale = field_scale([images[faulty]], field.label) if has_other_values else scale
    panels = [
        Panel(_title(review, "before" if sound < faulty else "after", sound), images[sound], scale),
        Panel(_title(review, "as it is", faulty), images[faulty], own_scale, flagged=True),
        Panel(_title(review, "undone", faulty), undone, scale),
    ]
    caption = "The test: once the fault is undone, the frame follows from its neighbour."
    return View([Row(panels, Box.whole(review.shape))], caption + " Mind the scales." * has_other_values)


def _at_edge(finding: Finding, count: int) -> tuple[int, int]:
    """A frame beside a finding, and its own frame next to that."""
    shown = finding.members[0] if finding.members else finding
    return (shown.first - 1, shown.first) if shown.first else (min(shown.last + 1, count - 1), shown.last)


def feature_view(review: Review, finding: Finding, field: ShownField | None) -> View:
    """The maps of a fixed feature, and a frame of its time. Maps with the same units share a scale."""
    arrays = [(np.asarray(array.values, float), str(array.attrs.get("units", ""))) for array in finding.maps]
    rings = finding.parts[:_MOST_RINGS]
    scales = {
        units: map_scale([cells for cells, own in arrays if own == units], finding.box, plain(units))
        for units in {units for _, units in arrays}
    }
    panels = [
        Panel(_wrapped(array.attrs.get("long_name", "")), cells, scales[units], extremes=True, rings=rings)
        for array, (cells, units) in zip(finding.maps, arrays, strict=True)
    ]
    shown = shown_frame(finding)
    if field and (cells := field.read([shown], finding.at).get(shown)) is not None:
        scale = field_scale([cells], field.label, field.no_echo)
        if _showing(cells[finding.box.cells if finding.box else ...], scale):
            panels.append(Panel(_title(review, "one frame", shown), cells, scale))
    top, caption = Row(panels, Box.whole(review.shape)), "What stays in place over many frames."
    window = around(finding.box, review.shape, bool(review_sweep(review))) if finding.box else None
    return _with_detail(review, top, window, caption)


def _roles(finding: Finding, count: int) -> dict[int, str]:
    """The frames to show. Those that the finding is not about have a word."""
    first, last, shown = finding.first, finding.last, shown_frame(finding)
    if finding.is_step:  # frames that lie one reach apart are of one season
        far = max(finding.reach, 2) if finding.kind == "break" else 1
        roles = dict.fromkeys((max(first - far, 0), first - 1), "before")
        roles |= dict.fromkeys((first, min(first + far - 1, count - 1)), "after")
    elif finding.kind == "drift":
        roles = {first: "", last: "at the end"}
    else:
        if finding.frames is not None and finding.frames.size:  # the unbroken run around the frame
            at = np.union1d(finding.frames, shown)
            run = at[at - np.arange(at.size) == shown - np.searchsorted(at, shown)]
            first, last = int(run[0]), int(run[-1])
        other = {last if shown == first else first: ""} if finding.kind in ("frame", "spell") else {}
        roles = {(shown if finding.kind == "repeat" else first) - 1: "before", **other, shown: "", last + 1: "after"}
    return {k: role for k, role in roles.items() if 0 <= k < count}


def _with_detail(review: Review, top: Row, window: Box | None, caption: str) -> View:
    if window is None:
        return View([top], caption)
    return View([top, _detail(review, top, window)], f"{caption} Beneath, a detail.")


def _detail(review: Review, top: Row, window: Box) -> Row:
    """A part of each map. Frames that show something there get colours that suit it."""
    zoom = window if review_sweep(review) else None
    panels, frames = top.panels, [panel for panel in top.panels if panel.scale.floor is not None]
    if sum(_showing(panel.cells[window.cells], panel.scale) for panel in frames) > 30:
        old = frames[0].scale
        new = field_scale([panel.cells[window.cells] for panel in frames], old.label, old.floor, old.code)
        panels = [panel._replace(scale=new) if panel.scale is old else panel for panel in panels]
    if zoom:
        return Row(panels, top.window, "detail", zoom)
    return Row([panel._replace(cells=panel.cells[window.cells]) for panel in panels], window, "detail")


def _few_cells(flags: np.ndarray) -> list[Box]:
    return [Box(i, i, j, j) for i, j in np.argwhere(flags)] if flags.sum() <= _MOST_RINGS else []


def _showing(cells: np.ndarray, scale: Scale) -> int:
    """How many cells are neither missing nor dry."""
    return int(np.sum(np.isfinite(cells) & (cells != scale.floor)))


def _fine_structure(top: Row, window: Box) -> Row:
    rests = []
    for panel in top.panels:
        cells = np.pad(_measured(panel.cells[window.cells], panel.scale), 1, mode="reflect", reflect_type="odd")
        rests.append(cells[1:-1, 1:-1] - (cells[2:, 1:-1] + cells[:-2, 1:-1] + cells[1:-1, 2:] + cells[1:-1, :-2]) / 4)
    scale = signed_scale(rests, "cell less neighbours", 96)
    panels = [panel._replace(cells=cells, scale=scale) for panel, cells in zip(top.panels, rests, strict=True)]
    return Row(panels, window, "fine structure")


def _changes(top: Row, finding: Finding, field: ShownField, images: Mapping[int, np.ndarray]) -> Row:
    earlier = {**field.read([k - 1 for k in images if k and k - 1 not in images], finding.at), **images}
    scale = top.panels[0].scale
    steps = [
        _measured(cells, scale) - _measured(earlier.get(k - 1, cells * np.nan), scale) for k, cells in images.items()
    ]
    scale = signed_scale(steps, "change", 85)
    panels = [panel._replace(cells=cells, scale=scale) for panel, cells in zip(top.panels, steps, strict=True)]
    return Row(panels, top.window, "change")


def _measured(cells: np.ndarray, scale: Scale) -> np.ndarray:
    """Cells that can be subtracted: a code for no echo becomes the least value on the scale."""
    cells = np.where(np.isfinite(cells) & (cells != scale.code), cells, np.nan)
    return np.where(cells == scale.floor, scale.norm.vmin or 0, cells) if scale.floor else cells


def _interest(image: np.ndarray, others: Sequence[np.ndarray], finding: Finding) -> np.ndarray:
    """Where a detail tells most: where a frame sticks out from both neighbours, or where all have structure."""
    if finding.kind in ("frame", "cells") and finding.measure in _OUTLIERS:
        low, high = functools.reduce(np.fmin, others), functools.reduce(np.fmax, others)
        with np.errstate(invalid="ignore", over="ignore"):
            return np.maximum(np.maximum(low - image, image - high), 0) ** 4
    busy = np.zeros(image.shape, np.uint8)
    for cells in (image, *others):
        busy[1:] += (cells[1:] > cells[:-1]) | (cells[1:] < cells[:-1])
    return busy**2


def _sameness(before: np.ndarray, image: np.ndarray) -> Panel:
    same = np.where(np.isnan(image), np.nan, (image == before) * (1 + (image > np.fmin.reduce(image, None))))
    cmap, names = colors.ListedColormap(["#9ecae1", "white", KINDS["repeat"].colour]), ("changed", "lowest", "equal")
    return Panel("against the frame before", same, Scale(cmap, colors.Normalize(-0.5, 2.5), "", names))


def _title(review: Review, role: str, frame: int) -> str:
    return plain(f"{role}: {review.time.name(frame)}".removeprefix(": "))


def _wrapped(title: object) -> str:
    return plain(textwrap.fill(str(title), 30, max_lines=3, placeholder=" …"))
