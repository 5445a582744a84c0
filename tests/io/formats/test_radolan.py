"""RADOLAN, plain and in bundles."""

import bz2
import gzip

import numpy as np
import pyproj
import pytest
from radar_files import radolan, tar

import xsop

wradlib = pytest.importorskip("wradlib")
FLAGGED = np.array([[0, 25, 0x1000 + 7], [0x29C4, 0x8000 + 9, 0x4000 + 2500]], "u2")


@pytest.mark.parametrize(
    ("product", "cells", "units", "expected"),
    [
        ("RW", FLAGGED, "mm", [[0, 2.5, 0.7], [np.nan, np.nan, 250]]),
        ("RD", FLAGGED, "mm", [[0, 2.5, 0.7], [np.nan, np.nan, -250]]),
        ("WN", FLAGGED, "dBZ", [[-32.5, -31.25, -32.15], [np.nan, np.nan, 92.5]]),
        ("RX", np.array([[0, 100], [249, 250]], "u1"), "dBZ", [[-32.5, 17.5], [np.nan, np.nan]]),
    ],
)
def test_flags_and_units(tmp_path, product, cells, units, expected):
    (tmp_path / "a").write_bytes(gzip.compress(radolan(cells, product, tokens="VV 060")))
    cube = xsop.open_cube(tmp_path / "a")
    assert (cube.name, cube.units, cube.time[0]) == (product, units, np.datetime64("2024-05-01T13:50"))
    np.testing.assert_allclose(cube[0], expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("shape", "version", "place"),
    [
        ((900, 900), 3, (3.5943, 46.9572)),
        ((900, 900), 5, (3.6098, 46.9582)),
        ((1100, 900), 3, (4.6813, 46.1974)),
        ((1200, 1100), 5, (3.5722, 45.7010)),
        ((1500, 1400), 2, (2.3468, 43.9382)),
    ],
)
def test_the_first_cell_is_the_south_western(tmp_path, shape, version, place):
    (tmp_path / "a").write_bytes(radolan(np.zeros(shape, "u1"), "RX", version=version))
    cube = xsop.open_cube(tmp_path / "a")
    assert pyproj.Proj(cube.crs.crs_wkt)(cube.x[0], cube.y[0], inverse=True) == pytest.approx(place, abs=1e-4)


def test_what_is_refused(tmp_path):
    for data, message in (
        (radolan(FLAGGED) + b"\0\0", "longer than its header says"),
        (gzip.compress(radolan(FLAGGED)[:-1]), "cut short"),
        (radolan(FLAGGED.astype("u4"), "HG"), "product HG"),
    ):
        (tmp_path / "a").write_bytes(data)
        with pytest.raises(ValueError, match=message):
            xsop.open_cube(tmp_path / "a")


def hours(*numbers):
    return {f"raa01-{k}-bin": radolan(np.full((3, 4), k, "u2"), time=f"01{k:02}50") for k in numbers}


def test_bundles_plain_packed_and_nested(tmp_path):
    (tmp_path / "a.tar.bz2").write_bytes(tar(hours(3, 0) | {"README.txt": b"text"}, "bz2"))
    (tmp_path / "b.tar").write_bytes(tar({"day1.tar.gz": tar(hours(1), "gz"), "day2.tar.gz": tar(hours(4, 2), "gz")}))
    (tmp_path / "c.tgz").write_bytes(tar({name: bz2.compress(data) for name, data in hours(5).items()}, "gz"))
    cube = xsop.open_cube(tmp_path)
    assert cube.time.dt.hour.values.tolist() == list(range(6))
    np.testing.assert_allclose(cube[:, 0, 0], np.arange(6) / 10, rtol=1e-6)


def test_damage_in_a_bundle_costs_only_the_members_it_touches(tmp_path):
    members = hours(0, 1, 2, 3)
    members["raa01-0-bin"] = members["raa01-0-bin"][:-2]
    (tmp_path / "a.tar").write_bytes(tar(members)[: 3 * 1024 + 100])
    with pytest.raises(OSError, match=r"a.tar: in its member raa01-0-bin, it is cut short"):
        xsop.open_cube(tmp_path)
    with pytest.warns(UserWarning, match="cut short") as caught:
        cube = xsop.open_cube(tmp_path, skip_damaged=True).compute()
    assert (len(caught), cube.time.dt.hour.values.tolist()) == (2, [1, 2])


def test_ascii_grids(tmp_path):
    text = "ncols 3\nnrows 2\nxllcorner -523462\nyllcorner -4658645\ncellsize 1000\nNODATA_value -1\n-1 0 5\n10 20 30\n"
    (tmp_path / "a.tar.gz").write_bytes(tar({"RW_20221018-0050.asc": text.encode()}, "gz"))
    cube = xsop.open_cube(tmp_path)
    np.testing.assert_allclose(cube[0], [[1, 2, 3], [np.nan, 0, 0.5]], rtol=1e-6)
    assert (cube.name, cube.time[0], cube.y[0]) == ("RW", np.datetime64("2022-10-18T00:50"), -4658145)


def test_the_cells_are_those_of_wradlib(shared):
    path = next((shared / "data/formats/radolan").glob("raa01-sf*"))
    expected, attrs = wradlib.io.read_radolan_composite(str(path), missing=np.nan)
    expected.flat[attrs["cluttermask"]] = np.nan
    np.testing.assert_allclose(xsop.open_cube(path)[0], expected, rtol=1e-6)
