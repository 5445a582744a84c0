"""What every process has, independent cells, outliers, and a user's own function as a process."""

import inspect
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from xsop.options import check_flag, check_number
from xsop.processes.laws import Law, Sampler

Shape = tuple[int, int]

_BLOCK = 2**17  # cells drawn at a time; they stay in the cache. Seeded results depend on it.


class Process(ABC):
    """A law for frames that are independent of each other. Subclass it and write ``sample`` for your own.

    Examples
    --------
    >>> import xsop
    >>> class Stripes(xsop.processes.Process):
    ...     def sample(self, rng, frames, shape):
    ...         return rng.normal(size=(frames, *shape)) + rng.normal(size=(frames, shape[0], 1))
    >>> xsop.simulate(Stripes(), (4, 5), 3).shape
    (3, 4, 5)
    """

    whole = False  # whether all values are integers

    @abstractmethod
    def sample(self, rng: np.random.Generator, frames: int, shape: Shape) -> np.ndarray:
        """A new float64 array (frames, y, x), with all randomness taken from ``rng``.

        Examples
        --------
        >>> IID("poisson(5)").sample(np.random.default_rng(0), 2, (4, 5)).shape
        (2, 4, 5)
        """

    def with_outliers(self, share: float, size: float | Law, signed: bool = False) -> "Process":
        """This process, with outliers added to each finished frame.

        Parameters
        ----------
        share : float
            The chance that a cell is hit, independently of all others.
        size : float or law
            What a hit adds: a number, or a draw from a law such as "poisson(25)".
        signed : bool, default False
            Add or subtract it, with equal chance.

        Examples
        --------
        >>> from xsop import processes
        >>> processes.IID().with_outliers(0.1, 10, signed=True)
        IID(dist='normal').with_outliers(0.1, 10.0, signed=True)
        """
        return _Outliers(self, share, size, signed)

    def _block(self, shape: Shape) -> int:
        """How many frames to draw at a time."""
        return max(_BLOCK // (shape[0] * shape[1]), 1)

    def __repr__(self) -> str:
        settings = (f"{name}={value!r}" for name, value in vars(self).items() if name[0] != "_" and name != "whole")
        return f"{type(self).__name__}({', '.join(settings)})"


class IID(Process):
    """Independent cells with one law.

    Parameters
    ----------
    dist : str or law, default "normal"
        A frozen scipy.stats law, or its name and parameters as text, such as "t(2)" or "poisson(5)".

    Examples
    --------
    >>> from xsop import processes
    >>> processes.IID("poisson(5)")
    IID(dist='poisson(5)')
    """

    def __init__(self, dist: Law = "normal"):
        self.dist = Sampler(dist)
        self.whole = self.dist.whole

    def sample(self, rng: np.random.Generator, frames: int, shape: Shape) -> np.ndarray:
        return self.dist.draw(rng, (frames, *shape))


class _Outliers(Process):
    def __init__(self, process: Process, share: float, size: float | Law, signed: bool):
        if not 0 <= check_number("share", share) <= 1:
            raise ValueError(f"share must be a chance from 0 to 1, not {share!r}.")
        self.process, self.share, self.signed = process, float(share), check_flag("signed", signed)
        self.size = check_number("size", size) if isinstance(size, numbers.Number) else Sampler(size)
        self.whole = process.whole and (self.size.whole if isinstance(self.size, Sampler) else self.size % 1 == 0)

    def sample(self, rng: np.random.Generator, frames: int, shape: Shape) -> np.ndarray:
        fields = np.ascontiguousarray(self.process.sample(rng, frames, shape), np.float64)
        hits = np.flatnonzero(rng.random(fields.size) < self.share)
        sizes = self.size.draw(rng, hits.shape) if isinstance(self.size, Sampler) else self.size
        fields.ravel()[hits] += sizes * (2 * rng.integers(2, size=hits.size) - 1) if self.signed else sizes
        return fields

    def _block(self, shape: Shape) -> int:
        return self.process._block(shape)

    def __repr__(self) -> str:
        return f"{self.process!r}.with_outliers({self.share}, {self.size!r}, signed={self.signed})"


class Function(Process):
    """A user's ``function(rng, shape)``, which returns one frame, or yields the frames of one run."""

    def __init__(self, function: Callable[..., Any], shape: Shape):
        self.function = function
        trial = function(np.random.default_rng(0), shape)
        self.yields = isinstance(trial, Iterator)
        self.stack(trial if self.yields else iter([trial]), 1, shape)

    def sample(self, rng: np.random.Generator, frames: int, shape: Shape) -> np.ndarray:
        return self.stack((self.function(rng, shape) for _ in range(frames)), frames, shape)

    def stack(self, source: Iterator[Any], frames: int, shape: Shape) -> np.ndarray:
        """Up to that many frames, but at least one. Masked cells become NaN."""
        fields = np.empty((frames, *shape))
        count = 0
        for count, frame in zip(range(1, frames + 1), source, strict=False):
            if np.shape(frame) != shape or np.asarray(frame).dtype.kind not in "biuf":
                found = f"{np.asarray(frame).dtype} of shape {np.shape(frame)}"
                raise ValueError(f"{self!r} must give frames of real numbers with shape {shape}, not {found}.")
            fields[count - 1] = np.ma.filled(frame.astype(float), np.nan) if np.ma.isMaskedArray(frame) else frame
        if not count:
            raise ValueError(f"{self!r} ran out of frames before the alarm. Let it yield for ever, or set max_frames=.")
        return fields[:count]

    def _block(self, shape: Shape) -> int:
        return min(super()._block(shape), 64)

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)


ProcessLike = Process | Callable[..., object]


def as_process(name: str, process: ProcessLike, shape: Shape) -> Process:
    """Check the option ``name``, which is a process or a user's function."""
    if isinstance(process, Process):
        if not type(process).__module__.startswith("xsop."):  # a user's subclass
            trial = process.sample(np.random.default_rng(0), 2, shape)
            if np.shape(trial) != (2, *shape) or getattr(trial, "dtype", None) != np.float64:
                raise ValueError(f"{type(process).__name__}.sample must return a float64 array (frames, *shape).")
        return process
    usable = not isinstance(process, type) and not hasattr(process, "rvs")  # classes and laws can be called too
    try:
        inspect.signature(process).bind("rng", "shape")
    except (TypeError, ValueError):
        usable = False
    if not usable:
        raise ValueError(
            f"{name} must be a process, such as processes.IID('poisson(5)') or processes.SAR((0.4, 0.3, 0.1)), or a "
            f"function of (rng, shape) that gives frames, not {process!r}."
        )
    return Function(process, shape)


def check_coefs(coefs: Sequence[float], count: int) -> tuple[float, ...]:
    """That many finite numbers."""
    if np.ndim(coefs) != 1 or len(coefs) != count:
        raise ValueError(f"coefs must be {count} numbers, one for each neighbour, not {coefs!r}.")
    return tuple(check_number("Each of coefs", coef) for coef in coefs)


def check_thinning(coefs: Sequence[float], dist: Sampler) -> tuple[float, ...]:
    """The three coefficients of a process of counts, whose innovations are ``dist``."""
    chances = check_coefs(coefs, 3)
    if not all(0 <= chance <= 1 for chance in chances):
        raise ValueError(f"coefs are chances of binomial thinning, so they must be from 0 to 1, not {coefs!r}.")
    if not dist.counts:
        raise ValueError(f"dist must be a law of counts 0, 1, 2, ..., such as 'poisson(5)', not {dist!r}.")
    return chances
