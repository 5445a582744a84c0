"""What a fit leaves, as the Dataset that is saved, and the objects that are rebuilt from it.

The fit data themselves are kept: a kernel estimate at a new time or place needs them.
"""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import fields as members

import numpy as np
import xarray as xr

from xsop.cube.metadata import from_attrs, to_attrs
from xsop.cube.network import Array, match_stations, places_of, stations_in
from xsop.stations.bandwidths import Search
from xsop.stations.decorrelation import RankOne
from xsop.stations.field import Field
from xsop.stations.geometry import Geometry
from xsop.stations.whitening import Whitener

RESPONSE, EFFECT = "", "effect_"  # the prefixes of the two fields' variables
_BOTH = ("step", "station")
_IDENTIFYING = ("observed", "phase", "station_x", "station_y", "mean_bandwidth", "cov_bandwidth")
_VARIABLES = {
    "observed": (_BOTH, "fit data"),
    "adjusted": (_BOTH, "fit data less the covariates' effect"),
    "coefficients": (("covariate",), "regression coefficient"),
    "mean_bandwidth": (("axis",), "bandwidth of the mean, in time and space"),
    "cov_bandwidth": (("axis",), "bandwidth of the covariance, in time and space"),
    "autocorrelation": (("lag",), "autocorrelation of the standardised residuals"),
    "offset": (("station",), "mean of the standardised residuals"),
    "scale": (("station",), "standard deviation of the standardised residuals"),
    "group": (("station",), "group of stations that are whitened together"),
    "member": (("station",), "number of the station within its group"),
    "correlation": (("station", "other"), "correlation of the innovations with each member of the group"),
}


class Fitted:
    """Reads a stored model. ``settings`` are its attributes."""

    def __init__(self, stored: xr.Dataset):
        self.stored = stored
        self.settings = from_attrs(stored.attrs)
        self.geometry = Geometry(self.settings["distance"], bool(self.settings["wrap"]))
        self.covariates = [str(name) for name in stored["covariate"].values] if "covariate" in stored.dims else []
        self.stations = stations_in(stored)

    @functools.cached_property
    def fields(self) -> dict[str, Field]:
        """The values and, if there are covariates, their effect."""
        return {
            prefix: self.field(f"{prefix}observed", prefix)
            for prefix in (RESPONSE, EFFECT)[: 1 + bool(self.covariates)]
        }

    def field(self, name: str, prefix: str = RESPONSE) -> Field:
        """The variable ``name`` with the bandwidths of the field ``prefix``."""
        mean, cov = (tuple(self.stored[f"{prefix}{what}_bandwidth"].values.tolist()) for what in ("mean", "cov"))
        phases, places = self.stored["phase"].values, places_of(self.stations)
        return Field(self.geometry, phases, places, self.stored[name].values, mean, cov)

    def decorrelator(self, prefix: str, stations: xr.Dataset) -> RankOne | Whitener:
        """That of a field, for these stations."""
        if not self.settings["whiten"]:
            return RankOne(self.settings["memory"])
        whitener = Whitener(*(self.stored[prefix + member.name].values for member in members(Whitener)))
        return whitener.at(match_stations(stations, self.stations))

    def effect(self, covariates: Sequence[Array]) -> Array:
        """X β from the covariates, each as (time, station)."""
        first, *others = (beta * x for beta, x in zip(self.stored["coefficients"].values, covariates, strict=True))
        return sum(others, first)


def field_variables(prefix: str, field: Field, whitener: Whitener | None, searches: Mapping[str, Search]) -> dict:
    """The variables that hold a field."""
    values = {"observed": field.values, "mean_bandwidth": field.mean_bandwidth, "cov_bandwidth": field.cov_bandwidth}
    variables = described({**values, **(vars(whitener) if whitener else {})}, prefix)
    for what, search in searches.items():
        dim = f"{what}_candidate"
        variables[f"{prefix}{what}_candidates"] = (dim, "axis"), search.candidates, _attrs(f"{what} bandwidths tried")
        variables[f"{prefix}{what}_scores"] = dim, search.scores, _attrs("mean squared error of prediction")
    return variables


def described(values: Mapping[str, object], prefix: str = RESPONSE) -> dict:
    """Arrays as the variables of these names."""
    lead = "covariates' effect: " * bool(prefix)
    return {
        prefix + name: (_VARIABLES[name][0], np.array(value), _attrs(lead + _VARIABLES[name][1]))
        for name, value in values.items()
    }


def store(
    variables: dict, phases: np.ndarray, stations: xr.Dataset, covariates: list[str], settings: dict
) -> xr.Dataset:
    """Put a model together. ``model_id`` lets a chart know the model that it was made with."""
    stored = xr.Dataset(variables, stations.coords).assign_coords(axis=np.array(["time", "space"], object))
    stored["phase"] = "step", phases, _attrs("position in the period")
    if covariates:
        stored.coords["covariate"] = np.array(covariates, object)
    for name, variable in stored.data_vars.items():
        if str(name).endswith(("observed", "adjusted")):
            variable.attrs["units"] = settings["units"]
    digest = hashlib.sha256(
        repr([settings[key] for key in ("distance", "wrap", "whiten", "memory")] + covariates).encode()
    )
    for name in _IDENTIFYING:
        digest.update(np.nan_to_num(stored[name].values, nan=np.inf).astype("<f8").tobytes())
    stored.attrs = to_attrs({"model": "stations", "model_id": digest.hexdigest()[:16], **settings})
    return stored


def _attrs(long_name: str) -> dict[str, str]:
    return {"long_name": long_name, "units": "1"}
