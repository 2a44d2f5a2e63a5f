"""Stacks -> traveltimes: Rayleigh and Love group times that pass the tests of Baig et al. (2009)."""

from ambient_dask.common.method import Hooks, Method, Store
from ambient_dask.common.papers import BAIG
from ambient_dask.methods.traveltimes.settings import TraveltimesSettings

METHOD = Method(
    name="traveltimes",
    table=TraveltimesSettings,
    steps=".stage:steps",
    needs=("stacks",),
    makes=("traveltimes",),
    functions=(".stage:measure_traveltimes",),
    title="Traveltimes",
    figures=".report:figures",
    citations={"traveltimes": BAIG},
    hooks=Hooks(needs_paths=True, stores=(Store("traveltimes", main="traveltime"),)),
)
