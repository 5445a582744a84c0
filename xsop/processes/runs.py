"""How many frames a chart takes to alarm, by Monte Carlo on dask."""

import functools
import math
import warnings
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
from numpy.typing import ArrayLike

from xsop import options
from xsop.kernels.fields.runs import advance
from xsop.limits.control import control_limit
from xsop.limits.design import Design, Limit
from xsop.options import LAM, STATISTIC, Classes, Pair, Side, Statistic, TieBreak
from xsop.processes.base import IID, Function, Process, ProcessLike, as_process
from xsop.processes.cubes import check_change, check_shape
from xsop.processes.statistics import FrameStatistic
from xsop.progress import compute

MAX_REPLICATIONS = 10**7
MAX_FRAMES = 10**12
_TASKS = 256  # at most
_TASK_CELLS = 2**15  # a task's runs times the cells of a frame, at least. Seeded results depend on both numbers.


@dataclass(frozen=True, eq=False)
class RunLength:
    """Simulated run lengths. ``float(result)`` is their mean.

    Attributes
    ----------
    lengths : ndarray
        For each run, the frames up to and including the first alarm, counted from the change if there is one.
    limit : float
        The limit of the chart.
    capped : int
        Runs that had not alarmed after ``max_frames``. They count as that long, so with any of them the mean is
        a lower bound.
    false_alarms : int
        Runs that alarmed before the change. They are not in ``lengths``.
    """

    lengths: np.ndarray
    limit: float
    capped: int = 0
    false_alarms: int = 0

    @property
    def mean(self) -> float:
        """The average run length."""
        return float(self.lengths.mean())

    @property
    def se(self) -> float:
        """The Monte Carlo standard error of the mean."""
        return float(self.lengths.std(ddof=1)) / math.sqrt(self.lengths.size)

    @property
    def quantiles(self) -> dict[float, int]:
        """The run lengths by which 5, 25, 50, 75 and 95% of the runs have alarmed."""
        return {q: self.quantile(q) for q in (0.05, 0.25, 0.5, 0.75, 0.95)}

    def quantile(self, q: ArrayLike) -> Any:
        """The run length by which a share ``q`` of the runs have alarmed; an array for several shares.

        Examples
        --------
        >>> RunLength(np.array([3, 5, 8, 40]), limit=0.1).quantile(0.5)
        5
        """
        found = np.quantile(self.lengths, np.asarray(q, float), method="inverted_cdf")
        return found if np.ndim(q) else int(found)

    def __float__(self) -> float:
        return self.mean

    def __format__(self, spec: str) -> str:
        return format(self.mean, spec) if spec else repr(self)

    def __repr__(self) -> str:
        more = "".join(f", {name}={n}" for name in ("capped", "false_alarms") if (n := getattr(self, name)))
        return (
            f"RunLength(mean={self.mean:.4g}, se={self.se:.2g}, median={self.quantile(0.5)}, "
            f"runs={self.lengths.size}, limit={self.limit:.6g}{more})"
        )


def run_length(
    process: ProcessLike,
    shape: Pair,
    statistic: Statistic = STATISTIC,
    lam: float = LAM,
    limit: float | Limit | None = None,
    delay: Pair = 1,
    window: int | None = None,
    ties: TieBreak = "random",
    change_at: int | None = None,
    replications: int = 10_000,
    seed: int = 0,
    *,
    arl0: float | None = None,
    side: Side = "both",
    classes: Classes | None = None,
    marginal: object = None,
    center: float | None = None,
    before: ProcessLike | None = None,
    max_frames: int | None = None,
    progress: bool | None = None,
) -> RunLength:
    """Simulate how many frames of a process a chart takes to alarm.

    Parameters
    ----------
    process : Process or function
        One of ``xsop.processes``, or a function of ``(rng, shape)``. If that returns a frame, it is called for
        every frame. If it yields frames, it is called once for each run, so that they may depend on each other.
        It must take all its randomness from ``rng``.
    shape : int or (int, int)
        Cells in a frame, along y and x.
    statistic, lam, delay, window, ties, side, classes, marginal
        The chart, as for ``.sop.chart()``.
    limit : float, optional
        By default that of ``control_limit`` for ``arl0``.
    change_at : int, optional
        The number of frames that the chart sees before ``process`` starts. Lengths count from there, and runs
        with an earlier alarm are left out and counted. By default ``process`` holds from the first frame.
    replications : int, default 10,000
        The number of runs. The standard error is at most about the mean over its square root.
    seed : int, default 0
        A seed gives the same lengths for any scheduler and any number of workers.
    arl0 : float, default 370
        The mean number of frames to a false alarm, where ``limit`` is left out.
    center : float, optional
        The in-control value of the statistic, where it is not that of independent cells. It needs ``limit``.
    before : Process or function, optional
        The process up to ``change_at``. By default the cells are independent, with the law ``marginal``.
    max_frames : int, optional
        A run ends here if it has not alarmed, with a warning. The default is 50 times ``arl0``.
    progress : bool, optional
        Show a bar. By default only on a terminal.

    Returns
    -------
    RunLength
        With ``.mean``, ``.se``, ``.quantiles``, ``.quantile(q)``, ``.lengths``, ``.limit``, ``.capped`` and
        ``.false_alarms``.

    References
    ----------
    Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

    Examples
    --------
    Adämmer et al. report 52.78 frames for this weak dependence:

    >>> import xsop
    >>> found = xsop.run_length(xsop.processes.SAR((0.1, 0.1, 0.1)), (11, 11), replications=2000)
    >>> abs(found.mean - 52.78) < 3 * found.se
    True
    """
    if limit is not None and arl0 is not None:
        raise ValueError("limit= sets the false-alarm rate itself. Give either limit= or arl0=.")
    shape, chart = check_shape(shape), (statistic, lam, options.ARL0 if arl0 is None else arl0, delay, window)
    design = Design.checked(shape, *chart, side=side, marginal=marginal, classes=classes, charts=1)
    if center is not None and (limit is None or design.measure.divergent):
        raise ValueError("center= needs a given limit=, and a type statistic or 'acf'.")
    center = 0.0 if center is None else options.check_number("center", center)
    ties = options.check_choice("ties", ties, options.TIES)
    replications = options.check_int("replications", replications, 2, MAX_REPLICATIONS)
    cap = math.ceil(50 * design.arl0) if max_frames is None else max_frames
    cap, change = options.check_int("max_frames", cap, most=MAX_FRAMES), check_change(change_at, before, MAX_FRAMES)
    seed, progress = options.check_seed(seed), None if progress is None else options.check_flag("progress", progress)
    stages = [(as_process("process", process, shape), cap)]
    if change:
        in_control = IID("normal" if marginal is None else marginal) if before is None else before
        stages.insert(0, (as_process("before", in_control, shape), change))

    measure = FrameStatistic(design, ties, center, gaps_allowed=limit is not None and window is None)
    if limit is None:
        limit = control_limit(shape, *chart, side=side, marginal=marginal, classes=classes, progress=progress)
    limit = options.check_number("limit", limit, above=0)

    # The tasks follow from the design alone, and each has its own random stream.
    tasks = min(max(replications * design.cells // _TASK_CELLS, 1), _TASKS, replications)
    task = dask.delayed(functools.partial(_simulate_runs, stages, measure, limit, seed), pure=False)
    lazy = [task(k, (replications + k) // tasks) for k in range(tasks)]
    done = compute(*lazy, label="Simulating run lengths", progress=progress)
    lengths = np.concatenate([lengths for lengths, _ in done])
    result = RunLength(lengths, limit, sum(capped for _, capped in done), replications - lengths.size)
    if lengths.size < 2:
        raise ValueError(
            f"{result.false_alarms:,} of {replications:,} runs alarmed before the change at frame {change:,}. "
            "Use an earlier change_at, a wider limit, or more replications."
        )
    if result.capped:
        warnings.warn(
            f"{result.capped:,} of {lengths.size:,} runs had no alarm in {cap:,} frames, so the mean is a lower "
            "bound. Raise max_frames to follow them further.",
            stacklevel=2,
        )
    return result


def _simulate_runs(
    stages: list[tuple[Process, int]], measure: FrameStatistic, limit: float, seed: int, task: int, runs: int
) -> tuple[np.ndarray, int]:
    """The lengths of the runs that reach the last stage, and how many of them are capped."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(task,)))
    side = measure.design.side
    limits = (-math.inf if side == "upper" else -limit, math.inf if side == "lower" else limit)
    levels = np.zeros((runs, measure.size))
    for process, horizon in stages:
        ages, alarmed = _follow(process, horizon, measure, limits, levels, rng)
        levels = levels[~alarmed]
    return ages, len(levels)


def _follow(
    process: Process,
    horizon: int,
    measure: FrameStatistic,
    limits: tuple[float, float],
    levels: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Run a chart on from each row of ``levels``, which is updated. Returns each run's frames, and if it alarmed."""
    runs, shape = len(levels), measure.design.shape
    ages, alarmed = np.zeros(runs, np.int64), np.zeros(runs, bool)
    rule, block = (measure.design.lam, measure.form, limits, horizon), process._block(shape)
    if isinstance(process, Function) and process.yields:
        for run in range(runs):
            source, own = process.function(rng, shape), slice(run, run + 1)
            while not alarmed[run] and ages[run] < horizon:
                frames = process.stack(source, min(block, 8 + ages[run] // 4, horizon - ages[run]), shape)
                advance(measure(frames, rng), *rule, levels[own], ages[own], alarmed[own], 0)
        return ages, alarmed
    # Frames are independent, so one stream of them serves run after run, and none is wasted on a finished run.
    run = drawn = 0
    while run < runs:
        count = min(block, math.ceil((runs - run) * (drawn + 8) / (run + 1)))
        run = advance(measure(process.sample(rng, count, shape), rng), *rule, levels, ages, alarmed, run)
        drawn += count
    return ages, alarmed
