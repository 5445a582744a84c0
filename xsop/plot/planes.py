"""Where cells, tiles and regions lie on the page: north up, and a sweep around its radar."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, patheffects, ticker
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, QuadMesh
from matplotlib.colors import Colormap
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from scipy import ndimage

from xsop.cube import earth
from xsop.cube.axes import find_axes
from xsop.cube.metadata import from_attrs
from xsop.cube.regions import Regions
from xsop.cube.zones import tile_spans, tiles_as_grid
from xsop.plot.axes import ALARM, LIMIT, label_of, plain

NO_DATA = "#d9d9d9"
_MOST_NAMES = 30
_ARC = 2.0  # degrees of azimuth that one straight edge may span


@dataclass(frozen=True)
class Plane:
    """Where the slices of a result lie: the edges of a mesh, and for regions which slice fills each cell."""

    dims: tuple[Hashable, ...]
    edges: tuple[np.ndarray, np.ndarray]  # along y and x; for a sweep, degrees and kilometres over the ground
    names: tuple[str, str]
    downward: bool  # rows run down the page
    index: np.ndarray | None = None
    rays: int | None = None  # for a sweep, which of the two axes is the azimuth
    metres: bool = False  # to be ticked in kilometres

    def values(self, array: xr.DataArray) -> np.ndarray:
        """A value for each cell of the mesh."""
        values = array.transpose(*self.dims).values.astype(float)
        return values if self.index is None else np.r_[values, np.nan][self.index]

    def part(self, rows: slice, columns: slice) -> "Plane":
        """The plane of these cells, whose slices have a start and a stop. A step merges cells."""
        y, x = (np.r_[ends[cut], ends[cut.stop]] for ends, cut in zip(self.edges, (rows, columns), strict=True))
        return replace(self, edges=(y, x), index=None if self.index is None else self.index[rows, columns])

    def around(self, other: "Plane") -> tuple[slice, slice]:
        """The rows and columns that lie within another plane, or all if none does."""
        cuts = []
        for ends, limits in zip(self.edges, other.edges, strict=True):
            middles = (ends[:-1] + ends[1:]) / 2
            inside = np.flatnonzero((middles > limits.min()) & (middles < limits.max()))
            cuts.append(slice(inside[0], inside[-1] + 1) if inside.size else slice(0, middles.size))
        return cuts[0], cuts[1]

    def size(self, width: float) -> tuple[float, float]:
        """Inches for a map of this width."""
        return width, float(np.clip(width * 0.8 * self.aspect(), 2.2, width * 1.2))

    def aspect(self) -> float:
        """Height over width."""
        x, y = self._corners()[:2] if self.rays is not None else self.edges[::-1]
        return float(np.ptp(y) / np.ptp(x))

    def paint(self, ax: Axes, values: np.ndarray, cmap: str | Colormap, **style: Any) -> QuadMesh:
        """Draw the mesh, and return it for a colour bar."""
        cmap = colormaps.get_cmap(cmap).with_extremes(bad=NO_DATA)
        x, y, cells = self._corners()
        mesh = ax.pcolormesh(x, y, values[cells], cmap=cmap, rasterized=True, **style)
        ax.set(ylabel=self.names[0], xlabel=self.names[1], aspect="equal" if 0.15 < self.aspect() < 6 else "auto")
        ax.yaxis.set_inverted(self.downward)
        for axis in (ax.xaxis, ax.yaxis) if self.metres else ():
            axis.set_major_formatter(ticker.FuncFormatter(lambda metres, _: f"{metres / 1000:.7g}".replace("-", "−")))
        return mesh

    def outline(self, ax: Axes, flags: np.ndarray, label: str = "alarm", **style: Any) -> None:
        """Draw the border of the flagged cells."""
        style = {"colors": ALARM, "linewidths": 1.3, **style}
        ax.add_collection(LineCollection(self._between(flags), label=label, **style), autolim=False)

    def frame(self, ax: Axes, cuts: tuple[slice, slice], **style: Any) -> None:
        """Draw a line around these rows and columns."""
        x, y = (np.r_[at[0], at[:, -1], at[-1, ::-1], at[::-1, 0]] for at in self.part(*cuts)._corners()[:2])
        ax.plot(x, y, scalex=False, scaley=False, **style)

    def middles(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where these cells are drawn, along x and y."""
        y, x = ((ends[at] + ends[at + 1]) / 2 for ends, at in zip(self.edges, (rows, columns), strict=True))
        if self.rays is None:
            return x, y
        angle, distance = (np.radians(x), y) if self.rays else (np.radians(y), x)
        return distance * np.sin(angle), distance * np.cos(angle)

    def zoom(self, ax: Axes, cuts: tuple[slice, slice]) -> None:
        """Narrow the view of a sweep to a square around these cells."""
        x, y, _ = self.part(*cuts)._corners()
        half = 0.65 * max(np.ptp(x), np.ptp(y))
        for limits, at in ((ax.set_xlim, x), (ax.set_ylim, y)):
            limits((at.min() + at.max()) / 2 - half, (at.min() + at.max()) / 2 + half)

    def borders(self, ax: Axes, names: Sequence[object] = ()) -> None:
        """Draw the borders of regions, if these are regions, and write their names if those are few."""
        if self.index is None:
            return
        paths = [Path(line) for line in self._between(self.index + 1)]
        ax.add_artist(PathPatch(Path.make_compound_path(*paths), fill=False, color=LIMIT, linewidth=0.5, zorder=2))
        x, y, cells = self._corners()
        for k, name in enumerate(names if len(names) <= _MOST_NAMES else ()):
            depth = ndimage.distance_transform_edt(np.pad(self.index[cells] == k, 1))[1:-1, 1:-1]
            i, j = np.unravel_index(depth.argmax(), depth.shape)
            at = x[i : i + 2, j : j + 2].mean(), y[i : i + 2, j : j + 2].mean()
            halo = [patheffects.withStroke(linewidth=2, foreground="white")]
            ax.text(*at, plain(name), ha="center", va="center", fontsize="small", path_effects=halo)

    def _between(self, labels: np.ndarray) -> list[np.ndarray]:
        """The edges between cells whose labels differ. Outside the mesh, the label is 0."""
        x, y, cells = self._corners()
        padded = np.pad(labels[cells], 1)
        if self.rays is not None and np.ptp(self.edges[self.rays]) > 359:  # north is no border
            ring = np.moveaxis(padded, self.rays, 0)
            ring[0], ring[-1] = ring[-2], ring[1]
        i, j = np.nonzero(padded[1:, 1:-1] != padded[:-1, 1:-1])
        k, m = np.nonzero(padded[1:-1, 1:] != padded[1:-1, :-1])
        starts, ends = (np.r_[i, k], np.r_[j, m]), (np.r_[i, k + 1], np.r_[j + 1, m])
        return list(np.c_[x[starts], y[starts], x[ends], y[ends]].reshape(-1, 2, 2))

    def _corners(self) -> tuple[np.ndarray, np.ndarray, tuple[slice | np.ndarray, ...]]:
        """x and y of the mesh's corners, and an index that gives each of its cells a value."""
        edges, cells = list(self.edges), [slice(None), slice(None)]
        if self.rays is None:
            y, x = np.broadcast_arrays(edges[0][:, None], edges[1])
            return x, y, tuple(cells)
        azimuths = edges[self.rays]
        steps = int(np.ceil(np.abs(np.diff(azimuths)).max() / _ARC))
        fine = np.arange((azimuths.size - 1) * steps + 1) / steps
        edges[self.rays] = np.radians(np.interp(fine, np.arange(azimuths.size), azimuths))
        angle, distance = (edges[0][:, None], edges[1]) if self.rays == 0 else (edges[1], edges[0][:, None])
        index = tuple(fine[:-1].astype(int) if k == self.rays else cells[k] for k in range(2))
        return distance * np.sin(angle), distance * np.cos(angle), index


def pixel_plane(grid: earth.Gridded, y: Hashable, x: Hashable, shape: tuple[int, int] | None = None) -> Plane:
    """The plane of a grid's cells. ``shape`` serves where ``grid`` lacks the dimensions."""
    sizes = shape or (grid.sizes[y], grid.sizes[x])
    axes = [_drawable(earth.axis_values(grid, dim)) for dim in (y, x)]
    rows, columns = (_edges(np.arange(size) if axis is None else axis) for axis, size in zip(axes, sizes, strict=True))
    return _plane(grid, y, x, (rows, columns), downward=axes[0] is None and not _rows_run_north(grid, y, x))


def plane_of(chart: xr.Dataset, time: Hashable) -> Plane | None:
    """The plane of a chart whose slices are tiles, regions or pixels, and nothing else."""
    dims, attrs = set(chart["alarm"].dims) - {time}, from_attrs(chart.attrs)
    if attrs.get("chart") != "patterns":
        try:
            return pixel_plane(chart["alarm"], *find_axes(chart["alarm"], time)[1:]) if len(dims) == 2 else None
        except ValueError:
            return None
    if dims == {"region"} and "regions" in attrs:
        return _region_plane(chart)
    if dims != {"tile_y", "tile_x"} or "tile" not in attrs:
        return None
    grid, y, x = tiles_as_grid(chart), attrs["y_dim"], attrs["x_dim"]
    downward = "y_range" not in attrs and not _rows_run_north(grid, y, x)
    edges = _tile_edges(chart, "tile_y", "tile_rows"), _tile_edges(chart, "tile_x", "tile_columns")
    return replace(_plane(grid, y, x, edges, downward), dims=("tile_y", "tile_x"))


def _region_plane(chart: xr.Dataset) -> Plane:
    """The part of the grid that the regions fill."""
    attrs = from_attrs(chart.attrs) | from_attrs(chart["region"].attrs)
    coords = {name: coord.variable for name, coord in chart.coords.items() if coord.ndim == 0}
    for axis, size in zip("yx", attrs["shape"], strict=True):
        if ends := attrs.get(f"{axis}_range"):
            dim, units = attrs[f"{axis}_dim"], {"units": attrs[f"{axis}_units"]} if f"{axis}_units" in attrs else {}
            coords[dim] = xr.Variable(dim, np.linspace(ends[0], ends[1], size), units)
    regions = Regions(attrs["regions"], attrs["shape"])
    index = np.r_[chart.get_index("region").get_indexer(regions.values), -1][regions.index]
    plane = pixel_plane(xr.Dataset(coords=coords), attrs["y_dim"], attrs["x_dim"], regions.shape)
    cuts = []
    for k, size in enumerate(regions.shape):
        used = np.flatnonzero((regions.index >= 0).any(axis=1 - k))
        margin = np.ptp(used) // 10 + 1
        cuts.append(slice(max(used[0] - margin, 0), min(used[-1] + margin + 1, size)))
    return replace(plane, dims=("region",), index=index).part(*cuts)


def _tile_edges(chart: xr.Dataset, dim: str, cells: str) -> np.ndarray:
    first, _, last = tile_spans(chart, dim)[1].T
    inner = chart[cells].values[0] - 1
    half = (last[0] - first[0]) / inner / 2 if inner else 0.5
    return np.r_[first - half, last[-1] + half]


def _plane(
    grid: earth.Gridded, y: Hashable, x: Hashable, edges: tuple[np.ndarray, np.ndarray], downward: bool
) -> Plane:
    if sweep := earth.sweep_of(grid, y, x):
        rays = int(sweep.azimuth == x)
        ground = sweep.ground(np.maximum(edges[1 - rays], 0)) / 1000
        names = ("km north of the radar", "km east of the radar")
        return Plane((y, x), (ground, edges[1]) if rays else (edges[0], ground), names, False, rays=rays)
    units = [str(grid[dim].attrs.get("units", "")) if dim in grid.coords else "" for dim in (y, x)]
    metres = units == ["m", "m"] and min(np.ptp(edges[0]), np.ptp(edges[1])) > 5000
    y_name, x_name = (
        label_of(xr.DataArray(attrs={"long_name": dim, "units": "km" if metres else unit}))
        for dim, unit in zip((y, x), units, strict=True)
    )
    return Plane((y, x), edges, (y_name, x_name), downward, metres=metres)


def _rows_run_north(grid: earth.Gridded, y: Hashable, x: Hashable) -> bool:
    if y not in grid.dims or x not in grid.dims:
        return False
    found = earth.lon_lat(grid, y, x, np.linspace(0, grid.sizes[y] - 1, 9), grid.sizes[x] // 2)
    return found is not None and bool(np.nansum(np.diff(found[1])) > 0)


def _drawable(axis: np.ndarray | None) -> np.ndarray | None:
    """A coordinate, unless it has holes or stands still."""
    return axis if axis is not None and np.isfinite(axis).all() and (axis.size == 1 or np.ptp(axis) > 0) else None


def _edges(middles: np.ndarray) -> np.ndarray:
    half = np.diff(middles.astype(float)) / 2 if middles.size > 1 else np.array([0.5])
    return np.r_[middles[0] - half[0], middles[:-1] + half[: middles.size - 1], middles[-1] + half[-1]]
