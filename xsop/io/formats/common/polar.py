"""Radar sweeps as (azimuth, range): choosing one of a volume, and putting its rays in order from north."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xsop.io.formats.common.base import Access, Computed, Contents, FileMismatch, Scan, StoredVariable, held
from xsop.message import Message

DIMS = ("azimuth", "range")
SITE = "latitude longitude altitude elevation"
SAME_ELEVATION = 0.15  # degrees
_USUAL_COUNTS = np.array([180, 240, 256, 300, 360, 400, 450, 480, 512, 600, 720, 900, 1024, 1200, 1440, 1800, 3600])


class Site(NamedTuple):
    """Where the radar stands and how high it looks. What the file does not say is NaN."""

    latitude: float
    longitude: float
    altitude: float
    elevation: float


@dataclass(frozen=True)
class Rays:
    """Evenly spaced azimuths, and for each the stored ray that it takes: -1 if none, or None if row for row."""

    count: int
    first: float
    rows: np.ndarray | None = None

    def arranged(self, field: StoredVariable) -> StoredVariable:
        """A variable of floats with its rays in place."""
        if (rows := self.rows) is None:
            return field

        def read(key: tuple[slice, ...]) -> np.ndarray:
            values = field.read((slice(None), key[1]))[rows[key[0]]]
            values[rows[key[0]] < 0] = np.nan
            return values

        shape = (self.count, field.shape[1])
        return StoredVariable(DIMS, field.dtype, Computed(shape, read), field.find_attrs, lambda: shape)


def choose_sweep(elevations: Mapping[int, float], path: str, access: Access) -> int:
    """The sweep that was asked for, else the one at the archive's elevation, else the lowest."""
    if access.sweep is None:
        target = access.scan.elevation if access.scan else -90.0
        return min(elevations, key=lambda k: round(np.nan_to_num(abs(elevations[k] - target), nan=999), 1))
    if access.sweep not in elevations:
        listed = ", ".join(f"{k} ({angle:.3g} degrees)" for k, angle in elevations.items())
        raise FileMismatch(
            Message(
                "{path} has no sweep {sweep}. Set `sweep=` to one of: {listed}.",
                path=path,
                sweep=access.sweep,
                listed=listed,
            )
        )
    return access.sweep


def place_rays(azimuths: np.ndarray, like: Scan | None) -> Rays:
    """Rays that were measured in any order and with jitter, on an even circle that does not vary between files."""
    known = np.flatnonzero(np.isfinite(azimuths))
    angles = azimuths[known].astype(float) % 360
    steps = np.abs((np.diff(angles) + 180) % 360 - 180)
    if not (steps > 0.005).any():
        raise ValueError("its rays all point one way, so it is no sweep")
    usual = np.median(steps[steps > 0.005])
    estimate = 360 / np.append(steps[np.abs(steps - usual) < 0.5 * usual], usual).mean()
    count = int(_USUAL_COUNTS[np.abs(_USUAL_COUNTS / estimate - 1).argmin()])
    count = count if abs(count / estimate - 1) < 0.03 else round(estimate)
    if like and abs(like.rays / estimate - 1) >= 0.05:
        like = None
    count = like.rays if like else count
    step = 360 / count
    phase = np.angle(np.exp(2j * np.pi * angles / step).mean()) / (2 * np.pi)  # of the rays, in steps
    first = like.first_azimuth if like else 0.0 if abs(phase) < 0.2 else step / 2
    shift = (phase - first / step + 0.5) % 1 - 0.5  # taken out, or jitter would send two rays to one place
    places = (angles - first) / step - shift
    closest_last = np.argsort(-np.abs(places - np.rint(places)), kind="stable")
    rows = np.full(count, -1)
    rows[np.rint(places[closest_last]).astype(int) % count] = known[closest_last]
    return Rays(count, first, rows)


def sweep_contents(
    grids: Mapping[str, StoredVariable], index: int, rays: Rays, ranges: np.ndarray, site: Site
) -> Contents:
    """The grids of a sweep, whose rays are still as stored, with their coordinates."""
    if not np.isfinite(ranges).all() or (np.diff(ranges) <= 0).any():
        raise ValueError("the ranges of its gates are not valid")
    fields = {name: rays.arranged(field) for name, field in grids.items()}
    azimuths = rays.first + np.arange(rays.count) * (360 / rays.count)
    fields["azimuth"] = held(DIMS[:1], azimuths, units="degrees", long_name="azimuth, clockwise from north")
    fields["range"] = held(DIMS[1:], ranges.astype(float), units="m", long_name="range along the beam")
    if site[:2] == (0, 0):  # as old NEXRAD files are read
        site = site._replace(latitude=math.nan, longitude=math.nan)
    for name, value, units in zip(site._fields, site, ("degrees_north", "degrees_east", "m", "degrees"), strict=True):
        if math.isfinite(value):
            fields[name] = held((), np.array(float(value)), units=units)
    return Contents(fields, scan=Scan(index, site.elevation, rays.count, rays.first))
