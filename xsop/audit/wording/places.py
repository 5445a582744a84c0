"""Words for a place on the grid."""

import functools
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsop.cube.earth import Sweep, axis_values, lon_lat, lon_lat_text, sweep_of
from xsop.results.audit import Box

FULL_CIRCLE = 360
KILOMETRE = 1000
KILOMETRES_PER_UNIT = {"km": 1.0, "m": 1 / KILOMETRE, "metre": 1 / KILOMETRE, "meters": 1 / KILOMETRE}


class Places:
    """Names a box by its bearing from the radar, by its middle on Earth, or else by its rows and columns."""

    def __init__(self, coords: xr.Dataset, y: Hashable, x: Hashable) -> None:
        self.coords = coords
        self.y = y
        self.x = x
        self.known: dict[Box, str] = {}  # many findings share their box, and a projection is slow

    def name(self, box: Box) -> str:
        """Such as "around 48.25°N 11.42°E"."""
        if box not in self.known:
            self.known[box] = self._from_radar(box) or self._on_earth(box) or _in_cells(box)
        return self.known[box]

    def point(self, row: float, column: float, shape: tuple[int, int]) -> str:
        """Such as "near 46.07°N 15.29°E". It may lie outside the grid."""
        is_inside = 0 <= row < shape[0] and 0 <= column < shape[1]
        cell = Box(int(row), int(row), int(column), int(column))
        on_earth = self._on_earth(cell) if is_inside else None
        return (on_earth or f"around row {row:.0f}, column {column:.0f}").replace("around", "near")

    def length(self, cells: float) -> str:
        """In kilometres where the cells have one size in them, and else in cells."""
        if self.cell_kilometres:
            return f"{cells * self.cell_kilometres:,.0f} km"
        return f"{cells:,.0f} cells"

    @functools.cached_property
    def cell_kilometres(self) -> float | None:
        """The length of a gate, or of a square cell whose axes are in metres or kilometres."""
        sweep = sweep_of(self.coords, self.y, self.x)
        if sweep:
            ranges = self._kilometres(sweep)
            return float(np.ptp(ranges)) / max(len(ranges) - 1, 1)
        sizes = []
        for dim in (self.y, self.x):
            values = axis_values(self.coords, dim)
            per_unit = None if values is None else KILOMETRES_PER_UNIT.get(str(self.coords[dim].attrs.get("units")))
            if values is None or per_unit is None or values.size < 2:
                return None
            sizes.append(per_unit * float(np.ptp(values)) / (values.size - 1))
        return sizes[0] if np.isclose(sizes[0], sizes[1], rtol=0.1) else None

    def _from_radar(self, box: Box) -> str | None:
        sweep = sweep_of(self.coords, self.y, self.x)
        azimuths = axis_values(self.coords, sweep.azimuth) if sweep else None
        if sweep is None or azimuths is None:
            return None
        rays = [box.top, box.bottom]
        gates = [box.left, box.right]
        if sweep.azimuth != self.y:
            rays, gates = gates, rays
        bearings = [f"{azimuth % FULL_CIRCLE:.4g}°" for azimuth in azimuths[rays]]
        distances = [f"{km:.0f}" for km in self._kilometres(sweep)[gates]]
        return f"at azimuth {_span(*bearings)}, {_span(*distances)} km from the radar"

    def _kilometres(self, sweep: Sweep) -> np.ndarray:
        return self.coords[sweep.range].values * sweep.metres / KILOMETRE

    def _on_earth(self, box: Box) -> str | None:
        if not self.coords.coords:
            return None
        row = (box.top + box.bottom) / 2
        column = (box.left + box.right) / 2
        middle = lon_lat(self.coords, self.y, self.x, row, column)
        if middle is None or not np.isfinite(middle).all():
            return None
        lon, lat = map(float, middle)
        return f"around {lon_lat_text(lon, lat, decimals=2)}"


def _in_cells(box: Box) -> str:
    rows = "row" if box.top == box.bottom else "rows"
    columns = "column" if box.left == box.right else "columns"
    return f"in {rows} {_span(box.top, box.bottom)}, {columns} {_span(box.left, box.right)}"


def _span(low: object, high: object) -> str:
    return f"{low}" if low == high else f"{low} to {high}"
