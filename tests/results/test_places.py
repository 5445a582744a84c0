"""Events and maps on Earth: across the date line, around a radar, and from a DataTree."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import slow
import xarray as xr

import xsop  # noqa: F401

CHART = {"lam": 1, "limit": 0.3}


def sloped(shape, *patches):
    """Noise, with a slope in these parts of frames 2 and 3."""
    values = np.random.default_rng(0).normal(size=(6, *shape))
    for rows, columns in patches:
        values[2:4, rows, columns] += 99 * np.arange(shape[1])[columns]
    return slow.cube(values).drop_vars(["y", "x"], errors="ignore")


def on_globe(cube, lon):
    return cube.rename(y="lat", x="lon").assign_coords(lat=np.arange(cube.shape[1]) * 1.0, lon=lon)


def sweep(*patches):
    coords = {"azimuth": np.arange(360) + 0.5, "range": np.arange(40) * 1000 + 500.0, "longitude": 20.0}
    return sloped((360, 40), *patches).rename(y="azimuth", x="range").assign_coords(**coords, latitude=0.0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(("west", "least"), [(150, -180), (330, 0)])
@pytest.mark.parametrize("step", [1, -1])
def test_tiles_events_and_maps_across_a_jump(west, least, step):
    def wrapped(lon):
        return (lon - least) % 360 + least

    cube = on_globe(sloped((32, 64), np.s_[:16, 16:32]), wrapped(west + np.arange(64.0)))[..., ::step]
    chart = cube.sop.chart(tile=16, **CHART)
    assert chart.tile_x.values[::step].tolist() == wrapped(west + 7.5 + 16 * np.arange(4)).tolist()
    (event,) = chart.sop.events().itertuples()
    assert (event.x_min, event.x_max) == (west + 16, wrapped(west + 31))
    assert (event.lon % 360, event.lat) == (west + 23.5, 7.5)
    halves = cube.sop.chart(regions=np.tile(np.arange(64) // 32, (32, 1)), **CHART)
    np.testing.assert_allclose(halves.region_lon[::step] % 360, (west + np.array([15.5, 47.5])) % 360, atol=0.05)
    picked = chart.isel(tile_x=[0, 3])
    for ax in (chart.sop.plot(), picked.sop.plot(), halves.sop.plot(), chart.sop.plot(at=cube.time[2], field=cube)):
        assert np.ptp(ax.get_xlim()) == 64
        assert ax.get_xlim()[0] % 360 == west - 0.5


def test_an_event_goes_round_the_globe_but_not_round_a_part_of_it():
    cube = sloped((16, 96), np.s_[:, :16], np.s_[:, 80:])
    whole, part = (on_globe(cube, np.arange(96) * step).sop.chart(tile=16, **CHART) for step in (3.75, 3.0))
    assert whole.sop.events()[["n_tiles", "x_min", "x_max"]].values.tolist() == [[2, 300, 56.25]]
    assert part.sop.events().n_tiles.tolist() == [1, 1]


def test_events_are_placed_by_planes_and_by_lines_of_longitude_and_latitude():
    cube = sloped((34, 34), np.s_[17:, :17])
    lines = {"lat": ("y", 40 + np.arange(34.0)), "lon": ("x", np.arange(34.0))}
    planes = dict(zip(lines, xr.broadcast(*(xr.DataArray(v, dims=dim) for dim, v in lines.values())), strict=True))
    for coords in (lines, planes):
        chart = cube.assign_coords(coords).sop.chart(tile=17, **CHART)
        assert chart.sop.events()[["lon", "lat"]].values.tolist() == [[8, 65]]
        assert not chart.sop.plot().yaxis_inverted()
    assert "lon" not in cube.sop.chart(tile=17, **CHART).sop.events()


def test_an_event_of_a_sweep_crosses_north():
    chart = sweep(np.s_[:30, 20:], np.s_[300:, 20:]).sop.chart(tile=(30, 20), **CHART)
    assert chart.sop.events()[["n_tiles", "y_min", "y_max"]].values.tolist() == [[3, 300.5, 29.5]]


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("zones", ["tile", "regions"])
def test_a_sweep_lies_around_its_radar(zones, swapped):
    cube = sweep(np.s_[80:100, 20:])  # east of the radar, from 20 to 40 km
    labels = xr.DataArray(np.arange(360)[:, None] // 20 * 2 + np.arange(40) // 20, dims=cube.dims[1:])
    axes = dict(zip("xy" if swapped else "yx", cube.dims[1:], strict=True))
    chart = cube.sop.chart(**{zones: 20 if zones == "tile" else labels}, **axes, **CHART)
    np.testing.assert_allclose(chart.sop.events()[["lon", "lat"]], [[20 + 30 / 111.32, 0]], atol=3e-3)
    ax = chart.sop.plot(at=cube.time[2], field=cube)
    east, north = np.concatenate(ax.collections[1].get_segments()).T
    np.testing.assert_allclose(np.percentile(np.hypot(east, north), [0, 100]), [20, 40], atol=0.01)
    np.testing.assert_allclose(np.percentile(np.degrees(np.arctan2(east, north)), [0, 100]), [80, 100])
    np.testing.assert_allclose([ax.get_xlim(), ax.get_ylim()], [[-40, 40]] * 2, atol=0.01)


def test_a_tree_of_sweeps_gives_its_lowest():
    low = sweep(np.s_[80:100, 20:]).isel(time=2, drop=True).reset_coords(drop=True).to_dataset(name="DBZH")
    rays = np.datetime64("2020-01-01", "ns") + np.arange(360).astype("m8[s]")
    nodes = {
        "/": xr.Dataset({"longitude": 20.0, "latitude": 0.0}),
        "sweep_0": xr.zeros_like(low).assign(sweep_fixed_angle=8.0),
        "sweep_1": low.assign(sweep_fixed_angle=0.5)
        .assign_coords(time=("azimuth", rays))
        .roll(azimuth=7, roll_coords=True),
    }
    shares = xr.DataTree.from_dict(nodes).sop.frequencies(tile=20, ties="first")
    np.testing.assert_array_equal(shares, low.sop.frequencies(tile=20, ties="first"))
    assert (shares.longitude, shares.time) == (20, rays[0])


def test_a_tree_of_grids_needs_a_choice():
    node = sloped((8, 8)).to_dataset(name="rain")
    xr.testing.assert_identical(xr.DataTree.from_dict({"a/b": node}).sop.frequencies(), node.sop.frequencies())
    with pytest.raises(ValueError, match=r"/a, /b. Take one, as in tree\['/a'\].sop"):
        xr.DataTree.from_dict({"a": node, "b": node}).sop.frequencies()
