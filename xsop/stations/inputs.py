"""From what users pass (an array, a Dataset, a table or a path) to values, phases and covariates."""

import math
import os
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsop.cube.network import Array, Network, as_network, places_of
from xsop.io.datasets import is_dataset_file, load_dataset
from xsop.io.paths import with_options
from xsop.io.tables.stations import read_network
from xsop.message import Message
from xsop.options import Given
from xsop.stations.phases import find_phases

Table: TypeAlias = pd.DataFrame | str | os.PathLike[str] | IO[str] | IO[bytes]
Data: TypeAlias = xr.DataArray | xr.Dataset | Table
CovariatesLike = xr.Dataset | xr.DataArray | str | Mapping[str, xr.DataArray] | Sequence[xr.DataArray | str]
Covariates = dict[str, xr.DataArray | None]  # None: a variable of the data itself


@dataclass(frozen=True)
class Observations:
    """A network with the phase of each step, and its covariates as (time, station)."""

    network: Network
    phases: np.ndarray
    clock: str  # what the phases were taken from
    covariates: list[Array]


def read(
    source: Table,
    variables: Hashable | Sequence[Hashable] | None = None,
    *,
    time: Hashable | Sequence[Hashable] | None = None,
    station: Hashable | Sequence[Hashable] | None = None,
    x: Hashable | None = None,
    y: Hashable | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    storage_options: Mapping[str, object] | None = None,
) -> xr.Dataset:
    """Read a long table, with one row for each time and station, into (time, station) variables.

    Parameters
    ----------
    source : DataFrame, path, URL or open file
        CSV text as a program or a spreadsheet saves it. A NetCDF file or Zarr store is read as it is.
    variables : str or list of str, optional
        The columns to read; by default all that hold numbers.
    time, station, x, y : str, optional
        Column names, if they are not the usual ones. Without a column of stations, each position is one.
        ``station`` may name several columns, such as a site and its monitor.
    encoding, sep, decimal, date_format, timezone : str, optional
        Needed only where an error asks for them. ``date_format="number"`` keeps the times as plain numbers.
    storage_options : dict, optional
        fsspec's options for a URL.

    Returns
    -------
    Dataset
        Times and stations are sorted, and rows that are absent become NaN. Duplicate rows are refused.

    Examples
    --------
    >>> import io, xsop
    >>> text = "date;town;lon;lat;rain\\n2024-05-01;Ulm;10,0;48,4;1,5\\n2024-05-02;Hof;11,9;50,3;0"
    >>> xsop.stations.read(io.StringIO(text)).rain.sel(station="Ulm").values
    array([1.5, nan])
    """
    names = list(variables) if isinstance(variables, list | tuple) else None if variables is None else [variables]
    source = with_options(source, storage_options)
    if isinstance(source, str | os.PathLike) and is_dataset_file(source):
        return load_dataset(source, names)
    text = {"encoding": encoding, "sep": sep, "decimal": decimal, "timezone": timezone}
    return read_network(source, names, time=time, station=station, x=x, y=y, date_format=date_format, **text)


def check_covariates(covariates: CovariatesLike | None) -> Covariates:
    """By name, from a Dataset, a mapping, or one or more arrays or names."""
    if covariates is None:
        return {}
    pairs: list[tuple[Hashable, object]]
    if isinstance(covariates, xr.DataArray) and "covariate" in covariates.dims:
        labels = covariates["covariate"].values
        pairs = [(label, covariates.isel(covariate=k, drop=True)) for k, label in enumerate(labels)]
    elif isinstance(covariates, Mapping):
        pairs = list(covariates.items())
    else:
        items = covariates if isinstance(covariates, list | tuple) else [covariates]
        pairs = [
            (item, None) if isinstance(item, str) else (getattr(item, "name", None) or f"covariate_{k}", item)
            for k, item in enumerate(items)
        ]
    names = [str(name) for name, _ in pairs]
    if not all(array is None or isinstance(array, xr.DataArray) for _, array in pairs):
        raise ValueError(
            Message("`covariates` must be a Dataset, DataArrays, or names of variables or columns of the data.")
        )
    if len(set(names)) < len(names):
        raise ValueError(f"The covariates {names} repeat a name. Rename one, or leave it out if they are collinear.")
    return {str(name): array if isinstance(array, xr.DataArray) else None for name, array in pairs}


def covariates_for(names: list[str], covariates: CovariatesLike | None, purpose: str) -> Covariates:
    """A model's covariates in its order: from ``covariates`` where they are there, else from the data."""
    if not names:
        raise ValueError(
            Message("{purpose} needs a model with covariates. Fit one with `covariates=`.", purpose=purpose)
        )
    given = check_covariates(covariates)
    if given and not set(given) & set(names):
        raise ValueError(
            Message(
                "`covariates=` holds {given}, but the model's are {names}. Give them those names.",
                given=list(given),
                names=names,
            )
        )
    return {name: given.get(name) for name in names}


def observe(
    data: Data, settings: Given, covariates: Covariates, strict: bool = False, most: float = math.inf
) -> Observations:
    """Read ``data`` by a model's settings. Unless ``strict``, names that it lacks are found afresh."""
    names = {key: settings.get(key) for key in ("var", "time", "x", "y")}
    phase = settings.get("phase")
    inside = [name for name, array in covariates.items() if array is None] + ([] if phase is None else [phase])
    if isinstance(data, pd.DataFrame | str | os.PathLike) or hasattr(data, "read"):
        columns = None if names["var"] is None else [names["var"], *inside]
        data = read(data, columns, time=names["time"], x=names["x"], y=names["y"])
        names["time"] = names["time"] if str(names["time"]) in data.variables else None
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise ValueError(f"The data must be a DataArray, a Dataset, a table or a path, not {type(data).__name__}.")
    known = data.variables if isinstance(data, xr.Dataset) else data.coords
    if not strict:
        absent = {key for key, name in names.items() if name not in known and name not in data.dims}
        names |= dict.fromkeys(absent - {"var"} if isinstance(data, xr.Dataset) else absent | {"var"})
        if names["var"] is not None and names["var"] not in known:
            raise ValueError(f"The model is of {names['var']!r}, which these data lack. Pass the variable itself.")
    if names["var"] in inside:
        raise ValueError(
            Message("{var!r} is the variable itself. Leave it out of `covariates=` and `phase=`.", var=names["var"])
        )
    for name in inside:
        if name not in known:
            cure = (
                "Add it as a coordinate."
                if name == phase
                else Message("Pass it in `covariates=`, or pass a Dataset with it.")
            )
            raise ValueError(
                Message(
                    "The data have no variable {name!r}, only {known}. {cure}", name=name, known=list(known), cure=cure
                )
            )

    values = data
    if isinstance(data, xr.Dataset):
        values = data.drop_vars(
            [name for name in (*covariates, phase) if name in data.data_vars and name != names["var"]]
        )
    network = as_network(values, **names, missing=settings.get("missing"), valid=settings.get("valid"), most=most)
    _check_places(network, settings["distance"])
    units, fitted_units = network.layout.attrs.get("units"), settings.get("units", "1")
    if units is not None and fitted_units not in ("1", str(units)):
        warnings.warn(f"The data are in {units!r}, but the model is in {fitted_units!r}. Convert them.", stacklevel=3)
    phases, clock = find_phases(network, None if phase is None else data[phase], settings.get("period"))
    if clock != settings.get("clock", clock):
        raise ValueError(f"The model was fitted on times that are {settings['clock']}, but these are {clock}. Convert.")
    aligned = [network.align(name, data[name] if array is None else array) for name, array in covariates.items()]
    return Observations(network, phases, clock, aligned)


def _check_places(network: Network, distance: str) -> None:
    if distance == "great_circle" and (np.abs(places_of(network.stations)) > (360, 90)).any():
        raise ValueError(
            Message(
                "`distance='great_circle'` needs longitude and latitude in degrees, which {positions} are not. Check "
                "`x=` and `y=`, or use `distance='euclidean'`.",
                positions=network.positions,
            )
        )
