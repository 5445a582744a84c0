import itertools

import dask
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal
from scipy import stats

import xsop
from xsop.processes import IID, SAR, SINAR, SQINMA, SQMA, BilateralSAR, BilateralSQMA, ZeroInflatedPoisson

STRONG, WEAK, MA = (0.4, 0.3, 0.1), (0.2, 0.2, 0.2), (0.8, 0.8, 0.8)

# Adämmer, Wittenberg, Weiß and Testik, "Nonparametric Monitoring of Spatial Dependence": (m, n) = (10, 10), lam = 0.1.
PAPER = {
    "A.1": (SAR(WEAK), {"limit": 0.03174}, 15.52),
    "A.2": (SINAR((0.2, 0.2, 0.5)), {"statistic": "tau_hat", "limit": 0.03049}, 25.68),
    "A.3": (SAR(STRONG).with_outliers(0.1, 10, signed=True), {"statistic": "acf", "limit": 0.05313}, 41.13),
    "A.4": (SINAR(WEAK).with_outliers(0.1, "poisson(25)"), {"limit": 0.03174}, 26.6),
    "A.5": (SINAR(WEAK, dist=ZeroInflatedPoisson(0.9, 5)), {"statistic": "kappa_hat", "limit": 0.05426}, 4.77),
    "A.6": (SQMA(MA, (1, 1, 2)), {"statistic": "kappa_tilde", "limit": 0.05209}, 32.62),
    "A.7": (SQINMA(MA, (2, 1, 2)), {"statistic": "acf", "limit": 0.05305}, 53.25),
    "A.8": (BilateralSAR((0.05, 0.05, 0.15, 0.15)), {"statistic": "tau_hat", "limit": 0.03049}, 8.86),
    "A.10": (BilateralSQMA((0.8,) * 4, (2, 1, 2, 1)), {"statistic": "tau_hat", "limit": 0.03049}, 12.83),
    "A.13": (SAR(STRONG).with_outliers(0.1, 10), {"statistic": "acf", "window": 1, "limit": 0.011883361}, 16.26),
    "A.14": (SAR(STRONG, lag=2), {"statistic": "acf", "delay": 3, "limit": 0.041890925}, 23.14),
    "A.17": (SQMA(MA, (2, 2, 2), lag=2), {"window": 2, "limit": 0.0022593143}, 6.09),
}


def assert_near(found, expected):
    assert abs(found.mean - expected) < 3.7 * found.se + 0.005


@pytest.mark.parametrize("table", PAPER)
def test_published_run_lengths(table):
    process, chart, expected = PAPER[table]
    assert_near(xsop.run_length(process, 11, replications=1500, **chart), expected)


@pytest.mark.parametrize(
    "chart",
    [
        {"limit": 0.055},
        {"limit": 0.05, "side": "upper", "center": -0.02},
        {"limit": 0.1, "side": "lower", "statistic": "kappa_hat", "delay": (2, 1)},
        {"limit": 0.008, "window": 2, "center": 0.01},
        {"limit": 0.075, "statistic": "acf", "delay": (1, -1)},
        {"limit": 0.04, "statistic": "acf", "window": 1, "center": 0.01},
        {"limit": 0.006, "statistic": "entropy"},
        {"limit": 0.007, "statistic": "extropy", "classes": "direction"},
        {"limit": 0.0045, "statistic": "distance", "classes": "rotation"},
    ],
    ids=str,
)
def test_a_run_ends_at_the_first_alarm_of_the_chart_itself(chart):
    rng = np.random.default_rng(0)
    cubes = rng.normal(size=(12, 300, 7, 8))
    if "window" not in chart:
        cubes[rng.random(cubes.shape) < 0.05] = np.nan
        cubes[:, 2::7, 1:] = np.nan  # frames that are skipped
    supply = itertools.chain([cubes[0]], cubes)  # the first call only checks the function
    found = xsop.run_length(lambda *_: iter(next(supply)), (7, 8), lam=0.2, replications=12, **chart)
    alarm = xr.DataArray(cubes, dims=("member", "time", "y", "x")).sop.chart(lam=0.2, **chart).alarm
    assert_array_equal(found.lengths, alarm.argmax("time") + 1)
    assert np.unique(found.lengths).size > 5


def test_one_square_without_smoothing_has_a_geometric_run_length():
    found = xsop.run_length(IID("expon"), 2, lam=1, limit=0.5, replications=20_000)  # it alarms at type 3
    law = stats.geom(1 / 3)
    assert_near(found, 3)
    assert found.se == pytest.approx(law.std() / 20_000**0.5, rel=0.05)
    assert found.quantiles == {q: law.ppf(q) for q in (0.05, 0.25, 0.5, 0.75, 0.95)}
    assert float(found) == found.mean and "median=2" in repr(found)


@pytest.mark.parametrize(
    ("process", "chart"),
    [
        (IID("bernoulli(0.1)"), {}),
        (IID(), {"side": "lower"}),
        (IID("expon"), {"statistic": "acf", "marginal": "expon"}),
    ],
)
def test_without_a_limit_independent_cells_give_arl0(process, chart):
    found = xsop.run_length(process, (12, 15), arl0=30, replications=2000, **chart)
    assert found.limit == float(xsop.control_limit((12, 15), arl0=30, **chart))
    assert_near(found, 30)


def test_ties_ranked_by_position_look_like_dependence():
    assert xsop.run_length(IID("bernoulli(0.1)"), 11, ties="first", replications=50).mean < 3


def test_the_state_at_the_change_carries_over():
    slope, checks = np.array([[1, 2], [3, 4]]), np.array([[4, 1], [2, 3]])  # tau_tilde is -1/3 and 2/3
    chart = {"lam": 0.5, "limit": 0.55, "replications": 3}
    assert xsop.run_length(lambda *_: checks, 2, **chart).mean == 3  # 0.33, 0.5, 0.58
    assert xsop.run_length(lambda *_: checks, 2, change_at=0, **chart).mean == 3
    after = xsop.run_length(lambda *_: checks, 2, change_at=9, before=lambda *_: slope, **chart)
    assert after.mean == 4  # -0.33, then 0.17, 0.42, 0.54, 0.6


def test_alarms_before_the_change_are_counted_and_left_out():
    found = xsop.run_length(IID(), 2, lam=1, limit=0.5, change_at=2, replications=9000)
    assert found.false_alarms + found.lengths.size == 9000
    assert stats.binomtest(found.false_alarms, 9000, 1 - (2 / 3) ** 2).pvalue > 1e-3
    assert_near(found, 3)
    with pytest.raises(ValueError, match="alarmed before the change"):
        xsop.run_length(IID(), 2, lam=1, limit=0.5, change_at=100, replications=100)


def test_runs_that_never_alarm_are_capped_and_reported():
    with pytest.warns(UserWarning, match="no alarm in 3 frames"):
        found = xsop.run_length(IID(), 2, lam=1, limit=0.5, max_frames=3, replications=9000)
    assert found.lengths.max() == 3 and f"capped={found.capped}" in repr(found)
    assert stats.binomtest(found.capped, 9000, (2 / 3) ** 3).pvalue > 1e-3


def test_any_scheduler_gives_the_same_runs_and_cubes():
    distributed = pytest.importorskip("distributed")

    def results():
        own = xsop.run_length(lambda rng, shape: rng.random(shape).cumsum(0), 30, replications=150)
        paper = xsop.run_length(SAR(WEAK), 11, limit=0.03174, change_at=5, replications=1200, seed=3)
        return own.lengths, paper.lengths, xsop.simulate(SAR(WEAK), 9, 20, chunks=6).values

    with dask.config.set(scheduler="synchronous"):
        expected = results()
    with dask.config.set(scheduler="threads", num_workers=3):
        threaded = results()
    cluster = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=True, **cluster) as client:
        spread = results()
        assert any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    for one, other, third in zip(expected, threaded, spread, strict=True):
        assert_array_equal(one, other)
        assert_array_equal(one, third)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limit": 0.1, "arl0": 100}, "either limit= or arl0="),
        ({"limit": -1}, "limit must"),
        ({"center": 0.1}, "needs a given limit"),
        ({"delay": 11}, "too small"),
        ({"ties": "last"}, "ties must"),
        ({"replications": 1}, "replications must"),
        ({"process": lambda _, shape: np.full(shape, np.nan)}, "missing cells"),
        ({"process": lambda rng, shape: iter(rng.random((2, *shape)))}, "ran out of frames"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        xsop.run_length(**{"process": IID(), "shape": 11, "replications": 20, **options})
