"""Charts of remote archives while one request in ten fails, and the requests of an append on S3.

python benchmarks/remote.py [FILES]. The servers are those of the tests, on loopback, so no time is measured.
"""

import itertools
import subprocess
import sys
import tempfile
from pathlib import Path

import xarray as xr
from timing import print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from archives import PACKED, assert_same_chart, one_file_each, rain, stored
from servers import s3_server, web_server


def xsop(*words):
    subprocess.run([sys.executable, "-m", "xsop", *map(str, words)], check=True, stdout=subprocess.DEVNULL)


def failing(folder, s3, count):
    paths = one_file_each(rain(count, (100, 100)), folder / "in", name="%Y%m%d%H%M.nc")
    size = sum(path.stat().st_size for path in paths)
    for path in paths:
        s3.client.put_object(Bucket="radar", Key=f"in/{path.name}", Body=path.read_bytes())
    xsop("chart", folder / "in", "-o", folder / "disk.nc")
    with web_server(folder) as web:
        for name, server, root in (("HTTP", web, web.url), ("S3", s3, "s3://radar")):
            server.fail_one_in_ten()
            xsop("chart", f"{root}/in/*.nc", "-o", folder / f"{name}.nc")
            assert_same_chart(stored(folder / f"{name}.nc"), stored(folder / "disk.nc"))
            yield name, count, len(server.requests), sum(server.sizes) / size


def appending(folder, s3):
    for job, frames in itertools.product(("chart", "audit"), (100, 10_000)):
        cube, inputs, url = rain(frames + 1, (64, 64)), folder / f"{job}{frames}", f"s3://radar/{job}{frames}.zarr"
        inputs.mkdir()
        for part, name in ((cube[:-1], "old.nc"), (cube[-1:], "new.nc")):
            part.to_netcdf(inputs / name, encoding={"rain": PACKED})
            s3.reset()
            xsop(job, inputs, "-o", url, "--append")
        yield job, frames, len(s3.requests), sum(s3.sizes) / 1e3
        with xr.open_zarr(url, storage_options=s3.options) as result:
            assert result.sizes["time"] == frames + 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, s3_server() as s3:
        s3.client.create_bucket(Bucket="radar")
        print_table(("job", "frames stored", "requests to append one", "kB fetched"), appending(Path(name), s3))
        rows = failing(Path(name), s3, int(sys.argv[1]) if sys.argv[1:] else 1000)
        print_table(("same chart as from disk by", "files", "requests", "bytes fetched / size"), rows)
