"""The figures of [beam]."""

from datetime import date
from typing import cast

import numpy as np
import xarray as xr
from matplotlib.figure import Figure, SubFigure
from matplotlib.projections.polar import PolarAxes

from ambient_dask.common.plots import date_ticks, moment
from ambient_dask.common.time_plots import draw_beam_series, time_step
from ambient_dask.engine.blocks import require
from ambient_dask.errors import UsageError


def plot_beam(beams: xr.Dataset, *, time: date | np.datetime64 | str | None = None) -> Figure:
    """A beam over back-azimuth and slowness, beside the peak and the coherence of all beams against time.

    Parameters
    ----------
    beams
        As from `beamform`, or beams.zarr.
    time
        Draw the beam of the interval that holds this time, such as "2024-01-31T06:00". By default, the mean beam.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import ambient_dask as ad
    >>> from ambient_dask.synthetic import examples
    >>> beams = ad.beamform(examples.records(), band=(0.015, 0.03), max_slowness=0.5).compute()
    >>> figure = ad.plot_beam(beams, time="2024-01-02")
    >>> figure.axes[0].get_title()
    '2024-01-02 00:00: back-azimuth and slowness (s/km)'
    """
    power = require(beams, "plot_beam", "power", ("time", "back_azimuth", "slowness"))
    if time is None:
        power = beams.mean_power
        title = "Mean beam"
    else:
        power = power.isel(time=_interval_at(beams, moment(time)))
        title = str(power.time.values.astype("datetime64[m]")).replace("T", " ")

    figure = Figure(figsize=(10, 4.6), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False)[0]
    _draw_power(left, power, title)
    back_azimuth, velocity, coherence = right.subplots(3, sharex=True)
    draw_beam_series(beams, back_azimuth=back_azimuth, velocity=velocity, coherence=coherence)
    date_ticks(coherence)
    return figure


def _draw_power(figure: SubFigure, power: xr.DataArray, title: str) -> None:
    """One beam as on a compass: north is up, and angles run clockwise."""
    axes = cast(PolarAxes, figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1))

    # The edges of the cells lie halfway between the points of the grid.
    slowness = power.slowness.values
    slowness_edges = np.concatenate([[0], (slowness[1:] + slowness[:-1]) / 2, slowness[-1:]])
    n_azimuths = power.sizes["back_azimuth"]
    angle_edges = (np.arange(n_azimuths + 1) - 0.5) * (2 * np.pi / n_azimuths)

    values = power.transpose("slowness", "back_azimuth").values
    mesh = axes.pcolormesh(angle_edges, slowness_edges, values, rasterized=True)
    axes.set_thetalim(0, 2 * np.pi)
    axes.grid(color="white", alpha=0.3)
    axes.tick_params(axis="y", colors="white", labelsize="small")
    figure.colorbar(mesh, label="Beam power", shrink=0.7)
    axes.set_title(f"{title}: back-azimuth and slowness (s/km)", fontsize="medium")


def _interval_at(data: xr.Dataset, time: np.datetime64) -> int:
    """The index of the interval that holds a time."""
    starts = data.time.values.astype("datetime64[s]")
    index = int(np.searchsorted(starts, time, side="right")) - 1
    if index < 0 or time >= starts[index] + time_step(data):
        raise UsageError(f"No interval holds {time}.\nThey start from {starts[0]} to {starts[-1]}.")
    return index
