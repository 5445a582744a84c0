import dataclasses
import functools
import hashlib
import http.server
import lzma
import shutil
import struct
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from xsop import tutorial

DOWNLOADS = [name for name, sample in tutorial._SAMPLES.items() if sample.original]


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Point a sample at a server on loopback. Returns the list of the requests that it gets."""
    requests = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            requests.append(self.path)

        def log_message(self, *_):
            pass

    (folder := tmp_path / "served").mkdir()
    server = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.delenv("XSOP_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def publish(name, content, **changes):
        sample = tutorial._SAMPLES[name]
        if content is not None:
            (folder / sample.original.name).write_bytes(content)
        url = f"http://127.0.0.1:{server.server_port}/{sample.original.name}"
        original = dataclasses.replace(sample.original, url=url, **changes)
        monkeypatch.setitem(tutorial._SAMPLES, name, dataclasses.replace(sample, original=original))
        return requests

    yield publish
    server.shutdown()
    server.server_close()


def test_a_download_is_converted_credited_and_kept(serve, tmp_path, capsys):
    grey = np.random.default_rng(0).integers(0, 256, (250, 250, 2))
    head = b"RDX2\nX\n" + struct.pack(">7i", 2, 0, 0, 0x402, 1, 0x40009, 3) + b"img" + struct.pack(">2i", 13, grey.size)
    content = lzma.compress(head + grey.astype(">i4").tobytes(order="F"), preset=0)
    requests = serve("textile", content, sha256=hashlib.sha256(content).hexdigest())
    first = tutorial.open_dataset("textile", cache=tmp_path / "cache")
    assert_array_equal(first.grey.transpose("y", "x", "image"), grey)
    assert "Bui" in capsys.readouterr().out
    xr.testing.assert_identical(tutorial.open_dataset("textile", cache=tmp_path / "cache", quiet=True), first)
    assert requests == ["/ocImgs.rda"] and not capsys.readouterr().out


@pytest.mark.parametrize(("content", "cause"), [(b"something else", "SHA256"), (None, "404")])
def test_a_failed_download_says_why_and_leaves_nothing(serve, tmp_path, content, cause):
    serve("rain_week", content)
    with pytest.raises(OSError, match=f"{cause}.*XSOP_DATA"):
        tutorial.open_dataset("rain_week", cache=tmp_path / "cache")
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.parametrize("name", DOWNLOADS)
def test_the_originals_pass_their_checksums_and_equal_the_netcdf_copies(serve, shared, tmp_path, name):
    sample = tutorial._SAMPLES[name]
    folder = shared / "data" / sample.subfolder
    serve(name, (folder / sample.original.name).read_bytes())
    with tutorial.open_dataset(name, cache=tmp_path / "cache") as ds:
        xr.testing.assert_equal(ds, xr.load_dataset(folder / sample.pattern))


@pytest.mark.parametrize(
    ("name", "var", "sizes"),
    [
        ("rain_week", "precipitation", {"time": 168, "y": 27, "x": 12}),
        ("bom", "precipitation", {"time": 144, "y": 512, "x": 512}),
        ("radolan", "precipitation", {"time": 24, "y": 900, "x": 900}),
        ("ostia", "surface_temperature", {"time": 54, "latitude": 18, "longitude": 432}),
        ("textile_train", "grey", {"y": 500, "x": 500}),
        ("florida_ili", "ili_rate", {"time": 1096, "station": 67}),
        ("china_pm25", "pm25", {"time": 1095, "station": 183}),
        ("barley", "yield", {"row": 28, "col": 7}),
        ("wiebe_wheat", "yield", {"row": 125, "col": 12}),
    ],
)
def test_a_local_folder_stands_in(shared, monkeypatch, name, var, sizes):
    monkeypatch.setenv("XSOP_DATA", str(shared / "data"))
    with tutorial.open_dataset(name) as ds:
        assert list(ds[var].sizes.items()) == list(sizes.items())
        assert (ds[var].chunks is not None) == (name in ("bom", "radolan", "ostia"))


def test_a_flat_folder_and_a_converted_copy_serve_too(shared, monkeypatch, tmp_path):
    monkeypatch.setenv("XSOP_DATA", str(tmp_path))
    for file in ("fields/mercer_wheat.csv", "paper/tannenberg_rain.nc"):
        shutil.copy(shared / "data" / file, tmp_path)
    plots = pd.read_csv(tmp_path / "mercer_wheat.csv").pivot(index="row", columns="col", values="straw")
    assert_array_equal(tutorial.open_dataset("mercer_wheat").straw, plots)
    assert tutorial.open_dataset("rain_week").precipitation.max() == pytest.approx(51.6)


def test_the_storm_needs_no_files_and_says_that_it_is_simulated(monkeypatch, tmp_path, no_compute):
    monkeypatch.setenv("XSOP_DATA", str(tmp_path))
    with no_compute():
        ds = tutorial.open_dataset("storm")
    assert ds.precipitation.chunks and "simulated" in ds.attrs["credit"]


def test_errors_say_what_to_do(serve, monkeypatch, tmp_path):
    serve("ostia", None)
    with pytest.raises(ValueError, match="'rain_week'"):
        tutorial.open_dataset("rain")
    with pytest.raises(FileNotFoundError, match=r"cannot be downloaded.*SpTe2M.*XSOP_DATA"):
        tutorial.open_dataset("florida_ili")
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(ImportError, match='pip install "pooch'):
        tutorial.open_dataset("ostia")
    monkeypatch.setenv("XSOP_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="Unset XSOP_DATA"):
        tutorial.open_dataset("ostia")
    (tmp_path / "ostia_monthly.nc").write_bytes(b"cut short")
    with pytest.raises(OSError, match="checksum"):
        tutorial.open_dataset("ostia")
