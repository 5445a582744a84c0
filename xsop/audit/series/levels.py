"""The series of a record that have a level, each made ready as a Track.

All but the mean and the extremes are logarithms or log-odds, so that a change of unit or of texture is a step of one
size in any weather.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from xsop.audit.measure.measures import NAMES
from xsop.audit.series.record import FRAMES_AT_ONCE, Record
from xsop.audit.series.robust_scale import SURE
from xsop.audit.series.seasons import without_natural_cycles
from xsop.audit.series.track import Track
from xsop.cube.earth import lon_lat
from xsop.kernels.audit.rows import blocks_along

MIN_CASES = 100  # a share or an amplitude of fewer is mostly noise; on a small grid, half of the most are enough
MIN_LEVELS = 3  # in the sample of a frame
INEXPERIENCE = 15  # frames; a short archive has not yet seen a storm form, or a season turn
MIN_STRIPE_CASES = 400  # one thin shower along a row fits stripes too
HUGE = 1e100  # beyond this, sums of undeclared codes would overflow
FINEST = 1e-4  # of the usual range; a finer resolution is that of the number type, or chance
FEW_HITS = 10  # added on both sides of a share, so that a few cases more or less make no great step
STEP_TOLERANCE = 0.3  # of the usual time step: two frames differ more, the further they lie apart

# The smallest steps that score SURE. Nobody would act on less.
LEAST_RATIO = 0.03  # in a logarithm
LEAST_RESOLUTION = 0.3  # in its logarithm; rounding errors change the smallest gap by less
LEAST_SHARE_OF_RANGE = 0.02  # of a frame's usual range

NEARLY_ALL_WET = 0.98  # of the cells


class Level(NamedTuple):
    """A series, with NaN where a frame does not tell."""

    values: np.ndarray
    least_step: float
    has_cycles: bool = True  # False for what the product fixes, whatever the season


def track_of(record: Record, name: str, faulty: np.ndarray) -> Track:
    """One of the ``LEVELS``, in the frames that are not ``faulty``."""
    level = LEVELS[name](record)
    frames = np.flatnonzero(np.isfinite(level.values) & (record.structured | (name == "minimum")) & ~faulty)
    values = np.clip(level.values[frames].astype(float), -HUGE, HUGE)
    if level.has_cycles:
        values = without_natural_cycles(record.time, frames, values)
    lapses = np.abs(record.time.steps) / record.time.step
    times = np.cumsum(np.maximum(lapses, 1))[frames]
    weather = record.active_squares[frames] if record.has_dry_cells else None
    least_error = max(np.nan_to_num(level.least_step), np.finfo(float).tiny ** 0.25) / SURE
    return Track(name, frames, values, times, least_error, weather, inexperience=INEXPERIENCE * level.has_cycles)


def _enough(cases: np.ndarray) -> np.ndarray:
    return cases >= min(MIN_CASES, cases.max() / 2)


def _logarithm(record: Record, values: np.ndarray) -> Level:
    return Level(np.where(_enough(record.active_squares), np.log(values), np.nan), LEAST_RATIO)


def _at_usual_step(record: Record) -> np.ndarray:
    return np.abs(np.abs(record.time.steps) / record.time.step - 1) < STEP_TOLERANCE


def _share(name: str) -> Callable[[Record], Level]:
    def level(record: Record) -> Level:
        cases = record.cases(name)
        hits = record[name].astype(float) * cases
        usable = _enough(cases) & _enough(record.active_squares)
        if name == "persistence":
            usable &= _at_usual_step(record)
        log_odds = np.log((hits + FEW_HITS) / (cases - hits + FEW_HITS))
        # Neighbouring frames may share their few cases, so no mean of frames is surer than half of one frame.
        by_counting = np.sqrt(1 / (hits + FEW_HITS) + 1 / (cases - hits + FEW_HITS))[usable]
        least_step = max(SURE * np.median(by_counting) / 4, 2 * LEAST_RATIO) if usable.any() else 0
        return Level(np.where(usable, log_odds, np.nan), least_step)

    return level


def _mean(record: Record) -> Level:
    return Level(area_means(record), LEAST_SHARE_OF_RANGE * record.usual_range / 2)


def area_means(record: Record) -> np.ndarray:
    """Each frame's mean. On a grid of longitudes and latitudes, the thumbnails correct it for the cells' areas."""
    means = record["mean"].copy()
    weights = _block_areas(record)
    for start in range(0, len(record) if weights is not None else 0, FRAMES_AT_ONCE):
        frames = slice(start, start + FRAMES_AT_ONCE)
        blocks = record.block_means(frames)
        known = np.isfinite(blocks)
        blocks = np.where(known, blocks, 0)
        plain = blocks.sum(axis=(1, 2)) / known.sum(axis=(1, 2))
        weighted = (blocks * weights).sum(axis=(1, 2)) / (known * weights).sum(axis=(1, 2))
        means[frames] += np.nan_to_num(weighted - plain)
    return means


def _block_areas(record: Record) -> np.ndarray | None:
    """The relative area of the thumbnails' blocks, if an axis is a latitude. Other grids are nearly even."""
    grid = record.info.grid
    coords = record.data.coords.to_dataset()
    middles = [
        np.bincount(blocks, np.arange(blocks.size)) / np.bincount(blocks) for blocks in map(blocks_along, grid.shape)
    ]
    rows, columns = np.meshgrid(*middles, indexing="ij")
    on_earth = lon_lat(coords, grid.y_dim, grid.x_dim, rows.ravel(), columns.ravel())
    if on_earth is None:
        return None
    latitudes = np.reshape(on_earth[1], rows.shape)
    follows_an_axis = min(np.ptp(latitudes, axis=axis).max() for axis in (0, 1)) < 1e-6
    return np.cos(np.radians(latitudes)) if follows_an_axis else None


def _spread(record: Record) -> Level:
    """The quantiles of coarse values jump by a whole level at a time, so it takes several levels to tell."""
    spreads = record.sample_value("q95") - record.sample_value("q05")
    level = _logarithm(record, spreads)
    one_level = (record.sample_value("resolution") / spreads)[np.isfinite(level.values)]
    return level._replace(least_step=max(LEAST_RATIO, SURE / 2 * np.median(one_level))) if one_level.size else level


def _size(record: Record) -> Level:
    """The logarithm of the mean, where that lies far enough from 0 to show a factor."""
    is_far = np.abs(record["mean"]) > (record.sample_value("q75") - record.sample_value("q25")) / 4
    return Level(np.where(is_far, np.log(np.abs(record["mean"])), np.nan), LEAST_RATIO / 10)


def _dry_value(record: Record) -> np.ndarray:
    """Each frame's lowest value; or the archive's, if the frame is wet nearly all over."""
    is_wet = record.wet_cells > NEARLY_ALL_WET * record["n_cells"]
    dry_values = pd.Series(np.where(is_wet | ~record.structured, np.nan, record["minimum"]))
    return np.fmin(dry_values.ffill().bfill().to_numpy(), record["minimum"])


def _extreme(name: str) -> Callable[[Record], Level]:
    return lambda record: Level(record[name], LEAST_SHARE_OF_RANGE * record.usual_range, has_cycles=False)


def _first_step(record: Record) -> Level:
    """From the lowest value to the next, which in rain is the resolution."""
    return Level(np.log(record["next_minimum"] - record["minimum"]).round(3), LEAST_RESOLUTION, has_cycles=False)


def _resolution(record: Record) -> Level:
    """Where few levels show, the smallest gap between them is a matter of chance."""
    has_levels = record.sample_count("levels") >= MIN_LEVELS
    resolution = np.maximum(record.resolution, FINEST * record.usual_range)
    return Level(np.where(has_levels, np.log(resolution).round(1), np.nan), LEAST_RESOLUTION, has_cycles=False)


def _stripes(record: Record) -> Level:
    """How far the steps between neighbours keep to every second row or column."""
    rows, columns = (_share(name)(record) for name in ("row_stripes", "column_stripes"))
    has_enough = record.active_squares >= min(MIN_STRIPE_CASES, record.active_squares.max() / 2)
    return Level(np.where(has_enough, np.hypot(rows.values, columns.values), np.nan), rows.least_step)


def _intensity(record: Record) -> Level:
    """How hard it rains where it does."""
    return _logarithm(record, (record["mean"] - _dry_value(record)) * record["n_cells"] / record.wet_cells)


def _change(record: Record) -> Level:
    return _logarithm(record, np.where(_at_usual_step(record) & ~record.stale, record["change"], np.nan))


LEVELS: dict[str, Callable[[Record], Level]] = {
    **{name: _share(name) for name in NAMES if name != "rise"},  # that one tells of changes, and has no level
    "stripes": _stripes,
    "mean": _mean,
    "size": _size,
    "minimum": _extreme("minimum"),
    "maximum": _extreme("maximum"),
    "next_minimum": _first_step,
    "resolution": _resolution,
    "amount": lambda record: _logarithm(record, record["mean"] - _dry_value(record)),
    "wet_area": lambda record: _logarithm(record, record.wet_cells / record["n_cells"]),
    "intensity": _intensity,
    "spread": _spread,
    "gradient": lambda record: _logarithm(record, record["gradient"]),
    "detail": lambda record: _logarithm(record, record["curvature"] / record["gradient"]),
    "change": _change,
}
