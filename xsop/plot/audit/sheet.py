"""A figure that grows upwards, row by row. Fixed margins make it quick to draw, and no label can upset it."""

from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox, TransformedBbox

WIDTH, MARGIN = 10.4, 0.7  # inches; the margin is on the left


def new_sheet() -> Figure:
    """A figure without height."""
    return Figure((WIDTH, 0.01))


def add_room(figure: Figure, inches: float) -> None:
    """Make the figure taller, at the top."""
    figure.set_figheight(figure.get_figheight() + inches)


def add_row(figure: Figure, lefts: Iterable[float], width: float, height: float) -> list[Axes]:
    """Axes of one size on top of the figure, from these inches on."""
    axes = []
    for left in lefts:
        place = TransformedBbox(Bbox.from_bounds(left, figure.get_figheight(), width, height), figure.dpi_scale_trans)
        axes.append(figure.add_axes((0, 0, 1, 1)))
        axes[-1].set_axes_locator(lambda *_, place=place: place.transformed(figure.transFigure.inverted()))
    add_room(figure, height)
    return axes


def add_strips(figure: Figure, count: int, height: float) -> list[Axes]:
    """A row of wide axes, with room for dates beneath and for titles above."""
    add_room(figure, 0.4)
    each = (WIDTH - 0.3) / count
    axes = add_row(figure, [MARGIN + k * each for k in range(count)], each - MARGIN, height)
    add_room(figure, 0.27)
    return axes
