"""Correlations -> denoised: the phase coherence filter of Baig et al. (2009), applied to each interval."""

from ambient_dask.common.method import Hooks, Method, Store
from ambient_dask.common.papers import BAIG
from ambient_dask.methods.denoise.settings import DenoiseSettings

METHOD = Method(
    name="denoise",
    table=DenoiseSettings,
    steps=".stage:steps",
    needs=("correlations",),
    makes=("denoised",),
    functions=(".stage:denoise",),
    citations={"phase coherence filter": BAIG},
    hooks=Hooks(
        purpose="Each day's correlations, filtered towards what the days share.",
        propose=".proposal:propose",
        stores=(Store("denoised", holds="correlations"),),
    ),
)
