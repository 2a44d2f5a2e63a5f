"""The figures of [beam]."""

from datetime import date

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ambient_dask.common.plots import date_ticks, moment
from ambient_dask.common.time_plots import draw_beam_series, time_step
from ambient_dask.engine.blocks import require
from ambient_dask.errors import UsageError


def plot_beam(beams: xr.Dataset, *, time: date | np.datetime64 | str | None = None) -> Figure:
    """A beam over back-azimuth and slowness, beside the course of the beams' peak and their coherence.

    Parameters
    ----------
    beams
        As from `beamform`, or beams.zarr.
    time
        Draw the beam of the interval that holds this time. By default, the mean beam is drawn.

    Returns
    -------
    matplotlib.figure.Figure
    """
    power = require(beams, "plot_beam", "power", ("time", "back_azimuth", "slowness"))
    power = beams.mean_power if time is None else power.isel(time=_interval_at(beams, moment(time)))
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    polar = left.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    slowness = power.slowness.values
    edges = np.concatenate([[0], (slowness[1:] + slowness[:-1]) / 2, slowness[-1:]])
    step = 2 * np.pi / power.sizes["back_azimuth"]
    angles = (np.arange(power.sizes["back_azimuth"] + 1) - 0.5) * step
    mesh = polar.pcolormesh(angles, edges, power.transpose("slowness", "back_azimuth").values, rasterized=True)
    polar.set_thetalim(0, 2 * np.pi)
    polar.grid(color="white", alpha=0.3)
    polar.tick_params(axis="y", colors="white", labelsize="small")
    left.colorbar(mesh, label="Beam power", shrink=0.7)
    when = "Mean beam" if time is None else str(power.time.values.astype("datetime64[m]")).replace("T", " ")
    polar.set_title(f"{when}: back-azimuth and slowness (s/km)", fontsize="medium")
    rows = right.subplots(3, sharex=True)
    draw_beam_series(beams, back_azimuth=rows[0], velocity=rows[1], coherence=rows[2])
    date_ticks(rows[2])
    return figure


def _interval_at(data: xr.Dataset, time: np.datetime64) -> int:
    """The index of the interval that holds a time."""
    starts = data.time.values.astype("datetime64[s]")
    index = int(np.searchsorted(starts, time, side="right")) - 1
    if index < 0 or time >= starts[index] + time_step(data):
        raise UsageError(f"No interval holds {time}.\nThey start from {starts[0]} to {starts[-1]}.")
    return index
