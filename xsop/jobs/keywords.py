"""The keywords of ``chart_archive`` and ``audit_archive``, typed so that an editor completes them."""

import difflib
from collections.abc import Iterable, Mapping
from typing import Literal, TypedDict

import xarray as xr

from xsop.io.paths import Place
from xsop.options import Classes, Missing, Pair, Resample, Scope, Side, Statistic, Ties, Valid, without_none


class JobKeywords(TypedDict, total=False):
    """The keywords that all jobs take: for the job itself, for ``open_cube``, and for missing values."""

    recompute: bool
    recompute_from: object
    zarr_format: Literal[2, 3] | None
    batch: int | None
    progress: bool | None

    var: str | None
    time: str | None
    y: str | None
    x: str | None
    group: str | None
    time_format: str | None
    skip_damaged: bool
    keep_zeros: bool
    sweep: int | None
    engine: str | None
    storage_options: Mapping[str, object] | None

    missing: Missing | None
    valid: Valid | None


class ChartKeywords(JobKeywords, total=False):
    """A chart also takes the keywords of ``chart`` and of ``bin_points``."""

    statistic: Statistic | None
    lam: float | None
    arl0: float | None
    limit: float | None
    center: float | None
    side: Side | None
    window: int | None
    classes: Classes | None
    marginal: object
    baseline: str | slice | xr.DataArray | xr.Dataset | None
    baseline_files: Place | Iterable[Place] | None
    season: str | None
    resample: Resample | None
    assurance: float | None
    scope: Scope | None
    reset: bool | None
    seeds: int | None
    min_squares: int | None
    delay: Pair | None
    ties: Ties | None
    seed: int | None
    tile: Pair | None
    regions: object
    regions_var: str | None
    regions_crs: object
    regions_name: str | None

    period: object
    cell: float | tuple[float, float] | None
    shape: Pair | None
    bounds: tuple[float, float, float, float] | None
    start: object
    end: object
    lon: str | None
    lat: str | None
    skip_incomplete: bool | None
    encoding: str | None
    sep: str | None
    decimal: str | None
    date_format: str | None
    timezone: str | None


def given_keywords(options: Mapping[str, object], known: type, function: str) -> dict[str, object]:
    """The ``options`` that are not None. Like Python, refuse a keyword that the TypedDict ``known`` lacks."""
    known_names = list(known.__annotations__)
    for name in options:
        if name not in known_names:
            similar = difflib.get_close_matches(name, known_names, n=1)
            hint = f" Did you mean {similar[0]!r}?" if similar else ""
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}.{hint}")
    return without_none(options)
