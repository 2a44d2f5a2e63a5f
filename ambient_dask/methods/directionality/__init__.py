"""Stacks -> directionality: the wave that leaves each station, by azimuth (Tian and Ritzwoller, 2017)."""

from ambient_dask.common.method import Hooks, Method, Store
from ambient_dask.common.papers import TIAN
from ambient_dask.methods.directionality.settings import DirectionalitySettings

METHOD = Method(
    name="directionality",
    table=DirectionalitySettings,
    steps=".stage:steps",
    needs=("stacks",),
    uses=("correlations",),
    makes=("directionality",),
    functions=(".stage:measure_directionality", ".plots:plot_fans"),
    title="Noise directions",
    figures=".report:figures",
    citations={"fan diagrams": TIAN},
    hooks=Hooks(needs_paths=True, stores=(Store("directionality"),)),
)
