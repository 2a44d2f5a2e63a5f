"""SAC files -> correlations: the start of a project whose correlations were made elsewhere."""

from ambient_dask.common.method import Hooks, Method

METHOD = Method(
    name="imported",
    table=None,
    steps=".stage:steps",
    makes=("correlations",),
    functions=(".stage:read_correlations",),
    hooks=Hooks(starts_from="correlations", propose=".proposal:propose"),
)
