import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal, stats

from xsop.series import chart, ordinal_test, sigma, variogram


@pytest.fixture
def cube():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(61, 3, 4)).astype("f4") + np.arange(4, dtype="f4")
    values[rng.random(values.shape) < 0.05] = np.nan
    values[50, 1, 2] = 20
    coords = {"time": pd.date_range("2020", periods=61), "y": [0.1, 0.2, 0.3], "crs": 0}
    return xr.DataArray(values, coords, ("time", "y", "x"), "level", {"units": "m", "grid_mapping": "crs"})


def test_limits_of_the_waiting_times(shared):
    """The data of Mingoti and Neves (2005), Table 7."""
    minutes = pd.read_csv(shared / "reference" / "waiting_times.csv", index_col="customer")["minutes"].to_xarray()
    for options, limits, alarms in (
        ({}, (3.3839, 14.7541), []),
        ({"estimator": "moving_range"}, (5.2188, 12.9192), [4, 10]),
        ({"subgroup": 4}, (4.3653, 13.7727), []),
    ):
        result = chart(minutes, **options)
        assert (result["lower"][0], result["upper"][0]) == pytest.approx(limits, abs=1e-4)
        assert result["center"][0] == pytest.approx(9.069, abs=1e-4)
        assert result["customer"][result["alarm"]].values.tolist() == alarms


@pytest.mark.parametrize(
    ("phi", "rates"),
    [(0, [0.0037, 0.0037, 0.0039, 0.0036]), (0.5, [0.0051, 0.0049, 0.039, 0.0047]), (0.9, [0.029, 0.024, 0.38, 0.024])],
)
def test_false_alarm_rates(phi, rates):
    """The chance that a fresh value falls outside limits from 100 values, against a separate simulation."""
    noise = np.random.default_rng(1).normal(size=(100, 8000))
    noise[1:] *= np.sqrt(1 - phi**2)
    runs = xr.DataArray(signal.lfilter([1], [1, -phi], noise, axis=0), dims=("time", "run"))
    charts = [chart(runs, e).isel(time=0) for e in (1, 4, "moving_range", "sample")]
    found = [np.mean(stats.norm.cdf(c["lower"]) + stats.norm.sf(c["upper"])) for c in charts]
    np.testing.assert_allclose(found, rates, rtol=0.1)


def test_baseline_sets_the_limits_of_each_pixel(cube):
    result = chart(cube, "sample", k=4, baseline=slice(None, "2020-02-09"))
    early = cube[:40].astype(float)
    np.testing.assert_allclose(result["upper"][-1], early.mean("time") + 4 * early.std("time", ddof=1))
    assert np.argwhere(result["alarm"].values).tolist() == [[50, 1, 2]]
    xr.testing.assert_identical(chart(cube, "sample", k=4, baseline=cube[:40].T.to_dataset()), result)
    xr.testing.assert_identical(chart(cube[:45], "sample", k=4, baseline=cube[:40]), result.isel(time=slice(45)))


def test_subgroups(cube):
    result = chart(cube, subgroup=3)
    means = cube.values[:60].astype(float).reshape(20, 3, 3, 4).mean(axis=1)
    np.testing.assert_allclose(result["statistic"], means)
    np.testing.assert_array_equal(result["time"], cube["time"][2::3])
    np.testing.assert_allclose(result["sigma"], sigma(xr.DataArray(means, dims=cube.dims)))
    assert np.isnan(means).any() and not result["alarm"].values[np.isnan(means)].any()


def test_constant_or_empty_baseline_gives_no_limits():
    data = xr.DataArray([[0, 0, 0, 0, 0, 9], [np.nan] * 5 + [9]], {"time": range(6)}, ("case", "time"))
    result = chart(data, baseline=slice(0, 4))
    np.testing.assert_array_equal(result["sigma"], [0, np.nan])
    assert result["upper"].isnull().all() and not result["alarm"].any()


@pytest.mark.parametrize("options", [{}, {"subgroup": 4, "estimator": 4}, {"baseline": slice("2020-01", "2020-01")}])
@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 7, "x": 3}])
def test_lazy_and_independent_of_chunks(cube, options, chunks, no_compute):
    with no_compute():
        lazy = chart(cube.chunk(chunks), **options)
    assert lazy["alarm"].chunks is not None
    xr.testing.assert_identical(lazy.compute(), chart(cube, **options))


@pytest.mark.parametrize("subgroup", [1, 4])
def test_resumed_from_a_file_equals_one_run(cube, subgroup, tmp_path):
    options = {"estimator": 4, "k": 2.5, "subgroup": subgroup, "missing": 20, "baseline": slice(None, "2020-01-28")}
    chart(cube[:40], **options).to_netcdf(tmp_path / "chart.nc")
    earlier = xr.load_dataset(tmp_path / "chart.nc", decode_coords="all")
    whole = chart(cube, **options)
    xr.testing.assert_identical(chart(cube[40:], resume=earlier), whole.isel(time=slice(40 // subgroup, None)))
    for data, wrong, message in (
        (cube[39:], {}, "not later"),
        (cube[40:], {"k": 3}, "conflicts"),
        (cube[40:], {"valid": (0, 1)}, "conflicts"),
        (cube[40:], {"baseline": cube}, "keeps its limits"),
        (cube[40:, ::-1], {}, "differ in 'y'"),
    ):
        with pytest.raises(ValueError, match=message):
            chart(data, resume=earlier, **wrong)


@pytest.mark.parametrize("function", [chart, variogram, sigma, lambda cube: ordinal_test(cube, fdr=True)])
def test_results_save_as_they_are(cube, function, tmp_path):
    lazy_coords = {
        "issued": cube["time"].variable.to_base_variable().chunk(),
        "lon": xr.Variable("x", range(4)).chunk(),
    }
    result = function(cube.chunk(time=(5, 30, 26), x=(1, 3)).assign_coords(lazy_coords))
    result = result if isinstance(result, xr.Dataset) else result.to_dataset()
    for variable in result.data_vars.values():
        assert {"long_name", "units"} <= set(variable.attrs)
        assert variable.attrs.get("grid_mapping") == ("crs" if "x" in variable.dims else None)
    result.to_netcdf(tmp_path / "result.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "result.nc"), result)
    for zarr_format in (2, 3):
        result.to_zarr(tmp_path / f"{zarr_format}.zarr", zarr_format=zarr_format)
        xr.testing.assert_equal(xr.open_zarr(tmp_path / f"{zarr_format}.zarr"), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "k must be"),
        ({"subgroup": 0}, "subgroup must be"),
        ({"subgroup": 62}, "too few for subgroup"),
        ({"subgroup": 10, "max_lag": 6}, "from 1 to 5"),
        ({"baseline": slice("2030", "2031")}, "holds no time"),
        ({"baseline": slice(0, 30)}, "does not fit"),
        ({"baseline": "2020"}, "baseline must be"),
        ({"baseline": xr.DataArray(np.ones(9), dims="time")}, "Select the same"),
        ({"baseline": xr.DataArray(np.ones((9, 3, 4)), dims=("time", "y", "x"), attrs={"units": "cm"})}, "Convert"),
    ],
)
def test_bad_options(cube, options, message, no_compute):
    with no_compute(), pytest.raises(ValueError, match=message):
        chart(cube.chunk(), **options)


def test_events_and_plot_serve_the_chart(cube):
    result = chart(cube, k=4, baseline=slice(None, "2020-02-09"))
    events = result.sop.events()
    assert events[["start", "y", "x"]].values.tolist() == [[pd.Timestamp("2020-02-20"), 0.2, 2]]
    ax = result.isel(y=1, x=2).sop.plot()
    assert any(20 in np.asarray(line.get_ydata()) for line in ax.lines)
    plt.close(ax.figure)


def test_variogram_plot(cube):
    result = variogram(cube.assign_attrs(units=r"$\bad$"), max_lag=5)
    for shown in (result, result.isel(y=0, x=0), result.where(result["lag"] < 0)):
        figure, axes = plt.subplots(2)
        shown.sop.plot(ax=axes)
        figure.canvas.draw()
        for panel, name in zip(axes, ("semivariance", "autocorrelation"), strict=True):
            expected = pd.DataFrame(shown[name].values.reshape(-1, 5)).quantile(0.5)
            np.testing.assert_allclose(panel.lines[0].get_ydata(), expected)
    assert "sample variance" in result.sop.plot().get_legend().texts[-1].get_text()
    plt.close("all")
