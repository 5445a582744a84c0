"""Outputs on S3: one writer at a time, and no bucket made by mistake."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import xarray as xr

from xsop.io import remote
from xsop.io.output.atomic import save_dataset
from xsop.io.output.store import Output
from xsop.io.remote import lease

LOCK = ".c.zarr.xsop/lock"


@pytest.fixture
def output(s3, monkeypatch):
    monkeypatch.setattr(lease, "SECONDS", 1.5)
    with remote.session(s3.options):
        yield Output(f"{s3.root}/c.zarr")


def frames(start, stop):
    return iter([xr.Dataset(coords={"time": range(start, stop)}).assign(level=lambda ds: ds.time * 0.5)])


def test_of_writers_that_start_together_one_gets_in(output, s3):
    def write(_):
        try:
            with output.locked():
                time.sleep(1)
        except OSError as error:
            return str(error)

    with ThreadPoolExecutor(4) as pool:
        refusals = list(filter(None, pool.map(write, range(4))))
    assert len(refusals) == 3 and all("Another run is writing" in text for text in refusals)
    s3.reset()
    with output.locked():  # a lease that was given back is not waited for
        assert sum(method == "HEAD" and LOCK in path for method, path in s3.requests) == 1


def test_the_lease_of_a_dead_writer_lapses(output, s3):
    s3.put(LOCK, b"never renewed")
    with output.locked():
        output.replace(frames(0, 3), "time")
    assert output.exists()


def test_a_writer_that_has_lost_its_lease_writes_nothing(output, s3):
    with output.locked():
        output.replace(frames(0, 3), "time")
        s3.put(LOCK, b"another writer's")
        time.sleep(lease.SECONDS / 2)
        s3.reset()
        with pytest.raises(OSError, match="taken over"):
            output.append(frames(3, 5), "time", 3)
    assert all(LOCK in path for method, path in s3.requests if method == "PUT")
    assert s3.client.get_object(Bucket=s3.bucket, Key=LOCK)["Body"].read() == b"another writer's"


def test_a_server_without_conditional_writes_draws_a_warning(output, s3):
    s3.reset(lambda method, path: 501 if method == "PUT" and LOCK in path else None)
    with pytest.warns(UserWarning, match="no conditional writes"), output.locked():
        output.replace(frames(0, 3), "time")


def test_a_mistyped_bucket_is_refused(output, s3):
    before = s3.client.list_buckets()["Buckets"]
    with pytest.raises(FileNotFoundError, match="bucket s3://raddar does not exist"):
        save_dataset(next(frames(0, 3)), "s3://raddar/c.nc")
    with pytest.raises(FileNotFoundError, match="raddar"), Output("s3://raddar/c.zarr").locked():
        pass
    assert s3.client.list_buckets()["Buckets"] == before


def test_an_append_to_a_long_store_takes_no_more_requests(output, s3):
    counts = []
    for stored in (100, 10_000):
        output.replace(frames(0, stored), "time")
        s3.reset()
        output.append(frames(stored, stored + 2), "time", stored)
        counts.append(len(s3.requests))
        s3.fail_one_in_ten()
        output.append(frames(stored + 2, stored + 3), "time", stored + 2)
        with output.open() as saved:
            xr.testing.assert_identical(saved.load(), next(frames(0, stored + 3)))
    assert counts[0] == counts[1]
