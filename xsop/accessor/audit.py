"""The accessor's methods for auditing an archive."""

import os
from collections.abc import Hashable

import pandas as pd
import xarray as xr

from xsop.accessor.arguments import options_of
from xsop.options import Missing, Valid
from xsop.results.audit import THRESHOLD


class AuditMethods:
    """The part of the ``sop`` accessor that says what is wrong with an archive."""

    _obj: xr.DataArray | xr.Dataset

    def audit(
        self,
        *,
        var: Hashable | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
        missing: Missing | None = None,
        valid: Valid | None = None,
    ) -> xr.Dataset:
        """Measure an archive in one read, so as to tell the instrument's doing from the weather's.

        Each tile of each frame is compared with itself just before and after, so no baseline is needed.
        Ask the result for its ``findings``, ``flags``, ``plot`` or ``report``, at any threshold.

        Returns
        -------
        Dataset
            Along time: ``n_cells``, ``minimum``, ``maximum``, ``mean`` and measures of structure such as
            ``roughness`` and ``persistence``, and what the tests of causes need, such as a ``thumbnail``. ``maps``
            counts each cell's peaks, pits and echoes by period. Lazy if the input is. It saves as it is.

        References
        ----------
        Mantel, N. and Haenszel, W. (1959). Journal of the National Cancer Institute 22(4), 719-748.

        Examples
        --------
        >>> import numpy as np, xarray as xr
        >>> cube = xr.DataArray(np.random.default_rng(0).normal(size=(60, 40, 40)), dims=("time", "y", "x"))
        >>> cube[20] = cube[19]
        >>> cube[40:] = cube[40:].round()
        >>> cube.sop.audit().sop.findings()[["kind", "start"]]
             kind  start
        0   break     40
        1  repeat     20
        """
        options = options_of(locals())
        from xsop.audit.measure.dataset import audit

        return audit(self._obj, **options)

    def findings(self, *, threshold: float = THRESHOLD) -> pd.DataFrame:
        """What an audit found: a row for each fault, confirmed and important ones first. A lazy audit is computed.

        Parameters
        ----------
        threshold : float, default 6
            The least score. Exact findings, such as gaps, have an infinite one.

        Returns
        -------
        DataFrame
            ``kind``, ``start`` and ``end`` (both included), ``score``, the ``measure`` that shows it, the number
            of ``frames`` that it flags, ``y_min`` to ``x_max`` (NaN for the whole grid), ``lon`` and ``lat`` where
            the grid allows, and a ``message``.

            ``cause`` says what went wrong, or is "unknown". ``magnitude`` is its size, or NaN: the factor of
            "scaled", the constant of "offset", the coarser step of "rounded", the ceiling of "capped", the hours by
            which a "mistimed" clock is late, or a drift's change per year. For "shifted", ``shift_y`` and
            ``shift_x`` are the cells by which the content lies at higher indices than it should. ``confirmed`` is
            true if the finding is exact, or the test of its cause holds.

            ``attrs["verdict"]`` sums up the confirmed rows, and ``attrs["skipped"]`` names the checks that were
            left out.

        Examples
        --------
        >>> import numpy as np, xarray as xr
        >>> days = xr.date_range("2020-01-01", periods=10).delete(4)
        >>> cube = xr.DataArray(np.random.default_rng(0).normal(size=(9, 40, 40)), {"time": days}, ("time", "y", "x"))
        >>> cube.sop.audit().sop.findings().message.tolist()
        ['The frame of 2020-01-05 is missing.']
        """
        from xsop.audit.act.table import to_frame
        from xsop.audit.review import review

        return to_frame(review(self._obj, threshold))

    def flags(self, *, threshold: float = THRESHOLD) -> xr.DataArray:
        """For each frame of an audit, a bit for each kind of fault that it has; 0 if it has none of its own.

        The attributes ``flag_masks`` and ``flag_meanings`` name the bits, as in CF: 1 file, 2 empty, 4 repeat,
        8 coverage, 16 code, 32 frame, 64 spell and 128 cells. Findings that are not confirmed set theirs too. Gaps,
        breaks, drifts, cycles and fixed features belong to no single frame, and set none.

        Examples
        --------
        >>> import numpy as np, xarray as xr
        >>> cube = xr.DataArray(np.random.default_rng(0).normal(size=(6, 40, 40)), dims=("time", "y", "x"))
        >>> cube[2] = np.nan
        >>> flags = cube.sop.audit().sop.flags()
        >>> flags.values.tolist(), cube[flags == 0].shape
        ([0, 0, 2, 0, 0, 0], (5, 40, 40))
        """
        from xsop.audit.act.flags import to_flags
        from xsop.audit.review import review

        return to_flags(review(self._obj, threshold))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        field: xr.DataArray | xr.Dataset | None = None,
        threshold: float = THRESHOLD,
    ) -> None:
        """Write an audit's verdict, timeline and findings to one HTML file, which needs no network.

        Parameters
        ----------
        path : str or path
        field : DataArray or Dataset, optional
            The cube that was audited, for pictures of its frames. Only those that are shown are read.
        threshold : float, default 6
            As in ``findings``.

        Examples
        --------
        >>> import pathlib, tempfile, numpy as np, xarray as xr
        >>> cube = xr.DataArray(np.random.default_rng(0).normal(size=(6, 40, 40)), dims=("time", "y", "x"))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     cube.sop.audit().sop.report(f"{folder}/audit.html", field=cube)
        ...     "Nothing was found" in pathlib.Path(folder, "audit.html").read_text("utf-8")
        True
        """
        from xsop.audit.review import review
        from xsop.plot.audit.report import write_report

        write_report(review(self._obj, threshold), path, field)
