"""Choosing the bandwidths: modified cross-validation for the mean, prediction error for the covariance."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from xsop.message import Message
from xsop.progress import bar
from xsop.stations.smoothing import FLOOR, Sample, local_mean
from xsop.stations.windows import Bandwidth, Wanted, bimodal, epanechnikov, windows

Candidates = Literal["paired", "crossed"]
MOST_SEARCHED = 50_000  # stations; the candidates span the network, so the cost grows with their square

# Candidates in time and in space, as shares of the range of phases and of the network's diagonal.
_PAIRED = {
    "mean": (np.linspace(0.1, 0.6, 10), np.linspace(0.2, 0.8, 10)),
    "cov": (np.linspace(0.4, 0.8, 11), np.linspace(0.4, 0.8, 11)),
}
_CROSSED = (np.geomspace(0.0125, 0.8, 7), np.geomspace(0.025, 1.6, 7))


@dataclass(frozen=True)
class Search:
    """The candidates as (candidate, time and space), and their scores: NaN where a window was empty."""

    candidates: np.ndarray
    scores: np.ndarray

    @property
    def best(self) -> Bandwidth:
        """The first candidate with the least score."""
        in_time, in_space = self.candidates[np.nanargmin(self.scores)]
        return float(in_time), float(in_space)

    def warn_on_edge(self, what: str, search: Candidates) -> None:
        """Warn if a better bandwidth may lie beyond the candidates."""
        ends = zip(self.best, self.candidates.min(axis=0), self.candidates.max(axis=0), strict=True)
        if any(low < high and best in (low, high) for best, low, high in ends):
            wider = Message("Try `search='crossed'`, which is wider, or give") if search == "paired" else "Give"
            warnings.warn(
                Message(
                    "The best {name}, ({in_time:.4g}, {in_space:.4g}), is on the edge of those tried, so a better one "
                    "may lie beyond. {wider} `{name}=` yourself.",
                    name=f"{what}_bandwidth",
                    in_time=self.best[0],
                    in_space=self.best[1],
                    wider=wider,
                ),
                stacklevel=5,
            )


def search_mean(sample: Sample, wanted: Wanted = (None, None), search: Candidates = "paired") -> Search:
    """Score each candidate by predicting every observation without its own phase and its own station."""
    seen = sample.count > 0
    count, average = sample.count[seen], sample.total[seen] / sample.count[seen]
    within = np.maximum(sample.squares[seen] - count * average**2, 0) * (count > 1)

    def errors(bandwidth: Bandwidth) -> np.ndarray:
        return within + count * (average - local_mean(sample, sample.points, bandwidth, bimodal)[seen]) ** 2

    return _score(_candidates(sample, "mean", wanted, search), errors, count, "mean")


def search_covariance(
    residuals: Sample, values: np.ndarray, wanted: Wanted = (None, None), search: Candidates = "paired"
) -> Search:
    """Score each candidate by kriging every residual in ``values`` (time, station) from its neighbours."""
    from xsop.kernels.stations.kriging import kriging_errors

    candidates = _candidates(residuals, "cov", wanted, search)
    geometry, points = residuals.geometry, residuals.points
    seen = ~np.isnan(values)
    span = 3 * np.ptp(points.phases) / len(points.phases)
    lags = (np.abs(geometry.lags(points.phases[[k]], points.phases)) for k in range(len(points.phases)))
    in_time = _neighbours([(np.flatnonzero(lag[0] < span), lag[lag < span]) for lag in lags])
    radius = 2 * geometry.extent(points.places) / np.sqrt(seen.sum(axis=1).max()) or np.inf
    around: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for columns, near in geometry.blocks(points.places, points.places, radius):
        distances = geometry.offsets(points.places[columns], points.places[near])[0]
        around |= {j: (near[row < radius], row[row < radius]) for j, row in zip(columns, distances, strict=True)}
    in_space = _neighbours([around[j] for j in range(len(around))])
    pooled = np.stack([residuals.count, residuals.total, residuals.squares])

    def errors(bandwidth: Bandwidth) -> np.ndarray:
        sums = np.empty_like(pooled)
        for window in windows(geometry, points, points, bandwidth):
            sums[:, :, window.columns] = [window.total(part) for part in pooled]
        weighted = [
            (starts, members, epanechnikov(distance / width))
            for (starts, members, distance), width in zip((in_time, in_space), bandwidth, strict=True)
        ]
        return kriging_errors(np.ascontiguousarray(values), residuals.rows, pooled, sums, *weighted, FLOOR)[seen] ** 2

    return _score(candidates, errors, np.ones(seen.sum()), "cov")


def _neighbours(lists: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Lists of (members, distances) end to end, after the positions where each starts."""
    members, distances = zip(*lists, strict=True)
    return np.cumsum([0, *map(len, members)]), np.concatenate(members), np.concatenate(distances)


def _candidates(sample: Sample, what: str, wanted: Wanted, search: Candidates) -> np.ndarray:
    seen = sample.count > 0
    phases, places = sample.points.phases[seen.any(axis=1)], sample.points.places[seen.any(axis=0)]
    ranges = np.ptp(phases), sample.geometry.extent(places)
    if wanted[1] is None and ranges[1] == 0:
        raise ValueError(f"All stations are in one place, so {what}_bandwidth cannot be searched for. Give it.")
    if wanted[1] is None and len(places) > MOST_SEARCHED:
        raise ValueError(
            f"{what}_bandwidth is searched for on at most {MOST_SEARCHED:,} stations, not {len(places):,}. Give it as "
            f"{what}_bandwidth=, perhaps from a search on a part of the network."
        )
    shares = _PAIRED[what] if search == "paired" else _CROSSED
    axes = [
        share * size if fixed is None else [fixed] for share, size, fixed in zip(shares, ranges, wanted, strict=True)
    ]
    pairs = np.broadcast_arrays(*axes) if search == "paired" else np.meshgrid(*axes, indexing="ij")
    return np.column_stack([np.ravel(axis) for axis in pairs])


def _score(candidates: np.ndarray, errors: Callable[[Bandwidth], np.ndarray], count: np.ndarray, what: str) -> Search:
    """Points that not even the last and widest candidate can predict, such as a remote island, are left out."""
    totals = np.empty(len(candidates))
    with bar(f"Searching for {what}_bandwidth", len(candidates)) as advance:
        for done, k in enumerate(reversed(range(len(candidates))), 1):
            found = errors(tuple(candidates[k]))
            if done == 1 and not (scored := ~np.isnan(found)).any():
                raise ValueError(
                    f"Cannot search for {what}_bandwidth: with a value left out, its kernel window is empty at every "
                    f"candidate. Fit on more times and stations, or give {what}_bandwidth=(time, space)."
                )
            totals[k] = found[scored].sum()
            advance(done)
    return Search(candidates, totals / count[scored].sum())
