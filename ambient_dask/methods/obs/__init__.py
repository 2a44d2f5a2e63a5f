"""Records -> obs: sea-floor verticals without their tilt and compliance noise (Tian and Ritzwoller, 2017)."""

from typing import TYPE_CHECKING

import lazy_loader

from ambient_dask.common.method import Hooks, Method, Store
from ambient_dask.common.papers import TIAN
from ambient_dask.methods.obs.settings import ObsSettings

if TYPE_CHECKING:
    from ambient_dask.methods.obs.stage import on_corrected_vertical as on_corrected_vertical

# For other methods, and imported at first use.
__getattr__, _, _ = lazy_loader.attach(__name__, submod_attrs={"stage": ["on_corrected_vertical"]})

METHOD = Method(
    name="obs",
    table=ObsSettings,
    steps=".stage:steps",
    needs=("records",),
    makes=("obs",),
    functions=(
        ".stage:clean_obs",
        ".stage:with_vertical",
        ".gain:snr_gain",
        ".plots:plot_obs_spectra",
        ".plots:plot_obs_transfer",
        ".plots:plot_snr_gain",
    ),
    title="Ocean bottom",
    figures=".report:figures",
    citations={"tilt and compliance removal": TIAN},
    hooks=Hooks(
        purpose="Tilt and compliance noise off the sea-floor verticals.",
        propose=".proposal:propose",
        adapt=".proposal:adapt",
        stores=(Store("obs", holds="records"),),
    ),
)
