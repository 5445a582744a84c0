"""What a chart holds its frames against, for each season and zone."""

from dataclasses import dataclass
from typing import Self

import numpy as np

ONE_SEASON = "[0]"


@dataclass(frozen=True)
class Norms:
    """Arrays along (season, ...), lazy if a baseline is. NaN marks a zone that cannot be charted."""

    center: np.ndarray  # (..., part)
    scale: np.ndarray
    limit: np.ndarray  # at scale 1
    coverage: np.ndarray | None = None  # a packed ``Coverage``, if a baseline has set the limit since format 2
    seasons: str = ONE_SEASON  # their labels, as JSON

    @classmethod
    def plain(cls, shape: tuple[int, ...], center: float, limit: np.ndarray | float) -> Self:
        """One centre for all parts and seasons. ``shape`` is that of a frame's parts."""
        scale = np.ones((1, *shape[:-1]))
        return cls(np.full((1, *shape), center), scale, scale * limit)

    @classmethod
    def unpack(cls, packed: np.ndarray, parts: int, seasons: str = ONE_SEASON) -> Self:
        """The reverse of ``pack``."""
        coverage = packed[..., parts + 2 :] if packed.shape[-1] > parts + 2 else None
        return cls(packed[..., :parts], packed[..., parts], packed[..., parts + 1], coverage, seasons)

    def pack(self) -> np.ndarray:
        """One array: the variable ``norm``, with the centres, the scale and the limit, and then ``norm_size``."""
        fields = [self.center, self.scale[..., None], self.limit[..., None], self.coverage]
        packed = np.concatenate([field for field in fields if field is not None], axis=-1)
        return packed if isinstance(packed, np.ndarray) else packed.rechunk(-1)
