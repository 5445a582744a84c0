"""One fitted field: the fit data with their bandwidths, from which mean and covariance follow at any point."""

import functools
import warnings
from dataclasses import dataclass

import numpy as np

from xsop.stations.decorrelation import RankOne
from xsop.stations.geometry import Geometry, Points
from xsop.stations.smoothing import Sample, local_covariance, local_mean, own_variance, pool, three_step_mean
from xsop.stations.whitening import Whitener
from xsop.stations.windows import Bandwidth

_ROUNDING = 1e-11  # residuals below this share of the largest value count as zero


def fitted_values(sample: Sample, bandwidth: Bandwidth) -> np.ndarray:
    """The mean at the sample's own steps, as (time, station)."""
    return local_mean(sample, sample.points, bandwidth)[sample.rows]


@dataclass(frozen=True)
class Field:
    """``values`` is (time, station). The methods return tables by the target's phases and places."""

    geometry: Geometry
    phases: np.ndarray
    places: np.ndarray
    values: np.ndarray
    mean_bandwidth: Bandwidth
    cov_bandwidth: Bandwidth

    @functools.cached_property
    def sample(self) -> Sample:
        """The values, pooled by phase."""
        return pool(self.geometry, self.phases, self.places, self.values)

    @functools.cached_property
    def residuals(self) -> np.ndarray:
        """The values less their mean."""
        return self.values - fitted_values(self.sample, self.mean_bandwidth)

    @functools.cached_property
    def residual_sample(self) -> Sample:
        """The residuals, pooled by phase."""
        return pool(self.geometry, self.phases, self.places, self.residuals)

    def mean(self, target: Points, bandwidth: Bandwidth | None = None) -> np.ndarray:
        """The local linear mean."""
        return local_mean(self.sample, target, bandwidth or self.mean_bandwidth)

    def three_step(self, target: Points, bandwidth: Bandwidth | None = None) -> np.ndarray:
        """The mean with weights from the covariance. Where the values do not vary, the plain mean is exact."""
        loading, variance = self.covariance(self.sample.points)
        own, bandwidth = own_variance(loading, variance), bandwidth or self.mean_bandwidth
        mean = three_step_mean(self.sample, loading, own, target, bandwidth)
        return np.where(np.isnan(mean), self.mean(target, bandwidth), mean) if np.isnan(mean).any() else mean

    def covariance(self, target: Points) -> tuple[np.ndarray, np.ndarray]:
        """``a`` and the variance. NaN where the window is empty or the residuals in it are all zero."""
        loading, variance = local_covariance(self.residual_sample, target, self.cov_bandwidth)
        flat = variance <= (_ROUNDING * np.nanmax(np.abs(self.values))) ** 2
        loading[flat] = variance[flat] = np.nan
        return loading, variance


@dataclass(frozen=True)
class Norm:
    """What a field expects of some new data, tabled by phase, with the way to decorrelate them."""

    rows: np.ndarray  # of the tables, for each step
    places: np.ndarray
    mean: np.ndarray
    loading: np.ndarray
    variance: np.ndarray
    decorrelator: RankOne | Whitener

    def decorrelate(self, steps: slice, values: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The decorrelated ``values`` of these steps, and the state after each."""
        rows = self.rows[steps]
        variance = self.variance[rows]
        residuals = np.where(np.isnan(variance), np.nan, values - self.mean[rows])
        if (lost := np.isnan(residuals) & ~np.isnan(values)).any():
            step, station = np.unravel_index(lost.argmax(), lost.shape)
            warnings.warn(
                f"{lost.sum()} values are left out, first that of step {steps.start + step} (from 0) at "
                f"{self.places[station].tolist()}: their kernel window is empty, or the fit data in it do not vary. "
                "Fit on data that cover this season and place, or widen mean_bandwidth and cov_bandwidth.",
                stacklevel=2,
            )
        return self.decorrelator.run(residuals, self.loading[rows], variance, state)


def tabulate(field: Field, decorrelator: RankOne | Whitener, phases: np.ndarray, places: np.ndarray) -> Norm:
    """The norm for data at these phases and places."""
    distinct, rows = np.unique(phases, return_inverse=True)
    target = Points(distinct, places)
    mean, (loading, variance) = field.mean(target), field.covariance(target)
    check_windows(mean + variance, field, warn=False)  # only those with a value in them matter
    return Norm(rows, places, mean, loading, variance, decorrelator)


def check_windows(table: np.ndarray, field: Field, warn: bool = True) -> None:
    """Refuse a table that is all NaN, and ``warn`` of one that is partly so."""
    empty = np.isnan(table)
    if not (empty.any() if warn else empty.all()):
        return
    (west, south), (east, north) = field.places.min(axis=0), field.places.max(axis=0)
    cure = (
        f"The fit data cover the phases {field.phases.min():.3g} to {field.phases.max():.3g}, x from {west:g} to "
        f"{east:g} and y from {south:g} to {north:g}. Fit on data that cover this season and place, or widen "
        "mean_bandwidth and cov_bandwidth."
    )
    if empty.all():
        raise ValueError(f"Every kernel window is empty, or holds fit data that do not vary. {cure}")
    warnings.warn(
        f"The kernel window is empty at {empty.mean():.1%} of the points, which get NaN. {cure}", stacklevel=2
    )
