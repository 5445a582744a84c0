"""One pass through some data: decorrelating each field, and handing the result to a chart's recursion."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import dask
import numpy as np
import xarray as xr

from xsop.cube.network import Array, places_of
from xsop.stations.decorrelation import RankOne
from xsop.stations.field import Norm, tabulate
from xsop.stations.fitted import EFFECT, RESPONSE, Fitted
from xsop.stations.inputs import Observations
from xsop.stations.streams import Arrays, deferred, scan
from xsop.stations.whitening import Whitener

MEMORIES = ("state_memory", "state_covariate_memory")  # of the values, and of the covariates' effect


@dataclass(frozen=True)
class Sweep:
    """``fields`` are the values and perhaps the covariates' effect, each as (time, station)."""

    fitted: Fitted
    phases: np.ndarray
    stations: xr.Dataset
    fields: Sequence[Array]

    @property
    def lazy(self) -> bool:
        """Whether the values are."""
        return dask.is_dask_collection(self.fields[0])

    def start(self) -> Arrays:
        """The empty memories."""
        return {name: each.start() for name, each in zip(MEMORIES, self._decorrelators.values(), strict=False)}

    def run(
        self, then: Callable[..., Arrays], state: object, shapes: Mapping[str, tuple[int, ...]], *more: object
    ) -> Arrays:
        """The arrays ``shapes`` of ``then(decorrelated fields, state, *more)`` and of the memories."""
        places = places_of(self.stations)
        norms = [
            deferred(self.lazy, partial(tabulate, self.fitted.fields[prefix], decorrelator, self.phases, places))
            for prefix, decorrelator in self._decorrelators.items()
        ]
        return scan(partial(_advance, then), (norms, more), list(self.fields), state, shapes)

    @cached_property
    def _decorrelators(self) -> dict[str, RankOne | Whitener]:
        prefixes = (RESPONSE, EFFECT)[: len(self.fields)]
        return {prefix: self.fitted.decorrelator(prefix, self.stations) for prefix in prefixes}


def sweep_of(fitted: Fitted, seen: Observations) -> Sweep:
    """Over the values of ``seen``, and over the effect of its covariates if it has any."""
    effects = [fitted.effect(seen.covariates)] if seen.covariates else []
    return Sweep(fitted, seen.phases, seen.network.stations, [seen.network.values, *effects])


def decorrelated(fitted: Fitted, seen: Observations) -> Array:
    """The decorrelated values as (time, station), from an empty memory."""
    sweep = sweep_of(fitted, seen)
    return sweep.run(_as_they_are, sweep.start(), {"values": seen.network.values.shape[1:]})["values"]


def _as_they_are(fields: list[np.ndarray], state: Arrays) -> Arrays:
    return {"values": fields[0]}


def _advance(
    then: Callable[..., Arrays],
    steps: slice,
    context: tuple[list[Norm], tuple[object, ...]],
    values: list[np.ndarray],
    state: Arrays,
) -> Arrays:
    (norms, more), fields, memories = context, [], {}
    for name, norm, field in zip(MEMORIES, norms, values, strict=False):
        result, memories[name] = norm.decorrelate(steps, np.ascontiguousarray(field), state[name])
        fields.append(result)
    return {**then(fields, state, *more), **memories}
