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


def count(part_marks, verdict="fault"):
    """How many labels with this verdict were matched, and how many there are."""
    found = [was_found for mark in part_marks for label, was_found in mark.found if label.verdict == verdict]
    return sum(found), len(found)


def unexplained(part_marks):
    return sum(len(mark.unexplained) for mark in part_marks)


def by_group(part_marks):
    groups = defaultdict(list)
    for mark in part_marks:
        groups[mark.group].append(mark)
    return groups


def print_archives(part, part_marks):
    rows = []
    for group, own in [*sorted(by_group(part_marks).items()), ("**all**", part_marks)]:
        counts = [count(own, verdict) for verdict in ("fault", "faint", "sound")]
        cells = [f"{found} of {total}" if total else "" for found, total in counts]
        rows.append([group, sum(mark.frames for mark in own), *cells, unexplained(own)])
    print_table([part, "frames", "faults found", "faint ones found", "sound spells reported", "unexplained rows"], rows)


def print_added(part, part_marks):
    groups = by_group(part_marks)
    for prefix in (added_to_real.LASTING, added_to_real.SINGLE) if part == "added" else ("",):
        groups[f"**{prefix}: all**" if prefix else "**all**"] = [m for m in part_marks if m.group.startswith(prefix)]
    rows = []
    for group, own in groups.items():
        found, total = count(own)
        rival = [f"{sum(mark.rival_found for mark in own) / total:.0%}"] if part == "added" else []
        rows.append([group, total, f"{found / total:.0%}", *rival, unexplained(own)])
    if part == "added":
        print_table(["added to real archives", "trials", "found", "by mean and deviation", "further rows"], rows)
    else:
        print_table(["added to simulated weather", "trials", "found", "further rows"], rows)


def print_sound(part, part_marks):
    rows = []
    for group, own in [*by_group(part_marks).items(), ("**all**", part_marks)]:
        frames = sum(mark.frames for mark in own)
        false = unexplained(own)
        rate = f"1 in {frames / false:,.0f}" if false else "none"
        rows.append([group, len(own), frames, sum(bool(mark.unexplained) for mark in own), false, rate])
    title = "sound simulated weather" if part == "sound" else "excerpts of real archives"
    print_table([title, "cases", "frames", "cases with a row", "unexplained rows", "of frames"], rows)


def print_rows(part_marks, with_found):
    """What is wrong: missed faults, reported sound spells and unexplained rows."""
    print()
    for mark in sorted(part_marks, key=lambda mark: mark.name):
        for label, was_found in mark.found:
            word = {"fault": ("missed", "found"), "sound": ("", "sound, but reported")}.get(label.verdict, ("", ""))
            if word[was_found] and (with_found or word[was_found] != "found"):
                print(f"{mark.name}: {word[was_found]}: {mark.group if label.what == 'added' else label.what}")
        for sentence in mark.unexplained:
            print(f"{mark.name}: unexplained {sentence}")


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
