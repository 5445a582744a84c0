"""The series that the plot and the report can draw along time."""

import xarray as xr

from xsop.audit.measure.blocks import PATCHES
from xsop.audit.measure.measures import NAMES
from xsop.kernels.audit.rows import AMPLITUDES
from xsop.kernels.audit.sample import COUNTS, VALUES
from xsop.kernels.audit.spokes import LINE_PARTS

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
    return series | _of_format_2(audit)


def _of_format_2(audit: xr.Dataset) -> dict[str, xr.DataArray]:
    audit = audit.drop_vars(list(audit.coords))  # which would be copied again and again

    def named(values: xr.DataArray, long_name: str) -> xr.DataArray:
        return xr.DataArray(values.data, dims=values.dims, attrs={"long_name": long_name})

    def value(name: str) -> xr.DataArray:
        return audit["sample_values"].isel(sample_value=VALUES.index(name))

    stripes = ((audit["row_stripes"] - 0.5) ** 2 + (audit["column_stripes"] - 0.5) ** 2) ** 0.5
    line_cells = audit["lines"].isel(line_part=LINE_PARTS.index("clear")).max("echo_line")
    return {
        **{name: audit[name] for name in AMPLITUDES},
        "amount": audit["mean"],
        "detail": named(audit["curvature"] / audit["gradient"], "curvature over gradient, which noise raises"),
        "stripes": named(stripes, "excess of steps that fit stripes"),
        "intensity": named(value("q75"), "upper quartile of the values above the lowest"),
        "spread": named(value("q95") - value("q05"), "spread of the values, from 5% to 95%"),
        "resolution": named(value("resolution"), "smallest difference between two values"),
        "commonest": named(
            audit["sample_counts"].isel(sample_count=COUNTS.index("commonest")),
            "cells of a sample that share one value",
        ),
        "pit": named(audit["spikes"].isel(spike=0, spike_part=0), "deepest pit below the rows around it"),
        "peak": named(audit["spikes"].isel(spike=1, spike_part=0), "highest peak above the rows around it"),
        "spokes": named(line_cells, "cells in the longest thin line of echo"),
    }
