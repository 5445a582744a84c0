"""The recipe for watching a radar, on real archives: is it quiet on untouched frames, and does it find a fault?

    python benchmarks/real_rain.py

Each half of an archive is the baseline of the other. A fault starts at each of 20 wet frames in turn, and its values
are rounded to the archive's own levels again. A frame is wet if the untouched chart does not skip it.
Then each archive is cut into more pieces, and each piece is the baseline of all the rest.
"""

import warnings

import numpy as np
from scipy import ndimage
from timing import DATA, print_table

import xsop

RECIPE = {"statistic": "tau_hat", "ties": "drop", "assurance": 0.9}
ARCHIVES = {
    "RADOLAN YW": ("long/radolan_yw_11d.nc", 0),
    "OpenMRG": ("long/openmrg_8d.nc", 0),
    "Meteocat": ("long/meteocat_hourly.nc", 200),  # its classes change in the first week
    "Brisbane, one storm": ("archives/bom/*.nc", 0),
}
OTHERS = {"GOES infrared": ("long/goes_ir_irma.nc", 0)}
PIECES = {"RADOLAN YW": (4, 11), "OpenMRG": (4, 8), "Meteocat": (4, 24), "GOES infrared": (2, 4)}
FAULTS = {
    "3 × 3 smoothing": lambda rain: ndimage.uniform_filter(rain, (1, 3, 3)),
    "speckle 20%": lambda rain: rain * np.random.default_rng(0).lognormal(0, 0.2, rain.shape),
}
STARTS, FOLLOWED = 20, 30


def with_fault(rain, fault):
    values = rain.values
    levels = np.unique(values[np.isfinite(values)])
    rounded = levels[np.searchsorted((levels[1:] + levels[:-1]) / 2, fault(np.nan_to_num(values)))]
    return rain.copy(data=np.where(np.isnan(values), np.nan, rounded))


def delays(rain, chart, fault):
    """The median number of wet frames up to the first alarm, and how many starts needed at most 15."""
    wet, found = np.flatnonzero(chart.raw.notnull()), []
    for start in np.linspace(1, wet.size - FOLLOWED, STARTS).astype(int):
        faulty = with_fault(rain[wet[start : start + FOLLOWED]].load(), fault)
        alarm = faulty.sop.chart(resume=chart.isel(time=slice(wet[start]))).alarm.values
        found.append(alarm.argmax() + 1 if alarm.any() else np.inf)
    median = f"{np.median(found):g}" if np.median(found) < np.inf else f"over {FOLLOWED}"
    return f"{median}; {sum(n <= 15 for n in found)} of {STARTS}"


def in_alarm(chart):
    return f"{int(chart.alarm.sum()) / int(chart.raw.count()):.1%}"


def rows():
    for name, (path, first) in ARCHIVES.items():
        rain = xsop.open_cube(str(DATA / path))[first:]
        shares = rain.sop.frequencies(ties="drop").compute()
        halves = slice(len(rain) // 2), slice(len(rain) // 2, None)
        for half, (baseline, watched) in zip(("first", "second"), (halves, halves[::-1]), strict=True):
            plain = shares[watched].sop.chart(baseline=shares[baseline], statistic=RECIPE["statistic"])
            chart = shares[watched].sop.chart(baseline=shares[baseline], **RECIPE)
            found = [delays(rain[watched], chart, fault) for fault in FAULTS.values()]
            yield name, half, int(chart.raw.count()), in_alarm(plain), in_alarm(chart), *found


def short_baselines():
    for name, counts in PIECES.items():
        path, first = (ARCHIVES | OTHERS)[name]
        shares = xsop.open_cube(str(DATA / path))[first:].sop.frequencies(ties="drop").compute()
        for count in counts:
            rates, warned = np.zeros(count), np.zeros(count, bool)
            for k, piece in enumerate(np.array_split(np.arange(len(shares)), count)):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    chart = shares.sop.chart(baseline=shares[piece], **RECIPE)
                rest = np.setdiff1d(np.flatnonzero(chart.raw.notnull()), piece)
                rates[k], warned[k] = chart.alarm.values[rest].mean(), bool(caught)
            loud = rates > 0.02
            yield (
                name,
                count,
                f"{rates.mean():.1%}",
                f"{rates.max():.1%}",
                warned.sum(),
                loud.sum(),
                sum(loud & ~warned),
            )


def main():
    warnings.simplefilter("ignore")
    header = ["archive", "baseline", "wet frames", "in alarm without assurance", "in alarm"]
    print_table([*header, *(f"{fault}: median frames; found within 15" for fault in FAULTS)], rows())
    header = ["archive", "pieces", "in alarm: mean", "worst", "warned", "over 2%", "over 2% and not warned"]
    print_table(header, short_baselines())


if __name__ == "__main__":
    main()
