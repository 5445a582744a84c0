"""Power against published and separately simulated tables."""

import numpy as np
import pytest
import xarray as xr

import xsop  # noqa: F401

U, V = np.meshgrid(np.linspace(0, 1, 20), np.linspace(0, 1, 25), indexing="ij")


def grid(values):
    return xr.DataArray(values, dims=("time", "y", "x"))


@pytest.mark.parametrize(
    ("power", "expected"),
    [
        (2, [[0.194, 0.186, 0.193], [0.195, 0.173, 0.174], [0.124, 0.128, 0.123], [0.262, 0.266, 0.259]]),
        (1, [[0.489, 0.469, 0.485], [0.449, 0.407, 0.410], [0.854, 0.870, 0.862], [0.462, 0.444, 0.439]]),
    ],
)
def test_refined_types_against_a_quadratic_moving_average(power, expected):
    """Weiß and Kim (2025), Table 8, as quoted by StatsOrdinalPatterns.jl. It uses the 95% points of the limit laws."""
    e = np.random.default_rng(0).normal(size=(20_000, 12, 12))
    cube = grid(0.8 * (e[:, :-1, 1:] ** 2 + e[:, 1:, :-1] ** power + e[:, :-1, :-1] ** 2) + e[:, 1:, 1:])
    points = {None: 2.2654, "rotation": 1.5667, "direction": 1.9993, "diagonal": 1.4972}
    for (classes, point), row in zip(points.items(), expected, strict=True):
        shares = cube.sop.frequencies(classes=classes)
        found = [(shares.sop.test(statistic=s)["score"] > point).mean() for s in ("entropy", "extropy", "distance")]
        np.testing.assert_allclose(found, row, atol=0.015)  # four standard errors


@pytest.mark.parametrize(
    ("mean", "expected"),
    [
        (0.4 * (U + V), [0.85, 0.97, 0.05, 0.31, 0.87, 0.94]),
        (0.4 * (U - V), [0.85, 0.05, 0.05, 0.31, 0.70, 0.47]),
        (2 * ((U - 0.5) ** 2 + (V - 0.5) ** 2), [0.99, 0.05, 0.05, 0.48, 0.63, 0.59]),
        (2 * (U - 0.5) * (V - 0.5), [0.90, 0.05, 0.30, 0.27, 0.22, 0.33]),
        (np.pad(np.full((5, 6), 0.8), ((8, 7), (10, 9))), [0.18, 0.05, 0.05, 0.79, 0.15, 0.08]),
    ],
)
def test_trend_tests(mean, expected):
    cube = grid(mean + np.random.default_rng(1).normal(size=(8000, 20, 25)))
    options = [{}, {"direction": U + V}, {"method": "mosum_integral"}]
    options += [{"method": name, "null": "normal", "replications": 39_999} for name in ("mosum", "ks", "cvm")]
    found = [(cube.sop.trend_test(degree=0, **option)["pvalue"] <= 0.05).mean() for option in options]
    np.testing.assert_allclose(found, expected, atol=0.02)


def test_power_curve_of_somayasa_2017():
    u, v = np.meshgrid(np.linspace(0, 1, 60), np.linspace(0, 1, 65), indexing="ij")
    rng = np.random.default_rng(2)
    found = []
    for _ in range(10):
        noise = rng.standard_normal((1000, 60, 65))
        cubes = (grid(noise + size * (u + v - 1) / np.sqrt(u.size)) for size in (4, 8))
        found.append([c.sop.trend_test(degree=0, direction=u + v, alternative="greater")["pvalue"] for c in cubes])
    np.testing.assert_allclose((np.array(found) <= 0.05).mean(axis=(0, 2)), [0.50, 0.95], atol=0.015)
