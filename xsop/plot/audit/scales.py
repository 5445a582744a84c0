"""The colours of a report's maps."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps, colors

from xsop.results.audit import Box

MARK = "#e6007e"  # a colour that no scale has


class Scale(NamedTuple):
    """The colours of one or more panels."""

    cmap: colors.Colormap
    norm: colors.Normalize
    label: str
    names: tuple[str, ...] = ()  # of the values 0, 1, ..., if these are classes
    floor: float | None = None  # of frames: the value that is white, or NaN for none
    code: float | None = None  # of frames: a value that lies off the scale, and has a colour of its own


def field_scale(
    images: Sequence[np.ndarray], label: str, floor: float | None = None, code: float | None = None
) -> Scale:
    """One scale for frames. The ``floor``, such as no rain or no echo, is white; by default a common least value."""
    values = _sample(images)
    code = _far_off(values[values != floor]) if code is None else code
    values = values[values != code]
    if floor is None or (values < floor).any():
        floor = float(values.min()) if values.size and np.mean(values == values.min()) > 0.1 else np.nan
    floored, values = not np.isnan(floor), values[values != floor]
    values = values if values.size else np.array([np.nan_to_num(floor) + 1])
    low, middle, high = np.percentile(values, (0 if floored else 0.1, 50, 99.9))
    if high <= low:
        low, high = (low + floor) / 2 if floored else low - abs(low) - 1, high + abs(high) + 1
    if floored:
        cmap = colors.ListedColormap(colormaps["viridis_r"](np.linspace(0.03, 1, 128))).with_extremes(under="white")
    else:
        cmap = colormaps["viridis"].resampled(128)
    norm = colors.LogNorm if 0 < 20 * low < high and middle - low < (high - low) / 8 else colors.Normalize
    cmap = cmap if code is None else cmap.with_extremes(over=MARK)
    return Scale(cmap, norm(low, high), label, floor=floor, code=code)


def map_scale(maps: Sequence[np.ndarray], box: Box | None, label: str) -> Scale:
    """One scale for maps of a feature, which suits its own cells."""
    scale = signed_scale([cells[box.cells if box else ...] for cells in maps], label, 99.5)
    reach = max(scale.norm.vmax or 0, signed_scale(maps, label, 95).norm.vmax or 0)
    if any((cells < 0).any() for cells in maps):
        return scale._replace(norm=colors.Normalize(-reach, reach))
    return Scale(colormaps["afmhot_r"].resampled(128), colors.Normalize(0, reach), label)


def signed_scale(maps: Sequence[np.ndarray], label: str, percentile: float) -> Scale:
    """White at zero, and darkest at this percentile of the other sizes."""
    sizes = np.abs(_sample(maps))
    reach = float(np.percentile(sizes[sizes > 0], percentile)) if sizes.any() else 1.0
    return Scale(colormaps["RdBu_r"].resampled(65), colors.Normalize(-reach, reach), label)


def _far_off(values: np.ndarray) -> float | None:
    """A common value so far from all others that one scale for both would show nothing."""
    levels, counts = np.unique(values, return_counts=True)
    for end, rest in ((0, levels[1:]), (-1, levels[:-1])) if levels.size > 3 else ():
        if np.abs(rest - levels[end]).min() > 5 * np.ptp(rest) and counts[end] > values.size / 1000:
            return float(levels[end])
    return None


def _sample(images: Sequence[np.ndarray]) -> np.ndarray:
    values = np.concatenate([image.ravel()[:: 1 + image.size // 300_000] for image in images])
    return values[np.isfinite(values)]
