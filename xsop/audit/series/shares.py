"""The share of a measure over the whole grid, made ready for a comparison of long stretches of frames."""

from dataclasses import dataclass

import numpy as np

from xsop.audit.series.record import Record
from xsop.audit.series.steps import median_step

MIN_CASES = 200  # a share of fewer is mostly noise
STEP_TOLERANCE = 0.3  # of the usual time step: persistence falls as the step grows


@dataclass(frozen=True, eq=False)
class Shares:
    """The log-odds of a measure, less their median and their seasons, in the ``frames`` that can be used."""

    frames: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, record: Record, measure: str, faulty: np.ndarray) -> "Shares":
        """Those of the frames that have enough cases and are not ``faulty``."""
        cases = record.cases(measure)
        usable = cases >= MIN_CASES
        usable &= record.active_squares >= MIN_CASES
        usable &= ~faulty
        if measure == "persistence":
            relative_steps = np.abs(record.time.steps) / record.time.step
            usable &= np.abs(relative_steps - 1) < STEP_TOLERANCE

        # Half a case on each side keeps the odds finite.
        hits = record[measure].astype(float) * cases
        share = (hits + 0.5) / (cases + 1)
        log_odds = np.log(share / (1 - share))
        log_odds[~usable] = np.nan
        if usable.any():
            log_odds -= np.nanmedian(log_odds)
        log_odds = record.without_season(log_odds)
        return cls(np.flatnonzero(usable), log_odds[usable])

    def step(self, frame: int, reach: int) -> float:
        """The median of ``reach`` values from this frame on, less that of as many before; NaN if a side has none."""
        position = int(np.searchsorted(self.frames, frame))
        return median_step(self.values, position, reach)
