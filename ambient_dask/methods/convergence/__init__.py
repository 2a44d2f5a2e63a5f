"""Correlations -> convergence: how many days a stack needs, and with which recipe (Seats et al., 2012)."""

from ambient_dask.common.method import Hooks, Method, Store
from ambient_dask.common.papers import SEATS
from ambient_dask.methods.convergence.settings import ConvergenceSettings

METHOD = Method(
    name="convergence",
    table=ConvergenceSettings,
    steps=".stage:steps",
    needs=("correlations",),
    makes=("convergence",),
    functions=(".stage:measure_convergence", ".stage:sweep_convergence", ".plots:plot_convergence"),
    title="Convergence",
    figures=".report:figures",
    citations={"convergence": SEATS},
    hooks=Hooks(stores=(Store("convergence"),)),
)
