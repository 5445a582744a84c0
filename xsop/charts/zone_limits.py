"""The control limit of each tile or region."""

import math

import numpy as np

from xsop.charts.options import ChartOptions
from xsop.limits.design import Limit
from xsop.patterns.zone_sizes import ZoneSizes


def complete_limits(geometry: ZoneSizes, options: ChartOptions, charts: int) -> tuple[np.ndarray, Limit | None]:
    """Each zone's limit without gaps, NaN where no square fits, and the ``control_limit`` of the largest."""
    from xsop.limits.control import local_limit

    measure, found = options.measure, {}

    def limit(shape: tuple[int, int]) -> float:
        if not measure.size(measure.complete(shape)).all():
            return math.nan
        found[shape[0] * shape[1]] = result = local_limit(options.design(shape, charts))
        return float(result)

    ratio = geometry.target_sd(measure)[1]
    limits = geometry.per_shape(limit) * (ratio if measure.form == "signed" else ratio**2)
    return limits, found[max(found)] if found else None
