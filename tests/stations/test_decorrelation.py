"""Decorrelation and whitening against dense conditioning; the bootstrap and the LASSO against slow solvers."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, signal
from stations.networks import fitted, inverse_root, kernel, network, thirds

from xsop.stations import decorrelation, whitening
from xsop.stations.bootstrap import bootstrap_limit, choose_block, draw_starts
from xsop.stations.lasso import candidates, lasso_maps


@given(st.integers(0, 999), st.integers(1, 30), st.floats(0, 6), st.floats(-12, 12))
def test_the_quadrature_gives_the_symmetric_root(seed, size, decades, scale):
    rng = np.random.default_rng(seed)
    diagonal, spike = 10 ** rng.uniform(0, decades, size), rng.normal(size=size) * 10 ** rng.uniform(-2, 2)
    vector = rng.normal(size=size)
    expected = inverse_root(np.diag(diagonal) + np.outer(spike, spike)) @ vector
    ours = decorrelation.inverse_root(diagonal * 100**scale, spike * 10**scale, vector * 10**scale)
    np.testing.assert_allclose(ours, expected, atol=1e-9 * np.abs(expected).max())


def test_decorrelation_is_conditioning_on_the_steps_before():
    fit, _, new = thirds(network(steps=15, gaps=0.3).value)
    new[4] = np.nan
    model = fitted(fit + 3 * np.cos(30 * fit.time), memory=3, cov_bandwidth=(0.1, 1.5))
    r, parts = (new - model.mean(new)).values.ravel(), model.covariance(new)
    covariance = np.outer(parts.loading, parts.loading)
    np.fill_diagonal(covariance, parts.variance.values.ravel())
    ours, step, kept = model.decorrelate(new).values.ravel(), np.repeat(np.arange(15), 8), np.delete(np.arange(15), 4)
    for k, i in enumerate(kept):
        now, past = (step == i) & ~np.isnan(r), np.isin(step, kept[max(k - 3, 0) : k]) & ~np.isnan(r)
        gain = covariance[np.ix_(now, past)] @ np.linalg.inv(covariance[np.ix_(past, past)])
        root = inverse_root(covariance[np.ix_(now, now)] - gain @ covariance[np.ix_(past, now)])
        np.testing.assert_allclose(ours[now], root @ (r[now] - gain @ r[past]), atol=1e-10)
    assert np.array_equal(np.isnan(ours), np.isnan(r))


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_whitening_whitens(gaps):
    fit, _, new = thirds(network(stations=12, steps=1000, lag_one=0.7, reach=0.6, gaps=gaps).value)

    def correlations(whiten):
        values = fitted(fit, whiten=whiten).decorrelate(new)
        between = values.to_pandas().corr().values[np.triu_indices(12, 1)]
        return (values * values.shift(time=1)).mean() / values.var(), between.mean(), values.var()

    true = np.exp(-np.hypot(*(np.subtract.outer(c.values, c.values) for c in (fit.lon, fit.lat))) / 0.6)
    expected = [0.7, true[np.triu_indices(12, 1)].mean()]
    assert np.array(correlations(False)[:2]) == pytest.approx(expected, abs=0.1)  # the papers' covariance leaves them
    in_time, in_space, variance = correlations(True)
    assert abs(in_time) < 0.1 and abs(in_space) < 0.05 and abs(variance - 1) < 0.2


def test_a_gap_widens_the_prediction_error():
    # For an autoregression of order one, the best prediction uses the latest value that there is.
    coefficients, deviation = whitening._predictors(0.6 ** np.arange(4))
    np.testing.assert_allclose(coefficients[[0b111, 0b110, 0]], [[0.6, 0, 0], [0, 0.36, 0], [0, 0, 0]], atol=1e-12)
    np.testing.assert_allclose(deviation[[0b111, 0b110, 0]] ** 2, [1 - 0.36, 1 - 0.36**2, 1])


@pytest.mark.parametrize("whiten", [False, True])
def test_the_order_of_the_stations_does_not_matter(whiten, monkeypatch):
    monkeypatch.setattr(whitening, "GROUP", 4)
    fit, _, new = thirds(network(stations=11, reach=0.5, lag_one=0.5, gaps=0.1).value)
    expected = fitted(fit, whiten=whiten).decorrelate(new)
    one, other = (np.random.default_rng(seed).permutation(11) for seed in (1, 2))
    unnamed = fitted(fit[:, one].drop_vars("station"), whiten=whiten).decorrelate(new[:, other])
    np.testing.assert_allclose(unnamed, expected[:, other], atol=1e-9)


def test_whitening_takes_new_stations_and_more_stations_than_steps():
    fit, _, new = thirds(network(stations=90, steps=50, reach=0.3).value)
    values = fitted(fit[:, :80], whiten=True).decorrelate(new)
    assert np.isfinite(values).all() and 0.7 < values.var() < 1.5
    with pytest.raises(ValueError, match="at least 30 usable steps"):
        fitted(fit[:20], whiten=True)


@given(st.integers(0, 999), st.integers(1, 9), st.floats(2, 35), st.booleans())
def test_the_limit_is_the_least_that_reaches_arl0(seed, block, arl0, tied):
    series = np.random.default_rng(seed).normal(size=20).round(0 if tied else 9)
    starts = draw_starts(20, block, 30, seed)
    paths = series[(starts[:, :, None] + np.arange(block)).reshape(30, -1)]
    for i in range(paths.shape[1]):
        paths[:, i] = np.maximum(paths[:, i] + (paths[:, i - 1] if i else 0) - 0.3, 0)

    def arl(limit):
        return np.where((paths > limit).any(axis=1), (paths > limit).argmax(axis=1) + 1, paths.shape[1]).mean()

    found = bootstrap_limit(series[None], lambda c, x: (np.maximum(x[0] + c[0] - 0.3, 0),), starts, block, arl0)
    assert found.arl == pytest.approx(arl(found.value))
    assert arl(np.nextafter(found.value, -1)) < arl0 <= found.arl + 1e-9


def test_the_bootstrap_finds_a_known_cusum_limit():
    # Montgomery, Introduction to Statistical Quality Control: k = 0.5 and h = 4 give 168 two-sided, so 336 one-sided.
    from scipy.special import ndtri

    series = ndtri((np.arange(2000) + 0.5) / 2000)
    found = bootstrap_limit(
        series[None], lambda c, x: (np.maximum(c[0] + x[0] - 0.5, 0),), draw_starts(2000, 1, 2000, 0), 1, 336
    )
    assert found.value == pytest.approx(4, abs=0.08)  # three standard errors of 2.2% in the run length


def test_block_starts_are_uniform_and_follow_the_seed():
    starts = draw_starts(50, 11, 400, 2**70)
    counts = np.bincount(starts.ravel())
    assert len(counts) == 40 and np.abs(counts - 1000).max() < 4.5 * np.sqrt(1000)
    assert (starts != draw_starts(50, 11, 400, 0)).mean() > 0.9


@pytest.mark.parametrize("lag_one", [0.5, 0.8])
def test_the_block_length_is_near_the_optimum_of_an_autoregression(lag_one):
    series = signal.lfilter([1], [1, -lag_one], np.random.default_rng(0).normal(size=(30, 5000)))
    optimum = (1.5 * 5000 * (2 * lag_one / (1 - lag_one**2)) ** 2) ** (1 / 3)
    assert np.mean([choose_block(each) for each in series]) == pytest.approx(optimum, rel=0.2)
    assert choose_block(np.random.default_rng(0).normal(size=400)) == choose_block(np.zeros(30)) == 5


@given(st.integers(0, 999), st.integers(1, 25), st.floats(0.05, 3), st.floats(0.1, 3), st.booleans())
def test_the_lasso_agrees_with_bounded_least_squares_on_its_dual(seed, size, radius, strength, lattice):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(0, 4, (2, size)) / 4 if lattice else rng.random((2, size))  # a lattice has twins and ties
    near = kernel(np.hypot(x - x[:, None], y - y[:, None]) / radius)
    weight = 10 * near.sum(axis=1)
    rough = near @ (strength * rng.normal(size=size) + (x < 0.4)) / near.sum(axis=1)
    rows = np.vstack([np.eye(size), np.eye(size) - near / near.sum(axis=1, keepdims=True)])
    costs = 1 / np.maximum(np.abs(rows @ rough), 1e-8)
    pairs = candidates([None, (None, 2), (1, None), (0, 3), (3, 0)][seed % 5])
    for pair, ours in zip(pairs, lasso_maps(rough, weight, near, pairs), strict=True):
        bound = np.repeat(pair, size) * costs
        used, bound, expected = rows[bound > 0], bound[bound > 0], rough
        if len(used):
            design, target = used.T / np.sqrt(weight)[:, None] / 2, np.sqrt(weight) * rough
            dual = optimize.lsq_linear(design, target, (-bound, bound), "bvls", tol=1e-14, max_iter=999).x
            expected = rough - used.T @ dual / weight / 2
        np.testing.assert_allclose(ours, expected, atol=1e-6)
