"""Whole jobs on remote inputs and outputs give what they give on a disk."""

import os
import pickle
import shutil
from pathlib import Path

import pytest
import xarray as xr
from archives import assert_same_chart, assert_same_cube, contents, one_file_each, rain, stored

import xsop

CUBE = rain(24, (20, 20))


def publish(web, s3=None):
    """Settle the site's files, and copy them to the bucket."""
    for path in web.site.rglob("*"):
        os.utime(path, (1e9, 1e9))
        if s3 and path.is_file():
            s3.put(path.relative_to(web.site).as_posix(), path.read_bytes())


def flags(s3):
    options = [f"endpoint_url={s3.url}", "config_kwargs.retries.total_max_attempts=1", "key=dummy", "secret=s3cr3t"]
    return [word for option in options for word in ("--storage-option", option)]


def test_failing_servers_give_the_same_chart_and_each_file_once(web, s3, xsop_chart):
    size = sum(path.stat().st_size for path in one_file_each(CUBE, web.site / "in"))
    publish(web, s3)
    for server, root in ((web, web.url), (s3, s3.root)):
        server.fail_one_in_ten()
        xsop_chart(f"{root}/in", "-o", "c.zarr", "--skip-damaged", *flags(s3))
        assert_same_chart(stored("c.zarr"), CUBE.sop.chart())
        assert size <= sum(server.sizes) <= 1.2 * size
        server.reset()
        assert "No new frames" in xsop_chart(f"{root}/in", "-o", "c.zarr", "--append", *flags(s3)).out
        assert len(server.gets(".nc")) <= 1  # to check the grid on
        assert not any(b"s3cr3t" in data for data in contents(Path()).values())


def test_an_archive_beyond_the_scratch_space_is_fetched_once(web, xsop_chart, monkeypatch):
    cube = rain(60, (10, 10))
    size = sum(path.stat().st_size for path in one_file_each(cube, web.site, name="%d%H%M.nc", engine="scipy"))
    publish(web)
    monkeypatch.setenv("XSOP_SCRATCH_GB", str(0.7 * size / 1e9))
    xsop_chart(web.url, "-o", "c.nc", "--append")
    assert_same_chart(stored("c.nc"), cube.sop.chart())
    assert len(web.gets(".nc")) == 60


@pytest.mark.parametrize("broken", ["in.zarr/rain/c/1/0/0", "in/frame_897.nc"])
@pytest.mark.parametrize("status", [403, 503])
def test_a_failure_to_fetch_is_never_stored_as_missing(web, xsop_chart, broken, status):
    CUBE[:6].chunk(time=2).to_zarr(web.site / "in.zarr")
    one_file_each(CUBE[:6], web.site / "in")
    publish(web)
    words = f"{web.url}/{broken.partition('/')[0]}", "-o", "c.nc", "--append", "--skip-damaged"
    web.reset(lambda method, path: status if method == "GET" and path.endswith(broken) else None)
    assert f"answered {status}" in xsop_chart(*words, status=2).err
    web.reset()
    xsop_chart(*words)
    assert_same_chart(stored("c.nc"), CUBE[:6].sop.chart())


def test_stores_open_from_any_server_also_zipped_or_sharded(web, s3):
    cube = CUBE[:6]
    cube.to_zarr(web.site / "plain", zarr_format=2, consolidated=False)
    cube.to_zarr(web.site / "shards.zarr", encoding={"rain": {"chunks": (1, 10, 20), "shards": (4, 20, 20)}})
    shutil.make_archive(web.site / "z.zarr", "zip", web.site / "plain")
    publish(web, s3)
    for root in (web.url, s3.root):
        for name in ("plain", "shards.zarr", "z.zarr.zip"):
            lazy = xsop.open_cube(f"{root}/{name}", storage_options=s3.options)
            assert_same_cube(pickle.loads(pickle.dumps(lazy))[1:], cube[1:])


@pytest.mark.parametrize("name", ["c.nc", "c.zarr"])
def test_a_chart_on_s3_grows_and_is_drawn(s3, xsop_chart, name):
    os.mkdir("in")
    for start in (0, 3):
        CUBE[start : start + 3].to_netcdf(f"in/{start}.nc")
        chart = xsop.chart_archive("in", f"{s3.root}/{name}", append=True, storage_options=s3.options)
    assert_same_chart(chart.compute(), CUBE[:6].sop.chart())
    xsop_chart("in", "-o", f"{s3.root}/{name}", "--append", "--plot", f"{s3.root}/c.png", *flags(s3))
    assert s3.client.get_object(Bucket=s3.bucket, Key="c.png")["Body"].read(4) == b"\x89PNG"


def test_a_signed_link_is_neither_printed_nor_stored(web, xsop_chart):
    CUBE[:4].to_netcdf(web.site / "a.nc")
    (web.site / "b.nc").write_bytes(b"rubbish")
    publish(web)
    links = [f"{web.url}/{name}?sig=s3cr3t" for name in ("a.nc", "b.nc")]
    said = xsop_chart(*links, "-o", "c.zarr", "--append", "--skip-damaged", "--events", "e.csv")
    assert "b.nc" in said.err and "s3cr3t" not in said.out + said.err
    assert not any(b"s3cr3t" in data for data in contents(Path()).values())
    cube = xsop.open_cube(links[0])
    assert "s3cr3t" not in repr(cube) + repr(cube.encoding)
    xr.testing.assert_equal(cube, CUBE[:4])
