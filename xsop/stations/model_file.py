"""The file of a fitted station model: plain NetCDF with a format number."""

import xarray as xr

from xsop.cube.metadata import from_attrs
from xsop.io.datasets import load_dataset
from xsop.io.output.atomic import save_dataset
from xsop.io.paths import Place

_NEEDED = ("observed", "phase", "station_x", "station_y", "mean_bandwidth", "cov_bandwidth")


def check_model_path(path: Place) -> None:
    """Refuse a name that is not that of a NetCDF file."""
    if not str(path).lower().endswith((".nc", ".nc4")):
        raise ValueError(f"A model is saved as one NetCDF file. End the name {path} with .nc.")


def save_model(stored: xr.Dataset, path: Place) -> None:
    """Write beside ``path``, then rename."""
    check_model_path(path)
    save_dataset(stored, path)


def load_model(path: Place) -> xr.Dataset:
    """Read a model whole. Other files, and formats of later releases, are refused."""
    stored = load_dataset(path)
    if stored.attrs.get("model") != "stations" or "xsop_format" not in stored.attrs:
        raise ValueError(
            f"{path} is not a station model. Pass a file that was written by model.save() or --save-model."
        )
    from_attrs(stored.attrs)
    if lost := [name for name in _NEEDED if name not in stored.variables]:
        raise ValueError(f"The model in {path} has lost its variables {lost}. Fit and save it again.")
    return stored
