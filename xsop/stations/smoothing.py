"""The local linear mean, the covariance and the three-step mean of Yang and Qiu (2018, 2019, 2022)."""

from dataclasses import dataclass

import numpy as np

from xsop.stations.geometry import Geometry, Points
from xsop.stations.windows import Bandwidth, Kernel, Moments, epanechnikov, windows

FLOOR = 1e-8  # of a point's own variance, as a share of its whole variance
_CUTOFF = 1e-10  # of the pseudo-inverse for the slopes
_AXES = "txy"


@dataclass(frozen=True)
class Sample:
    """Observations pooled by phase: their number, sum and sum of squares at each of ``points``."""

    geometry: Geometry
    points: Points
    count: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    rows: np.ndarray  # the pooled row of each time step


def pool(geometry: Geometry, phases: np.ndarray, places: np.ndarray, values: np.ndarray) -> Sample:
    """Pool ``values`` (time, station), with NaN for gaps, over the steps that share a phase."""
    distinct, rows = np.unique(phases, return_inverse=True)
    count, total, squares = np.zeros((3, len(distinct), len(places)))
    for row, step in zip(rows, values, strict=True):
        present = ~np.isnan(step)
        step = np.where(present, step, 0)
        count[row] += present
        total[row] += step
        squares[row] += step * step
    return Sample(geometry, Points(distinct, places), count, total, squares, rows)


def local_mean(sample: Sample, target: Points, bandwidth: Bandwidth, kernel: Kernel = epanechnikov) -> np.ndarray:
    """The local linear mean as (phase, station). NaN where the window is empty."""
    level = sample.total.sum() / max(sample.count.sum(), 1)  # taken out, so that a large one costs no digits
    total = sample.total - level * sample.count
    mean = np.empty(target.shape)
    for window in windows(sample.geometry, sample.points, target, bandwidth):
        mean[:, window.columns] = _intercept(window.moments(sample.count, 2, kernel), window.moments(total, 1, kernel))
    return mean + level


def local_covariance(residuals: Sample, target: Points, bandwidth: Bandwidth) -> tuple[np.ndarray, np.ndarray]:
    """``a`` and the variance σ². Two different observations have covariance a a'. NaN where the window is empty."""
    loading, variance = np.empty((2, *target.shape))
    for window in windows(residuals.geometry, residuals.points, target, bandwidth):
        weight = window.total(residuals.count)
        weight[weight == 0] = np.nan
        loading[:, window.columns] = window.total(residuals.total) / weight
        variance[:, window.columns] = window.total(residuals.squares) / weight
    return loading, variance


def own_variance(loading: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """``d`` of the covariance diag(d) + a aᵀ. The floor keeps it definite."""
    return np.maximum(variance - loading * loading, FLOOR * variance)


def three_step_mean(
    sample: Sample, loading: np.ndarray, own: np.ndarray, target: Points, bandwidth: Bandwidth
) -> np.ndarray:
    """The local linear mean by generalised least squares, given a and d at the sample's points.

    The inverse of a window's covariance is a diagonal less a matrix of rank one, so the normal equations are
    those of the plain mean with weights w / d, less an outer product.
    """
    usable = own > 0
    precision = np.divide(1, own, out=np.zeros_like(own), where=usable)
    loading = np.where(usable, loading, 0)
    level = sample.total.sum() / max(sample.count.sum(), 1)
    count, total = sample.count * precision, (sample.total - level * sample.count) * precision
    mean = np.empty(target.shape)
    for window in windows(sample.geometry, sample.points, target, bandwidth):
        design, response = window.moments(count, 2), window.moments(total, 1)
        shared = window.moments(count * loading, 1, _root_kernel)
        shared_response = window.total(total * loading, _root_kernel)
        damping = 1 + window.total(count * loading**2, _box_kernel)
        for name in design:
            design[name] -= shared[name[:1]] * shared[name[1:]] / damping
        for name in response:
            response[name] -= shared[name] * shared_response / damping
        mean[:, window.columns] = _intercept(design, response)
    return mean + level


def _root_kernel(distance: np.ndarray) -> np.ndarray:
    return np.sqrt(epanechnikov(distance))


def _box_kernel(distance: np.ndarray) -> np.ndarray:
    return np.sign(epanechnikov(distance))


def _intercept(design: Moments, response: Moments) -> np.ndarray:
    """The value at the target of the plane with these normal equations."""
    weight = np.where(design[""] > 0, design[""], np.nan)
    middle = {axis: design[axis] / weight for axis in _AXES}
    mean = response[""] / weight
    spread = {name: design[name] / weight - middle[name[0]] * middle[name[1]] for name in design if len(name) == 2}
    trend = {axis: response[axis] / weight - middle[axis] * mean for axis in _AXES}
    noise = 1e-13 * sum(design[axis * 2] for axis in _AXES) / weight  # what centring leaves of a spread of zero

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        correction, sound = _by_elimination(spread, middle, trend, noise)
    if (weak := ~sound & ~np.isnan(weight)).any():
        matrix = np.stack([spread["".join(sorted(i + j))][weak] for i in _AXES for j in _AXES], axis=-1)
        values, vectors = np.linalg.eigh(matrix.reshape(-1, 3, 3))
        kept = values > np.maximum(_CUTOFF * values[:, -1], noise[weak])[:, None]
        left, right = (
            sum(part[a][weak, None] * vectors[:, k] for k, a in enumerate(_AXES)) for part in (middle, trend)
        )
        correction[weak] = np.divide(left * right, values, out=np.zeros_like(values), where=kept).sum(axis=1)
    return mean - correction


def _by_elimination(s: Moments, left: Moments, right: Moments, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """leftᵀ s⁻¹ right for many symmetric 3 x 3 matrices, and where they are far enough from singular."""
    first = s["tt"]
    xt, yt = s["tx"] / first, s["ty"] / first
    second = s["xx"] - xt * s["tx"]
    yx = (s["xy"] - yt * s["tx"]) / second
    third = s["yy"] - yt * s["ty"] - yx * yx * second

    def forward(vector: Moments) -> tuple[np.ndarray, ...]:
        x = vector["x"] - xt * vector["t"]
        return vector["t"], x, vector["y"] - yt * vector["t"] - yx * x

    product = sum(a * b / p for a, b, p in zip(forward(left), forward(right), (first, second, third), strict=True))
    inverse_trace = 1 / first + (1 + xt * xt) / second + (1 + yx * yx + (xt * yx - yt) ** 2) / third
    least = np.maximum(100 * _CUTOFF * (s["tt"] + s["xx"] + s["yy"]), 100 * noise)
    return np.asarray(product), (first > 0) & (second > 0) & (third > 0) & (inverse_trace * least < 1)
