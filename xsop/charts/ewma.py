"""One chunk of a pattern chart: from its table and the state before it to its variables."""

from dataclasses import dataclass

import numpy as np

from xsop.charts.coverage import Coverage
from xsop.charts.norms import Norms
from xsop.kernels.patterns import theory
from xsop.kernels.patterns.statistics import Measure
from xsop.message import Message
from xsop.options import Side
from xsop.results.chart import RESUMED_CHART

BAND = (0.05, 0.95)  # quantiles of the statistic over the tie-breaking seeds


@dataclass(frozen=True)
class Recursion:
    """A chart's rules. Arrays are per zone, and broadcast against the slices of a table."""

    measure: Measure
    lam: float
    side: Side
    reset: bool
    seeds: bool  # whether to report on all seeds, and not only the first
    least: np.ndarray  # (..., delay): fewer squares than this, and the frame is skipped
    target_sd: np.ndarray | None  # (..., delay) where frames are weighted by their mask; None for plain smoothing
    baseline: bool
    zone_axes: int  # for scope="any", the number of dimensions that hold zones; else 0
    charts: int  # for scope="any", the number of zones that the limit was made for

    @property
    def form(self) -> str:
        """How the smoothed parts become the statistic."""
        return "signed" if self.measure.divergent and self.baseline else self.measure.form

    def values(self, table: np.ndarray) -> np.ndarray:
        """What is smoothed, (time, ..., seed, part), with NaN for a skipped frame."""
        parts = self.measure.values(table) if self.baseline else self.measure.parts(table)
        used = (self.measure.size(table) >= self.least[..., None, :]).all(axis=-1, keepdims=True)
        return np.where(used, parts, np.nan)

    def __call__(
        self, table: np.ndarray, season: np.ndarray, state: np.ndarray, packed: np.ndarray
    ) -> dict[str, np.ndarray]:
        """The variables of these frames. ``packed`` holds the ``Norms`` of each season."""
        from xsop.kernels.smoothing import smooth

        if np.isnan(state[..., :-1]).any():
            raise ValueError(
                Message(
                    "The last frame of the {chart} has been masked. Cut the chart with .sel() instead.",
                    chart=RESUMED_CHART,
                )
            )
        values = self.values(table)
        norms = Norms.unpack(packed[season][..., None, :], values.shape[-1])
        center, scale, limit = norms.center, norms.scale, norms.limit
        signed = self.form == "signed"
        raw = values[..., 0, 0] if signed else self._size_of((values - center)[..., 0, :])
        parts, weight = (values - center) / scale[..., None], 1 / scale ** (1 if signed else 2)
        weighted = self.target_sd is not None
        if norms.coverage is not None:
            values, spread = Coverage.unpack(norms.coverage).adjust(self.measure, table, values)
            parts = (values - center) / scale[..., None] / spread
            weighted = len(packed) == 1  # the limits change with the season at once, and else glide
            if signed:
                weight = weight / np.where(np.isnan(parts[..., 0]), 1, spread[..., 0])
        if self.target_sd is not None:
            target = self.target_sd[..., None, :]
            gain = target / self.measure.sd(table[..., :1, :, :])
            parts = parts * gain
            if signed:
                weight = np.where(np.isnan(parts[..., :1, 0]), 1, gain[..., 0])
            if self.zone_axes:
                limit = self._for_active_zones(limit, raw)
        shown = center[..., 0] if signed else np.zeros_like(scale)
        lines, states = smooth(
            parts,
            state,
            self.lam,
            form=self.form,
            weight=weight,
            weight_lam=self.lam if weighted else 1,
            center=shown,
            lower=-limit if signed and self.side != "upper" else np.nan,
            upper=limit if self.side != "lower" else np.nan,
            reset=self.reset,
        )
        results = {name: lines[..., 0, k].copy() for k, name in enumerate(("statistic", "lower", "upper"))}
        results |= {"raw": raw, "center": np.broadcast_to(shown[..., 0], raw.shape).copy(), "state": states}
        results |= {
            "alarm": lines[..., 0, 3] > 0,
            "size": self.measure.size(table[..., 0, :1, :])[..., 0].astype(np.int64),
        }
        if self.seeds:
            results["alarm_share"] = lines[..., 3].mean(axis=-1)
            results["band_lower"], results["band_upper"] = np.quantile(lines[..., 0], BAND, axis=-1)
        return results

    def _size_of(self, parts: np.ndarray) -> np.ndarray:
        if self.form == "squares":
            return np.ascontiguousarray(parts**2).sum(axis=-1)
        return theory.divergence(self.form, np.ascontiguousarray(parts) + 1 / parts.shape[-1])

    def _for_active_zones(self, limit: np.ndarray, raw: np.ndarray) -> np.ndarray:
        """Hand the skipped zones' share of the false alarms to the others.

        Far out in the tail the alarm rate goes with the chance of being outside, which is close to chi-square.
        """
        from scipy.special import chdtrc, chdtri

        assert self.target_sd is not None
        active = np.isfinite(raw).sum(axis=tuple(range(-self.zone_axes, 0)), keepdims=True)[..., None]
        power = 2 if self.form == "signed" else 1
        freedom, twice = self.measure.freedom, round(self.measure.stretch**2)
        unit = twice * (self.target_sd**2).sum(axis=-1, keepdims=True) / freedom * self.lam / (2 - self.lam)
        fewer = np.broadcast_to((active > 0) & (active < self.charts), (*raw.shape, 1))
        full = np.broadcast_to(limit, fewer.shape)
        # Zones of one shape share these two numbers, so there are few distinct cases.
        cases = (full**power / unit + 1j * active)[fewer]
        cases, index = np.unique(cases, return_inverse=True)
        chance = np.minimum(chdtrc(freedom, cases.real) * self.charts / cases.imag, 0.5)
        factor = np.ones(fewer.shape)
        factor[fewer] = np.fmin(chdtri(freedom, chance) / cases.real, 1)[index] ** (1 / power)
        return full * factor
