"""The accessor's steps from a cube to a chart. An option that is None has been left out."""

from collections.abc import Hashable

import xarray as xr

from xsop.accessor.arguments import options_of
from xsop.options import Classes, Missing, Pair, Resample, Scope, Side, Statistic, Ties, Valid


class PatternMethods:
    """The part of the ``sop`` accessor that counts and charts. See ``SopAccessor`` for the shared options."""

    _obj: xr.DataArray | xr.Dataset

    def patterns(
        self,
        *,
        var: Hashable | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
        delay: Pair | None = None,
        ties: Ties | None = None,
        seed: int | None = None,
        missing: Missing | None = None,
        valid: Valid | None = None,
        tile: Pair | None = None,
        regions: object = None,
        regions_crs: object = None,
        regions_name: str | None = None,
    ) -> xr.DataArray:
        """Map of the 24 patterns: the ranks of each square's corners, read row by row.

        Returns
        -------
        DataArray of uint8
            1 to 24 in lexicographic order of the ranks (1234, 1243, ..., 4321), and 0 where a corner is
            missing. It is smaller than the input by the delay; a square has the coordinates of its last corner.

        References
        ----------
        Weiß and Kim (2024), *Using Spatial Ordinal Patterns for Non-parametric Testing of Spatial Dependence*,
        Spatial Statistics 59, 100800.

        Examples
        --------
        The ranks here are (2, 3, 1, 4), the ninth pattern. They are not the sorting permutation (3, 1, 2, 4).

        >>> import xarray as xr
        >>> xr.DataArray([[20, 30], [10, 40]], dims=("y", "x")).sop.patterns().values
        array([[9]], dtype=uint8)
        """
        options = options_of(locals())
        from xsop.patterns.maps import map_squares

        return map_squares(self._obj, "patterns", options)

    def types(
        self,
        *,
        classes: Classes | None = None,
        var: Hashable | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
        delay: Pair | None = None,
        ties: Ties | None = None,
        seed: int | None = None,
        missing: Missing | None = None,
        valid: Valid | None = None,
        tile: Pair | None = None,
        regions: object = None,
        regions_crs: object = None,
        regions_name: str | None = None,
    ) -> xr.DataArray:
        """Map of the three types: the rank that lies on a diagonal with rank 4.

        Type 1 is a slope and type 3 a checkerboard (Bandt and Wittfeld 2023).

        Parameters
        ----------
        classes : {"rotation", "direction", "diagonal"}, optional
            Split each type in two (Weiß and Kim 2025). The codes 1 to 6 are then 1a, 1b, 2a, 2b, 3a, 3b.

        Returns
        -------
        DataArray of uint8
            1 to 3, and 0 where a corner is missing; shaped as the map of ``patterns``.

        References
        ----------
        Bandt and Wittfeld (2023), *Two new parameters for the ordinal analysis of images*, Chaos 33, 043124.

        Examples
        --------
        >>> import xarray as xr
        >>> xr.DataArray([[1, 2, 9], [3, 4, 0]], dims=("y", "x")).sop.types().values
        array([[1, 3]], dtype=uint8)
        """
        options = options_of(locals())
        from xsop.patterns.maps import map_squares

        return map_squares(self._obj, "types", options)

    def frequencies(
        self,
        *,
        window: int | None = None,
        classes: Classes | None = None,
        var: Hashable | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
        delay: Pair | None = None,
        ties: Ties | None = None,
        seed: int | None = None,
        missing: Missing | None = None,
        valid: Valid | None = None,
        tile: Pair | None = None,
        regions: object = None,
        regions_crs: object = None,
        regions_name: str | None = None,
    ) -> xr.DataArray:
        """Share of each type among the complete squares of every frame.

        Parameters
        ----------
        window : int, optional
            Count at every delay up to this one, along the dimension ``delay``, for a later Box–Pierce chart.
        classes : str, optional
            As in ``types``.

        Returns
        -------
        DataArray
            y and x give way to ``type``; NaN for a frame without a complete square. The coordinates
            ``n_squares``, ``counts`` and the numbers of overlapping pairs hold all that a chart needs, so save
            this result to try many charts on one read of the archive.

        References
        ----------
        Bandt and Wittfeld (2023), *Two new parameters for the ordinal analysis of images*, Chaos 33, 043124.

        Examples
        --------
        >>> import xarray as xr
        >>> xr.DataArray([[1, 2, 9], [3, 4, 0]], dims=("y", "x")).sop.frequencies().values
        array([0.5, 0. , 0.5])

        With ``ties="drop"`` only the squares of four different values count:

        >>> int(xr.DataArray([[1, 2, 0], [3, 4, 0]], dims=("y", "x")).sop.frequencies(ties="drop").n_squares)
        1
        """
        options = options_of(locals())
        from xsop.patterns.frequencies import frequencies

        return frequencies(self._obj, options)

    def ewma(
        self,
        *,
        lam: float | None = None,
        window: int | None = None,
        classes: Classes | None = None,
        var: Hashable | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
        delay: Pair | None = None,
        ties: Ties | None = None,
        seed: int | None = None,
        missing: Missing | None = None,
        valid: Valid | None = None,
        tile: Pair | None = None,
        regions: object = None,
        regions_crs: object = None,
        regions_name: str | None = None,
    ) -> xr.DataArray:
        """The shares smoothed along time: ``lam * share + (1 - lam) * previous``, from equal shares.

        Parameters
        ----------
        lam : float, default 0.1
            Weight of the newest frame, above 0 and at most 1.
        window, classes : optional
            As in ``frequencies``.

        Returns
        -------
        DataArray
            Shaped as ``frequencies``, with the same raw counts. A frame with fewer than 10 complete squares
            (fewer than all, on a smaller grid) gives NaN and leaves the level as it was.

        References
        ----------
        Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

        Examples
        --------
        >>> import xarray as xr
        >>> xr.DataArray([[[1, 2], [3, 4]]], dims=("time", "y", "x")).sop.ewma().values.round(2)
        array([[0.4, 0.3, 0.3]])
        """
        options = options_of(locals())
        from xsop.patterns.frequencies import ewma

        return ewma(self._obj, options)

    def chart(
        self,
        *,
        statistic: Statistic | None = None,
        lam: float | None = None,
        arl0: float | None = None,
        limit: float | None = None,
        center: float | None = None,
        side: Side | None = None,
        window: int | None = None,
        classes: Classes | None = None,
        marginal: object = None,
        baseline: slice | xr.DataArray | xr.Dataset | None = None,
        season: str | None = None,
        resample: Resample | None = None,
        assurance: float | None = None,
        scope: Scope | None = None,
        reset: bool | None = None,
        seeds: int | None = None,
        min_squares: int | None = None,
        resume: xr.Dataset | None = None,
        var: Hashable | None = None,
        time: Hashable | None = None,
        y: Hashable | None = None,
        x: Hashable | None = None,
        delay: Pair | None = None,
        ties: Ties | None = None,
        seed: int | None = None,
        missing: Missing | None = None,
        valid: Valid | None = None,
        tile: Pair | None = None,
        regions: object = None,
        regions_crs: object = None,
        regions_name: str | None = None,
    ) -> xr.Dataset:
        """Control chart of the spatial dependence in each frame.

        Without a baseline it tests against independent cells, so any rain is an alarm. To watch a radar for
        faults, give a baseline of several storms, with ``statistic="tau_hat", ties="drop", assurance=0.9``.

        Parameters
        ----------
        statistic : str, default "tau_tilde"
            "tau_tilde", "tau_hat", "kappa_hat" or "kappa_tilde" of the type shares; "entropy" (the default
            with ``classes``), "extropy" or "distance" from equal shares; or the autocorrelation "acf", for
            which ``delay`` is the lag and may have zero or negative parts.
        lam : float, default 0.1
            Weight of the newest frame; 1 gives a Shewhart chart.
        arl0 : float, default 370
            Mean number of frames to a false alarm. The limits follow each frame's gaps so that it holds.
        limit, center : float, optional
            A given distance of the limits from the centre, which overrides ``arl0``, and a given centre.
        side : {"both", "lower", "upper"}, default "both"
            A smoother field lowers "tau_tilde", and a rougher one raises it.
        window : int, optional
            Chart the Box–Pierce sum of squares over all delays up to this one; at most 10.
        classes : str, optional
            As in ``types``.
        marginal : str or frozen SciPy distribution, default "normal"
            The law of the cells, for the limit of "acf"; for instance "poisson(5)".
        baseline : slice or cube, optional
            In-control frames, which set centre and limit: a slice of time labels, or another cube on this grid.
            Frames with fewer squares than theirs count less. A break or trend within them, or too few
            independent stretches, draws a warning when the chart is computed.
        season : str, optional
            A centre and a width for each group of frames, such as "time.month".
        resample : {"sieve", "block", "independent"}, default "sieve"
            How the baseline is resampled. The last, as in Adämmer et al., ignores correlation in time.
        assurance : float, optional
            Widen the baseline's limits so that this share of baselines, such as 0.9, reach ``arl0`` (Gandy and
            Kvaløy 2013). Without it about half do.
        scope : {"each", "any"}, default "each"
            Whether ``arl0`` holds for each tile or region, or for the first alarm anywhere.
        reset : bool, default False
            Start afresh after each alarm.
        seeds : int, optional
            Also break the ties with this many seeds, from ``seed`` up. Adds ``alarm_share`` and a band.
        min_squares : int, default 10
            A frame with fewer complete squares (fewer than all, on a smaller grid) is skipped.
        resume : Dataset, optional
            An earlier chart, whose settings, limits and last state are taken over. The result covers the new
            frames, which must be later, and equals that part of one whole run bit for bit.

        Returns
        -------
        Dataset
            ``raw``, ``statistic``, ``lower``, ``upper``, ``center``, ``alarm`` and ``n_squares`` along time,
            with the settings as attributes. A skipped frame has NaN, never alarms, and leaves the state alone.

        References
        ----------
        Adämmer, Wittenberg, Weiß and Testik, *Nonparametric Monitoring of Spatial Dependence*.

        Gandy and Kvaløy (2013), *Guaranteed Conditional Performance of Control Charts via Bootstrap Methods*,
        Scandinavian Journal of Statistics, doi:10.1002/sjos.12006.

        Examples
        --------
        Noise that turns into a slope at frame 20:

        >>> import numpy as np, xarray as xr
        >>> cube = np.random.default_rng(0).normal(size=(30, 40, 40))
        >>> cube[20:] += 3 * np.arange(40)
        >>> chart = xr.DataArray(cube, dims=("time", "y", "x")).sop.chart()
        >>> chart.sop.events()[["start", "end"]]
           start  end
        0     20   29

        A texture that is its own baseline up to frame 199, loses half its cells at 250 and is smoothed from 300:

        >>> cube = np.random.default_rng(0).normal(size=(320, 40, 41))
        >>> cube = cube[..., 1:] + 0.3 * cube[..., :-1]
        >>> cube[250:, :20] = np.nan
        >>> cube[300:] += np.roll(cube[300:], 1, axis=1)
        >>> chart = xr.DataArray(cube, dims=("time", "y", "x")).sop.chart(baseline=slice(0, 199), assurance=0.9)
        >>> int(chart.alarm[:300].sum()), bool(chart.alarm[305:].all())
        (0, True)
        """
        options = options_of(locals())
        from xsop.charts.chart import chart

        return chart(self._obj, options)
