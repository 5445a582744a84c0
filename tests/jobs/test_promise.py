"""Once the inputs have settled, appends equal one whole run, or the job has said which frames differ and the cure.

A seeded state machine interleaves a careless writer, appends and interruptions.
"""

import contextlib
import itertools
import os
import re
import shutil
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from archives import rain, stored

from xsop.audit.measure.file_faults import VARIABLE, recorded
from xsop.io.output.store import Output
from xsop.jobs.audit import audit_archive
from xsop.jobs.chart import chart_archive

fcntl = pytest.importorskip("fcntl")
TIMES = rain(200).time


class Killed(BaseException):
    """Stands for a kill, just before some rename."""


class Writer:
    """Keeps ``frames`` by their numbers, in NetCDF files that are named after their first."""

    def __init__(self, rng):
        self.rng, self.frames, self.files, self.held_back = rng, {}, {}, []
        self.unsettled = contextlib.ExitStack()
        self.end = 0
        os.mkdir("in")
        self.add()

    def moves(self):
        usual = [self.add, self.grow, self.reserve, self.fill, self.correct]
        return [*usual, self.delay, self.deliver, self.shorten, self.touch, self.cut_short, self.lock]

    def add(self, empty=False):
        self.files[self.end] = []
        self.grow(empty)

    def grow(self, empty=False):
        for _ in range(self.rng.integers(1, 4)):
            self.frames[self.end] = self.cells() * (np.nan if empty else 1)
            self.files[max(self.files)].append(self.end)
            self.end += 1
        self.write(max(self.files))

    def reserve(self):
        """Times first, cells later. The last frame with data is only half there."""
        self.frames[max(self.frames)][5:] = np.nan
        self.write(max(self.files))
        self.grow(empty=True)

    def fill(self):
        for k in [k for k, cells in self.frames.items() if np.isnan(cells[5:]).all()]:
            self.correct(k)

    def correct(self, k=None):
        k = self.rng.choice(list(self.frames)) if k is None else k
        self.frames[k] = self.cells()
        self.write(next(name for name, held in self.files.items() if k in held))

    def delay(self):
        self.held_back.append(self.end)
        self.end += 1
        self.add()

    def deliver(self):
        for k in self.held_back:
            self.frames[k], self.files[k] = self.cells(), [k]
            self.write(k)
        self.held_back = []

    def shorten(self):
        name = self.any_file()
        if len(self.files[name]) > 1:
            del self.frames[self.files[name].pop()]
            self.write(name)

    def touch(self):
        self.write(self.any_file())

    def cut_short(self):
        name = self.any_file()
        os.truncate(f"in/{name}.nc", 900)
        self.unsettled.callback(self.write, name)

    def lock(self):
        self.touch()
        file = self.unsettled.enter_context(open(f"in/{self.any_file()}.nc"))  # noqa: SIM115
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def any_file(self):
        return self.rng.choice(list(self.files))

    def cells(self):
        return rain(1, (10, 12), self.rng.integers(2**32)).values[0]

    def cube(self, numbers=None):
        numbers = sorted(self.frames) if numbers is None else numbers
        like = rain(len(numbers), (10, 12)).assign_coords(time=TIMES.values[numbers])
        return like.copy(data=[self.frames[k] for k in numbers])

    def write(self, name):
        self.cube(self.files[name]).to_netcdf("draft.nc")
        os.rename("draft.nc", f"in/{name}.nc")


class StoreWriter(Writer):
    """Keeps them in one Zarr store, and writes only the chunks that change."""

    written = None

    def moves(self):
        return [self.grow, self.grow, self.reserve, self.fill, self.correct]

    def write(self, name):
        cube, path = self.cube().drop_attrs(), "in/rain.zarr"
        old, self.written = self.written, cube.values
        if old is None:
            minutes = {"units": "minutes since 2020-01-01", "dtype": "i8"}
            cube.to_zarr(path, encoding={"rain": {"chunks": (2, 10, 12)}, "time": minutes})
            return
        for k in [k for k in range(len(old)) if not np.array_equal(old[k], cube[k], equal_nan=True)]:
            cube[k : k + 1].drop_vars(["time", "y", "x"]).to_zarr(path, region={"time": slice(k, k + 1)})
        if len(old) < len(cube):
            cube[len(old) :].to_zarr(path, append_dim="time")


class Machine:
    def __init__(self, job, writer, output, seed):
        self.rng = np.random.default_rng(seed)
        self.job, self.writer, self.output = job, writer(self.rng), output
        self.options = {"skip_damaged": bool(seed % 2), "batch": 4}

    def run(self, rounds):
        for _ in range(rounds):
            for _ in range(3):
                for move in self.rng.choice(self.writer.moves(), 2):
                    move()
                self.try_append()
            self.writer.unsettled.close()
            self.check_promise()
            if self.rng.random() < 0.3:
                shutil.rmtree(f".{self.output}.xsop")

    def append(self, **options):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", UserWarning)
            self.job("in", self.output, **{"append": True, **self.options, **options}).close()
        return " ".join(str(warning.message) for warning in said)

    def try_append(self):
        """It may be killed, or stop at a file that is cut short or locked."""
        count, last, rename = itertools.count(), self.rng.choice([0, 1, 2, 8, 20, -1, -1, -1]), os.replace

        def rename_or_die(*names):
            if next(count) == last:
                raise Killed
            rename(*names)

        try:
            with mock.patch("os.replace", rename_or_die):
                self.append()
        except (Killed, OSError, ValueError) as error:
            assert isinstance(error, Killed) or re.search("Cannot read|No file|locked", str(error))

    def check_promise(self):
        said, differing = self.append(), self.differing()
        if differing is not None:
            named = pd.to_datetime(re.findall(r"the first at ([\d: -]{19})", said))
            assert named.size and named.min() <= differing, said
            assert "recompute=True" in said or "without append=True" in said
            assert not self.append(**{"append": False} if "without append=True" in said else {"recompute": True})
            assert self.differing() is None
        else:
            assert not said

    def check_plain_append(self):
        """The draws may only ever replace or rewrite the output. This adds frames to it for certain."""
        frames_before = len(self.writer.frames)
        self.writer.add()
        with mock.patch.object(Output, "append", autospec=True, side_effect=Output.append) as append:
            assert not self.append()
        assert [call.args[-1] for call in append.call_args_list] == [frames_before]
        assert self.differing() is None

    def differing(self):
        """The first time at which the output is not that of one whole run in memory."""
        cube, found = self.writer.cube(), stored(self.output)
        whole = cube.sop.chart() if self.job is chart_archive else cube.sop.audit()
        assert not recorded(found)
        found = found.drop_vars(VARIABLE, errors="ignore")
        if found.equals(whole):
            return None
        found, whole = (
            result.drop_vars([n for n in result if "time" not in result[n].dims]) for result in (found, whole)
        )
        for k in range(max(found.sizes["time"], whole.sizes["time"])):
            one, other = (result.isel(time=slice(k, k + 1)) for result in (found, whole))
            if not one.equals(other):
                return min([*one.time.values, *other.time.values])
        pytest.fail("only the variables without time differ")


@pytest.mark.parametrize(
    ("job", "writer", "output", "seed"),
    [
        (chart_archive, Writer, "c.zarr", 1),
        (chart_archive, StoreWriter, "c.nc", 2),
        (audit_archive, Writer, "a.zarr", 3),
        (audit_archive, StoreWriter, "a.nc", 4),
    ],
)
def test_appends_equal_one_run_or_say_how_to_mend_it(tmp_path, monkeypatch, job, writer, output, seed):
    monkeypatch.chdir(tmp_path)
    machine = Machine(job, writer, output, seed)
    machine.run(rounds=2)
    machine.check_plain_append()
