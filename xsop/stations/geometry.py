"""Distances in space and in the season, and who is near whom."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

Distance = Literal["euclidean", "great_circle"]
EARTH_RADIUS = 6371.0088  # km, the mean radius
_BLOCK = 128  # targets that share one dense matrix of weights


@dataclass(frozen=True)
class Points:
    """Each of ``phases``, which are sorted, at each of ``places``, an array (station, x and y)."""

    phases: np.ndarray
    places: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        """That of an array with one value for each point."""
        return len(self.phases), len(self.places)


@dataclass(frozen=True)
class Geometry:
    """With ``distance="great_circle"``, places are longitude and latitude and lengths are in km."""

    distance: Distance = "euclidean"
    wrap: bool = False

    def lags(self, targets: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """The phase of each source less that of each target, as (target, source)."""
        lags = sources - targets[:, None]
        return lags - np.round(lags) if self.wrap else lags

    def offsets(self, targets: np.ndarray, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Distance, and its parts along x and y, from each target to each source.

        On the sphere the parts point east and north at the target, so poles and the date line are ordinary.
        """
        dx, dy = (sources[:, k] - targets[:, k, None] for k in (0, 1))
        if self.distance == "euclidean":
            return np.sqrt(dx * dx + dy * dy), dx, dy
        dx, dy = np.radians(dx - 360 * np.round(dx / 360)), np.radians(dy)
        here, there = np.radians(targets[:, 1, None]), np.radians(sources[:, 1])
        turn = np.cos(there) * (1 - np.cos(dx))
        east, north = np.cos(there) * np.sin(dx), np.sin(dy) + np.sin(here) * turn
        sine = np.hypot(east, north)
        arc = EARTH_RADIUS * np.arctan2(sine, np.cos(dy) - np.cos(here) * turn)
        stretch = np.divide(arc, sine, out=np.zeros_like(arc), where=sine > 0)
        return arc, east * stretch, north * stretch

    def extent(self, places: np.ndarray) -> float:
        """The diagonal of the box around the places; on the sphere, the arc over that of their box in space."""
        diagonal = float(np.linalg.norm(np.ptp(self._embedded(places), axis=0)))
        if self.distance == "euclidean":
            return diagonal
        return 2 * EARTH_RADIUS * float(np.arcsin(min(1, diagonal / (2 * EARTH_RADIUS))))

    def groups(self, places: np.ndarray, most: int) -> list[np.ndarray]:
        """Indices of compact groups of at most ``most`` places, by halving along the longest side."""
        points = self._embedded(places)
        waiting, done = [np.arange(len(points))], []
        while waiting:
            group = waiting.pop()
            if len(group) <= most:
                done.append(np.sort(group))
                continue
            members = points[group]
            order = np.lexsort((*members.T, members[:, np.ptp(members, axis=0).argmax()]))
            waiting += np.array_split(group[order], 2)
        return done

    def blocks(self, targets: np.ndarray, sources: np.ndarray, reach: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Indices of a few targets at a time, and of sources that include all within ``reach`` of them."""
        groups = self.groups(targets, _BLOCK)
        if len(sources) <= 2 * _BLOCK:
            yield from ((group, np.arange(len(sources))) for group in groups)
            return
        from scipy.spatial import KDTree

        tree, points = KDTree(self._embedded(sources)), self._embedded(targets)
        for group in groups:  # a chord is never longer than its arc
            middle = (points[group].min(0) + points[group].max(0)) / 2
            radius = np.linalg.norm(points[group] - middle, axis=1).max() + reach
            yield group, np.array(tree.query_ball_point(middle, radius, return_sorted=True), dtype=np.intp)

    def _embedded(self, places: np.ndarray) -> np.ndarray:
        if self.distance == "euclidean":
            return places
        lon, lat = np.radians(places.T)
        return EARTH_RADIUS * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
