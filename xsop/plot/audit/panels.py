"""Rows of small maps."""

import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colors, patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from xsop.plot.audit.scales import MARK, Scale
from xsop.plot.audit.sheet import MARGIN, WIDTH, add_room, add_row
from xsop.plot.planes import NO_DATA, Plane
from xsop.results.audit import Box

_SIDE = 420  # cells along the side of a panel; more are merged
_MARK: dict[str, Any] = {
    "color": MARK,
    "linewidth": 1,
    "path_effects": [patheffects.withStroke(linewidth=2, foreground="white")],
}


class Panel(NamedTuple):
    """One map."""

    title: str
    cells: np.ndarray
    scale: Scale
    flagged: bool = False
    extremes: bool = False  # merged cells show their extreme, so that thin lines stay
    rings: Sequence[Box] = ()  # around what is too small to be seen
    lines: np.ndarray | None = None  # (line, end, row or column)


class Row(NamedTuple):
    """Maps of one window of the grid."""

    panels: list[Panel]
    window: Box
    name: str = ""
    zoom: Box | None = None  # of a sweep, whose cells are no rectangle on the page: those to look at


def draw_rows(figure: Figure, plane: Plane, rows: Sequence[Row], box: Box | None, colour: str) -> None:
    """Put the rows on top of the figure. The first shows the whole grid, with the box and the other's window."""
    top, drawn = rows[0], list[list[Axes]]()
    for row in reversed(rows):
        add_room(figure, 0.3 if drawn else 0.45)
        drawn.append(_draw_row(figure, plane, row, colour))
        drawn[-1][0].set_ylabel(row.name or plane.names[0][:40], fontsize=8)
    drawn[0][0].set_xlabel(plane.names[1][:40], fontsize=8)
    add_room(figure, 0.14 + 0.15 * max(panel.title.count("\n") + 1 for panel in top.panels))
    shape, window = (top.window.bottom + 1, top.window.right + 1), rows[-1].zoom or rows[-1].window
    down, across = (2 if axis == plane.rays else max(shape) // 60 + 1 for axis in range(2))
    outline = box.padded(down, across, shape) if box and box.size < 0.5 * top.window.size else None
    for ax, panel in zip(drawn[-1], top.panels, strict=True):
        style = {"color": colour, "weight": "bold"} if panel.flagged else {"color": "#30363d"}
        ax.set_title(panel.title, {"size": 9, **style}, pad=4, y=1)
        if outline:
            plane.frame(ax, outline.cells, **_MARK)
        if window != top.window and not (outline and box and box.joined(window) == window):
            plane.frame(ax, window.cells, linestyle=(0, (3, 2)), **_MARK)


def _draw_row(figure: Figure, plane: Plane, row: Row, colour: str) -> list[Axes]:
    panels, window = row.panels, row.window
    ends = [k + 1 == len(panels) or panels[k + 1].scale is not panel.scale for k, panel in enumerate(panels)]
    after = np.where(ends, 0.9, 0.14)  # inches, for a colour bar or a gap
    width = min((WIDTH - MARGIN - 0.15 - after.sum()) / len(panels), 4.2)
    height = float(np.clip(width * plane.part(*window.cells).aspect(), 1.2, 3.0 if len(panels) > 2 else 3.7))
    axes = add_row(figure, MARGIN + np.r_[0, np.cumsum(width + after)[:-1]], width, height)
    for ax, panel, end in zip(axes, panels, ends, strict=True):
        mesh = _paint(ax, plane, panel, window, _SIDE * (4 if row.zoom else 1))
        if row.zoom:
            plane.zoom(ax, row.zoom.cells)
        if panel.rings:
            rows, columns = np.reshape(panel.rings, (-1, 2, 2)).sum(axis=2).T // 2
            x, y = plane.middles(rows, columns)
            ax.plot(x, y, "o", markersize=11, mfc="none", scalex=False, scaley=False, **_MARK)
        if panel.lines is not None:
            x, y = plane.middles(*panel.lines.astype(int).T)
            ax.plot(x, y, color=MARK, linewidth=0.7, scalex=False, scaley=False)
        if end:
            _colour_bar(ax, mesh, panel.scale)
        ax.tick_params(labelsize=7, length=2, color="#9aa3ad", labelleft=ax is axes[0])
        for axis in (ax.xaxis, ax.yaxis):
            long = not plane.metres and np.abs(axis.get_view_interval()).max() > 1e5
            axis.set_major_locator(ticker.MaxNLocator(3 if long else 4, steps=[1, 2, 5, 10]))
            if not plane.metres:
                axis.set_major_formatter(ticker.StrMethodFormatter("{x:.9g}"))
        ax.set(xlabel="", ylabel="", facecolor=NO_DATA)
        ax.spines[:].set(color=colour if panel.flagged else "#9aa3ad", linewidth=1.8 if panel.flagged else 0.6)
    return axes


def _colour_bar(beside: Axes, mesh: QuadMesh, scale: Scale) -> None:
    ax = beside.inset_axes((1.04, 0, 0.045, 1))
    beside.figure.colorbar(mesh, cax=ax)
    if scale.names:
        ax.set_yticks(range(len(scale.names)), scale.names)
    ax.set_ylabel(textwrap.fill(scale.label, 28, max_lines=2, placeholder=" …"), fontsize=8)
    if scale.code is not None:
        ax.text(0, 1.015, f"{scale.code:.6g}", {"color": MARK, "size": 7.5, "weight": "bold"}, transform=ax.transAxes)
    ax.tick_params(labelsize=7, length=2)
    ax.spines[:].set_linewidth(0.4)
    if isinstance(scale.norm, colors.LogNorm):
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
        ax.yaxis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        ax.minorticks_off()


def _paint(ax: Axes, plane: Plane, panel: Panel, window: Box, most: int) -> QuadMesh:
    cells = panel.cells
    steps = [1 if axis == plane.rays else -(-size // most) for axis, size in enumerate(cells.shape)]
    cuts = [slice(cut.start, cut.stop, step) for cut, step in zip(window.cells, steps, strict=True)]
    merged = cells[:: steps[0], :: steps[1]]
    if panel.extremes:
        high = low = cells
        for axis, step in enumerate(steps):
            starts = np.arange(0, cells.shape[axis], step)
            high, low = np.fmax.reduceat(high, starts, axis), np.fmin.reduceat(low, starts, axis)
        merged = np.where(high >= -low, high, low)
    if isinstance(panel.scale.norm, colors.LogNorm):  # zero lies below the range, and is not missing
        merged = np.maximum(merged, (panel.scale.norm.vmin or 1) / 2)
    if panel.scale.code is not None:
        top = panel.scale.norm.vmax or 0
        merged = np.where(
            cells[:: steps[0], :: steps[1]] == panel.scale.code, 2 * abs(top) + 1, np.minimum(merged, top)
        )
    return plane.part(*cuts).paint(ax, merged, panel.scale.cmap, norm=panel.scale.norm)
