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

_TEXTURE = ("roughness", "direction", "grain", "row_stripes", "column_stripes")
_LEVEL = ("rise", "mean")
_MOST_RINGS = 60
_OUTLIERS = ("minimum", "maximum", "next_minimum", "next_maximum", "row", "column")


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
    extreme = {"minimum": np.fmin, "maximum": np.fmax}.get(finding.measure) if finding.kind == "code" else None
    code = float(extreme.reduce(images[shown], None)) if extreme else None
    scale = field_scale(list(images.values()), field.label, field.no_echo, code)
    panels = [
        Panel(_title(review, roles[k], k), cells, scale, k >= shown if finding.is_step else not roles[k])
        for k, cells in images.items()
    ]
    if code is not None:
        panels = [panel._replace(rings=_few_cells(panel.cells == code)) for panel in panels]
    caption = "Frames before and after the change." if finding.is_step else "The frame and its neighbours."
    caption += "" if scale.code is None else f" Cells with the value {scale.code:.6g} are pink."
    if finding.kind == "repeat" and shown - 1 in images:
        panels.append(_sameness(images[shown - 1], images[shown]))
    top = Row(panels, Box.whole(review.shape))
    if finding.measure in _LEVEL and finding.kind != "repeat" and len(images) > 1 and top.window.size < LARGE:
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
    else:
        if finding.frames is not None and finding.frames.size:  # the unbroken run around the frame
            at = np.union1d(finding.frames, shown)
            run = at[at - np.arange(at.size) == shown - np.searchsorted(at, shown)]
            first, last = int(run[0]), int(run[-1])
        other = {last if shown == first else first: ""} if finding.kind == "frame" else {}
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
    if finding.kind == "frame" and finding.measure in _OUTLIERS:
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
