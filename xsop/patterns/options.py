"""The options of counting: their checks, their defaults, and how they pass from step to step.

A mapping of options exists only between the accessor and ``resolve``. In it, None means left out. Checked values
have one spelling, so that they compare equal to those read back from a stored result.
"""

import dataclasses
import functools
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Self, get_args

import numpy as np
import xarray as xr

from xsop import options
from xsop.cube.frames import Frames
from xsop.cube.metadata import from_attrs
from xsop.cube.missing import ValueRange, check_missing
from xsop.cube.regions import Regions, same_axis
from xsop.cube.times import TIE_HASH
from xsop.kernels.patterns.statistics import STATISTICS
from xsop.message import Message
from xsop.options import Classes, Given, Ties, take_over, without_none

MIN_SQUARES = 10
MAX_TILE = 2**31 - 1
MAPS = ("patterns", "types")
SHARES = ("frequencies", "ewma")

Checks = Mapping[str, Callable[[Any], object]]
Attrs = Mapping[Any, object]


def choice(name: str, literal: object) -> Callable[[object], object]:
    """The check of an option whose values a ``Literal`` type lists."""
    return functools.partial(options.check_choice, name, choices=get_args(literal))


def checked(given: Given, checks: Checks) -> dict[str, Any]:
    """Those options that have a check, in their one spelling."""
    return {name: None if given.get(name) is None else check(given[name]) for name, check in checks.items()}


@dataclass(frozen=True)
class Selection:
    """The variable and the axes that the user has named."""

    var: Hashable | None = None
    time: Hashable | None = None
    y: Hashable | None = None
    x: Hashable | None = None

    @classmethod
    def of(cls, given: Given) -> Self:
        """The selection among a method's options."""
        return cls(*(given.get(field.name) for field in dataclasses.fields(cls)))

    def or_recorded(self, old: "GridInfo", obj: xr.DataArray | xr.Dataset) -> "Selection":
        """With an earlier result's variable and axes, where none is named and ``obj`` has them too."""

        def either(name: Hashable | None, recorded: Hashable | None, known: Collection[Hashable]) -> Hashable | None:
            return recorded if name is None and recorded in known else name

        return Selection(
            either(self.var, old.variable, obj.data_vars if isinstance(obj, xr.Dataset) else ()),
            either(self.time, old.time_dim, obj.dims),
            either(self.y, old.y_dim, obj.dims),
            either(self.x, old.x_dim, obj.dims),
        )


@dataclass(frozen=True)
class GridInfo:
    """What a result records about the variable and the grid that it was counted on."""

    variable: str | None
    time_dim: Hashable | None
    y_dim: Hashable
    x_dim: Hashable
    shape: tuple[int, int]
    y_range: tuple[float, float] | None  # the first and last coordinate
    x_range: tuple[float, float] | None

    @classmethod
    def of(cls, frames: Frames, variable: Hashable | None) -> Self:
        """The grid of these frames."""
        y, x = (None if axis is None else (float(axis[0]), float(axis[-1])) for axis in frames.axes.values())
        return cls(None if variable is None else str(variable), frames.time, frames.y, frames.x, frames.shape, y, x)

    @classmethod
    def from_attrs(cls, attrs: Attrs) -> Self:
        """The grid of a stored result."""
        settings = from_attrs(attrs)
        return cls(**{field.name: settings.get(field.name) for field in dataclasses.fields(cls)})  # type: ignore[arg-type]

    def to_attrs(self) -> dict[str, object]:
        """The settings under their stored names."""
        return dict(vars(self))

    def check_follows(self, old: "GridInfo", earlier: str, noun: str) -> None:
        """Refuse new frames of another variable or grid than ``old``, that of the ``earlier`` result."""
        take_over({"shape": self.shape}, {"shape": old.shape}, Message("the grid of {earlier}", earlier=earlier))
        if old.variable is not None:
            take_over({"var": self.variable}, {"var": old.variable}, earlier)
        self.check_extent(old, "The new frames are", earlier, f"Start a new {noun} for this grid.")

    def check_extent(self, old: "GridInfo", subject: str, other: str, cure: str) -> None:
        """Refuse this grid if it starts or ends elsewhere than ``old``, which has its shape."""
        axes = (self.y_dim, self.y_range, old.y_range), (self.x_dim, self.x_range, old.x_range)
        for (dim, now, before), cells in zip(axes, old.shape, strict=True):
            if before and now and not same_axis(np.array(before), np.array(now), cells):
                raise ValueError(
                    Message(
                        "{subject} on another grid: {dim} runs from {first:g} to {last:g}, and in {other} from "
                        "{old_first:g} to {old_last:g}. {cure}",
                        subject=subject,
                        dim=dim,
                        first=now[0],
                        last=now[1],
                        other=other,
                        old_first=before[0],
                        old_last=before[1],
                        cure=cure,
                    )
                )


COUNT_CHECKS: Checks = {
    "delay": functools.partial(options.check_delay, signed=True),  # only "acf" keeps a signed one
    "window": options.check_window,
    "ties": choice("ties", Ties),
    "seed": options.check_seed,
    "missing": lambda missing: check_missing(missing, None)[0],
    "valid": lambda valid: check_missing(None, valid)[1],
    "tile": functools.partial(options.check_pair, "tile", least=2, most=MAX_TILE),
    "regions": lambda regions: regions,  # they need the grid: see ``PatternInput.on_grid``
    "classes": choice("classes", Classes),
}


@dataclass(frozen=True)
class CountOptions:
    """Which squares are counted, and in which classes."""

    delay: tuple[int, int] = (1, 1)
    window: int | None = None
    ties: Ties = "random"
    seed: int = 0
    missing: tuple[float, ...] | None = None
    valid: ValueRange | None = None
    tile: tuple[int, int] | None = None
    regions: Regions | None = None
    classes: Classes | None = None

    @classmethod
    def resolve(cls, given: Given, earlier: "Step | None" = None) -> Self:
        """Check the options, take over those of an earlier step, refuse conflicts and fill in defaults."""
        settings = checked(given, COUNT_CHECKS)
        if earlier:
            settings = take_over(settings, earlier.settled, str(earlier))
        return cls(**without_none({name: settings[name] for name in COUNT_CHECKS}))

    @classmethod
    def from_attrs(cls, attrs: Attrs) -> Self:
        """The options of a stored result."""
        settings = from_attrs(attrs)
        if settings.get("tie_hash", TIE_HASH) != TIE_HASH:
            raise ValueError(
                f"This result uses tie_hash={settings['tie_hash']}, which this release lacks. Upgrade xsop."
            )
        if settings.get("regions") is not None:
            settings["regions"] = Regions(settings["regions"], settings["shape"])
        return cls.resolve(settings)

    def to_attrs(self) -> dict[str, object]:
        """The settings under their stored names."""
        return {**vars(self), "tie_hash": TIE_HASH}

    @property
    def delays(self) -> tuple[tuple[int, int], ...]:
        """The one delay of the squares, or all those of the window."""
        return STATISTICS[options.STATISTIC].at(self.delay, self.window).delays


@dataclass(frozen=True)
class Step:
    """An earlier step whose result a method starts from."""

    name: str  # one of MAPS or SHARES
    counting: CountOptions
    grid: GridInfo
    lam: float | None = None

    @classmethod
    def from_attrs(cls, attrs: Attrs) -> Self | None:
        """The step that made an array; None for a cube."""
        if (name := attrs.get("xsop_step")) is None:
            return None
        lam = options.check_lam(from_attrs(attrs).get("lam")) if name == "ewma" else None
        return cls(str(name), CountOptions.from_attrs(attrs), GridInfo.from_attrs(attrs), lam)

    @property
    def settled(self) -> dict[str, object]:
        """The options that a later step cannot choose any more."""
        settled = {**vars(self.counting), **without_none({"lam": self.lam})}
        if self.name in MAPS and not (self.counting.tile or self.counting.regions):
            del settled["tile"], settled["regions"]  # a map of the whole grid can still be divided
        if self.name == "patterns":
            del settled["classes"]
        return settled

    def __str__(self) -> str:
        return f"the earlier .{self.name}()"
