"""Check every cell of the paper's run-length tables, and time ``run_length`` beside a plain compiled loop.

    python benchmarks/run_lengths.py [--effort 1] [--table A.1] [--speed]

The tables are those of Adämmer, Wittenberg, Weiß and Testik, in reference/sop_run_lengths.csv beside the data
folder. Exits with 1 if a cell, or the cells together, are further off than Monte Carlo error explains.
"""

import argparse
import sys
import time

import dask
import numba
import numpy as np
import pandas as pd
from scipy import stats
from timing import DATA, cpu_seconds, print_table

import xsop
from xsop import processes

PAPER_RUNS = 100_000
LAWS = {
    "normal": "normal",
    "t(2)": "t(2)",
    "bernoulli(0.2)*poisson(5)": processes.ZeroInflatedPoisson(0.8, 1),
    "weibull(shape=1;scale=1.5)": "weibull_min(1, scale=1.5)",
    "exponential(1)": "expon",
    "poisson(0.5)": "poisson(0.5)",
    "poisson(5)": "poisson(5)",
    "laplace(0;1)": "laplace",
    "skewnormal(0;1;10)": "skewnorm(10)",
    "uniform(0;1)": "uniform",
    "normal_mixture(-9;9)": processes.NormalMixture((-9, 9)),
    "bernoulli(0.5)": "bernoulli(0.5)",
    "zip(0.9;5)": processes.ZeroInflatedPoisson(0.9, 5),
}
OUTLIERS = {
    "plus_10": (10, False),
    "plus_minus_10": (10, True),
    "plus_minus_5": (5, True),
    "plus_poisson(25)": ("poisson(25)", False),
}


def process_of(cell):
    coefs = [float(a) for a in cell.params.split(";") if a]
    powers = [int(k) for k in cell.powers.split(";") if k]
    dist = LAWS[cell.innovations]
    process = {
        "iid": lambda: processes.IID(dist),
        "sar11": lambda: processes.SAR(coefs, dist=dist),
        "sar22": lambda: processes.SAR(coefs, lag=2, dist=dist),
        "sinar11": lambda: processes.SINAR(coefs, dist=dist),
        "sqma11": lambda: processes.SQMA(coefs, powers, dist=dist),
        "sqma22": lambda: processes.SQMA(coefs, powers, lag=2, dist=dist),
        "sqinma11": lambda: processes.SQINMA(coefs, powers, dist=dist),
        "bilateral_sar1": lambda: processes.BilateralSAR(coefs, dist=dist),
        "bilateral_sqma1": lambda: processes.BilateralSQMA(coefs, powers, dist=dist),
    }[cell.process]()
    return process if cell.outliers == "none" else process.with_outliers(0.1, *OUTLIERS[cell.outliers])


def check_cell(cell, effort):
    """Our mean, and its distance from the printed one in standard errors of their difference."""
    shape = (cell.m + 1, cell.n + 1)
    runs = int(effort * np.clip(5e6 / (cell.arl * shape[0] * shape[1]), 250, 5000))
    found = xsop.run_length(
        process_of(cell),
        shape,
        statistic=cell.chart.removesuffix("_bp"),
        lam=cell.lam,
        limit=cell.limit,
        delay=int(float(cell.delay_or_lag or 1)),
        window=int(float(cell.window)) if cell.window else None,
        ties="random" if cell.jitter == "yes" else "first",
        replications=runs,
        seed=cell.Index,
        max_frames=10**6,
        progress=False,
    )
    # Run lengths spread in step with their mean, so take the error that the printed mean would have.
    error = found.se * cell.arl / found.mean * np.sqrt(1 + runs / PAPER_RUNS)
    z = (found.mean - cell.arl) / np.sqrt(error**2 + 0.01**2 / 12)  # the paper rounds to 0.01
    return {"ours": found.mean, "se": found.se, "z": z, "runs": runs}


def check_tables(effort, table):
    text = dict.fromkeys(("table", "params", "powers", "delay_or_lag", "window"), str)
    cells = pd.read_csv(DATA.parent / "reference" / "sop_run_lengths.csv", dtype=text, keep_default_na=False)
    cells = cells[cells.table == table] if table else cells
    start = time.process_time()
    cells = cells.join(pd.DataFrame([check_cell(cell, effort) for cell in cells.itertuples()], cells.index))

    def summary(name, part):
        runs, error = f"{part.runs.min():,}–{part.runs.max():,}", f"{(part.se / part.ours).median():.1%}"
        return name, len(part), runs, error, f"{np.sqrt((part.z**2).mean()):.2f}", f"{part.z.abs().max():.2f}"

    rows = [summary(f"{name} ({', '.join(part.table.unique())})", part) for name, part in cells.groupby("process")]
    header = ("process (tables)", "cells", "runs", "median error", "rms of z", "largest size of z")
    print_table(header, [*rows, summary("all", cells)])

    # Right code fails each of these two tests in one run of a hundred.
    bound = stats.norm.isf(0.005 / len(cells))
    together = stats.chi2.sf((cells.z**2).sum(), len(cells))
    off = cells[cells.z.abs() > bound]
    print(f"\n{len(off)} of {len(cells)} cells lie beyond {bound:.2f} standard errors, and")
    print(f"{(cells.z.abs() > 2).mean():.1%} beyond 2. Mean z {cells.z.mean():.2f}; chi-square p = {together:.2g}.")
    print(f"{time.process_time() - start:.0f} CPU seconds.\n\nThe furthest:")
    print(cells.loc[cells.z.abs().nlargest(max(len(off), 3)).index].drop(columns=["lam", "n", "max_se"]).to_string())
    return off.empty and together > 0.01


@numba.njit
def plain_loop(side, coef, margin, limit, runs):
    """The mean run length as one would first write it: NumPy's normal draws, and a sort for each square."""
    np.random.seed(0)  # noqa: NPY002
    total, square, order = 0, np.empty(4), np.empty(4, np.int64)
    for _ in range(runs):
        level = 0.0
        while abs(level) <= limit:
            field = np.random.standard_normal((side + margin, side + margin))  # noqa: NPY002
            for i in range(1, side + margin if coef else 0):
                for j in range(1, side + margin):
                    field[i, j] += coef * (field[i - 1, j] + field[i, j - 1] + field[i - 1, j - 1])
            third = 0
            for i in range(margin + 1, side + margin):
                for j in range(margin + 1, side + margin):
                    square[0], square[1] = field[i - 1, j - 1], field[i - 1, j]
                    square[2], square[3] = field[i, j - 1], field[i, j]
                    for k in range(4):  # an insertion sort; np.argsort would allocate, and be several times slower
                        place = k
                        while place and square[order[place - 1]] > square[k]:
                            order[place] = order[place - 1]
                            place -= 1
                        order[place] = k
                    third += order[2] + order[3] == 3
            level += 0.1 * (third / (side - 1) ** 2 - 1 / 3 - level)
            total += 1
    return total / runs


def time_runs():
    rows = []
    for name, process, coef, margin, side, runs in [
        ("independent", processes.IID(), 0.0, 0, 11, 300),
        ("independent", processes.IID(), 0.0, 0, 26, 60),
        ("SAR(0.1, 0.1, 0.1)", processes.SAR((0.1, 0.1, 0.1)), 0.1, 4, 11, 2000),
    ]:
        limit = float(xsop.control_limit(side))
        jobs = (
            lambda: xsop.run_length(process, side, limit=limit, replications=runs).mean,  # noqa: B023
            lambda: plain_loop(side, coef, margin, limit, runs),  # noqa: B023
        )
        ours, plain = (cpu_seconds(job, repeats=2) / (job() * runs) * 1e6 for job in jobs)
        rows.append((name, f"{side} × {side}", ours, plain, plain / ours))
    print_table(("process", "cells", "run_length, µs a frame", "plain loop", "ratio"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--effort", type=float, default=1, help="multiply the number of runs by this")
    parser.add_argument("--table", help="check only this table, such as A.1")
    parser.add_argument("--speed", action="store_true", help="time run_length on one core, and check nothing")
    arguments = parser.parse_args()
    if arguments.speed:
        with dask.config.set(scheduler="synchronous"):
            time_runs()
    else:
        sys.exit(0 if check_tables(arguments.effort, arguments.table) else 1)
