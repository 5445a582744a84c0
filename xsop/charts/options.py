"""The options of a pattern chart, settled once against each other, an earlier step and an earlier chart."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from xsop import options
from xsop.cube.metadata import from_attrs
from xsop.kernels.patterns.statistics import STATISTICS, Measure, TypeContrast
from xsop.message import Message
from xsop.options import Given, Resample, Scope, Side, Statistic, take_over, without_none
from xsop.patterns.options import (
    COUNT_CHECKS,
    MIN_SQUARES,
    Attrs,
    Checks,
    CountOptions,
    Step,
    checked,
    choice,
)
from xsop.results.chart import RESUMED_CHART

if TYPE_CHECKING:
    from xsop.limits.design import Design

MAX_SEEDS = 10_000
EARLIER = Message("the {chart}", chart=RESUMED_CHART)


def _marginal(law: object) -> str:
    from xsop.limits.marginal import law_text

    return law_text(law)


_CHECKS: Checks = {
    "statistic": choice("statistic", Statistic),
    "lam": options.check_lam,
    "arl0": options.check_arl0,
    "limit": functools.partial(options.check_number, "limit", above=0),
    "center": functools.partial(options.check_number, "center"),
    "side": choice("side", Side),
    "scope": choice("scope", Scope),
    "reset": functools.partial(options.check_flag, "reset"),
    "seeds": functools.partial(options.check_int, "seeds", most=MAX_SEEDS),
    "min_squares": functools.partial(options.check_int, "min_squares", most=2**62),
    "marginal": _marginal,
    "baseline": lambda span: span,
    "season": lambda season: season,  # it needs the frames: see ``baselines.season_labels``
    "resample": choice("resample", Resample),
    "assurance": options.check_assurance,
}


def check_each(given: Given) -> dict[str, Any]:
    """A chart's options, each checked alone. This needs no data, so a job can do it before it reads any."""
    return checked(given, {**COUNT_CHECKS, **_CHECKS})


@dataclass(frozen=True)
class ChartOptions:
    """Every setting of a pattern chart. One that has no effect on it is None."""

    counting: CountOptions = dataclasses.field(default_factory=CountOptions)
    statistic: Statistic = options.STATISTIC
    lam: float = options.LAM
    arl0: float | None = None
    limit: float | None = None
    center: float | None = None
    side: Side = "both"
    scope: Scope = "each"
    reset: bool = False
    seeds: int | None = None
    min_squares: int = MIN_SQUARES
    marginal: str | None = None
    baseline: str | None = None  # its first and last label
    season: str | None = None
    resample: Resample | None = None
    assurance: float | None = None

    @classmethod
    def resolve(cls, given: Given, earlier: "ChartOptions | None" = None, step: Step | None = None) -> Self:
        """Check the options, take over those of a resumed chart and a step, refuse conflicts and fill in defaults."""
        settings, settled = check_each(given), step.settled if step else {}
        named = settings["statistic"] or (earlier.statistic if earlier else None)
        if named and isinstance(STATISTICS[named], TypeContrast) and settings["classes"] is None:
            settled.pop("classes", None)  # an earlier step's refined classes add up to the types
        if settings["limit"] is not None:
            settings["arl0"] = None  # it has no effect, so it is not recorded
        settings = take_over(settings, settled, str(step))
        if earlier:
            if str(settings["baseline"]).replace("T", " ") == str(earlier.baseline).replace("T", " "):
                settings["baseline"] = None  # the same dates in another spelling
            settings = take_over(settings, earlier.arguments(), EARLIER)
            take_over(settings, settled, str(step))

        counting = CountOptions(**without_none({name: settings.pop(name) for name in COUNT_CHECKS}))
        defaults: dict[str, Any] = {"statistic": "entropy"} if counting.classes else {}
        if settings["limit"] is None:
            defaults["arl0"] = float(options.ARL0)
            if settings["baseline"]:
                defaults["resample"] = "sieve"
            elif named and not STATISTICS[named].ordinal:
                defaults["marginal"] = "normal"
        resolved = cls(counting, **defaults | without_none(settings))
        resolved._refuse_conflicts(step)
        return resolved

    @classmethod
    def from_attrs(cls, attrs: Attrs) -> Self:
        """The options of a stored chart."""
        return cls(CountOptions.from_attrs(attrs), **without_none(checked(from_attrs(attrs), _CHECKS)))

    def to_attrs(self) -> dict[str, object]:
        """The settings under their stored names."""
        return self.counting.to_attrs() | self.arguments()

    def arguments(self) -> dict[str, object]:
        """The keywords of ``chart`` that give these options, but with the baseline as it is recorded."""
        return vars(self.counting) | {name: getattr(self, name) for name in _CHECKS}

    @property
    def measure(self) -> Measure:
        """The statistic at its delays."""
        return STATISTICS[self.statistic].at(self.counting.delay, self.counting.window, self.counting.classes)

    @property
    def against_independence(self) -> bool:
        """Whether the limit is worked out for independent cells, and neither given nor taken from a baseline."""
        return self.limit is None and self.baseline is None

    def design(self, shape: tuple[int, int], charts: int = 1) -> "Design":
        """What the limit against independence depends on, for one of ``charts`` zones of this shape."""
        from xsop.limits.design import Design

        delay, window, classes = self.counting.delay, self.counting.window, self.counting.classes
        chart = self.statistic, self.lam, self.arl0, delay, window, self.side, self.marginal, classes
        return Design.checked(shape, *chart, charts)

    def _refuse_conflicts(self, step: Step | None) -> None:
        measure, baseline = self.measure, self.baseline is not None
        # A baseline gives a divergence a centre, and so a lower limit.
        measure.check_limit("both" if measure.divergent and baseline else self.side, self.marginal)
        if conflict := self._conflict(step):
            raise ValueError(conflict)

    def _conflict(self, step: Step | None) -> Message | None:
        """Why these options do not go together, if they do not."""
        measure = self.measure
        ties = self.counting.ties
        baseline = self.baseline is not None
        if self.center is not None and measure.divergent:
            return Message(
                "{statistic!r} is measured from equal shares. Leave out `center=`, or give a `baseline=`.",
                statistic=self.statistic,
            )
        if self.marginal is not None and not self.against_independence:
            return Message(
                "`marginal=` shapes the limit of `statistic='acf'` against independence, and of no other chart. Leave "
                "it out."
            )
        if self.center is not None and baseline:
            return Message("The baseline sets the centre. Give `center=` or `baseline=`, not both.")
        if (self.season is not None or self.resample is not None) and not baseline:
            return Message("`season=` and `resample=` say how to use a baseline. Give `baseline=` too.")
        if self.assurance is not None and (not baseline or self.limit is not None):
            return Message(
                "`assurance=` allows for the error in a baseline's limit. Give `baseline=` too, and no `limit=`."
            )
        if self.scope == "any" and self.limit is not None:
            return Message("`scope='any'` widens a computed limit. Leave out `scope=` or `limit=`.")
        if self.seeds and (ties != "random" or not measure.ordinal):
            return Message(
                "`seeds=` repeats the random tie-breaking, which `ties='first'`, `ties='drop'` and 'acf' do not use. "
                "Leave it out."
            )
        if self.seeds and step:
            return Message("`seeds=` breaks the ties anew, and {step} has broken them. Start from the cube.", step=step)
        if ties == "drop" and not measure.ordinal:
            return Message("`ties='drop'` leaves out squares, and 'acf' counts none. Leave out `ties=`.")
        if ties == "drop" and self.against_independence:
            return Message(
                "With `ties='drop'` the false-alarm rate is unknown without a baseline, since squares without ties "
                "share cells in other ways than all squares do. Give `baseline=`, or use `ties='random'`."
            )
        return None
