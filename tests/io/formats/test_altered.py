"""Files that are cut, altered, too large, locked or packed by an absent filter."""

import gzip
import subprocess
import sys
import warnings

import h5py
import numpy as np
import pytest
import radar_files as files

import xsop
from xsop.io.formats.common import source

CELLS = files.echoes()
WRITERS = {
    "composite": lambda path: files.write_hdf5(path, files.odim_composite(CELLS)),
    "volume": lambda path: files.write_hdf5(path, files.odim_volume({0.5: CELLS, 1.5: CELLS})),
    "knmi": lambda path: files.write_hdf5(path, files.knmi(CELLS)),
    "radolan": lambda path: path.write_bytes(files.radolan(CELLS[:3].astype("u2"))),
    "bundle": lambda path: path.write_bytes(files.tar({"a": files.radolan(CELLS, "RX")}, "gz")),
    "grib": lambda path: path.write_bytes(files.grib(CELLS[:3] * 1.0)),
    "edge": lambda path: files.write_edge(path, CELLS[:, :2], np.arange(12) * 30),
    "fmi": lambda path: files.write_fmi(path, CELLS),
}


def outcome(path):
    """The cube, or None after an error of one line that names the file."""
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            return xsop.open_cube(path).compute(scheduler="sync")
    except (OSError, ValueError, ImportError) as error:
        message = str(error)
    assert str(path) in message
    assert "\n" not in message
    return None


@pytest.mark.filterwarnings("ignore:Exception ignored in.*rasterio")  # its log takes only UTF-8
@pytest.mark.parametrize("kind", WRITERS)
def test_cut_or_altered_files_give_a_cube_or_one_line(tmp_path, kind):
    WRITERS[kind](tmp_path / "sound")
    data, sound = np.frombuffer((tmp_path / "sound").read_bytes(), "u1"), outcome(tmp_path / "sound")
    assert sound is not None
    rng = np.random.default_rng(0)
    for k in range(15):
        (path := tmp_path / f"cut{k}").write_bytes(data[: rng.integers(data.size)])
        assert (cube := outcome(path)) is None or cube.equals(sound)
    for k in range(45):
        altered = data.copy()
        altered[rng.choice(np.flatnonzero(data), 2)] = rng.integers(256, size=2)
        (path := tmp_path / f"altered{k}").write_bytes(altered)
        assert (cube := outcome(path)) is None or cube.ndim >= 2


@pytest.mark.parametrize("tree", [files.odim_composite(CELLS), files.odim_volume({0.5: CELLS}), files.knmi(CELLS)])
def test_any_attribute_may_be_absent_or_absurd(tmp_path, tree):
    rng = np.random.default_rng(0)
    odd = [np.nan, np.inf, 0, -1, 1e300, "", "a\nb", np.zeros(0), np.arange(3), h5py.Empty("f4")]
    for group, attrs in tree.items():
        for name in attrs if isinstance(attrs, dict) else ():
            without = {key: value for key, value in attrs.items() if key != name}
            for changed in (without, attrs | {name: odd[rng.integers(len(odd))]}):
                cube = outcome(files.write_hdf5(tmp_path / "a.h5", tree | {group: changed}))
                assert cube is None or all(np.isfinite(cube[dim]).all() for dim in cube.dims[-2:])


def test_sizes_beyond_the_limits_are_refused(tmp_path, monkeypatch):
    path = files.write_hdf5(tmp_path / "a.h5", files.odim_composite(CELLS))
    with h5py.File(path, "a") as file:
        del file["dataset1/data1/data"]
        file.create_dataset("dataset1/data1/data", (10**6, 10**6), "u1", chunks=(100, 100))
    with pytest.raises(ValueError, match="beyond the limit of 500,000,000"):
        xsop.open_cube(path)
    monkeypatch.setattr(source, "MOST_BYTES", 2**24)
    path.write_bytes(gzip.compress(b"CDF\1" + bytes(2**24), 1))
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        xsop.open_cube(path)


@pytest.mark.skipif(sys.platform == "win32", reason="the lock is POSIX's")
def test_a_locked_file_is_not_damaged(tmp_path):
    path = files.write_hdf5(tmp_path / "a.h5", files.odim_composite(CELLS))
    hold = (
        "import fcntl, sys; f = open(sys.argv[1]); fcntl.flock(f, fcntl.LOCK_EX); print(flush=True); sys.stdin.read()"
    )
    with subprocess.Popen([sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(OSError, match="locked by a program"):
            xsop.open_cube(path, skip_damaged=True)


@pytest.mark.parametrize("odim", [True, False])
def test_a_missing_filter_is_not_damage(tmp_path, odim):
    tree = files.odim_composite(CELLS) if odim else {}
    tree.pop(name := "dataset1/data1/data" if odim else "rain", None)
    with h5py.File(files.write_hdf5(tmp_path / "a.h5", tree), "a") as file:
        cells = file.create_dataset(
            name, CELLS.shape, "u1", chunks=CELLS.shape, compression=40000, allow_unknown_filter=True
        )
        cells.id.write_direct_chunk((0, 0), CELLS.tobytes())
    with pytest.raises(ImportError, match=r"a.h5 is compressed by a filter"):
        xsop.open_cube(tmp_path, skip_damaged=True).compute()
