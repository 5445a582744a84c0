"""Saving a command's pictures."""

from collections.abc import Callable
from typing import Any

from xsop.cube.writing import replacing, write_errors


def save_picture(draw: Callable[[], Any], path: str) -> None:
    """Save the figure of the axes that ``draw`` returns."""
    import matplotlib

    matplotlib.use("Agg")  # a cluster has no screen
    import matplotlib.pyplot as plt

    figure = draw().figure
    try:
        with replacing(path) as draft, write_errors(path):
            figure.savefig(draft, dpi=150)
    finally:
        plt.close(figure)
