"""Saving a command's pictures."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING

from xsop.io.output.atomic import replacing, write_errors
from xsop.io.paths import full_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def check_picture(path: str) -> None:
    """Refuse a name that does not tell the format, before any work."""
    from matplotlib.backend_bases import FigureCanvasBase

    if os.path.splitext(full_name(path))[1][1:].lower() not in FigureCanvasBase.get_supported_filetypes():
        raise ValueError(f"Cannot tell the format of the picture {path}. End its name with .png, .svg or .pdf.")


def save_picture(draw: Callable[[], "Axes"], path: str) -> None:
    """Save the figure of the axes that ``draw`` returns."""
    import matplotlib

    matplotlib.use("Agg")  # a cluster has no screen
    import matplotlib.pyplot as plt

    figure = draw().get_figure(root=True)
    assert figure is not None
    try:
        with replacing(path) as draft, write_errors(path):
            figure.savefig(draft, dpi=150)
    finally:
        plt.close(figure)
