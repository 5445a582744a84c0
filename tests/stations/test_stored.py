"""Files of format 1 must open, resume and be recomputed in every later release. Never write them anew.

They were made from simulated data, ``format_1/data.nc``, whose thirds are the fit, calibration and charted periods.
"""

from pathlib import Path

import pytest
import xarray as xr
from stations.networks import fitted, network, thirds

import xsop

FOLDER = Path(__file__).parent / "format_1"
CASES = [("plain", "cusum"), ("whitened", "ewmac"), ("whitened", "ewsl")]


@pytest.mark.parametrize(("kind", "method"), CASES)
def test_format_1_resumes_and_is_recomputed(kind, method):
    model, stored = xsop.stations.load(FOLDER / f"model_{kind}.nc"), xr.load_dataset(FOLDER / f"chart_{method}.nc")
    fit, calibration, new = thirds(xr.load_dataset(FOLDER / "data.nc"))
    assert stored.xsop_format == model.settings["xsop_format"] == 1
    resumed = model.chart(new.isel(time=slice(20, None)), resume=stored.isel(time=slice(20)))
    xr.testing.assert_allclose(resumed[list(stored)], stored.isel(time=slice(20, None)), rtol=1e-7, atol=1e-9)

    options = {name: stored.attrs[name] for name in ("method", "arl0", "seed", "block", "replications")}
    for each in (model, fitted(fit, whiten=kind == "whitened", covariates=model.settings["covariates"])):
        again = each.chart(new, calibration=calibration, resample="block", **options)
        xr.testing.assert_allclose(again[list(stored)], stored, rtol=1e-7, atol=1e-9)
    assert len(stored.sop.events()) > 0


@pytest.mark.filterwarnings("ignore:The best .* is on the edge")
def test_a_model_comes_back_whole(tmp_path):
    ds = network(periods=1, steps=30, gaps=0.1)
    options = {"wrap": True, "distance": "great_circle", "missing": 7, "valid": (-9, None), "period": 2}
    model = xsop.stations.fit(ds, covariates="weather", whiten=True, **options)
    model.save(tmp_path / "model.nc")
    loaded = xsop.stations.load(tmp_path / "model.nc")
    loaded.save(tmp_path / "model.nc")
    assert repr(loaded) == repr(model) and loaded.scores.equals(model.scores)
    for call in ("mean", "decorrelate", "regression"):
        xr.testing.assert_identical(getattr(loaded, call)(ds), getattr(model, call)(ds))


def test_other_files_are_refused(tmp_path):
    stored = xr.load_dataset(FOLDER / "model_plain.nc")
    stored.assign_attrs(xsop_format=2).to_netcdf(tmp_path / "later.nc")
    stored.drop_vars("observed").to_netcdf(tmp_path / "part.nc")
    (tmp_path / "cut.nc").write_bytes((FOLDER / "model_plain.nc").read_bytes()[:3000])
    for path, message in [
        (tmp_path / "later.nc", "Upgrade xsop"),
        (tmp_path / "part.nc", "lost its variables"),
        (tmp_path / "cut.nc", "damaged"),
        (tmp_path / "none.nc", "no file"),
        (FOLDER / "chart_cusum.nc", "not a station model"),
    ]:
        with pytest.raises((ValueError, OSError), match=message):
            xsop.stations.load(path)
    with pytest.raises(ValueError, match=r"\.nc"):
        xsop.stations.load(FOLDER / "model_plain.nc").save(tmp_path / "model.pkl")
