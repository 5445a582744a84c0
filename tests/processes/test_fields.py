"""The processes, against their defining equations, and ``simulate``."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xsop
from xsop import processes
from xsop.processes import IID, SAR, SINAR, SQINMA, SQMA, BilateralSAR, BilateralSQMA

SHAPE = (7, 9)


def sample(process, frames=4000, shape=SHAPE):
    return process.sample(np.random.default_rng(0), frames, shape)


def assert_mean(per_frame, expected):
    """Frames are independent, so their own spread gives the standard error."""
    per_frame = per_frame.reshape(len(per_frame), -1).mean(axis=1)
    assert abs(per_frame.mean() - expected) < 4 * stats.sem(per_frame)


def near(fields, down, right, reach=2):
    return fields[:, reach + down : fields.shape[1] - reach + down, reach + right : fields.shape[2] - reach + right]


@pytest.mark.parametrize(
    ("process", "offsets"),
    [
        (SAR((0.5, -0.3, 0.1), dist="bernoulli(0.5)"), [(-1, 0), (0, -1), (-1, -1)]),
        (SAR((0.4, 0.3, 0.1), lag=2, dist="bernoulli(0.5)"), [(-2, 0), (0, -2), (-2, -2)]),
        (BilateralSAR((0.05, 0.3, -0.15, 0.4), dist="bernoulli(0.5)"), [(-1, 0), (0, -1), (0, 1), (1, 0)]),
    ],
)
def test_autoregressions_leave_exactly_their_innovations(process, offsets):
    fields = sample(process, 200)
    left = near(fields, 0, 0) - sum(a * near(fields, *at) for a, at in zip(process.coefs, offsets, strict=True))
    assert_allclose(left, left > 0.5, atol=1e-12)
    assert_mean(left, 0.5)


@pytest.mark.parametrize(("a", "b"), [(0.9, 0.3), (-0.2, 0.8)])
def test_a_separable_field_has_its_known_variance_in_the_first_corner(a, b):
    fields = sample(SAR((a, b, -a * b), dist="norm(2)"), shape=(2, 2)) - 2 / (1 - a) / (1 - b)
    variance = 1 / (1 - a**2) / (1 - b**2)
    assert_mean(fields[:, 0, 0], 0)
    assert_mean(fields[:, 0, 0] ** 2, variance)
    assert_mean(fields[:, 0, 0] * fields[:, 1, 0], a * variance)


def test_opposite_edges_of_a_bilateral_field_are_unrelated():
    fields = sample(BilateralSAR((0.2, 0.2, 0.2, 0.2)), 2000, (12, 12))
    assert_mean(fields[:, 0] * fields[:, -1], 0)
    assert_mean(fields[:, 0, 0] ** 2 - fields[:, 6, 6] ** 2, 0)


@pytest.mark.parametrize("mean", [5, 100])
def test_counts_have_the_mean_and_variance_of_thinning(mean):
    coefs = np.array([0.4, 0.2, 0.1])
    fields = sample(SINAR(coefs, dist=stats.poisson(mean)), 1000)
    parents = np.stack([near(fields, *at) for at in [(-1, 0), (0, -1), (-1, -1)]], axis=-1)
    left = near(fields, 0, 0) - parents @ coefs - mean
    assert_mean(fields[:, 0, 0], mean / 0.3)
    assert_mean(left**2 - parents @ (coefs * (1 - coefs)), mean)
    for k in range(3):
        assert_mean(left * (parents[..., k] - mean / 0.3), 0)


@pytest.mark.parametrize(
    ("process", "offsets"),
    [
        (SQMA((2, 3, 5), (1, 2, 3), dist="randint(0, 3)"), [(-1, 0), (0, -1), (-1, -1)]),
        (SQMA((2, 3, 5), (2, 1, 2), lag=2, dist="randint(0, 3)"), [(-2, 0), (0, -2), (-2, -2)]),
        (SQINMA((0.9, 0.5, 0.2), (1, 2, 3), dist="randint(0, 3)"), [(-1, 0), (0, -1), (-1, -1)]),
        (BilateralSQMA((2, 3, 5, 7), (1, 2, 1, 2), dist="randint(0, 3)"), [(-1, -1), (1, -1), (1, 1), (-1, 1)]),
    ],
)
def test_moving_averages_weigh_the_right_neighbours(process, offsets, monkeypatch):
    noise = np.zeros((3000, 13, 13))
    noise[:, 5, 5] = 2
    monkeypatch.setattr(process.dist, "draw", lambda _, shape: noise[:, : shape[1], : shape[2]])
    fields = sample(process, 3000, (9, 9))
    own = 5 + min(map(min, offsets))
    expected = np.zeros((9, 9))
    expected[own, own] = 2
    for (down, right), a, k in zip(offsets, process.coefs, process.powers, strict=True):
        expected[own - down, own - right] = a * 2**k
    assert (np.abs(fields.mean(axis=0) - expected) <= 4 * stats.sem(fields)).all()


def test_outliers_are_added_to_the_finished_field():
    process = SINAR((0.2, 0.2, 0.2))
    plain = sample(process)
    added = sample(process.with_outliers(0.1, 10, signed=True)) - plain
    assert set(np.unique(added)) == {-10, 0, 10}
    assert_mean(added == 10, 0.05)
    assert_mean(added == -10, 0.05)
    assert_mean(((added != 0).sum(axis=(1, 2)) - 6.3) ** 2, 63 * 0.1 * 0.9)  # their number varies
    assert_mean((sample(process.with_outliers(0.1, "poisson(25)")) - plain) ** 2, 0.1 * (25 + 25**2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SAR((0.5, 0.5)), "3 numbers"),
        (lambda: SAR((0.5, 0.4, 0.1)), "stationary"),
        (lambda: SAR((0.9999, 0, 0)), "too far"),
        (lambda: BilateralSAR((0.25,) * 4), "stationary"),
        (lambda: SINAR((-0.1, 0.1, 0.1)), "chances"),
        (lambda: SINAR((0.1, 0.1, 0.1), dist="skellam(1, 1)"), "law of counts"),
        (lambda: SQINMA((0.1, 0.1, 0.1), (1, 1, 1), dist="expon"), "law of counts"),
        (lambda: SQMA((1, 1, 1), (1, 0.5, 1)), "powers"),
        (lambda: IID("gauss"), "not a known law"),
        (lambda: IID().with_outliers(10, 0.1), "share"),
        (lambda: processes.ZeroInflatedPoisson(1, 5), "zeros"),
        (lambda: xsop.simulate(IID, 5, 5), "must be a process"),
        (lambda: xsop.simulate(stats.norm, 5, 5), "must be a process"),
        (lambda: xsop.simulate(lambda rng, shape: rng.random(5), 5, 5), r"shape \(5, 5\)"),
        (lambda: xsop.simulate(lambda rng, shape: iter([np.ones(shape)]), 5, 5), "not yield"),
        (lambda: xsop.simulate(IID(), 5, 5, change_at=5), "change_at"),
        (lambda: xsop.simulate(IID(), 5, 5, before=IID()), "change_at"),
        (lambda: xsop.simulate(IID(), 10**5, 5), "over the limit"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@settings(max_examples=12)
@given(st.integers(1, 40), st.integers(0, 24), st.integers(0, 2**70))
def test_cubes_do_not_depend_on_chunks_or_length(chunks, change, seed):
    options = {"process": SAR((0.1, 0.2, 0.3)), "shape": (100, 150), "seed": seed, "change_at": change}
    cube = xsop.simulate(frames=25, chunks=chunks, **options)
    assert_array_equal(cube, xsop.simulate(frames=30, **options)[:25])
    assert np.unique(cube[:, 0, 0]).size == 25


def test_a_cube_is_lazy_and_changes_where_told(no_compute):
    with no_compute():
        cube = xsop.simulate(lambda rng, shape: 100 + rng.random(shape), 4, 10, change_at=6, before=IID("poisson(5)"))
    assert (cube.min(("y", "x")) > 99).values.tolist() == [False] * 6 + [True] * 4
    assert_array_equal(cube[:6], xsop.simulate(IID(), 4, 10, change_at=9, before=IID("poisson(5)"))[:6])
    assert not xsop.simulate(IID(), 4, 2, seed=1).equals(xsop.simulate(IID(), 4, 2, seed=2))


@pytest.mark.parametrize("form", ["netcdf", 2, 3])
def test_counts_stay_integers_when_saved(tmp_path, form):
    cube = xsop.simulate(IID("poisson(0.5)").with_outliers(0.1, 10), 5, 4, seed=2**100)
    if form == "netcdf":
        cube.to_netcdf(tmp_path / "cube")
    else:
        cube.to_zarr(tmp_path / "cube", zarr_format=form)
    stored = xr.load_dataarray(tmp_path / "cube", engine="netcdf4" if form == "netcdf" else "zarr")
    assert stored.dtype == np.int64
    xr.testing.assert_identical(stored, cube.compute())
