"""``xsop chart`` gives what the accessor gives."""

import inspect
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from archives import PACKED, assert_same_chart, one_file_each, rain, stored

import xsop
from xsop.cli.chart import command
from xsop.io.archive import blocks, lazy
from xsop.jobs import batches
from xsop.jobs.chart import chart_archive
from xsop.jobs.chart_task import ChartTask

SPAN = "2020-10-31T00:30/2020-10-31T04:20"
BASELINE = slice(*SPAN.split("/"))


@pytest.fixture
def cube(tmp_path, monkeypatch):
    """In the file in.nc: noise, then from frame 30 on a slope."""
    monkeypatch.chdir(tmp_path)
    cube = rain(40, (10, 12))
    cube[30:] += np.arange(12) + np.arange(10)[:, None]
    cube.to_netcdf("in.nc", encoding={"rain": PACKED})
    return xr.load_dataarray("in.nc")


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("-o c.nc", {}),
        ("-o c.zarr --zarr-format 2 --batch 25 --tile 5,6 --scope any", {"tile": (5, 6), "scope": "any"}),
        ("-o c.nc --batch 15 --seeds 3 --reset --side lower", {"seeds": 3, "reset": True, "side": "lower"}),
        ("-o c.zarr --missing 0 --missing 0.3 --valid 0 9", {"missing": [0, 0.3], "valid": (0, 9)}),
        (f"-o c.nc --batch 21 --baseline {SPAN} --limit 1", {"baseline": BASELINE, "limit": 1}),
    ],
)
def test_options_and_batches(cube, xsop_chart, words, options):
    xsop_chart("in.nc", *words.split())
    assert_same_chart(stored(words.split()[1]), cube.sop.chart(**options))
    assert os.path.exists("c.zarr/.zmetadata") == ("--zarr-format 2" in words)


def test_every_option_of_the_accessor_has_its_name():
    names = set(inspect.signature(xr.DataArray.sop.chart).parameters) - {"self", "resume"}
    assert names <= {option.name for option in command.params}


def test_regions_and_baseline_from_other_files(cube, xsop_chart):
    regions = (cube.x > 7.55) * xr.ones_like(cube.y) * 7
    regions.rename("basin").to_netcdf("basins.nc")
    cube[:25].to_netcdf("calm.nc")
    xsop_chart("in.nc", "--regions", "basins.nc", "--baseline-files", "calm.nc", "--limit", 0.1, "-o", "c.nc")
    assert_same_chart(stored("c.nc"), cube.sop.chart(regions=regions, baseline=cube[:25], limit=0.1))


def test_a_small_archive_of_single_frames_is_opened_once(cube, xsop_chart, monkeypatch):
    paths = one_file_each(cube[:5], Path("frames"), lambda frame: frame.T.to_dataset())
    monkeypatch.setattr(blocks, "read_slab", None)
    xsop_chart(*paths, "-o", "c.nc")
    assert_same_chart(stored("c.nc"), cube[:5].sop.chart())


def test_batches_shrink_to_bound_memory(cube, monkeypatch):
    monkeypatch.setattr(lazy, "CELLS_PER_TASK", 1200)
    monkeypatch.setattr(batches, "_MOST_BYTES", 500)
    sizes, next_step = [], ChartTask.next_step

    def note_size(task, batch):
        sizes.append(batch.sizes["time"])
        return next_step(task, batch)

    monkeypatch.setattr(ChartTask, "next_step", note_size)
    assert_same_chart(chart_archive("in.nc", "c.zarr").load(), cube.sop.chart())
    assert sizes == [10] * 4


def test_summary_events_and_plot_without_an_output(cube, xsop_chart):
    holed = cube.drop_isel(time=[5, 6])
    holed[9] = np.nan
    holed.to_netcdf("in.nc")
    result = xsop_chart("in.nc", "--events", "e.csv", "--plot", "p.png", "--batch", 30, "--progress")
    chart = holed.sop.chart()
    for phrase in (
        "38 frames of 10 x 12 cells",
        "1 gap in time (the usual step is 00:10:00), between 2020-10-31 00:40:00 and 2020-10-31 01:10:00",
        "1 frame skipped",
        f"Alarms in {int(chart.alarm.sum())} of 38 frames",
        "not independent",
    ):
        assert phrase in result.out
    assert "38 of 38" in result.err
    found = pd.read_csv("e.csv", parse_dates=["start", "end", "peak_time"])
    pd.testing.assert_frame_equal(found, chart.sop.events(), check_dtype=False)
    assert sorted(os.listdir()) == ["e.csv", "in.nc", "p.png"]


def test_other_calendars(cube, xsop_chart):
    cube = cube.assign_coords(time=xr.date_range(end="2001-02-30", periods=41, calendar="360_day").delete(3))
    cube[:20].to_netcdf("a.nc")
    cube[20:].to_netcdf("b.nc")
    assert "1 gap" in xsop_chart("a.nc", "-o", "c.zarr").out
    assert "2001-02-30" in xsop_chart("b.nc", "-o", "c.zarr", "--append", "--events", "e.csv").out
    assert_same_chart(stored("c.zarr"), cube.sop.chart())
    assert pd.read_csv("e.csv").end.iloc[-1] == "2001-02-30 00:00:00"


def test_frames_without_times(cube, xsop_chart):
    cube.drop_vars("time").rename(time="shot").to_netcdf("in.nc")
    assert "--time" in xsop_chart("in.nc", status=2).err
    xsop_chart("in.nc", "--time", "shot", "-o", "c.nc", "--batch", 25)
    assert_same_chart(stored("c.nc"), xr.load_dataarray("in.nc").sop.chart(time="shot"))
    assert "has none" in xsop_chart("in.nc", "--time", "shot", "-o", "c.nc", "--append", status=2).err
    cube[0].drop_vars("time").to_netcdf("in.nc")
    assert "1 frame of" in xsop_chart("in.nc").out


@pytest.mark.parametrize("labels", [pd.to_timedelta(np.arange(40), "h"), [f"shot{k}" for k in range(40)]])
def test_lead_times_and_names_as_labels(cube, xsop_chart, labels):
    cube.assign_coords(time=labels).to_netcdf("in.nc")
    xsop_chart("in.nc", "-o", "c.nc", "--batch", 25)
    assert_same_chart(stored("c.nc"), cube.assign_coords(time=labels).sop.chart())


def test_point_events(cube, xsop_chart):
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2024-03-01") + pd.to_timedelta(rng.integers(0, 9, 500), "D")
    table = pd.DataFrame({"Date": days, "Lon": rng.uniform(20, 32, 500), "Lat": rng.uniform(45, 55, 500)})
    table.to_csv("fires.csv", sep=";", decimal=",", index=False)
    words = "fires.csv --cell 1 --period 1D --bounds 20 45 32 55 -o c.zarr --append --end"
    assert "left out" in xsop_chart(*words.split(), "2024-03-05").err
    xsop_chart(*words.split(), "2024-03-10")
    assert_same_chart(
        stored("c.zarr"), xsop.bin_points(table, cell=1, period="1D", bounds=(20, 45, 32, 55)).sop.chart()
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("absent.nc", "absent.nc"),
        ("in.nc -o in.nc", "is an input"),
        ("*.nc --plot in.nc", "is an input"),
        ("in.nc -o c.txt", ".zarr"),
        ("in.nc -o nowhere/c.nc", "folder"),
        ("in.nc -o c.nc --events c.nc", "overwrite each other"),
        ("in.nc -o c.nc --plot c.doc", ".png"),
        ("in.nc -o c.nc --zarr-format 2", "is NetCDF"),
        ("in.nc -o c.nc --plot c.png --kind first_alarm", "kind"),
        ("in.nc --append", "--output"),
        ("in.nc -o c.nc --recompute", "--append"),
        ("in.nc -o c.zarr --lam 2", "lam"),
        ("in.nc -o c.zarr --var snow", "'rain'"),
        ("in.nc -o c.nc --delay 10", "too small"),
        ("in.nc --baseline 2020-13", "--baseline takes"),
        ("in.nc --baseline 01.10.2020/02.11.2020", "--baseline takes"),
        ("in.nc --baseline 1999/2000 --batch 5", "no frame"),
        ("in.nc --cell 1", "--cell is for"),
        ("fires.csv --cell 1", "--period"),
        ("in.nc --workers 0", "workers"),
        ("in.nc --scheduler threads", "address"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cube, xsop_chart, words, cause):
    assert cause in xsop_chart(*words.split(), status=2).err
    assert set(os.listdir()) - {".c.zarr.xsop"} == {"in.nc"}


@pytest.mark.parametrize("tile", [None, 5])
@pytest.mark.parametrize(("step", "cause"), [("chart", "is a chart"), ("frequencies", "shares"), ("ewma", "shares")])
def test_a_saved_result_is_not_taken_for_an_archive(cube, xsop_chart, step, cause, tile):
    getattr(cube.sop, step)(tile=tile).to_netcdf("result.nc")
    assert cause in xsop_chart("result.nc", status=2).err


@pytest.mark.parametrize("tiles", [[], ["--tile", 5]])
def test_a_map_of_several_members_is_refused_before_the_work(cube, xsop_chart, tiles):
    cube.expand_dims(member=2).to_netcdf("members.nc")
    words = ["members.nc", *tiles, "-o", "c.nc", "--plot", "c.png", "--kind"]
    assert "'member'" in xsop_chart(*words, "first_alarm", status=2).err
    assert not os.path.exists("c.nc")
    xsop_chart(*words, "timeline")
    assert os.path.getsize("c.png") > 0


def test_the_real_storm(shared, xsop_chart, tmp_path):
    """Against independence the raw statistic falls as the wet share of the frame grows."""
    paths = sorted((shared / "data/archives/bom").glob("*.nc"))[::12]
    xsop_chart(*paths, "-o", tmp_path / "c.nc")
    wet = (xsop.open_cube(paths) > 0).mean(("y", "x"))
    assert np.corrcoef(stored(tmp_path / "c.nc").raw, wet)[0, 1] < -0.95
