"""The figures of [traveltimes]."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from ambient_dask.common.plots import choose, sample

POINTS = 5000  # pairs that are drawn one by one


def plot_traveltimes(traveltimes: xr.Dataset, wave: str = "rayleigh") -> Figure:
    """Accepted traveltimes against distance, with a panel for each stacking and the count at each period."""
    times = choose(traveltimes, wave=wave)
    values, distance = times.traveltime.transpose("stacking", "period", "pair").values, times.distance.values
    figure = Figure((0.8 + 4.2 * len(values), 4.5), layout="constrained")
    panels = figure.subplots(1, len(values), sharex=True, sharey=True, squeeze=False)[0]
    for axes, stacking, layer in zip(panels, times.stacking.values, values, strict=True):
        for period, own in zip(times.period.values, layer, strict=True):
            rows = np.flatnonzero(np.isfinite(own))
            drawn, label = sample(rows, POINTS), f"{period:g} s: {len(rows):,}"
            axes.plot(distance[drawn], own[drawn], ".", markersize=6 if len(distance) < 500 else 1.5, label=label)
        axes.set(title=f"{wave.capitalize()}, {stacking} stack", xlabel="Distance (km)")
        axes.legend(title="Accepted", loc="upper left", markerscale=1 if len(distance) < 500 else 5, fontsize="small")
    right, top = (1.08 * np.nanmax(own, initial=0) or 1 for own in (distance, values))
    panels[0].set(ylabel="Group traveltime (s)", xlim=(0, right), ylim=(0, top))
    return figure
