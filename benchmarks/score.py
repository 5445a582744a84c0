"""The audit's scoreboard: which known faults it finds, and what it reports where nothing is wrong.

The parts are the real archives with their labels (corpus, long), excerpts of them, faults that are added to real
archives (added) and to simulated weather (simulated), and sound simulated weather (sound).
"""

import argparse
import os
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import dask
import numpy as np
from scoreboard import added_to_real, real, simulated
from scoreboard.marking import ALL_CHECKS, marks
from timing import DATA, print_table

from xsop.audit.checks import CHECKS

REAL_PARTS = ("corpus", "long", "excerpts", "added")
PARTS = (*REAL_PARTS, "simulated", "sound")
NAMES = [check.name for check in CHECKS]
MAX_WORKERS = 4  # each takes up to 2 GB


class Job(NamedTuple):
    """``make(*arguments)`` gives cases of one part."""

    part: str
    make: object
    arguments: tuple


def parse():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--without",
        action="append",
        default=[],
        choices=["each", *NAMES],
        metavar="CHECK",
        help=f"also score without this check, or without each in turn: {', '.join(NAMES)}",
    )
    parser.add_argument("--seed", type=int, default=0, help="the first seed; take another for figures to publish")
    parser.add_argument("--seeds", type=int, default=20, help="seeds of simulated weather (default 20)")
    parser.add_argument("--trials", type=int, default=2, help="trials of added faults in each archive (default 2)")
    parser.add_argument("--rows", action="store_true", help="list every label and unexplained row, in all parts")
    options = parser.parse_args()
    for part in set(options.parts) - set(PARTS):
        parser.error(f"There is no part {part!r}. Choose from {', '.join(PARTS)}.")
    return options


def jobs(options):
    """The slowest go first, so that the workers end together."""
    for name in added_to_real.ARCHIVES:
        yield Job("added", added_to_real.trials, (name, options.trials, options.seed))
    for folder in real.LABELS:
        for path in real.archives(folder):
            yield Job(folder, real.whole_archive, (path,))
            yield Job("excerpts", real.excerpts, (path,))
    for seed in range(options.seed, options.seed + options.seeds):
        yield Job("simulated", simulated.faulty, (seed,))
        yield Job("sound", simulated.sound, (seed,))


def run(job, left_out):
    with dask.config.set(scheduler="sync"):  # the jobs keep the cores busy
        return [marks(case, left_out) for case in job.make(*job.arguments)]


def count(part_marks, verdict="fault", how="found"):
    """How many labels with this verdict were met in this way, and how many there are."""
    hits = [hit for mark in part_marks for hit in mark.hits if hit.label.verdict == verdict]
    return sum(getattr(hit, how) for hit in hits), len(hits)


def unexplained(part_marks, only_confirmed=False):
    return sum(row.confirmed or not only_confirmed for mark in part_marks for row in mark.unexplained)


def by_group(part_marks):
    groups = defaultdict(list)
    for mark in part_marks:
        groups[mark.group].append(mark)
    return groups


def print_archives(part, part_marks):
    columns = {
        "faults found": ("fault", "found"),
        "with their cause": ("fault", "has_cause"),
        "faint ones found": ("faint", "found"),
        "sound spells reported": ("sound", "found"),
        "confirmed": ("sound", "confirmed"),
    }
    rows = []
    for group, own in [*sorted(by_group(part_marks).items()), ("**all**", part_marks)]:
        counts = [count(own, *column) for column in columns.values()]
        cells = [f"{found} of {total}" if total else "" for found, total in counts]
        rows.append([group, sum(mark.frames for mark in own), *cells, unexplained(own), unexplained(own, True)])
    print_table([part, "frames", *columns, "unexplained rows", "confirmed"], rows)


def print_added(part, part_marks):
    groups = dict(sorted(by_group(part_marks).items())) if part == "added" else by_group(part_marks)
    for manner in added_to_real.MANNERS if part == "added" else ():
        groups[f"**{manner}: all**"] = [mark for mark in part_marks if mark.group.startswith(manner)]
    groups["**all**"] = part_marks
    rows = []
    for group, own in groups.items():
        found, total = count(own)
        with_cause, _ = count(own, how="has_cause")
        sized = [hit.has_size for mark in own for hit in mark.hits if hit.has_cause and hit.label.magnitude]
        cells = [f"{found / total:.0%}", f"{with_cause / total:.0%}", f"{np.mean(sized):.0%}" if sized else ""]
        rival = [f"{sum(mark.rival_found for mark in own) / total:.0%}"] if part == "added" else []
        rows.append([group, total, *cells, *rival, unexplained(own), unexplained(own, True)])
    title = "added to real archives" if part == "added" else "added to simulated weather"
    rival = ["found by SNHT"] if part == "added" else []
    print_table(
        [title, "trials", "found", "with its cause", "of those, sized", *rival, "further rows", "confirmed"], rows
    )


def print_sound(part, part_marks):
    rows = []
    for group, own in [*by_group(part_marks).items(), ("**all**", part_marks)]:
        frames = sum(mark.frames for mark in own)
        counts = [unexplained(own, only_confirmed) for only_confirmed in (False, True)]
        rates = [f"{false}: 1 in {frames / false:,.0f}" if false else "none" for false in counts]
        rows.append([group, len(own), frames, *rates])
    title = "sound simulated weather" if part == "sound" else "excerpts of real archives"
    print_table([title, "cases", "frames", "unexplained rows", "confirmed"], rows)


def print_rows(part_marks, with_found):
    """What is wrong: faults that are missed or misnamed, sound spells that are reported, and unexplained rows."""
    print()
    for mark in sorted(part_marks, key=lambda mark: mark.name):
        for hit in mark.hits:
            word = _word_for(hit)
            if word and (with_found or word != "found"):
                print(f"{mark.name}: {word}: {hit.label.what if mark.name == mark.group else mark.group}")
        for row in mark.unexplained:
            print(f"{mark.name}: unexplained row {row.rank}, {'confirmed ' * row.confirmed}{row.text}")


def _word_for(hit):
    if hit.label.verdict == "fault":
        return "found" if hit.has_cause else "found, but not its cause" if hit.found else "missed"
    if hit.label.verdict == "sound" and hit.found:
        return "sound, but confirmed" if hit.confirmed else "sound, but reported"
    return ""


def print_earnings(results, parts, left_out):
    """For each part: how many more faults are found without a check, and how many more rows are wrong."""

    def tally(part_marks):
        return count(part_marks)[0], count(part_marks, "sound")[0] + unexplained(part_marks)

    rows = []
    for name in left_out:
        cells = []
        for part in parts:
            (found, wrong), (all_found, all_wrong) = tally(results[name][part]), tally(results[ALL_CHECKS][part])
            is_same = found == all_found and wrong == all_wrong
            cells.append("" if is_same else f"{found - all_found:+} / {wrong - all_wrong:+}")
        rows.append([name, *cells])
    print("\nWithout a check: the change in faults found / in rows that are false or unexplained.")
    print_table(["without", *parts], rows)


def main():
    options = parse()
    parts = [part for part in PARTS if part in options.parts or not options.parts]
    if set(parts) & set(REAL_PARTS) and not real.LABELS["corpus"].exists():
        print(
            f"The real archives are not in {DATA}, so only simulated weather is scored. XSOP_DATA names their folder."
        )
        parts = [part for part in parts if part not in REAL_PARTS]
    left_out = NAMES if "each" in options.without else options.without

    results = defaultdict(lambda: defaultdict(list))  # by the check that is left out, and then by part
    with ProcessPoolExecutor(min(os.cpu_count(), MAX_WORKERS)) as pool:
        started = [(job, pool.submit(run, job, [ALL_CHECKS, *left_out])) for job in jobs(options) if job.part in parts]
        for job, future in started:
            for case_marks in future.result():
                for name, mark in case_marks.items():
                    results[name][job.part].append(mark)

    printers = dict.fromkeys(("corpus", "long"), print_archives)
    printers |= dict.fromkeys(("added", "simulated"), print_added)
    printers |= dict.fromkeys(("excerpts", "sound"), print_sound)
    for part in parts:
        printers[part](part, results[ALL_CHECKS][part])
        if options.rows or part in ("corpus", "long"):
            print_rows(results[ALL_CHECKS][part], with_found=options.rows and part in ("corpus", "long"))
    if left_out:
        print_earnings(results, parts, left_out)


if __name__ == "__main__":
    main()
