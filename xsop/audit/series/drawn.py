"""The series that the plot and the report can draw along time."""

import xarray as xr

from xsop.audit.measure.blocks import PATCHES
from xsop.audit.measure.measures import NAMES

MIN_CASES = 100  # a share of fewer is mostly noise; on a small grid, half of the most cases are enough


def drawn_series(audit: xr.Dataset) -> dict[str, xr.DataArray]:
    """Each with a long_name, the most telling first. The audit has time as its first dimension."""
    cases = audit["n_cases"]
    half_of_most = cases.max(cases.dims[:1]) / 2
    has_enough = cases >= half_of_most.clip(max=MIN_CASES)

    names = ["n_cells", "mean", "roughness", "persistence", *NAMES, "minimum", "next_minimum", "maximum"]
    series = {name: audit[name] for name in names}
    for position, name in enumerate(NAMES):
        series[name] = series[name].where(has_enough.isel(measure=position))
    for name in ("row", "column"):
        lengths = audit["patches"].isel(patch=PATCHES.index(name), patch_part=0)
        series[name] = lengths.drop_attrs().assign_attrs(long_name=f"cells in the longest line along a {name}")
    return series
