"""Resuming equals one whole run, bit for bit; and charts of format 1 resume for ever."""

from pathlib import Path

import numpy as np
import pytest
import slow
import xarray as xr

import xsop

CUBE = slow.rainy((70, 24, 26), gaps=0.1).assign_coords(y=np.arange(24.0), x=np.arange(26.0))
CUBE[[29, 30, 50]] = np.nan
CUBE[35:45, :12] = np.nan
CUBE = CUBE.assign_coords(half=("time", np.arange(70) % 2))
EARLY = slice(None, "2020-01-02T20")
REGIONS = np.arange(26) // 13 + 2 * (np.arange(24)[:, None] // 12)
DESIGNS = [
    {},
    {"lam": 0.2, "arl0": 20, "reset": True, "seeds": 3, "seed": 2**70, "side": "lower"},
    {"window": 2, "missing": 3, "valid": (0, None)},
    {"statistic": "acf", "delay": (0, -1), "limit": 0.02, "center": 0.01},
    {"classes": "rotation"},
    {"tile": (12, 13), "scope": "any"},
    {"regions": REGIONS},
    {"baseline": EARLY, "season": "half", "tile": (24, 13)},
]


def joined(*charts):
    return xr.concat(charts, "time", data_vars="minimal", coords="minimal", compat="equals")


@pytest.mark.parametrize("design", DESIGNS)
def test_resuming_a_stored_chart_equals_one_run(design, tmp_path, no_compute):
    whole = CUBE.sop.chart(**design)
    CUBE[:46].sop.chart(**design).to_netcdf(tmp_path / "first.nc")
    with xr.open_dataset(tmp_path / "first.nc", chunks={"time": 9}) as first:
        with no_compute():
            second = CUBE[46:51].chunk(time=2, x=7).sop.chart(resume=first)
        third = CUBE[51:].sop.chart(resume=second, **design)  # repeating the options is no conflict
        xr.testing.assert_equal(joined(first, second, third).compute(), whole)
        assert third.attrs == whole.attrs


@pytest.mark.parametrize("cut", [1, 30, 31, 40])
def test_a_cut_chart_resumes_from_its_own_last_frame(cut):
    whole = CUBE.sop.chart()
    xr.testing.assert_identical(
        CUBE[cut:].sop.chart(resume=whole.isel(time=[cut - 1])), whole.isel(time=slice(cut, None))
    )


def test_a_step_a_single_frame_or_no_frame_resumes():
    first, whole = CUBE[:20].sop.chart(), CUBE.sop.chart()
    xr.testing.assert_identical(CUBE[20:].sop.frequencies().sop.chart(resume=first), whole.isel(time=slice(20, None)))
    np.testing.assert_array_equal(CUBE[20].sop.chart(resume=first).statistic, whole.statistic[20:21])
    for nothing in (CUBE[:0], CUBE.chunk()[:0]):
        assert nothing.sop.chart(resume=first).sizes["time"] == 0


def test_frames_with_names_resume_in_the_order_given():
    shots = CUBE[:12].assign_coords(time=[f"shot{k}" for k in range(12)])
    first = shots[:11].sop.chart()
    xr.testing.assert_identical(shots[11:].sop.chart(resume=first), shots.sop.chart().isel(time=[11]))
    with pytest.raises(ValueError, match="'shot9' is in the chart"):
        shots[9:].sop.chart(resume=first)


def test_frames_without_labels_are_counted_on():
    dry = xr.DataArray(np.zeros((9, 12, 12)), dims=("time", "y", "x"))
    first = dry[:4].sop.chart()
    second = dry[4].sop.chart(resume=first)
    xr.testing.assert_identical(joined(first, second, dry[5:].sop.chart(resume=second)), dry.sop.chart())
    with pytest.raises(ValueError, match="Resume from the cube"):
        dry[4:].sop.frequencies().sop.chart(resume=first)


@pytest.mark.parametrize(
    ("new", "options", "message"),
    [
        (CUBE[19:], {}, "19:00:00 is not later than"),
        (CUBE[20:], {"lam": 0.2}, "lam=0.2 conflicts with lam=0.1"),
        (CUBE[20:], {"tile": 12}, "tile="),
        (CUBE[20:], {"missing": 0}, "missing="),
        (CUBE[20:], {"baseline": EARLY}, "baseline="),
        (CUBE[20:].chunk().sop.types(delay=2), {}, "delay="),
        (CUBE[20:].rename("snow"), {}, "var='snow'"),
        (CUBE[20:, 1:], {}, r"shape=\(23, 26\) conflicts"),
        (CUBE[20:, ::-1], {}, "another grid: y runs from 23 to 0"),
        (CUBE[20:].expand_dims(member=2), {}, "member"),
        (CUBE[20:].drop_vars("time"), {}, "has time labels"),
        (CUBE[20:].convert_calendar("noleap"), {}, "calendar"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(new, options, message):
    with pytest.raises(ValueError, match=message):
        new.sop.chart(resume=CUBE[:20].sop.chart(), **options)


@pytest.mark.parametrize("chart", [lambda cube, **more: cube.sop.chart(**more), xsop.series.chart])
def test_another_member_is_warned_of(chart):
    def labelled(cube, member, day):
        crs = xr.Variable((), day, {"grid_mapping_name": "latitude_longitude"})  # its value means nothing
        return cube.assign_coords(member=member, issued=np.datetime64(f"2020-01-0{day}", "us"), crs=crs, height=np.nan)

    earlier = chart(labelled(CUBE[:20], "a", 1))
    assert chart(labelled(CUBE[20:], "a", 2), resume=earlier).sizes["time"] == 50
    with pytest.warns(UserWarning, match="member=b, and the chart in resume= has member=a"):
        chart(labelled(CUBE[20:], "b", 2), resume=earlier)


def test_a_step_that_lacks_the_charts_missing_rule_is_refused():
    with pytest.raises(ValueError, match="missing="):
        CUBE[20:].sop.frequencies().sop.chart(resume=CUBE[:20].sop.chart(missing=0))


def test_a_damaged_or_later_chart_is_refused():
    first = CUBE[:20].sop.chart()
    cases = {
        "lost its state": first.drop_vars("state"),
        "with its attributes": first.drop_attrs(),
        "not in time order": first.isel(time=[3, 1]),
        "format 2": first.assign_attrs(xsop_format=2),
        "tie_hash=2": first.assign_attrs(tie_hash=2),
    }
    for message, earlier in cases.items():
        with pytest.raises(ValueError, match=message):
            CUBE[20:].sop.chart(resume=earlier)


STORED = {
    "plain": {},
    "regions": {"regions": REGIONS, "window": 2, "seeds": 2, "missing": 4},
    "baseline": {"tile": (24, 13), "baseline": EARLY, "season": "half", "reset": True},
}


def lasting_cube():
    """Made without a random generator, whose streams NumPy may change."""
    t, i, j = np.ogrid[:60, :24, :26]
    values = np.maximum((t * 7919 + i * 104729 + j * 1299709 + i * j * (t + 3)) % 23 - 16.0, 0)
    values[47:54] += j  # a slope, so that the charts are in alarm where they resume
    return slow.cube(np.where((i * j + t) % 37 == 0, np.nan, values)).assign_coords(half=("time", np.arange(60) % 2))


@pytest.mark.parametrize("name", STORED)
def test_charts_of_format_1_resume_and_recompute(name):
    """These files were written by the first release. Never write them again."""
    stored, cube = xr.load_dataset(Path(__file__).parent / "format1" / f"{name}.nc"), lasting_cube()
    resumed = cube[50:].sop.chart(resume=stored.isel(time=slice(50)))
    xr.testing.assert_allclose(resumed, stored.isel(time=slice(50, None)), rtol=1e-12, atol=1e-15)
    assert resumed.xsop_format == 1
    np.testing.assert_allclose(cube.sop.chart(**STORED[name]).raw, stored.raw, rtol=1e-12, atol=1e-15)
    assert (
        stored.sop.events()["frames"].sum() >= stored.alarm.any([d for d in stored.alarm.dims if d != "time"]).sum() > 0
    )


def test_a_chart_of_format_2_resumes():
    """Written from ``lasting_cube`` with tile=(24, 13), baseline=EARLY and assurance=0.9. Never write it again."""
    stored = xr.load_dataset(Path(__file__).parent / "format2" / "baseline.nc")
    resumed = lasting_cube()[50:].sop.chart(resume=stored.isel(time=slice(50)))
    xr.testing.assert_allclose(resumed, stored.isel(time=slice(50, None)), rtol=1e-12, atol=1e-15)
    assert resumed.xsop_format == 2
    assert resumed.alarm.any()


def test_other_tiles_or_a_masked_end_are_refused():
    first = CUBE[:20].sop.chart(tile=12)
    with pytest.raises(ValueError, match="tile_y_number="):
        CUBE[20:].sop.chart(resume=first.sortby("tile_y", ascending=False))
    with pytest.raises(ValueError, match="tile_y_number="):
        CUBE[20:].sop.frequencies(tile=12).isel(tile_y=1).sop.chart(resume=first.isel(tile_y=0))
    with pytest.raises(ValueError, match="has been masked"):
        CUBE[20:].sop.chart(resume=first.where(first.time < first.time[9]).assign_attrs(first.attrs))


def test_an_arl0_without_effect_is_not_recorded():
    assert "arl0" not in CUBE.sop.chart(limit=0.1, arl0=100).attrs
