"""Accuracy and speed of control limits.

python benchmarks/limits.py [published] [beyond] [speed]
"""

import csv
import itertools
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import numba
import numpy as np
from timing import DATA, cpu_seconds, print_table, race

import xsop
from xsop.limits import choice


def afresh(*shape, **design):
    """A limit that is not remembered from an earlier call."""
    choice.find_limit.cache_clear()
    choice.simulate_or_extrapolate.cache_clear()
    return xsop.control_limit(*shape, progress=False, **design)


def timed(*shape, **design):
    start = time.process_time()
    return afresh(*shape, **design), time.process_time() - start


def published_designs(reference):
    """The row, shape and design of every limit of Adämmer et al. that is not a bootstrap."""
    with open(reference / "sop_limits.csv") as file:
        rows = [row for row in csv.DictReader(file) if row["marginal"] != "bootstrap"]
    for row in rows:
        design = {
            "statistic": row["chart"].removesuffix("_bp"),
            "lam": float(row["lam"]),
            "arl0": float(row["target_arl"]),
            "delay": int(row["delay_or_lag"] or 1),
            "window": int(row["window"]) if row["window"] else None,
            "marginal": row["marginal"] if row["chart"].startswith("acf") else None,
        }
        yield row, (int(row["m"]) + 1, int(row["n"]) + 1), design


def published():
    """Every published limit by "auto", and a sample of them by simulation."""
    for statistic in ("tau_tilde", "acf"):  # compile
        afresh(2, statistic=statistic, replications=100, marginal="poisson(5)" if statistic == "acf" else None)
    results, shewhart, simulated = [], [], []
    for row, shape, design in published_designs(DATA.parent / "reference"):
        limit = float(row["limit"])
        found, seconds = timed(shape, **design)
        if design["lam"] == 1 and not design["window"]:
            shewhart.append([f"{shape[0]} x {shape[1]}", str(limit), row["arl"], f"{found:.6g}", found.arl])
            continue
        kind = ("acf" if design["marginal"] else "types") + (", Box–Pierce" if design["window"] else "")
        results.append((kind, found.method, 100 * abs(found.limit / limit - 1), seconds))
        if shape == (11, 11) and design["lam"] == 0.1 and (row["source"] == "table_1" or design["window"] == 3):
            found = afresh(shape, method="simulate", replications=100_000, **design)
            name = row["chart"] + f", {row['marginal']}" * row["chart"].startswith("acf")
            simulated.append([name, str(limit), f"{found:.6g}", f"{100 * (found.limit / limit - 1):+.2f}"])
    groups = [(key, list(group)) for key, group in itertools.groupby(sorted(results), lambda result: result[:2])]
    print_table(
        ["charts", "method", "limits", "largest difference, %", "most CPU seconds"],
        ([*key, len(group), max(r[2] for r in group), max(r[3] for r in group)] for key, group in groups),
    )
    print_table(["Shewhart, cells", "published limit", "its run length", "auto", "its run length"], shewhart)
    print_table(["11 x 11 cells", "published", "100,000 runs", "difference, %"], simulated)


def beyond():
    """Designs that the paper lacks: "auto" against whole runs on the real grid, with another seed."""
    designs = [
        (7, {"side": "lower"}, 100_000),
        (11, {"lam": 0.95}, 100_000),
        (11, {"statistic": "entropy", "classes": "direction"}, 50_000),
        (48, {"statistic": "extropy", "classes": "rotation", "lam": 1}, 10_000),
        (64, {"window": 3, "lam": 1}, 10_000),
        (100, {"window": 10}, 1000),
        (64, {"statistic": "acf", "window": 2, "lam": 0.5}, 4000),
        (128, {"statistic": "acf", "marginal": "lognorm(1)"}, 2000),
        (128, {"statistic": "acf", "marginal": "t(2)"}, 2000),
        (32, {"charts": 200}, 600),
        (4, {"charts": 10_000}, 400),
        (8, {"window": 2, "charts": 1000}, 600),
        (8, {"statistic": "entropy", "lam": 0.7, "charts": 1000}, 600),
        (11, {"window": 3, "lam": 1, "charts": 1000}, 300),
    ]

    def compare(side, design, runs):
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            found, seconds = timed(side, **design)
        truth = afresh(side, method="simulate", replications=runs, seed=1, **design)
        difference = f"{100 * (found.limit / truth.limit - 1):+.2f} ± {100 * truth.limit_se / truth.limit:.2f}"
        options = ", ".join(f"{name}={value}" for name, value in design.items())
        return [f"{side} x {side}", options, found.method + ", warns" * bool(doubts), seconds, difference]

    print_table(["cells", "design", "auto", "CPU seconds", "difference, %"], itertools.starmap(compare, designs))


@numba.njit(nogil=True)
def plain_run_length(rng, side, lam, limit, runs):
    """One evaluation of the mean run length of tau_tilde: normal draws, and an insertion sort per square."""
    frames, values, corners = 0, np.empty(4), np.empty(4, np.int64)
    for _ in range(runs):
        level = 0.0
        while abs(level) <= limit:
            cells, checkered = rng.standard_normal((side, side)), 0
            for i in range(side - 1):
                for j in range(side - 1):
                    for corner in range(4):
                        value, k = cells[i + corner // 2, j + corner % 2], corner
                        while k > 0 and values[k - 1] > value:
                            values[k], corners[k] = values[k - 1], corners[k - 1]
                            k -= 1
                        values[k], corners[k] = value, corner
                    checkered += corners[2] + corners[3] == 3
            level += lam * (checkered / (side - 1) ** 2 - 1 / 3 - level)
            frames += 1
    return frames / runs


def speed(runs=10_000):
    limit = float(xsop.control_limit(11))

    def plain(workers=1, runs=runs):
        with ThreadPoolExecutor(workers) as pool:
            streams = np.random.default_rng(0).spawn(20)
            return np.mean(list(pool.map(lambda rng: plain_run_length(rng, 11, 0.1, limit, runs // 20), streams)))

    def ours(workers=1, runs=runs, **design):
        with dask.config.set(scheduler="threads", num_workers=workers):
            return afresh(11, method="simulate", replications=runs, **design)

    loop, one, nine = cpu_seconds(plain, 1), cpu_seconds(ours), cpu_seconds(lambda: ours(window=3))
    print_table(
        [f"11 x 11 cells, {runs:,} runs", "CPU seconds", "ratio", "target"],
        [
            [f"plain loop, one run length ({plain(runs=2000):.0f})", loop, "", ""],
            ["whole calibration", one, f"1/{loop / one:.0f} of the loop", "1/30"],
            ["whole calibration, window=3", nine, f"{nine / one:.1f} times one delay", "5"],
        ],
    )
    jobs = [lambda w=w, j=job, r=runs: j(w, r) for job, runs in ((plain, 1000), (ours, 100_000)) for w in (1, 2)]
    loop_1, loop_2, ours_1, ours_2 = race(jobs, repeats=9, clock=time.perf_counter)
    gains = loop_1 / loop_2, ours_1 / ours_2
    print_table(["gain from a second thread: plain loop", "calibration", "ratio"], [(*gains, gains[1] / gains[0])])
    designs = [
        (11, {}),
        (32, {"charts": 10**6}),
        (900, {"window": 3}),
        ((7000, 3500), {"statistic": "entropy", "classes": "direction"}),
        ((7000, 3500), {"statistic": "acf", "window": 3}),
        ((7000, 3500), {"lam": 1}),
    ]
    print_table(
        ["cells", "design", "ms by auto"],
        ([s, d or "defaults", 1e3 * cpu_seconds(lambda s=s, d=d: afresh(s, **d))] for s, d in designs),
    )


if __name__ == "__main__":
    for part in (published, beyond, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
