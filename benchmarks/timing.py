"""Measuring and printing, for all benchmarks. Each compares xsop with a peer in the same run."""

import os
import subprocess
import sys
import time
from pathlib import Path

DATA = Path(os.environ.get("XSOP_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def race(jobs, repeats=7, clock=time.process_time):
    """The least time of each job. They take turns, so that a busy spell of the machine hits all alike."""
    jobs, rounds = list(jobs), []
    for _ in range(repeats + 1):  # the first round warms up
        rounds.append([])
        for job in jobs:
            start = clock()
            job()
            rounds[-1].append(clock() - start)
    return [min(seconds[1:]) for seconds in zip(*rounds, strict=True)]


def cpu_seconds(job, repeats=5):
    """Least CPU time of a call, over all threads, after one call to warm up."""
    return race([job], repeats)[0]


def peak_memory(command):
    """Peak resident bytes of a command. A small go-between starts it, as a child inherits its parent's peak."""
    between = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    peak = int(subprocess.check_output([sys.executable, "-c", between, *map(str, command)]))
    return peak if sys.platform == "darwin" else peak * 1024


def print_table(header, rows):
    """Print a Markdown table, with floats to three digits."""
    print("\n| " + " | ".join(header) + " |\n|" + "---|" * len(header))
    for row in rows:
        cells = (f"{cell:,.0f}" if isinstance(cell, float) and abs(cell) >= 1000 else cell for cell in row)
        print("| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |", flush=True)
