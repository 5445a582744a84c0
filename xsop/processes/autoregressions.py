"""Spatial autoregressions. Each is drawn on a wider grid and cut, so that its frames have no edge effects."""

import math
from collections.abc import Sequence

import numpy as np

from xsop.kernels.fields.draws import thinning_table
from xsop.kernels.fields.recursions import autoregress, autoregress_counts
from xsop.options import MAX_DELAY, check_int
from xsop.processes.base import Process, Shape, check_coefs, check_thinning
from xsop.processes.laws import Law, Sampler, state_from

MAX_MARGIN = 3000  # cells
_LEFT_OUT = 1e-5  # the share of a cell's variance that may come from beyond the margin


class _Widened(Process):
    _margins: Shape

    def _wide(self, shape: Shape) -> Shape:
        return shape[0] + self._margins[0], shape[1] + self._margins[1]

    def _block(self, shape: Shape) -> int:
        return super()._block(self._wide(shape))

    def _set_margins(self, rows: float, columns: float) -> None:
        if max(rows, columns) > MAX_MARGIN:
            raise ValueError(
                f"{self!r} depends on cells over {MAX_MARGIN} apart, which is too far to simulate. Use smaller coefs."
            )
        self._margins = math.ceil(rows), math.ceil(columns)


class SAR(_Widened):
    """Unilateral autoregression: Y[i,j] = a1 Y[i−d,j] + a2 Y[i,j−d] + a3 Y[i−d,j−d] + e[i,j].

    Parameters
    ----------
    coefs : (a1, a2, a3)
        They must give a stationary field, as they do if their sizes add up to less than 1.
    lag : int, default 1
        The distance d.
    dist : str or law, default "normal"
        The law of the innovations e, as for ``IID``.

    References
    ----------
    Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

    Examples
    --------
    >>> from xsop import processes
    >>> processes.SAR((0.4, 0.3, 0.1), lag=2)
    SAR(coefs=(0.4, 0.3, 0.1), lag=2, dist='normal')
    """

    def __init__(self, coefs: Sequence[float], lag: int = 1, *, dist: Law = "normal"):
        self.coefs = check_coefs(coefs, 3)
        self.lag = check_int("lag", lag, most=MAX_DELAY)
        self.dist = Sampler(dist)
        self._set_margins(*(self.lag * margin for margin in _burn_in(self.coefs)))

    def sample(self, rng: np.random.Generator, frames: int, shape: Shape) -> np.ndarray:
        fields = self.dist.draw(rng, (frames, *self._wide(shape)))
        autoregress(fields, self.coefs, self.lag, self.dist.centre / (1 - sum(self.coefs)))
        return fields[:, -shape[0] :, -shape[1] :].copy()


class SINAR(_Widened):
    """Autoregression of counts: Y[i,j] = a1 ∘ Y[i−1,j] + a2 ∘ Y[i,j−1] + a3 ∘ Y[i−1,j−1] + e[i,j].

    Here a ∘ K is a Binomial(K, a) draw, made afresh for every term.

    Parameters
    ----------
    coefs : (a1, a2, a3)
        Chances that add up to less than 1.
    dist : str or law, default "poisson(5)"
        The law of the innovations e, which are counts.

    References
    ----------
    Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

    Examples
    --------
    >>> from xsop import processes
    >>> processes.SINAR((0.2, 0.2, 0.2), dist=processes.ZeroInflatedPoisson(0.9, 5))
    SINAR(coefs=(0.2, 0.2, 0.2), dist=ZeroInflatedPoisson(zeros=0.9, average=5))
    """

    whole = True

    def __init__(self, coefs: Sequence[float], *, dist: Law = "poisson(5)"):
        sampler = Sampler(dist)
        self.coefs, self.dist = check_thinning(coefs, sampler), sampler
        self._set_margins(*_burn_in(self.coefs))

    def sample(self, rng: np.random.Generator, frames: int, shape: Shape) -> np.ndarray:
        fields = self.dist.draw(rng, (frames, *self._wide(shape)))
        level = float(round(self.dist.centre / (1 - sum(self.coefs))))
        autoregress_counts(state_from(rng), fields, self.coefs, tuple(map(thinning_table, self.coefs)), level)
        return fields[:, -shape[0] :, -shape[1] :].copy()


class BilateralSAR(_Widened):
    """Simultaneous autoregression: Y[i,j] = a1 Y[i−1,j] + a2 Y[i,j−1] + a3 Y[i,j+1] + a4 Y[i+1,j] + e[i,j].

    Parameters
    ----------
    coefs : (a1, a2, a3, a4)
        Their sizes must add up to less than 1.
    dist : str or law, default "normal"
        The law of the innovations e, as for ``IID``.

    References
    ----------
    Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

    Examples
    --------
    >>> from xsop import processes
    >>> processes.BilateralSAR((0.1, 0.1, 0.1, 0.1))
    BilateralSAR(coefs=(0.1, 0.1, 0.1, 0.1), dist='normal')
    """

    def __init__(self, coefs: Sequence[float], *, dist: Law = "normal"):
        self.coefs = check_coefs(coefs, 4)
        self.dist = Sampler(dist)
        up, left, right, down = map(abs, self.coefs)
        if up + left + right + down >= 1:
            raise ValueError(f"The sizes of coefs must add up to less than 1 for a stationary field, not {coefs!r}.")
        self._set_margins(_reach(up, down, left + right), _reach(left, right, up + down))

    def sample(self, rng: np.random.Generator, frames: int, shape: Shape) -> np.ndarray:
        from scipy import fft

        # On a torus, the Fourier transform solves all the equations at once.
        wide = [fft.next_fast_len(size, real=True) for size in self._wide(shape)]
        y, x = np.exp(2j * np.pi * fft.fftfreq(wide[0]))[:, None], np.exp(2j * np.pi * fft.rfftfreq(wide[1]))
        up, left, right, down = self.coefs
        waves = fft.rfft2(self.dist.draw(rng, (frames, *wide)))
        waves *= 1 / (1 - up / y - left / x - right * x - down * y)
        return fft.irfft2(waves, wide, overwrite_x=True)[:, : shape[0], : shape[1]].copy()


def _burn_in(coefs: tuple[float, ...]) -> tuple[int, int]:
    """The rows and the columns that a unilateral autoregression needs, to forget its fixed edge.

    Each wave along a row is an autoregression from row to row, whose variance fades at a known rate.
    """
    a1, a2, a3 = coefs
    if not (abs(a1 + a3) < 1 - a2 and abs(a1 - a3) < 1 + a2):
        raise ValueError(f"coefs={coefs} give no stationary field. Sizes that add up to less than 1 always do.")
    waves = np.exp(1j * np.linspace(0, np.pi, 1025))
    margins = []
    for across, along in ((a1, a2), (a2, a1)):
        carried, own = np.abs(across + a3 * waves) ** 2, np.abs(1 - along * waves) ** 2
        variance = 1 / np.maximum(own - carried, 1e-300)
        margin, allowed = 1, _LEFT_OUT * variance.sum()
        while (variance := variance * carried / own).sum() > allowed and margin <= MAX_MARGIN:
            margin += 1
        margins.append(margin)
    return margins[0], margins[1]


def _reach(before: float, after: float, sideways: float) -> float:
    """The distance over which an innovation's effect on a bilateral field falls to ``_LEFT_OUT``."""
    fading = 2 * max(before, after) / (1 - sideways + math.sqrt((1 - sideways) ** 2 - 4 * before * after))
    return math.log(_LEFT_OUT) / math.log(min(fading, 1 - 1e-9)) if fading else 0
