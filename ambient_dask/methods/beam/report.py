"""The report's section on beams."""

from ambient_dask.common.figures import Figures, Stores
from ambient_dask.methods.beam.plots import plot_beam


def figures(stores: Stores) -> Figures:
    """The mean beam, and its peak against time."""
    if "beams" in stores:
        yield "Where the noise comes from.", plot_beam(stores["beams"])
