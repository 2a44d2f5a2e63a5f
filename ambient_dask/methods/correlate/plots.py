"""The figures of [correlate]."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ambient_dask.common.correlations import CORRELATION_DIMS
from ambient_dask.common.plots import BLUE, WIDTH, choose, column_dates, pair_histogram, thinned
from ambient_dask.common.time_plots import MOST_COLUMNS, draw_against_time, trace_name
from ambient_dask.engine.blocks import require

VERDICT_COLOURS = (BLUE, "#aab7c4", "#8a4f9e", "#e9a23b")  # of good windows, and of each reason to drop one
SATURATION = 99  # the percentile of the amplitudes at which the colour scale ends, so that the coda shows


def plot_correlations(correlations: xr.Dataset, *, pair: str | None = None, component: str | None = None) -> Figure:
    """The correlations of one pair against time, each scaled to its peak, beside their mean.

    Of more than 1500 intervals, evenly spaced ones are shown.

    Parameters
    ----------
    correlations
        As from `correlate` or `denoise`, or their stores.
    pair
        Such as "CI.GLA-CI.PAS". By default the first.
    component
        Such as "ZZ". By default the first.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> figure = ad.plot_correlations(examples.correlations(), component="TT")
    >>> figure.axes[0].get_ylabel()
    'Lag (s)'
    """
    ccf = require(correlations, "plot_correlations", "ccf", CORRELATION_DIMS)
    ccf = choose(ccf, pair=pair, component=component)
    ccf = thinned(ccf, MOST_COLUMNS).compute()
    peaks = np.abs(ccf.values).max(axis=1, keepdims=True)
    scaled = ccf.values / np.maximum(peaks, np.finfo(np.float32).tiny)
    finite = scaled[np.isfinite(scaled)]
    limit = np.percentile(np.abs(finite), SATURATION) if finite.size else 1

    figure = Figure(figsize=(9, 5), layout="constrained")
    image_axes, mean_axes = figure.subplots(1, 2, sharey=True, width_ratios=[7, 1])
    draw_against_time(image_axes, ccf, scaled, "Amplitude over its peak", cmap="RdBu_r", vmin=-limit, vmax=limit)
    image_axes.set_title(trace_name(ccf), parse_math=False)

    mean = xr.DataArray(scaled, dims=("time", "lag")).mean("time")  # skips NaN, and does not warn if all are
    mean_axes.plot(mean, ccf.lag.values, "k", linewidth=0.6)
    mean_axes.set(xticks=[], title="Mean")
    return figure


def plot_windows(counts: xr.Dataset) -> Figure:
    """The good and the dropped windows of each day, and the good ones of each pair, from `count_windows`."""
    figure = Figure((WIDTH, 3.3), layout="constrained")
    day_axes, pair_axes = figure.subplots(1, 2, width_ratios=[2.2, 1])

    # One column for each day, with the verdicts on top of each other.
    windows = counts.windows.values
    tops = windows.cumsum(axis=1)
    bottoms = tops - windows
    edges = np.arange(len(windows) + 1) - 0.5
    for i, verdict in enumerate(counts.verdict.values.tolist()):
        if windows[:, i].any():
            label = verdict if verdict == "good" else f"dropped: {verdict}"
            colour = VERDICT_COLOURS[i % len(VERDICT_COLOURS)]
            day_axes.stairs(tops[:, i], edges, baseline=bottoms[:, i], fill=True, color=colour, label=label)
    day_axes.set(xlabel="Dates with correlations", ylabel="Windows of all pairs", xlim=edges[[0, -1]], ylim=(0, None))
    day_axes.yaxis.set_major_formatter("{x:,.10g}")
    day_axes.spines[["top", "right"]].set_visible(False)
    column_dates(day_axes, counts.time.values, 5)
    figure.legend(loc="outside upper left", ncols=4, frameon=False, fontsize=9)

    pair_histogram(pair_axes, counts.good.values, "Good windows")
    return figure
