"""The plot and the report of an audit, from findings written down here."""

import dataclasses
import re
import shutil

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import dates

import xsop  # noqa: F401
from xsop.plot.audit import report
from xsop.plot.audit.evidence import Evidence
from xsop.plot.audit.field import ShownField
from xsop.plot.audit.timeline import plot_review
from xsop.results.audit import Box, Finding, Review
from xsop.results.kinds import KINDS
from xsop.results.timeline import Timeline

ODD_NAME = r"<b id=named>rain</b> & $\nosuchmacro$ {{ 7 * 7 }} 雨"
TIMES = pd.date_range("2021-03-01", periods=60, freq="5min").to_numpy()
CUBE = xr.DataArray(np.random.default_rng(0).normal(size=(60, 20, 30)), {"time": TIMES}, ("time", "y", "x"), "rain")
BOX = Box(3, 5, 10, 14)


def written(kind, first, last, sentence, *score_and_measure, **fields):
    """A finding that carries its sentence as its symptom, for ``reviewed``."""
    return Finding(kind, first, last, *score_and_measure, symptom=sentence, **fields)


def reviewed(*findings, cube=CUBE):
    time, *_, y, x = cube.dims
    attrs = {"variable": cube.name, "time_dim": time, "y_dim": y, "x_dim": x}
    series = {"mean": cube.mean((y, x)).assign_attrs(long_name=f"mean of {cube.name}")}
    audit, times = xr.Dataset(coords=cube.coords, attrs=attrs), cube.get_index(time).to_numpy()
    messages = {finding: finding.symptom for finding in findings}
    shape = cube.shape[-2:]
    return Review(
        audit, 6.0, Timeline(times), shape, ("The verdict.",), findings, messages, ("No yearly cycle.",), series
    )


def of_each_kind(text="Something"):
    extra = {
        "cycle": {"frames": np.arange(2, 60, 12), "profile": xr.DataArray([0, 7.0], {"minute": [0, 5]})},
        "fixed": {"maps": (CUBE[0].assign_attrs(long_name=text),), "history": xr.DataArray([1, 8], {"at": [0, 30]})},
        "file": {"span": (None, None)},
    }
    return [
        written(kind, 4 * k, 4 * k + 1, f"{text} is a {kind}.", 9.0, "mean", box=BOX, **extra.get(kind, {}))
        for k, kind in enumerate(KINDS)
    ]


def meshes(finding, cube=CUBE, field=None):
    review = reviewed(finding, cube=cube)
    figure = Evidence(review, ShownField(cube if field is None else field, review))
    return [ax for ax in figure.picture(finding).figure.axes if hasattr([None, *ax.collections][-1], "get_coordinates")]


@pytest.fixture(scope="module")
def open_page(tmp_path_factory):
    """Open a report in a browser without a network. Gives the page, and what it asked for or complained of."""
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("needs Chromium on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, args=["--disable-background-networking"])

        def opened(review, field=None):
            path, page, noise = tmp_path_factory.mktemp("report") / "audit.html", browser.new_page(offline=True), []
            report.write_report(review, path, field)
            page.on("request", lambda request: request.url == path.as_uri() or noise.append(request.url))
            page.on("console", lambda message: noise.append(message.text))
            page.goto(path.as_uri())
            return page, noise

        yield opened
        browser.close()


def test_the_report_in_a_browser(open_page):
    cube = CUBE.rename(ODD_NAME).assign_attrs(units=ODD_NAME, title=ODD_NAME)
    page, noise = open_page(reviewed(*of_each_kind(ODD_NAME), cube=cube), cube)
    assert noise == []
    assert page.locator("section").evaluate_all("all => all.map(s => s.id)")[:3] == ["verdict", "timeline", "findings"]
    assert page.title() == page.inner_text("h1") == f"Audit of {ODD_NAME}"
    assert page.locator("article h3").all_inner_texts() == [f"{ODD_NAME} is a {kind}." for kind in KINDS]
    assert page.inner_text(".source") == ODD_NAME
    assert page.locator("#named, script").count() == 0
    assert "2021-03-01 02:00 to 2021-03-01 02:05" in page.inner_text("#finding-7")
    widths = page.locator("img").evaluate_all("all => all.map(i => i.naturalWidth)")
    assert len(widths) == len(KINDS)  # the timeline, and all but the file without a time
    assert min(widths) > 1000
    page.get_by_label("Finding 4", exact=True).click()
    assert page.locator("article:target").get_attribute("class") == f"card {list(KINDS)[3]}"
    page.set_viewport_size({"width": 360, "height": 640})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_thousands_of_gaps_are_summed_up(open_page):
    times = pd.date_range("2021-03-01", periods=30_000, freq="5min").delete(slice(5, None, 6))
    cube = xr.DataArray(np.zeros((times.size, 2, 2)), {"time": times}, ("time", "y", "x"))
    gaps = [written("gap", k, k + 1, "A frame is missing.") for k in range(4, times.size - 1, 5)]
    page, _ = open_page(reviewed(*gaps, written("empty", 7, 7, "A frame is empty."), cube=cube))
    assert page.locator("nav a").all_inner_texts() == ["1 empty spell", "4,999 gaps"]
    assert page.locator("article h3").all_inner_texts()[2:] == ["A frame is empty.", "4,997 more gaps"]
    assert page.evaluate("document.body.scrollHeight") < 4000
    assert len(page.content()) < 500_000


def test_findings_go_into_a_table_when_the_pictures_have_filled_their_room(monkeypatch):
    monkeypatch.setattr(report, "_PICTURE_BYTES", 1)
    page = report.render_report(reviewed(*(written("frame", k, k, f"Odd {k}.", 7.0, "mean") for k in range(4))))
    assert re.findall("<h3>(.*)</h3>", page) == ["Odd 0.", "3 more spells of odd frames"]
    assert "<td>Odd 3.</td>" in page


def test_only_the_frames_shown_are_read_and_a_damaged_one_is_left_out():
    read = set()

    def reading(block, block_id):
        read.add(block_id[0])
        if block_id[0] == 22:
            raise OSError("cut short")
        return block

    lazy = CUBE.copy(data=CUBE.chunk(time=1).data.map_blocks(reading, meta=CUBE.values[:0]))
    axes = meshes(finding := written("empty", 20, 21, "Empty.", example=21), field=lazy)
    assert sorted(read) == [19, 21, 22] == report.pictured_frames(reviewed(finding))
    assert [ax.get_title() for ax in axes] == ["before: 2021-03-01 01:35", "2021-03-01 01:45"]
    np.testing.assert_array_equal([ax.collections[0].get_array() for ax in axes], CUBE[[19, 21]])


def test_frames_are_found_by_their_times_and_slices():
    members = xr.concat([-CUBE, CUBE], "member").transpose("time", ...)
    axes = meshes(written("break", 30, 30, "New.", at={"member": 1}, reach=12), members, members[:10:-1])
    np.testing.assert_array_equal([ax.collections[0].get_array() for ax in axes], CUBE[[18, 29, 30, 41]])


@pytest.mark.parametrize(
    ("field", "message"),
    [("radar.nc", "not str"), (CUBE[:, 1:], r"\(19, 30\) cells"), (CUBE.assign_coords(time=TIMES + 1), "none of")],
)
def test_another_cube_is_refused_and_the_old_report_stays(field, message, tmp_path):
    (path := tmp_path / "audit.html").write_text("old")
    with pytest.raises(ValueError, match=message):
        report.write_report(reviewed(), path, field)
    assert path.read_text() == "old"


@pytest.mark.parametrize("step", [1, -1])
def test_north_is_up(step):
    cube = CUBE.assign_coords(y=np.arange(20.0)[::step], x=np.arange(30.0))
    assert not any(ax.yaxis_inverted() for ax in meshes(written("empty", 1, 1, "Empty."), cube))


def test_a_spoke_is_outlined_at_its_azimuth():
    coords = {"time": TIMES[:3], "azimuth": np.arange(360) + 0.5, "range": 500 + 1000 * np.arange(50.0)}
    sweep = xr.DataArray(np.zeros((3, 360, 50)), coords)
    detail, *_, top = meshes(written("frame", 1, 1, "A spoke.", box=Box(270, 270, 20, 49)), sweep)
    east, north = top.lines[0].get_data()
    assert np.abs(np.degrees(np.arctan2(east, north)) % 360 - 270.5).max() == pytest.approx(2.5)
    assert np.hypot(east, north).max() == pytest.approx(50, abs=0.01)
    np.testing.assert_allclose([np.mean(detail.get_xlim()), np.mean(detail.get_ylim())], [-33, 0], atol=1)


@pytest.mark.parametrize(
    ("times", "period"),
    [
        (xr.date_range("2001-02-30", periods=60, calendar="360_day", use_cftime=True), "2001-02-30 to 2001-04-29"),
        (pd.date_range("2001-01-01", periods=60, freq="MS"), "2001-01 to 2005-12"),
        (np.r_[TIMES[30:], TIMES[:29], TIMES[3]], "2021-03-01 00:00 to 2021-03-01 04:55"),
        (pd.timedelta_range(0, periods=60, freq="h"), "0 days 00:00:00 to 2 days 11:00:00"),
        (np.arange(60), "time 0 to time 59"),
        ([f"run {k}" for k in range(60)], "run 0 to run 59"),
    ],
)
def test_times_of_any_kind(times, period):
    cube = CUBE[:, :4, :4].assign_coords(time=times)
    findings = written("gap", 40, 41, "A gap."), written("break", 9, 9, "A break.", 7.0, "mean")
    assert f"<dd>{period}</dd>" in report.render_report(reviewed(*findings, cube=cube))


def test_a_code_has_a_colour_of_its_own_and_leaves_the_scale_to_the_others():
    cube = CUBE.copy()
    cube[5, :4] = -9999
    for finding in (written("code", 5, 5, "A code.", measure="minimum"), written("empty", 6, 6, "Empty.")):
        mesh = next(ax for ax in meshes(finding, cube) if "00:25" in ax.get_title()).collections[0]
        pink = (mesh.to_rgba(mesh.get_array()) == mesh.cmap.get_over()).all(axis=-1)
        np.testing.assert_array_equal(pink, cube[5] == -9999)
        assert -4 < mesh.norm.vmin < -2


def test_an_audit_is_plotted_by_its_accessor():
    audit = CUBE.where(CUBE.time != TIMES[7]).sop.audit()
    lanes, cells, *_ = audit.sop.plot(threshold=50)
    plt.close("all")
    assert [text.get_position()[0] for text in lanes.texts] == [dates.date2num(TIMES[7])]
    assert cells.lines[0].get_ydata()[6:9].tolist() == [600, 0, 600]
    for obj, options in ((audit, {"at": TIMES[0]}), (CUBE, {"threshold": 5})):
        with pytest.raises(ValueError, match="an audit"):
            obj.sop.plot(**options)


def test_a_cube_with_odd_cells_names_and_coordinates():
    cube = CUBE[:9].where(CUBE.time != TIMES[7]).where(CUBE[0] < 2, np.inf).rename("line\n\udcff" * 99)
    cube = cube.assign_coords(time=pd.period_range("2020-01", periods=9, freq="M"), y=np.zeros(20), x=CUBE.x * np.nan)
    finding = written("empty", 7, 7, "Empty.", measure="mean")
    review = dataclasses.replace(
        reviewed(finding, cube=cube), time=Timeline(cube.indexes["time"].to_timestamp().values)
    )
    assert "The frame and its neighbours." in report.render_report(review, cube)


def test_small_features_are_ringed():
    cube = CUBE.assign_coords(y=100.0 - np.arange(20), x=2.0 * np.arange(30))
    boxes = Box(1, 3, 4, 4), Box(9, 9, 20, 22)
    spots = tuple(Finding("fixed", 0, 59, box=box, cells=np.ones(box.shape, bool)) for box in boxes)
    finding = written("fixed", 0, 59, "Clutter.", maps=(CUBE[0],), members=spots)
    assert meshes(finding, cube)[0].lines[0].get_xydata().tolist() == [[8, 98], [42, 91]]


def test_one_empty_frame():
    cube = CUBE[:1] * np.nan
    assert "Nothing was found" in report.render_report(reviewed(cube=cube))
    assert (
        report.render_report(reviewed(written("empty", 0, 0, "Empty.", measure="mean"), cube=cube), cube).count("<img")
        == 2
    )


def test_the_plot_marks_findings_on_their_measure():
    review = reviewed(written("frame", 7, 8, "Odd.", 9.0, "mean"), written("break", 30, 30, "New.", 7.0, "mean"))
    lanes, mean = plot_review(dataclasses.replace(review, series={**review.series, "ties": CUBE[:, 0, 0] * 0}))
    plt.close("all")
    t = dates.date2num(TIMES)
    assert [label.get_text() for label in lanes.get_yticklabels()] == ["1 break", "1 spell of odd frames"]
    assert {text.get_text(): text.get_position() for text in lanes.texts} == {"2": (t[30], 0), "1": (t[7], 1)}
    line, rings, cut = mean.lines
    np.testing.assert_array_equal(line.get_data(), [t, review.series["mean"]])
    np.testing.assert_array_equal(rings.get_xdata(), t[7:9])
    assert t[29] < cut.get_xdata()[0] < t[30]
