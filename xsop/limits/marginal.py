"""The law of a cell, given as a frozen scipy.stats law or as text that attrs can hold."""

import ast
import functools
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

NORMAL = "normal"
QUANTILES = 2**16


def law_text(law: object) -> str:
    """The text of a law, such as ``"poisson(5)"``. ``frozen_law`` reads it back."""
    if isinstance(law, str) and law.strip() == NORMAL:
        return NORMAL
    law = frozen_law(law)
    if not _has_text(law):
        raise _unknown(law)
    numbers = [*map(_number, law.args), *(f"{key}={_number(value)}" for key, value in sorted(law.kwds.items()))]
    text = f"{law.dist.name}({', '.join(numbers)})" if numbers else law.dist.name
    return NORMAL if text == "norm" else text


def frozen_law(law: Any) -> Any:
    """The frozen scipy.stats law that ``law`` is or spells."""
    from scipy import stats

    given = law
    try:
        if isinstance(law, str):
            law = _parse(law)
        elif isinstance(law, stats.rv_continuous | stats.rv_discrete):
            law = law()
        median = law.ppf(0.5)
    except (AttributeError, SyntaxError, TypeError, ValueError):
        raise _unknown(given) from None
    if np.ndim(median) != 0 or not np.isfinite(median):
        raise ValueError(f"The parameters of the law {given!r} must be single numbers within their range.")
    return law


def _parse(text: str) -> Any:
    """Read a name and literal numbers. Nothing in the text is run."""
    from scipy import stats

    tree = ast.parse(text.strip(), mode="eval").body
    call: Any = tree if isinstance(tree, ast.Call) else ast.Call(tree, [], [])
    family = getattr(stats, "norm" if call.func.id == NORMAL else call.func.id)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(text)
    return family(*map(ast.literal_eval, call.args), **{k.arg: ast.literal_eval(k.value) for k in call.keywords})


def _has_text(law: object) -> bool:
    from scipy import stats

    family = getattr(law, "dist", None)
    return family is not None and type(getattr(stats, str(family.name), None)) is type(family)


def _number(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _unknown(law: object) -> ValueError:
    return ValueError(
        f"{law!r} is not a known law. Give 'normal', a frozen scipy.stats law, or its name and parameters "
        "as text, such as 'poisson(5)' or 'gamma(2, scale=3)'."
    )


@dataclass(frozen=True)
class Marginal:
    """What a limit needs of a law. Laws with the same text, or the same object without one, are equal."""

    name: Hashable = NORMAL
    law: Any = field(default=None, compare=False)

    @classmethod
    def of(cls, law: Any) -> "Marginal":
        """Check a user's ``marginal=``."""
        if law is None or (isinstance(law, str) and law.strip() == NORMAL):
            return cls()
        law = frozen_law(law)
        low, high = law.ppf(1e-12), law.ppf(1 - 1e-12)
        if low == high:
            raise ValueError("marginal is constant, so its frames have no autocorrelation.")
        if np.isnan(low) or np.isnan(high):
            raise ValueError("marginal is so extreme that SciPy cannot give its quantiles. Use a baseline instead.")
        return cls(law_text(law) if _has_text(law) else law if isinstance(law, Hashable) else object(), law)

    def quantiles(self) -> np.ndarray:
        """Equally likely values to draw cells from, centred and scaled for float32."""
        return _quantiles(self)

    def moments(self, cells: int) -> tuple[float, float]:
        """Skewness and kurtosis of a typical frame. With heavy tails they grow with its size."""
        if self.name == NORMAL:
            return 0.0, 3 * (cells - 1) / (cells + 1)
        # Slices of probability that narrow towards the tails, down to one cell's worth.
        lower = np.unique(
            np.r_[0, np.geomspace(1 / cells, 0.5, 200), np.arange(min(cells, 400) // 2) / min(cells, 400)]
        )
        edges = np.r_[lower, 1 - lower[-2::-1]]
        chance, values = (
            np.diff(edges),
            self.law.ppf(np.clip((edges[1:] + edges[:-1]) / 2, 0.5 / cells, 1 - 0.5 / cells)),
        )
        if np.ptp(values) == 0:  # most frames are constant, and the rest hold one other value
            return cells**0.5, float(cells)
        values = (values - chance @ values) / np.ptp(values)
        variance = chance @ values**2
        return float(chance @ values**3 / variance**1.5), float(chance @ values**4 / variance**2)


@functools.lru_cache(maxsize=16)
def _quantiles(marginal: Marginal) -> np.ndarray:
    from scipy.special import ndtri

    values = (ndtri if marginal.name == NORMAL else marginal.law.ppf)((np.arange(QUANTILES) + 0.5) / QUANTILES)
    if not 0 < np.ptp(values) < np.inf:
        raise ValueError("marginal is too nearly constant, or too extreme, to simulate. Use a baseline instead.")
    return ((values - np.median(values)) / np.ptp(values) * 1e6).astype(np.float32)
