"""The options of a job."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Self

from xsop.message import Message
from xsop.options import Given, check_choice, check_flag, check_int

# Frames. No archive is this long, so a larger batch is a typing mistake.
MAX_BATCH = 10**9


@dataclass(frozen=True)
class JobOptions:
    """How a result is computed and saved. None of these options changes the result."""

    append: bool = False
    recompute: bool = False
    recompute_from: object = None  # a time, as text or as a label
    zarr_format: int | None = None
    batch: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        check_flag("append", self.append)
        check_flag("recompute", self.recompute)
        check_choice("progress", self.progress, (None, True, False))
        check_choice("zarr_format", self.zarr_format, (None, 2, 3))
        if self.batch is not None:
            check_int("batch", self.batch, most=MAX_BATCH)
        if self.recompute and not self.append:
            raise ValueError(Message("`recompute=True` needs `append=True`."))
        if self.recompute_from is not None and not self.append:
            raise ValueError(Message("`recompute_from=` needs `append=True`."))

    @classmethod
    def of(cls, given: Given) -> Self:
        """Pick the options of the job from all ``given`` options."""
        names = [field.name for field in fields(cls)]
        return cls(**picked(given, names))

    @property
    def recompute_requested(self) -> bool:
        """Whether the user asked to compute stored frames again."""
        return self.recompute or self.recompute_from is not None


def picked(given: Given, names: Iterable[str]) -> dict[str, Any]:
    """The ``given`` options that have one of these names."""
    return {name: given[name] for name in names if name in given}
