"""Simulated weather: sound, and with faults of the kinds that are not added to the real archives."""

import numpy as np
import weather

from scoreboard.labels import Label
from scoreboard.marking import Case
from xsop.results.audit import Box

SHAPE = (64, 64)
SOUND_FRAMES = (30, 100, 400)
FRAMES = 300
ROWS, COLUMNS = np.indices(SHAPE)
WEST = COLUMNS < 32

FAULTS = {}


def sound(seed):
    """Each kind of weather in each length."""
    for make in weather.SOUND:
        for frames in SOUND_FRAMES:
            group = make.__name__.replace("_", " ")
            audit = make(frames, SHAPE, seed).sop.audit()
            yield Case(group, f"{group}, {frames} frames, seed {seed}", [audit])


def faulty(seed):
    """Each fault once, at a random frame."""
    rng = np.random.default_rng(seed)
    hosts = {}
    for group, (make, add) in FAULTS.items():
        if make not in hosts:
            hosts[make] = make(FRAMES, SHAPE, seed)
        cube = hosts[make].copy()
        at = int(rng.integers(FRAMES // 3, FRAMES // 2))
        cube, label = add(cube, at, rng)
        with_features = label.manner != "event"
        yield Case(group, f"seed {seed}, frame {at}", [cube.sop.audit()], [label], with_features)


def fault(group, host=weather.rain):
    """Registers a function that spoils a cube at a frame, and gives it back with its label."""

    def register(add):
        FAULTS[group] = host, add
        return add

    return register


def _event(first, last=None, kind=None):
    return Label("added", first, first if last is None else last, kind=kind)


@fault("a missing frame")
def _missing(cube, at, rng):
    return cube.drop_isel(time=at), _event(at, kind="gap")


@fault("a frame with the time of the one before")
def _repeated_time(cube, at, rng):
    times = cube.time.values.copy()
    times[at] = times[at - 1]
    return cube.assign_coords(time=times), _event(at)


@fault("an empty frame")
def _empty(cube, at, rng):
    cube[at] = np.nan
    return cube, _event(at)


@fault("half of a frame missing")
def _half_missing(cube, at, rng):
    cube[at] = np.where(WEST, np.nan, cube[at])
    return cube, _event(at)


@fault("a feed that freezes for 5 frames")
def _frozen(cube, at, rng):
    cube[at : at + 5] = cube.values[at - 1]
    return cube, _event(at, at + 4, kind="repeat")


@fault("half of a frame stale")
def _half_stale(cube, at, rng):
    cube[at] = np.where(WEST, cube[at - 1], cube[at])
    return cube, _event(at, kind="repeat")


@fault("every third frame stale")
def _stale_by_habit(cube, at, rng):
    cube[2::3] = cube.values[1::3]
    return cube, _event(0, FRAMES - 1)


@fault("a copy of a far frame, among showers", weather.showers)
def _copy(cube, at, rng):
    cube[at] = cube.values[at - 50]
    # Where frames hardly follow from each other, nothing tells which of the two is the copy.
    return cube, _event(at - 50, at)


@fault("a frame of zeros, among showers", weather.showers)
def _zeros(cube, at, rng):
    cube[at] = 0
    return cube, _event(at)


@fault("a bad scan line", weather.temperature)
def _scan_line(cube, at, rng):
    cube[at, rng.integers(4, 60)] += 2
    return cube, _event(at)


@fault("a cell of 1000 K", weather.temperature)
def _wild_cell(cube, at, rng):
    cube[at, 20, 30] = 1000
    return cube, _event(at)


@fault("a few cells of -1 in rain")
def _negative(cube, at, rng):
    cube[at, 20, 30:35] = -1
    return cube, _event(at)


@fault("land stored as the coldest value", weather.temperature)
def _land(cube, at, rng):
    cube[:, :20, :20] = cube.min()
    return cube, _event(0, FRAMES - 1, kind="code")


@fault("half of the grid 0 K from then on", weather.temperature)
def _zero_kelvin(cube, at, rng):
    cube[2 * at :] = np.where(WEST, 0, cube[2 * at :])
    return cube, _event(2 * at)


@fault("half of the grid dry from then on, among showers", weather.showers)
def _silent_radar(cube, at, rng):
    cube[at:] = np.where(WEST, 0, cube[at:])
    return cube, _event(at)


@fault("from Celsius to kelvin", weather.temperature)
def _kelvin(cube, at, rng):
    cube[:at] -= 273.15
    return cube, _event(at)


@fault("a higher floor, among showers", weather.showers)
def _floor(cube, at, rng):
    cube[at:] = np.maximum(cube[at:], 0.1)
    return cube, _event(at)


@fault("a mask that moves by one cell", weather.showers)
def _moved_mask(cube, at, rng):
    cube[:, 20:40, 20:40] = np.nan
    cube[at:] = np.roll(cube[at:], 1, 2)
    return cube, _event(at)


@fault("smoothing that begins in a gap")
def _in_gap(cube, at, rng):
    cube[at:] = weather.smoothed(cube[at:])
    return cube.drop_isel(time=range(at, at + 20)), _event(at)


@fault("a spell of 40 smoothed frames")
def _spell(cube, at, rng):
    cube[at : at + 40] = weather.smoothed(cube[at : at + 40])
    return cube, _event(at, at + 39)


@fault("less noise within four months, twice", weather.months)
def _new_sensors(cube, at, rng):
    first = at // 3
    noise = np.interp(np.arange(130), [first - 2, first + 2, first + 40, first + 44], [0.5, 0.16, 0.16, 0.02])
    return weather.climate(noise, SHAPE, int(rng.integers(2**32))), _event(first - 2, first + 44)


@fault("one frame of each hour smoothed")
def _hourly(cube, at, rng):
    cube[at % 6 :: 6] = weather.smoothed(cube[at % 6 :: 6])
    return cube, Label("added", 0, FRAMES - 1, "cycle")


def _echoes(cells):
    """Adds echoes to these cells, in three frames of five."""

    def add(cube, at, rng):
        shape = cube[at:].shape
        is_on = rng.random((shape[0], 1, 1)) < 0.6
        cube[at:] += cells * is_on * rng.uniform(0.2, 1, shape).round(2)
        box = Box(ROWS[cells].min(), ROWS[cells].max(), COLUMNS[cells].min(), COLUMNS[cells].max())
        return cube, Label("added", at, FRAMES - 1, "shape", box)

    return add


fault("a cell of clutter", weather.showers)(_echoes((ROWS == 20) & (COLUMNS == 40)))
fault("a spoke", weather.showers)(_echoes((ROWS == COLUMNS // 2) & (COLUMNS > 10) & (COLUMNS < 58)))
fault("a blob", weather.showers)(_echoes(np.hypot(ROWS - 30, COLUMNS - 40) < 7))
