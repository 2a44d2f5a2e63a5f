"""The figures of [symmetry]."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ambient_dask.common.correlations import CORRELATION_DIMS
from ambient_dask.common.plots import choose, say_empty, thinned
from ambient_dask.common.time_plots import FEW_TIMES, MOST_COLUMNS, draw_against_time, time_step, trace_name
from ambient_dask.engine.blocks import require

LAG_MARGIN = 1.5  # the images end at this multiple of the latest tracked arrival
LEGEND_MARKER = 10  # points
HOUR = 3600  # seconds


def plot_symmetry(symmetry: xr.Dataset, *, pair: str | None = None, component: str | None = None) -> Figure:
    """The strength and the symmetry of one pair against time, with its tracked arrivals and their dv/v.

    After figure 4 of Sabra et al. (2006).

    Parameters
    ----------
    symmetry
        As from `measure_symmetry`, or symmetry.zarr.
    pair, component
        The labels of what is drawn, such as "XX.ALP-XX.BAY" and "ZZ". By default the first of each.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> result = ad.measure_symmetry(examples.correlations(), band=(0.05, 0.25)).compute()
    >>> figure = ad.plot_symmetry(result, pair="XX.ALP-XX.COL")
    >>> figure.axes[0].get_title()
    'XX.ALP-XX.COL, ZZ'
    """
    require(symmetry, "plot_symmetry", "symmetry", CORRELATION_DIMS)
    trace = choose(symmetry, pair=pair, component=component)
    tracks = trace[["arrival_time", "dvv"]].transpose("arrival", "time").compute()
    images = thinned(trace[["symmetry", "snr"]].transpose("time", "lag"), MOST_COLUMNS)
    times = tracks.arrival_time.values
    if np.isfinite(times).any():
        images = images.sel(lag=slice(0, LAG_MARGIN * np.nanmax(times)))

    figure = Figure(figsize=(9, 8), layout="constrained")
    snr_axes, symmetry_axes, dvv_axes = figure.subplots(3, sharex=True, height_ratios=[3, 3, 2])
    decibels = 20 * np.log10(np.maximum(images.snr.values, 1))
    draw_against_time(snr_axes, images, decibels, "Weaker side over noise (dB)", cmap="magma", vmin=0)
    draw_against_time(symmetry_axes, images, images.symmetry.values, "Symmetry R", cmap="Greys", vmin=0, vmax=1)
    _draw_tracks(tracks, lag_axes=symmetry_axes, dvv_axes=dvv_axes)
    snr_axes.set_title(trace_name(trace), parse_math=False)
    return figure


def plot_emergence(symmetry: xr.Dataset, pair: str | None = None, component: str | None = None) -> Figure:
    """How the symmetry of one pair's arrivals rises with the averaging time, and its noise falls.

    After figure 3 of Sabra et al. (2006).
    """
    require(symmetry, "plot_emergence", "noise", ("pair", "component", "averaging"))
    trace = choose(symmetry, pair=pair, component=component)
    hours = trace.averaging.values / HOUR
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    symmetry_axes, noise_axes = figure.subplots(1, 2, sharex=True)

    # One curve for each track, at its median lag.
    lags = trace.arrival_time.load().median("time").dropna("arrival").values
    for number, lag in enumerate(lags):
        curve = trace.mean_symmetry.sel(lag=lag, method="nearest")
        symmetry_axes.plot(hours, curve, "o-", color=f"C{number}", label=f"{lag:.2f} s")
    threshold = symmetry.attrs.get("min_symmetry", 0.9)
    symmetry_axes.axhline(threshold, color="0.5", linestyle=":", label="Threshold")
    symmetry_axes.set_ylabel("Mean symmetry R")

    noise_axes.plot(hours, trace.noise.values, "ko-", label="Measured")
    noise_axes.plot(hours, trace.predicted_noise.values, "--", color="C3", label=r"$1 / \sqrt{2 B T}$")
    noise_axes.set(xscale="log", yscale="log", ylabel="Standard deviation of the noise")

    for axes in (symmetry_axes, noise_axes):
        axes.set_xlabel("Averaging time (hours)")
        axes.set_xticks(hours, [f"{hour:.3g}" for hour in hours])
        axes.set_xticks([], minor=True)
        axes.legend(fontsize="small")
    figure.suptitle(trace_name(trace), parse_math=False)
    return figure


def _draw_tracks(tracks: xr.Dataset, lag_axes: Axes, dvv_axes: Axes) -> None:
    """The lag and the dv/v of each track (arrival, time) in one colour, at the middle of each interval."""
    middles = tracks.time.values + time_step(tracks) // 2
    marker_size = 10 if len(middles) <= FEW_TIMES else 3
    for number, (times, dvv) in enumerate(zip(tracks.arrival_time.values, tracks.dvv.values, strict=True)):
        seen = times[np.isfinite(times)]
        if not len(seen):
            continue
        colour = f"C{number}"
        lag_axes.plot(middles, times, ".", color=colour, markersize=marker_size)
        dvv_axes.plot(middles, 100 * dvv, ".", color=colour, markersize=marker_size, label=f"{seen[0]:.2f} s")

    if dvv_axes.lines:
        scale = LEGEND_MARKER / marker_size
        dvv_axes.legend(ncols=4, fontsize="small", title="First seen at", title_fontsize="small", markerscale=scale)
    else:
        say_empty(dvv_axes, "No symmetric arrival")
    dvv_axes.set_ylabel("dv/v (%)")
