"""Words for a place on the grid."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xsop.cube.earth import Sweep, axis_values, lon_lat, lon_lat_text, sweep_of
from xsop.results.audit import Box

FULL_CIRCLE = 360
KILOMETRE = 1000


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
