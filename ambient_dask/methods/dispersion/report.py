"""The report's section on dispersion."""

import numpy as np

from ambient_dask.common.figures import Figures, Stores, has_labels, shown_components
from ambient_dask.methods.dispersion.plots import plot_dispersion, plot_frequency_time
from ambient_dask.methods.dispersion.stage import flagged


def figures(stores: Stores) -> Figures:
    """The curves of all paths, and the frequency-time image of one."""
    curves = stores.get("dispersion")
    if curves is None:
        return
    for component in shown_components(curves):
        yield f"Dispersion of {component}, where it has no flag.", plot_dispersion(curves, component)

    # With the logarithm, a path that is good at many periods beats one that is very strong at a few.
    first = curves.isel(stacking=0, component=0)
    good_snr = first.snr.where(~flagged(first))
    score = np.log1p(good_snr).sum("period")
    clearest = curves.pair.values[score.values.argmax()]
    labels = {"stacking": first.stacking.item(), "component": first.component.item(), "pair": clearest}
    if has_labels(stores.get("stacks"), **labels):
        caption = "The frequency-time image of the clearest path. Hollow picks are flagged."
        yield caption, plot_frequency_time(stores["stacks"], dispersion=curves, pair=clearest)
