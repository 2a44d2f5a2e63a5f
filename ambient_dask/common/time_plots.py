"""What the figures against time share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ambient_dask.common.plots import date_ticks
from ambient_dask.units import DAY

MOST_TIMES = 1500  # columns of an image
FEW = 120  # values that are drawn with markers and bars


def time_step(data: xr.Dataset | xr.DataArray) -> np.timedelta64:
    """From one time to the next."""
    time = data.time.values
    return np.diff(time).min() if len(time) > 1 else np.timedelta64(int(data.attrs.get("interval", DAY)), "s")


def trace_name(data: xr.Dataset | xr.DataArray) -> str:
    return f"{data.pair.item()}, {data.component.item()}"


def draw_against_time(axes: Axes, like: xr.Dataset | xr.DataArray, values: NDArray, label: str, **style: Any) -> None:
    """Values of shape (time, lag). Each fills its interval."""
    time, lag = like.time.values, like.lag.values
    lags = np.append(lag, 2 * lag[-1] - lag[-2]) - (lag[1] - lag[0]) / 2
    image = axes.pcolormesh(np.append(time, time[-1] + time_step(like)), lags, values.T, rasterized=True, **style)
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.01)
    axes.set_ylabel("Lag (s)")
    date_ticks(axes)


def draw_beam_series(beams: xr.Dataset, **rows: Axes) -> None:
    """Draw the series that the keywords name, each into its panel."""
    series = {
        "back_azimuth": ("peak_back_azimuth", "Back-azimuth (°)"),
        "velocity": ("peak_velocity", "Velocity (km/s)"),
        "coherence": ("coherence", "Beam coherence"),
    }
    for key, axes in rows.items():
        axes.plot(beams.time.values, beams[series[key][0]].values, "k.", markersize=7 if beams.time.size <= FEW else 3)
        axes.set_ylabel(series[key][1])
        axes.ticklabel_format(axis="y", useOffset=False)
    rows["back_azimuth"].set(ylim=(0, 360), yticks=range(0, 361, 90))
    rows["coherence"].set_ylim(min(rows["coherence"].get_ylim()[0], 0.9), 1.01)
