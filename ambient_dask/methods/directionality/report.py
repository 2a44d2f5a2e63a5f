"""The report's section on the directions of the noise."""

from ambient_dask.common.figures import Figures, Stores
from ambient_dask.methods.directionality.plots import plot_fans


def figures(stores: Stores) -> Figures:
    """A map of the fans in each band."""
    fans = stores.get("directionality")
    if fans is None:
        return
    for band in fans.band.values:
        caption = f"Fans at {band}. They point the way that the waves travel, away from the source."
        yield caption, plot_fans(fans, band=band)
