"""Does a chart of wet cells against a baseline find a sensor fault in real rain, and stay quiet without one?

The BoM day's storm lasts from about 01:30 to 12:00. The baseline is 01:30 to 06:20, and each fault starts at 06:30.
"""

import numpy as np
from scipy import ndimage
from timing import DATA, print_table

import xsop

BASELINE = slice("2020-10-31T01:30", "2020-10-31T06:20")
START = 39  # the frame at 06:30
STEP = 0.05  # mm, the resolution of the stored rain

FAULTS = {
    "speckle 5%": lambda rain: rain * np.random.default_rng(0).lognormal(0, 0.05, rain.shape),
    "speckle 20%": lambda rain: rain * np.random.default_rng(0).lognormal(0, 0.2, rain.shape),
    "stripes 10%": lambda rain: rain * (1 + 0.1 * (np.arange(rain.shape[1])[:, None] % 2)),
    "3 × 3 smoothing": lambda rain: ndimage.uniform_filter(np.nan_to_num(rain), (1, 3, 3)),
}
HEAVY = {"valid": (1, None), "min_squares": 1000}
DESIGNS = {
    "`missing=0`": {"missing": 0},
    '`missing=0, resample="independent"`': {"missing": 0, "resample": "independent"},
    "`missing=0, min_squares=10_000`": {"missing": 0, "min_squares": 10_000},
    "`valid=(1, None), min_squares=1000`": HEAVY,
    "the same, `lam=0.5`": {**HEAVY, "lam": 0.5},
    'the same, `classes="direction"`': {**HEAVY, "classes": "direction"},
}
# The untouched storm as its own baseline. This shows what a baseline with a storm's whole life leaves to detect.
WHOLE_STORM = {
    "`valid=(1, None), min_squares=1000`": HEAVY,
    '`classes="direction"` too': {**HEAVY, "classes": "direction"},
}


def watched(rain, options):
    """The chart's frames from the start of the fault on, less the skipped ones."""
    chart = rain.sop.chart(**options).isel(time=slice(START, None))
    return chart.isel(time=chart.raw.notnull())


def first_alarm(chart):
    return str(chart.alarm.values.argmax() + 1) if chart.alarm.any() else "never"


def main():
    rain = xsop.open_cube(str(DATA / "archives/bom/*.nc")).load()
    faulty = [rain.copy() for _ in FAULTS]
    for cube, fault in zip(faulty, FAULTS.values(), strict=True):
        cube[START:] = np.round(fault(rain.values[START:]) / STEP) * STEP
    rows = []
    designs = {name: {**options, "baseline": BASELINE} for name, options in DESIGNS.items()}
    designs |= {
        f"whole storm as baseline, {name}": {**options, "baseline": rain} for name, options in WHOLE_STORM.items()
    }
    for name, options in designs.items():
        clean = watched(rain, options)
        untouched = f"{int(clean.alarm.sum())} of {clean.sizes['time']}", first_alarm(clean)
        rows.append((name, *untouched, *(first_alarm(watched(cube, options)) for cube in faulty)))
    print_table(["design", "untouched: frames in alarm", "untouched: first alarm", *FAULTS], rows)


if __name__ == "__main__":
    main()
