"""Tie-breaking hash 1: its fixed values, what the keys go by, and its quality on dry frames."""

import hashlib

import numpy as np
import pytest
import slow
import xarray as xr
from scipy import stats

import xsop  # noqa: F401
from xsop.cube.frames import as_frames
from xsop.kernels import keys
from xsop.kernels.patterns import theory

NOON = 1_604_145_600 * 10**9  # 2020-10-31T12:00 in nanoseconds


@pytest.mark.parametrize(
    ("seed", "label", "row", "column", "frame", "key"),
    [
        (0, 0, 0, 0, 0xA7F72697A2731486, 0x858A660C),
        (0, NOON, 0, 1, 0x2B8598B61BC822B4, 0x9CE6CC38),
        (0, NOON, 511, 300, 0x2B8598B61BC822B4, 0xD47DE7D5),
        (42, 7, 6999, 3499, 0x957EBFDD37104C06, 0xFC694FC7),
    ],
)
def test_the_documented_vectors(seed, label, row, column, frame, key):
    assert (slow.frame_key(label, seed), slow.cell_key(frame, row, column)) == (frame, key)
    cube = xr.DataArray(np.zeros((1, 2, 2)), {"time": [label]}, ("time", "y", "x"))
    found = as_frames(cube).keys(seed)[0]
    assert found == frame
    assert keys.cell_key(np.uint32(keys.column_word(found, column)), *map(np.uint32, keys.row_words(found, row))) == key


def test_the_mixer_is_splitmix64():
    assert slow.mix(0) == 0xE220A8397B1DCDAF  # first output for seed 0, as published with the generator


def test_further_dimensions_and_long_seeds_follow_the_formula():
    def word(text):
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "little")

    cube = xr.DataArray(np.zeros((1, 1, 2, 2)), {"time": [5], "band": ["red"]}, ("time", "band", "y", "x"))
    total = (slow.mix(5) + slow.mix(word("red") ^ word("band"))) % 2**64
    assert as_frames(cube).keys(2**64 * 3 + 7).item() == slow.mix(total ^ slow.mix(slow.mix(slow.mix(7) ^ 3)))


@pytest.mark.parametrize(
    "label",
    [
        *(np.array(["2020-10-31T12:00"], f"M8[{unit}]") for unit in ("s", "ms", "us", "ns")),
        xr.date_range("2020-10-31T12:00", periods=1, use_cftime=True),
        ("time", [12], {"units": "hours since 2020-10-31"}),
        ("time", [62395.5 + 3e-11], {"units": "days since 1850-01-01"}),
    ],
)
def test_keys_go_by_the_instant_whatever_stores_it(label):
    dry = xr.DataArray(np.zeros((1, 6, 6)), {"time": label}, ("time", "y", "x"))
    np.testing.assert_array_equal(dry.sop.patterns()[0], slow.patterns(dry.values[0], key=slow.frame_key(NOON)))


def test_a_selection_sees_the_same_keys():
    dry = slow.cube(np.zeros((6, 8, 8))).expand_dims(member=[3, 5, 9])
    whole = dry.sop.patterns()
    part = {"time": slice(2, 5), "member": [2, 0]}
    xr.testing.assert_identical(dry.isel(part).sop.patterns(), whole.isel(part))
    np.testing.assert_array_equal(dry.isel(time=4).sop.patterns(), whole.isel(time=4))
    np.testing.assert_array_equal(dry.rename(time="valid_time").sop.patterns(), whole)


@pytest.mark.parametrize("dims", [("time",), ("time", "member", "band")])
def test_frames_members_and_seeds_all_differ(dims):
    dry = xr.DataArray(np.zeros((*[4] * len(dims), 8, 8)), dims=(*dims, "y", "x"))
    maps = np.concatenate([dry.sop.patterns(seed=seed).values.reshape(-1, 49) for seed in range(4)])
    assert len(np.unique(maps, axis=0)) == len(maps)


@pytest.mark.parametrize("delay", [(1, 1), (2, 3)])
def test_large_dry_frames_are_independent_noise(delay):
    frames = 600
    dry = slow.cube(np.broadcast_to(np.int16(0), (frames, 700, 1000)))
    shares = dry.sop.frequencies(delay=delay)
    for statistic, weights in theory.WEIGHTS.items():
        sd = theory.type_sd(statistic, shares.n_squares, shares.n_horizontal + shares.n_vertical)
        z = (shares.values - 1 / 3) @ weights / sd
        assert abs(z.mean()) < 4 / np.sqrt(frames)
        assert abs(z.std() - 1) < 4 / np.sqrt(2 * frames)
        assert abs(np.corrcoef(z[1:], z[:-1])[0, 1]) < 4 / np.sqrt(frames)
        assert stats.kstest(z, "norm").pvalue > 1e-4


def test_all_24_patterns_are_equally_likely_in_dry_frames():
    codes = slow.cube(np.zeros((40, 500, 500), "i2")).sop.patterns().values[:, ::2, ::2]  # no shared cells
    assert stats.chisquare(np.bincount(codes.ravel())[1:]).pvalue > 1e-4


def test_first_come_ties_make_a_dry_frame_a_slope():
    assert slow.cube(np.zeros((1, 5, 5))).sop.frequencies(ties="first").values.tolist() == [[1, 0, 0]]
