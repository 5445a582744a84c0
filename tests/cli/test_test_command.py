import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsop.cli import main


@pytest.fixture
def archive(tmp_path):
    """Tied noise with gaps, packed. The first frame is smooth, and frame 4 is empty."""
    rng = np.random.default_rng(0)
    values = rng.poisson(2.0, (6, 18, 21)).astype(float)
    values[rng.random(values.shape) < 0.05] = values[4] = np.nan
    coords = {"time": pd.date_range("2020", periods=6), "y": -np.arange(18.0), "x": np.arange(21.0)}
    cube = xr.DataArray(values, coords, ("time", "y", "x"), "rain")
    cube[0] = np.add(*np.indices(cube.shape[1:]))
    cube.to_netcdf(tmp_path / "rain.nc", encoding={"rain": {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}})
    return cube, str(tmp_path / "rain.nc")


def test_prints_each_frame_and_a_summary(archive, capsys):
    assert main(["test", archive[1], "--alpha", "1e-6"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[0].split() == ["time", "statistic", "score", "pvalue", "n_squares"]
    assert lines[1].split()[:2] == ["2020-01-01", "-0.3333"]
    assert lines[-2:] == [
        "tau_tilde rejects independence in 1 of 5 tests at level 1e-06.",
        "1 more had too little data to be tested.",
    ]


@pytest.mark.parametrize("name", ["out.nc", "out.zarr", "out.csv"])
def test_saves_what_the_library_computes(archive, name, tmp_path, capsys):
    cube, path = archive
    options = ["--statistic", "distance", "--classes", "direction", "--tile", "9", "--seed", "4", "--fdr"]
    assert main(["test", path, *options, "-o", str(tmp_path / name)]) == 0
    assert "The 20 smallest of 36 p-values" in capsys.readouterr().out
    expected = cube.sop.test(statistic="distance", classes="direction", tile=9, seed=4, fdr=True)
    saved = pd.read_csv(tmp_path / name) if name.endswith("csv") else xr.load_dataset(tmp_path / name)
    np.testing.assert_allclose(np.ravel(saved["pvalue_fdr"]), np.ravel(expected["pvalue_fdr"]))


def test_single_frame_without_time(tmp_path, capsys):
    xr.DataArray(np.arange(36.0).reshape(6, 6), dims=("y", "x"), name="a").to_netcdf(tmp_path / "one.nc")
    assert main(["test", str(tmp_path / "one.nc"), "--fdr"]) == 0
    assert "1 of 1 tests at a false discovery rate of 0.05" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--statistic", "tau"], "statistic must be one of"),
        (["--alpha", "5"], "--alpha must be"),
        (["-o", "out.txt"], ".csv"),
        (["--var", "snow"], "snow"),
        (["-o", "INPUT"], "input"),
    ],
)
def test_bad_input_is_one_line(archive, options, message, capsys):
    assert main(["test", archive[1], *(archive[1] if word == "INPUT" else word for word in options)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_regions_come_from_a_file(archive, tmp_path):
    cube, path = archive
    labels = np.indices(cube.shape[1:])[1] // 10
    np.save(tmp_path / "basins.npy", labels)
    assert main(["test", path, "--regions", str(tmp_path / "basins.npy"), "-o", str(tmp_path / "out.nc")]) == 0
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "out.nc").pvalue, cube.sop.test(regions=labels).pvalue)


def test_tiles_too_small_for_any_pvalue_draw_a_warning(archive, capsys):
    assert main(["test", archive[1], "--tile", "4"]) == 0
    assert "no tile holds as many" in capsys.readouterr().err
