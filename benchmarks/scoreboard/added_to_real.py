"""Faults that are added to eight real archives.

Each trial starts a fault at a random frame with weather, and audits up to 150 frames on either side. Each change is
tried as a lasting one, as a spell and in one frame. The rival has found it if it has a new break within one frame.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage
from timing import DATA

import xsop
from scoreboard import rival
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
SPELL = "spell"
SINGLE = "one frame"
MANNERS = {LASTING: "event", SPELL: "spell", SINGLE: "frames"}
SPELL_FRAMES = (7, 41)


class Added(NamedTuple):
    """A fault, its cause, and its factor, offset or shift along x if it has one."""

    name: str
    causes: str  # the words that are right
    magnitude: float | None = None


def open_archive(name):
    return xsop.open_cube(str(DATA / ARCHIVES[name]))


class Faults:
    """Turns frames into faulty ones, whose values are the archive's own levels as far as those reach."""

    def __init__(self, cube, rng):
        self.rng = rng
        levels = np.unique(cube[:: max(len(cube) // LEVEL_FRAMES, 1)].astype("f4"))
        self.levels = levels[np.isfinite(levels)]

    def changes(self, frames):
        """Each change that may last, and the frames with it."""
        rows = np.arange(frames.shape[1])[:, None]
        west = np.arange(frames.shape[2]) < frames.shape[2] // 2
        speckle = np.exp(0.1 * self.rng.standard_normal(frames.shape, "f4"))
        every_fourth = self.levels[np.searchsorted(self.levels, 0) % 4 :: 4]
        yield Added("speckle of 10%", "noisy"), self._rounded(frames * speckle)
        yield Added("3 × 3 smoothing", "smoothed"), self._rounded(_smoothed(frames))
        yield Added("half the resolution", "smoothed"), _halved(frames)
        yield Added("every fourth level only", "rounded"), self._rounded(frames, every_fourth)
        striped = self._rounded(frames * np.float32(1 + 0.1 * (rows % 2)))
        yield Added("every second row raised by 10%", "striped"), striped
        yield Added("values doubled", "scaled", 2), 2 * frames
        yield Added("values times 12", "scaled", 12), 12 * frames
        yield Added("273.15 added", "offset", 273.15), frames + np.float32(273.15)
        yield Added("shifted by 3 cells", "shifted", 3), np.roll(frames, 3, 2)
        yield Added("flipped", "flipped"), frames[:, ::-1]
        yield Added("mirrored", "mirrored"), frames[:, :, ::-1]
        yield Added("the western half set to 0", "zeroed"), np.where(west, 0 * frames, frames)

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
    rival_untouched = rival.breaks(untouched.audit)

    def case(manner, added, stop, spoilt):
        changed = values.copy()
        changed[at:stop] = spoilt[: stop - at]
        audit = cube.copy(data=changed).sop.audit()
        new_breaks = np.setdiff1d(rival.breaks(audit), rival_untouched)
        rival_found = bool(np.any(np.abs(new_breaks - at) <= 1))
        last = at if manner == LASTING else stop - 1
        label = Label(
            added.name, at, last, MANNERS[manner], causes=tuple(added.causes.split()), magnitude=added.magnitude
        )
        return Case(f"{manner}: {added.name}", name, [audit], [label], False, untouched, rival_found)

    spell_stop = at + int(faults.rng.integers(*SPELL_FRAMES))
    for added, spoilt in faults.changes(values[at:]):
        yield case(LASTING, added, len(values), spoilt)
        yield case(SINGLE, added, at + 1, spoilt)
        if spell_stop <= len(values) - MARGIN:
            yield case(SPELL, added, spell_stop, spoilt)
    yield case(SINGLE, Added("stale", "stale"), at + 1, values[at - 1 : at])
    yield case(SINGLE, Added("all 0", "zeroed"), at + 1, 0 * values[at : at + 1])
    yield case(SINGLE, Added("from another time", "mistimed stale"), at + 1, other_frame[None])
