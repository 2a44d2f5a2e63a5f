"""What the figures against time share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ambient_dask.common.plots import date_ticks
from ambient_dask.units import DAY

MOST_COLUMNS = 1500  # of an image against time
FEW_TIMES = 120  # a series of up to this many values is drawn with large markers, or with error bars


def time_step(data: xr.Dataset | xr.DataArray) -> np.timedelta64:
    """The shortest step between two times. With only one time, the attribute `interval`, or else a day."""
    time = data.time.values
    if len(time) > 1:
        return np.diff(time).min()
    return np.timedelta64(int(data.attrs.get("interval", DAY)), "s")


def trace_name(data: xr.Dataset | xr.DataArray) -> str:
    """The title of a figure of one pair and one component."""
    return f"{data.pair.item()}, {data.component.item()}"


def draw_against_time(axes: Axes, like: xr.Dataset | xr.DataArray, values: NDArray, label: str, **style: Any) -> None:
    """Draw `values`, shape (time, lag), as an image on the coordinates of `like`, with `label` on its colour bar."""
    # A time is the start of its cell, and a lag the middle.
    time = like.time.values
    time_edges = np.append(time, time[-1] + time_step(like))
    lag = like.lag.values
    next_lag = 2 * lag[-1] - lag[-2]
    lag_edges = np.append(lag, next_lag) - (lag[1] - lag[0]) / 2

    image = axes.pcolormesh(time_edges, lag_edges, values.T, rasterized=True, **style)
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.01)
    axes.set_ylabel("Lag (s)")
    date_ticks(axes)


def draw_beam_series(beams: xr.Dataset, *, back_azimuth: Axes, coherence: Axes, velocity: Axes | None = None) -> None:
    """Draw the peak and the coherence of the beams against time, each into its panel."""
    _draw_points(back_azimuth, beams.peak_back_azimuth, "Back-azimuth (°)")
    back_azimuth.set(ylim=(0, 360), yticks=range(0, 361, 90))

    if velocity is not None:
        _draw_points(velocity, beams.peak_velocity, "Velocity (km/s)")

    _draw_points(coherence, beams.coherence, "Beam coherence")
    # The axis reaches down to 0.9 at least, so that steady noise looks steady.
    lowest, _ = coherence.get_ylim()
    coherence.set_ylim(min(lowest, 0.9), 1.01)


def _draw_points(axes: Axes, series: xr.DataArray, label: str) -> None:
    marker_size = 7 if series.time.size <= FEW_TIMES else 3
    axes.plot(series.time.values, series.values, "k.", markersize=marker_size)
    axes.set_ylabel(label)
    axes.ticklabel_format(axis="y", useOffset=False)
