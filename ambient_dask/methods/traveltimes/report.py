"""The report's section on traveltimes."""

from ambient_dask.common.figures import Figures, Stores
from ambient_dask.methods.traveltimes.picking import Reason
from ambient_dask.methods.traveltimes.plots import plot_traveltimes


def figures(stores: Stores) -> Figures:
    """The accepted times of each wave that was picked."""
    times = stores.get("traveltimes")
    if times is None:
        return
    for wave in times.wave.values:
        has_data = times.reason.sel(wave=wave).values != Reason.NO_DATA
        if has_data.any():
            yield f"{wave.capitalize()} traveltimes that pass every test.", plot_traveltimes(times, wave)
