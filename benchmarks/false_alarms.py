"""True run lengths of charts made for 370, on independent noise that is 95% zeros and partly missing.

One long chart that resets is a series of fresh runs, so its frames per alarm are the mean run length.
"""

import numpy as np
import xarray as xr
from timing import print_table

import xsop  # noqa: F401

SIDE, FRAMES, BATCHES = 16, 100_000, 20


def corner(cells):
    return lambda rng: (np.arange(SIDE)[:, None] >= cells) | (np.arange(SIDE) >= cells)


def changing(rng):
    rows, columns = (np.arange(SIDE) < rng.integers(0, SIDE, (FRAMES, 1)) for _ in range(2))
    return rows[:, :, None] & columns[:, None, :]


MASKS = {
    "none: 225 squares": corner(SIDE),
    "a new block lost in every frame": changing,
    "100 squares left": corner(11),
    "36 squares left": corner(7),
    "16 squares left": corner(5),
}
DESIGNS = {"`lam=0.1`": {}, "`lam=0.5`": {"lam": 0.5}, "`lam=1`": {"lam": 1}, "`window=2`": {"window": 2}}


def run_lengths(mask):
    frames, alarms = np.zeros((2, len(DESIGNS)))
    charts = [None] * len(DESIGNS)
    for batch in range(BATCHES):
        rng = np.random.default_rng(batch)
        values = np.maximum(rng.integers(0, 200, (FRAMES, SIDE, SIDE), "i2") - 189, 0)
        cube = xr.DataArray(np.where(mask(rng), -1, values), dims=("time", "y", "x"))
        for k, design in enumerate(DESIGNS.values()):
            charts[k] = cube.sop.chart(missing=-1, reset=True, resume=charts[k], **design)
            frames[k] += charts[k].raw.count().item()
            alarms[k] += charts[k].alarm.sum().item()
    return [
        f"{n / a:.0f} ± {n / a**1.5:.0f}" if a else "all skipped" if n == 0 else "no alarm"
        for n, a in zip(frames, alarms, strict=True)
    ]


if __name__ == "__main__":
    print_table([f"mask on {SIDE} × {SIDE} cells", *DESIGNS], [(name, *run_lengths(m)) for name, m in MASKS.items()])
