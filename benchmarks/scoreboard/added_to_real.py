"""Faults that are added to eight real archives.

Each trial starts a fault at a random frame with weather, and audits up to 150 frames on either side. The rival is a
jump in each frame's mean or deviation, at the lowest threshold, 6 or more, that keeps the untouched frames silent.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import ndimage
from timing import DATA

import xsop
from scoreboard.labels import Label
from scoreboard.marking import Case, Judge

ARCHIVES = {
    "Meteocat": "long/meteocat_hourly.nc",
    "sea ice": "long/seaice_monthly_north.nc",
    "GOES": "long/goes_ir_irma.nc",
    "BoM storm": "archives/bom/*.nc",
    "RADOLAN YW": "long/radolan_yw_11d.nc",
    "RADOLAN RW": "archives/radolan_rw_20221018.nc",
    "OpenMRG": "long/openmrg_8d.nc",
    "OSTIA": "archives/ostia_monthly.nc",
}
REACH = 150
MARGIN = 4  # frames at each end of the archive in which no fault starts
BUSY = 0.1  # of the squares are not flat, in a frame with weather
LEVEL_FRAMES = 100  # from which the archive's own levels are taken
MAX_LEVELS = 10_000  # with more, the values count as continuous
LASTING = "lasting"
SINGLE = "one frame"


def open_archive(name):
    return xsop.open_cube(str(DATA / ARCHIVES[name]))


class Faults:
    """Turns frames into faulty ones, whose values are the archive's own levels as far as those reach."""

    def __init__(self, cube, rng):
        self.rng = rng
        levels = np.unique(cube[:: max(len(cube) // LEVEL_FRAMES, 1)].astype("f4"))
        self.levels = levels[np.isfinite(levels)]

    def lasting(self, frames):
        """The name of each lasting fault, and the frames with it."""
        rows = np.arange(frames.shape[1])[:, None]
        west = np.arange(frames.shape[2]) < frames.shape[2] // 2
        speckle = np.exp(0.1 * self.rng.standard_normal(frames.shape, "f4"))
        every_fourth = self.levels[np.searchsorted(self.levels, 0) % 4 :: 4]
        yield "speckle of 10%", self._rounded(frames * speckle)
        yield "3 × 3 smoothing", self._rounded(_smoothed(frames))
        yield "half the resolution", _halved(frames)
        yield "every fourth level only", self._rounded(frames, every_fourth)
        yield "every second row raised by 10%", self._rounded(frames * np.float32(1 + 0.1 * (rows % 2)))
        yield "values doubled", self._rounded(2 * frames)
        yield "shifted by 3 cells", np.roll(frames, 3, 2)
        yield "flipped", frames[:, ::-1]
        yield "the western half set to 0", np.where(west, 0 * frames, frames)

    def _rounded(self, frames, levels=None):
        if levels is None and len(self.levels) > MAX_LEVELS:
            return frames
        levels = self.levels if levels is None else levels
        to_round = np.isfinite(frames) & (frames != 0)
        values = frames[to_round]
        nearest = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
        frames = frames.copy()
        frames[to_round] = np.where(values > self.levels[-1], values, nearest)
        return frames


def _smoothed(frames):
    known = np.isfinite(frames)
    sums = ndimage.uniform_filter(np.where(known, frames, 0), (1, 3, 3))
    counts = ndimage.uniform_filter(known.astype("f4"), (1, 3, 3))
    return np.where(known, sums / np.maximum(counts, 1e-3), np.nan)


def _halved(frames):
    coarse = frames[:, ::2, ::2].repeat(2, 1).repeat(2, 2)
    return coarse[:, : frames.shape[1], : frames.shape[2]]


def trials(name, count, seed):
    """The cases of so many trials on one archive."""
    rng = np.random.default_rng(seed)
    archive = open_archive(name)
    activity = archive.sop.audit()["activity"].values
    # In a dry archive, the wettest frames must serve.
    wettest = np.nanquantile(activity, 0.5 if len(archive) < 100 else 0.9)
    busy = np.flatnonzero(activity > min(BUSY, wettest))
    faults = Faults(archive, rng)

    for frame in rng.choice(busy[(busy >= MARGIN) & (busy < len(archive) - MARGIN)], count).tolist():
        start = max(frame - REACH, 0)
        cube = archive[start : frame + REACH].astype("f4").load()
        # A frame from another time comes from outside the part that is audited, where there is such.
        distances = np.abs(busy - frame)
        far = busy[distances > min(REACH, len(archive) // 4)]
        elsewhen = rng.choice(far) if far.size else busy[np.argmax(distances)]
        yield from _cases(f"{name}, frame {frame}", cube, frame - start, faults, archive[elsewhen].values)


def _cases(name, cube, at, faults, other_frame):
    values = cube.values
    untouched = Judge(cube.sop.audit(), with_features=False)
    plain_figures = _figures(values)
    silent = max(_rival_scores(plain_figures).max(), 6)

    def case(group, where, spoilt):
        changed = values.copy()
        changed[where] = spoilt
        figures = plain_figures.copy()
        figures[where] = _figures(changed[where])
        rival_found = _rival_scores(figures)[at - 1 : at + 2].max() > silent
        label = Label(group, at, at, "frames" if group.startswith(SINGLE) else "event")
        audit = cube.copy(data=changed).sop.audit()
        return Case(group, name, [audit], [label], False, untouched, rival_found)

    for fault, spoilt in faults.lasting(values[at:]):
        yield case(f"{LASTING}: {fault}", slice(at, None), spoilt)
    single = {
        "stale": values[at - 1],
        "zeroed": 0 * values[at],
        "mirrored": values[at, :, ::-1],
        "from another time": other_frame,
    }
    for fault, spoilt in single.items():
        yield case(f"{SINGLE}: {fault}", slice(at, at + 1), spoilt)


def _figures(frames):
    with warnings.catch_warnings(action="ignore"):  # of empty frames
        return np.array([[np.nanmean(frame), np.nanstd(frame)] for frame in frames])


def _rival_scores(figures):
    """Jumps in the logarithms of each frame's mean and deviation, in units of their usual size."""
    with np.errstate(all="ignore"):
        jumps = pd.DataFrame(np.log(np.abs(figures) + 1e-6)).diff().abs()
    usual = jumps.quantile(0.75) / 1.15  # a standard deviation, if they are normal
    return (jumps / usual).max(axis=1).fillna(0).to_numpy()
