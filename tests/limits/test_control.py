"""``control_limit`` against published limits, closed forms, and its own simulation."""

import dataclasses
import json
import math
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from xsop import control_limit
from xsop.cli import main
from xsop.limits import choice
from xsop.limits.control import local_limit
from xsop.limits.design import Design
from xsop.limits.marginal import frozen_law, law_text
from xsop.limits.moments import quadratic_moments

LARGE = (7000, 3500)


def sd_of_tau_tilde(shape):
    m, n = shape[0] - 1, shape[1] - 1
    return math.sqrt((2 / 9 + 2 * (1 - 1 / (2 * m) - 1 / (2 * n)) / 45) / (m * n))


# Adämmer, Wittenberg, Weiß and Testik: Table 1, section 6, and their replication files.
@pytest.mark.parametrize(
    ("design", "published"),
    [
        ((11, "tau_hat", 0.05), 0.01962),
        ((11, "kappa_hat", 0.25), 0.09587),
        ((11, "tau_tilde", 0.1), 0.03174),
        (((41, 26), "kappa_tilde", 0.1), 0.01650),
        ((11, "acf", 0.25), 0.09137),
        ((11, "tau_tilde", 0.1, 370, 3), 0.038719941),
        ((11, "acf", 0.1, 370, 3), 0.041890925),
        (((27, 12),), 0.018819),
        (((27, 12), "tau_tilde", 0.1, 370, 1, 3), 0.0013443),
        ((250,), 0.0012839049),
    ],
)
def test_numerics_give_published_limits(design, published):
    found = control_limit(*design)
    assert float(found) == pytest.approx(published, rel=0.002)
    assert (found.method, found.se, found.arl) == ("numerical", 0, pytest.approx(370, rel=1e-4))


@pytest.mark.parametrize(
    ("design", "marginal", "published"),
    [
        ((2, "tau_tilde", 0.1), None, 0.28085),
        ((2, "kappa_hat", 0.25), None, 0.78644),
        ((2, "acf", 0.1), "poisson(5)", 0.19378),
        ((11, "tau_tilde", 0.1, 370, 1, 3), None, 0.0041315258),
        ((11, "acf", 0.1, 370, 1, 1), None, 0.011883361),
        (((41, 26), "tau_tilde", 1, 370, 1, 3), None, 0.0076439444),
        (((41, 26), "acf", 0.1, 370, 1, 2), None, 0.0025750304),
    ],
)
def test_auto_simulates_where_numerics_are_off(design, marginal, published):
    found = control_limit(*design, replications=2500, marginal=marginal)
    assert found.method == "simulate"
    assert 0 < found.limit_se < 0.005 * published
    assert abs(found.limit - published) < 3 * found.limit_se + 0.001 * published


def test_every_published_limit_that_auto_takes_by_numerics(shared, monkeypatch):
    benchmarks = Path(__file__).parents[2] / "benchmarks"
    monkeypatch.syspath_prepend(benchmarks)
    checked = 0
    for row, shape, design in runpy.run_path(benchmarks / "limits.py")["published_designs"](shared / "reference"):
        if design["lam"] < 1 and choice.numerics_suffice(Design.checked(shape, **design)):
            assert float(control_limit(shape, **design)) == pytest.approx(float(row["limit"]), rel=0.005), row
            checked += 1
    assert checked > 100


def test_large_grids_have_the_limits_of_normal_theory():
    sd = sd_of_tau_tilde(LARGE)
    assert float(control_limit(LARGE)) == pytest.approx(2.70105 * sd * math.sqrt(0.1 / 1.9), rel=2e-5)  # Crowder 1987
    assert float(control_limit(LARGE, lam=1)) == pytest.approx(stats.norm.isf(1 / 740) * sd, rel=3e-4)
    assert float(control_limit(LARGE, lam=1, side="lower")) == pytest.approx(stats.norm.isf(1 / 370) * sd, rel=3e-4)
    each = 1 - (1 - 1 / 370) ** 1e-6
    assert float(control_limit(LARGE, lam=1, charts=10**6)) == pytest.approx(stats.norm.isf(each / 2) * sd, rel=3e-4)


@pytest.mark.parametrize(("classes", "quantile"), [(None, 3.4873), ("rotation", 2.2101), ("direction", 2.8135)])
def test_shewhart_divergences_are_quantiles_of_the_limit_law(classes, quantile):
    found = control_limit(LARGE, "entropy", 1, 100, classes=classes)  # weights of Weiß and Kim (2025), at 99%
    assert found.limit * 6999 * 3499 == pytest.approx(quantile, rel=5e-4)


@pytest.mark.parametrize("method", ["auto", "simulate"])
def test_shewhart_limit_is_midway_and_reports_its_run_length(method):
    found = control_limit((27, 12), lam=1, method=method, replications=4000)
    assert found.limit * 286 == pytest.approx(26)  # 286 / 3 + 25.67 and 286 / 3 - 26.33 are whole counts
    assert found.arl == pytest.approx(362.48, abs=3 * found.se + 1)


def test_a_statistic_with_too_few_values_warns():
    with pytest.warns(UserWarning, match="too few values for arl0=370"):
        alone = control_limit(2, lam=1, replications=2000)
    assert (alone.limit, alone.limit_se, alone.arl) == (pytest.approx(0.5), 0, pytest.approx(3, abs=3 * alone.se))
    with pytest.warns(UserWarning, match="nearest run length is inf"):
        assert control_limit(2, lam=1, charts=2, replications=100).limit > 2 / 3  # it must not drown other charts


def test_numerics_warn_where_they_are_off():
    with pytest.warns(UserWarning, match="method='auto'"):
        assert control_limit(2, method="numerical").limit == pytest.approx(2.70105 * (2 / 9 / 19) ** 0.5, rel=1e-4)


@pytest.mark.parametrize(
    "design",
    [
        {"side": "upper", "lam": 0.5},
        {"side": "lower", "lam": 0.5},
        {"lam": 0.9, "statistic": "kappa_hat"},
        {"lam": 0.01, "arl0": 50},
        {"statistic": "acf", "delay": (1, -2), "side": "upper"},
        {"statistic": "extropy", "classes": "diagonal"},
        {"statistic": "entropy", "classes": "direction"},
        {"statistic": "distance"},
        {"statistic": "kappa_tilde", "window": 1},
    ],
    ids=str,
)
def test_numerics_agree_with_simulation(design):
    design = {"arl0": 100, **design}
    found, simulated = control_limit(12, **design), control_limit(12, method="simulate", replications=10_000, **design)
    assert found.method == "numerical"
    assert abs(found.limit - simulated.limit) < 3 * simulated.limit_se + 0.003 * found.limit


@given(
    st.integers(30, 3000),
    st.sampled_from(["tau_hat", "kappa_tilde", "acf", "distance"]),
    st.floats(0.02, 0.5),
    st.floats(30, 1e5),
)
def test_limits_widen_with_the_run_length_and_ignore_orientation(rows, statistic, lam, arl0):
    found = control_limit((rows, 900), statistic, lam, arl0, (1, 2))
    assert float(control_limit((900, rows), statistic, lam, arl0, (2, 1))) == pytest.approx(found.limit, rel=1e-4)
    assert found.limit < control_limit((rows, 900), statistic, lam, 1.1 * arl0, (1, 2)).limit


def test_a_limit_far_below_the_mean_at_rest_has_its_run_length():
    """With so small a lam the sum of squares is still growing, and at rest it would all but always be higher."""
    shape, lam, arl0 = (40, 900), 0.005, 20
    limit = control_limit(shape, "acf", lam, arl0, window=10).limit
    variances, means = quadratic_moments(Design.checked(shape, "acf", window=10))
    parts = np.random.default_rng(0).normal(means, variances**0.5, (2 * arl0, 200, len(means)))
    squares = (signal.lfilter([lam], [1, lam - 1], parts, axis=0) ** 2).sum(axis=-1)
    run_lengths = (squares > limit).argmax(axis=0) + 1
    assert run_lengths.mean() == pytest.approx(arl0, rel=0.05)  # the standard error is 1%


def test_common_designs_load_neither_numba_nor_scipy_stats():
    script = (
        "import sys; from xsop.limits.control import control_limit as limit;"
        "limit(11); limit(11, 'acf'); limit(11, 'entropy'); limit(32, charts=10**6); limit(900, window=3);"
        "print([name for name in ('numba', 'scipy.stats', 'scipy.optimize') if name in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_local_limit_leaves_the_scheduler_alone_and_results_are_remembered(no_compute):
    with no_compute(), Callback(start=lambda _: pytest.fail("reported to the user's callback")):
        found = local_limit(Design.checked((3, 2)), replications=300, seed=11)
        assert control_limit((3, 2), replications=300, seed=11) is found
    assert control_limit((3, 2), replications=300, seed=12) != found


def test_result_is_frozen_and_prints_well():
    found = control_limit(np.array([27, 12]))
    assert (f"{found:.4f}", str(found)) == ("0.0188", f"Limit({found.limit:.6g}, arl=370, method='numerical')")
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.limit = 1


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"shape": (1, 5)}, "too small for delay"),
        ({"shape": (3, 9), "window": 3}, "too small for delay"),
        ({"shape": (3, 4, 5)}, "shape must be"),
        ({"shape": 10.5}, "shape must be"),
        ({"shape": (1, 3), "statistic": "acf", "delay": (0, 1)}, "at least 4 cells"),
        ({"statistic": "tau"}, "statistic must be"),
        ({"lam": 0}, "lam must be"),
        ({"arl0": float("nan")}, "arl0 must be"),
        ({"arl0": 2, "side": "upper"}, "arl0=2 is too small"),
        ({"arl0": 2, "side": "upper", "method": "simulate", "replications": 500}, "arl0=2 is too small"),
        ({"lam": 1e-7, "arl0": 1e9}, "lam is too small"),
        ({"delay": -1}, "delay must be"),
        ({"window": 2, "delay": 2}, "Leave out delay"),
        ({"window": 2, "side": "lower"}, "upper limit only"),
        ({"window": 2, "statistic": "entropy"}, "does not go with"),
        ({"classes": "rotation"}, "classes= needs"),
        ({"marginal": "poisson(5)"}, "marginal= is for"),
        ({"statistic": "acf", "marginal": "poison(5)"}, "not a known law"),
        ({"statistic": "acf", "marginal": "poisson(-1)"}, "within their range"),
        ({"statistic": "acf", "marginal": "bernoulli(0)"}, "constant"),
        ({"method": "exact"}, "method must be"),
        ({"replications": 5}, "replications must be"),
        ({"charts": 0}, "charts must be"),
        ({"seed": -1}, "seed must be"),
        ({"shape": LARGE, "method": "simulate"}, "too much work"),
    ],
    ids=str,
)
def test_bad_designs_are_refused(design, message):
    with pytest.raises(ValueError, match=message):
        control_limit(**{"shape": 11, **design})


@pytest.mark.parametrize(
    ("law", "text"),
    [
        (stats.poisson(5), "poisson(5)"),
        (" gamma( 2.0, scale = 1e-3 )", "gamma(2, scale=0.001)"),
        (stats.laplace, "laplace"),
        (stats.norm(), "normal"),
        ("normal(-1, 2)", "norm(-1, 2)"),
    ],
)
def test_laws_have_one_text_that_reads_back(law, text):
    assert law_text(law) == law_text(text) == text
    assert frozen_law(text).ppf(0.9) == frozen_law(law).ppf(0.9)


@pytest.mark.parametrize(
    "text", ["", "poisson", "poisson(5", "poisson(x)", "poisson(2 + 3)", "describe([1])", "t([2, 3])", 5]
)
def test_other_text_is_no_law(text):
    with pytest.raises(ValueError, match="law"):
        law_text(text)


def test_a_frozen_law_and_its_text_give_one_limit():
    found = control_limit(11, "acf", 0.25, marginal=stats.poisson(5))
    assert found is control_limit(11, "acf", 0.25, marginal="poisson(5)")
    assert found.limit == pytest.approx(0.09119, rel=0.001)  # Table 1; 0.09137 for normal cells


def test_command_line(capsys):
    assert main(["limit", "27x12", "--lam", "1"]) == 0
    assert capsys.readouterr().out.split()[:4] == ["limit", "0.0909091", "arl", "362.7"]
    assert main(["limit", "2", "2", "--replications", "500", "--seed", "3", "--side", "upper", "--json"]) == 0
    expected = control_limit(2, replications=500, seed=3, side="upper")
    assert json.loads(capsys.readouterr().out) == dataclasses.asdict(expected)
    assert main(["limit", "3", "--window", "3"]) == 2
    assert capsys.readouterr().err.count("\n") == 1
