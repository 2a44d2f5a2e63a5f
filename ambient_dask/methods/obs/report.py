"""The report's section on ocean-bottom stations."""

from ambient_dask.common.figures import Figures, Stores
from ambient_dask.common.plots import spread
from ambient_dask.methods.obs import plots as obs

SEA_FLOOR_STATIONS = 2  # that get figures of their own


def figures(stores: Stores) -> Figures:
    """The correction of the stations under water, on evenly spread days."""
    if (corrected := stores.get("obs")) is None or not (corrected.water_depth > 0).any():
        return
    corrected = corrected.isel(time=spread(corrected.sizes["time"], obs.MOST_DAYS))
    stations = obs.under_water(corrected)
    stations = stations[(corrected.windows.sel(station=stations) > 0).any("time").values]
    if not len(stations):
        return
    caption = "The noise on each sea-floor vertical before the correction, over that after it."
    yield caption, obs.plot_obs_reduction(corrected)
    for station in stations[spread(len(stations), SEA_FLOOR_STATIONS)]:
        caption = f"The vertical of {station}, before and after the correction."
        yield caption, obs.plot_obs_spectra(corrected, station=station)
        caption = f"Transfer functions of {station}. The correction acts where it is shaded."
        yield caption, obs.plot_obs_transfer(corrected, station=station)
        if corrected.sizes["time"] > 1:
            yield f"The reduction and the tilt of {station}, day by day.", obs.plot_obs_days(corrected, station)
