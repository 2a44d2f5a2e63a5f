"""The figures of [symmetry]."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ambient_dask.common.correlations import CORRELATION_DIMS
from ambient_dask.common.plots import choose, say_empty, thinned
from ambient_dask.common.time_plots import FEW, MOST_TIMES, draw_against_time, time_step, trace_name
from ambient_dask.engine.blocks import require


def plot_symmetry(symmetry: xr.Dataset, *, pair: str | None = None, component: str | None = None) -> Figure:
    """The strength and the symmetry of one pair against time, with its tracked arrivals and their dv/v.

    After figure 4 of Sabra et al. (2006).

    Parameters
    ----------
    symmetry
        As from `measure_symmetry`, or symmetry.zarr.
    pair, component
        By default the first.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require(symmetry, "plot_symmetry", "symmetry", CORRELATION_DIMS)
    own = choose(symmetry, pair=pair, component=component)
    times, changes = (own[name].transpose("arrival", "time").values for name in ("arrival_time", "dvv"))
    panel = thinned(own[["symmetry", "snr"]].transpose("time", "lag"), MOST_TIMES)
    if np.isfinite(times).any():
        panel = panel.sel(lag=slice(0, 1.5 * np.nanmax(times)))
    figure = Figure(figsize=(9, 8), layout="constrained")
    strength, likeness, change = figure.subplots(3, sharex=True, height_ratios=[3, 3, 2])
    decibels = 20 * np.log10(np.maximum(panel.snr.values, 1))
    draw_against_time(strength, panel, decibels, "Weaker side over noise (dB)", cmap="magma", vmin=0)
    draw_against_time(likeness, panel, panel.symmetry.values, "Symmetry R", cmap="Greys", vmin=0, vmax=1)
    middles, size = own.time.values + time_step(own) // 2, 10 if own.sizes["time"] <= FEW else 3
    for i in np.flatnonzero(np.isfinite(times).any(axis=1)):
        likeness.plot(middles, times[i], ".", color=f"C{i}", markersize=size)
        first = times[i][np.isfinite(times[i])][0]
        change.plot(middles, 100 * changes[i], ".", color=f"C{i}", markersize=size, label=f"{first:.2f} s")
    if change.lines:
        change.legend(ncols=4, fontsize="small", title="First seen at", title_fontsize="small", markerscale=10 / size)
    else:
        say_empty(change, "No symmetric arrival")
    change.set_ylabel("dv/v (%)")
    strength.set_title(trace_name(own), parse_math=False)
    return figure


def plot_emergence(symmetry: xr.Dataset, pair: str | None = None, component: str | None = None) -> Figure:
    """How the symmetry of one pair's arrivals rises with the averaging time, and its noise falls.

    After figure 3 of Sabra et al. (2006).
    """
    require(symmetry, "plot_emergence", "noise", ("pair", "component", "averaging"))
    own = choose(symmetry, pair=pair, component=component)
    hours, lags = own.averaging.values / 3600, own.arrival_time.load().median("time").dropna("arrival").values
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2, sharex=True)
    for i, lag in enumerate(lags):
        left.plot(hours, own.mean_symmetry.sel(lag=lag, method="nearest"), "o-", color=f"C{i}", label=f"{lag:.2f} s")
    left.axhline(symmetry.attrs.get("min_symmetry", 0.9), color="0.5", linestyle=":", label="Threshold")
    right.plot(hours, own.noise.values, "ko-", label="Measured")
    right.plot(hours, own.predicted_noise.values, "--", color="C3", label=r"$1 / \sqrt{2 B T}$")
    left.set_ylabel("Mean symmetry R")
    right.set(xscale="log", yscale="log", ylabel="Standard deviation of the noise")
    for axes in (left, right):
        axes.set_xlabel("Averaging time (hours)")
        axes.set_xticks(hours, [f"{hour:.3g}" for hour in hours])
        axes.set_xticks([], minor=True)
        axes.legend(fontsize="small")
    figure.suptitle(trace_name(own), parse_math=False)
    return figure
