"""Arrays, grids, tables and calendars all give the same model."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from stations.networks import fitted, network, thirds

import xsop
from xsop.cube.network import as_network
from xsop.stations.phases import check_period, find_phases

CSV = """date,town,lon,lat,rain
2024-05-01,Köln,6.96,50.94,1.5
2024-05-01,Ulm,9.99,48.4,
2024-05-13,Köln,6.96,50.94,0
2024-05-13,Ulm,9.99,48.4,12.25
"""


def phases(times, period=None):
    da = xr.DataArray(np.zeros((len(times), 1)), {"time": times, "lon": ("s", [0]), "lat": ("s", [0])}, ("time", "s"))
    return find_phases(as_network(da), None, check_period(period))[0]


@pytest.mark.parametrize(
    ("calendar", "year", "days"),
    [
        ("numpy", 2023, (61, 366, 366)),
        ("numpy", 2024, (61, 366, 366)),
        ("julian", 1001, (61, 366, 366)),
        ("all_leap", 2023, (61, 366, 366)),
        ("noleap", 2024, (60, 365, 365)),
        ("360_day", 2024, (61, 360, 360)),
    ],
)
def test_phases_of_the_first_of_march_and_the_last_day(calendar, year, days):
    options = {} if calendar == "numpy" else {"calendar": calendar, "use_cftime": True}
    times = xr.date_range(f"{year}-03-01", f"{year + 1}-01-01", **options)
    np.testing.assert_allclose(phases(times)[[0, -2, -1]] * days[2], [*days[:2], 1])


def test_phases_of_hours_weeks_and_numbers():
    np.testing.assert_allclose(phases(pd.to_datetime(["2024-01-02 06:00"])) * 366, 2.25)
    np.testing.assert_allclose(phases(pd.to_datetime(["2024-01-02 07:00+01:00"])) * 366, 2.25)
    for use_cftime in (False, True):
        week = xr.date_range("2024-01-02", periods=8, use_cftime=use_cftime)  # from a Tuesday
        np.testing.assert_allclose(phases(week, "7D") * 7, [1, 2, 3, 4, 5, 6, 7, 1])
    assert phases([-0.25, 0, 0.01, 1, 1.01]).tolist() == [0.75, 1, 0.01, 1, 0.01]
    assert phases([3, 12, 15], 12).tolist() == [0.25, 1, 0.25]


def test_a_cftime_calendar_from_fit_to_picture(tmp_path):
    ds = network(steps=72).assign_coords(time=xr.date_range("2001-01-05", periods=216, freq="5D", calendar="360_day"))
    fit, calibration, new = thirds(ds.value)
    chart = fitted(fit).chart(new + 9, calibration=calibration, arl0=20)
    plain = thirds(network(steps=72).value)
    np.testing.assert_allclose(chart.statistic, fitted(plain[0]).chart(plain[2] + 9, limit=1).statistic)
    assert chart.sop.events().start[0] == new.time.values[0]
    chart.to_netcdf(tmp_path / "chart.nc")
    assert "2003-02-30" in chart.sop.plot_stations(at="2003-02-30").get_title("left")
    plt.close("all")


def test_dates_may_be_text_in_predict_and_must_match_the_fit():
    da = network(periods=1).value
    dated = da.assign_coords(time=xr.date_range("2020-01-01", periods=60, freq="6D"))
    model = fitted(dated)
    predicted = model.predict(time="2031-01-07", x=da.lon, y=da.lat)
    np.testing.assert_allclose(predicted[0], model.mean(dated)[1])
    with pytest.raises(ValueError, match="fitted on times that are dates"):
        model.mean(da)
    with pytest.raises(ValueError, match=r"one phase.*period="):
        fitted(da.assign_coords(time=np.arange(60)))


def test_forms_of_the_same_array_give_the_same_result():
    ds = network(periods=1, gaps=0.1).round(2)
    expected = fitted(ds.value).decorrelate(ds.value)
    packed = (ds.value * 100).round().fillna(-9999).astype(">i2").assign_attrs(scale_factor=0.01, _FillValue=-9999)
    forms = [
        (ds.value.T, {}),
        (ds.value[::-1], {}),
        (ds.value.fillna(np.inf), {}),
        (ds.value.fillna(-99), {"missing": -99}),
        (ds.value.fillna(-99), {"valid": (-50, None)}),
        (packed, {}),
        (ds.value.rename(station="gauge", time="step", lon="Longitude", lat="Latitude"), {}),
        (ds.value.rename(lon="u", lat="v"), {"x": "u", "y": "v"}),
        (ds.value.assign_coords(season=("time", ds.time.values)).drop_vars("time"), {"phase": "season"}),
        (ds[["value"]].reset_coords().assign(height=ds.lat.variable), {"var": None}),
        (ds.to_dataframe().sample(frac=1, random_state=0), {"var": "value"}),
        (ds.to_dataframe().dropna().reset_index(), {"var": "value"}),
    ]
    for data, options in forms:
        np.testing.assert_allclose(fitted(data, **options).decorrelate(data), expected, atol=1e-9)


def test_a_grid_is_a_network_and_keeps_its_shape(tmp_path):
    values = network(stations=12).value.values.reshape(-1, 3, 4).copy()
    values[:, 0, 0] = np.nan
    coords = {"time": network().time, "lat": [0.9, 0.5, 0.1], "lon": [0, 0.3, 0.6, 0.9]}
    grid = xr.DataArray(values, coords, ("time", "lat", "lon"), "value", {"grid_mapping": "crs"})
    grid.coords["crs"] = (), 0, {"grid_mapping_name": "latitude_longitude"}
    charts = []
    for da in (grid, grid.stack(cell=("lat", "lon"))):
        fit, calibration, new = thirds(da)
        charts.append(fitted(fit).chart(new + 2, calibration=calibration, method="ewsl", radius=0.5, arl0=20))
    np.testing.assert_allclose(charts[0]["shift"].values.reshape(60, 12), charts[1]["shift"])
    assert charts[0]["shift"].dims == grid.dims and charts[0]["shift"].grid_mapping == "crs"
    assert charts[0].sop.events().stations[0].startswith("lon=")
    np.testing.assert_array_equal(
        charts[0].sop.plot_stations(at=3).collections[0].get_array().filled(np.nan), charts[0]["shift"][-1, ::-1]
    )
    plt.close("all")

    fit, _, new = thirds(grid)
    fitted(fit).save(tmp_path / "model.nc")
    charts[0].isel(time=slice(30)).to_netcdf(tmp_path / "chart.nc")
    model, earlier = xsop.stations.load(tmp_path / "model.nc"), xr.load_dataset(tmp_path / "chart.nc")
    xr.testing.assert_allclose(
        model.chart(new[30:].chunk(lon=2) + 2, resume=earlier), charts[0].isel(time=slice(30, None))
    )
    assert model.mean(new).dims == grid.dims and model.mean(new[0]).shape == (1, 3, 4)
    with pytest.raises(ValueError, match="not on the grid"):
        model.chart(new[30:, 1:], resume=earlier)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda da: da.drop_vars("lon"), "x position"),
        (lambda da: da.assign_coords(lat=da.lat.where(da.lat < da.lat.max())), "has no lat"),
        (lambda da: da.expand_dims(member=2), "Select or average"),
        (lambda da: da[[0, 1, 1]], "occurs twice"),
        (lambda da: da[:, [0, 1, 1]], "occurs twice"),
        (lambda da: da[:0], "no data"),
        (lambda da: da * np.nan, "All the fit data are missing"),
        (lambda da: da.drop_vars("time"), "no dates"),
        (lambda da: da.values, "must be a DataArray"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        fitted(change(network(periods=1).value))


@pytest.mark.parametrize(
    "data",
    [
        CSV.encode(),
        CSV.replace("\n", "\r\n").encode("utf-8-sig"),
        CSV.replace(",", "\t").encode("utf-16"),
        ("Rain gauges\n\n" + CSV.replace(",", ";").replace(".", ",") + ";;;;\n").encode(),
        CSV.replace("2024-05-01", "01.05.2024").replace("2024-05-13", "13.05.2024").encode(),
        CSV.replace("town", "Station").replace("13,Ulm,9.99,48.4", "13,Ulm,,").encode(),
        "\n".join(CSV.splitlines()[k] for k in (0, 4, 3, 1)).encode(),
    ],
)
def test_csv_as_spreadsheets_save_it(data, tmp_path):
    (tmp_path / "rain.csv").write_bytes(data)
    ds = xsop.stations.read(tmp_path / "rain.csv")
    assert list(ds.data_vars) == ["rain"] and ds.station.values.tolist() == ["Köln", "Ulm"]
    np.testing.assert_array_equal(ds.rain, [[1.5, np.nan], [0, 12.25]])
    assert ds.lon.values.tolist() == [6.96, 9.99] and ds.indexes["time"].day.tolist() == [1, 13]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CSV + "2024-05-01,Köln,6.96,50.94,2\n", "Duplicate rows: line 2 .* and line 6 .*'Köln' at 2024-05-01"),
        (CSV.replace("town", "site") + "2024-05-20,Ulm,10,48.4,2\n", "line 6 .*'Ulm' is at .*but before"),
        (CSV + ",Ulm,9.99,48.4,2\n", "line 6 .*has no time"),
        (CSV + "2024-05-20,Ulm,,,2\n", "line 6 .*has no position"),
        (CSV.replace("48.4", "148.4"), "not between -90 and 90"),
        (CSV.replace("12.25", "much"), "line 5 .*not a number"),
        (CSV.replace("lat", "height"), "no y column"),
        (CSV.splitlines()[0], "no values|no rows|empty"),
    ],
)
def test_bad_tables_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        xsop.stations.read(io.StringIO(text), "rain")


def test_tables_with_planar_positions_and_plain_times():
    table = pd.DataFrame({"time": [0.5, 0.5, 1.0], "x": [5e5, 6e5, 5e5], "y": 4e6, "rain": [1, 2, 3]})
    ds = xsop.stations.read(table)
    np.testing.assert_array_equal(ds.rain, [[1, 2], [3, np.nan]])
    assert ds.time.values.tolist() == [0.5, 1] and ds.x.values.tolist() == [5e5, 6e5]
    assert xsop.stations.read(table.assign(time=table.time + 2000), date_format="number").time[0] == 2000.5


def test_data_of_another_kind_than_the_fit_are_pointed_out():
    ds = network(periods=1)
    with pytest.warns(UserWarning, match="in 'm', but the model is in 'mm'"):
        fitted(ds).decorrelate(ds.value.assign_attrs(units="m"))
    with pytest.raises(ValueError, match="model is of 'value'"):
        fitted(ds).decorrelate(ds[["weather"]])


def test_names_in_an_unknown_code_page_do_not_stop_the_values(tmp_path):
    (tmp_path / "rain.csv").write_bytes(CSV.encode("cp1252"))
    with pytest.warns(UserWarning, match="encoding="):
        np.testing.assert_array_equal(xsop.stations.read(tmp_path / "rain.csv").rain, [[1.5, np.nan], [0, 12.25]])
    assert xsop.stations.read(tmp_path / "rain.csv", encoding="cp1252").station[0] == "Köln"


def test_a_column_whose_values_begin_late_is_read():
    table = network(periods=3).to_dataframe()
    table.iloc[:1400, 0] = np.nan
    assert xsop.stations.read(io.StringIO(table.to_csv())).value.count() == 40
