"""Pictures in space: where a chart of tiles, regions or pixels alarms, and maps of the types."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, colors
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from xsop.charts.regions import Regions
from xsop.cube.axes import find_axes
from xsop.cube.frames import as_frames
from xsop.cube.results import from_attrs
from xsop.plot.axes import ALARM, describe, frame_at, frame_number, label_of, new_axes, plain, time_scale, time_text

_NO_DATA = "#d9d9d9"
_TYPE_COLOURS = ("#2c6fbb", "#f3e9c6", "#d1321f")
_CLASS_COLOURS = ("#2c6fbb", "#9ecae1", "#c9a227", "#f3e9c6", "#d1321f", "#f4a582")


@dataclass(frozen=True)
class Plane:
    """Where the slices of a result lie: the edges of a mesh, and for regions which slice fills each cell."""

    dims: tuple[Hashable, ...]
    edges: tuple[np.ndarray, np.ndarray]  # along y and x
    names: tuple[str, str]
    downward: bool  # rows without coordinates run down the page
    index: np.ndarray | None = None

    def values(self, array: xr.DataArray) -> np.ndarray:
        """A value for each cell of the mesh."""
        values = array.transpose(*self.dims).values.astype(float)
        return values if self.index is None else np.r_[values, np.nan][self.index]

    def size(self, width: float) -> tuple[float, float]:
        """Inches for a map of this width."""
        return width, float(np.clip(width * 0.8 * self._aspect(), 2.2, width * 1.2))

    def paint(self, ax: Axes, values: np.ndarray, cmap: Any, **style: Any) -> Any:
        """Draw the mesh, and return it for a colour bar."""
        cmap = colormaps.get_cmap(cmap).with_extremes(bad=_NO_DATA)
        mesh = ax.pcolormesh(self.edges[1], self.edges[0], values, cmap=cmap, rasterized=True, **style)
        ax.set(ylabel=self.names[0], xlabel=self.names[1], aspect="equal" if 0.15 < self._aspect() < 6 else "auto")
        ax.yaxis.set_inverted(self.downward)
        return mesh

    def outline(self, ax: Axes, flags: np.ndarray) -> None:
        """Draw the border of the flagged cells."""
        (y, x), padded = self.edges, np.pad(flags, 1)
        i, j = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
        k, m = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
        ends = np.r_[np.c_[x[j], y[i], x[j + 1], y[i]], np.c_[x[m], y[k], x[m], y[k + 1]]].reshape(-1, 2, 2)
        ax.add_collection(LineCollection(list(ends), colors=ALARM, linewidths=1.3, label="alarm"), autolim=False)

    def _aspect(self) -> float:
        return float(np.ptp(self.edges[0]) / np.ptp(self.edges[1]))


def plane_of(chart: xr.Dataset, time: Hashable) -> Plane | None:
    """The plane of a chart whose slices are tiles, regions or pixels, and nothing else."""
    dims, attrs = set(chart["alarm"].dims) - {time}, from_attrs(chart.attrs)
    if attrs.get("chart") != "patterns":
        try:
            return _pixel_plane(chart["alarm"], *find_axes(chart["alarm"], time)[1:]) if len(dims) == 2 else None
        except ValueError:
            return None
    if not ((dims == {"tile_y", "tile_x"} and "tile" in attrs) or (dims == {"region"} and "regions" in attrs)):
        return None
    ranges = [attrs.get(f"{axis}_range", (0, size - 1)) for axis, size in zip("yx", attrs["shape"], strict=True)]
    y, x = (_edges(np.linspace(ends[0], ends[1], size)) for ends, size in zip(ranges, attrs["shape"], strict=True))
    downward = "y_range" not in attrs
    if dims == {"region"}:
        regions = Regions(attrs["regions"], attrs["shape"])
        index = np.r_[chart.get_index("region").get_indexer(regions.values), -1][regions.index]
        return Plane(("region",), (y, x), (plain(attrs["y_dim"]), plain(attrs["x_dim"])), downward, index)
    edges, names = [], []
    for axis, half in (("y", (y[1] - y[0]) / 2), ("x", (x[1] - x[0]) / 2)):
        edges.append(np.r_[chart[f"tile_{axis}_first"].values - half, chart[f"tile_{axis}_last"].values[-1] + half])
        names.append(_axis_label(attrs[f"{axis}_dim"], chart[f"tile_{axis}"]))
    return Plane(("tile_y", "tile_x"), (edges[0], edges[1]), (names[0], names[1]), downward)


def plot_alarm_share(chart: xr.Dataset, time: Any, plane: Plane, ax: Axes | None) -> Axes:
    """The share of its charted frames in which each place alarms."""
    sums = xr.Dataset({"alarms": chart["alarm"].sum(time), "frames": chart["statistic"].count(time)}).compute()
    share = 100 * sums["alarms"] / sums["frames"].where(sums["frames"] > 0)
    ax = new_axes(ax, plane.size(7))
    mesh = plane.paint(ax, plane.values(share), "Reds", vmin=0, vmax=max(float(share.fillna(0).max()), 1))
    ax.figure.colorbar(mesh, ax=ax, label="frames in alarm (%)", shrink=0.85)
    ax.set_title(describe(chart), loc="left", fontsize="medium")
    return ax


def plot_first_alarm(chart: xr.Dataset, time: Any, plane: Plane, ax: Axes | None) -> Axes:
    """When each place first alarms; grey if it never does."""
    alarm = chart["alarm"] == 1
    found = xr.Dataset({"frame": alarm.argmax(time), "ever": alarm.any(time)}).compute()
    ax = new_axes(ax, plane.size(7))
    t, locator, formatter = time_scale(chart.get_index(time))
    first = found["frame"].copy(data=t[found["frame"].values]).where(found["ever"])
    low, high = (float(first.min()), float(first.max())) if found["ever"].any() else (t[0], t[-1])
    step = t[1] - t[0] if t.size > 1 else 1
    mesh = plane.paint(ax, plane.values(first), "viridis", vmin=low - step / 2, vmax=high + step / 2)
    ax.figure.colorbar(mesh, ax=ax, label="first alarm (grey: none)", shrink=0.85, ticks=locator, format=formatter)
    ax.set_title(describe(chart), loc="left", fontsize="medium")
    return ax


def plot_frames(chart: xr.Dataset, time: Hashable, plane: Plane, times: Sequence[Any], field: Any, axes: Any) -> Any:
    """The alarms at each of these times, over the field or else over the statistic, on one colour scale."""
    numbers = [frame_number(chart.get_index(time), at) for at in times]
    frames = chart[["statistic", "center", "alarm"]].isel({time: numbers}).compute()
    labels = frames.get_index(time)
    if field is None:
        under, name = plane, label_of(chart["statistic"])
        images = [plane.values(frames["statistic"].isel({time: k})) for k in range(len(times))]
        middle = float(frames["center"].fillna(0).mean())
        reach = float(abs(frames["statistic"] - middle).fillna(0).max()) or 1
        style = {"cmap": "PuOr_r", "vmin": middle - reach, "vmax": middle + reach}
    else:
        under, name, images = _field_at(field, chart, labels)
        style = _field_style(np.array(images))
    if axes is None:
        axes = _panel(plane, len(times))
    axes = np.ravel(axes)
    if axes.size < len(times):
        raise ValueError(f"ax= has {axes.size} axes for {len(times)} times. Give one for each, or leave it out.")
    for k, (ax, image) in enumerate(zip(axes, images, strict=False)):
        mesh = under.paint(ax, image, **style)
        plane.outline(ax, plane.values(frames["alarm"].isel({time: k})) == 1)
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
    plane = _pixel_plane(codes, y, x)
    ax = new_axes(ax, plane.size(7))
    mesh = plane.paint(
        ax, plane.values(codes.where(codes > 0)), colors.ListedColormap(palette), vmin=0.5, vmax=len(names) + 0.5
    )
    bar = ax.figure.colorbar(mesh, ax=ax, label=label_of(codes), shrink=0.85)
    bar.set_ticks(range(1, len(names) + 1), labels=[f"{k}: {name}" for k, name in enumerate(names, 1)])
    ax.set_title(title, loc="left", fontsize="medium")
    return ax


def _field_at(field: Any, chart: xr.Dataset, labels: Any) -> tuple[Plane, str, list[np.ndarray]]:
    """The field's plane, its label, and its frames at these times, with the chart's rule for missing cells."""
    if not isinstance(field, xr.DataArray | xr.Dataset):
        raise ValueError(f"field must be the cube that was charted, not {type(field).__name__}.")
    attrs = from_attrs(chart.attrs)
    names = {axis: attrs[f"{axis}_dim"] for axis in ("time", "y", "x") if attrs.get(f"{axis}_dim") in field.dims}
    var = attrs.get("variable") if attrs.get("variable") in getattr(field, "data_vars", ()) else None
    cube = as_frames(field, var=var, valid=attrs.get("valid"), **names)
    if len(cube.dims) > (cube.time is not None):
        raise ValueError(f"field has the further dimensions {cube.dims}. Select one slice with .sel().")
    frames = [cube.data if cube.time is None else frame_at(cube.data, cube.time, at) for at in labels]
    return _pixel_plane(cube.data, cube.y, cube.x), label_of(cube.data), [cube.cells.as_float(f.values) for f in frames]


def _field_style(images: np.ndarray) -> dict[str, Any]:
    """Colours between robust ends. A field that is mostly at its lowest, as rain is, gets a root scale."""
    values = images[np.isfinite(images)]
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


def _pixel_plane(array: xr.DataArray, y: Hashable, x: Hashable) -> Plane:
    numeric = [dim in array.indexes and array[dim].dtype.kind in "iuf" for dim in (y, x)]
    rows, columns = (
        array[dim].values if ok else np.arange(array.sizes[dim]) for dim, ok in zip((y, x), numeric, strict=True)
    )
    return Plane(
        (y, x), (_edges(rows), _edges(columns)), (_axis_label(y, array[y]), _axis_label(x, array[x])), not numeric[0]
    )


def _axis_label(name: Hashable, coord: xr.DataArray) -> str:
    return label_of(coord.assign_attrs(long_name=name))


def _edges(middles: np.ndarray) -> np.ndarray:
    half = np.diff(middles.astype(float)) / 2 if middles.size > 1 else np.array([0.5])
    return np.r_[middles[0] - half[0], middles[:-1] + half[: middles.size - 1], middles[-1] + half[-1]]
