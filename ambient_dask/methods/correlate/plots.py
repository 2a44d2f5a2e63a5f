"""The figures of [correlate]."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ambient_dask.common.correlations import CORRELATION_DIMS
from ambient_dask.common.plots import BLUE, WIDTH, choose, column_dates, pair_histogram, thinned
from ambient_dask.common.time_plots import MOST_TIMES, draw_against_time, trace_name
from ambient_dask.engine.blocks import require

VERDICTS = (BLUE, "#aab7c4", "#8a4f9e", "#e9a23b")  # the colours of good windows, and of each reason to drop one


def plot_correlations(correlations: xr.Dataset, *, pair: str | None = None, component: str | None = None) -> Figure:
    """The correlations of one pair against time, each scaled to its peak, beside their mean.

    Of more than 1500 intervals, evenly spaced ones are shown.

    Parameters
    ----------
    correlations
        As from `correlate` or `denoise`, or their stores.
    pair, component
        By default the first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    ccf = choose(require(correlations, "plot_correlations", "ccf", CORRELATION_DIMS), pair=pair, component=component)
    ccf = thinned(ccf, MOST_TIMES).compute()
    values = ccf.values / np.maximum(np.abs(ccf.values).max(axis=1, keepdims=True), np.finfo(np.float32).tiny)
    figure = Figure(figsize=(9, 5), layout="constrained")
    image, side = figure.subplots(1, 2, sharey=True, width_ratios=[7, 1])
    limit = np.percentile(np.abs(values[np.isfinite(values)]), 99) if np.isfinite(values).any() else 1
    draw_against_time(image, ccf, values, "Amplitude over its peak", cmap="RdBu_r", vmin=-limit, vmax=limit)
    side.plot(xr.DataArray(values).mean("dim_0"), ccf.lag.values, "k", linewidth=0.6)
    side.set(xticks=[], title="Mean")
    image.set_title(trace_name(ccf), parse_math=False)
    return figure


def plot_windows(counts: xr.Dataset) -> Figure:
    """The good and the dropped windows of each day, and the good ones of each pair, from `count_windows`."""
    figure = Figure((WIDTH, 3.3), layout="constrained")
    axes, side = figure.subplots(1, 2, width_ratios=[2.2, 1])
    values = counts.windows.values
    tops, edges = values.cumsum(axis=1), np.arange(len(values) + 1) - 0.5
    for i, verdict in enumerate(counts.verdict.values.tolist()):
        if values[:, i].any():
            label, colour = f"dropped: {verdict}" if i else verdict, VERDICTS[i % len(VERDICTS)]
            axes.stairs(tops[:, i], edges, baseline=tops[:, i] - values[:, i], fill=True, color=colour, label=label)
    axes.set(xlabel="Dates with correlations", ylabel="Windows of all pairs", xlim=edges[[0, -1]], ylim=(0, None))
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.spines[["top", "right"]].set_visible(False)
    column_dates(axes, counts.time.values, 5)
    figure.legend(loc="outside upper left", ncols=4, frameon=False, fontsize=9)
    pair_histogram(side, counts.good.values, "Good windows")
    return figure
