"""Correlations -> symmetry: arrivals that both sides share, followed through time (Sabra et al., 2006)."""

from ambient_dask.common.method import Hooks, Method, Store
from ambient_dask.methods.symmetry.settings import SymmetrySettings

SABRA = (
    "Sabra, K. G., Roux, P., Gerstoft, P., Kuperman, W. A. and Fehler, M. C. (2006). Extracting coherent coda "
    "arrivals from cross-correlations of long period seismic waves during the Mount St. Helens 2004 eruption. "
    "Geophys. Res. Lett. 33, L06313. doi:10.1029/2005GL025563"
)

METHOD = Method(
    name="symmetry",
    table=SymmetrySettings,
    steps=".stage:steps",
    needs=("correlations",),
    makes=("symmetry",),
    functions=(".stage:measure_symmetry", ".plots:plot_symmetry"),
    title="Symmetric arrivals",
    figures=".report:figures",
    citations={"symmetric coda": SABRA},
    hooks=Hooks(stores=(Store("symmetry", leading=("dvv",)),)),
)
