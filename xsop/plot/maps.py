"""Pictures in space: where a chart of tiles, regions or pixels alarms, and maps of the types."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes

from xsop.cube.frames import as_frames
from xsop.cube.metadata import from_attrs
from xsop.patterns.options import GridInfo, Selection
from xsop.plot.axes import describe, frame_at, frame_number, label_of, new_axes, time_scale, time_text
from xsop.plot.planes import Plane, pixel_plane

_TYPE_COLOURS = ("#2c6fbb", "#f3e9c6", "#d1321f")
_CLASS_COLOURS = ("#2c6fbb", "#9ecae1", "#c9a227", "#f3e9c6", "#d1321f", "#f4a582")


def plot_alarm_share(chart: xr.Dataset, time: Hashable, plane: Plane, ax: Axes | None) -> Axes:
    """The share of its charted frames in which each place alarms."""
    sums = xr.Dataset({"alarms": chart["alarm"].sum([time]), "frames": chart["statistic"].count([time])}).compute()
    share = 100 * sums["alarms"] / sums["frames"].where(sums["frames"] > 0)
    ax = new_axes(ax, plane.size(7))
    mesh = plane.paint(ax, plane.values(share), "Reds", vmin=0, vmax=max(float(share.fillna(0).max()), 1))
    plane.borders(ax, chart.get_index(plane.dims[0]))
    ax.figure.colorbar(mesh, ax=ax, label="frames in alarm (%)", shrink=0.85)
    ax.set_title(describe(chart), loc="left", fontsize="medium")
    return ax


def plot_first_alarm(chart: xr.Dataset, time: Hashable, plane: Plane, ax: Axes | None) -> Axes:
    """When each place first alarms; grey if it never does."""
    alarm = chart["alarm"] == 1
    found = xr.Dataset({"frame": alarm.argmax([time])[time], "ever": alarm.any([time])}).compute()
    ax = new_axes(ax, plane.size(7))
    t, locator, formatter = time_scale(chart.get_index(time))
    first = found["frame"].copy(data=t[found["frame"].values]).where(found["ever"])
    low, high = (float(first.min()), float(first.max())) if found["ever"].any() else (t[0], t[-1])
    step = t[1] - t[0] if t.size > 1 else 1
    mesh = plane.paint(ax, plane.values(first), "viridis", vmin=low - step / 2, vmax=high + step / 2)
    plane.borders(ax, chart.get_index(plane.dims[0]))
    ax.figure.colorbar(mesh, ax=ax, label="first alarm (grey: none)", shrink=0.85, ticks=locator, format=formatter)
    ax.set_title(describe(chart), loc="left", fontsize="medium")
    return ax


def plot_frames(
    chart: xr.Dataset, time: Hashable, plane: Plane, times: Sequence[object], field: object, axes: Any
) -> np.ndarray:
    """The alarms at each of these times, over the field or else over the statistic, on one colour scale."""
    numbers = [frame_number(chart.get_index(time), at) for at in times]
    frames = chart[["statistic", "center", "alarm"]].isel({time: numbers}).compute()
    labels = frames.get_index(time)
    if field is None:
        under, name = plane, label_of(chart["statistic"])
        images = [plane.values(frames["statistic"].isel({time: k})) for k in range(len(times))]
        middle = float(frames["center"].fillna(0).mean())
        reach = float(abs(frames["statistic"] - middle).fillna(0).max()) or 1
        style: dict[str, Any] = {"cmap": "PuOr_r", "vmin": middle - reach, "vmax": middle + reach}
    else:
        under, name, images, no_echo = _field_at(field, chart, labels)
        if plane.index is not None and plane.rays is None:  # the regions' part of the grid
            cuts = under.around(plane)
            under, images = under.part(*cuts), [image[cuts] for image in images]
        style = _field_style(np.array(images), no_echo)
    if axes is None:
        axes = _panel(plane, len(times))
    axes = np.ravel(axes)
    if axes.size < len(times):
        raise ValueError(f"ax= has {axes.size} axes for {len(times)} times. Give one for each, or leave it out.")
    for k, (ax, image) in enumerate(zip(axes, images, strict=False)):
        mesh = under.paint(ax, image, **style)
        plane.outline(ax, plane.values(frames["alarm"].isel({time: k})) == 1, zorder=3)
        plane.borders(ax)
        ax.set_title(time_text(labels[k]), loc="left", fontsize="medium")
        if len(times) > 1 and ax.get_subplotspec() is not None:
            ax.label_outer()
    axes[0].legend(loc="upper right", fontsize="small", edgecolor="none")
    axes[0].figure.colorbar(mesh, ax=list(axes), label=name, shrink=0.85 if len(times) < 4 else 0.6)
    return axes[: len(times)]


def plot_codes(codes: xr.DataArray, y: Hashable, x: Hashable, title: str, ax: Axes | None) -> Axes:
    """One frame's map of types, classes or patterns."""
    names = codes.attrs["codes"].split()[1:]
    palette = {3: _TYPE_COLOURS, 6: _CLASS_COLOURS}.get(len(names)) or colormaps["turbo"](np.linspace(0, 1, 24))
    plane = pixel_plane(codes, y, x)
    ax = new_axes(ax, plane.size(7))
    mesh = plane.paint(
        ax, plane.values(codes.where(codes > 0)), colors.ListedColormap(palette), vmin=0.5, vmax=len(names) + 0.5
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label=label_of(codes), shrink=0.85)
    bar.set_ticks(range(1, len(names) + 1), labels=[f"{k}: {name}" for k, name in enumerate(names, 1)])
    ax.set_title(title, loc="left", fontsize="medium")
    return ax


def _field_at(field: object, chart: xr.Dataset, labels: Iterable[object]) -> tuple[Plane, str, list[np.ndarray], float]:
    """The field's plane, its label, its frames at these times with NaN for no data, and its value for no echo."""
    if not isinstance(field, xr.DataArray | xr.Dataset):
        raise ValueError(f"field must be the cube that was charted, not {type(field).__name__}.")
    attrs = from_attrs(chart.attrs)
    selection = Selection().or_recorded(GridInfo.from_attrs(chart.attrs), field)
    cube = as_frames(field, **vars(selection), valid=attrs.get("valid"))
    if len(cube.dims) > (cube.time is not None):
        raise ValueError(f"field has the further dimensions {cube.dims}. Select one slice with .sel().")
    frames = [cube.data if cube.time is None else frame_at(cube.data, cube.time, at) for at in labels]
    images = [cube.cells.as_float(frame.values) for frame in frames]
    return pixel_plane(cube.data, cube.y, cube.x), label_of(cube.data), images, cube.data.attrs.get("no_echo", 0)


def _field_style(images: np.ndarray, no_echo: float) -> dict[str, Any]:
    """Colours between robust ends. A field that is mostly at its lowest, as rain is, gets a root scale."""
    values = images[np.isfinite(images) & (images != (no_echo or np.nan))]  # a code for no echo lies far below
    low, middle, high = np.percentile(values, (0.5, 50, 99.9)) if values.size else (0, 0, 1)
    power = 0.5 if middle - low < (high - low) / 10 else 1
    return {"cmap": "Blues", "norm": colors.PowerNorm(power, low, high if high > low else low + 1, clip=True)}


def _panel(plane: Plane, count: int) -> np.ndarray:
    import matplotlib.pyplot as plt

    if count == 1:
        return np.array([new_axes(None, plane.size(7))])
    columns = count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4
    rows, (width, height) = -(-count // columns), plane.size(3.6)
    figure = plt.figure(figsize=(width * 0.85 * columns + 1.2, (height + 0.2) * rows + 0.4), layout="constrained")
    return np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])
