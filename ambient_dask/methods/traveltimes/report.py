"""The report's section on traveltimes."""

from ambient_dask.common.figures import Figures, Stores
from ambient_dask.methods.traveltimes.plots import plot_traveltimes


def figures(stores: Stores) -> Figures:
    """The accepted times of each wave that was picked."""
    if (times := stores.get("traveltimes")) is None:
        return
    for wave in times.wave.values:
        if times.reason.sel(wave=wave).values.any():
            yield f"{wave.capitalize()} traveltimes that pass every test.", plot_traveltimes(times, wave)
