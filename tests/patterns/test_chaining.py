"""Steps chain, stay lazy, read the cube once, and save."""

import collections

import dask
import dask.array as dsa
import numpy as np
import pytest
import slow
import xarray as xr

import xsop

CUBE = slow.rainy((12, 25, 26)).assign_coords(
    y=("y", np.arange(25.0)[::-1] ** 1.1, {"units": "km"}), x=np.arange(26) * 2
)
REGIONS = np.arange(26) // 13 + 2 * (np.arange(25)[:, None] // 13)
OPTIONS = [{}, {"delay": (2, 1), "seed": 2**100, "missing": 2, "valid": (None, 3)}, {"tile": 13}, {"regions": REGIONS}]
STEPS = ["patterns", "types", "frequencies", "ewma"]


def reopened(result, path, form):
    if form == "netcdf":
        result.to_netcdf(path / "result.nc")
        return xr.load_dataset(path / "result.nc")
    dataset = result if isinstance(result, xr.Dataset) else result.to_dataset()
    dataset.to_zarr(path / "result.zarr", zarr_format=form)
    return xr.open_zarr(path / "result.zarr")


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("step", STEPS)
def test_a_chain_equals_the_direct_chart(step, options, no_compute):
    with no_compute():
        chart = getattr(CUBE.chunk(time=5, y=10).sop, step)(**options).sop.ewma().sop.chart()
    assert chart.statistic.chunks is not None
    xr.testing.assert_identical(chart.compute(), CUBE.sop.chart(**options))


@pytest.mark.parametrize("form", ["netcdf", 2, 3])
@pytest.mark.parametrize(("step", "options"), [*zip(STEPS, OPTIONS[::-1], strict=True), ("frequencies", {"window": 2})])
def test_a_saved_step_chains_too(step, options, form, tmp_path):
    saved = reopened(getattr(CUBE.chunk(time=(3, 5, 4), y=10, x=12).sop, step)(**options), tmp_path, form)
    xr.testing.assert_identical(saved.sop.chart().compute(), CUBE.sop.chart(**options))


@pytest.mark.parametrize("options", [{"tile": 13}, {"regions": REGIONS}, {"classes": "rotation"}])
def test_patterns_can_be_divided_and_refined_later(options):
    xr.testing.assert_identical(CUBE.sop.patterns().sop.chart(**options), CUBE.sop.chart(**options))


def test_refined_classes_add_up_to_the_types():
    for step in ("types", "frequencies"):
        refined = getattr(CUBE.sop, step)(classes="diagonal")
        xr.testing.assert_identical(refined.sop.chart(statistic="kappa_hat"), CUBE.sop.chart(statistic="kappa_hat"))


def test_a_selection_of_zones_keeps_their_limits():
    for zones, selection in (({"tile": 14}, {"tile_y": 1, "tile_x": [1]}), ({"regions": REGIONS}, {"region": [3, 0]})):
        chart = CUBE.sop.frequencies(**zones).isel(selection).sop.chart()
        xr.testing.assert_equal(chart, CUBE.sop.chart(**zones).isel(selection))


def test_a_masked_map_counts_fewer_squares():
    codes = CUBE.sop.types()
    np.testing.assert_array_equal(
        codes.where(codes.x < 20).sop.frequencies().n_squares, (codes[..., :9] > 0).sum(("y", "x"))
    )


def test_lam_is_taken_over():
    xr.testing.assert_identical(CUBE.sop.ewma(lam=0.2).sop.chart(), CUBE.sop.chart(lam=0.2))


@pytest.mark.parametrize(
    ("step", "first", "later", "message"),
    [
        ("types", {}, {"delay": 2}, r"delay=\(2, 2\) conflicts with delay=\(1, 1\)"),
        ("frequencies", {"ties": "first"}, {"ties": "random"}, "ties="),
        ("frequencies", {}, {"missing": 0}, "missing="),
        ("frequencies", {}, {"tile": 8}, "tile="),
        ("frequencies", {}, {"window": 2}, "window="),
        ("frequencies", {"regions": REGIONS}, {"regions": REGIONS // 2}, "regions=<map of 2 regions>"),
        ("ewma", {"lam": 0.2}, {"lam": 0.1}, "lam="),
        ("types", {}, {"classes": "rotation"}, "classes="),
        ("types", {}, {"statistic": "acf"}, "needs the values"),
        ("types", {}, {"seeds": 5}, "seeds="),
        ("chart", {}, {}, "a chart already"),
    ],
)
def test_a_conflicting_option_is_refused(step, first, later, message):
    with pytest.raises(ValueError, match=message):
        getattr(CUBE.sop, step)(**first).sop.chart(**later)


def test_an_altered_step_is_refused():
    for altered in (CUBE.sop.frequencies().sel(type=[1, 2]), CUBE.sop.frequencies().drop_vars("counts")):
        with pytest.raises(ValueError, match="Pass it whole"):
            altered.sop.chart()
    for altered in (CUBE.sop.types() * 2, CUBE.sop.types() / 2):
        with pytest.raises(ValueError, match="drop_attrs"):
            altered.sop.chart()


@pytest.mark.parametrize("options", [{"window": 2, "seeds": 3}, {"tile": 13, "baseline": slice(None, "2020-01-02")}])
def test_the_cube_is_read_once(options, no_compute):
    reads, cube = collections.Counter(), slow.rainy((60, 26, 26))

    def read(block, block_id=None):
        reads[block_id] += 1
        return block

    lazy = cube.copy(data=dsa.from_array(cube.values, (7, 13, 26)).map_blocks(read, meta=cube.values[:0]))
    with no_compute():
        chart = lazy.sop.chart(**options)
    for finish in (chart.compute, chart.sop.events):
        reads.clear()
        finish()
        assert sorted(reads.values()) == [1] * 18


def test_the_graph_has_few_tasks_per_chunk(no_compute):
    cube = xr.DataArray(dsa.zeros((5000, 20, 20), chunks=(1, 20, 20)), dims=("time", "y", "x"))
    with no_compute():
        chart = cube.sop.chart()
    assert len(chart.__dask_graph__()) < 6 * 5000


@pytest.mark.slow
def test_worker_processes_give_the_same_chart():
    lazy = CUBE.chunk(time=4, x=9).sop.chart(tile=13)
    with dask.config.set(scheduler="processes", num_workers=2):
        xr.testing.assert_identical(lazy.compute(), CUBE.sop.chart(tile=13))


@pytest.mark.parametrize("form", ["netcdf", 2, 3])
def test_results_drop_the_inputs_packing_and_codecs(form, tmp_path):
    packing = {"dtype": "int16", "scale_factor": 0.5, "_FillValue": -1}
    CUBE.to_dataset().to_zarr(tmp_path / "in.zarr", zarr_format=2, encoding={"rain": {**packing, "chunks": (5, 9, 9)}})
    cube = xr.open_zarr(tmp_path / "in.zarr")
    for k, result in enumerate([cube.sop.types().to_dataset(), cube.sop.chart(tile=13, reset=True, seed=2**128)]):
        (tmp_path / str(k)).mkdir()
        xr.testing.assert_equal(reopened(result, tmp_path / str(k), form).compute(), result.compute())
        assert all({"long_name", "units"} <= set(array.attrs) for array in result.data_vars.values())


def test_appending_after_one_frame_keeps_the_minutes(tmp_path):
    cube = slow.cube(CUBE.values, freq="10min")
    first = cube[:1].sop.chart()
    first.to_zarr(tmp_path / "chart.zarr")
    cube[1:].sop.chart(resume=first).to_zarr(tmp_path / "chart.zarr", append_dim="time")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "chart.zarr").compute(), cube.sop.chart())


def test_maps_and_tiles_keep_the_grid_mapping():
    ds = CUBE.assign_attrs(grid_mapping="crs").to_dataset().assign(crs=((), 0, {"grid_mapping_name": "mercator"}))
    for array in (ds.sop.types(), ds.sop.frequencies(tile=13), ds.sop.chart(tile=13).alarm):
        assert array[array.attrs["grid_mapping"]].attrs["grid_mapping_name"] == "mercator"


@pytest.mark.parametrize("step", ["frequencies", "ewma"])
def test_frames_masked_in_the_shares_are_skipped(step):
    keep, shares = CUBE.time.dt.hour % 3 > 0, getattr(CUBE.chunk(time=5).sop, step)()
    with xr.set_options(keep_attrs=True):
        xr.testing.assert_equal(shares.where(keep).sop.chart().compute(), CUBE.where(keep).sop.chart())


def test_averaged_shares_are_refused():
    shares = CUBE.sop.frequencies()
    with xr.set_options(keep_attrs=True):
        for averaged in (shares.rolling(time=3).mean(), shares.coarsen(time=3).mean()):
            with pytest.raises(ValueError, match="no longer matches its counts"):
                averaged.sop.chart()


@pytest.mark.parametrize("form", ["netcdf", 3])
@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_times_of_any_resolution_are_saved(unit, form, tmp_path):
    cube = CUBE.assign_coords(time=CUBE.time.values.astype(f"M8[{unit}]"))
    results = cube.sop.chart(), cube.sop.types(), cube.sop.test(), cube.sop.trend_test(), xsop.series.chart(cube)
    for k, result in enumerate(results):
        (tmp_path / str(k)).mkdir()
        np.testing.assert_array_equal(reopened(result, tmp_path / str(k), form).time, CUBE.time)


def test_a_trend_test_of_codes_is_refused():
    with pytest.raises(ValueError, match="needs the values"):
        CUBE.sop.types().sop.trend_test()
