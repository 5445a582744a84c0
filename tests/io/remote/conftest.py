import uuid

import pytest
from servers import s3_server, web_server

from xsop.io.remote import failures


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch, tmp_path):
    monkeypatch.setattr(failures, "PAUSES", [pause / 100 for pause in failures.PAUSES])
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def web(tmp_path):
    """A web server of the folder ``site``."""
    pytest.importorskip("aiohttp")
    (tmp_path / "site").mkdir()
    with web_server(tmp_path / "site") as traffic:
        traffic.site = tmp_path / "site"
        yield traffic


@pytest.fixture(scope="module")
def moto():
    pytest.importorskip("s3fs")
    pytest.importorskip("moto.server")
    with s3_server() as traffic:
        traffic.options["config_kwargs"] = {"retries": {"total_max_attempts": 1}}  # botocore's pauses are long
        yield traffic


@pytest.fixture
def s3(moto):
    """An S3 server with a new bucket, whose URL is ``root``."""
    moto.reset()
    moto.bucket = f"b{uuid.uuid4().hex}"
    moto.client.create_bucket(Bucket=moto.bucket)
    moto.root = f"s3://{moto.bucket}"
    moto.put = lambda key, data: moto.client.put_object(Bucket=moto.bucket, Key=key, Body=data)
    return moto
