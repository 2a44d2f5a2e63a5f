"""The report's section on ocean-bottom stations."""

from ambient_dask.common.figures import Figures, Stores
from ambient_dask.common.plots import spread
from ambient_dask.methods.obs import plots

SEA_FLOOR_STATIONS = 2  # that are shown in detail


def figures(stores: Stores) -> Figures:
    """The correction of the stations under water, on evenly spread days."""
    corrected = stores.get("obs")
    if corrected is None or not (corrected.water_depth > 0).any():
        return
    corrected = corrected.isel(time=spread(corrected.sizes["time"], plots.MOST_DAYS))
    stations = plots.under_water(corrected)
    has_fit = (corrected.windows.sel(station=stations) > 0).any("time")
    stations = stations[has_fit.values]
    if not len(stations):
        return
    caption = "The noise on each sea-floor vertical before the correction, over that after it."
    yield caption, plots.plot_obs_reduction(corrected)
    for station in stations[spread(len(stations), SEA_FLOOR_STATIONS)]:
        caption = f"The vertical of {station}, before and after the correction."
        yield caption, plots.plot_obs_spectra(corrected, station=station)
        caption = f"Transfer functions of {station}. The correction acts where it is shaded."
        yield caption, plots.plot_obs_transfer(corrected, station=station)
        if corrected.sizes["time"] > 1:
            caption = f"The reduction and the tilt of {station}, day by day."
            yield caption, plots.plot_obs_days(corrected, station)
