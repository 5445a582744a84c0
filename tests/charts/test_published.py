"""Values from Adämmer, Wittenberg, Weiß and Testik, and from the data of their applications."""

import numpy as np
import pandas as pd
import pytest
import slow
import xarray as xr
from published import BOTTLE

import xsop
from xsop.kernels.patterns import theory

# Clay flats (Barton and Gonzalez-Barreto 1996)
CLAY = [
    [3.30, 3.95, 5.89, 3.20],
    [0.27, 3.71, 0.39, 4.33],
    [3.06, 1.66, 2.93, 2.12],
    [2.74, 2.86, 1.31, 2.10],
    [1.36, 3.42, 2.21, 1.80],
    [2.00, 2.44, 3.65, 1.64],
]


def test_bottle():
    bottle = xr.DataArray(np.array(BOTTLE) / 1e4, dims=("y", "x")).sop
    assert bottle.types(ties="first").values.tolist() == [[1, 1, 1, 1], [2, 2, 2, 1], [2, 2, 2, 1], [2, 1, 1, 1]]
    assert bottle.frequencies(ties="first").values.tolist() == [0.5625, 0.4375, 0]
    printed = {"tau_hat": 0.229, "kappa_hat": 0.438, "tau_tilde": -0.333, "kappa_tilde": 0.125, "acf": 0.301}
    for statistic, value in printed.items():
        assert bottle.chart(statistic=statistic, ties="first", limit=1).raw.item() == pytest.approx(value, abs=5.1e-4)


def test_clay_flats():
    clay = slow.cube(np.reshape(CLAY, (6, 2, 2))).sop
    assert clay.types().values.ravel().tolist() == [3, 1, 2, 1, 3, 3]
    printed = [[300, 300, 400], [370, 270, 360], [333, 343, 324], [400, 309, 292], [360, 278, 362], [324, 250, 426]]
    np.testing.assert_allclose(clay.ewma(lam=0.1), np.array(printed) / 1000, atol=5e-4)


@pytest.mark.parametrize(
    ("statistic", "a", "b"), [("tau_hat", 2, 1), ("kappa_hat", 6, 5), ("tau_tilde", 2, 2), ("kappa_tilde", 6, 2)]
)
def test_variances_of_weiss_and_kim(statistic, a, b):
    m, n = 26, 11
    squares, pairs = theory.complete_grid((m + 1, n + 1), (1, 1))
    expected = (a / 9 + b * (1 - 1 / (2 * m) - 1 / (2 * n)) / 45) / (m * n)
    assert theory.type_sd(statistic, squares, pairs[0] + pairs[1]) ** 2 == pytest.approx(expected)


def test_covariance_between_delays_matches_simulation():
    shares = slow.cube(np.random.default_rng(3).random((200_000, 6, 7), "f4")).sop.frequencies(window=2).sel(type=3)
    expected = theory.delay_covariance("tau_tilde", (6, 7), theory.window_delays(2, "tau_tilde"))
    np.testing.assert_allclose(np.cov(shares.values.T), expected, atol=4 * expected.max() * np.sqrt(2 / 200_000))


@pytest.fixture(scope="module")
def week(shared):
    return xr.load_dataset(shared / "data/paper/tannenberg_rain.nc")


def test_rain_week_counts(week):
    counts = week.sop.frequencies(ties="first")["counts"].values
    assert counts[[0, 137, 149]].tolist() == [[286, 0, 0], [203, 73, 10], [245, 28, 13]]


def test_rain_week_storm(week):
    chart = week.sop.chart()
    assert chart.upper[0] == pytest.approx(0.018819, rel=0.003)
    assert chart.alarm[139:].all()
    assert 137 + np.argmax(chart.alarm.values[136:]) in (138, 139)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ewma", {"limit": 0.018819}),
        ("shewhart", {"lam": 1, "limit": 0.092075}),
        ("bp3", {"window": 3, "limit": 0.0013443}),
    ],
)
def test_rain_week_alarm_shares(shared, week, name, options):
    """Against 1000 draws of the paper's added noise. The Shewhart limit lies just above a value of the statistic."""
    expected = pd.read_csv(shared / "data/paper/rain_alarms.csv")[f"{name}_p_alarm"].to_numpy()
    found = week.fillna(0).sop.chart(seeds=1000, **options).alarm_share.values
    pooled = (found + expected) / 2
    assert (np.abs(found - expected) <= 4.5 * np.sqrt(pooled * (1 - pooled) / 500) + 1e-12).all()


def test_textile(shared):
    patches = xr.load_dataset(shared / "data/paper/textile_oc.nc")
    counts = patches.sop.frequencies(ties="first")["counts"].values
    assert counts[[0, 1, 5]].tolist() == [[29160, 21524, 11317], [30116, 21350, 10535], [28535, 21168, 12298]]
    chart = patches.sop.chart(time="image", ties="first", center=-0.145, limit=0.0012559)
    np.testing.assert_allclose(chart.raw, [-0.150804, -0.163417, -0.149885, -0.137611, -0.137175, -0.134982], atol=6e-7)
    assert chart.image[chart.alarm].values.tolist() == [96, 97, 98]
    train = xr.load_dataset(shared / "data/paper/textile_train.nc")
    assert train.sop.frequencies(ties="first")["counts"].values.tolist() == [115860, 85355, 47786]


def test_the_radar_day_follows_its_storm(shared):
    rain = xsop.open_cube(str(shared / "data/archives/bom/*.nc"))
    both = xr.Dataset({"raw": rain.sop.chart().raw, "wet": (rain > 0).mean(("y", "x"))}).compute()
    assert xr.corr(both.raw, both.wet) < -0.98


@pytest.mark.parametrize("name", ["radolan_rw_20221018.nc", "ostia_monthly.nc"])
def test_archives_chart_alike_decoded_or_not(shared, name):
    path = shared / "data/archives" / name
    decoded, stored = (xr.load_dataset(path, decode_cf=decode).sop.chart() for decode in (True, False))
    xr.testing.assert_equal(decoded.reset_coords(drop=True), stored.reset_coords(drop=True))
    assert decoded.alarm.all()
