"""The report's section on symmetric arrivals."""

from ambient_dask.common.figures import MOST_TIMES, Figures, Stores, best_trace
from ambient_dask.common.plots import thinned
from ambient_dask.methods.symmetry.plots import plot_emergence, plot_symmetry

SEARCHED_PAIRS = 64  # of the first so many pairs, the one with the most symmetric arrivals is shown


def figures(stores: Stores) -> Figures:
    """The arrivals of one pair, and how they emerge."""
    if "symmetry" not in stores:
        return
    symmetry = stores["symmetry"]
    sightings = symmetry.arrival_time.isel(pair=slice(SEARCHED_PAIRS)).count(("time", "arrival"))
    pair, component = best_trace(sightings)
    figure = plot_symmetry(thinned(symmetry, MOST_TIMES), pair=pair, component=component)
    yield "Arrivals that both sides share, and their change of velocity.", figure
    if symmetry.sizes["averaging"] > 1:
        yield "How they emerge with the averaging time.", plot_emergence(symmetry, pair, component)
