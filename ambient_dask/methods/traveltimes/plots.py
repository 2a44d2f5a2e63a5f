"""The figures of [traveltimes]."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ambient_dask.common.plots import choose, sample

MOST_POINTS = 5000  # pairs that are drawn at each period
MANY_PAIRS = 500  # from this number on, the points are small


def plot_traveltimes(traveltimes: xr.Dataset, wave: str = "rayleigh") -> Figure:
    """Accepted traveltimes against distance, with a panel for each stacking and the count at each period."""
    chosen = choose(traveltimes, wave=wave)
    all_times = chosen.traveltime.transpose("stacking", "period", "pair").values
    distance = chosen.distance.values
    is_crowded = len(distance) >= MANY_PAIRS

    n_panels = len(all_times)
    figure = Figure((0.8 + 4.2 * n_panels, 4.5), layout="constrained")
    panels = figure.subplots(1, n_panels, sharex=True, sharey=True, squeeze=False)[0]
    for axes, stacking, panel_times in zip(panels, chosen.stacking.values, all_times, strict=True):
        for period, times in zip(chosen.period.values, panel_times, strict=True):
            accepted = np.flatnonzero(np.isfinite(times))
            drawn = sample(accepted, MOST_POINTS)
            label = f"{period:g} s: {len(accepted):,}"
            axes.plot(distance[drawn], times[drawn], ".", markersize=1.5 if is_crowded else 6, label=label)
        axes.set(title=f"{wave.capitalize()}, {stacking} stack", xlabel="Distance (km)")
        axes.legend(title="Accepted", loc="upper left", markerscale=5 if is_crowded else 1, fontsize="small")
    panels[0].set(ylabel="Group traveltime (s)", xlim=_limits(distance), ylim=_limits(all_times))
    return figure


def _limits(values: NDArray) -> tuple[float, float]:
    """From zero to a little above the greatest value, or to 1 if there is none."""
    return 0, 1.08 * np.nanmax(values, initial=0) or 1
