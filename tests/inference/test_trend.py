import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import xsop

U, V = np.meshgrid(np.linspace(0, 1, 20), np.linspace(0, 1, 25), indexing="ij")
METHODS = ("cusum", "mosum_integral", "mosum", "ks", "cvm")


def grid(values, **coords):
    return xr.DataArray(values, coords, ("time", "y", "x")[-np.ndim(values) :])


def noise(frames, seed=0):
    return np.random.default_rng(seed).normal(size=(frames, 20, 25))


def design(u, v, degree):
    return np.stack([u**a * v ** (total - a) for total in range(degree + 1) for a in range(total + 1)], axis=-1)


def residuals(values, u, v, degree):
    q = np.linalg.qr(design(u, v, degree))[0]
    return values - q @ (q.T @ values)


def plain_f(values, u, v, degree):
    small, large = ((residuals(values, u, v, p) ** 2).sum() for p in (degree, degree + 2))
    q, q1 = (design(u, v, p).shape[1] for p in (degree, degree + 2))
    f = (small - large) / (q1 - q) / (large / (values.size - q1))
    return f, stats.f.sf(f, q1 - q, values.size - q1)


@pytest.mark.parametrize(
    ("name", "degree", "expected"),
    [
        ("mercer", 0, [0.45828, 25.07913, 11.26963, -4.11935, -2.36107, 6.80431, 4.19707, 2.21398]),
        ("mercer", 1, [0.43765, 1.96583, 5.87410, 0.79270, -0.02719, 6.29891, 1.55385, 0.39519]),
        ("mercer", 2, [0.43638, 8.71322, 5.27960, 2.60774, 2.36981, 6.18616, 1.37117, 0.27969]),
        ("masked", 1, [0.43428, 1.80719, 5.88639, 0.58407, 0.10188, 5.90127, 1.40097, 0.35944]),
    ],
)
def test_mercer_wheat(fields, name, degree, expected):
    options = [{"against": degree + 1}, {}, {"direction": lambda u, v: u ** (degree + 1) + v ** (degree + 1)}]
    options += [{"method": method} for method in METHODS[1:]]
    results = [fields[name].sop.trend_test(degree=degree, **option) for option in options]
    found = [results[0]["sigma"], *(result["statistic"] for result in results)]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_mercer_pvalues_and_worst_window(fields):
    wheat = fields["mercer"]
    assert wheat.sop.trend_test(against=2)["pvalue"] == pytest.approx(0.118, abs=5e-4)
    assert wheat.sop.trend_test()["pvalue"] == pytest.approx(1.45e-6, abs=5e-9)
    scan = wheat.sop.trend_test(method="mosum")
    assert [scan[f"window_{part}"] for part in ("row", "column", "sign", "y", "x")] == [1, 13, -1, 4, 16.5]
    assert scan["pvalue"] == 0.001 and scan.attrs["window_shape"] == [5, 6]


@pytest.mark.parametrize(
    ("method", "points"), [("mosum", [3.63, 3.65, 3.66]), ("ks", [1.511, 1.100, 0.905]), ("cvm", [0.340, 0.131, 0.075])]
)
def test_null_quantiles_and_size(method, points):
    """95% points from a separate simulation, and the p-values that go with them."""
    cube = grid(noise(20_000))
    for degree, point in enumerate(points):
        result = cube.sop.trend_test(degree=degree, method=method, null="normal", replications=10)
        assert result["statistic"].quantile(0.95) == pytest.approx(point, rel=0.02)
    pvalue = cube[:5000].sop.trend_test(method=method, null="normal", replications=19_999, seed=1)["pvalue"]
    assert 0.04 < (pvalue <= 0.05).mean() < 0.06


@pytest.mark.parametrize(
    ("options", "frames"),
    [({}, 10_000), ({"direction": U * V}, 10_000), ({"method": "mosum_integral"}, 10_000),
     ({"method": "mosum", "replications": 19}, 6000)],
)  # fmt: skip
def test_size_on_tied_skewed_gappy_noise(options, frames):
    rng = np.random.default_rng(1)
    values = rng.poisson(0.5, (frames, 20, 25)) + 3 * U - V + np.where(rng.random(U.shape) < 0.1, np.nan, 0)
    assert 0.04 < (grid(values).sop.trend_test(**options)["pvalue"] <= 0.05).mean() < 0.06


@given(st.integers(0, 10**6), st.integers(0, 3), st.sampled_from([0, 0.4]))
def test_uneven_gappy_grids_equal_a_dense_fit(seed, degree, gaps):
    rng = np.random.default_rng(seed)
    y, x = -rng.uniform(0.1, 2, 11).cumsum(), 1e6 + rng.uniform(0.1, 2, 13).cumsum()
    u, v = np.meshgrid((y - y.min()) / np.ptp(y), (x - x.min()) / np.ptp(x), indexing="ij")
    values, kept = rng.normal(size=u.shape) + np.sin(5 * u), rng.random(u.shape) >= gaps
    field = grid(np.where(kept, values, np.nan), y=y, x=x)
    result = field.sop.trend_test(degree=degree, residuals=True)
    r = residuals(values[kept], u[kept], v[kept], degree)
    np.testing.assert_allclose(result["residual"].values[kept], r, atol=1e-9)
    assert np.isnan(result["residual"].values[~kept]).all()
    np.testing.assert_allclose(
        [result["statistic"], result["pvalue"]], plain_f(values[kept], u[kept], v[kept], degree), 1e-6
    )

    # The t statistic of an added regressor, from its partial correlation.
    partial = np.corrcoef(r, residuals(np.cos(9 * u * v)[kept], u[kept], v[kept], degree))[0, 1]
    free = kept.sum() - design(u, v, degree).shape[-1] - 1
    t = partial * np.sqrt(free / (1 - partial**2))
    for alternative, pvalue in (("greater", stats.t.sf(t, free)), ("less", stats.t.cdf(t, free))):
        found = field.sop.trend_test(degree=degree, direction=lambda u, v: np.cos(9 * u * v), alternative=alternative)
        np.testing.assert_allclose([found["statistic"], found["pvalue"]], [t, pvalue], rtol=1e-6)


def test_scan_equals_a_loop_over_windows():
    rng = np.random.default_rng(2)
    values, kept = noise(1)[0], rng.random(U.shape) > 0.45
    q = np.linalg.qr(design(U[kept], V[kept], 1))[0]
    r = residuals(values[kept], U[kept], V[kept], 1)
    scores = {}
    for i, j in itertools.product(range(19), range(19)):
        window = np.zeros(U.shape)
        window[i : i + 2, j : j + 7] = 1
        if (w := window[kept]).sum() >= 7:
            scores[i, j] = w @ r / np.sqrt(r @ r / (r.size - 3) * (w.sum() - ((w @ q) ** 2).sum()))
    worst = max(scores, key=lambda place: abs(scores[place]))
    result = grid(np.where(kept, values, np.nan)).sop.trend_test(method="mosum", span=(0.1, 0.29))
    assert (result["window_row"], result["window_column"]) == worst
    assert result["statistic"] * result["window_sign"] == pytest.approx(scores[worst])


def test_large_offsets_small_patches_and_narrow_swaths_keep_their_digits():
    i, j = np.indices((300, 300))
    values = np.random.default_rng(3).normal(size=i.shape)
    for kept, u, v in (((i > 285) & (j < 12), i - 293, j - 6), (abs(i - j) < 3, (i - 150) / 100, i - j)):
        found = grid(np.where(kept, values + 1e8 + 1e5 * i, np.nan)).sop.trend_test(degree=2)
        assert found["statistic"] == pytest.approx(plain_f(values[kept], u[kept], v[kept], 2)[0], rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_untestable_frames_give_nan_and_leave_the_rest(method):
    values = noise(8)
    values[1], values[2], values[3] = 0, 0.1 + 0.3 * U - V, np.nan
    values[4, 1:] = np.nan  # one row cannot fix a plane
    values[5, ~np.eye(20, 25, dtype=bool)] = np.nan  # nor can a diagonal
    values[6, 3, 3] = np.inf
    values[7].flat[np.setdiff1d(range(500), [0, 1, 30])] = np.nan
    result = grid(values).sop.trend_test(method=method, residuals=True)
    assert result["pvalue"].notnull().values.tolist() == result["statistic"].notnull().values.tolist() == [1] + [0] * 7
    assert result["n_cells"].values.tolist() == [500, 500, 500, 0, 25, 20, 500, 3]
    assert (result["residual"][1:3] == 0).all()


def test_direction_within_the_trend_or_no_window_gives_nan():
    field = grid(noise(1)[0])
    for method, direction in itertools.product(METHODS[:2], (U + V, (U - V).astype("f4"))):
        assert np.isnan(field.sop.trend_test(method=method, direction=direction)["pvalue"])
    assert np.isnan(field.where((field.y + field.x) % 3 == 0).sop.trend_test(method="mosum")["pvalue"])


def test_choice_of_degree():
    means = np.array([0 * U, 9 * U, 30 * U * V, 200 * (U - 0.5) ** 3, np.nan * U])
    cube = grid(np.concatenate([noise(5) + means, [1e6 + U]]))
    result = cube.sop.trend_test(degree="auto", alpha=0.001, residuals=True)
    np.testing.assert_array_equal(result["degree"], [0, 1, 2, np.nan, np.nan, 1])
    for frame, degree in enumerate([0, 1, 2, 2]):
        xr.testing.assert_equal(
            result.drop_vars("degree").isel(time=frame), cube[frame].sop.trend_test(degree=degree, residuals=True)
        )
    assert cube.sop.trend_test(degree="auto", alpha=0.001, max_degree=3)["degree"][3] == 3


def test_residuals_go_on_to_the_test_of_independence():
    field = grid(noise(1)[0] + 100 * U + 100 * V)
    assert field.sop.test()["pvalue"] < 1e-10
    assert field.sop.trend_test(residuals=True).sop.test()["pvalue"] > 0.001


@pytest.mark.parametrize("options", [*({"method": m} for m in METHODS), {"degree": "auto"}, {"tile": 10, "fdr": True}])
def test_lazy_and_independent_of_chunks(cube, options, no_compute):
    whole = cube.sop.trend_test(residuals=True, **options)
    for chunks in ({"time": 1}, {"time": 4, "member": 1, "y": 5, "x": 8}):
        with no_compute():
            lazy = cube.chunk(chunks).sop.trend_test(residuals=True, **options)
        assert all(variable.chunks for variable in lazy.data_vars.values())
        xr.testing.assert_identical(lazy.compute(), whole)
    if "fdr" not in options:
        xr.testing.assert_identical(cube[3:].sop.trend_test(residuals=True, **options), whole.isel(time=slice(3, None)))


def test_zones_are_tested_as_if_cut_out(cube):
    options = {"method": "mosum", "null": "normal", "replications": 99}
    tiled = cube.sop.trend_test(tile=(9, 12), **options).isel(tile_y=1, tile_x=1, drop=True).reset_coords(drop=True)
    alone = cube[..., 9:, 12:].sop.trend_test(**options).reset_coords(drop=True)
    xr.testing.assert_equal(
        tiled, alone.assign(window_row=alone["window_row"] + 9, window_column=alone["window_column"] + 12)
    )

    regions = np.where(np.add(*np.indices((18, 21))) < 15, 7, 3)
    result = cube.sop.trend_test(regions=regions, residuals=True)
    alone = cube.where(regions == 7).sop.trend_test(residuals=True)
    np.testing.assert_allclose(result["pvalue"].sel(region=7), alone["pvalue"])
    np.testing.assert_allclose(result["residual"].where(regions == 7), alone["residual"], atol=1e-12)


def test_packed_input_and_labelled_direction(cube):
    packed = (2 * cube).fillna(-1).astype("i2").assign_attrs(cube.attrs, _FillValue=-1, scale_factor=0.5)
    found = packed.T.sop.trend_test(direction=cube["x"] ** 2, missing=0)
    expected = cube.where(cube > 0).sop.trend_test(direction=lambda u, v: v**2)
    xr.testing.assert_allclose(found, expected)


def test_result_saves(cube, check_saves):
    result = cube.chunk(time=(1, 5)).sop.trend_test(method="mosum", tile=9, residuals=True, replications=9, fdr=True)
    assert result["residual"].attrs["grid_mapping"] == "crs" and result["residual"].attrs["units"] == "mm"
    check_saves(result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": -1}, "degree must be"),
        ({"against": 1}, "against must be a whole number from 2"),
        ({"method": "ols"}, "method must be"),
        ({"method": "mosum", "span": 1}, "strictly between"),
        ({"method": "mosum", "span": (0.2, 0)}, "strictly between"),
        ({"method": "ks", "null": "t"}, "null must be"),
        ({"method": "ks", "replications": 0}, "replications must be"),
        ({"span": 0.2}, "span= goes with"),
        ({"alternative": "less"}, "alternative= goes with"),
        ({"max_degree": 3}, "goes with degree='auto'"),
        ({"degree": "auto", "fdr": True}, "Fix a degree"),
        ({"direction": np.ones((3, 3))}, "of shape"),
        ({"direction": lambda u, v: 1 / u}, "must be finite"),
        ({"direction": xr.DataArray(np.ones(18), {"y": range(18)})}, "on the cube's grid"),
    ],
)
def test_bad_options(cube, options, message, no_compute):
    with no_compute(), pytest.raises(ValueError, match=message):
        cube.chunk().sop.trend_test(**options)


def test_wrapped_longitudes_are_refused(cube):
    with pytest.raises(ValueError, match="unwrap"):
        cube.assign_coords(x=(350 + np.arange(21)) % 360).sop.trend_test()


def test_design_of_somayasa_2017():
    points = xsop.sampling_design(4, y=lambda p: 2 / (2 - p), x=lambda p: 6 / (3 - p))
    np.testing.assert_allclose(points["y"], [8 / 7, 4 / 3, 8 / 5, 2])
    np.testing.assert_allclose(points["x"], [24 / 11, 12 / 5, 8 / 3, 3])
    points = xsop.sampling_design((9, 8), y=stats.beta(2, 5).ppf, x=stats.uniform().ppf)
    plane = xr.DataArray(np.add.outer(points["y"].values, points["x"].values), coords=points)
    assert plane.sop.trend_test()["sigma"] == 0
    for quantile, message in ((stats.norm.ppf, "Truncate"), (stats.bernoulli(0.5).ppf, "strictly"), (3, "must be a")):
        with pytest.raises(ValueError, match=message):
            xsop.sampling_design(4, y=quantile, x=np.sqrt)
