"""Kernel sums over space and season.

A weight is a factor in time by a factor in space, so each sum is two matrix products. They are taken over
blocks of nearby targets, which makes the cost stations x neighbours.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from xsop.message import Message
from xsop.options import check_number
from xsop.stations.geometry import Geometry, Points

Bandwidth = tuple[float, float]  # in time, as a share of the period, and in space
Wanted = tuple[float | None, float | None]  # None is to be searched for
Kernel = Callable[[np.ndarray], np.ndarray]  # of the distance in bandwidths
Moments = dict[str, np.ndarray]  # "tx" holds the sum of weight * value * offset in time * offset along x

_MONOMIALS = ("", "t", "x", "y", "tt", "tx", "ty", "xx", "xy", "yy")
_EDGE = 1 - 1e-9  # rounding must not decide whether a point on the window's edge is inside
_EPSILON = 0.1
_LONGEST = 2  # periods; a longer bandwidth is surely meant in days
_PHASES = 96  # target phases that share one dense matrix of weights


def check_bandwidth(name: str, value: object) -> Wanted:
    """(in time, in space), with None for what is left out."""
    if value is None:
        return None, None
    if not isinstance(value, tuple | list | np.ndarray) or np.shape(value) != (2,):
        raise ValueError(
            Message(
                "`{name}` must be two numbers, a share of the period and a distance, not {value!r}.",
                name=name,
                value=value,
            )
        )
    in_time, in_space = (None if part is None else check_number(name, part, above=0) for part in value)
    if in_time is not None and in_time > _LONGEST:
        raise ValueError(
            Message(
                "`{name}` takes time as a share of the period, not {in_time:g}. For 20 days write 20 / 366.",
                name=name,
                in_time=in_time,
            )
        )
    return in_time, in_space


def epanechnikov(distance: np.ndarray) -> np.ndarray:
    """0.75 (1 - x²) within the window."""
    return np.where(distance < _EDGE, 0.75 * (1 - distance * distance), 0.0)


def bimodal(distance: np.ndarray) -> np.ndarray:
    """The kernel of modified cross-validation, which falls to zero at the target. Its constant is left off."""
    return epanechnikov(np.maximum(distance, _EPSILON)) * np.minimum(distance / _EPSILON, 1)


@dataclass(frozen=True)
class Window:
    """The surroundings of the target stations ``columns``, at all target phases. Offsets are in bandwidths."""

    columns: np.ndarray
    near: np.ndarray  # the source stations that matter
    distance: np.ndarray
    offsets: dict[str, np.ndarray]
    geometry: Geometry
    source_phases: np.ndarray
    target_phases: np.ndarray
    reach: float  # in time

    def moments(self, values: np.ndarray, degree: int, kernel: Kernel = epanechnikov) -> Moments:
        """Weighted sums of ``values`` (source phase, source station) by each product of up to ``degree`` offsets."""
        names = [name for name in _MONOMIALS if len(name) <= degree]
        weights, values = kernel(self.distance), values[:, self.near]
        in_space = {}
        for name in {name.lstrip("t") for name in names}:
            factor = weights
            for axis in name:
                factor = factor * self.offsets[axis]
            in_space[name] = values @ factor.T

        sums = {name: np.empty((len(self.target_phases), len(self.columns))) for name in names}
        for start in range(0, len(self.target_phases), _PHASES):
            rows = slice(start, start + _PHASES)
            lags = self.geometry.lags(self.target_phases[rows], self.source_phases) / self.reach
            near = np.flatnonzero((np.abs(lags) < 1).any(axis=0))
            lags = lags[:, near]
            in_time = [kernel(np.abs(lags))]
            for _ in range(degree):
                in_time.append(in_time[-1] * lags)
            for name in names:
                sums[name][rows] = in_time[name.count("t")] @ in_space[name.lstrip("t")][near]
        return sums

    def total(self, values: np.ndarray, kernel: Kernel = epanechnikov) -> np.ndarray:
        """The weighted sum of ``values``."""
        return self.moments(values, 0, kernel)[""]


def windows(geometry: Geometry, source: Points, target: Points, bandwidth: Bandwidth) -> Iterator[Window]:
    """Windows that between them cover each target station once."""
    in_time, in_space = bandwidth
    for columns, near in geometry.blocks(target.places, source.places, in_space):
        distance, dx, dy = (part / in_space for part in geometry.offsets(target.places[columns], source.places[near]))
        used = (distance < 1).any(axis=0)
        offsets = {"x": dx[:, used], "y": dy[:, used]}
        yield Window(columns, near[used], distance[:, used], offsets, geometry, source.phases, target.phases, in_time)
