"""The kernels' random draws, against the laws of scipy.stats."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from xsop import processes
from xsop.kernels.fields.draws import thinning_table
from xsop.kernels.fields.recursions import thin
from xsop.processes.laws import Sampler

LEVEL = 1e-4  # of each test; there are about twenty


def fits(draws, law):
    """The p-value of a chi-square test, with cells that reach far into both tails."""
    tail = np.geomspace(20 / draws.size, 0.01, 12)
    edges = np.unique(law.ppf(np.r_[tail, np.linspace(0.02, 0.98, 97), 1 - tail]))
    edges = edges[law.cdf(edges) < 1]
    observed = np.bincount(np.searchsorted(edges, draws), minlength=edges.size + 1)
    return stats.chisquare(observed, np.diff(np.r_[0, law.cdf(edges), 1]) * draws.size).pvalue


def test_normal_draws_are_normal_and_unrelated():
    draws = Sampler("normal").draw(np.random.default_rng(0), (4_000_000,))
    assert fits(draws, stats.norm) > LEVEL
    for series in (draws, draws**2):
        assert abs(np.corrcoef(series[1:], series[:-1])[0, 1]) < 4 / draws.size**0.5


@pytest.mark.parametrize(
    "law",
    [
        *(stats.poisson(5), stats.poisson(3000), stats.poisson(1e9), stats.bernoulli(0.2), stats.skellam(2, 7)),
        *(stats.zipf(3), stats.poisson(2, loc=0.5), stats.t(2), stats.norm(3, 2)),
    ],
    ids=lambda law: law.dist.name,
)
def test_draws_follow_their_law(law):
    assert fits(Sampler(law).draw(np.random.default_rng(0), (200_000,)), law) > LEVEL


@pytest.mark.parametrize(("count", "chance"), [(1, 0.5), (25, 0.1), (255, 0.8), (256, 0.8), (300, 0.001), (10**5, 0.3)])
def test_thinning_is_binomial(count, chance):
    counts = np.full(100_000, float(count))
    thin(np.uint64(1), counts, chance, thinning_table(chance))
    assert fits(counts, stats.binom(count, chance)) > LEVEL


@pytest.mark.parametrize("chance", [0.0, 1.0])
def test_certain_thinning(chance):
    counts = np.arange(1000.0)
    thin(np.uint64(1), counts, chance, thinning_table(chance))
    assert (counts == chance * np.arange(1000)).all()


def test_zero_inflated_poisson():
    law, rng = processes.ZeroInflatedPoisson(0.9, 5), np.random.default_rng(0)
    for draws in (Sampler(law).draw(rng, (200_000,)), law.rvs(200_000, rng)):
        assert stats.binomtest(int((draws == 0).sum()), draws.size, 0.9).pvalue > LEVEL
        assert fits(draws[draws > 0], stats.poisson(50)) > LEVEL


def test_normal_mixture():
    law = processes.NormalMixture((-9, 9), sd=2)
    draws = Sampler(law).draw(np.random.default_rng(0), (100_000,))

    def cdf(x):
        return (stats.norm.cdf(x, -9, 2) + stats.norm.cdf(x, 9, 2)) / 2

    assert stats.kstest(draws, cdf).pvalue > LEVEL
    assert_allclose(cdf(law.ppf([1e-6, 0.3, 0.9])), [1e-6, 0.3, 0.9])
