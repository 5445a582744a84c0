"""Centres and limits from the table of in-control frames, per zone and per season."""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np

from xsop.charts import coverage
from xsop.charts.coverage import Coverage
from xsop.charts.ewma import Recursion
from xsop.charts.norms import Norms
from xsop.charts.options import ChartOptions
from xsop.cube.times import format_time
from xsop.limits.baseline import MIN_FRAMES, BaselineError, Estimate, assured_limits, estimate
from xsop.limits.doubts import count_stretches, find_doubt
from xsop.limits.spells import ENOUGH, count_spells, spell_margin
from xsop.message import Message

Place = tuple[int, ...]
_WARNINGS = {
    "break": "The baseline has a break{where}, at about {time}, so its centre and limits fit neither side. Let "
    "`baseline=` cover only the side that is normal.",
    "trend": "The baseline has a trend{where}, so later frames will drift out of its limits. Let `baseline=` cover a "
    "steady time, or, if the trend is part of a cycle, whole cycles with `season=`.",
    "spells": "The baseline has seen too little weather{where}: its wet area doubles or halves only {stretches} "
    "time(s), too few independent stretches to know other storms by{widened}. Lengthen the baseline to several "
    "storms: for a radar, some days with rain{assure}.",
    "stretches": "The baseline changes so slowly{where} that it holds only about {stretches} independent stretch(es), "
    "too few for arl0 to hold. Lengthen the baseline{assure}. For a daily or yearly cycle, give `season=`.",
    "memory": "The baseline swings at every time scale{where}, as weather does, so later frames will leave its limits "
    "more often than arl0 says. Add `assurance=0.9`, which allows for that.",
}


@dataclass(frozen=True)
class BaselineFit:
    """The task that turns a baseline's table (time, ..., seed, delay, field) into packed ``Norms``."""

    recursion: Recursion
    options: ChartOptions
    seasons: np.ndarray  # each frame's, numbered from 0
    times: np.ndarray

    def shape(self, table: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of the result for a table of this shape."""
        per_part = 1 + coverage.FIELDS if self.options.limit is None else 1
        return int(self.seasons.max()) + 1, *table[1:-3], table[-2] * per_part + 2

    def __call__(self, table: np.ndarray) -> np.ndarray:
        """An unusable slice gets NaN. Only if all are unusable is that an error."""
        values, slices = self.recursion.values(table)[..., 0, :], table.shape[1:-3]
        packed = np.full(self.shape(table.shape), np.nan)
        series, spells, problems = {}, {}, []
        for place in np.ndindex(slices):
            try:
                zone = table[:, *place, 0], values[:, *place]
                spells[place] = self._spells(*zone)
                packed[:, *place], series[place] = self._standardize(*zone, spells[place])
            except BaselineError as error:
                problems.append(error)

        groups: dict[Place, list[Place]] = {}  # the zones that share one arl0
        for place in series if self.options.limit is None else ():
            groups.setdefault(place[: len(place) - self.recursion.zone_axes], []).append(place)
        limits = np.moveaxis(Norms.unpack(packed, values.shape[-1]).limit, 0, -1)  # a view, with the seasons last
        for group in groups.values():
            found = {}
            for place in group:
                try:
                    found[place] = self._estimate(series[place], spells[place], len(group))
                except BaselineError as error:
                    np.moveaxis(packed, 0, -2)[place] = np.nan
                    problems.append(error)
            if found:
                for place, limit in zip(found, assured_limits([*found.values()], self.options.assurance), strict=True):
                    limits[place] = limit
        if problems and np.isnan(limits).all():
            raise problems[0]
        charted = [place for place in series if groups and np.isfinite(limits[place]).all()]
        self._warn_of_doubts([(series[place], spells[place]) for place in charted])
        return packed

    def _standardize(self, table: np.ndarray, values: np.ndarray, spells: float) -> tuple[np.ndarray, np.ndarray]:
        """One zone's norms but for a computed limit, and its frames as the chart will smooth them.

        Each season has its own mean and spread. They then share one series, which keeps its correlation in time.
        """
        measure, limit = self.recursion.measure, self.options.limit
        rows, series = [], np.full(values.shape, np.nan)
        for season in range(self.seasons.max() + 1):
            used = (self.seasons == season) & np.isfinite(values).all(axis=1)
            own = values[used]
            self._check_usable(own)
            if limit is not None:
                rows.append([*own.mean(axis=0), 1, limit])
                continue
            rule = Coverage.fit(measure, table[used], own, self.options.lam)
            if self.options.assurance is not None and spells < ENOUGH:
                rule = replace(rule, most=rule.usual)  # the wettest frames, all of a storm or two, agree too well
            own, spread = rule.adjust(measure, table[used], own)
            center = (own / spread).mean(axis=0) / (1 / spread).mean(axis=0)
            scale = np.sqrt(((own - center) / spread).var(axis=0, ddof=1).mean()) if self.options.season else 1
            series[used] = (own - center) / scale / spread
            rows.append([*center, scale, np.nan, *rule.pack()])
        return np.array(rows), series

    def _spells(self, table: np.ndarray, values: np.ndarray) -> float:
        """The spells of weather in one zone. Only without the tied squares does their number show them."""
        squares = self.recursion.measure.size(table)[np.isfinite(values).all(axis=1), 0]
        if self.options.counting.ties != "drop" or len(squares) < MIN_FRAMES:
            return math.inf
        return count_spells(squares)

    def _warn_of_doubts(self, zones: list[tuple[np.ndarray, float]]) -> None:
        """One warning of each kind. Among many zones a few look correlated by chance, so that takes a fifth of them."""
        assured = self.options.assurance is not None
        doubts = [find_doubt(series, self.options.lam, assured, len(zones), spells) for series, spells in zones]
        for kind, template in _WARNINGS.items():
            found = [doubt for doubt in doubts if doubt and doubt.kind == kind]
            if len(found) > (0 if kind in ("break", "trend") else len(zones) / 5):
                frames = sorted(doubt.frame for doubt in found)
                message = Message(
                    template,
                    where=f" in {len(found)} of {len(zones)} zones" if len(zones) > 1 else "",
                    time=format_time(self.times[frames[len(frames) // 2]]),
                    stretches=max(round(np.median([doubt.stretches for doubt in found])), 1),
                    widened=". Its limits were widened, and may miss faults" if assured else "",
                    assure="" if assured else Message(", or add `assurance=0.9`"),
                )
                warnings.warn(message, stacklevel=1)

    def _check_usable(self, values: np.ndarray) -> None:
        which = " in one of its seasons" if self.options.season else ""
        if len(values) < MIN_FRAMES:
            raise BaselineError(
                f"The baseline is too short: {len(values)} of its frames have enough squares{which}, and it needs "
                f"{MIN_FRAMES}. Lengthen it, or choose a time with more data."
            )
        if self.options.limit is None and not np.ptp(values, axis=0).any():
            raise BaselineError(
                f"The statistic is constant in the baseline{which}, so its limits would have no width. Choose "
                "frames that vary."
            )

    def _estimate(self, series: np.ndarray, spells: float, charts: int) -> Estimate:
        options = self.options
        assert options.arl0 is not None
        found = estimate(
            series,
            lam=options.lam,
            arl0=options.arl0,
            side=options.side,
            resample=options.resample or "sieve",
            distance="signed" if self.recursion.form == "signed" else "squares",
            charts=charts,
            assurance=options.assurance,
            seasons=self.seasons,
        )
        if options.assurance is None or spells >= ENOUGH:
            return found
        margin = spell_margin(spells, count_stretches(series), options.assurance)
        return replace(found, limit=found.limit * (margin if found.squares else math.sqrt(margin)))
