"""Records -> correlations: Welch-averaged coherency of every pair (Seats et al., 2012)."""

from typing import TYPE_CHECKING

import lazy_loader

from ambient_dask.common.method import Hooks, Method, Store, Tables
from ambient_dask.common.papers import SEATS
from ambient_dask.methods.correlate.settings import CorrelateSettings as CorrelateSettings

if TYPE_CHECKING:
    from ambient_dask.methods.correlate.plots import plot_correlations as plot_correlations
    from ambient_dask.methods.correlate.stage import correlate as correlate
    from ambient_dask.methods.correlate.stage import correlation_step as correlation_step
    from ambient_dask.methods.correlate.window_counts import count_windows as count_windows

# For other methods, and imported at first use.
__getattr__, _, _ = lazy_loader.attach(
    __name__,
    submod_attrs={
        "plots": ["plot_correlations"],
        "stage": ["correlate", "correlation_step"],
        "window_counts": ["count_windows"],
    },
)


def _check(tables: Tables, _lowest_needed: float) -> None:
    """If the project file gives the rate, refuse settings that it cannot hold before any file is read."""
    rate = tables["records"].sampling_rate
    if rate:
        tables["correlate"].at_rate(rate)


METHOD = Method(
    name="correlate",
    table=CorrelateSettings,
    steps=".stage:steps",
    needs=("records",),
    uses=("obs",),
    makes=("correlations",),
    functions=(".stage:correlate", ".plots:plot_correlations"),
    title="Correlations",
    figures=".report:figures",
    citations={"correlation in overlapping windows": SEATS},
    hooks=Hooks(
        lowest_frequency=lambda settings: settings.band[0] if settings.band else None,
        check=_check,
        purpose="The average over whitened, overlapping windows.",
        propose=".proposal:propose",
        adapt=".proposal:adapt",
        stores=(Store("correlations", holds="correlations"),),
    ),
)
