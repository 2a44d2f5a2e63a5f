"""The report's section on changes of velocity."""

from ambient_dask.common.figures import MOST_TIMES, Figures, Stores, best_trace, has_labels
from ambient_dask.common.plots import thinned
from ambient_dask.methods.correlate import plot_correlations
from ambient_dask.methods.dvv.plots import plot_dvv


def figures(stores: Stores) -> Figures:
    """The network's series in each band, and one pair's with its correlations."""
    dvv = stores.get("dvv")
    if dvv is None:
        return

    beams = stores.get("beams")
    for band in dvv.band.values:
        caption = f"dv/v of the network at {band}, with its standard error. Positive means faster."
        if beams is not None:
            caption += " Below are the direction of the noise, and how well its beam matches the mean."
        yield caption, plot_dvv(dvv, band=band, beams=beams)

    pair, component = best_trace(dvv.reference_windows.isel(source=0))
    caption = "The pair with the fullest reference. A lag shift of several times its error points to a clock."
    yield caption, plot_dvv(thinned(dvv, MOST_TIMES), pair=pair, component=component)

    if has_labels(stores.get("correlations"), pair=pair, component=component):
        correlations = thinned(stores["correlations"], MOST_TIMES)
        figure = plot_correlations(correlations, pair=pair, component=component)
        yield "The correlations of that pair against time.", figure
