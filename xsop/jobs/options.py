"""The options of a job."""

from dataclasses import dataclass, fields
from typing import Self

from xsop.options import Given, check_choice, check_flag, check_int

MAX_BATCH = 10**9


@dataclass(frozen=True)
class JobOptions:
    """How a result is computed and saved. None of these changes it."""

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
        if not self.append and (self.recompute or self.recompute_from is not None):
            raise ValueError(f"{'recompute=True' if self.recompute else 'recompute_from='} needs append=True.")

    @classmethod
    def of(cls, given: Given) -> Self:
        """The job's own among the ``given`` options."""
        return cls(**{field.name: given[field.name] for field in fields(cls) if field.name in given})
