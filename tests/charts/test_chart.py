"""The chart's arithmetic against plain recursions, and its false-alarm rate."""

import numpy as np
import pytest
import slow
import xarray as xr

import xsop


def noise(shape, seed=0):
    return slow.cube(np.random.default_rng(seed).normal(size=shape))


def gappy(frames=30, shape=(14, 12), seed=1):
    """Noise whose mask changes every frame, with a frame that is empty and one with too few squares."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(frames, *shape))
    values[rng.random(values.shape) < rng.uniform(0, 0.2, (frames, 1, 1))] = np.nan
    values[4] = values[9, 3:] = values[9, :, 4:] = np.nan
    return slow.cube(values)


def plain(cube, delay=(1, 1)):
    raw, sd, n = np.array([slow.tau_tilde(frame, delay) for frame in cube.values]).T
    return np.where(n >= 10, raw, np.nan), np.where(n >= 10, sd, np.nan), n


def test_a_complete_grid_gives_the_papers_chart():
    cube = noise((40, 12, 11))
    chart, limit = cube.sop.chart(lam=0.25, arl0=20), float(xsop.control_limit((12, 11), lam=0.25, arl0=20))
    expected = slow.ewma(plain(cube)[0], 0.25)
    np.testing.assert_allclose(chart.statistic, expected, atol=1e-15)
    np.testing.assert_allclose([chart.upper, -chart.lower], limit)
    np.testing.assert_array_equal(chart.alarm, np.abs(expected) > limit)
    assert chart.alarm.any()
    assert (chart.center == 0).all()


def test_a_changing_mask_weights_the_frames_and_moves_the_limits():
    cube = gappy()
    raw, sd, n = plain(cube)
    h = float(xsop.control_limit((14, 12))) / slow.tau_tilde(np.zeros((14, 12)))[1]
    u, w = slow.ewma(raw / sd, 0.1), slow.ewma(1 / sd, 0.1, start=1 / sd[0])
    chart = cube.sop.chart()
    np.testing.assert_allclose(chart.raw, raw, atol=1e-15)
    np.testing.assert_allclose(chart.statistic, u / w, atol=1e-15)
    np.testing.assert_allclose(chart.upper.where(chart.raw.notnull()), h / w)
    np.testing.assert_array_equal(chart.n_squares, n)
    assert 0 < n[9] < 10
    assert chart.upper[4] == chart.upper[3]


def test_a_given_limit_and_centre_mean_plain_smoothing():
    cube = gappy()
    chart = cube.sop.chart(limit=0.01, center=0.02)
    expected = slow.ewma(plain(cube)[0], 0.1, start=0.02)
    np.testing.assert_allclose(chart.statistic, expected)
    np.testing.assert_allclose([chart.lower, chart.center, chart.upper], [[0.01] * 30, [0.02] * 30, [0.03] * 30])
    np.testing.assert_array_equal(chart.alarm, np.abs(expected - 0.02) > 0.01)


def test_ewma_is_the_plain_recursion_and_skips_as_the_chart_does():
    cube = gappy()
    shares = cube.sop.frequencies()
    expected = slow.ewma(shares.where(shares.n_squares >= 10).values, 0.3, start=np.full(3, 1 / 3))
    np.testing.assert_allclose(cube.chunk(time=1).sop.ewma(lam=0.3), expected)


def test_frames_that_are_all_missing_never_alarm():
    chart = slow.cube(np.full((3, 20, 20), np.nan)).sop.chart()
    assert chart.raw.isnull().all()
    assert not chart.alarm.any()
    assert np.isfinite(chart.upper).all()
    assert chart.sop.events().empty


def test_min_squares_skips_more_frames():
    cube = gappy()
    np.testing.assert_array_equal(cube.sop.chart(min_squares=90).raw.isnull(), plain(cube)[2] < 90)


@pytest.mark.parametrize("limit", [None, 0.004])
def test_box_pierce_sums_the_squares_of_its_delays(limit):
    cube, expected = gappy(), 0
    delays = [(1, 1), (1, 2), (2, 1), (2, 2)]
    for delay in delays:
        raw, sd, _ = plain(cube, delay)
        gain = 1 if limit else slow.tau_tilde(np.zeros((14, 12)), delay)[1] / sd
        expected = expected + slow.ewma(raw * gain, 0.1) ** 2
    chart = cube.sop.chart(window=2, limit=limit)
    np.testing.assert_allclose(chart.statistic, expected)
    np.testing.assert_allclose(chart.upper, limit or float(xsop.control_limit((14, 12), window=2)))
    assert chart.lower.isnull().all()


def test_the_acf_window_sums_over_both_half_planes():
    cube = noise((8, 9, 10))
    lags = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
    expected = sum(slow.ewma([slow.acf(frame, lag) for frame in cube.values], 0.1) ** 2 for lag in lags)
    np.testing.assert_allclose(cube.sop.chart(statistic="acf", window=1, limit=1).statistic, expected)


@pytest.mark.parametrize(("classes", "q"), [(None, 3), ("diagonal", 6)])
def test_divergences_are_those_of_the_smoothed_shares(classes, q):
    cube = noise((10, 9, 9))
    p = slow.ewma(cube.sop.frequencies(classes=classes).values, 0.1, start=np.full(q, 1 / q))
    expected = {
        "entropy": 2 / q * (np.log(q) + (p * np.log(p)).sum(axis=1)),
        "extropy": 2 * (1 - 1 / q) * ((q - 1) * np.log(q / (q - 1)) + ((1 - p) * np.log(1 - p)).sum(axis=1)),
        "distance": ((p - 1 / q) ** 2).sum(axis=1),
    }
    for statistic, values in expected.items():
        chart = cube.sop.chart(statistic=statistic, classes=classes, limit=1)
        np.testing.assert_allclose(chart.statistic, values, atol=1e-14)


@pytest.mark.parametrize(("side", "other"), [("lower", "upper"), ("upper", "lower")])
def test_one_sided_charts(side, other):
    chart = noise((60, 12, 12)).sop.chart(side=side, arl0=10)
    sign = 1 if side == "upper" else -1
    assert chart[other].isnull().all()
    np.testing.assert_allclose(sign * chart[side], float(xsop.control_limit((12, 12), side=side, arl0=10)))
    np.testing.assert_array_equal(chart.alarm, sign * (chart.statistic - chart[side]) > 0)


def test_reset_starts_a_fresh_chart_after_each_alarm():
    cube = gappy(200)
    chart = cube.sop.chart(arl0=15, reset=True)
    alarms = np.flatnonzero(chart.alarm)
    assert alarms.size >= 3
    for first, last in zip(alarms + 1, alarms[1:] + 1, strict=False):
        fresh = cube[first:last].sop.chart(arl0=15)
        np.testing.assert_array_equal(chart.statistic[first:last], fresh.statistic)


def test_seeds_report_on_that_many_charts():
    cube = slow.rainy((25, 12, 12))
    chart = cube.chunk(time=7).sop.chart(seeds=6, seed=3, arl0=10).compute()
    runs = xr.concat([cube.sop.chart(seed=seed, arl0=10)[["statistic", "alarm"]] for seed in range(3, 9)], "run")
    np.testing.assert_array_equal(chart.statistic, runs.statistic[0])
    np.testing.assert_allclose(chart.alarm_share, runs.alarm.mean("run"))
    np.testing.assert_allclose(chart.band_upper, np.quantile(runs.statistic, 0.95, axis=0))
    assert ((chart.alarm_share > 0) & (chart.alarm_share < 1)).any()


def test_each_further_slice_has_its_own_chart():
    members = xr.concat([gappy(seed=seed) for seed in range(3)], "member")
    chart = members.chunk(member=1, time=11).sop.chart()
    assert chart.statistic.dims == ("time", "member")
    for k in range(3):
        np.testing.assert_array_equal(chart.statistic[:, k], members[k].sop.chart().statistic)


def test_a_single_frame_needs_no_time():
    cube = noise((3, 12, 12))
    assert cube[0].drop_vars("time").sop.chart().sizes["time"] == 1
    xr.testing.assert_identical(cube[0].sop.chart(), cube[:1].sop.chart())


def sparse_rain(frames, shape, seed, masks):
    """Independent noise that is 95% zeros. With ``masks``, each frame loses a random block and some cells."""
    rng = np.random.default_rng(seed)
    values = np.maximum(rng.integers(0, 200, (frames, *shape), "i2") - 189, 0)
    if masks:
        rows, columns = (np.arange(size) < rng.integers(0, size, (frames, 1)) for size in shape)
        values[(rows[:, :, None] & columns[:, None, :]) | (rng.integers(0, 50, values.shape, "i1") == 0)] = -1
    return xr.DataArray(values, dims=("time", "y", "x"), attrs={"_FillValue": -1})


def mean_run_length(batches, **options):
    """Frames per alarm of one long chart that resets, so that each run starts afresh; and its standard error."""
    chart, alarms = None, []
    for cube in batches:
        chart = cube.sop.chart(reset=True, resume=chart, **options)
        alarms.append(chart.alarm.values[chart.raw.notnull().values])
    return slow.run_lengths(np.concatenate(alarms))


@pytest.mark.slow
def test_the_run_length_on_noise_is_370():
    draws = (np.random.default_rng(seed).random((300_000, 11, 11), "f4") for seed in range(8))
    arl, _ = mean_run_length(xr.DataArray(values, dims=("time", "y", "x")) for values in draws)
    assert arl == pytest.approx(370, rel=0.05)  # four standard errors


@pytest.mark.slow
def test_the_run_length_is_370_with_zeros_and_a_changing_mask():
    arl, _ = mean_run_length(sparse_rain(200_000, (14, 14), seed, masks=True) for seed in range(12))
    assert arl == pytest.approx(370, rel=0.05)


@pytest.mark.parametrize(
    "options", [{"window": 2}, {"classes": "direction"}, {"statistic": "acf"}, {"statistic": "acf", "window": 1}]
)
@pytest.mark.slow
def test_the_other_charts_hold_their_run_length_under_masks(options):
    cube = sparse_rain(40_000, (22, 22), 0, masks=True)
    if options.get("statistic") == "acf":
        cube = xr.DataArray(
            np.where(cube == -1, np.nan, np.random.default_rng(1).normal(size=cube.shape)), dims=cube.dims
        )
    arl, error = mean_run_length([cube], arl0=50, **options)
    assert arl == pytest.approx(50, abs=4 * error)
