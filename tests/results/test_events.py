"""Events against connected components, and the pictures."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import slow
import xarray as xr
from matplotlib import dates
from scipy import ndimage

import xsop  # noqa: F401
from xsop.results import events


def stormy():
    """Noise, with a slope in the lower left from frame 10 to 13."""
    values = np.random.default_rng(0).normal(size=(24, 48, 64))
    values[10:14, :16, :32] += 9 * np.arange(32)
    return slow.cube(values).assign_coords(y=("y", np.arange(48.0), {"units": "km"}), x=100 + np.arange(64.0))


CUBE = stormy()
LAZY_TILED = CUBE.chunk().sop.chart(tile=16, lam=1, limit=0.2)
REGIONS = np.arange(64) // 32 + 2 * (np.arange(48)[:, None] // 16)


@pytest.fixture(scope="module")
def tiled():
    return CUBE.sop.chart(tile=16, lam=1, limit=0.2)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def drawn(ax):
    np.ravel(ax)[0].figure.savefig(io.BytesIO(), dpi=30)
    return ax


def test_an_event_says_when_and_where(tiled):
    (event,) = tiled.sop.events().itertuples()
    assert (event.start, event.end, event.frames) == (CUBE.time.values[10], CUBE.time.values[13], 4)
    assert (event.n_tiles, event.y_min, event.y_max, event.x_min, event.x_max) == (2, 0, 15, 100, 131)
    assert (
        event.peak
        == tiled.statistic.min()
        == tiled.statistic.sel(time=event.peak_time, tile_y=event.tile_y, tile_x=event.tile_x)
    )


def test_regions_and_members_have_events_of_their_own():
    found = CUBE.expand_dims(member=["a", "b"]).sop.chart(regions=REGIONS, lam=1, limit=0.2).sop.events()
    assert found[["member", "region", "frames"]].values.tolist() == [["a", 0, 4], ["b", 0, 4]]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("block", [10**6, 300, 1])
def test_tile_events_are_the_connected_alarms(block, lazy, monkeypatch):
    monkeypatch.setattr(events, "_BLOCK_VALUES", block)
    chart = CUBE.sop.chart(tile=6, lam=0.5, limit=0.075)
    touching = np.zeros((3, 3, 3))
    touching[1] = touching[:, 1, 1] = 1
    labels, count = ndimage.label(chart.alarm, touching)
    expected = [
        (
            box[0].start,
            box[0].stop - box[0].start,
            (labels == k).any(axis=0).sum(),
            abs(chart.statistic.values[labels == k]).max(),
        )
        for k, box in enumerate(ndimage.find_objects(labels), 1)
    ]
    found = (chart.chunk(time=5, tile_x=3) if lazy else chart).sop.events()
    assert count > 30
    assert found.start.is_monotonic_increasing
    assert sorted(zip(found.start.dt.hour, found.frames, found.n_tiles, found.peak.abs(), strict=True)) == sorted(
        expected
    )


def test_no_alarm_gives_an_empty_table_with_the_same_columns(tiled):
    quiet = CUBE.sop.chart(tile=16, limit=1).sop.events()
    assert quiet.empty
    pd.testing.assert_series_equal(quiet.dtypes, tiled.sop.events().dtypes)


def test_the_plot_has_dates_limits_and_alarms():
    chart, given = CUBE.chunk().sop.chart(seeds=3), plt.subplots()[1]
    ax = drawn(chart.sop.plot(ax=given))
    lines = {line.get_label().split(" (")[0]: line for line in ax.lines}
    assert ax is given
    np.testing.assert_array_equal(lines["statistic"].get_xdata(), dates.date2num(CUBE.time))
    np.testing.assert_array_equal(lines["limit"].get_ydata(), chart.upper)
    np.testing.assert_array_equal(lines["alarm"].get_ydata(), chart.statistic.values[chart.alarm.values])
    assert "tau_tilde" in ax.get_ylabel()


def test_any_calendar_works_throughout():
    cube = CUBE.assign_coords(time=xr.date_range("2001-02-19", periods=24, calendar="360_day", use_cftime=True))
    chart = cube.sop.chart(lam=1, limit=0.03)
    assert str(chart.sop.events().start[0]).startswith("2001-02-29")
    assert "2001-02-19" in [label.get_text() for label in drawn(chart.sop.plot()).get_xticklabels()]
    tiled = cube.sop.chart(tile=16, lam=1, limit=0.2, baseline=slice("2001-02-19", "2001-03-30"))
    assert drawn(tiled.sop.plot(at="2001-02-30", field=cube)).get_title("left") == "2001-02-30"
    drawn(tiled.sop.plot(kind="first_alarm"))


def test_names_are_not_read_as_formulas():
    assert r"\$" in drawn(CUBE.rename(r"cost $\nosuchmacro$").sop.chart().sop.plot()).get_title("left")


def test_the_maps_show_the_right_places(tiled):
    share = drawn(tiled.sop.plot()).collections[0].get_array()
    np.testing.assert_allclose(share, 100 * tiled.alarm.mean("time"))
    first = drawn(tiled.sop.plot(kind="first_alarm")).collections[0].get_array()
    assert first.compressed().tolist() == [dates.date2num(CUBE.time.values[10])] * 2
    for chart in (tiled, CUBE.sop.chart(regions=REGIONS, lam=1, limit=0.2)):
        field, outline = drawn(chart.sop.plot(at="2020-01-01T11:10", field=CUBE)).collections
        corners = np.concatenate(outline.get_segments())
        np.testing.assert_array_equal(field.get_array(), CUBE[11])
        assert [*corners.min(axis=0), *corners.max(axis=0)] == [99.5, -0.5, 131.5, 15.5]


def test_panels_timelines_types_and_shares(tiled):
    panel = drawn(tiled.sop.plot(at=CUBE.time.values[8:13]))
    assert [len(ax.collections[1].get_segments()) for ax in panel] == [0, 0, 6, 6, 6]
    assert drawn(tiled.sop.plot(kind="timeline")).collections[0].get_array().sum() == 8
    codes = CUBE.sop.types()
    np.testing.assert_array_equal(drawn(codes.sop.plot(at=CUBE.time[11])).collections[0].get_array(), codes[11])
    np.testing.assert_array_equal(drawn(CUBE.sop.ewma().sop.plot()).lines[2].get_ydata(), CUBE.sop.ewma()[:, 2])
    assert drawn(tiled.isel(time=11).sop.plot()).get_title("left") == "2020-01-01 11:00"


@pytest.mark.parametrize(
    ("obj", "options", "message"),
    [
        (CUBE, {}, "Make one first"),
        (CUBE.chunk().sop.types(), {}, "Choose one with at="),
        (LAZY_TILED, {"at": "2031-01-01"}, "not among the times"),
        (LAZY_TILED, {"kind": "pie"}, "kind must be"),
        (LAZY_TILED, {"field": CUBE}, "takes at="),
        (CUBE.chunk().sop.chart(), {"kind": "first_alarm"}, "Chart with tile="),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused(obj, options, message):
    with pytest.raises(ValueError, match=message):
        obj.sop.plot(**options)


def test_further_dimensions_are_not_taken_for_a_map():
    for dims in ({"region": 2}, {"run": 2, "member": 2}):
        assert drawn(CUBE.expand_dims(dims).sop.chart(limit=1).sop.plot()).get_xlabel() == "time"
    one = CUBE.expand_dims(member=1).sop.chart(tile=16, limit=1)
    assert drawn(one.sop.plot(at="2020-01-01T11")).get_xlabel() == "x"


def test_a_time_is_found_in_its_zone(tiled):
    chart = tiled.assign_coords(time=pd.date_range("2020-01-01", periods=24, freq="h", tz="Europe/Berlin"))
    for at in ("2020-01-01T11:00", np.datetime64("2020-01-01T10:00")):
        assert drawn(chart.sop.plot(at=at)).get_title("left").startswith("2020-01-01 11:00")


def test_sorted_or_picked_tiles_stay_in_their_places(tiled):
    flipped = tiled.sortby("tile_y", ascending=False)
    meshes = [chart.sop.plot().collections[0] for chart in (tiled, flipped)]
    np.testing.assert_array_equal(*(mesh.get_coordinates() for mesh in meshes))
    np.testing.assert_array_equal(*(mesh.get_array() for mesh in meshes))
    apart = tiled.assign(alarm=tiled.alarm | True).isel(tile_x=[0, 3])
    assert apart.sop.events()[["x_min", "x_max"]].values.tolist() == [[100, 115], [148, 163]]
    assert drawn(apart.sop.plot()).collections[0].get_coordinates()[0, :, 0].tolist() == [
        99.5,
        115.5,
        131.5,
        147.5,
        163.5,
    ]
