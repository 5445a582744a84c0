"""The eight real archives of the audit's benchmarks, what is known to be wrong with them, and faults to add."""

import numpy as np
import pandas as pd
from scipy import ndimage
from timing import DATA

import xsop

ARCHIVES = {
    "sea ice": "long/seaice_monthly_north.nc",
    "GOES": "long/goes_ir_irma.nc",
    "RADOLAN YW": "long/radolan_yw_11d.nc",
    "OpenMRG": "long/openmrg_8d.nc",
    "Meteocat": "long/meteocat_hourly.nc",
    "BoM storm": "archives/bom/*.nc",
    "RADOLAN RW": "archives/radolan_rw_20221018.nc",
    "OSTIA": "archives/ostia_monthly.nc",
}


def open_archive(name):
    return xsop.open_cube(str(DATA / ARCHIVES[name]))


def _smoothed(frames):
    known = np.isfinite(frames)
    sums, counts = (ndimage.uniform_filter(a, (1, 3, 3)) for a in (np.where(known, frames, 0), known.astype("f4")))
    return np.where(known, sums / np.maximum(counts, 1e-3), np.nan)


def _halved(frames):
    return frames[:, ::2, ::2].repeat(2, 1).repeat(2, 2)[:, : frames.shape[1], : frames.shape[2]]


def _speckled(frames, rng):
    return frames * np.exp(0.1 * rng.standard_normal(frames.shape, "f4"))


class Faults:
    """Each method turns frames into faulty ones, whose values are the archive's own levels as far as those reach."""

    def __init__(self, cube, rng):
        self.cube, self.rng = cube, rng
        levels = np.unique(cube[:: max(len(cube) // 100, 1)])
        self.levels = levels[np.isfinite(levels)]
        self.continuous = len(self.levels) > 10_000

    def rounded(self, frames, levels=None):
        if levels is None and self.continuous:
            return frames
        levels = self.levels if levels is None else levels
        odd = np.isfinite(frames) & (frames != 0)
        values = frames[odd]
        nearest = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, values)]
        frames = frames.copy()
        frames[odd] = np.where(values > self.levels[-1], values, nearest)
        return frames

    def lasting(self):
        rows = 1 + np.float32(0.1) * (np.arange(self.cube.shape[1])[:, None] % 2).astype("f4")
        west = np.arange(self.cube.shape[2]) < self.cube.shape[2] // 2
        fourth = self.levels[np.searchsorted(self.levels, 0) % 4 :: 4]
        return {
            "speckle": lambda frames: self.rounded(_speckled(frames, self.rng)),
            "3 × 3 smoothing": lambda frames: self.rounded(_smoothed(frames)),
            "half the resolution": _halved,
            "every fourth level": lambda frames: self.rounded(frames, fourth),
            "every second row raised": lambda frames: self.rounded(frames * rows),
            "values doubled": lambda frames: self.rounded(2 * frames),
            "shifted by 3 cells": lambda frames: np.roll(frames, 3, 2),
            "flipped": lambda frames: frames[:, ::-1],
            "western half set to 0": lambda frames: np.where(west, 0 * frames, frames),
        }

    def single(self, frame, elsewhen):
        """Frames from another time come from outside the part that is audited, where there is such."""
        return {
            "stale": self.cube[frame - 1],
            "zeroed": 0 * self.cube[frame],
            "mirrored": self.cube[frame, :, ::-1],
            "from another time": self.cube[elsewhen],
        }


def rival_scores(means, deviations):
    """The rival: jumps in the logarithms of each frame's mean and deviation, in units of their usual size."""
    with np.errstate(all="ignore"):
        jumps = pd.DataFrame(np.log(np.abs([means, deviations]) + 1e-6).T).diff().abs()
    return (jumps / (jumps.quantile(0.75) / 1.15)).max(axis=1).fillna(0).to_numpy()
