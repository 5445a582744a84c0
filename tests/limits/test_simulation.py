"""The Monte Carlo machinery against plain NumPy, and on every kind of scheduler."""

import itertools

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from xsop import control_limit
from xsop.kernels.patterns import theory
from xsop.kernels.splitmix import GOLDEN, mix
from xsop.limits import choice
from xsop.limits.batches import Workers
from xsop.limits.design import Design
from xsop.limits.frames import SimulatedFrames
from xsop.limits.runs import Curve, record_runs
from xsop.limits.splitting import split_limit


def random_words(frames, count):
    return mix(frames.position + GOLDEN * np.arange(count, dtype=np.uint64))


def ranks_of_squares(cells, dy, dx):
    corners = [cells[:, :-dy, :-dx], cells[:, :-dy, dx:], cells[:, dy:, :-dx], cells[:, dy:, dx:]]
    return np.stack(corners, axis=-1).argsort().argsort().reshape(len(cells), -1, 4)


def type_shares(cells, dy=1, dx=1):
    ranks = ranks_of_squares(cells, dy, dx)
    types = np.take_along_axis(ranks, 3 - ranks.argmax(axis=-1, keepdims=True), axis=-1)
    return (types == np.arange(3)).mean(axis=1)


def next_cells(frames):
    """The 64 frames of random integers that the kernels make next."""
    cells = random_words(frames, frames.design.cells * 32).view(np.int32)
    return cells.reshape(*frames.design.shape, 8, 8).transpose(3, 2, 0, 1).reshape(64, *frames.design.shape)


SHAPES = st.tuples(st.integers(4, 24), st.integers(4, 24))
DELAYS = st.tuples(st.integers(1, 3), st.integers(1, 3))


@given(SHAPES, st.sampled_from(list(theory.WEIGHTS)), DELAYS, st.sampled_from([None, 2, 3]))
def test_type_frames_equal_a_sort(shape, statistic, delay, window):
    frames = SimulatedFrames(Design.checked(shape, statistic, delay=1 if window else delay, window=window), 0, 0)
    frames.draw(100)
    cells = next_cells(frames)
    expected = [(type_shares(cells, *d) - 1 / 3) @ theory.WEIGHTS[statistic] for d in frames.design.delays]
    np.testing.assert_allclose(frames.draw(64).T, expected, atol=1e-14)


@given(SHAPES, DELAYS, st.sampled_from([None, *theory.REFINEMENTS]))
def test_class_frames_equal_a_sort(shape, delay, classes):
    frames = SimulatedFrames(Design.checked(shape, "entropy", delay=delay, classes=classes), 1, 2)
    patterns = theory.pattern_index(ranks_of_squares(next_cells(frames), *delay))
    shares = theory.membership(classes)[patterns].mean(axis=1)
    np.testing.assert_allclose(frames.draw(64), shares - 1 / frames.parts, atol=1e-14)


@given(SHAPES, st.sampled_from([None, "poisson(5)", "bernoulli(0.01)"]), st.sampled_from([None, 2]))
def test_acf_frames_equal_plain_sums(shape, marginal, window):
    design = Design.checked(shape, "acf", delay=1 if window else (-3, 2), window=window, marginal=marginal)
    frames = SimulatedFrames(design, 0, 0)
    picks = random_words(frames, (design.cells + 3) // 4).view(np.uint16)[: design.cells]
    cells = design.marginal.quantiles()[picks].reshape(shape).astype(float)
    cells -= cells.mean()
    padded = np.pad(cells, 3)
    products = [(padded * np.roll(padded, lag, (0, 1))).sum() for lag in design.delays]
    expected = np.array(products) / ((cells**2).sum() or 1) * (2**0.5 if window else 1)
    np.testing.assert_allclose(frames.draw(1)[0], expected, atol=1e-5)


@pytest.mark.parametrize("score", ["both", "upper", "lower", "squares", "entropy", "extropy"])
def test_records_give_the_run_length_of_every_limit(score):
    runs, horizon, lam = 40, 150, 0.3
    shares = np.random.default_rng(0).dirichlet(np.ones(3), runs * horizon)
    values = np.ascontiguousarray(shares[:, : 1 if score in ("both", "upper", "lower") else 3] - 1 / 3)
    smoothed = np.stack(
        list(
            itertools.accumulate(
                values.reshape(runs, horizon, -1).swapaxes(0, 1), lambda z, x: z + lam * (x - z), initial=0
            )
        )[1:],
        axis=1,
    )
    plain = {"both": abs(smoothed[..., 0]), "upper": smoothed[..., 0], "lower": -smoothed[..., 0]}
    charted = (
        plain[score] if score in plain else theory.divergence(score.replace("squares", "distance"), smoothed + 1 / 3)
    )
    pieces = iter(np.array_split(values, 61))
    curve = Curve.of(
        record_runs(lambda _: next(pieces), values.shape[1], lam, score, runs, (0.0, np.inf), horizon), runs
    )
    for index in np.linspace(0, len(curve.arl) - 2, 12).astype(int):
        alarms = charted > curve.midway(index)
        lengths = np.where(alarms.any(axis=1), alarms.argmax(axis=1) + 1, horizon)
        assert curve.arl[index] == pytest.approx(lengths.sum() / alarms.any(axis=1).sum())
        if alarms.any(axis=1).all():
            assert curve.se[index] == pytest.approx(lengths.std() / runs**0.5, abs=1e-9)


@pytest.mark.parametrize(("side", "lam", "charts"), [(12, 0.1, 8), (3, 0.2, 20)])
def test_first_alarm_among_many_charts_comes_on_time(side, lam, charts):
    found = control_limit(side, lam=lam, arl0=25, charts=charts, replications=20_000)
    frames, levels, lengths = SimulatedFrames(Design.checked(side), 1, 0), np.zeros((10_000, charts)), []
    for t in itertools.count(1):
        levels += lam * (frames.draw(levels.size).reshape(levels.shape) - levels)
        quiet = (abs(levels) <= found.limit).all(axis=1)
        lengths += [t] * (~quiet).sum()
        if not len(levels := levels[quiet]):
            break
    assert np.mean(lengths) == pytest.approx(25, abs=3 * np.hypot(np.std(lengths) / 100, found.se))


def test_standard_errors_match_the_spread_over_seeds():
    found = [control_limit(3, arl0=50, replications=1000, seed=seed) for seed in range(40)]
    assert np.std([f.limit for f in found]) == pytest.approx(np.mean([f.limit_se for f in found]), rel=0.35)


@pytest.mark.parametrize("design", [{"side": "upper"}, {"statistic": "entropy"}], ids=str)
def test_splitting_reaches_rare_alarms(design):
    found = split_limit(Design.checked(16, arl0=1e7, **design), 1e7, 3e6, 0, Workers(local=True))
    expected = choice.numerical.numerical_limit(Design.checked(16, arl0=1e7, **design)).limit
    assert found.arl == 1e7
    assert 0 < found.limit_se < 0.015 * expected
    assert abs(found.limit - expected) < 3 * found.limit_se + 0.005 * expected


def test_extrapolation_finds_the_skewed_tail(monkeypatch):
    monkeypatch.setattr(choice, "BUDGET", 0.4)
    design = Design.checked(9, lam=0.6, side="upper", arl0=1e7)
    found, _ = choice.simulate_or_extrapolate.__wrapped__(design, None, 0, Workers(local=True))
    expected = choice.numerical.numerical_limit(design).limit
    assert choice.numerical.normal_limit(design, 1e7, 1) < 0.93 * expected
    assert found.limit == pytest.approx(expected, abs=min(3 * found.limit_se, 0.035 * expected))


@pytest.mark.parametrize(("shape", "delay", "terms"), [((1001, 1003), 1000, 3), ((2, 7000), 1, 256), (900, 5, 256)])
def test_stand_in_keeps_thin_and_sparse_grids_so(shape, delay, terms):
    small = choice.stand_in(Design.checked(shape, "entropy", delay=delay))
    assert small.terms == terms
    assert small.cells < 600


def afresh(**options):
    choice.find_limit.cache_clear()
    return control_limit((5, 4), window=2, method="simulate", replications=2000, seed=2**70, **options)


def test_workers_do_not_change_the_limit(capsys):
    with dask.config.set(scheduler="synchronous"):
        expected = afresh()
    assert not capsys.readouterr().err
    with dask.config.set(scheduler="threads", num_workers=3):
        assert afresh(progress=True) == expected
    assert "100%" in capsys.readouterr().err


def test_a_local_cluster_of_two_processes_gives_the_same_limit():
    distributed = pytest.importorskip("distributed")
    from xsop.cli.cluster import cluster
    from xsop.limits.control import local_limit

    expected = afresh()
    with cluster(None, 2):
        client = distributed.get_client()
        assert all(address.startswith("tcp://127.0.0.1:") for address in client.nthreads())

        def executed():
            return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        local_limit(Design.checked((5, 4), window=2), replications=100, seed=5)
        assert executed() == [0, 0]
        assert afresh(progress=True) == expected
        assert min(executed()) > 0
