"""``chart_archive`` and ``audit_archive``: the commands' jobs, from Python."""

import inspect
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
import xarray as xr
from archives import assert_same_chart, rain

import xsop
from xsop.cli import audit, chart
from xsop.jobs.keywords import ChartKeywords, JobKeywords

CUBE = rain(40, (10, 12))


@pytest.fixture(autouse=True)
def archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    CUBE.to_netcdf("in.nc")


def test_keywords_flags_and_methods_have_the_same_names():
    def names(function):
        return set(inspect.signature(function).parameters) - {"self", "resume", "paths_or_glob", "source", "data"}

    opening, accessor = names(xsop.open_cube), xr.DataArray.sop
    assert opening | names(accessor.chart) <= set(ChartKeywords.__annotations__)
    assert opening | names(accessor.audit) <= set(JobKeywords.__annotations__)
    for keywords, module in ((ChartKeywords, chart), (JobKeywords, audit)):
        assert set(keywords.__annotations__) <= {option.name for option in module.command.params}


@pytest.mark.parametrize("baseline", ["2020-10-31T00:00/2020-10-31T04:00", slice(None, "2020-10-31T04:00"), CUBE[:25]])
def test_the_stored_chart_comes_back_lazily(baseline):
    regions = xr.ones_like(CUBE[0], int).drop_vars("time").where(CUBE.x > 7.55, 2)
    options = {"limit": 0.1, "regions": regions}
    with xsop.chart_archive(Path("in.nc"), Path("c.nc"), baseline=baseline, batch=10, **options) as found:
        assert found.statistic.chunks
        xr.testing.assert_equal(found.load(), CUBE.sop.chart(baseline=CUBE[:25], **options))


def test_bad_options_are_refused_in_python_s_words():
    with pytest.raises(TypeError, match=r"'tiles'\. Did you mean 'tile'"):
        xsop.chart_archive("in.nc", "c.zarr", tiles=4)
    with pytest.raises(ValueError, match="recompute=True needs append=True"):
        xsop.audit_archive("in.nc", "a.zarr", recompute=True)
    with pytest.raises(ValueError, match="Give a path"):
        xsop.chart_archive(CUBE, "c.zarr")


def test_it_runs_on_the_user_s_client():
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, protocol="inproc://", dashboard_address=None) as client:
        found = xsop.chart_archive("in.nc", "c.zarr", batch=25)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
        assert client.status == "running"
    assert_same_chart(found.load(), CUBE.sop.chart())


def test_a_notebook_gets_one_line_of_progress_that_is_updated(monkeypatch):
    display = pytest.importorskip("IPython.display")
    shown = []
    monkeypatch.setattr(sys.modules["IPython"], "get_ipython", lambda: SimpleNamespace(kernel=None))
    for name in ("display", "update"):
        monkeypatch.setattr(display.DisplayHandle, name, lambda _, data, raw, how=name: shown.append((how, data)))
    xsop.chart_archive("in.nc", "c.zarr", batch=25, progress=True)
    assert [how for how, _ in shown] == ["display"] + ["update"] * (len(shown) - 1)
    assert shown[-1][1]["text/plain"].endswith("100%, 40 of 40")
