"""Whitening by an autoregression in time and a shrunk correlation matrix in space.

Residuals are divided by the seasonal standard deviation, and freed of each station's own offset and scale.
Each is then conditioned on those of its station's last few values that are present. What is left is multiplied
by the inverse symmetric root of the correlation between the stations that are present.
"""

from dataclasses import dataclass, replace

import numpy as np

from xsop.message import Message
from xsop.stations.geometry import Geometry

GROUP = 200  # a larger network is cut into compact groups, which count as uncorrelated
MIN_STEPS = 30
_PRIOR = 10  # the weight, in observations, of offset 0 and scale 1
_LEAST = 0.01  # eigenvalue of a correlation matrix
_SHRINKAGE = (1.0, 0.9, 0.75, 0.6, 0.45, 0.3, 0.2, 0.1, 0.05, 0.02)
_FOLDS = 4


@dataclass(frozen=True)
class Whitener:
    """Its state holds the last standardised values, as (lag, station)."""

    autocorrelation: np.ndarray  # from lag 0
    offset: np.ndarray
    scale: np.ndarray
    group: np.ndarray  # of each station; -1 for one that is correlated with no other
    member: np.ndarray  # its number within the group
    correlation: np.ndarray  # (station, member of its group)

    def at(self, stations: np.ndarray) -> "Whitener":
        """For another list of stations, given as indices into this one's, with -1 for a new station."""

        def pick(values: np.ndarray, otherwise: float) -> np.ndarray:
            return np.where(stations >= 0, values[stations], otherwise)

        parts = pick(self.offset, 0), pick(self.scale, 1), pick(self.group, -1), self.member[stations]
        return Whitener(self.autocorrelation, *parts, self.correlation[stations])

    def start(self) -> np.ndarray:
        """The state before the first step."""
        return np.full((len(self.autocorrelation) - 1, len(self.offset)), np.nan)

    def run(
        self, residuals: np.ndarray, loading: np.ndarray, variance: np.ndarray, state: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Whitened values (time, station), and the state after each step. An empty step leaves it as it is."""
        values, states = self._innovations(residuals / np.sqrt(variance), state)
        for group in np.unique(self.group[self.group >= 0]):
            columns = np.flatnonzero(self.group == group)
            patterns, which = np.unique(~np.isnan(values[:, columns]), axis=0, return_inverse=True)
            for number, present in enumerate(patterns):
                here = columns[present]
                spectrum, vectors = np.linalg.eigh(self.correlation[np.ix_(here, self.member[here])])
                for i in np.flatnonzero(which.ravel() == number):  # one by one, so that chunks change no digit
                    values[i, here] = vectors @ (values[i, here] @ vectors / np.sqrt(spectrum))
        return values, states

    def _innovations(self, scaled: np.ndarray, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coefficients, deviation = _predictors(self.autocorrelation)
        bits = 2 ** np.arange(len(state))
        values, states = (scaled - self.offset) / self.scale, np.empty((len(scaled), *state.shape))
        for i, step in enumerate(values):
            if not np.isnan(step).all():
                known = ~np.isnan(state)
                pattern = bits @ known
                predicted = (coefficients[pattern].T * np.where(known, state, 0)).sum(axis=0)
                state = np.vstack([step, state])[:-1]
                values[i] = (step - predicted) / deviation[pattern]
            states[i] = state
        return values, states


def fit_whitener(scaled: np.ndarray, geometry: Geometry, places: np.ndarray, memory: int) -> Whitener:
    """Estimate everything from residuals (time, station) that are divided by their standard deviation."""
    scaled = scaled[~np.isnan(scaled).all(axis=1)]
    if len(scaled) < MIN_STEPS:
        raise ValueError(
            Message(
                "`whiten=True` needs at least {min_steps} usable steps, not {steps}. Fit on more.",
                min_steps=MIN_STEPS,
                steps=len(scaled),
            )
        )
    weight = (~np.isnan(scaled)).sum(axis=0) + _PRIOR
    offset = np.nansum(scaled, axis=0) / weight
    scale = np.sqrt((np.nansum((scaled - offset) ** 2, axis=0) + _PRIOR) / weight)
    m = len(places)
    group, member = np.zeros((2, m), np.int32)
    whitener = Whitener(_autocorrelation((scaled - offset) / scale, memory), offset, scale, group, member, np.empty(0))

    innovations = whitener._innovations(scaled, whitener.start())[0]
    groups = geometry.groups(places, GROUP)
    correlation = np.zeros((m, max(map(len, groups))))
    for number, columns in enumerate(groups):
        distance = geometry.offsets(places[columns], places[columns])[0]
        group[columns], member[columns] = number, np.arange(len(columns))
        correlation[columns, : len(columns)] = _shrunk_correlation(innovations[:, columns], distance)
    return replace(whitener, correlation=correlation)


def _toeplitz(first_row: np.ndarray) -> np.ndarray:
    lags = np.arange(len(first_row))
    return first_row[np.abs(lags - lags[:, None])]


def _autocorrelation(values: np.ndarray, memory: int) -> np.ndarray:
    """Pooled over the stations. Gaps can make it impossible as it stands; it is then shrunk towards zero."""
    products = (values[lag:] * values[: len(values) - lag] for lag in range(memory + 1))
    covariance = np.array([np.nansum(product) / max((~np.isnan(product)).sum(), 1) for product in products])
    correlation = covariance / covariance[0]
    least = np.linalg.eigvalsh(_toeplitz(correlation))[0]
    if least < _LEAST:
        correlation[1:] *= (1 - _LEAST) / (1 - least)
    return correlation


def _predictors(autocorrelation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and error of the best prediction, for each set of lags present. Bit k stands for lag k + 1."""
    memory, matrix = len(autocorrelation) - 1, _toeplitz(autocorrelation)
    known = (np.arange(2**memory)[:, None] >> np.arange(memory)) & 1 == 1
    among = np.where(known[:, :, None] & known[:, None, :], matrix[1:, 1:], np.eye(memory))
    coefficients = np.linalg.solve(among, (known * autocorrelation[1:])[..., None])[..., 0]
    return coefficients, np.sqrt(1 - coefficients @ autocorrelation[1:])


def _shrunk_correlation(values: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """A blend of the sample correlation and a smooth target, in the proportion that predicts held-out steps best."""
    present, values = (~np.isnan(values)).astype(float), np.nan_to_num(values)
    target = _decay(values.T @ values, present.T @ present, distance)

    def sample(steps: np.ndarray) -> np.ndarray:  # the target stands in for the products that are missing
        absent = len(steps) - present[steps].T @ present[steps]
        return (values[steps].T @ values[steps] + absent * target) / len(steps)

    def valid(matrix: np.ndarray) -> np.ndarray:
        deviation = np.sqrt(np.maximum(np.diag(matrix), _LEAST))
        spectrum, vectors = np.linalg.eigh(matrix / np.outer(deviation, deviation))
        return (vectors * np.maximum(spectrum, 0)) @ vectors.T

    steps, loss = np.arange(len(values)), np.zeros(len(_SHRINKAGE))
    for held in np.array_split(steps, _FOLDS):
        trained, tested = valid(sample(np.setdiff1d(steps, held))), valid(sample(held))
        for k, share in enumerate(_SHRINKAGE):
            blend = share * target + (1 - share) * trained
            loss[k] += np.linalg.slogdet(blend)[1] + np.trace(np.linalg.solve(blend, tested))
    share = _SHRINKAGE[int(loss.argmin())]
    return share * target + (1 - share) * valid(sample(steps))


def _decay(products: np.ndarray, pairs: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The correlation c exp(-distance / reach) that fits the sums of products best. It is always definite."""
    others = ~np.eye(len(distance), dtype=bool)
    best, gain = np.zeros_like(distance), 0.0
    for reach in (distance.max() or 1) * np.geomspace(0.01, 30, 24):
        shape = np.exp(-distance / reach) * others
        fit, size = (shape * products).sum(), (shape * shape * pairs).sum()
        height = np.clip(fit / size, 0, 1 - _LEAST) if size > 0 else 0
        if (new := height * (2 * fit - height * size)) > gain:
            best, gain = height * shape, new
    return best + np.eye(len(distance))
